"""Logs a study: a parent run with its result, and a child run for each trial."""

import json
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from mlflow.entities import Dataset, DatasetInput, InputTag, Run
from mlflow.exceptions import MlflowException

from tsforecast.config.document import read_document
from tsforecast.results.folder import RESULT_FILES
from tsforecast.results.record import Record, read_result
from tsforecast.results.summary import tuning_sentence
from tsforecast.search.pareto import pareto_front
from tsforecast.search.store import Logged, Store
from tsforecast.tracking.destination import Destination, is_private, public_settings
from tsforecast.tracking.model import log_model
from tsforecast.tracking.upsert import (
    BYTES_A_SECOND,
    MODEL_TAG,
    SECONDS_A_STEP,
    CurvePoint,
    Private,
    RunSpec,
    RunWriter,
    as_markdown,
    digest_of,
    valid_key,
)

CURVE = "best_so_far"
_MOST_MEMBERS_IN_DETAIL = 5  # of equal weight; more would bury the other columns of MLflow's table
_STUDY_TAG = "tsforecast.study"
_TRIAL_TAG = "tsforecast.trial"
_STATUS = {"complete": "FINISHED", "failed": "FAILED", "pruned": "KILLED"}
_CONTENT_VERSION = 2  # raise it when more is logged, so that `sync` extends older runs
_SECONDS_A_MODEL = 120  # besides its upload; MLflow makes dozens of requests for a model
_MOST_PARAM_COLUMNS = 16  # more do not fit a screen
_MOST_CURVE_POINTS = 1000  # besides those at which the curve improves


