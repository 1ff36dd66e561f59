"""Generated series, with and without the troubles that businesses' data has."""

import numpy as np
import pandas as pd

from tsforecast.health.cleaning import clean
from tsforecast.health.findings import findings
from tsforecast.health.rules import Cleaning, Rules
from tsforecast.plugin import Series

ALL = Rules(tuple(Cleaning.model_fields), nonnegative=True)
# The frequency, its season and a length.
SHAPES = [("MS", 12, 48), ("QS", 4, 32), ("W", 52, 160), ("D", 7, 140), ("h", 24, 400)]


def sales(length=48, season=12, seed=0, noise=0.03):
    time = np.arange(length)
    level = 1000 + 200 * np.sin(2 * np.pi * (time + 0.5) / season)
    return level * np.random.default_rng(seed).normal(1, noise, length)


def changed(values, where, factor):
    values = values.copy()
    values[where] *= factor
    return values


def dated(values, frequency="MS", **columns):
    times = pd.date_range("2021-01-01", periods=len(values), freq=frequency)
    return pd.DataFrame({"date": times, "y": values, **columns})


def alone(values, season=12, rules=ALL, **parts):
    """A cleaned panel of one series."""
    return clean([Series.of(values, seasons=[season] if season > 1 else [], **parts)], rules)


def cleaned(values, season=12, **parts):
    return alone(values, season, **parts)[0]


def found(values, season=12, **parts):
    """The first position of each case, by kind."""
    section = findings(alone(values, season, **parts), {0: lambda at: at.astype(str)})
    return {f["kind"]: sorted(int(case["start"]) for case in f["cases"]) for f in section}


def troubled(seed, length=120, season=12):
    """A series with several troubles at random places, gaps, and a flag that means zero."""
    rng = np.random.default_rng(seed)
    values = sales(length, season, seed, noise=rng.choice([0.02, 0.1]))
    if seed % 4 == 1:
        values[np.arange(length) % season < rng.integers(1, season // 2)] = 0
    if seed % 7 == 2:
        values = np.cumsum(values * (rng.random(length) < 0.6))
    flag = (rng.random(length + 6) < 0.1) * float(seed % 3 == 0)
    values[flag[:length] == 1] = 0
    values[: rng.choice([0, 3, 25])] = 0
    for _ in range(rng.integers(4)):
        start = rng.integers(length)
        values[start : start + rng.integers(1, 12)] = 0
    for _ in range(rng.integers(5)):
        values[rng.integers(length)] *= rng.choice([8, 0.2, -0.02])
    observed = np.r_[True, rng.random(length - 1) > 0.03]
    observed[60 : 60 + seed % 6] = False
    values = values[np.maximum.accumulate(np.where(observed, np.arange(length), 0))]
    return Series.of(values, id=str(seed), seasons=[season], observed=observed, known=flag[:, None])
