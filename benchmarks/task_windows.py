"""The fev-bench tasks: their windows, and their data as the product reads it."""

import importlib.util
import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

import pandas as pd

from measuring import ROOT

FOLDER = Path(os.environ.get("TSFORECAST_TASKS", ROOT.parent / "shared/tasks"))
_SHORTEST_HISTORY = 0.6  # of the history before the first test window


def _scorer() -> ModuleType:
    if not (FOLDER / "score.py").is_file():
        raise SystemExit(f"{FOLDER} has no score.py. docs/benchmarks.md says what it must hold.")
    spec = importlib.util.spec_from_file_location("score", FOLDER / "score.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


score = _scorer()


def development(task: dict[str, Any], count: int) -> dict[str, Any]:
    """The task with up to `count` windows that all end before its first test window."""
    history = next(score.windows(task))[0].groupby("unique_id").size().median()
    room = int((1 - _SHORTEST_HISTORY) * history) // task["horizon"]
    count = max(min(count, room), 1)
    # Spread over as long a time as the test windows cover, if the history allows it.
    stride = task["horizon"] * max(min(task["num_windows"], room) // count, 1)
    last = task["cutoffs"][0] - task["horizon"]
    cutoffs = [last - stride * back for back in reversed(range(count))]
    return task | {"cutoffs": cutoffs, "num_windows": count}


def spread_windows(task: dict[str, Any]) -> list[int]:
    """The numbers of up to four windows, spread evenly from the first to the last."""
    return sorted({round(third * (task["num_windows"] - 1) / 3) for third in range(4)})


def only_windows(task: dict[str, Any], numbers: Sequence[int]) -> dict[str, Any]:
    return task | {"cutoffs": [task["cutoffs"][n] for n in numbers], "num_windows": len(numbers)}


def first_window_scores(task: dict[str, Any], forecast: pd.DataFrame) -> dict[str, float]:
    """No tool has been refitted there, so one that cannot refit is at no disadvantage."""
    return score.score(only_windows(task, [0]), [forecast])


def allowed_seconds(task: dict[str, Any]) -> int:
    """For the first window: a minute, or five for a table of a million rows."""
    return 300 if len(score.load(task)) >= 1_000_000 else 60


def data_keys(task: dict[str, Any]) -> dict[str, Any]:
    covariates = {group: task[f"{group}_covariates"] for group in ("known", "past", "static")}
    return {"id": "unique_id", "time": "ds", "value": "y", "exogenous": covariates}


def windows(task: dict[str, Any]) -> Iterator[tuple[pd.DataFrame, pd.DataFrame]]:
    """For each window: the history with the known covariates' future rows, and what to forecast."""
    for history, future, _ in score.windows(task):
        yield pd.concat([history, future], ignore_index=True), future[["unique_id", "ds"]]
