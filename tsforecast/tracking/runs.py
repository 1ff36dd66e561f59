"""Brings MLflow up to date with a run's folder. Doing so twice doubles nothing."""

import hashlib
import json
import re
import time
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import mlflow
import mlflow.pyfunc
from mlflow.entities import Metric, Param, Run, RunTag
from mlflow.models import ModelSignature
from mlflow.types import ParamSchema, ParamSpec

from tsforecast._base.version import VERSION
from tsforecast.config.tracking import without_credentials
from tsforecast.results.folder import RESULT_FILES
from tsforecast.results.record import Record, read_result
from tsforecast.search.store import Logged, Store
from tsforecast.tracking.connection import connect, experiment_id
from tsforecast.tracking.destination import (
    VIEW_TAG,
    Destination,
    run_url,
)

_STUDY, _TRIAL, _RESULT, _MODEL = (f"tsforecast.{n}" for n in ("study", "trial", "result", "model"))
_PARENT = "mlflow.parentRunId"
_STATUS = {"complete": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}
_SECONDS_A_CHILD, _SECONDS_A_STEP, _SECONDS_A_MODEL, _BYTES_A_SECOND = 0.3, 1, 15, 2e6
_MOST_PARAMS, _MOST_COLUMNS, _MOST_CURVE_POINTS = 500, 16, 1000


def valid_key(text: str) -> str:
    return re.sub(r"[^\w.-]", "_", text).strip(".")[:200] or "_"


def _params(values: Mapping[str, Any]) -> dict[str, str]:
    keys = [valid_key(key) for key in values]
    unique = [
        key if keys.index(key) == i else f"{key}_{i}" for i, key in enumerate(keys[:_MOST_PARAMS])
    ]
    return {key: str(value)[:500] for key, value in zip(unique, values.values(), strict=False)}


def _flat(tree: Any, prefix: str) -> Iterator[tuple[str, Any]]:
    if isinstance(tree, dict):
        for key, value in tree.items():
            yield from _flat(value, prefix if key == "name" else f"{prefix}.{key}")
    else:
        yield prefix, tree


def _key(logged: Logged) -> str:
    return f"{logged.series[:200]}#{logged.trial.number}".lstrip("#")


