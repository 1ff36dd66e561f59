"""Trailing averages that skip missing values, at a cost that does not depend on their length."""

import math

import numpy as np

from tsforecast.plugin import Floats, Ints


class Trailing:
    """Sums and means over the values that precede a position, in steps of `period`.

    Args:
        values: Shaped (n,) or (n, columns). NaN marks a missing value.
        period: 1 takes consecutive values, and a season's length those of the same phase.
    """

    def __init__(self, values: Floats, period: int = 1) -> None:
        self._period = period
        present = ~np.isnan(values)
        self._sums = self._accumulated(np.where(present, values, 0.0))
        self._counts = self._accumulated(present)

    def sum(self, ends: Ints, count: int) -> Floats:
        """The sum of the values at `ends - period`, ..., `ends - count * period`."""
        return self._between(self._sums, ends, count)

    def mean(self, ends: Ints, count: int) -> Floats:
        """The mean of those values, or NaN if all are missing."""
        counts = self._between(self._counts, ends, count)
        return self.sum(ends, count) / np.where(counts > 0, counts, np.nan)

    def _accumulated(self, values: np.ndarray) -> Floats:
        cycles = math.ceil(len(values) / self._period) + 1
        padded = np.zeros((cycles * self._period, *values.shape[1:]))
        padded[self._period : self._period + len(values)] = values
        by_cycle = padded.reshape(cycles, self._period, *values.shape[1:])
        by_cycle.cumsum(axis=0, out=by_cycle)
        return padded

    def _between(self, totals: Floats, ends: Ints, count: int) -> Floats:
        starts = ends - count * self._period
        return np.asarray(totals[np.maximum(ends, 0)] - totals[np.maximum(starts, 0)])


def at(values: Floats, positions: Ints) -> Floats:
    """The values at positions, with NaN for those before the first."""
    found = values[np.maximum(positions, 0)]
    found[positions < 0] = np.nan
    return found


def filled(values: Floats, fallback: Floats | float = 0.0) -> Floats:
    """The values, with the fallback where they are missing."""
    return np.where(np.isnan(values), fallback, values)


def mean(table: Floats) -> Floats:
    """Each row's mean, without its missing values. NaN if all are missing."""
    counts = (~np.isnan(table)).sum(axis=1)
    return np.asarray(filled(table).sum(axis=1) / np.where(counts > 0, counts, np.nan))


def median(table: Floats) -> Floats:
    """Each row's median, like `mean`. It is several times faster than `numpy.nanmedian`."""
    ordered = np.sort(table, axis=1)
    counts = (~np.isnan(table)).sum(axis=1, keepdims=True)
    lower = np.take_along_axis(ordered, (counts - 1) // 2, axis=1)
    upper = np.take_along_axis(ordered, counts // 2, axis=1)
    return np.asarray((lower + upper)[:, 0] / 2)
