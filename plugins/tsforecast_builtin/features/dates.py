"""Features of the target's date, and where the same date fell in earlier months and years."""

import numpy as np
from numpy.typing import NDArray

from tsforecast.plugin import Floats, Ints
from tsforecast_builtin.features.history import Features

Times = NDArray[np.datetime64]

DAY = np.timedelta64(1, "D")
YEAR_DAYS = 365.25


def cycle(name: str, turns: Floats) -> Features:
    """A fraction of a cycle as sine and cosine, so that the cycle's end meets its start."""
    yield f"{name} sine", np.sin(2 * np.pi * turns)
    yield f"{name} cosine", np.cos(2 * np.pi * turns)


def calendar(times: Times, step_days: float, yearly: bool) -> Features:
    """The time's place in the day, week, month and year, where a step is shorter than those."""
    days = times.astype("datetime64[D]")
    if step_days < 0.9:
        yield from cycle("hour", (times - days) / DAY)
    if step_days < 6:
        weekdays = (days.astype(np.int64) + 3) % 7
        yield "weekday", weekdays.astype(float)
        yield "weekend", (weekdays >= 5).astype(float)
    if 0.9 <= step_days < 20:
        months = days.astype("datetime64[M]")
        yield "month day", (days - months) / DAY
        yield "month end", ((months + 1) - days <= step_days * np.timedelta64(24, "h")) * 1.0
    if yearly:
        yield from cycle("day of year", (days - days.astype("datetime64[Y]")) / DAY / YEAR_DAYS)


def same_date(times: Times, targets: Ints, months_back: Ints) -> Ints:
    """The positions nearest to each target's day and time in earlier months.

    Args:
        times: The time of each position.
        targets: Positions, shaped (rows,).
        months_back: How many months earlier to look, shaped (count,).

    Returns:
        Positions shaped (rows, count), which are negative before the first time.
    """
    distinct, row = np.unique(targets, return_inverse=True)
    months = times[distinct, None].astype("datetime64[M]")
    wanted = (months - months_back) + (times[distinct, None] - months)
    after = np.searchsorted(times, wanted)
    nearest = after - (wanted - times[np.maximum(after - 1, 0)] < times[after] - wanted)
    return np.asarray(nearest[row])