class Runs:
    """A study's runs in MLflow.

    Args:
        folder: The run's folder.
        destination: Where to log.
        allow: Called before each step, with the seconds that it should take.
    """

    def __init__(
        self, folder: Path, destination: Destination, allow: Callable[[float], None]
    ) -> None:
        self._folder = folder
        self._allow = allow
        self._child_runs = destination.child_runs
        self._store = Store(folder / "trials.db")
        manifest = self._store.manifest()
        assert manifest.about is not None  # `track` stores it before the first trial
        self._about = manifest.about
        self._study_id = manifest.study_id
        self._objectives: dict[str, str] = self._about.objectives
        self._validation_key = f"validation.{self._about.metric}"
        self._source_tags = {
            "mlflow.source.name": self._about.source or str(folder / "study.yaml"),
            "mlflow.source.type": "LOCAL",
        }
        self._writer = RunWriter(destination, (_STUDY_TAG, self._study_id), _TRIAL_TAG, allow)
        self._followed_row = 0
        self._series_numbers: dict[str, int] = {}  # they stand in for ids, in order of arrival

    def open(self) -> None:
        self._writer.start_parent(RunSpec(self._about.name))

    def follow(self, until: Callable[[], bool]) -> None:
        """Log the trials that arrived, if all of the study's trials will become child runs."""
        if not self._is_within_limit(self._about.planned):
            return
        arrived = self._trials(self._followed_row)
        for start in range(0, len(arrived), self._writer.concurrency):
            if until():
                return
            group = arrived[start : start + self._writer.concurrency]
            self._writer.upsert_children(map(self._child, group))
            self._followed_row = group[-1].row

    def close_parent(self, failed: bool) -> dict[str, Any]:
        """Log the result, unless the study failed. Returns result.json's `mlflow`."""
        if failed:
            return self._writer.fail_parent()
        result = read_result(self._folder)
        trials = self._trials()
        where = self._writer.upsert_parent(self._parent(result, trials))
        searched = {key: None for each in trials for key in public_settings(each.trial.point)}
        objectives = [f"objective.{name}" for name in self._objectives]
        self._writer.save_view(
            [self._validation_key, f"holdout.{result['metric']}", *objectives],
            list(searched)[:_MOST_PARAM_COLUMNS],
            orderByKey=f"metrics.`{valid_key(self._validation_key)}`",
            orderByAsc=not result["higher_is_better"],
        )
        return where

    def log_children(self) -> None:
        """Log the trials that are still missing: those on a Pareto front, then the best."""
        ranked = map(self._child, self._ranked(self._trials()))
        self._writer.upsert_children(
            child
            for rank, child in enumerate(ranked, start=1)
            # A killed run may have left any trial's child half logged.
            if self._is_within_limit(rank) or self._writer.has(child)
        )
        self._writer.close()

    def abandon(self, status: str) -> None:
        self._writer.abandon(status)

    def _is_within_limit(self, children: int) -> bool:
        return isinstance(self._child_runs, str) or children <= self._child_runs

    def _trials(self, after_row: int = 0) -> list[Logged]:
        trials = self._store.main_trials(after_row)
        for logged in trials:
            self._series_numbers.setdefault(logged.series, len(self._series_numbers) + 1)
        return trials

    def _loss(self, logged: Logged) -> float:
        score = logged.trial.outcome.score
        if score is None:
            return float("inf")
        return -score if self._about.higher_is_better else score

    def _ranked(self, trials: list[Logged]) -> list[Logged]:
        by_series: dict[str, list[Logged]] = {}
        for logged in trials:
            by_series.setdefault(logged.series, []).append(logged)
        on_front = {
            search[index].row
            for search in by_series.values()
            for index in pareto_front([logged.trial for logged in search], self._objectives)
        }
        return sorted(
            trials, key=lambda each: (each.row not in on_front, self._loss(each), each.trial.number)
        )

    def _child(self, logged: Logged) -> RunSpec:
        trial = logged.trial
        outcome = trial.outcome
        params = public_settings(trial.point)
        private = Private(params=trial.point, tags=self._source_tags)
        if outcome.error:
            private.tags = self._source_tags | {"error": outcome.error}
        ending = f"#{trial.number} {params.get('model', '')}".strip()
        if logged.series:
            series_number = self._series_numbers[logged.series]
            name = f"series {series_number} {ending}"
            key = f"{trial.number}@{series_number}"
            private.name = f"{logged.series[:60]} {ending}"
            private.key = f"{logged.series[:200]}#{trial.number}"
        else:
            name = f"{self._about.name[:60]} {ending}"
            key = str(trial.number)
        metrics = {"seconds": outcome.seconds}
        if outcome.score is not None:
            metrics |= {"score": outcome.score, self._validation_key: outcome.score}
        # A failed trial has no objectives.
        for objective, value in zip(self._objectives, outcome.objectives, strict=False):
            metrics[f"objective.{objective}"] = value
        if outcome.fidelity_losses:
            metrics["fidelity"] = outcome.fidelity
        curve = []
        for metric, value in outcome.metrics.items():
            metric_key = valid_key(f"fit.{metric}" if metric in (*metrics, "score") else metric)
            points = outcome.curves.get(metric, [(0, value)])
            curve += [CurvePoint(metric_key, mean, step) for step, mean in points]
        end_time = int(logged.finished * 1000)
        return RunSpec(
            name=name,
            key=key,
            digest=digest_of(_CONTENT_VERSION, trial.point, metrics),
            status=_STATUS[outcome.state],
            params=params,
            metrics=metrics,
            curve=curve,
            tags={"state": outcome.state},
            start_time=end_time - int(outcome.seconds * 1000),
            end_time=end_time,
            private=private,
        )

    def _parent(self, result: Record, trials: list[Logged]) -> RunSpec:
        file = self._folder / "study.yaml"
        study = read_document(file).content if file.exists() else self._about.study
        private = Private(
            params=study_params(result, trials, dict),
            tags=self._source_tags | {"tsforecast.ensemble": json.dumps(study["ensemble"])},
            paragraphs=list(_findings(result)),
            attach=partial(self._attach, result, study["data"]),
        )
        return RunSpec(
            name=self._about.name,
            digest=self._digest(result),
            params=study_params(result, trials, public_settings),
            metrics=study_metrics(result),
            curve=self._curve(trials) if "trial" in result["best"] else (),
            tags={"leaks": " ".join(result["leaks"]) or "none"} | result["best"].get("details", {}),
            paragraphs=[as_markdown(leak) for leak in result["leaks"]],
            private=private,
        )

    def _digest(self, result: Record) -> str:
        """Leaves out what differs when a finished study is merely run again."""
        lasting = {**result, "search": {**result["search"], "resumed": 0}, "timing": 0, "mlflow": 0}
        lasting["leaderboard"] = [{**row, "seconds": 0} for row in result.get("leaderboard", ())]
        if not (self._folder / "report.html").exists():  # so that `sync` adds a later one
            lasting["report"] = False
        return digest_of(_CONTENT_VERSION, lasting)

    def _curve(self, trials: list[Logged]) -> list[CurvePoint]:
        stride = len(trials) // _MOST_CURVE_POINTS + 1
        best = None
        points = []
        for logged in sorted(trials, key=lambda each: each.trial.number):
            best = min(best or logged, logged, key=self._loss)
            score = best.trial.outcome.score
            if score is not None and (best is logged or logged.trial.number % stride == 0):
                points.append(CurvePoint(CURVE, score, logged.trial.number))
        return points

    def _attach(self, result: Record, data: dict[str, Any], parent: Run) -> dict[str, str]:
        """Log the data set's description, the result files and the model."""
        self._log_dataset(parent, result, data)
        for name in RESULT_FILES:
            if name != "result.json" and (self._folder / name).exists():
                self._writer.upload(parent, self._folder / name)
        for plot in sorted(self._folder.glob("plots/*.png")):
            self._writer.upload(parent, plot, "plots")
        model_uri = self._log_model(parent)
        where = self._writer.where() | {"model_uri": model_uri}
        self._allow(SECONDS_A_STEP)
        self._writer.client.log_dict(parent.info.run_id, {**result, "mlflow": where}, "result.json")
        return {MODEL_TAG: model_uri or ""}

    def _log_dataset(self, parent: Run, result: Record, data: dict[str, Any]) -> None:
        """Its name, path and fingerprint. The values themselves are in the model."""
        source: dict[str, Any]
        if "path" in data:
            path = self._folder / data["path"]  # data from memory is saved in the folder
            name = path.name
            source = {"uri": str(path)}
        else:
            name = data.get("dataset", "data in memory")
            source = {"tags": {"dataset": name}}
        dataset = Dataset(
            name=name,
            digest=result["data"]["fingerprint"][:32],
            source_type="local" if "path" in data else "code",
            source=json.dumps(source),
            profile=json.dumps({"series": result["data"]["series"]}),
        )
        inputs = [DatasetInput(dataset, [InputTag("mlflow.data.context", "training")])]
        self._allow(2 * SECONDS_A_STEP)
        try:
            self._writer.client.log_inputs(parent.info.run_id, inputs)
        except MlflowException:
            # MLflow looks for the data set and then adds it, so another study may get in between.
            self._writer.client.log_inputs(parent.info.run_id, inputs)

    def _log_model(self, parent: Run) -> str | None:
        model = self._folder / "model"
        if not model.is_dir():
            return None
        size = sum(path.stat().st_size for path in model.iterdir())
        self._allow(_SECONDS_A_MODEL + size / BYTES_A_SECOND)
        tags = self._source_tags | {_STUDY_TAG: self._study_id}
        return log_model(self._folder, model, parent, self._about.plugins, tags)


