"""A transform that lets the series of a panel follow the rises and falls that they share."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from tsforecast.plugin import FittedTransform, Floats, Ints, Series, Transform

# The level's smoothing constants. They are averaged by the likelihood of their errors so far.
_LEVEL_RATES = np.array([0.0, 0.05, 0.1, 0.2, 0.35, 0.5, 0.75, 1.0])
_SEASON_RATE = 0.15
_OUTLYING = 3.0  # standard deviations; a larger error may be a mistake, unless the next one agrees
_FEWEST_ERRORS = 6  # that show the standard deviation
_FEWEST_SERIES = 5  # at a time; the total of fewer is mostly their own noise
_FLOOR = 0.01  # of the root of a series' first sale, so that a time without any has a logarithm


class _Total(NamedTuple):
    clock: Ints
    logs: Floats


@dataclass(frozen=True)
class _Relative(FittedTransform):
    """It does not hold the level, because newer data brings a newer one."""

    saved_as = "shared_level"
    keeps_quantiles = True
    has_long_memory = True

    growth: float
    """The total's usual growth in a period, as a logarithm. It is left to the model."""

    def apply(self, series: Series) -> Floats:
        return series.values / self._levels(series)

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        return forecasts * self._levels(series)[origins - 1, None]

    def _levels(self, series: Series) -> Floats:
        def learn(panel: Sequence[Series]) -> _Total:
            clock, logs = _total(panel)
            trend = self.growth * np.arange(len(logs))
            return _Total(clock, _smoothed(logs - trend, series.season))

        # Cleaning would let a later value decide about an earlier level.
        clock, levels = series.pool(self, learn, raw=True)
        return np.exp(levels[np.maximum(np.searchsorted(clock, series.clock, "right") - 1, 0)])


class SharedLevel(Transform):
    """Divides by the level that a panel's series share, and multiplies forecasts by its latest.

    A rise or a fall that is lost in the noise of each series is plain in their total. The level is
    that total, exponentially smoothed, without its season and its usual growth. It suits amounts,
    and needs five series.
    """

    name = "shared_level"

    def fit(self, series: Series) -> FittedTransform:
        logs = series.pool(self.name, _total, raw=True).logs
        changes = logs[series.season :] - logs[: -series.season]
        return _Relative(float(np.median(changes)) / series.season if len(changes) else 0.0)


def _total(panel: Sequence[Series]) -> _Total:
    """Chained over the series that have sold before, so that starts and ends are no change."""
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
    ratios = np.divide(after, before, out=np.ones(len(clock)), where=counts >= _FEWEST_SERIES)
    return _Total(clock, 2 * np.log(ratios).cumsum())


def _smoothed(logs: Floats, season: int) -> Floats:
    """The level after each value, from 0. The first cycle only sets the season."""
    pattern = np.tile(logs[:season, None], len(_LEVEL_RATES))
    level, squares, last_errors = np.zeros((3, len(_LEVEL_RATES)))
    levels = np.zeros(len(logs))
    for count, value in enumerate(logs[season:]):
        errors = value - level - pattern[count % season]
        most = _OUTLYING * np.sqrt(squares / count) if count >= _FEWEST_ERRORS else np.inf
        believed = errors.clip(np.minimum(last_errors, -most), np.maximum(last_errors, most))
        usual = errors.clip(-most, most)
        last_errors = errors
        squares += believed**2
        level += _LEVEL_RATES * believed
        # A running mean at first, so that no one cycle weighs too much.
        rate = max(_SEASON_RATE, 1 / (count // season + 2))
        change = rate * (1 - _LEVEL_RATES / 2) * usual
        pattern[count % season] += change
        pattern -= change / season
        weights = ((squares.min() + 1e-12) / (squares + 1e-12)) ** (count / 2)
        levels[season + count] = np.average(level, weights=weights)
    return levels
