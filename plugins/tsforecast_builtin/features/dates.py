"""Features of the target's date, and where the same date fell in earlier months and years."""

import numpy as np
from numpy.typing import NDArray

from tsforecast.plugin import Floats, Ints
from tsforecast_builtin.features.history import Feature, Features

Times = NDArray[np.datetime64]

DAY = np.timedelta64(1, "D")
YEAR_DAYS = 365.25  # on average, with leap years


def cycle(name: str, turns: Floats) -> Features:
    """A fraction of a cycle as sine and cosine, so that the cycle's end meets its start."""
    yield Feature(f"{name} sine", np.sin(2 * np.pi * turns))
    yield Feature(f"{name} cosine", np.cos(2 * np.pi * turns))


def calendar(times: Times, following: Times, step_days: float, history_days: float) -> Features:
    """The time's position in the day, week, month and year.

    A cycle needs steps that are shorter than it, and a history in which it has recurred. Otherwise
    its features would only let a regression memorise the training values. A month ends with the
    last time in it, as `following`, each time's next, shows: on a Friday, if weekends are closed.
    """
    days = times.astype("datetime64[D]")
    if step_days < 0.9:
        yield from cycle("hour", (times - days) / DAY)
    if step_days < 6 and history_days >= 14:
        weekdays = (days.astype(np.int64) + 3) % 7  # 1970-01-01 was a Thursday, and Monday is 0
        yield Feature("weekday", weekdays.astype(float))
        yield Feature("weekend", (weekdays >= 5).astype(float))
    if 0.9 <= step_days < 20 and history_days >= 180:
        months = days.astype("datetime64[M]")
        yield Feature("day of month", (days - months) / DAY)
        yield Feature("end of month", (following >= months + 1) * 1.0)
    if step_days < 200 and history_days >= 400:
        yield from cycle("day of year", (days - days.astype("datetime64[Y]")) / DAY / YEAR_DAYS)


def same_date(times: Times, targets: Ints, months_back: Ints, daily: bool = False) -> Ints:
    """The positions nearest to each target's day and time in earlier months.

    Args:
        times: The time of each position, up to the one after the last target.
        targets: Positions, shaped (rows,).
        months_back: How many months earlier to look, shaped (count,).
        daily: Whether the times are days, perhaps with some closed. A month's last open day then
            corresponds to another's.

    Returns:
        Positions shaped (rows, count), which are negative before the first time.
    """
    distinct, row = np.unique(targets, return_inverse=True)
    months = times[distinct, None].astype("datetime64[M]")
    wanted = (months - months_back) + (times[distinct, None] - months)
    # The last day of a month corresponds to the last day of another.
    following = (months + 1).astype(times.dtype)
    last = following - times[distinct, None] <= DAY
    wanted = np.where(
        last, (months - months_back + 1) - (following - times[distinct, None]), wanted
    )
    after = np.minimum(np.searchsorted(times, wanted), len(times) - 1)
    nearest = after - (wanted - times[np.maximum(after - 1, 0)] < times[after] - wanted)
    if daily:
        last_open = np.searchsorted(times, (months - months_back + 1).astype(times.dtype)) - 1
        nearest = np.where(times[distinct + 1, None] >= following, last_open, nearest)
    return np.asarray(nearest[row])