def study_params(
    result: Record, trials: list[Logged], select: Callable[[Mapping[str, Any]], dict[str, Any]]
) -> dict[str, Any]:
    """`select` says which of a point's or a model's settings to include."""
    best = result["best"]
    params: dict[str, Any] = {
        "study.metric": result["metric"],
        "study.horizon": result["horizon"],
        "study.holdout": result["holdout_size"],
        "study.strategy": result["search"]["strategy"],
        "search.name": result["search"]["strategy"],
    }
    if "seed" in result["search"]:
        params["search.seed"] = result["search"]["seed"]
    if "trial" in best:  # with a search for each series, the best parameters are on child runs
        params |= select(best["params"])
        params |= _flattened(select({"winner": best["model"]}))
    # The holdout's scores in this row are the ensemble's, and not those of the best trial's model.
    weighted = [row for row in result.get("leaderboard", ()) if row["weight"]]
    if sum(row["members"] for row in weighted) > 1:
        params |= select({"model": f"ensemble of {', '.join(row['family'] for row in weighted)}"})
    points = {f"trial {each.trial.number}": each.trial.point for each in trials if not each.series}
    members = result["ensemble"]
    if len(members) > _MOST_MEMBERS_IN_DETAIL and len(set(members.values())) == 1:
        return params | {"ensemble.members": ", ".join(members)}
    for member, weight in members.items():
        params[f"ensemble.{member}.weight"] = f"{weight:.6g}"
        for key, value in select(points.get(member, {})).items():
            params[f"ensemble.{member}.params.{key}"] = value
    return params


def _flattened(settings: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """By dotted key. A plugin's name goes under the key that holds the plugin."""
    flat: dict[str, Any] = {}
    for key, value in settings.items():
        dotted = prefix if key == "name" else f"{prefix}.{key}".lstrip(".")
        flat |= _flattened(value, dotted) if isinstance(value, dict) else {dotted: value}
    return flat


def study_metrics(result: Record) -> dict[str, float]:
    metrics = {
        "score": result["best"]["score"],
        f"validation.{result['metric']}": result["best"]["score"],
        "search_seconds": result["timing"]["search_seconds"],
    }
    groups = {
        "objective": result["best"].get("objectives", {}),
        "holdout": result["holdout"],
        "coverage": result["coverage"],
    }
    if "tuning" in result:
        groups["untuned"] = result["tuning"]["untuned"]
        groups["best_trial"] = result["tuning"]["best_trial"]
    for number, (name, scores) in enumerate(result["baselines"].items(), start=1):
        # A name may quote a setting, and any store gets these.
        groups[f"baseline.{number if is_private('', name) else name}"] = scores
    for prefix, values in groups.items():
        metrics |= {f"{prefix}.{name}": value for name, value in values.items()}
    return metrics


def _findings(result: Record) -> Iterator[str]:
    """The verdicts and the data's health, as paragraphs of Markdown."""
    if "accuracy" in result:
        yield as_markdown(result["accuracy"])
    on_tuning = tuning_sentence(result)
    if on_tuning:
        yield as_markdown(on_tuning)
    for verdict in result["verdicts"].values():
        yield as_markdown(verdict["sentence"])
    caveat = result.get("verdict_caveat")
    if caveat:
        yield " ".join("`".join(map(as_markdown, word.split("`"))) for word in caveat.split())
    for finding in result.get("health", ()):
        yield as_markdown(f"Data health: {finding['message']}")
