"""Times that a series has more than once."""

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast.data import ticks
from tsforecast.data.ticks import DAY, HOUR

# Clocks change in the small hours of a Sunday, in spring or autumn of either hemisphere.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


def _when_clocks_change(times: Ints) -> Bools:
    in_season = np.isin(ticks.months_of(times) % 12 + 1, _CHANGE_MONTHS)
    return np.asarray(in_season & (ticks.weekdays(times) == 6) & (times % DAY < 4 * HOUR))


def second_pass(times: Ints) -> Bools:
    """Which of these sorted wall-clock times are the second pass through a clock change."""
    found = np.zeros(len(times), dtype=bool)
    gaps = np.diff(times)
    repeats = np.flatnonzero(gaps == 0) + 1
    if not gaps.any() or (stride := ticks.commonest(gaps[gaps > 0])) > HOUR:
        return found
    likely = repeats[_when_clocks_change(times[repeats])]
    if len(repeats) - len(likely) > len(times) / 20:
        return found
    days = times[likely] // DAY
    for day in np.unique(days):
        hour = likely[days == day]
        if len(hour) == HOUR // stride and (np.diff(times[hour]) == stride).all():
            found[hour] = True
    return found


def skipped_by_clocks(times: Ints, stride: int) -> Bools:
    """Which steps jump the hour that a clock change leaves out."""
    return np.asarray((np.diff(times) == HOUR + stride) & _when_clocks_change(times[:-1] + stride))


def first_conflict(times: Ints, values: Floats) -> tuple[int, int] | None:
    """Two positions with the same time and different values."""
    present = np.flatnonzero(~np.isnan(values))
    clash = (np.diff(times[present]) == 0) & (np.diff(values[present]) != 0)
    if not clash.any():
        return None
    return int(present[clash.argmax()]), int(present[clash.argmax() + 1])


def first_doubtful(times: Ints, values: Floats) -> tuple[int, int] | None:
    """Two positions with the same time and value, if such rows may be events and not copies."""
    # Every way of combining gives the same for zeros and blanks.
    counted = np.flatnonzero(~np.isnan(values) & (values != 0))
    amounts = values[counted]
    again = np.flatnonzero(np.diff(times[counted]) == 0)
    if not len(again):
        return None
    common = len(again) > 2 and 5 * len(again) > len(times)
    # A log of sales has the same quantity on most rows, however rarely two share a time.
    usual = amounts == amounts[again[0]]
    is_log = usual[again].all() and 2 * usual.sum() > len(times)
    return (int(counted[again[0]]), int(counted[again[0] + 1])) if common or is_log else None


def combine(times: Ints, values: Floats, how: str) -> tuple[Ints, Floats]:
    """For each distinct time, the position of its last value, and the combined value."""
    groups = pd.Series(values).groupby(times, sort=False)
    combined = groups.sum(min_count=1) if how == "sum" else groups.agg(how)
    starts = np.flatnonzero(np.diff(times, prepend=times[0] - 1))
    with_value = np.where(np.isnan(values), -1, np.arange(len(values)))
    return np.maximum(np.maximum.reduceat(with_value, starts), starts), combined.to_numpy()
