"""How large a forecast's error should be, judged from what is known at its origin.

A change counts only between values that `Series.observed` marks, since a filled gap looks calm.
"""

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Series

_RECENT_SEASONS, _FEWEST_RECENT = 3, 20
_MOST_CYCLES, _FEWEST_REMEMBERED = 20, 1000
_LONG_LAG = 4  # without a season, changes over this lag show how errors grow
_STEEPEST_GROWTH, _RANDOM_WALK = 0.8, 0.5  # powers of the lead time
_GROWTH_PRIOR, _PHASE_PRIOR = 5, 6  # in values, and in cycles
_LEVEL_OFFSET = 0.1  # of the recent level, so that a forecast of zero still has a spread
_OWN_WEIGHT, _OWN_RANGE = 0.4, 10.0
_DECILE_IN_MEAN_ERRORS = 1.6  # for a normal distribution
_ROUNDING = 1e-12


def error_scales(series: Series, origins: Ints) -> Floats:
    """The size of the series' changes at each origin, so that errors compare across series.

    It is the mean of the recent and the all-time mean absolute seasonal change.
    """
    values = series.values
    scales = np.zeros(len(origins))
    for lag in dict.fromkeys((series.season, 1)):
        changes = np.abs(values[lag:] - values[:-lag])
        counted = _both_observed(series.observed, lag)
        typical = _typical(changes, counted, origins - lag, _recent(series), len(values))
        scales = np.where(scales > 0, scales, typical)
    return scales


def history_spreads(series: Series, origins: Ints, forecasts: Floats, gap: int) -> Floats:
    """The expected absolute error of each forecast, from the changes before its origin.

    It follows recent volatility, the lead time, the forecast's level and the phase of the season.
    """
    changes, leads = Changes(series, origins), gap + 1 + np.arange(forecasts.shape[1])
    spreads = changes.spreads(forecasts, gap) * changes.phase_factors(leads)
    return np.maximum(spreads, _fill_errors(series, origins, leads))


def _fill_errors(series: Series, origins: Ints, leads: Ints) -> Floats | float:
    """How far the latest value in each lead time's phase lies from the latest observed one there.

    Just after a gap, a model that follows the last cycle repeats the error of the filled values.
    """
    season = series.season
    if season == 1 or series.observed.all():
        return 0.0
    observed_at = np.where(series.observed, np.arange(len(series)), -1)
    by_cycle = np.pad(observed_at, (0, -len(series) % season)).reshape(-1, season)
    latest_observed = np.maximum.accumulate(by_cycle, axis=0).ravel()
    positions = np.maximum(origins[:, None] - season + (leads - 1) % season, 0)
    sources = latest_observed[positions]
    return np.where(sources >= 0, np.abs(series.values[positions] - series.values[sources]), 0)


def with_own(spreads: Floats, own: Floats | None) -> Floats:
    """Blend in the model's own spreads. Gives those below and above, shaped (2, *spreads.shape)."""
    if own is None:
        return np.array([spreads, spreads])
    own = np.where(np.isnan(own), spreads, own / _DECILE_IN_MEAN_ERRORS)
    own = own.clip(spreads / _OWN_RANGE, spreads * _OWN_RANGE)
    return np.asarray(spreads ** (1 - _OWN_WEIGHT) * own**_OWN_WEIGHT)


