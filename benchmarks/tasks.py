"""`tsforecast auto` on the fev-bench tasks, beside the published scores of Chronos-2.

`auto` runs once, on the first window's history. At each later window its saved model is refitted.
"""

import argparse
import tempfile
import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from task_windows import development, score, windows
from tsforecast import load_model

QUANTILES = {f"q{level}": str(level) for level in score.LEVELS}


def run_auto(task: dict[str, Any], folder: Path, options: list[str]) -> measuring.Process:
    """The command as a user types it."""
    next(windows(task))[0].to_parquet(folder / "history.parquet")
    covariates = [
        word
        for group in ("known", "past", "static")
        for column in task[f"{group}_covariates"]
        for word in (f"--{group}", column)
    ]
    return measuring.whole_process(
        *("-m", "tsforecast", "auto", "history.parquet", "--out", "run"),
        *("--horizon", task["horizon"], "--id", "unique_id", "--time", "ds", "--value", "y"),
        *("--set", "metric=mase", "--set", f"quantiles={score.LEVELS}", *covariates, *options),
        folder=folder,
    )


def bridged(task: dict[str, Any], frame: pd.DataFrame) -> tuple[pd.DataFrame, int]:
    """The data and the horizon that reach the window's end, if a history ends in missing values."""
    unknown = frame["y"].isna()[::-1].groupby(frame["unique_id"]).cumprod()
    by_series = unknown.groupby(frame["unique_id"])
    horizon = int(by_series.sum()[by_series.min() == 0].max())
    last = frame.groupby("unique_id").tail(1)
    step = pd.tseries.frequencies.to_offset(task["freq"])
    further = [
        last.assign(ds=last["ds"] + step * (n + 1)) for n in range(horizon - task["horizon"])
    ]
    return pd.concat([frame, *further], ignore_index=True), horizon


def forecast_window(task: dict[str, Any], folder: Path, number: int) -> tuple[pd.DataFrame, float]:
    """The window's forecasts as the scorer takes them, and the seconds of loading and refitting."""
    frame, horizon = bridged(task, next(windows(task | {"cutoffs": task["cutoffs"][number:]}))[0])
    started = time.perf_counter()
    with warnings.catch_warnings(action="ignore"):
        table = load_model(folder / "run").predict(frame, horizon=horizon, refit=number > 0)
    columns = {"forecast": "yhat", **QUANTILES}
    return table[["unique_id", "ds", *columns]].rename(
        columns=columns
    ), time.perf_counter() - started


def rows(args: argparse.Namespace) -> measuring.Rows:
    reference = "seasonal naive" if args.development else "Chronos-2"
    yield (
        *("Task", f"MASE over {reference}", f"SQL over {reference}", "MASE over seasonal naive"),
        *("Seconds", "GB", "Seconds for a refit"),
    )
    ratios = []
    for name in args.tasks:
        task = score.TASKS[name]
        peer, naive = (task["published"][key] for key in ("chronos-2", "seasonal_naive"))
        if args.development:
            task = development(task, args.development)
            peer = naive = score.score(task, score.seasonal_naive(task))
        with tempfile.TemporaryDirectory() as folder:
            process = run_auto(task, Path(folder), ["--effort", args.effort])
            work = partial(forecast_window, task, Path(folder))
            tables, seconds = zip(
                *measuring.in_parallel(work, range(task["num_windows"])), strict=True
            )
        own = score.score(task, tables)
        ratios.append(
            [own["MASE"] / peer["MASE"], own["SQL"] / peer["SQL"], own["MASE"] / naive["MASE"]]
        )
        yield (
            name,
            *(f"{ratio:.3f}" for ratio in ratios[-1]),
            *(f"{process.seconds:.0f}", f"{process.gigabytes:.1f}"),
            f"{np.median(seconds[1:]):.0f}" if seconds[1:] else "",
        )
    yield (
        "Geometric mean",
        *(f"{mean:.3f}" for mean in np.exp(np.log(ratios).mean(axis=0))),
        *[""] * 3,
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("tasks", nargs="*", default=sorted(score.TASKS), help="Default: all.")
    parser.add_argument("--effort", default="normal")
    parser.add_argument(
        "--development",
        type=int,
        metavar="N",
        help="Score N windows before the test windows. Choose designs on these.",
    )
    measuring.print_table(rows(parser.parse_args()))
