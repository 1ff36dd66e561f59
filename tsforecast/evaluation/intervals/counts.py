"""Quantiles for small counts and intermittent demand: zero with some chance, or else gamma."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints, runs
from tsforecast._base.saved import Saved
from tsforecast.health.cleaning import CleanedPanel, CleanedSeries

_LARGEST_MEAN = 10.0  # above it, whole numbers behave like any others
# Demand is intermittent with this share of zeros, and this share of switches to and from zero.
_FEWEST_ZEROS = 0.25
_FEWEST_SWITCHES = 0.15
_FEWEST_VALUES = 8
_REMEMBERED = 120  # values that describe a series, or so many seasons if that is more
_REMEMBERED_SEASONS = 4
_RECENT = 30  # values that give the recent level
# How many values it takes to move halfway from what is assumed.
_WEIGHT_PRIOR = 2.0
_POOL_PRIOR = 30.0
_SERIES_PRIOR = 60.0
_DISPERSIONS = 2 ** np.arange(-4, 3.1, 0.5)  # the multiples that are tried
_LEVELS = np.array([0.1, 0.3, 0.7, 0.9, 0.975])  # at which they are scored
_MOST_SCORED = 3000  # forecasts
_OUTLYING = 5.0  # standard deviations
_SMALLEST_MEAN = 0.1  # of the recent level, because no forecast of zero is certain
_NO_DEMAND = (0, 0, 1, 1, 1)


@dataclass(frozen=True, eq=False)
class Demand:
    """What its series' history shows for each row of a backtest. Fields are shaped (rows, 1)."""

    applies: Bools
    """Whether it has small counts or intermittent demand. If not, the rest is meaningless."""
    whole: Bools
    level: Floats
    arrivals: Floats
    """The rate of a Poisson process with as many zeros, for each unit of the mean."""
    dispersion: Floats
    """The variance for each unit of the mean."""

    @classmethod
    def of(cls, data: CleanedPanel, series: Ints, origins: Ints) -> Self:
        table = np.tile(np.array(_NO_DEMAND, dtype=float), (len(series), 1))
        for index, rows in runs(series):
            table[rows] = _described_at(data[index], origins[rows])
        applies, whole, *numbers = table.T[:, :, None]
        return cls(applies > 0, whole > 0, *numbers)

    def take(self, rows: Ints | Bools) -> "Demand":
        return Demand(*(field[rows] for field in vars(self).values()))


class DemandErrors(NamedTuple):
    """The forecasts that `Counts` learns from. All fields have a row for each forecast."""

    ids: np.ndarray
    shares: Floats
    """How much each counts: a time that is forecast from several origins counts once."""
    forecasts: Floats
    errors: Floats
    demand: Demand


def _described_at(cleaned: CleanedSeries, origins: Ints) -> list[tuple[float, ...]]:
    series = cleaned.series
    span = max(_REMEMBERED, _REMEMBERED_SEASONS * series.season)
    near = series.values[max(origins[0] - span, 0) : origins[-1]]
    if near.all() and not ((near <= _LARGEST_MEAN) & (near % 1 == 0)).any():
        return [_NO_DEMAND] * len(origins)
    rows = []
    for seen, positions in cleaned.views(origins):
        closed = cleaned.diagnosis.always_zero(positions + seen.offset - series.offset, 0, span)
        for origin, skipped in zip(positions, closed, strict=True):
            part = slice(max(origin - span, 0), origin)
            usable = seen.observed[part] & ~skipped[-min(origin, span) :]
            rows.append(_described(seen.values[part], usable, series.season))
    return rows


def _described(values: Floats, usable: Bools, season: int) -> tuple[float, ...]:
    """The fields of `Demand` at one origin."""
    kept = values[usable]
    if len(kept) < _FEWEST_VALUES or kept.min() < 0 or kept.min() == kept.max():
        return _NO_DEMAND
    lags = [lag for lag in {1, season} if (usable[lag:] & usable[:-lag]).sum() >= lag]
    pairs = [np.array([values[k:], values[:-k]])[:, usable[k:] & usable[:-k]] for k in lags]
    if not pairs:
        return _NO_DEMAND
    mean = kept.mean()
    zeros = np.mean(kept == 0)
    whole = not (kept % 1).any()
    level = (mean + kept[-max(_RECENT, season) :].mean()) / 2
    # Zeros that come in long runs or by the season, as nights do, are the model's to forecast.
    switches = min(np.mean((later == 0) != (earlier == 0)) for later, earlier in pairs)
    intermittent = zeros >= _FEWEST_ZEROS and switches >= _FEWEST_SWITCHES * (1 - zeros)
    variance = min(np.mean((later - earlier) ** 2) / 2 for later, earlier in pairs)
    if not variance or not (intermittent or (whole and level <= _LARGEST_MEAN)):
        return _NO_DEMAND
    arrivals = -np.log(max(zeros, 0.1 / len(kept))) / mean
    return 1, whole, level, arrivals, variance / mean


