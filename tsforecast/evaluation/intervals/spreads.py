"""How large a forecast's error should be, judged from what is known at its origin.

Each function takes a row for each series and origin. A change counts only between values that
`Series.observed` marks, since a filled gap looks calm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.panel import Panel

# The recent changes, and all that are remembered: in seasons, or in values if that is more.
_RECENT_SEASONS = 3
_FEWEST_RECENT = 20
_REMEMBERED_SEASONS = 20
_FEWEST_REMEMBERED = 1000
_LONG_LAG = 4  # without a season, changes over this lag show how errors grow
# Powers of the lead time by which errors grow.
_STEEPEST_GROWTH = 0.8
_RANDOM_WALK = 0.5
_GROWTH_PRIOR = 5  # values that it takes to move halfway from a random walk's growth
_PHASE_PRIOR = 6  # cycles that it takes to move halfway from equal phases
_LEVEL_OFFSET = 0.1  # of the recent level, so that a forecast of zero still has a spread
_ROUNDING = 1e-12
_MOST_CELLS = 1_000_000  # of one block of series, which bounds the memory

_Tables = list[tuple[Bools, Floats]]  # each beside the origins that it serves


def error_scales(panel: Panel, series: Ints, origins: Ints) -> Floats:
    """The size of a series' changes at each origin, so that errors compare across series.

    It is the mean of the recent and the all-time mean absolute seasonal change. `origins` may have
    leading axes, which are kept.
    """
    scales = np.zeros(origins.shape)
    for rows, block in _blocks(panel, series, origins):
        for lag in dict.fromkeys((block.season, 1)):
            changes = np.abs(block.values[:, lag:] - block.values[:, :-lag])
            counted = _both(block.observed, lag)
            typical = block.typical(changes, counted, lag, block.values.shape[1])
            scales[..., rows] = np.where(scales[..., rows] > 0, scales[..., rows], typical)
    return scales


def history_spreads(
    panel: Panel, series: Ints, origins: Ints, forecasts: Floats, gap: int, by_phase: bool = True
) -> Floats:
    """The expected absolute error of each forecast, from the changes before its origin.

    It follows recent volatility, the lead time, the forecast's level and, with `by_phase`, the
    phase of the season.
    """
    spreads = np.zeros(forecasts.shape)
    leads = gap + 1 + np.arange(forecasts.shape[1])
    for rows, block in _blocks(panel, series, origins):
        changes = _Changes(block)
        spreads[rows] = changes.spreads(forecasts[rows], leads)
        if by_phase and block.season > 1:
            by_season = spreads[rows] * changes.phase_factors(leads)
            spreads[rows] = np.maximum(by_season, _fill_errors(block, leads))
    return spreads


@dataclass(frozen=True, eq=False)
class _Block:
    """Series of one season as the lines of a matrix, and the origins that are asked about.

    Shorter series repeat their last value. Sums run along a line, so no series' size can cost
    another its precision.
    """

    values: Floats
    observed: Bools
    season: int
    lines: Ints
    """The line of each origin."""
    origins: Ints

    @property
    def recent(self) -> int:
        return max(_RECENT_SEASONS * self.season, _FEWEST_RECENT)

    def last(self, table: np.ndarray) -> np.ndarray:
        """The cell just before each origin, of a table shaped like `values`."""
        return np.asarray(table[self.lines, self.origins - 1])

    def typical(self, sizes: Floats, counted: Bools, lost: int, remembered: int) -> Floats:
        """The mean of the recent and the long-run mean of the `counted` sizes before each origin.

        They begin `lost` values after the series do.
        """

        def mean(kept: Floats, ends: Ints) -> Floats:
            totals = _totals(kept)
            means = (
                _trailing(totals, self.lines, ends, most) for most in (self.recent, remembered)
            )
            return np.asarray(sum(means) / 2)

        ends = np.maximum(self.origins - lost, 0)
        if counted.all():
            return mean(sizes, ends)
        counted_first = np.argsort(~counted, axis=1, kind="stable")
        counted_ends = _totals(counted)[self.lines, ends].astype(np.int64)
        of_counted = mean(np.take_along_axis(sizes, counted_first, axis=1), counted_ends)
        # Where the values are so sparse that no change counts, filled ones are the only guide.
        return np.where(counted_ends > 0, of_counted, mean(sizes, ends))


def _blocks(panel: Panel, series: Ints, origins: Ints) -> Iterator[tuple[Ints, _Block]]:
    """Group the rows by their series' season and rough length. Yields the rows of each block."""
    indexes = np.unique(series)
    kinds = panel.seasons[indexes] * 64 + np.log2(panel.lengths[indexes]).astype(int)
    for kind in np.unique(kinds):
        alike = indexes[kinds == kind]
        cells = panel.lengths[alike].sum()
        for part in np.array_split(alike, min(cells // _MOST_CELLS + 1, len(alike))):
            rows = np.flatnonzero(np.isin(series, part))
            flat = panel.flat(part[:, None], np.arange(origins[..., rows].max()))
            lines = np.searchsorted(part, series[rows])
            season = int(panel.seasons[part[0]])
            values = panel.values[flat]
            yield rows, _Block(values, panel.observed[flat], season, lines, origins[..., rows])


class _Changes:
    """The changes before each origin of a block.

    While a series has not been negative they are divided by the square root of its level, which is
    midway between errors of a fixed size and errors of a fixed percentage.
    """

    def __init__(self, block: _Block) -> None:
        self._block = block
        self._is_positive = block.last(np.minimum.accumulate(block.values, axis=1)) >= 0
        lines, ends = np.ogrid[: len(block.values), 1 : block.values.shape[1] + 1]
        self._levels = _trailing(_totals(np.abs(block.values)), lines, ends, block.recent)
        self._sizes = np.abs(block.values) + _LEVEL_OFFSET * self._levels

    def spreads(self, forecasts: Floats, leads: Ints) -> Floats:
        """The expected absolute errors in the series' units, for an average phase."""
        block = self._block
        volatility, growth = self._volatility_and_growth()
        # From an origin within a gap, a forecast reaches that much further beyond the last value.
        observed_at = np.where(block.observed, np.arange(block.values.shape[1]), 0)
        unobserved = block.origins - 1 - block.last(np.maximum.accumulate(observed_at, axis=1))
        sizes = np.maximum(forecasts, 0) + _LEVEL_OFFSET * block.last(self._levels)[:, None]
        units = np.where(self._is_positive[:, None], np.sqrt(sizes), 1)
        reach = unobserved[:, None] + leads
        return np.asarray(volatility[:, None] * reach ** growth[:, None] * units)

    def _volatility_and_growth(self) -> tuple[Floats, Floats]:
        """The expected error at lead time 1, and the power of the lead time by which it grows.

        That power is about 0 for a steady series, and 0.5 for a random walk.
        """
        season = self._block.season
        origins = self._block.origins
        short = self._typical(self._changes(1), 1)
        long = self._typical(self._changes(_LONG_LAG), _LONG_LAG)
        long_lag = np.full(len(origins), _LONG_LAG)
        if season > 1:
            seasonal = self._typical(self._seasonal, season)
            # Differencing twice doubles the variance.
            twice = self._typical(self._changes(season, twice=True), season, twice=True)
            twice /= np.sqrt(2)
            usable = (origins >= season + _LONG_LAG) & (seasonal > 0) & (twice > 0)
            short = np.where(usable, twice, short)
            long = np.where(usable, seasonal, long)
            long_lag[usable] = season
        measured = (short > 0) & (long > 0)
        ratio = np.divide(long, short, out=np.ones(len(origins)), where=measured)
        seen = (np.log(ratio) / np.log(long_lag)).clip(0, _STEEPEST_GROWTH)
        weight = measured * origins / (origins + _GROWTH_PRIOR)
        growth = weight * seen + (1 - weight) * _RANDOM_WALK
        both = np.where(measured, short * np.sqrt(ratio / long_lag**growth), short)
        # A model can average away the noise of a steady series, but cannot improve on a walk.
        return both * 2 ** np.minimum(growth - _RANDOM_WALK, 0), growth

    def phase_factors(self, leads: Ints) -> Floats:
        """How much the phase of each lead time has varied, relative to the mean of all phases."""
        block = self._block
        season = block.season
        cycles = (block.origins // season - 1).clip(0, _REMEMBERED_SEASONS)[:, None]
        totals = np.zeros((len(cycles), season))
        counts = np.zeros((len(cycles), season))
        counted = _both(block.observed, season)
        lines = block.lines[:, None]
        latest = block.origins[:, None] + np.arange(season) - season
        for back in range(1, cycles.max() + 1):
            positions = np.maximum(latest - back * season, 0)
            usable = (back <= cycles) & counted[lines, positions]
            counts += usable
            for rows, table in self._seasonal:
                totals[rows] += usable[rows] * table[lines[rows], positions[rows]]
        totals *= cycles / np.maximum(counts, 1)
        phases_seen = np.maximum((counts > 0).sum(axis=1, keepdims=True), 1)
        means = totals.sum(axis=1, keepdims=True) / phases_seen
        shares = np.divide(totals, means, out=np.ones_like(totals), where=means > 0)
        weight = counts / (counts + _PHASE_PRIOR)
        return np.asarray((1 - weight + weight * shares)[:, (leads - 1) % season])

    @cached_property
    def _seasonal(self) -> _Tables:
        return self._changes(self._block.season)

    def _changes(self, lag: int, twice: bool = False) -> _Tables:
        """The absolute changes as they are, and divided by the root of the level, as needed."""
        values = self._block.values
        changes = values[:, lag:] - values[:, :-lag]
        sizes = (self._sizes[:, lag:] + self._sizes[:, :-lag]) / 2
        if twice:
            changes = np.diff(changes)
            sizes = sizes[:, 1:]
        changes = np.where(np.abs(changes) > _ROUNDING * sizes, np.abs(changes), 0)
        tables: _Tables = [] if self._is_positive.all() else [(~self._is_positive, changes)]
        if self._is_positive.any():
            tables.append((self._is_positive, changes / np.sqrt(np.where(sizes > 0, sizes, 1))))
        return tables

    def _typical(self, changes: _Tables, lag: int, twice: bool = False) -> Floats:
        """By origin, the typical size of what `_changes` gave for these arguments."""
        block = self._block
        counted = _both(block.observed, lag)
        counted = _both(counted, 1) if twice else counted
        remembered = max(_FEWEST_REMEMBERED, _REMEMBERED_SEASONS * block.season)
        sizes = np.zeros(len(block.origins))
        for rows, table in changes:
            sizes[rows] = block.typical(table, counted, lag + twice, remembered)[rows]
        return sizes


def _fill_errors(block: _Block, leads: Ints) -> Floats | float:
    """How far the latest value in each lead time's phase lies from the latest observed one there.

    Just after a gap, a model that follows the last cycle repeats the error of the filled values.
    """
    if block.observed.all():
        return 0.0
    season = block.season
    count, length = block.values.shape
    observed_at = np.where(block.observed, np.arange(length), -1)
    by_cycle = np.pad(observed_at, ((0, 0), (0, -length % season))).reshape(count, -1, season)
    latest_observed = np.maximum.accumulate(by_cycle, axis=1).reshape(count, -1)
    lines = block.lines[:, None]
    positions = np.maximum(block.origins[:, None] - season + (leads - 1) % season, 0)
    sources = latest_observed[lines, positions]
    distances = np.abs(block.values[lines, positions] - block.values[lines, sources])
    return np.where(sources >= 0, distances, 0)


def _both(observed: Bools, lag: int) -> Bools:
    """Whether a value and the one `lag` before it are both observed."""
    return observed[:, lag:] & observed[:, :-lag]


def _totals(table: Floats | Bools) -> Floats:
    """The sums of each line before each position, and of the whole line."""
    totals = np.zeros((len(table), table.shape[1] + 1))
    np.cumsum(table, axis=1, out=totals[:, 1:])
    return totals


def _trailing(totals: Floats, lines: Ints, ends: Ints, most: int) -> Floats:
    """The mean of up to `most` values before each end, or 0 if there are none."""
    counts = np.minimum(ends, most)
    return np.asarray((totals[lines, ends] - totals[lines, ends - counts]) / np.maximum(counts, 1))
