"""Workers, the coordinator's costs, and what the Nyström approximation loses."""

import argparse
import tempfile
from functools import partial

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from measuring import Rows, data_file, timed
from tsforecast import Log, Study
from tsforecast.plugin import Series, fit_model
from tsforecast_builtin.models.lssvm import LsSvm
from tsforecast_builtin.models.svr import Svr


def _search(keys: dict, **how: object) -> tuple[pd.DataFrame, float]:
    with tempfile.TemporaryDirectory() as folder:
        result = Study(holdout=0, tracking=False, **keys).run(folder, **how)
    return result.trials, result.info["timing"]["search_seconds"]


def workers() -> Rows:
    keys = {
        "data": np.random.default_rng(0).normal(size=1750).cumsum(),
        "model": {"name": "lssvm", "gamma": "tune"},
        "search": {"name": "random", "trials": 320},
    }
    yield ("Workers", "Median trial (ms)", "Search (s)", "Speed-up")
    rounds = [{count: _search(keys, workers=count) for count in (1, 2)} for _ in range(3)]
    runs = sorted(rounds, key=lambda each: each[1][1] / each[2][1])[1]  # the median speed-up
    if not runs[1][0]["score"].equals(runs[2][0]["score"]):
        raise SystemExit("The scores depend on the number of workers.")
    for count, (trials, seconds) in runs.items():
        trial = 1000 * trials["seconds"].median()
        yield (count, f"{trial:.0f}", f"{seconds:.1f}", f"{runs[1][1] / seconds:.2f}×")


def coordinator() -> Rows:
    """With trials that cost next to nothing, the time left is the coordinator's."""
    from distributed import Client

    weight = Log(1e-2, 1e2)
    model = {"name": "lssvm", "gamma": weight, "kernel": {"name": "rbf", "sigma": weight}}
    keys = {"data": np.arange(20.0) % 3, "model": model, "validation": {"origins": 1}}
    yield ("Strategy", "Trials", "Runs on", "ms a trial", "Trials a second")
    with Client(
        n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    ) as dask:
        local, cluster = ("a local worker", {}), ("Dask, on loopback", {"scheduler": dask})
        for name, count, (place, how) in (
            *((name, 2000, local) for name in ("random", "ga", "pattern")),
            *(("tpe", count, local) for count in (300, 2000)),
            ("random", 2000, cluster),
        ):
            search = {"name": name, "trials": count, "batch": 64}
            trials, seconds = _search(keys | {"search": search}, **how)
            each = (seconds - trials["seconds"].sum()) / len(trials)
            yield (f"`{name}`", f"{len(trials):,}", place, f"{1000 * each:.1f}", f"{1 / each:.0f}")


def nystrom() -> Rows:
    values = pd.read_csv(data_file("ETTh1.csv"))["OT"].to_numpy()
    series, known, horizon = Series.of(values), 12_000, 24
    origins = np.arange(known, len(values) - horizon)
    actual = values[origins[:, None] + np.arange(horizon)]
    shared = {"lags": 24, "target": "change", "kernel": {"name": "rbf", "sigma": 5}}
    Svr.warm_up()
    yield ("Model", "Fit (s)", "MAE, 1 step", "MAE, 24 steps")
    for label, model in (
        ("`lssvm`, exact", LsSvm(max_rows=known, **shared)),
        *((f"`lssvm`, {n:,} centres", LsSvm(centres=n, **shared)) for n in (1000, 500, 100, 25)),
        ("`svr`, the latest 5,000 rows", Svr(**shared)),
    ):
        fitted, seconds = timed(partial(fit_model, model, series.head(known), horizon))
        errors = np.abs(fitted.forecast_many(series, origins, horizon) - actual)
        yield (label, f"{seconds:.2f}", f"{errors[:, 0].mean():.4f}", f"{errors.mean():.4f}")


if __name__ == "__main__":
    every = {part.__name__: part for part in (workers, coordinator, nystrom)}
    for part in measuring.parse_parts(argparse.ArgumentParser(description=__doc__), every)[1]:
        measuring.print_table(part())
