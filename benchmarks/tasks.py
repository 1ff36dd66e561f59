"""`tsforecast auto` on the fev-bench tasks, beside the published scores of Chronos-2.

`auto` runs once, on the first window's history. At each later window its saved model is refitted.
"""

import argparse
import tempfile
import time
import warnings
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple
from unittest.mock import patch

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd
from scipy.stats import gmean

from task_windows import (
    development,
    first_window_scores,
    only_windows,
    score,
    spread_windows,
    windows,
)
from tsforecast import load_model
from tsforecast.forecast.ensemble import Ensemble, Member

QUANTILES = {f"q{level}": str(level) for level in score.LEVELS}
PARTS = ("structural", "direct", "boosted", "pooled", "theta", "ar")


class Forecasts(NamedTuple):
    """What one run of `auto` gave."""

    process: measuring.Process
    tables: list[pd.DataFrame]
    """One for each window."""
    refit_seconds: float
    """At the last window."""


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
    # Known covariates may be missing there too. The other series' usual value stands in.
    known = task["known_covariates"]
    usual = frame.groupby("ds")[known].transform("median").groupby(frame["unique_id"]).ffill()
    frame = frame.fillna(usual[unknown[frame.index] > 0]) if known else frame
    last = frame.groupby("unique_id").tail(1)
    step = pd.tseries.frequencies.to_offset(task["freq"])
    further = [
        last.assign(ds=last["ds"] + step * (n + 1)) for n in range(horizon - task["horizon"])
    ]
    return pd.concat([frame, *further], ignore_index=True), horizon


def variants(ensemble: Ensemble) -> dict[str, Ensemble]:
    """With other weights. A series with only one member keeps it in every variant."""

    def without(name: str, member: Member) -> Member:
        if member.model.name != name:
            return member
        others = {index for m in ensemble.members if m.model.name != name for index in m.weights}
        return replace(member, weights={i: w for i, w in member.weights.items() if i not in others})

    equal = [replace(m, weights=dict.fromkeys(m.weights, 1.0)) for m in ensemble.members]
    members = {"Equal weights": equal}
    members |= {f"Without `{name}`": [without(name, m) for m in ensemble.members] for name in PARTS}
    return {label: Ensemble(tuple(each)) for label, each in members.items()}


def forecast_window(
    task: dict[str, Any], folder: Path, workers: int | None, number: int
) -> tuple[pd.DataFrame, float]:
    """The window's forecasts, a column for each variant too, and the seconds that they took."""
    frame, horizon = bridged(task, next(windows(task | {"cutoffs": task["cutoffs"][number:]}))[0])
    refit = {"refit": True, "workers": workers} if number else {}
    started = time.perf_counter()
    # Watched, so that the members' forecasts can be combined in other ways without a refit.
    watching = patch.object(Ensemble, "combine", autospec=True, side_effect=Ensemble.combine)
    with warnings.catch_warnings(action="ignore"), watching as watched:
        table = load_model(folder / "run").predict(frame, horizon=horizon, **refit)
    seconds = time.perf_counter() - started
    ensemble, runs, data = watched.call_args.args
    others = {}
    for label, variant in variants(ensemble).items():
        combined = variant.combine(runs, data)
        ids = [data.panel[index].id for index in combined.series]
        by_id = dict(zip(ids, combined.forecasts[:, :horizon], strict=True))
        others[label] = np.concatenate([by_id[name] for name in table["unique_id"].unique()])
    columns = {"forecast": "yhat", **QUANTILES}
    return table[["unique_id", "ds", *columns]].rename(columns=columns).assign(**others), seconds


def forecast_window_by_each(
    task: dict[str, Any], folders: list[Path], number: int
) -> list[pd.DataFrame]:
    """In one process, so that the members that the runs share are fitted once."""
    return [forecast_window(task, folder, 0, number)[0] for folder in folders]


