"""Features of a series' own values: its level, its seasons, and what happened a year earlier."""

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints
from tsforecast_builtin.features.averages import Trailing, at, filled, mean, median

CYCLES = 8  # how many cycles a seasonal pattern is averaged over
LONGEST_SPANS = 64  # the longest average, in spans
LIMIT = 30.0  # of features and targets, in units of the scale, so that no spike dominates a fit
_RECENT_SHARE = 0.6  # the weight of the recent scale against the long-run one
_MEDIAN_VALUES = 48  # at most; a longer window is sampled evenly, to save time
_USUAL_CYCLES = 4  # a date's move is measured from the mean of this many cycles
_STANDARD_ERRORS = 3  # a move within this many standard errors is not taken to recur
_LEAST_GROWTH = 0.1  # a smaller change of level between years is taken for noise


class Feature(NamedTuple):
    """A feature's value in each row.

    Args:
        name: Unique among the features.
        values: Shaped (rows,), or (rows, series) for a batch. Without NaN.
        kind: "scaled" if it is in the target's units, "estimate" if it is also a forecast of the
            target by itself, and otherwise "plain".
        prior: Its weight in the starting forecast before any data is seen, or None if the starting
            forecast does not use it.
    """

    name: str
    values: Floats
    kind: Literal["plain", "scaled", "estimate"] = "plain"
    prior: float | None = None


Features = Iterator[Feature]


def span_of(seasons: tuple[int, ...]) -> int:
    """The unit in which windows are measured: the shortest season, repeated up to 4 values."""
    season = min(seasons, default=1)
    return season * math.ceil(4 / season)


def significant(estimates: Floats, variances: Floats) -> Floats:
    """Shrink estimates: to 0 within three standard errors, and hardly at all far beyond them."""
    threshold = _STANDARD_ERRORS**2 * variances
    return filled(estimates - threshold / np.where(estimates**2 > threshold, estimates, np.nan))


