"""A change to what models see of a series, and the origins at which it holds."""

import sys
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series

FOREVER = sys.maxsize

_DAYS_IN_WEEK, _DAYS_IN_YEAR = 7, 365.25
_STEPS_TIMED = 210  # whole weeks of 5, 6 or 7 days
_CYCLES_AVERAGED, _RECENT, _MOST_GROWTH = 3, 5, 4


@dataclass(frozen=True, eq=False)
class Edit:
    """Replaces `values[start:stop]` at the origins from `since` up to, but not at, `until`.

    Whether it holds at an origin, and what it puts before that origin, depend only on earlier
    values. So one pass over a series serves all of its origins.
    """

    kind: str
    """The key of `cleaning` that switches it."""
    start: int
    stop: int
    since: int
    until: int
    values: Floats

    def holds(self, origin: int) -> bool:
        return self.since <= origin < self.until


def days_per_value(series: Series) -> float | None:
    """The mean time between values, or None without dates."""
    steps = min(len(series) - 1, _STEPS_TIMED)
    times = series.times(np.array([0, steps]))
    if times is None or not steps:
        return None
    return float((times[1] - times[0]) / np.timedelta64(1, "D")) / steps


def cycles_of(series: Series) -> list[int]:
    """The lags at which an event may recur: the seasons, and with dates the week and the year."""
    lags = set(series.seasons)
    if days := days_per_value(series):
        lags |= {round(_DAYS_IN_WEEK / days), round(_DAYS_IN_YEAR / days)}
    return sorted(lag for lag in lags if lag > 1)


def usual_values(before: Floats, season: int, count: int) -> Floats:
    """What would ordinarily follow `before`: its recent seasonal pattern, at its latest level."""
    recent = before[-_RECENT:]
    if season == 1 or len(before) < season:
        return np.full(count, np.median(recent[-3:]) or recent.mean())
    cycles = min(max((len(before) - _RECENT) // season, 1), _CYCLES_AVERAGED)
    # The same cycles predict the recent values too, which shows how the level has changed since.
    known = min(len(before) - cycles * season, _RECENT)
    places = len(before) + np.arange(-known, season) - season * np.arange(1, cycles + 1)[:, None]
    earlier, pattern = np.split(np.median(before[places], axis=0), [known])
    recent = before[len(before) - known :]
    comparable = (recent > 0) & (earlier > 0)
    growth = np.median(recent[comparable] / earlier[comparable]) if comparable.any() else 1.0
    return np.resize(pattern * np.clip(growth, 1 / _MOST_GROWTH, _MOST_GROWTH), count)
