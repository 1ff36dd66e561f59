"""Brings MLflow up to date with a run's folder. Doing so twice doubles nothing."""

import hashlib
import json
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from mlflow.entities import Dataset, DatasetInput, InputTag, Metric, Param, Run, RunTag
from mlflow.exceptions import MlflowException

from tsforecast.config.document import read_document
from tsforecast.results.folder import RESULT_FILES
from tsforecast.results.record import Record, read_result
from tsforecast.search.pareto import pareto_front
from tsforecast.search.store import Logged, Store
from tsforecast.tracking import content, edits
from tsforecast.tracking.connection import connect, experiment_id, tagged_runs
from tsforecast.tracking.content import CURVE, MODEL, OWN, PARENT, RESULT, STUDY, SUPERSEDED, TRIAL
from tsforecast.tracking.destination import VIEW_TAG, Destination, checkpoint, logged_at
from tsforecast.tracking.model import log_model

_STATUS = {"complete": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}
_SECONDS_A_STEP, _SECONDS_A_MODEL, _BYTES_A_SECOND = 3, 30, 2e5
_MOST_COLUMNS, _MOST_CURVE_POINTS = 16, 1000
_REQUESTS_AT_ONCE = 4  # hides a server's distance. A database gets one writer.
_CONTENT_VERSION = 2  # raise it when more is logged, so that `sync` extends older runs


def _key(logged: Logged) -> str:
    return f"{logged.series[:200]}#{logged.trial.number}".lstrip("#")


def _digest(result: Record, folder: Path) -> str:
    """Leaves out what differs when a finished study is merely run again."""
    lasting = {**result, "search": {**result["search"], "resumed": 0}, "timing": 0, "mlflow": 0}
    lasting["leaderboard"] = [{**row, "seconds": 0} for row in result.get("leaderboard", ())]
    if not (folder / "report.html").exists():  # so that `sync` adds one that is written later
        lasting["report"] = False
    return hashlib.sha256(json.dumps([_CONTENT_VERSION, lasting]).encode()).hexdigest()


