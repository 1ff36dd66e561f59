"""One untuned model on fev-bench tasks: python benchmarks/covariate_models.py structural

The model is written as in a study, such as '{name: direct, centres: 500}'.
"""

import argparse
import time
from functools import partial
from typing import Any

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from task_windows import data_keys, development, score, windows
from tsforecast._base.cache import forget_all
from tsforecast._base.panel import link
from tsforecast.config.document import parse_document
from tsforecast.data import DataSpec, load
from tsforecast.plugin import Model, fit_model
from tsforecast.space.parser import parse_constant

LARGEST = ("ETT_1H", "bizitobs_l2c_5T", "rossmann_1D", "rossmann_1W")


def forecasts(model: Model, task: dict[str, Any], refit_every: int) -> list[pd.DataFrame]:
    fits, tables, horizon = {}, [], task["horizon"]
    for number, (frame, wanted) in enumerate(windows(task)):
        if number % refit_every == 0:
            fits.clear()
            forget_all()
        by_id, starts = {}, wanted.groupby("unique_id")["ds"].min()
        for series in link(load(DataSpec(**data_keys(task)), source=frame).series):
            # A history may end in missing values, which the forecast must bridge.
            first = starts[series.id].to_datetime64()
            gap = int(np.searchsorted(series.times(len(series) + np.arange(2000)), first))
            if series.id not in fits:
                fits[series.id] = fit_model(model, series, horizon)
            forecast = fits[series.id].forecast(series, gap + horizon)[gap:]
            by_id[series.id] = forecast.clip(0 if series.values.min() >= 0 else -np.inf)
        rows = [by_id[id] for id in wanted["unique_id"].unique()]
        tables.append(wanted.assign(yhat=np.concatenate(rows)))
    return tables


def measure(args: argparse.Namespace, name: str) -> tuple[float, float, float]:
    """The MASE, that of the reference, and the CPU seconds."""
    model = parse_constant(parse_document(args.model, "the model").content, Model, ())
    task = score.TASKS[name]
    if args.development:
        task = development(task, args.development)
        reference = score.score(task, score.seasonal_naive(task))["MASE"]
    else:
        reference = task["published"]["chronos-2"]["MASE"]
    started = time.process_time()
    tables = forecasts(model, task, args.refit_every)
    seconds = time.process_time() - started
    return score.score(task, tables)["MASE"], reference, seconds


def rows(args: argparse.Namespace) -> measuring.Rows:
    reference = "seasonal naive" if args.development else "Chronos-2"
    yield ("Task", "MASE", f"Over {reference}", "CPU seconds")
    work = partial(measure, args)
    results = measuring.in_parallel(work, args.tasks) if args.parallel else map(work, args.tasks)
    ratios = []
    for name, (own, other, seconds) in zip(args.tasks, results, strict=True):
        ratios.append(own / other)
        yield (name, f"{own:.3f}", f"{own / other:.3f}", f"{seconds:.0f}")
    yield ("Geometric mean", "", f"{np.exp(np.log(ratios).mean()):.3f}", "")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    usual = sorted(name for name in score.TASKS if name not in LARGEST)
    parser.add_argument("tasks", nargs="*", default=usual, help="Default: all but the 4 largest.")
    parser.add_argument(
        "--development",
        type=int,
        metavar="N",
        help="Score N windows before the test windows. Choose designs on these.",
    )
    parser.add_argument("--refit-every", type=int, default=1, metavar="N", help="In windows.")
    parser.add_argument("--parallel", action="store_true", help="Run a task on each core.")
    measuring.print_table(rows(parser.parse_args()))
