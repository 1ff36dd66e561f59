"""`Backtest`: the forecasts of many series and origins beside what happened, as flat arrays."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints, runs
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.health.forecast_limits import Limits, plausible_ranges

MODEL_LEVELS = np.array([0.01, 0.1, 0.3, 0.5, 0.7, 0.9, 0.99])  # at which models give quantiles
ALL_MEMBERS = ""  # in place of a model's name, for the weighted mean of an ensemble's quantiles


@dataclass(frozen=True, eq=False)
class Backtest:
    """It has a row for each series and origin, sorted by both, and a column for each lead time
    after the `gap`. A forecast from the series' ends is one whose actual values are all unknown."""

    series: Ints
    """Each row's series, as its index in the panel."""
    origins: Ints
    trained_on: Ints
    """How many values precede the series' first true forecast. Scales are measured there."""
    forecasts: Floats
    actual: Floats
    """NaN where nothing is scored: at a filled gap, or beyond what the backtest may see."""
    gap: int = 0
    model_quantiles: Mapping[str, Floats] = field(default_factory=dict)
    """By a model's name, its own at `MODEL_LEVELS`, shaped (levels, rows, lead times). NaN where it
    gave none."""
    quantiles: Mapping[float, Floats] = field(default_factory=dict)
    """Calibrated ones, by level, each shaped like `forecasts`."""

    def __len__(self) -> int:
        return len(self.series)

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """One backtest from parts with different rows. It has no calibrated quantiles."""
        stacked = cls._stacked([part for part in parts if len(part)] or parts[:1])
        return stacked.take(np.lexsort((stacked.origins, stacked.series)))

    @classmethod
    def _stacked(cls, parts: Sequence[Self]) -> Self:
        horizon = max(part.horizon for part in parts)
        parts = [part._widened(horizon) for part in parts]
        model_quantiles = {
            name: np.concatenate([part._quantiles_or_nan(name) for part in parts], axis=1)
            for name in dict.fromkeys(name for part in parts for name in part.model_quantiles)
        }
        return cls(
            series=np.concatenate([part.series for part in parts]),
            origins=np.concatenate([part.origins for part in parts]),
            trained_on=np.concatenate([part.trained_on for part in parts]),
            forecasts=np.concatenate([part.forecasts for part in parts]),
            actual=np.concatenate([part.actual for part in parts]),
            gap=parts[0].gap,
            model_quantiles=model_quantiles,
        )

    def _widened(self, horizon: int) -> Self:
        """Leave-one-out scores one lead time, and its fallback all. The added ones are unscored."""
        if horizon == self.horizon:
            return self
        added = ((0, 0), (0, horizon - self.horizon))
        actual = np.pad(self.actual, added, constant_values=np.nan)
        forecasts = np.pad(self.forecasts, added, "edge")
        return replace(self, forecasts=forecasts, actual=actual, model_quantiles={})

    def _quantiles_or_nan(self, name: str) -> Floats:
        if name in self.model_quantiles:
            return self.model_quantiles[name]
        return np.full((len(MODEL_LEVELS), *self.forecasts.shape), np.nan)

    def take(self, rows: Ints | Bools | slice) -> Self:
        """Some of the rows. Scaled metrics keep their scale."""
        return replace(
            self,
            series=self.series[rows],
            origins=self.origins[rows],
            trained_on=self.trained_on[rows],
            forecasts=self.forecasts[rows],
            actual=self.actual[rows],
            model_quantiles={name: each[:, rows] for name, each in self.model_quantiles.items()},
            quantiles={level: each[rows] for level, each in self.quantiles.items()},
        )

    def of(self, index: int) -> Self:
        """The rows of one series, which may be none."""
        return self.take(slice(*np.searchsorted(self.series, [index, index + 1])))

    def only(self, indexes: Collection[int]) -> Self:
        """The rows of some series."""
        return self.take(np.isin(self.series, list(indexes)))

    def by_series(self) -> Iterator[tuple[int, Self]]:
        for index, rows in runs(self.series):
            yield index, self.take(rows)

    @cached_property
    def indexes(self) -> list[int]:
        """The series that have rows."""
        return [index for index, _ in runs(self.series)]

    @property
    def horizon(self) -> int:
        return int(self.forecasts.shape[1])

    @cached_property
    def positions(self) -> Ints:
        """Where in its series each forecast lies."""
        return self.origins[:, None] + self.gap + np.arange(self.horizon)

    @cached_property
    def scored(self) -> Bools:
        return ~np.isnan(self.actual)

    @property
    def errors(self) -> Floats:
        """Actual minus forecast, or NaN."""
        return self.actual - self.forecasts

    def distinct_times(self, where: Bools, series_count: int) -> Ints:
        """For each series of the panel, how many times the marked forecasts are about."""
        span = int(self.positions.max(initial=0)) + 1
        times = np.unique((self.series[:, None] * span + self.positions)[where])
        return np.bincount(times // span, minlength=series_count)

    def limits(self, data: CleanedPanel) -> Limits:
        return Limits.of(data, self.series, self.origins, self.gap, self.horizon)

    def limited(self, data: CleanedPanel) -> Self:
        """With its forecasts held to the series' limits."""
        return replace(self, forecasts=self.limits(data).apply(self.forecasts))

    def scaled(self, factors: Mapping[int, Floats], data: CleanedPanel) -> Self:
        """With some series' forecasts multiplied by a factor for each lead time, then limited.

        Further lead times take the last factor.
        """
        if not factors:
            return self
        forecasts = self.forecasts.copy()
        for index, rows in runs(self.series):
            if index in factors:
                forecasts[rows] *= factors[index].take(np.arange(self.horizon), mode="clip")
        return replace(self, forecasts=forecasts).limited(data)

    def plausible_ranges(self, data: CleanedPanel) -> tuple[Floats, Floats]:
        return plausible_ranges(data, self.series, self.origins, self.forecasts, self.gap)

    def explodes(self, data: CleanedPanel) -> Bools:
        """Which rows lie far outside all history, with no reason."""
        low, high = self.plausible_ranges(data)
        return np.asarray(((self.forecasts < low) | (self.forecasts > high)).any(axis=1))


def combine(
    backtests: Sequence[Backtest], weights: Sequence[Floats], data: CleanedPanel
) -> Backtest:
    """The weighted mean of an ensemble's members, within the limits.

    Each row is the mean of the members that have it. `weights` has a weight for each row of each
    member. With `cleaning.explosions`, a member is left out of the rows in which it explodes, and
    where all do, their mean is cut back to the plausible range.
    """
    members = Backtest._stacked([replace(each, model_quantiles={}) for each in backtests])
    keys = members.series * (members.origins.max(initial=0) + 1) + members.origins
    _, firsts, rows = np.unique(keys, return_index=True, return_inverse=True)
    all_weights = np.concatenate(weights)[:, None]
    counted = all_weights
    has_sound = np.ones(len(firsts), dtype=bool)
    if "explosions" in data.rules.treatments:
        explodes = members.explodes(data)
        is_blank = np.isnan(members.forecasts).all(axis=1)  # as the stand-in for a full plan is
        has_sound = np.bincount(rows, ~explodes & ~is_blank) > 0
        counted = np.where((explodes & has_sound[rows])[:, None], 0, all_weights)
    forecasts = _means(members.forecasts, counted, rows)
    quantiles = _mean_quantiles(backtests, weights, rows)
    combined = replace(members.take(firsts), forecasts=forecasts, model_quantiles=quantiles)
    if not has_sound.all():
        unsound = combined.take(~has_sound)
        forecasts[~has_sound] = unsound.forecasts.clip(*unsound.plausible_ranges(data))
    return combined.limited(data)


def _mean_quantiles(
    backtests: Sequence[Backtest], weights: Sequence[Floats], groups: Ints
) -> dict[str, Floats]:
    """The weighted means of the members' own quantiles: for each name, and for all together."""
    totals: dict[str, Floats] = {}
    sums: dict[str, Floats] = {}
    by_member = np.split(groups, np.cumsum([len(each) for each in backtests])[:-1])
    for backtest, weight, rows in zip(backtests, weights, by_member, strict=True):
        shape = (groups.max(initial=-1) + 1, backtest.horizon)
        for name, quantiles in backtest.model_quantiles.items():
            counted = np.where(np.isnan(quantiles[0]), 0, weight[:, None])
            weighted = counted * np.nan_to_num(quantiles)
            for key in (ALL_MEMBERS, name):
                totals.setdefault(key, np.zeros((len(MODEL_LEVELS), *shape)))[:, rows] += weighted
                sums.setdefault(key, np.zeros(shape))[rows] += counted
    return {key: totals[key] / np.where(sums[key] > 0, sums[key], np.nan) for key in totals}


def _means(values: Floats, weights: Floats, groups: Ints) -> Floats:
    """The weighted mean of each group of rows, without the cells that are NaN."""
    shape = (groups.max(initial=-1) + 1, values.shape[1])
    cells = (groups[:, None] * shape[1] + np.arange(shape[1])).ravel()
    weights = np.where(np.isnan(values), 0, weights)
    totals = np.bincount(cells, (weights * np.nan_to_num(values)).ravel())
    sums = np.bincount(cells, weights.ravel())
    return np.asarray(totals / np.where(sums > 0, sums, np.nan)).reshape(shape)