@dataclass(frozen=True)
class Counts(Saved):
    """How the mean and the variance follow from the forecast and the history."""

    saved_as = "counts"

    weight: float
    """Of the forecast in the mean. The rest is the recent level's: a forecast may be a median."""
    dispersion: float
    """Multiplies the history's."""
    factors: dict[str, float]
    """By id, a series' dispersion relative to that."""

    @classmethod
    def learn(cls, backtests: Sequence[DemandErrors], about_mean: bool = False) -> Self:
        """With `about_mean` the forecasts are taken to be the means."""
        if not any(len(each.ids) for each in backtests):
            return cls(1.0 if about_mean else 0.5, 1.0, {})
        *columns, demands = zip(*backtests, strict=True)
        names, shares, forecasts, errors = map(np.concatenate, columns)
        fields = zip(*(vars(each).values() for each in demands), strict=True)
        demand = Demand(*map(np.concatenate, fields))
        ids, owners = np.unique(names, return_inverse=True)
        actual = forecasts + errors
        level = demand.level[:, 0]
        dispersion = demand.dispersion[:, 0]

        moves = forecasts - level
        precision = shares / (dispersion * level)
        product = np.sum(precision * moves * (actual - level)) + _WEIGHT_PRIOR / 2
        weight = float(np.clip(product / (np.sum(precision * moves**2) + _WEIGHT_PRIOR), 0, 1))
        weight = 1.0 if about_mean else weight

        means = _means(level, forecasts, weight)
        sizes = np.minimum(np.abs(actual - means) / np.sqrt(dispersion * means), _OUTLYING)
        sizes /= np.average(sizes, weights=shares) or 1
        totals = np.bincount(owners, shares * sizes)
        counts = np.bincount(owners, shares)
        factors = ((totals + _SERIES_PRIOR) / (counts + _SERIES_PRIOR)) ** 2

        # Squared errors would follow the rare spikes, so the quantile loss chooses the dispersion.
        sample = np.random.default_rng(0).permutation(len(actual))[:_MOST_SCORED]
        part = demand.take(sample)
        variances = (factors[owners] * dispersion * means)[sample, None]
        losses = []
        for multiple in _DISPERSIONS:
            quantiles = _quantiles(part, means[sample, None], multiple * variances, _LEVELS)
            gaps = (actual[sample] - quantiles[..., 0]) / np.sqrt(dispersion * level)[sample]
            losses.append(np.mean(gaps * (_LEVELS[:, None] - (gaps < 0))))
        best = _DISPERSIONS[np.argmin(losses)] ** (shares.sum() / (shares.sum() + _POOL_PRIOR))
        return cls(weight, float(best), dict(zip(ids.tolist(), factors.tolist(), strict=True)))

    def means(self, demand: Demand, forecasts: Floats) -> Floats:
        return _means(demand.level, forecasts, self.weight)

    def quantiles(
        self, ids: Sequence[str], demand: Demand, forecasts: Floats, levels: Floats, added: Floats
    ) -> Floats:
        """Shaped (levels, rows, lead times). `ids` names each row's series.

        `added` is the size of any further errors.
        """
        means = self.means(demand, forecasts)
        factors = np.array([self.factors.get(name, 1) for name in ids])[:, None]
        variances = self.dispersion * factors * demand.dispersion * means + added**2
        return _quantiles(demand, means, variances, levels)


def _means(level: Floats, forecasts: Floats, weight: float) -> Floats:
    return np.asarray(np.maximum(weight * forecasts + (1 - weight) * level, _SMALLEST_MEAN * level))


def _quantiles(demand: Demand, means: Floats, variances: Floats, levels: Floats) -> Floats:
    from scipy.special import gammaincinv

    # The variance limits how many zeros there can be, and a count above zero is at least 1.
    chance = np.maximum(-np.expm1(-demand.arrivals * means), means**2 / (means**2 + variances))
    chance = np.where(demand.whole, np.minimum(chance, means), chance)
    sizes = means / chance
    size_variances = np.maximum((variances + means**2) / chance - sizes**2, 1e-4 * sizes**2)
    # A count from 1 up is a gamma variable from 1/2 up, rounded.
    start = np.where(demand.whole, 0.5, 0)
    scales = size_variances / (sizes - start)
    within = (levels[:, None, None] - 1 + chance) / chance
    quantiles = start + scales * gammaincinv((sizes - start) / scales, within.clip(0, None))
    quantiles = np.where(demand.whole, np.floor(quantiles + 0.5), quantiles)
    return np.where(within > 0, quantiles, 0)
