"""Quantiles for small counts and intermittent demand: zero with some chance, or else gamma."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast.health.treated import Treated

_LARGEST_MEAN = 10.0  # above it, whole numbers behave like any others
_FEWEST_ZEROS, _FEWEST_SWITCHES = 0.25, 0.15  # shares of the values, for intermittent demand
_FEWEST_VALUES, _REMEMBERED, _RECENT, _SEASONS = 8, 120, 30, 4
_WEIGHT_PRIOR, _POOL_PRIOR, _SERIES_PRIOR = 2.0, 30.0, 60.0  # in values
_DISPERSIONS, _LEVELS = 2 ** np.arange(-4, 3.1, 0.5), np.array([0.1, 0.3, 0.7, 0.9, 0.975])
_OUTLYING, _MOST_SCORED = 5.0, 3000
_SMALLEST_MEAN = 0.1  # of the recent level, because no forecast of zero is certain


@dataclass(frozen=True, eq=False)
class Demand:
    """What a series' history shows at each origin. All fields are shaped (origins, 1)."""

    applies: Bools
    """Whether it has small counts or intermittent demand. If not, the rest is meaningless."""
    whole: Bools
    level: Floats
    arrivals: Floats
    """The rate of a Poisson process with as many zeros, for each unit of the mean."""
    dispersion: Floats
    """The variance for each unit of the mean."""

    @classmethod
    def of(cls, treated: Treated, origins: Ints) -> Self | None:
        """None if it applies at no origin."""
        series = treated.series
        span = max(_REMEMBERED, _SEASONS * series.season)
        near = series.values[max(origins[0] - span, 0) : origins[-1]]
        if near.all() and not ((near <= _LARGEST_MEAN) & (near % 1 == 0)).any():
            return None
        rows = []
        for group, seen in treated.groups(origins, 1):
            closed = treated.diagnosis.always_zero(group, 0, back=span)
            for origin, skipped in zip(group - (seen.offset - series.offset), closed, strict=True):
                part = slice(max(origin - span, 0), origin)
                usable = seen.observed[part] & ~skipped[-min(origin, span) :]
                rows.append(_described(seen.values[part], usable, series.season))
        applies, whole, *numbers = np.array(rows).T[:, :, None]
        return cls(applies > 0, whole > 0, *numbers) if applies.any() else None


def _described(values: Floats, usable: Bools, season: int) -> tuple[float, ...]:
    """The fields of `Demand` at one origin."""
    kept, neither = values[usable], (0, 0, 1, 1, 1)
    if len(kept) < _FEWEST_VALUES or kept.min() < 0 or kept.min() == kept.max():
        return neither
    lags = [lag for lag in {1, season} if (usable[lag:] & usable[:-lag]).sum() >= lag]
    pairs = [np.array([values[k:], values[:-k]])[:, usable[k:] & usable[:-k]] for k in lags]
    if not pairs:
        return neither
    mean, zeros, whole = kept.mean(), np.mean(kept == 0), not (kept % 1).any()
    level = (mean + kept[-max(_RECENT, season) :].mean()) / 2
    # Zeros that come in long runs or by the season, as nights do, are the model's to forecast.
    switches = min(np.mean((later == 0) != (earlier == 0)) for later, earlier in pairs)
    intermittent = zeros >= _FEWEST_ZEROS and switches >= _FEWEST_SWITCHES * (1 - zeros)
    variance = min(np.mean((later - earlier) ** 2) / 2 for later, earlier in pairs)
    if not variance or not (intermittent or (whole and level <= _LARGEST_MEAN)):
        return neither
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
    def learn(cls, backtests: Sequence[tuple[str, Demand, Floats, Floats]]) -> Self:
        """From each backtest's series id, history, forecasts and errors, with NaN for none."""
        ids = sorted({id for id, *_, errors in backtests if not np.isnan(errors).all()})
        if not ids:
            return cls(0.5, 1.0, {})
        places, cells = {id: place for place, id in enumerate(ids)}, []
        for id, demand, forecasts, errors in backtests:
            # A time that is forecast from several origins counts once.
            share = (sum(errors.shape) - 1) / errors.size
            fields: tuple[Any, ...] = (
                places.get(id, 0),
                share,
                forecasts,
                errors,
                *vars(demand).values(),
            )
            cells.append(np.array(np.broadcast_arrays(*fields))[:, ~np.isnan(errors)])
        owners, shares, forecasts, errors, *history = np.hstack(cells)
        owners, actual = owners.astype(int), forecasts + errors
        level, dispersion = Demand(*history).level, Demand(*history).dispersion

        moves, precision = forecasts - level, shares / (dispersion * level)
        product = np.sum(precision * moves * (actual - level)) + _WEIGHT_PRIOR / 2
        weight = float(np.clip(product / (np.sum(precision * moves**2) + _WEIGHT_PRIOR), 0, 1))

        means = _means(level, forecasts, weight)
        sizes = np.minimum(np.abs(actual - means) / np.sqrt(dispersion * means), _OUTLYING)
        sizes /= np.average(sizes, weights=shares) or 1
        totals, counts = np.bincount(owners, shares * sizes), np.bincount(owners, shares)
        factors = ((totals + _SERIES_PRIOR) / (counts + _SERIES_PRIOR)) ** 2

        # Squared errors would follow the rare spikes, so the quantile loss chooses the dispersion.
        sample = np.random.default_rng(0).permutation(len(actual))[:_MOST_SCORED]
        part = Demand(*(field[sample, None] for field in history))
        variances = (factors[owners] * dispersion * means)[sample, None]
        losses = []
        for multiple in _DISPERSIONS:
            quantiles = _quantiles(part, means[sample, None], multiple * variances, _LEVELS)
            gaps = (actual[sample] - quantiles[..., 0]) / np.sqrt(dispersion * level)[sample]
            losses.append(np.mean(gaps * (_LEVELS[:, None] - (gaps < 0))))
        best = _DISPERSIONS[np.argmin(losses)] ** (shares.sum() / (shares.sum() + _POOL_PRIOR))
        return cls(weight, float(best), dict(zip(ids, factors.tolist(), strict=True)))

    def means(self, demand: Demand, forecasts: Floats) -> Floats:
        return _means(demand.level, forecasts, self.weight)

    def quantiles(self, id: str, demand: Demand, forecasts: Floats, levels: Floats) -> Floats:
        """Shaped (levels, origins, lead times)."""
        means, multiple = self.means(demand, forecasts), self.dispersion * self.factors.get(id, 1)
        return _quantiles(demand, means, multiple * demand.dispersion * means, levels)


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
