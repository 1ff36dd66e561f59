"""Workers, the coordinator's costs, what the Nyström approximation loses, and a folder on Dask."""

import argparse
import tempfile
import threading
from contextlib import suppress
from functools import partial
from pathlib import Path

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd
import psutil
import pyarrow as pa
import pyarrow.parquet

from measuring import Rows, data_file, timed
from retail import COLUMNS, HORIZON, M5_DAYS, M5_SERIES, daily_sales
from tsforecast import Log, Study, auto
from tsforecast.plugin import Series, fit_model
from tsforecast_builtin.models.lssvm import LsSvm
from tsforecast_builtin.models.svr import Svr

_SERIES_PER_FILE = 500
_WORKER_LIMIT = 1.5e9  # bytes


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


def _write_sales(folder: Path, series: int, days: int) -> int:
    """Returns the bytes that the table takes in Arrow, which is the least that holds it."""
    folder.mkdir()
    size = 0
    for first in range(0, series, _SERIES_PER_FILE):
        sales = daily_sales(min(_SERIES_PER_FILE, series - first), days, first=first)[COLUMNS]
        table = pa.table(sales.astype({"unique_id": str, "y": float}))
        pyarrow.parquet.write_table(table, folder / f"part-{first}.parquet")
        size += table.nbytes
    return size


def _watch_memory(peaks: dict[str, int], done: threading.Event) -> None:
    """Dask's limit covers only its own process, so each worker is measured with its children."""
    coordinator = psutil.Process()
    while not done.wait(0.5):
        peaks["coordinator"] = max(peaks["coordinator"], coordinator.memory_info().rss)
        for worker in coordinator.children():
            with suppress(psutil.NoSuchProcess):
                tree = [worker, *worker.children(recursive=True)]
                used = sum(each.memory_full_info().pss for each in tree)
                peaks["worker"] = max(peaks["worker"], used)


def partitions(most: int, days: int) -> Rows:
    """`auto --effort fast` on a folder and two Dask workers, over a tenfold range of sizes."""
    from distributed import Client

    yield ("Series", "Table (GB)", "Minutes", "Coordinator (GB)", "Largest worker (GB)")
    how = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    for series in (most // 10, most):
        with (
            tempfile.TemporaryDirectory() as folder,
            Client(n_workers=2, memory_limit=_WORKER_LIMIT, **how) as dask,
        ):
            size = _write_sales(Path(folder, "sales"), series, days)
            peaks = {"coordinator": 0, "worker": 0}
            done = threading.Event()
            threading.Thread(target=_watch_memory, args=(peaks, done), daemon=True).start()
            overrides = {"tracking": False, "sample": min(500, series // 4)}
            design = partial(auto, Path(folder, "sales"), HORIZON, effort="fast")
            study, designing = timed(partial(design, overrides=overrides))
            result, running = timed(partial(study.run, Path(folder, "run"), scheduler=dask))
            done.set()
            if result.forecast["forecast"].count() != series * HORIZON:
                raise SystemExit("Some series have no forecast.")
        numbers = (size / 1e9, (designing + running) / 60, *(each / 1e9 for each in peaks.values()))
        yield (f"{series:,}", *(f"{number:.2f}" for number in numbers))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, default=M5_SERIES, help="The most, for partitions.")
    parser.add_argument("--days", type=int, default=M5_DAYS)
    every = {part.__name__: part for part in (workers, coordinator, nystrom, partitions)}
    args, parts = measuring.parse_parts(parser, every)
    for part in parts:
        measuring.print_table(part(args.series, args.days) if part is partitions else part())