class History:
    """A series as seen from the origins of some rows.

    For a batch of series that share those rows, the values have a last axis for the series, and so
    has all that is computed from them.

    Args:
        values: The values, with their gaps filled.
        observed: False at the gaps.
        seasons: The season lengths, ascending.
        origins: Each row's origin.
        targets: The position that each row predicts.
        starts: For a batch, where each series begins. Earlier values are marked as gaps.

    Attributes:
        values: The values, with NaN at the gaps.
        level: Each row's mean of the last two spans.
        scale: Each row's typical distance of a value from the level before it.
        patterns: For each season, what it adds to each value, as estimated from earlier cycles.
        adjusted: The values less those patterns.
    """

    def __init__(
        self,
        values: Floats,
        observed: Bools,
        seasons: tuple[int, ...],
        origins: Ints,
        targets: Ints,
        starts: Ints | int = 0,
    ) -> None:
        self._starts = np.asarray(starts)
        self.seasons = seasons
        self.origins = origins
        self.targets = targets
        self.leads = targets - origins + 1
        span = span_of(seasons)
        self.span = span
        self.period = max(seasons, default=1)
        self.values = np.where(observed, values, np.nan)
        means = Trailing(self.values)
        self._means = means
        self._phases = Trailing(self.values, self.period)
        steps = np.arange(len(values))

        level = filled(means.mean(origins, 2 * span), means.mean(origins, LONGEST_SPANS * span))
        self.level = filled(level, values[origins - 1])
        self._distances = Trailing(np.abs(self.values - means.mean(steps, 2 * span)))
        self._long_scale = filled(self._distances.mean(origins, LONGEST_SPANS * span))
        recent = filled(self._distances.mean(origins, 8 * span), self._long_scale)
        scale = _RECENT_SHARE * recent + (1 - _RECENT_SHARE) * self._long_scale
        # Rounding leaves a constant series a tiny scale.
        self.scale = np.where(scale > 1e-10 * np.abs(self.level), scale, 0.0)
        self._divisor = np.where(self.scale > 0, self.scale, np.inf)

        self.adjusted = self.values
        self.patterns = []
        self._patterns_ahead = []
        for season in seasons:
            # The first cycle is measured from its own mean, and is not used until it is whole.
            cycle_means = Trailing(self.adjusted).mean(steps + 1, season)
            first_end = np.minimum(self._starts + season, len(steps)) - 1
            first_mean = np.take_along_axis(cycle_means, first_end[None], axis=0)
            is_early = self.for_all(steps) < first_end
            detrended = self.adjusted - np.where(is_early, first_mean, cycle_means)
            phases = Trailing(detrended, season)
            overall = Trailing(detrended)
            ahead = phases.mean(self.next_in_phase(season), CYCLES)
            ahead -= overall.mean(origins, CYCLES * season)
            self._patterns_ahead.append(ahead * (self.for_all(origins) >= self._starts + season))
            pattern = filled(phases.mean(steps, CYCLES) - overall.mean(steps, CYCLES * season))
            self.patterns.append(pattern)
            self.adjusted = self.adjusted - pattern

    def for_all(self, shared: np.ndarray) -> np.ndarray:
        """An array that is the same for all series, in a shape that broadcasts with theirs."""
        return shared[..., None] if self._starts.ndim else shared

    def next_in_phase(self, period: int) -> Ints:
        """For each row, the first position from the origin on that has the target's phase."""
        return np.asarray(self.origins + (self.leads - 1) % period)

    def in_phase(self, period: int, count: int) -> Ints:
        """For each row, the latest positions before the origin that have the target's phase."""
        return self.next_in_phase(period)[:, None] - period * np.arange(1, count + 1)

    def change(self, name: str, difference: Floats, prior: float | None = None) -> Feature:
        """A difference between values, in units of the scale. It is 0 where it is missing."""
        values = np.minimum(np.maximum(filled(difference / self._divisor), -LIMIT), LIMIT)
        return Feature(name, values, "scaled", prior)

    def height(self, name: str, value: Floats, prior: float | None = None) -> Feature:
        """A value's distance above the level, like `change`."""
        return self.change(name, value - self.level, prior)

    def estimate(self, name: str, value: Floats, prior: float | None = None) -> Feature:
        """A forecast of the target, like `height`."""
        return self.height(name, value, prior)._replace(kind="estimate")

    def recent(self) -> Features:
        """The level over windows of several lengths, and how noisy the series is."""
        origins = self.origins
        span = self.span
        values = self.values
        leads = self.for_all(self.leads)
        last = self.adjusted[origins - 1]
        short = Trailing(self.adjusted).mean(origins, max(span // 4, 3))
        yield self.height("last", values[origins - 1])
        yield self.height("lag 1", last, prior=0.2)
        for lag in (2, 3):
            yield self.height(f"lag {lag}", at(self.adjusted, origins - lag))
        yield self.height("short mean", short, prior=0.3)
        yield self.change("fading lag 1", (last - self.level) / leads, prior=0.3)
        yield self.change("fading short mean", (short - self.level) / leads**0.5, prior=0)
        yield self.height("mean 1", self._means.mean(origins, span), prior=0.2)
        for spans in (4, 16, LONGEST_SPANS):
            yield self.height(f"mean {spans}", self._means.mean(origins, spans * span))
        distinct, row = np.unique(origins, return_inverse=True)
        for spans in (1, 4):
            back = np.linspace(1, spans * span, min(spans * span, _MEDIAN_VALUES)).astype(int)
            yield self.height(f"median {spans}", median(at(values, distinct[:, None] - back))[row])
        yield self.change("volatility", self._distances.mean(origins, span))
        yield self.change("long volatility", self._long_scale)
        moves = Trailing(np.abs(np.diff(self.adjusted, axis=0, prepend=np.nan)))
        yield self.change("noise", moves.mean(origins, 16 * span))
        zeros = Trailing(np.where(np.isnan(values), np.nan, values == 0))
        yield Feature("share of zeros", filled(zeros.mean(origins, 4 * span)))

    def seasonal(self) -> Features:
        """For each season, the earlier values at the target's phase."""
        for season, pattern in zip(self.seasons, self._patterns_ahead, strict=True):
            name = f"season {season}"
            positions = self.in_phase(season, 2 * CYCLES)
            earlier = at(self.values, positions)
            usual = median(earlier)
            median_of_four = filled(median(earlier[:, :4]), usual)
            earlier = earlier[:, :CYCLES]
            positions = positions[:, :CYCLES]
            yield self.change(f"{name} pattern", pattern, prior=0.6)
            yield self.estimate(f"{name} latest", filled(earlier[:, 0], median_of_four))
            yield self.estimate(f"{name} second", filled(earlier[:, 1], median_of_four))
            yield self.estimate(f"{name} median 4", median_of_four, prior=0)
            yield self.estimate(f"{name} median 16", usual, prior=0)
            yield self.estimate(f"{name} mean", mean(earlier))
            # How far the series moved from the matching origins to those values.
            origins = positions - (self.leads - 1)[:, None]
            moves = earlier - self._means.mean(origins, 2 * self.span)
            yield self.estimate(f"{name} move", self.level + moves[:, 0])
            yield self.estimate(f"{name} median move", self.level + median(moves))
            step = mean(earlier - at(self.values, origins - 1))
            yield self.estimate(f"{name} step", self.values[self.origins - 1] + step, prior=0)

    @cached_property
    def noise(self) -> Floats:
        """For each row, the mean distance of a value from the latest ones at its phase."""
        usual = self._phases.mean(np.arange(len(self.values)), _USUAL_CYCLES)
        return Trailing(np.abs(self.values - usual)).mean(self.origins, LONGEST_SPANS * self.span)

    def monthly_peak(self, positions: Ints) -> Floats:
        """How far the target's day has clearly stood out from its week in earlier months.

        Args:
            positions: The same day in earlier months, shaped (rows, months).
        """
        positions = np.where(positions + 3 < self.origins[:, None], positions, -1)
        days, which = np.unique(positions, return_inverse=True)
        weeks = at(
            self.adjusted, np.minimum(days[:, None] + np.arange(-3, 4), len(self.values) - 1)
        )
        peaks = at(self.adjusted, days) - median(weeks)
        return self._significant_median(peaks[which.reshape(positions.shape)])

    def yearly_peak(self, positions: Ints, explained: Floats) -> Floats:
        """The departure from the usual that the target's date has clearly shown in earlier years.

        Args:
            positions: The same date in earlier years, shaped (rows, years).
            explained: The part of each row's departure that the forecast has already.
        """
        return self._significant_median(self._yearly_moves(positions) - explained[:, None])

    def _significant_median(self, moves: Floats) -> Floats:
        """Each row's median move, if it has two or more and they agree on it. Otherwise 0."""
        counts = (~np.isnan(moves)).sum(axis=1)
        typical = median(moves)
        spread = mean(np.abs(moves - typical[:, None])) * counts / np.maximum(counts - 1, 1)
        variance = np.maximum(self.noise, spread) ** 2 / np.maximum(counts, 1)
        return np.where(counts > 1, significant(typical, variance), 0.0)

    def yearly(self, positions: Ints, explained: Floats) -> Features:
        """How the series moved, in earlier years, from the origin to the target.

        Args:
            positions: The same date in earlier years, shaped (rows, years).
            explained: The part of each row's move that the forecast has already.
        """
        moves = self._yearly_moves(positions) - explained[:, None]
        half = max(self.period // 2, 1)
        positions = np.where(positions + half < self.origins[:, None], positions, -1 - half)
        around = self._means.mean(positions + half + 1, 2 * half + 1)
        around[self.for_all(positions) < self._starts] = np.nan
        levels = self._means.mean(positions - (self.leads - 1)[:, None], 2 * self.span)
        yield self.change("yearly move", moves[:, 0])
        yield self.change("yearly median move", median(moves), prior=0)
        yield self.change("yearly smooth move", mean(around - levels) - explained)
        yield self.change("yearly peak", median(at(self.adjusted, positions) - around))
        yield self.height("yearly height", around[:, 0] - explained)
        yield Feature("yearly count", np.minimum((~np.isnan(moves)).sum(axis=1), 2.0))

    def _yearly_moves(self, positions: Ints) -> Floats:
        """How far each position lay from the mean at its phase before the matching origin."""
        positions = np.where(positions < self.origins[:, None], positions, -1)
        back = self.targets - self.next_in_phase(self.period)
        usual = self._phases.mean((self.targets - back)[:, None], _USUAL_CYCLES)
        earlier = self._phases.mean(positions - back[:, None], _USUAL_CYCLES)
        # In a positive series, a move grows with the level and with the weekday's share.
        growth = usual / np.where((earlier > 0) & (usual >= 0), earlier, np.nan)
        growth = np.clip(filled(growth, 1), 0.5, 2)
        growth -= np.clip(growth - 1, -_LEAST_GROWTH, _LEAST_GROWTH)
        return np.asarray((at(self.values, positions) - earlier) * growth)
