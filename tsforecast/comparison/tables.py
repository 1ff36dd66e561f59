"""compare.csv and curves.csv, from the runs' folders."""

import json
from collections.abc import Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import pandas as pd

from tsforecast.comparison.design import PlannedRun
from tsforecast.evaluation.scores import metric_name
from tsforecast.results.record import ComparedRun, Record
from tsforecast.search.store import Store

_COLUMNS = {
    "state": object,
    "metric": object,
    "validation_score": float,
    "holdout_score": float,
    "naive_score": float,
    "holdout_size": "Int64",
    "origins": "Int64",
    "trials": "Int64",
    "failed_trials": "Int64",
    "search_seconds": float,
    "best_params": object,
    "error": object,
    "run": object,
}
CURVE_COLUMNS = ("run", "trials", "seconds", "best_score")


def run_table(
    keys: Sequence[str],
    runs: Sequence[PlannedRun],
    records: Mapping[str, Record],
    failures: Mapping[str, str],
    curves: pd.DataFrame,
) -> pd.DataFrame:
    """A row for each run: its values, its scores, and then the holdout's other metrics."""
    rows = [_row(run, records.get(run.name), failures.get(run.name)) for run in runs]
    columns = dict.fromkeys([*keys, *_COLUMNS, *(column for row in rows for column in row)])
    table = pd.DataFrame(rows, columns=list(columns))
    table["search_seconds"] = table["run"].map(curves.groupby("run")["seconds"].max())
    return table.astype(_COLUMNS)


def _row(run: PlannedRun, record: Record | None, failure: str | None) -> dict[str, Any]:
    metric = metric_name(run.config.metric)
    row: dict[str, Any] = {
        "state": "complete" if record else "failed",
        "metric": metric,
        "holdout_size": run.splits.holdout,
        "origins": run.splits.validation.origins,
        "error": failure,
        "run": run.name,
    }
    if record:
        trials = record["search"]["trials"]
        row |= {
            "validation_score": record["best"]["score"],
            "holdout_score": record["holdout"].get(metric),
            "naive_score": record["baselines"].get("naive", {}).get(metric),
            "trials": sum(trials.values()),
            "failed_trials": trials.get("failed", 0),
            "best_params": json.dumps(record["best"]["params"], ensure_ascii=False),
            **{f"holdout.{name}": score for name, score in record["holdout"].items()},
        }
    return row | run.labels


def compared_runs(
    runs: Sequence[PlannedRun], table: pd.DataFrame, records: Mapping[str, Record]
) -> list[ComparedRun]:
    numbers = table.select_dtypes("number").astype(float)
    return [
        ComparedRun(
            name=run.name,
            values=run.labels,
            error=None if run.name in records else table["error"][place],
            metrics=numbers.loc[place].dropna().to_dict(),
            best_params=records[run.name]["best"]["params"] if run.name in records else {},
        )
        for place, run in enumerate(runs)
    ]


def curve_table(records: Mapping[str, Record], folder: Path) -> pd.DataFrame:
    """A row for each trial of each run, with the time so far and the best score so far."""
    curves = [
        _curve(folder / name, record["higher_is_better"]).assign(run=name)
        for name, record in records.items()
    ]
    table = pd.concat(curves, ignore_index=True) if curves else pd.DataFrame()
    return table.reindex(columns=list(CURVE_COLUMNS))


def _curve(folder: Path, higher_is_better: bool) -> pd.DataFrame:
    """With a search for each series: their mean score and total time after so many trials each."""
    with closing(Store(folder / "trials.db")) as store:
        trials = pd.DataFrame(
            store.timeline(), columns=["search", "number", "score", "own", "seconds"]
        )
    trials = trials.astype({"score": float}).assign(trials=trials["number"] + 1)
    # A search's clock starts with its first trial, not with the worker process.
    first = trials.sort_values("number").groupby("search").first()
    trials["seconds"] -= trials["search"].map(first["seconds"] - first["own"])
    scores = trials.pivot(index="trials", columns="search", values="score")
    seconds = trials.pivot(index="trials", columns="search", values="seconds")
    best = (scores.cummax() if higher_is_better else scores.cummin()).ffill()
    curve = {
        "seconds": seconds.cummax().ffill().sum(axis=1),
        "best_score": best.dropna(axis=1, how="all").mean(axis=1, skipna=False),
    }
    return pd.DataFrame(curve).reset_index()
