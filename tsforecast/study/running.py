"""One run of a study, from its folder's lock to its result."""

import math
import os
import platform
import sys
import time
from collections import Counter
from contextlib import ExitStack, closing
from dataclasses import replace
from importlib.metadata import version
from pathlib import Path
from typing import Any

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import replacing, write_text
from tsforecast.config.document import to_yaml
from tsforecast.data import snapshot
from tsforecast.evaluation.scores import metric_name
from tsforecast.results.folder import RESULT_FORMAT, locked
from tsforecast.results.result import Result, publish
from tsforecast.results.summary import params_text
from tsforecast.search.executors import Executor
from tsforecast.search.executors.cluster import Cluster
from tsforecast.search.executors.local import InProcess, Processes
from tsforecast.search.loop import Searched, Searcher, Target
from tsforecast.search.progress import Progress
from tsforecast.search.resume import check_unclaimed, claim, tree_digest
from tsforecast.search.store import MAIN, Store
from tsforecast.space.tree import name_of, unwritable_in
from tsforecast.study.concluding import Conclusion, commonest_failure
from tsforecast.study.preparing import MODEL, Prepared, baseline_key
from tsforecast.tracking.destination import resolve
from tsforecast.tracking.tracker import Tracker

_MOST_WORKERS = 1024
_LIBRARIES = (
    "tsforecast-hpo",
    "numpy",
    "scipy",
    "statsmodels",
    "statsforecast",
    "optuna",
    "deap",
    "mlflow",
)


def open_executor(prepared: Prepared, workers: int, scheduler: Any = None) -> Executor:
    if type(workers) is not int or not 0 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers is a whole number from 0 to {_MOST_WORKERS}, not {workers!r}.")
    if scheduler is not None:
        return Cluster(prepared.job, scheduler, prepared.spec.budget.batch)
    return Processes(prepared.job, workers) if workers else InProcess(prepared.job)


def run_study(prepared: Prepared, folder: Path, workers: int, scheduler: Any) -> Result:
    spec, started = prepared.spec, time.monotonic()
    with ExitStack() as stack:
        check_unclaimed(folder)
        stack.enter_context(locked(folder))
        store = stack.enter_context(closing(Store(folder / "trials.db")))
        doubts = claim(store, prepared, folder)
        resumed = len(store.main_trials())
        executor = stack.enter_context(closing(open_executor(prepared, workers, scheduler)))
        notes = [*doubts, *spec.notes, *_write_study(prepared, folder)]
        tracker = None
        destination = resolve(spec.keys.tracking, spec.name, spec.base)
        metric = metric_name(spec.metric)
        searches = len(prepared.validated) if spec.keys.tuning == "each" else 1
        planned = searches * int(min(spec.budget.trials or 1, spec.model.space().size))
        store.put(
            "about",
            {
                "name": spec.name,
                "metric": metric,
                "planned": planned,
                "higher_is_better": spec.metric.higher_is_better,
            },
        )
        if spec.keys.tracking.enabled:
            store.put("destination", destination.public())
            tracker = stack.enter_context(closing(Tracker(folder, destination)))

        searcher = Searcher(prepared.job, spec.strategy, spec.budget, executor, store, notes)
        searched = {MODEL: _search_tree(prepared, searcher, MODEL, MAIN, spec.name)}
        search_seconds = sum(store.elapsed(search.target.label) for search in searched[MODEL])
        if not any(search.ranking for search in searched[MODEL]):
            if tracker:
                tracker.finish(failed=True)
            raise RunError(
                f"Every trial failed. The commonest cause: {commonest_failure(searched[MODEL])}"
            )
        for name, tree in spec.baselines.items():
            if tree.space().dimensions or not prepared.job.layout.holdout:
                label = f"baseline {tree_digest(tree.written())}"
                key = baseline_key(name)
                searched[key] = _search_tree(prepared, searcher, key, label, name)

        findings = Conclusion(prepared, executor, searched, notes).findings()
        executor.close()
        stopped = Counter(search.stop_reason for search in searched[MODEL])
        facts = {
            "format": RESULT_FORMAT,
            "name": spec.name,
            "metric": metric,
            "higher_is_better": spec.metric.higher_is_better,
            "horizon": spec.keys.horizon,
            "holdout_size": prepared.job.layout.holdout,
            "search": {
                "strategy": name_of(type(spec.strategy)),
                "trials": dict(Counter(t.outcome.state for s in searched[MODEL] for t in s.trials)),
                "resumed": resumed,
                "stopped": stopped.most_common(1)[0][0],
            },
            **findings.facts,
            "timing": {"search_seconds": search_seconds, "run_seconds": time.monotonic() - started},
            "mlflow": None,
            "versions": {
                "python": platform.python_version(),
                **{n: version(n) for n in _LIBRARIES},
            },
            "data": {
                "fingerprint": prepared.dataset.fingerprint(),
                "series": len(prepared.job.collection),
            },
        }
        return publish(folder, replace(findings, facts=facts), tracker)


def _write_study(prepared: Prepared, folder: Path) -> list[str]:
    spec = prepared.spec
    written = spec.written()
    if objects := unwritable_in(written):
        return [
            f"The study cannot be saved: no registered name describes "
            f"{', '.join(dict.fromkeys(objects))}. So there is no study.yaml, and no model/ if "
            "the winner holds it."
        ]
    if spec.stdin is not None:
        with replacing(folder / "data") as partial:
            partial.write_bytes(spec.stdin)
        written["data"]["path"] = "data"
    elif spec.frame is not None:
        with replacing(folder / "snapshot") as partial:
            partial.mkdir()
            copied = snapshot(spec.keys.data, spec.frame, partial)
            os.replace(partial / str(copied.path), folder / str(copied.path))
        (folder / "snapshot").rmdir()
        written["data"] = copied.model_dump(mode="json", exclude_defaults=True)
    elif "path" in written["data"] and Path(written["data"]["path"]).parent == folder.absolute():
        written["data"]["path"] = Path(written["data"]["path"]).name
    write_text(folder / "study.yaml", to_yaml(written))
    return []


def _search_tree(
    prepared: Prepared, searcher: Searcher, tree: str, label: str, title: str
) -> list[Searched]:
    job, budget = prepared.job, prepared.spec.budget
    targets = [Target(label, tree, prepared.validated)]
    if prepared.spec.keys.tuning == "each" and job.many:
        targets = [Target(f"{label}/{job.collection[i].id}", tree, [i]) for i in prepared.validated]
    total = len(targets) * int(min(budget.trials or 1, job.trees[tree].space().size))
    stored = [trial for target in targets for trial in searcher.store.trials(target.label)]
    starts = prepared.starts if tree == MODEL else []
    with closing(Progress(job, title, total, stored)) as progress:
        try:
            seconds = (budget.seconds or math.inf) / len(targets)
            return [searcher.search(target, starts, seconds, progress.add) for target in targets]
        except KeyboardInterrupt:
            progress.close()
            best = progress.best
            found = f"{best.outcome.score:.6g}, with {params_text(best.point)}" if best else "none"
            print(f"\nBest so far for {title}: {found}", file=sys.stderr)
            raise
