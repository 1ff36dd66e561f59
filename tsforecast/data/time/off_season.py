"""Finds the part of the year in which a seasonal business has no rows."""

from itertools import pairwise

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast.data.time.closures import CHANCE_OF_DATES, dates_of
from tsforecast.data.time.ticks import DAY

_SHORTEST = 27  # days, so that a February counts; shorter closures go by holidays and dates
_SLACK = 7  # days by which a season may begin or end otherwise than in another year
_LEAP_YEAR = np.arange("2000-01-01", "2001-01-01", dtype="datetime64[D]").astype(np.int64)


def off_season(times: Ints) -> tuple[int, ...]:
    """The dates, such as 1224, of the long stretches without a row in two or more years."""
    days = np.unique(times // DAY)
    intervals = np.diff(days)
    step = float(np.median(intervals)) if len(intervals) else np.inf
    if intervals.max(initial=0) <= max(_SHORTEST, 1.5 * step):
        return ()
    reach = int(step / 2 + 0.5) if step > 1 else 0  # a week's or a month's row stands for more days
    open_dates = dates_of((days[:, None] + np.arange(-reach, reach + 1)).ravel())
    year = dates_of(_LEAP_YEAR)
    opened = np.flatnonzero(np.isin(year, open_dates)).tolist()
    history = dates_of(np.arange(days[0], days[-1] + 1))
    beyond = dates_of(days[[0, -1]] + np.array([-1, 1]) * (reach + _SLACK))
    closed: list[int] = []
    for last, first in pairwise([*opened, opened[0] + len(year)]):
        stretch = year.take(np.arange(last + 1, first), mode="wrap")
        if len(stretch) < _SHORTEST:
            continue
        absent = np.isin(history, stretch).sum()
        # One long gap may be an outage, unless the history also begins and ends at its edges.
        years = round(absent / len(stretch)) + np.isin(beyond, stretch).all()
        other_gaps = max(1 - len(days) * step / (len(history) - absent), 0)
        if years > 1 and len(year) / step * other_gaps ** (absent / step) < CHANCE_OF_DATES:
            closed += stretch.tolist()
    return tuple(closed)
