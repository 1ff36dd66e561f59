"""Generators of patterns that a person sees at a glance, for tests and benchmarks/patterns.py.

Each module of this package has a list `KINDS`. A kind is a function of a random generator, a
multiple of its usual length and a multiple of its usual noise, which returns a `Case`.
"""

import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tsforecast import auto

SUBJECT = "subject"  # the id of the series that has the pattern


@dataclass(frozen=True)
class Case:
    table: pd.DataFrame
    """The columns ds and y, and any covariates. Rows for their future have no y."""
    horizon: int
    is_right: Callable[[pd.DataFrame], bool]
    """Judges the series' forecast table, which is indexed by time."""
    options: dict[str, Any] = field(default_factory=dict)
    """Keywords of `auto`, such as `known` or `holidays`."""


def near(truth, tolerance):
    """A judge: every forecast is within this share of the truth."""
    return lambda table: bool(np.allclose(table["forecast"], truth, rtol=tolerance, atol=0))


def noisy(truth, horizon, frequency, rng, noise, tolerance):
    """A case whose history is the truth, but for its last horizon, with relative noise."""
    history = truth[:-horizon] * rng.normal(1, noise, len(truth) - horizon)
    times = pd.date_range("2019-01-01", periods=len(history), freq=frequency)
    table = pd.DataFrame({"ds": times, "y": history})
    return Case(table, horizon, near(truth[-horizon:], tolerance))


def among_others(table, count):
    """A panel of the table's series and of ordinary ones, which wander about a level."""
    rng = np.random.default_rng(0)
    tables = [table.assign(unique_id=SUBJECT)]
    for number in range(count):
        logs = rng.normal(0, 0.01, len(table)).cumsum() + rng.normal(0, 0.05, len(table))
        values = table["y"].mean() * rng.lognormal(0, 0.5) * np.exp(logs)
        values[table["y"].isna()] = np.nan
        tables.append(table.assign(unique_id=f"other {number}", y=values))
    return pd.concat(tables, ignore_index=True)


def forecast(case, others=0, effort="normal", **overrides):
    """What `auto` forecasts for a case, alone or among so many other series."""
    study = auto(
        among_others(case.table, others),
        case.horizon,
        id="unique_id",
        time="ds",
        value="y",
        effort=effort,
        overrides={"tracking": False, **overrides},
        **case.options,
    )
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        table = study.run(folder, workers=0, report=False).forecast
    table = table[table["unique_id"] == SUBJECT]
    return table.set_index(pd.to_datetime(table["ds"]))
