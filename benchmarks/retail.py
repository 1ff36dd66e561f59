"""A retailer's whole range: `auto` beside mlforecast and statsforecast, on generated sales.

Each tool runs on one thread in a process of its own, and forecasts the last horizon from the data
before it. The parts `m5` and `monthly` run the commands as a user would, on all cores.
"""

import argparse
import resource
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
import pandas as pd

from measuring import Rows

HORIZON = 28  # days
MONTHS_AHEAD = 12
STORES = 10
DEPARTMENTS = 7
M5_SERIES = 30_490
M5_DAYS = 1941
COLUMNS = ["unique_id", "ds", "y"]


def daily_sales(series: int, days: int, seed: int = 0, first: int = 0) -> pd.DataFrame:
    """Units sold of items in stores: unique_id, ds, y, state, store, department and item.

    Counts from a few a month to dozens a day, with weekly and yearly patterns, a drifting level,
    promotions that the data does not mark, and late launches. A series depends only on the seed
    and its number, so a large range can be made in parts, each from its `first` number on.
    """
    dates = pd.date_range(end="2024-06-30", periods=days)
    shared = np.random.default_rng(seed)
    weekly = np.array([-0.1, -0.15, -0.15, -0.1, 0.05, 0.3, 0.25])
    weekly = weekly + shared.normal(0, 0.08, (DEPARTMENTS, 7))
    peaks = shared.uniform(0, 2 * np.pi, DEPARTMENTS)
    footfall = shared.normal(0, 0.05, (STORES, days))
    angle = 2 * np.pi * dates.dayofyear.to_numpy() / 365.25
    weekday = dates.dayofweek.to_numpy()
    numbers = np.arange(first, first + series)
    items, stores = np.divmod(numbers, STORES)
    departments = items % DEPARTMENTS
    units = np.empty((series, days), dtype=np.int32)
    for row, number in enumerate(numbers.tolist()):
        random = np.random.default_rng([seed, number + 1])
        log_rate = random.normal(0.7, 1.2) + random.normal(0, 0.015, days).cumsum()
        log_rate += random.uniform(0.5, 1.5) * weekly[departments[row], weekday]
        log_rate += random.uniform(0, 0.4) * np.cos(angle - peaks[departments[row]])
        log_rate += footfall[stores[row]]
        log_rate += 0.5 * np.repeat(random.random(days // 7 + 1) < 0.04, 7)[:days]
        units[row] = random.poisson(np.exp(log_rate) * random.gamma(8, 1 / 8, days))
        if random.random() < 0.1:
            units[row, : random.integers(days // 2)] = 0

    def key(pattern: str, codes: np.ndarray) -> pd.Categorical:
        return pd.Categorical([pattern.format(code) for code in codes]).repeat(days)

    return pd.DataFrame(
        {
            "unique_id": key("sku{:07d}", numbers),
            "ds": np.tile(dates, series),
            "y": units.ravel(),
            "state": key("state{}", stores % 3),
            "store": key("store{}", stores),
            "department": key("department{}", departments),
            "item": key("item{:06d}", items),
        }
    )


def monthly_sales(series: int, months: int, seed: int = 0) -> pd.DataFrame:
    """Units with a trend, a drifting level and a yearly pattern: unique_id, ds and y."""
    random = np.random.default_rng(seed)
    steps = random.normal(0, 0.004, (series, 1)) + random.normal(0, 0.03, (series, months))
    angle = 2 * np.pi * (np.arange(months) / 12 + random.random((series, 1)))
    log_rate = random.normal(4.5, 1, (series, 1)) + steps.cumsum(axis=1)
    log_rate += random.uniform(0, 0.4, (series, 1)) * np.cos(angle)
    units = random.poisson(np.exp(log_rate + random.normal(0, 0.08, log_rate.shape)))
    ids = pd.Categorical([f"sku{number:07d}" for number in range(series)])
    dates = pd.date_range(end="2024-06-01", periods=months, freq="MS")
    columns = (ids.repeat(months), np.tile(dates, series), units.ravel())
    return pd.DataFrame(dict(zip(COLUMNS, columns, strict=True)))


def split(sales: pd.DataFrame, periods: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The history, and the last so many periods."""
    is_late = sales["ds"] >= np.sort(sales["ds"].unique())[-periods]
    return sales[~is_late], sales[is_late]


def by_mlforecast(history: pd.DataFrame) -> Callable[[], pd.DataFrame]:
    from lightgbm import LGBMRegressor
    from mlforecast import MLForecast
    from mlforecast.lag_transforms import RollingMean
    from mlforecast.target_transforms import LocalStandardScaler
    from mlforecast.utils import PredictionIntervals

    def forecast() -> pd.DataFrame:
        model = MLForecast(
            {"forecast": LGBMRegressor(n_jobs=1, verbosity=-1)},
            freq="D",
            lags=[1, 7, 14, 28],
            lag_transforms={1: [RollingMean(7), RollingMean(28)]},
            date_features=["dayofweek", "dayofyear"],
            target_transforms=[LocalStandardScaler()],
        )
        model.fit(history, prediction_intervals=PredictionIntervals(n_windows=2, h=HORIZON))
        return model.predict(HORIZON, level=[80, 95])

    return forecast


def by_statsforecast(history: pd.DataFrame) -> Callable[[], pd.DataFrame]:
    from statsforecast import StatsForecast
    from statsforecast.models import AutoETS

    model = StatsForecast([AutoETS(7, alias="forecast")], freq="D")
    return partial(model.forecast, df=history, h=HORIZON, level=[80, 95])


def by_auto(effort: str, history: pd.DataFrame) -> Callable[[], pd.DataFrame]:
    from tsforecast import auto

    def forecast() -> pd.DataFrame:
        with tempfile.TemporaryDirectory() as folder:
            study = auto(history, HORIZON, effort=effort, overrides={"tracking": False})
            return study.run(folder, workers=0).forecast

    return forecast


TOOLS = {
    "mlforecast": by_mlforecast,
    "statsforecast": by_statsforecast,
    "fast": partial(by_auto, "fast"),
    "normal": partial(by_auto, "normal"),
}


def measured(tool: str, series: int, days: int) -> tuple[float, float, float]:
    """The CPU seconds after imports, the peak of memory in GB, and the mean RMSSE."""
    history, future = split(daily_sales(series, days + HORIZON)[COLUMNS], HORIZON)
    work = TOOLS[tool](history.astype({"y": float}))
    started = time.process_time()
    table = work()
    seconds = time.process_time() - started
    gigabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
    forecasts = table.sort_values(["unique_id", "ds"])["forecast"].to_numpy()
    errors = (future["y"].to_numpy() - forecasts).reshape(series, HORIZON)
    changes = np.diff(history["y"].to_numpy().reshape(series, days))
    ratios = (errors**2).mean(axis=1) / (changes**2).mean(axis=1)
    return seconds, gigabytes, float(np.sqrt(ratios).mean())


def _apart(tool: str, series: int, days: int) -> tuple[float, float, float]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measured, tool, series, days).result()


def peers(args: argparse.Namespace) -> Rows:
    yield ("Tool", "CPU seconds", "Over the first's", "GB", "RMSSE")
    first = None
    for tool in args.tools:
        seconds, gigabytes, error = _apart(tool, args.series or 4000, args.length or 730)
        first = first or seconds
        yield (tool, f"{seconds:.1f}", f"{seconds / first:.2f}", f"{gigabytes:.2f}", f"{error:.4f}")


def growth(args: argparse.Namespace) -> Rows:
    """`fast` over a tenfold range."""
    yield ("Series", "CPU seconds", "GB")
    most = args.series or 10_000
    for series in (most // 10, most):
        seconds, gigabytes, _ = _apart("fast", series, args.length or 730)
        yield (f"{series:,}", f"{seconds:.1f}", f"{gigabytes:.2f}")


def _command(label: str, folder: str, *arguments: object) -> tuple[str, ...]:
    process = measuring.whole_process("-m", "tsforecast", *arguments, folder=folder)
    written = sum(file.stat().st_size for file in Path(folder, "run").rglob("*"))
    page = Path(folder, "run", "report.html").stat().st_size
    sizes = (f"{process.gigabytes:.1f}", f"{written / 1e6:.0f}", f"{page / 1e6:.1f}")
    return (label, f"{process.seconds / 60:.1f}", *sizes)


_COMMAND_HEADER = ("Work", "Minutes", "GB", "Folder (MB)", "Report (MB)")
_FAST = ("auto", "sales.parquet", "--effort", "fast", "--out", "run", "--set", "tracking=false")


def m5(args: argparse.Namespace) -> Iterator[tuple[str, ...]]:
    """`fast` with a hierarchy, and then two weeks' updates without a refit."""
    series = args.series or M5_SERIES
    days = args.length or M5_DAYS
    yield _COMMAND_HEADER
    with tempfile.TemporaryDirectory() as folder:
        history, weeks = split(daily_sales(series, days + 14).drop(columns="unique_id"), 14)
        history.to_parquet(Path(folder, "sales.parquet"), index=False)
        del history
        keys = ["--hierarchy", "state/store,department/item"]
        for column in ("state", "store", "department", "item"):
            keys += ["--id", column]
        label = f"`fast`, {series:,} series of {days:,} days, with a hierarchy"
        yield _command(label, folder, *_FAST, "--horizon", HORIZON, *keys)
        # The first update also starts the track record.
        updates = {"The first week's update": "run", "The next week's": "latest"}
        for (label, source), week in zip(updates.items(), split(weeks, 7), strict=True):
            week.to_parquet(Path(folder, "week.parquet"), index=False)
            options = ("--data", "week.parquet", "--save", "latest", "--out", "forecast.parquet")
            yield _command(label, folder, "predict", source, *options)


def monthly(args: argparse.Namespace) -> Rows:
    series = args.series or 100_000
    months = args.length or 72
    yield _COMMAND_HEADER
    with tempfile.TemporaryDirectory() as folder:
        monthly_sales(series, months).to_parquet(Path(folder, "sales.parquet"), index=False)
        label = f"`fast`, {series:,} series of {months} months"
        yield _command(label, folder, *_FAST, "--horizon", MONTHS_AHEAD)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--series", type=int, help="How many, in place of the part's own number.")
    parser.add_argument("--length", type=int, help="Of each series, in days or months.")
    parser.add_argument("--tools", nargs="+", choices=TOOLS, default=list(TOOLS), help="For peers.")
    every = {part.__name__: part for part in (peers, growth, m5, monthly)}
    arguments, parts = measuring.parse_parts(parser, every)
    for part in parts:
        measuring.print_table(part(arguments))
