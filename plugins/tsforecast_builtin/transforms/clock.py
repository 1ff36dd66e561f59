"""A transform that keeps a daily pattern in its place when the clocks change."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import FittedTransform, Floats, Ints, Series, Transform
from tsforecast_builtin.features.dates import DAY

_WEEKS = 8  # the latest, whose pattern is moved
_CLEARLY_BETTER = 10.0  # twice the log likelihood by which a pattern must ignore the clocks


@dataclass(frozen=True)
class ClockShift(FittedTransform):
    """Moves a weekly pattern from the local time to a clock that never changes.

    Args:
        pattern: The mean at each step of the local week. Empty if nothing is to be moved.
        step: The microseconds between values.
        phase: The step of the week at the original series' first position, by the steady clock.
    """

    saved_as = "clock_shift"
    keeps_quantiles = True

    pattern: Floats
    step: int = 0
    phase: int = 0

    def apply(self, series: Series) -> Floats:
        return series.values - self._at(series, np.arange(len(series)))

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        return forecasts + self._at(series, origins[:, None] + np.arange(forecasts.shape[1]))

    def _at(self, series: Series, positions: Ints) -> Floats:
        times = series.times(positions) if len(self.pattern) else None
        if times is None:
            return np.zeros(positions.shape)
        local = times.astype(np.int64) // self.step
        steady = self.phase + series.offset + positions
        return self.pattern[local % len(self.pattern)] - self.pattern[steady % len(self.pattern)]


class SteadyClock(Transform):
    """Moves the daily pattern across clock changes, so that a model sees it at the same phase.

    It is for times within the day that have a zone or UTC offsets. A series that has clearly
    ignored the clocks, as sunshine does, stays as it is.
    """

    name = "steady_clock"

    def fit(self, series: Series) -> ClockShift:
        positions = np.flatnonzero(series.observed)
        times = series.times(positions) if has_clock_changes(series) else None
        if times is None or len(times) < 2:
            return ClockShift(np.empty(0))
        step = int(np.median(np.diff(times.astype(np.int64)) // np.diff(positions)))
        day = int(DAY // np.timedelta64(step, "us"))
        local = times.astype(np.int64) // step
        values = series.values[positions]
        steady = positions + local[-1] - positions[-1]
        by_local, by_steady = (
            np.var(values - _means(values, each % day, day)[each % day]) for each in (local, steady)
        )
        if by_steady < by_local * np.exp(-_CLEARLY_BETTER / len(values)):
            return ClockShift(np.empty(0))
        recent = slice(-_WEEKS * 7 * day, None)
        pattern = _weekly_pattern(values[recent], local[recent], day)
        return ClockShift(pattern, step, int(steady[-1] - positions[-1] - series.offset))


def has_clock_changes(series: Series) -> bool:
    """Whether round-the-clock times meet a clock change in the history or in the year after it."""
    first = series.times(np.arange(3))
    step = DAY if first is None else np.diff(first).max()
    if not np.timedelta64(1, "m") <= step <= np.timedelta64(1, "h"):
        return False
    day = int(DAY // step)
    times = series.times(np.arange(0, len(series) + 366 * day, day))
    assert times is not None
    shifts = np.abs(np.diff(times) - DAY)
    return bool(np.timedelta64(0) < shifts.max() <= np.timedelta64(1, "h"))


def _means(values: Floats, phases: Ints, period: int) -> Floats:
    """The mean at each phase, or the overall one where there is no value."""
    counts = np.bincount(phases, minlength=period)
    sums = np.bincount(phases, values - values.mean(), period)
    return np.asarray(values.mean() + sums / np.maximum(counts, 1))


def _weekly_pattern(values: Floats, steps: Ints, day: int) -> Floats:
    """The daily pattern, and as much of each weekday's own as is not noise."""
    week = 7 * day
    daily = np.tile(_means(values, steps % day, day), 7)
    rest = values - daily[steps % week]
    by_weekday = _means(rest, steps % week, week)
    noise = np.square(rest - by_weekday[steps % week]).sum() / max(len(rest) - week, 1)
    share = 1 - noise * week / len(rest) / (by_weekday.var() or 1)
    return np.asarray(daily + max(share, 0) * by_weekday)