def run_windows(task: dict[str, Any], *options: list[str]) -> list[Forecasts]:
    """Run `auto` with each list of options, and forecast every window with its model."""
    last = task["num_windows"] - 1
    with ExitStack() as stack:
        folders = [Path(stack.enter_context(tempfile.TemporaryDirectory())) for _ in options]
        processes = [run_auto(task, *run) for run in zip(folders, options, strict=True)]
        work = partial(forecast_window_by_each, task, folders)
        earlier = measuring.in_parallel(work, range(last))
        found = []
        for index, folder in enumerate(folders):
            # The last window has the most data. It is timed alone, with the default workers.
            work = partial(forecast_window, task, folder, None)
            ((table, seconds),) = measuring.in_parallel(work, [last])
            tables = [*(window[index] for window in earlier), table]
            found.append(Forecasts(processes[index], tables, seconds))
    return found


def measure(
    name: str, effort: str, development_windows: int | None, include: str | None
) -> list[dict[str, Any]]:
    """The figures of `auto`, and then of `auto --include`, if a model is named."""
    task = score.TASKS[name]
    peer = task["published"]["chronos-2"]
    naive = task["published"]["seasonal_naive"]
    if development_windows:
        task = development(task, development_windows)
        peer = naive = score.score(task, score.seasonal_naive(task))
    options = [["--effort", effort]]
    if include:
        options.append(["--effort", effort, "--include", include])
    return [figures(task, each, peer, naive) for each in run_windows(task, *options)]


def figures(
    task: dict[str, Any], forecasts: Forecasts, peer: dict[str, float], naive: dict[str, float]
) -> dict[str, Any]:
    process, tables, refit_seconds = forecasts
    spread = spread_windows(task)
    own = score.score(task, tables)
    return {
        "MASE": own["MASE"] / peer["MASE"],
        "SQL": own["SQL"] / peer["SQL"],
        "naive": own["MASE"] / naive["MASE"],
        "first window": first_window_scores(task, tables[0]),
        "spread windows": score.score(only_windows(task, spread), [tables[n] for n in spread]),
        "seconds": process.seconds,
        "gigabytes": process.gigabytes,
        "refit seconds": refit_seconds,
        "variants": {
            label: score.score(task, [t.assign(yhat=t[label]) for t in tables])["MASE"]
            / own["MASE"]
            for label in tables[0].columns[3 + len(QUANTILES) :]
        },
    }


def measured(
    name: str, effort: str = "normal", windows: int | None = None, include: str | None = None
) -> dict[str, Any]:
    label = f"{name} {effort} {windows}"
    if include is None:
        return measuring.kept(label, lambda: measure(name, effort, windows, None)[0])
    both = measuring.kept(f"{label} {include}", partial(measure, name, effort, windows, include))
    measuring.kept(label, lambda: both[0])
    return both[1]


def rows(args: argparse.Namespace, include: str | None = None) -> measuring.Rows:
    reference = "seasonal naive" if args.development else "Chronos-2"
    yield (
        f"Task, with `{include}`" if include else "Task",
        *(f"MASE over {reference}", f"SQL over {reference}", "MASE over seasonal naive"),
        *("Seconds", "GB", "Seconds for a refit"),
    )
    ratios = []
    for name in args.tasks:
        own = measured(name, args.effort, args.development, include)
        ratios.append([own[key] for key in ("MASE", "SQL", "naive")])
        yield (
            name,
            *(f"{ratio:.3f}" for ratio in ratios[-1]),
            *(f"{own['seconds']:.0f}", f"{own['gigabytes']:.1f}", f"{own['refit seconds']:.0f}"),
        )
    yield ("Geometric mean", *(f"{mean:.3f}" for mean in gmean(ratios)), *[""] * 3)


def variant_rows(args: argparse.Namespace) -> measuring.Rows:
    yield ("Variant", "MASE over that of `auto`", "Lowest", "Highest")
    every = [measured(name, args.effort, args.development)["variants"] for name in args.tasks]
    for label in every[0]:
        ratios = [own[label] for own in every]
        yield (label, *(f"{summary(ratios):.3f}" for summary in (gmean, min, max)))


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
    parser.add_argument("--include", metavar="MODEL", help="Also run `auto` with this model.")
    args = parser.parse_args()
    if args.include:
        measuring.print_table(rows(args, args.include))
    measuring.print_table(rows(args))
    measuring.print_table(variant_rows(args))