class Runs:
    """A study's parent run and child runs.

    Args:
        folder: The run's folder.
        destination: Where to log.
        allow: Called before each step, with the seconds that it should take.
    """

    def __init__(
        self, folder: Path, destination: Destination, allow: Callable[[float], None]
    ) -> None:
        self._folder, self._destination, self._allow = folder, destination, allow
        self._store = Store(folder / "trials.db")
        self._about, self._study = self._store.get("about"), self._store.get("study_id")
        self._objectives: dict[str, str] = self._about.get("objectives", {})
        self._source = self._about.get("source") or str(folder / "study.yaml")
        self._client = connect(destination.uri, allow)
        self._experiment = experiment_id(self._client, destination.uri, destination.experiment)
        self._width = _REQUESTS_AT_ONCE if destination.uri.startswith("http") else 1
        self._pool = ThreadPoolExecutor(self._width)
        self._followed_row = 0
        self._children: dict[str, Run] = {}
        self._parent: Run
        self._status_lock = threading.Lock()
        self._is_open = False

    def open(self) -> None:
        """Find the study's runs, or start its parent run."""
        existing = list(
            tagged_runs(self._client, self._experiment, STUDY, self._study, self._allow)
        )
        self._children = {run.data.tags[TRIAL]: run for run in existing if TRIAL in run.data.tags}
        parents = [run for run in existing if not run.data.tags.keys() & {TRIAL, SUPERSEDED}]
        if not parents:
            self._start_parent()
            return
        with self._status_lock:
            self._parent = parents[0]
            self._is_open = self._parent.info.status != "FINISHED"
            if self._is_open:
                self._client.update_run(self._parent.info.run_id, status="RUNNING")

    def follow(self, until: Callable[[], bool]) -> None:
        """Log the trials that arrived, if all of the study's trials will become child runs."""
        limit = self._destination.child_runs
        if isinstance(limit, str) or self._about["planned"] <= limit:
            arrived = self._store.main_trials(self._followed_row)
            for start in range(0, len(arrived), self._width):
                if until():
                    return
                group = arrived[start : start + self._width]
                list(self._pool.map(self._log_child, group))
                self._followed_row = group[-1].row

    def close_parent(self, failed: bool) -> dict[str, Any]:
        """Log the result, unless the study failed. Returns result.json's `mlflow`."""
        where = self._where() if failed else self._log_result(read_result(self._folder))
        self._allow(_SECONDS_A_STEP)
        with self._status_lock:
            self._client.set_terminated(where["run_id"], "FAILED" if failed else "FINISHED")
            self._is_open = False
        return where

    def log_children(self) -> None:
        """Log the trials that are still missing: those on a Pareto front, then the best."""
        limit = self._destination.child_runs
        ranked = sorted(self._store.main_trials(), key=lambda t: (self._loss(t), t.trial.number))
        ranked = self._fronts_first(ranked)
        wanted = [
            logged
            for rank, logged in enumerate(ranked)
            # A killed run may have left any trial's child half logged.
            if isinstance(limit, str) or rank < limit or _key(logged) in self._children
        ]
        list(self._pool.map(self._log_child, wanted))
        checkpoint(self._destination.uri)

    def abandon(self, status: str) -> None:
        """Leave no run RUNNING. Call it from any thread, just before the process ends."""
        self._status_lock.acquire()  # for good, so that no parent is started after this
        if self._is_open:
            self._client.set_terminated(self._parent.info.run_id, status)
        self._pool.shutdown(cancel_futures=True)
        checkpoint(self._destination.uri)

    def _own_tags(self) -> dict[str, str]:
        source = {"mlflow.source.name": self._source, "mlflow.source.type": "LOCAL"}
        return {STUDY: self._study, **source}

    def _start_parent(self) -> None:
        with self._status_lock:
            self._parent = self._client.create_run(
                self._experiment, tags=self._own_tags(), run_name=self._about["name"][:200]
            )
            self._is_open = True

    def _where(self) -> dict[str, Any]:
        return logged_at(self._destination.uri, self._experiment, self._parent.info.run_id)

    def _loss(self, logged: Logged) -> float:
        score = logged.trial.outcome.score
        return (
            float("inf") if score is None else -score if self._about["higher_is_better"] else score
        )

    def _fronts_first(self, ranked: list[Logged]) -> list[Logged]:
        by_series: dict[str, list[Logged]] = {}
        for logged in ranked:
            by_series.setdefault(logged.series, []).append(logged)
        on_front = {
            own[place].row
            for own in by_series.values()
            for place in pareto_front([logged.trial for logged in own], self._objectives)
        }
        return sorted(ranked, key=lambda logged: logged.row not in on_front)

    def _log_child(self, logged: Logged) -> None:
        """Create the trial's run, or add what an earlier attempt or release left out."""
        trial, outcome = logged.trial, logged.trial.outcome
        key, parent, end = _key(logged), self._parent.info.run_id, int(logged.finished * 1000)
        self._allow(0)
        child = self._children.get(key)
        if child is None:
            kind = trial.point.get("model", "")
            name = (
                f"{logged.series[:60] or self._about['name'][:60]} #{trial.number} {kind}".strip()
            )
            tags = self._own_tags() | {TRIAL: key, PARENT: parent, "state": outcome.state}
            tags |= {"error": outcome.error} if outcome.error else {}
            start = end - int(outcome.seconds * 1000)
            child = self._client.create_run(self._experiment, start, tags, name)
        named = content.validation_key(self._about["metric"])
        scores = {"score": outcome.score, named: outcome.score, "seconds": outcome.seconds}
        # A failed trial has no values.
        values = dict(zip(self._objectives, outcome.objectives, strict=False))
        scores |= content.objective_metrics(values)
        run_id, has = child.info.run_id, child.data
        metrics = {k: v for k, v in scores.items() if v is not None and k not in has.metrics}
        params = {k: v for k, v in content.as_params(trial.point).items() if k not in has.params}
        moved = [] if has.tags.get(PARENT) == parent else [RunTag(PARENT, parent)]
        if metrics or params or moved:
            points = [Metric(name, value, end, 0) for name, value in metrics.items()]
            self._client.log_batch(run_id, points, [Param(*p) for p in params.items()], moved)
        if child.info.status == "RUNNING":
            self._client.set_terminated(run_id, _STATUS[outcome.state], end)
        # Updating the local copy saves a request.
        has.metrics.update(metrics)
        has.params.update(params)
        has.tags[PARENT], child.info._status = parent, _STATUS[outcome.state]
        self._children[key] = child

    def _log_result(self, result: Record) -> dict[str, Any]:
        self._allow(2 * _SECONDS_A_STEP)
        self._parent = self._client.get_run(self._parent.info.run_id)  # with the user's edits
        if self._parent.data.tags.get(RESULT) == _digest(result, self._folder):
            return self._where() | {"model_uri": self._parent.data.tags.get(MODEL) or None}
        trials = self._store.main_trials()
        params = content.parent_params(result, trials)
        earlier = edits.logged_result(self._client, self._parent)
        own_keys = params.keys() | (content.parent_params(earlier, trials) if earlier else {})
        logged = self._parent.data.params
        if any(logged[key] != params.get(key) for key in own_keys & logged.keys()):
            self._replace_parent(earlier, trials)
        run_id, where = self._parent.info.run_id, self._where()
        file = self._folder / "study.yaml"
        study = read_document(file).content if file.exists() else self._about["study"]
        now = int(time.time() * 1000)
        metrics = [Metric(*pair, now, 0) for pair in content.parent_metrics(result).items()]
        self._allow(2 * _SECONDS_A_STEP)
        self._client.log_batch(
            run_id,
            metrics + self._curve(result, trials, now),
            [Param(*pair) for pair in params.items()],
            [RunTag(*pair) for pair in self._tags(result, earlier, study).items()],
        )
        self._log_dataset(result, study["data"])
        self._save_view(result, trials)
        for name in (*RESULT_FILES, "plots"):
            if (path := self._folder / name).exists() and name != "result.json":
                self._allow(_SECONDS_A_STEP + path.stat().st_size / _BYTES_A_SECOND)
                self._client.log_artifact(run_id, str(path))
        where["model_uri"] = self._log_model()
        self._allow(_SECONDS_A_STEP)
        self._client.log_dict(run_id, {**result, "mlflow": where}, "result.json")
        done = {MODEL: where["model_uri"] or "", RESULT: _digest(result, self._folder)}
        self._client.log_batch(run_id, tags=[RunTag(*pair) for pair in done.items()])
        return where

    def _replace_parent(self, earlier: Record | None, trials: list[Logged]) -> None:
        """MLflow's parameters cannot change, so another final model needs another parent."""
        self._allow(4 * _SECONDS_A_STEP)
        old, was_open = self._parent, self._is_open
        untouched = earlier and edits.is_untouched(self._client, old, earlier, trials, self._folder)
        self._start_parent()
        self._client.set_tag(old.info.run_id, SUPERSEDED, self._parent.info.run_id)
        if was_open:
            self._client.set_terminated(old.info.run_id, "KILLED")
        if untouched:
            self._client.delete_run(old.info.run_id)

    def _tags(
        self, result: Record, earlier: Record | None, study: dict[str, Any]
    ) -> dict[str, str]:
        """The parent's tags, but for those that the user has rewritten, such as its description."""
        current, before = self._parent.data.tags, content.parent_tags(earlier) if earlier else {}
        tags = {
            key: text
            for key, text in content.parent_tags(result).items()
            if key not in current or current[key] == before.get(key)
        }
        tags |= {key: text for key, text in self._own_tags().items() if key not in current}
        return tags | {f"{OWN}ensemble": json.dumps(study["ensemble"])[:5000]}

    def _log_dataset(self, result: Record, data: dict[str, Any]) -> None:
        """Its name, place and fingerprint. The values themselves are in the model."""
        source: dict[str, Any]
        if "path" in data:
            path = self._folder / data["path"]  # data from memory is saved in the folder
            name, kind, source = path.name, "local", {"uri": str(path)}
        else:
            name = data.get("dataset", "data in memory")
            kind, source = "code", {"tags": {"dataset": name}}
        digest = result["data"]["fingerprint"][:32]
        profile = json.dumps({"series": result["data"]["series"]})
        dataset = Dataset(name, digest, kind, json.dumps(source), profile=profile)
        tags = [InputTag("mlflow.data.context", "training"), InputTag(STUDY, self._study)]
        self._allow(_SECONDS_A_STEP)
        inputs = [DatasetInput(dataset, tags)]
        try:
            self._client.log_inputs(self._parent.info.run_id, inputs)
        except MlflowException:
            # MLflow looks for the data set and then adds it, so another study may get in between.
            self._allow(_SECONDS_A_STEP)
            self._client.log_inputs(self._parent.info.run_id, inputs)

    def _save_view(self, result: Record, trials: list[Logged]) -> None:
        """By itself, MLflow's table of runs shows neither scores nor parameters."""
        searched = content.as_params({key: "" for each in trials for key in each.trial.point})
        validation = content.validation_key(result["metric"])
        objectives = content.objective_metrics(dict.fromkeys(self._objectives, 0.0))
        metrics = (validation, content.valid_key(f"holdout.{result['metric']}"), *objectives)
        view = {
            "orderByKey": f"metrics.`{validation}`",
            "orderByAsc": not result["higher_is_better"],
            "selectedColumns": [
                *(f"metrics.`{key}`" for key in metrics),
                *(f"params.`{key}`" for key in list(searched)[:_MOST_COLUMNS]),
            ],
        }
        self._allow(_SECONDS_A_STEP)
        self._client.set_experiment_tag(self._experiment, VIEW_TAG, json.dumps(view))

    def _curve(self, result: Record, trials: list[Logged], now: int) -> list[Metric]:
        """The points of the best score so far that the parent still lacks."""
        if "trial" not in result["best"]:
            return []
        best, stride, points = None, len(trials) // _MOST_CURVE_POINTS + 1, []
        history = self._client.get_metric_history(self._parent.info.run_id, CURVE)
        drawn = {point.step for point in history}
        for logged in sorted(trials, key=lambda each: each.trial.number):
            best = min(best or logged, logged, key=self._loss)
            number, score = logged.trial.number, best.trial.outcome.score
            if (
                score is not None
                and number not in drawn
                and (number % stride == 0 or best is logged)
            ):
                points.append(Metric(CURVE, score, now, number))
        return points

    def _log_model(self) -> str | None:
        model = self._folder / "model"
        if not model.is_dir():
            return None
        size = sum(path.stat().st_size for path in model.iterdir())
        self._allow(_SECONDS_A_MODEL + size / _BYTES_A_SECOND)
        plugins = self._about.get("plugins", {})
        return log_model(self._folder, self._parent, plugins, self._source)
