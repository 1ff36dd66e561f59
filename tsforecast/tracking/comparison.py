"""Logs a finished comparison: a parent with the ranks and the report, and a child for each run."""

import csv
import hashlib
import json
import time
from collections import defaultdict
from collections.abc import Callable
from itertools import groupby
from pathlib import Path
from typing import Any

from mlflow.entities import Metric, Param, Run, RunTag

from tsforecast.results.comparison_record import (
    COMPARISON_FILES,
    ComparedRun,
    read_comparison,
)
from tsforecast.tracking import content
from tsforecast.tracking.connection import connect, experiment_id, tagged_runs
from tsforecast.tracking.content import CURVE, OWN, PARENT, RESULT, SUPERSEDED
from tsforecast.tracking.destination import VIEW_TAG, Destination, checkpoint, logged_at

COMPARISON, RUN, COMPLETE = (OWN + name for name in ("comparison", "run", "complete"))
TIME_CURVE = f"{CURVE}_by_millisecond"
_SECONDS_A_STEP, _BYTES_A_SECOND = 6, 2e5


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()


class ComparisonRuns:
    """The logger's counterpart of `Runs`, with the same arguments. Logging twice doubles nothing.

    MLflow's parameters and curves cannot change. So a run whose results have changed is logged
    anew, and the earlier one is kept and tagged as superseded.
    """

    def __init__(
        self, folder: Path, destination: Destination, allow: Callable[[float], None]
    ) -> None:
        self._folder, self._uri, self._allow = folder, destination.uri, allow
        self._record = read_comparison(folder)
        self._client = connect(destination.uri, allow)
        self._experiment = experiment_id(self._client, destination.uri, destination.experiment)
        self._existing: list[Run] = []
        self._parent = ""
        self._unfinished: str | None = None

    def open(self) -> None:
        found = tagged_runs(
            self._client, self._experiment, COMPARISON, self._record["id"], self._allow
        )
        self._existing = [run for run in found if SUPERSEDED not in run.data.tags]

    def follow(self, until: Callable[[], bool]) -> None:
        """A comparison is logged only when it has finished."""

    def close_parent(self, failed: bool) -> dict[str, Any]:
        record = self._record
        digest = _digest(record["runs"], record["rankings"])
        parent = self._run_for("", digest, record["name"])
        self._parent = parent.info.run_id
        if COMPLETE not in parent.data.tags:
            self._log_ranks()
            for path in (self._folder / name for name in COMPARISON_FILES):
                self._allow(_SECONDS_A_STEP + path.stat().st_size / _BYTES_A_SECOND)
                self._client.log_artifact(self._parent, str(path))
            self._save_view()
            self._close(self._parent, all(run["error"] for run in record["runs"]))
        return logged_at(self._uri, self._experiment, self._parent)

    def log_children(self) -> None:
        curves = defaultdict(list)
        with (self._folder / "curves.csv").open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if row["best_score"]:
                    point = int(row["trials"]), float(row["seconds"]), float(row["best_score"])
                    curves[row["run"]].append(point)
        for run in self._record["runs"]:
            self._log_child(run, curves[run["name"]])
        checkpoint(self._uri)

    def abandon(self, status: str) -> None:
        if self._unfinished:
            self._client.set_terminated(self._unfinished, status)
        checkpoint(self._uri)

    def _run_for(self, key: str, digest: str, name: str) -> Run:
        """The run with these results, which is created if there is none. The parent's key is ""."""
        self._allow(_SECONDS_A_STEP)
        earlier = [run for run in self._existing if run.data.tags.get(RUN, "") == key]
        run = next((run for run in earlier if run.data.tags.get(RESULT) == digest), None)
        if run is None:
            tags = {COMPARISON: self._record["id"], RESULT: digest}
            tags |= {RUN: key, PARENT: self._parent} if key else {}
            run = self._client.create_run(self._experiment, tags=tags, run_name=name[:200])
        if COMPLETE not in run.data.tags:
            self._unfinished = run.info.run_id
        for old in (each for each in earlier if each is not run):
            self._client.set_tag(old.info.run_id, SUPERSEDED, run.info.run_id)
        return run

    def _close(self, run_id: str, failed: bool) -> None:
        self._allow(_SECONDS_A_STEP)
        self._client.set_terminated(run_id, "FAILED" if failed else "FINISHED")
        self._unfinished = None
        self._client.set_tag(run_id, COMPLETE, "true")

    def _log_ranks(self) -> None:
        record, values, texts = self._record, {}, []
        for ranking in record["rankings"]:
            is_main = ranking["keys"] == record["rankings"][0]["keys"]
            prefix = ranking["score"] if is_main else f"{ranking['score']}.by_{ranking['keys'][0]}"
            for name, rank in ranking["mean_ranks"].items():
                values[f"{prefix}.mean_rank.{name.replace(', ', '-')}"] = rank
            if ranking["p_value"] is not None:
                values[f"{prefix}.p_value"] = ranking["p_value"]
            if is_main:
                texts.append(f"By {ranking['score']} score: {ranking['verdict']}")
        now = int(time.time() * 1000)
        metrics = [Metric(k, float(v), now, 0) for k, v in content.as_params(values).items()]
        params = {
            f"vary.{key}": ", ".join(
                dict.fromkeys(run["values"][key] for run in record["runs"] if key in run["values"])
            )
            for key in record["keys"]
        }
        description = "\n\n".join([*texts, *record["leaks"], *record["notes"]])[:5000]
        self._allow(_SECONDS_A_STEP)
        self._client.log_batch(
            self._parent,
            metrics,
            [Param(*pair) for pair in content.as_params(params).items()],
            [RunTag("mlflow.note.content", description)],
        )

    def _save_view(self) -> None:
        """By itself, MLflow's table of runs shows neither scores nor parameters."""
        params = content.as_params(dict.fromkeys(self._record["keys"]))
        metrics = ("validation_score", "holdout_score", "search_seconds")
        columns = [*(f"params.`{key}`" for key in params), *(f"metrics.`{m}`" for m in metrics)]
        self._allow(_SECONDS_A_STEP)
        view = json.dumps({"selectedColumns": columns})
        self._client.set_experiment_tag(self._experiment, VIEW_TAG, view)

    def _log_child(self, run: ComparedRun, curve: list[tuple[int, float, float]]) -> None:
        child = self._run_for(run["name"], _digest(run), ", ".join(run["values"].values()))
        run_id = child.info.run_id
        if child.data.tags.get(PARENT) != self._parent:
            self._client.set_tag(run_id, PARENT, self._parent)
        if COMPLETE in child.data.tags:
            return
        # An interrupted attempt used the same time, so MLflow doubles none of its points.
        now = child.info.start_time
        metrics = [Metric(content.valid_key(k), v, now, 0) for k, v in run["metrics"].items()]
        # The curve is a staircase, so the two ends of each step are all that is needed.
        for _, level in groupby(curve, key=lambda point: point[2]):
            first, *rest = level
            for trials, seconds, best in (first, *rest[-1:]):
                milliseconds = round(1000 * seconds)
                metrics.append(Metric(CURVE, best, now + milliseconds, trials))
                metrics.append(Metric(TIME_CURVE, best, now + milliseconds, milliseconds))
        params = run["values"] | {f"best.{key}": v for key, v in run["best_params"].items()}
        tags = {f"{OWN}folder": str(self._folder / "runs" / run["name"])}
        tags |= {"error": run["error"][:5000]} if run["error"] else {}
        self._client.log_batch(
            run_id,
            metrics,
            [Param(*pair) for pair in content.as_params(params).items()],
            [RunTag(*pair) for pair in tags.items()],
        )
        self._close(run_id, bool(run["error"]))
