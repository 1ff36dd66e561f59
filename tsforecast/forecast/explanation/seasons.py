"""Finds the seasonal patterns in a forecast, by classical decomposition."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats

CYCLES_NEEDED = 2


def seasonal_pattern(path: Floats, period: int, shorter: Sequence[int] = ()) -> Floats:
    """The part of a path that repeats with this period, once shorter seasons are taken out.

    It sums to zero over a cycle. The path needs `CYCLES_NEEDED` cycles.
    """
    for each in sorted(shorter):
        path = path - seasonal_pattern(path, each)
    # An even window has no middle, so it is widened by one, with half weights at its ends.
    window = np.ones(period) if period % 2 else np.r_[0.5, np.ones(period - 1), 0.5]
    half = period // 2
    departures = np.full(-(-len(path) // period) * period, np.nan)
    inner = slice(half, len(path) - half)
    departures[inner] = path[inner] - np.convolve(path, window / period, "valid")
    # The median keeps a peak that comes once out of the pattern.
    pattern = np.nanmedian(departures.reshape(-1, period), axis=0)
    return np.resize(pattern - pattern.mean(), len(path))