class Changes:
    """A series' changes before each origin.

    While it has not been negative they are divided by the square root of its level, which is
    midway between errors of a fixed size and errors of a fixed percentage.

    Attributes:
        volatility: By origin, the expected error at lead time 1, in those units.
        growth: By origin, the power of the lead time by which errors grow: about 0 for a steady
            series and 0.5 for a random walk.
    """

    def __init__(self, series: Series, origins: Ints) -> None:
        season, self._recent = series.season, _recent(series)
        self._remembered = max(_FEWEST_REMEMBERED, _MOST_CYCLES * season)
        earlier = np.flatnonzero(series.observed[: int(origins.min())])
        needed = self._remembered + 2 * self._recent
        start = int(earlier[-needed]) if len(earlier) > needed else 0
        values = series.values[start : int(origins.max())]
        self._observed = series.observed[start : int(origins.max())]
        # From an origin within a gap, a forecast reaches that much further beyond the last value.
        latest = np.maximum.accumulate(np.where(self._observed, np.arange(len(values)), 0))
        self._unobserved = origins - start - 1 - latest[origins - start - 1]
        self._values, self._origins, self._season = values, origins - start, season
        self._positive = np.minimum.accumulate(series.values)[origins - 1] >= 0
        self._levels = _trailing(np.abs(values), np.arange(1, len(values) + 1), self._recent)
        self._sizes = np.abs(values) + _LEVEL_OFFSET * self._levels

        short, long = (self._mean(self._changes(lag), lag) for lag in (1, _LONG_LAG))
        long_lag = np.full(len(origins), _LONG_LAG)
        if season > 1:
            self._seasonal = self._changes(season)
            seasonal = self._mean(self._seasonal, season)
            # Differencing twice doubles the variance.
            twice = self._mean(self._changes(season, again=True), season, again=True) / np.sqrt(2)
            usable = (self._origins >= season + _LONG_LAG) & (seasonal > 0) & (twice > 0)
            short, long = np.where(usable, twice, short), np.where(usable, seasonal, long)
            long_lag[usable] = season
        measured = (short > 0) & (long > 0)
        ratio = np.divide(long, short, out=np.ones(len(origins)), where=measured)
        growth = (np.log(ratio) / np.log(long_lag)).clip(0, _STEEPEST_GROWTH)
        trust = measured * origins / (origins + _GROWTH_PRIOR)
        self.growth: Floats = trust * growth + (1 - trust) * _RANDOM_WALK
        both = np.where(measured, short * np.sqrt(ratio / long_lag**self.growth), short)
        # A model can average away the noise of a steady series, but cannot improve on a walk.
        self.volatility: Floats = both * 2 ** np.minimum(self.growth - _RANDOM_WALK, 0)

    def spreads(self, forecasts: Floats, gap: int) -> Floats:
        """The expected absolute errors in the series' units, for an average phase."""
        leads = self._unobserved[:, None] + gap + 1 + np.arange(forecasts.shape[1])
        sizes = np.maximum(forecasts, 0) + _LEVEL_OFFSET * self._levels[self._origins - 1, None]
        units = np.where(self._positive[:, None], np.sqrt(sizes), 1)
        return np.asarray(self.volatility[:, None] * leads ** self.growth[:, None] * units)

    def phase_factors(self, leads: Ints) -> Floats:
        """How much the phase of each lead time has varied, relative to the mean of all phases."""
        season, origins = self._season, self._origins
        cycles = (origins // season - 1).clip(0, _MOST_CYCLES)[:, None]
        if season == 1 or not cycles.any():
            return np.ones((len(origins), len(leads)))
        totals = np.zeros((len(origins), season))
        counts = np.zeros((len(origins), season))
        counted = _both_observed(self._observed, season)
        rows = self._positive[:, None] * 1
        latest = origins[:, None] + np.arange(season) - season
        for back in range(1, cycles.max() + 1):
            positions = np.maximum(latest - back * season, 0)
            usable = (back <= cycles) & counted[positions]
            counts += usable
            totals += usable * self._seasonal[rows, positions]
        totals *= cycles / np.maximum(counts, 1)
        phases_seen = np.maximum((counts > 0).sum(axis=1, keepdims=True), 1)
        means = totals.sum(axis=1, keepdims=True) / phases_seen
        shares = np.divide(totals, means, out=np.ones_like(totals), where=means > 0)
        trust = counts / (counts + _PHASE_PRIOR)
        return np.asarray((1 - trust + trust * shares)[:, (leads - 1) % season])

    def _changes(self, lag: int, again: bool = False) -> Floats:
        """Absolute changes in two rows: as they are, and divided by the root of the level."""
        changes = self._values[lag:] - self._values[:-lag]
        sizes = (self._sizes[lag:] + self._sizes[:-lag]) / 2
        if again:
            changes, sizes = np.diff(changes), sizes[1:]
        changes = np.where(np.abs(changes) > _ROUNDING * sizes, np.abs(changes), 0)
        return np.array([changes, changes / np.sqrt(np.where(sizes > 0, sizes, 1))])

    def _mean(self, changes: Floats, lag: int, again: bool = False) -> Floats:
        """By origin, the typical size of what `_changes` gave for these arguments."""
        counted = _both_observed(self._observed, lag)
        if again:
            counted = _both_observed(counted, 1)
        ends = self._origins - lag - again
        plain, relative = (
            _typical(row, counted, ends, self._recent, self._remembered) for row in changes
        )
        return np.where(self._positive, relative, plain)


def _recent(series: Series) -> int:
    return max(_RECENT_SEASONS * series.season, _FEWEST_RECENT)


def _both_observed(observed: Bools, lag: int) -> Bools:
    return observed[lag:] & observed[:-lag]


def _typical(sizes: Floats, counted: Bools, ends: Ints, recent: int, remembered: int) -> Floats:
    """The mean of the recent and the long-run mean of the `counted` sizes before each end."""

    def mean(kept: Floats, stops: Ints) -> Floats:
        return (_trailing(kept, stops, recent) + _trailing(kept, stops, remembered)) / 2

    if counted.all():
        return mean(sizes, ends)
    counted_ends = np.r_[0, np.cumsum(counted)][np.maximum(ends, 0)]
    # Where the values are so sparse that no change counts, filled ones are the only guide.
    return np.where(counted_ends > 0, mean(sizes[counted], counted_ends), mean(sizes, ends))


def _trailing(values: Floats, ends: Ints, most: int) -> Floats:
    """The mean of up to `most` values before each end, or 0 if there are none."""
    totals, ends = np.concatenate([[0], np.cumsum(values)]), np.maximum(ends, 0)
    counts = np.minimum(ends, most)
    return np.asarray((totals[ends] - totals[ends - counts]) / np.maximum(counts, 1))
