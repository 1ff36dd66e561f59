"""The search stage: tunes a study's model, and those of its baselines that need a search."""

import hashlib
import json
import math
import sys
from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np

from tsforecast._base.errors import RunError
from tsforecast.config.parser import Config
from tsforecast.search.executors.base import Executor
from tsforecast.search.job import MODEL, Job, baseline_key
from tsforecast.search.loop import Searcher, SearchResult, Target
from tsforecast.search.progress import Progress, params_text
from tsforecast.search.store import MAIN, Store


class AllTrialsFailedError(RunError):
    """The search ended without one complete trial."""


@dataclass(frozen=True)
class Searches:
    """The finished searches. A tree has one, or one for each series with `tuning: each`."""

    model: list[SearchResult]
    baselines: dict[str, list[SearchResult]]
    """By name. A baseline that needed no search is absent."""
    resumed: int
    """How many of the model's trials came from an earlier run."""
    seconds: float
    """The time spent on the model's trials, earlier runs included."""


def tune(config: Config, job: Job, store: Store, executor: Executor) -> Searches:
    resumed = len(store.main_trials())
    searcher = Searcher(job, config.strategy, config.budget, executor, store)
    model = _search_tree(config, searcher, MODEL, MAIN, config.name)
    if not any(search.ranking for search in model):
        cause = commonest_failure(model)
        raise AllTrialsFailedError(f"Every trial failed. The commonest cause: {cause}")
    baselines = {}
    for name, tree in config.baselines.items():
        # Without a holdout, the validation score is all that a baseline can be compared on.
        if tree.space().dimensions or not job.splits.holdout:
            digest = hashlib.sha256(json.dumps(tree.written()).encode()).hexdigest()[:12]
            label = f"baseline {digest}"
            baselines[name] = _search_tree(config, searcher, baseline_key(name), label, name)
    seconds = sum(store.elapsed(search.target.label) for search in model)
    return Searches(model, baselines, resumed, seconds)


def planned_trials(config: Config, job: Job, tree: str = MODEL) -> int:
    searches = len(job.scored) if config.keys.tuning == "each" else 1
    return searches * int(min(config.budget.trials or 1, job.trees[tree].space().size))


def series_served(search: SearchResult, job: Job) -> Sequence[int]:
    """The series that a search's best trials forecast. A shared search serves them all."""
    return search.target.indexes if search.target.series_id else range(len(job.collection))


def best_score(searches: Sequence[SearchResult]) -> float | None:
    """The best trial's validation score, averaged over the searches; None if all failed."""
    scores = [search.ranking[0].outcome.score or 0.0 for search in searches if search.ranking]
    return float(np.mean(scores)) if scores else None


def best_params(searches: Sequence[SearchResult]) -> dict[str, Any]:
    """The best trial's point, or with a search for each series, a point for each id."""
    by_id = {s.target.series_id: s.ranking[0].point for s in searches if s.ranking}
    return by_id.get("", by_id)


def commonest_failure(searches: Sequence[SearchResult]) -> str:
    errors = Counter(trial.outcome.error for search in searches for trial in search.trials)
    error, count = errors.most_common(1)[0]
    return f"{error} ({count} of {errors.total()} trials)"


def _search_tree(
    config: Config, searcher: Searcher, tree: str, label: str, title: str
) -> list[SearchResult]:
    job, budget = searcher.job, config.budget
    targets = [Target(label, tree, job.scored)]
    if config.keys.tuning == "each" and job.many:
        ids = {index: job.collection[index].id for index in job.scored}
        targets = [Target(f"{label}/{id}", tree, [index], id) for index, id in ids.items()]
    stored = [trial for target in targets for trial in searcher.store.trials(target.label)]
    starts = [start for start in budget.start if isinstance(start, dict)] if tree == MODEL else []
    with closing(Progress(job, title, planned_trials(config, job, tree), stored)) as progress:
        try:
            seconds = (budget.seconds or math.inf) / len(targets)
            return [searcher.search(target, starts, seconds, progress.add) for target in targets]
        except KeyboardInterrupt:
            progress.close()
            best = progress.best
            found = f"{best.outcome.score:.6g}, with {params_text(best.point)}" if best else "none"
            print(f"\nBest so far for {title}: {found}", file=sys.stderr)
            raise
