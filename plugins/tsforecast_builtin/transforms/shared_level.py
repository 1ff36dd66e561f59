"""A transform that lets the series of a panel follow the level and the season that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsforecast.plugin import FittedTransform, Floats, InputError, Ints, Series, Transform

# The level's smoothing constants. They are averaged by the likelihood of their errors so far.
# The first gives the mean of all values, and the second the long-run level.
_LEVEL_RATES = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
_OUTLYING = 3.0  # standard deviations; a larger error may be a mistake, unless the next one agrees
_PLAIN_FACTOR = 2.5  # a larger change, such as a closure, shows in each series and is left to it
_FEWEST_ERRORS = 6  # that show the standard deviation
_FEWEST_SERIES = 5  # at a time; the total of fewer is mostly their own noise
FEWEST_CYCLES = 3  # so that a median can ignore an odd one
_MOST_CYCLES = 6
_FLOOR = 0.01  # of the root of a series' first sale, so that a time without any has a logarithm


class _Levels(NamedTuple):
    clock: Ints
    logs: Floats
    steps: Ints
    """The position of each time in the pattern."""


@dataclass(frozen=True)
class _Relative(FittedTransform):
    """The level is worked out again at each use, because newer data brings a newer one.

    Args:
        clock: The times that were fitted on. Empty if the series are to stay as they are.
        logs: The level at each of them, as a logarithm. Other data is lined up with it.
        growth: Likewise the total's usual growth in a period.
        pattern: Likewise its season, from the period after the last of `clock` on.
    """

    saved_as = "shared_level"
    keeps_quantiles = True
    has_long_memory = True

    clock: Ints
    logs: Floats
    growth: float
    pattern: Floats

    def apply(self, series: Series) -> Floats:
        levels, steps = self._shared(series)
        return series.values / np.exp(levels + self._season(steps))

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        levels, steps = self._shared(series)
        ahead = steps[origins - 1, None] + 1 + np.arange(forecasts.shape[1])
        return np.asarray(forecasts * np.exp(levels[origins - 1, None] + self._season(ahead)))

    def _season(self, steps: Ints) -> Floats:
        return self.pattern[steps % len(self.pattern)]

    def _shared(self, series: Series) -> tuple[Floats, Ints]:
        """For each value, the logarithm of the level, and its position in the pattern."""
        if not len(self.clock):
            return np.zeros(len(series)), np.arange(len(series))
        # Cleaning would let a later value decide about an earlier level.
        found = series.pool(self, self._levels, raw=True)
        positions = np.maximum(np.searchsorted(found.clock, series.clock, "right") - 1, 0)
        # What stands in for a gap or a closure continues the values before it, and their level.
        latest = np.maximum.accumulate(np.where(series.observed, np.arange(len(series)), 0))
        return found.logs[positions[latest]], found.steps[positions]

    def _levels(self, panel: Sequence[Series]) -> _Levels:
        clock, changes = _changes(panel)
        _, here, there = np.intersect1d(clock, self.clock, return_indices=True)
        if not len(here):
            raise InputError(
                "shared_level needs some of the times that it was fitted on. Add them, or refit."
            )
        steps = np.arange(len(clock)) - here[-1] + there[-1] - len(self.clock)
        unusual = changes - self.growth - self._season(steps) + self._season(steps - 1)
        logs = _smoothed(np.where(np.isnan(unusual), np.nan, np.nancumsum(unusual)))
        return _Levels(clock, logs - logs[here[-1]] + self.logs[there[-1]], steps)


class SharedLevel(Transform):
    """Divides by the level and the season that a panel's series share, and puts them back.

    A rise, a fall or a season that is lost in the noise of each series is plain in their total.
    Forecasts get the total's latest level, exponentially smoothed. Its usual growth is left to the
    model. It suits amounts, and changes nothing with under five series or three seasons.
    """

    name = "shared_level"

    def fit(self, series: Series) -> FittedTransform:
        return series.pool(self.name, _fitted, raw=True)


def _fitted(panel: Sequence[Series]) -> _Relative:
    clock, changes = _changes(panel)
    logs = np.r_[0, changes[np.flatnonzero(np.isnan(changes))[-1] + 1 :].cumsum()]
    season = panel[0].season
    cycles = min(len(logs) // season, _MOST_CYCLES)
    share_times = all(np.ptp(np.searchsorted(clock, each.clock)) < len(each) for each in panel)
    if cycles < FEWEST_CYCLES or not share_times:
        return _Relative(clock[:0], logs[:0], 0.0, np.zeros(1))
    rises = (logs[season:] - logs[:-season])[-max(FEWEST_CYCLES * season, 2 * _MOST_CYCLES) :]
    growth = float(_shrunk(np.median(rises), _variance(rises) / len(rises))) / season
    by_cycle = (logs - growth * np.arange(len(logs)))[-cycles * season :].reshape(cycles, season)
    # Tukey's median polish, which one year's dip or shift does not move.
    pattern = np.zeros(season)
    for _ in range(3):
        pattern = np.median(by_cycle - np.median(by_cycle - pattern, axis=1)[:, None], axis=0)
    noise = _variance(np.diff((by_cycle - pattern).ravel())) / 2 / (cycles - 1)
    fitted = _Relative(
        clock, np.zeros(len(clock)), growth, _shrunk(pattern - pattern.mean(), noise)
    )
    return replace(fitted, logs=fitted._levels(panel).logs)


def _variance(values: Floats) -> float:
    """That of normal values with the same median absolute deviation."""
    return float(1.48 * np.median(np.abs(values - np.median(values)))) ** 2


def _shrunk(medians: Floats, noise: float) -> Floats:
    """Toward zero, as far as chance explains them. `noise` is the variance of such a mean."""
    return np.asarray(medians * max(1 - np.pi / 2 * noise / (np.mean(medians**2) or 1), 0))


def _changes(panel: Sequence[Series]) -> tuple[Ints, Floats]:
    """The times, and the change of the total's logarithm at each. NaN with too few series.

    Only the series that have sold before count, so that starts and ends are no change.
    """
    clock = np.unique(np.concatenate([series.clock for series in panel]))
    before, after, counts = np.zeros((3, len(clock)))
    for series in panel:
        # Roots keep the noise of one large series from hiding the others.
        roots = np.sqrt(series.values.clip(0))
        earlier = np.flatnonzero(np.maximum.accumulate(roots)[:-1] > 0)
        roots += _FLOOR * roots[(roots > 0).argmax()]
        times = np.searchsorted(clock, series.clock[earlier + 1])
        before[times] += roots[earlier]
        after[times] += roots[earlier + 1]
        counts[times] += 1
    is_known = counts >= _FEWEST_SERIES
    ratios = np.divide(after, before, out=np.full(len(clock), np.nan), where=is_known)
    return clock, 2 * np.log(ratios)


def _smoothed(logs: Floats) -> Floats:
    """The level after each value. A NaN leaves it as it is."""
    levels = np.zeros(len(logs))
    first = logs[~np.isnan(logs)][:_FEWEST_ERRORS]
    by_rate = np.full(len(_LEVEL_RATES), np.median(first) if len(first) else 0.0)
    squares, last_errors = np.zeros((2, len(_LEVEL_RATES)))
    count = 0
    for position, value in enumerate(logs):
        errors = value - by_rate
        if np.abs(errors).min() < np.log(_PLAIN_FACTOR):
            most = _OUTLYING * np.sqrt(squares / count) if count >= _FEWEST_ERRORS else np.inf
            # A return to the long-run level needs no second value either.
            agreed = np.array([last_errors, by_rate[1] - by_rate])
            lowest = np.minimum(agreed.min(axis=0), -most)
            highest = np.maximum(agreed.max(axis=0), most)
            believed = errors.clip(lowest, highest)
            count += 1
            by_rate += np.maximum(_LEVEL_RATES, 1 / count) * believed
            squares += believed**2
            last_errors = errors
        weights = ((squares.min() + 1e-12) / (squares + 1e-12)) ** (count / 2)
        levels[position] = np.average(by_rate, weights=weights)
    return levels