class Runs:
    def __init__(
        self, folder: Path, destination: Destination, allow: Callable[[float], None]
    ) -> None:
        self._folder, self._destination, self._allow = folder, destination, allow
        self._store = Store(folder / "trials.db")
        self._about, self._study = self._store.get("about"), self._store.get("study_id")
        self._client = connect(destination.uri, allow)
        self._experiment = experiment_id(self._client, destination.uri, destination.experiment)
        existing = list(self._existing_runs())
        self._children = {run.data.tags[_TRIAL]: run for run in existing if _TRIAL in run.data.tags}
        parents = [run for run in existing if _TRIAL not in run.data.tags]
        self._parent = parents[0] if parents else self._new_parent()
        self._followed_row = 0

    def follow(self) -> None:
        """Log the trials that arrived, if all of the study's trials will become child runs."""
        limit = self._destination.child_runs
        if isinstance(limit, str) or self._about["planned"] <= limit:
            for logged in self._store.main_trials(self._followed_row):
                self._log_child(logged)
                self._followed_row = logged.row

    def conclude(self, failed: bool) -> dict[str, Any]:
        trials = self._store.main_trials()
        result = None if failed else read_result(self._folder)
        if result:
            self._log_params(result)
        limit = self._destination.child_runs
        ranked = sorted(trials, key=lambda logged: (self._loss(logged), logged.trial.number))
        for rank, logged in enumerate(ranked):
            # A killed run may have left any trial's child half logged.
            if isinstance(limit, str) or rank < limit or _key(logged) in self._children:
                self._log_child(logged)
        run_id = self._parent.info.run_id
        for child in self._children.values():
            if child.data.tags.get(_PARENT) != run_id:
                self._allow(_SECONDS_A_CHILD)
                self._client.set_tag(child.info.run_id, _PARENT, run_id)
        uri = self._destination.uri
        where = {
            "tracking_uri": without_credentials(uri),
            "run_id": run_id,
            "url": run_url(uri, self._experiment, run_id),
            "experiment_id": self._experiment,
        }
        if result:
            self._log_result(result, trials, where)
            self._save_view(result, trials)
        self._client.set_terminated(run_id, "FAILED" if failed else "FINISHED")
        return where

    def _existing_runs(self) -> Iterator[Run]:
        query, token = f"tags.`{_STUDY}` = '{self._study}'", None
        while True:
            self._allow(5 * _SECONDS_A_STEP)
            page = self._client.search_runs([self._experiment], query, page_token=token)
            yield from page
            if not (token := page.token):
                return

    def _new_parent(self) -> Run:
        tags = {_STUDY: self._study}
        return self._client.create_run(
            self._experiment, tags=tags, run_name=self._about["name"][:200]
        )

    def _loss(self, logged: Logged) -> float:
        score = logged.trial.outcome.score
        return (
            float("inf") if score is None else -score if self._about["higher_is_better"] else score
        )

    def _log_child(self, logged: Logged) -> None:
        trial, outcome = logged.trial, logged.trial.outcome
        key = _key(logged)
        child = self._children.get(key)
        if child and child.info.status != "RUNNING":
            return
        self._allow(_SECONDS_A_CHILD)
        end = int(logged.finished * 1000)
        if child is None:
            kind = trial.point.get("model", "")
            name = (
                f"{logged.series[:60] or self._about['name'][:60]} #{trial.number} {kind}".strip()
            )
            tags = {_STUDY: self._study, _TRIAL: key, _PARENT: self._parent.info.run_id}
            tags |= {"state": outcome.state} | ({"error": outcome.error} if outcome.error else {})
            start = end - int(outcome.seconds * 1000)
            child = self._client.create_run(self._experiment, start, tags, name)
        scores = {"score": outcome.score, "seconds": outcome.seconds}
        metrics = [Metric(k, value, end, 0) for k, value in scores.items() if value is not None]
        params = [Param(*pair) for pair in _params(trial.point).items()]
        self._client.log_batch(child.info.run_id, metrics, params)
        self._client.set_terminated(child.info.run_id, _STATUS[outcome.state], end)
        child.info._status = _STATUS[outcome.state]
        self._children[key] = child

    def _log_params(self, result: Record) -> None:
        best = result["best"]
        settings = {
            "study.metric": result["metric"],
            "study.horizon": result["horizon"],
            "study.holdout": result["holdout_size"],
            "study.strategy": result["search"]["strategy"],
        }
        # With a search for each series, the best parameters are on their child runs.
        chosen = best["params"] | dict(_flat(best["model"], "winner")) if "trial" in best else {}
        params = _params(settings | chosen)
        self._allow(3 * _SECONDS_A_STEP)
        logged = self._parent.data.params
        if any(params.get(key) != value for key, value in logged.items()):
            # MLflow's parameters cannot change, so a new best trial needs a new parent.
            self._client.delete_run(self._parent.info.run_id)
            self._parent = self._new_parent()
        self._client.log_batch(self._parent.info.run_id, params=[Param(*p) for p in params.items()])

    def _log_result(self, result: Record, trials: list[Logged], where: dict[str, Any]) -> None:
        run_id, tags = self._parent.info.run_id, self._parent.data.tags
        lasting = {key: value for key, value in result.items() if key not in ("timing", "mlflow")}
        digest = hashlib.sha256(json.dumps(lasting).encode()).hexdigest()
        if tags.get(_RESULT) == digest:
            where["model_uri"] = tags.get(_MODEL) or None
            return
        self._allow(3 * _SECONDS_A_STEP)
        notes = [v["sentence"] for v in result["verdicts"].values()] + result["leaks"]
        labels = {
            "leaks": " ".join(result["leaks"]) or "none",
            "mlflow.note.content": "\n\n".join(notes),
        }
        labels |= result["best"].get("details", {})
        run_tags = [RunTag(valid_key(key), text[:5000]) for key, text in labels.items()]
        self._client.log_batch(run_id, self._parent_metrics(result, trials), tags=run_tags)
        for name in (*RESULT_FILES, "plots"):
            if (path := self._folder / name).exists() and name != "result.json":
                self._allow(_SECONDS_A_STEP + path.stat().st_size / _BYTES_A_SECOND)
                self._client.log_artifact(run_id, str(path))
        where["model_uri"] = self._log_model(run_id)
        self._allow(3 * _SECONDS_A_STEP)
        self._client.log_dict(run_id, {**result, "mlflow": where}, "result.json")
        done = {_MODEL: where["model_uri"] or "", _RESULT: digest}
        self._client.log_batch(run_id, tags=[RunTag(*pair) for pair in done.items()])

    def _save_view(self, result: Record, trials: list[Logged]) -> None:
        """By itself, MLflow's table of runs shows neither scores nor parameters."""
        searched = {key: "" for logged in trials for key in logged.trial.point}
        metrics = ("score", valid_key(f"holdout.{result['metric']}"))
        view = {
            "orderByKey": "metrics.`score`",
            "orderByAsc": not result["higher_is_better"],
            "selectedColumns": [
                *(f"metrics.`{key}`" for key in metrics),
                *(f"params.`{key}`" for key in list(_params(searched))[:_MOST_COLUMNS]),
            ],
        }
        self._allow(_SECONDS_A_STEP)
        self._client.set_experiment_tag(self._experiment, VIEW_TAG, json.dumps(view))

    def _parent_metrics(self, result: Record, trials: list[Logged]) -> list[Metric]:
        now = int(time.time() * 1000)
        values = {
            "score": result["best"]["score"],
            "search_seconds": result["timing"]["search_seconds"],
        }
        values |= {f"holdout.{metric}": score for metric, score in result["holdout"].items()}
        values |= {f"coverage.{level}": share for level, share in result["coverage"].items()}
        for name, scores in result["baselines"].items():
            values |= {f"baseline.{name}.{metric}": score for metric, score in scores.items()}
        metrics = [Metric(valid_key(key), value, now, 0) for key, value in values.items()]
        if "trial" not in result["best"]:
            return metrics
        best, stride = None, len(trials) // _MOST_CURVE_POINTS + 1
        drawn = {
            point.step
            for point in self._client.get_metric_history(self._parent.info.run_id, "best_so_far")
        }
        for logged in sorted(trials, key=lambda each: each.trial.number):
            best = min(best or logged, logged, key=self._loss)
            number, score = logged.trial.number, best.trial.outcome.score
            if (
                score is not None
                and number not in drawn
                and (number % stride == 0 or best is logged)
            ):
                metrics.append(Metric("best_so_far", score, now, number))
        return metrics

    def _log_model(self, run_id: str) -> str | None:
        model = self._folder / "model"
        if not model.is_dir():
            return None
        size = sum(path.stat().st_size for path in model.iterdir())
        self._allow(_SECONDS_A_MODEL + size / _BYTES_A_SECOND)
        mlflow.set_tracking_uri(self._destination.uri)
        mlflow.set_experiment(experiment_id=self._experiment)
        with mlflow.start_run(run_id):
            logged = mlflow.pyfunc.log_model(
                name="model",
                python_model=str(Path(__file__).with_name("pyfunc.py")),
                artifacts={"model": str(model)},
                signature=ModelSignature(
                    params=ParamSchema(
                        [
                            ParamSpec("horizon", "long", 0),
                            ParamSpec("refit", "boolean", False),
                        ]
                    )
                ),
                pip_requirements=[f"tsforecast-hpo=={VERSION}"],
            )
        return str(logged.model_uri)
