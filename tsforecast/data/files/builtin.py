"""The built-in data sets: those that ship with statsmodels, and two simulated chaotic systems."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError


def builtin_series(name: str) -> pd.Series:
    if name == "lorenz":
        return pd.Series(lorenz(), name=name)
    if name == "mackey_glass":
        return pd.Series(mackey_glass(), name=name)
    table = _statsmodels_table("macrodata" if name == "gdp" else name)
    if name == "co2":
        months = pd.to_datetime(table["date"].astype(str)).dt.to_period("M")
        return table["co2"].groupby(months).mean().rename(name)
    if name == "elec_equip":
        months = pd.PeriodIndex(pd.to_datetime(table["DATE"], format="%b-%d-%Y"), freq="M")
        return pd.Series(table.iloc[:, 1].to_numpy(), index=months.rename("month"), name=name)
    if name == "elnino":
        values = table.iloc[:, 1:].to_numpy().ravel()
        frequency = "M"
    elif name == "gdp":
        values = table["realgdp"].to_numpy()
        frequency = "Q"
    else:
        values = table.iloc[:, 1].to_numpy()
        frequency = "Y"
    periods = pd.period_range(f"{table.iloc[0, 0]}-01", periods=len(values), freq=frequency)
    return pd.Series(values, index=periods, name=name)


def _statsmodels_table(name: str) -> pd.DataFrame:
    # Locate the package without importing it, which would take longer than a small study.
    package = find_spec("statsmodels")
    if package is None or package.origin is None:
        raise InputError("This data set comes with statsmodels, which is not installed.")
    file = Path(package.origin).parent / "datasets" / name / f"{name}.csv"
    return pd.read_csv(file, float_precision="round_trip")


def lorenz() -> Floats:
    """x of the Lorenz system (10, 28, 8/3) by Runge-Kutta, from (0, 0.01, 0)."""
    size = 1000
    discard = 2000  # until the path has reached the attractor
    step = 0.06

    def slope(state: Floats) -> Floats:
        x, y, z = state
        return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z])

    state: Floats = np.array([0.0, 0.01, 0.0])
    path = np.empty(discard + size)
    for index in range(len(path)):
        k1 = slope(state)
        k2 = slope(state + step / 2 * k1)
        k3 = slope(state + step / 2 * k2)
        k4 = slope(state + step * k3)
        state = state + step / 6 * (k1 + 2 * k2 + 2 * k3 + k4)
        path[index] = state[0]
    return path[discard:]


def mackey_glass() -> Floats:
    """x' = 0.2 u / (1 + u^10) - 0.1 x with u = x(t - 17), from 1.2, at whole times."""
    size = 1200
    discard = 300  # until the path has reached the attractor
    delay = 17
    substeps = 10
    step = 1 / substeps
    lag = delay * substeps
    path = [1.2] * (lag + 1)

    def slope(now: float, delayed: float) -> float:
        return 0.2 * delayed / (1 + delayed**10) - 0.1 * now

    for _ in range((discard + size - 1) * substeps):
        first = slope(path[-1], path[-1 - lag])
        second = slope(path[-1] + step * first, path[-lag])
        path.append(path[-1] + step * (first + second) / 2)
    return np.array(path[lag::substeps][discard:])
