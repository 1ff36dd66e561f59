"""The distribution of forecast errors: learned from backtests, and turned into quantiles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.saved import Saved
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.counts import Counts
from tsforecast.evaluation.intervals.evidence import independent_share
from tsforecast.evaluation.intervals.stack import pattern_spreads
from tsforecast.evaluation.intervals.uncertainty import Errors, Uncertainty

# How many independent errors it takes to move halfway from what is assumed to what they show.
_FOR_SIZE = 3  # from errors as large as their spreads
_FOR_LEAD = 300  # from a power of the lead time
_FOR_SERIES = 30  # from the size of the pool's errors
_FOR_TAIL = 3  # from Student's t, counting the errors beyond the level
_FOR_SKEW = 30  # from symmetry
_TIMES_FOR_SKEW = 3  # and so many distinct times, since series may share one time's shock

# This Student's t has a mean absolute value of 1.
_DEGREES = 6
_T_SCALE = 1.1
_MOST_PULL = 3.0  # the largest factor by which few errors are moved toward their spreads
_OUTLYING = 6.0  # in mean errors
_FEWEST_PERIODS = 6  # of the backtests, to compare their errors
_MOST_PERIODS = 12
_FOR_PERIOD = 10  # independent errors that one needs
_DISRUPTED = 2.0  # times the median period's errors
_HALF_LIFE = 0.5  # of the weight of a period, as a share of all
_FURTHER_GROWTH = (0.1, 0.5)  # powers of the lead time, beyond those that were backtested
_TINY = 1e-12
_CENTRING_STEPS = 4  # each leaves about the share of the distribution that lies at a limit
_MEAN_POINTS = 1000  # levels over which a mean is taken


def tails(interval: float) -> tuple[float, float]:
    """The levels of the quantiles that bound an interval, which is given in percent."""
    return round(0.5 - interval / 200, 12), round(0.5 + interval / 200, 12)


@dataclass(frozen=True)
class Distribution(Saved):
    """The quantiles of forecast errors, as multiples of their spreads."""

    saved_as = "distribution"

    levels: Floats
    """Ascending probabilities."""
    sizes: Floats
    """The mean absolute standardised error at each lead time that was backtested."""
    growth: float
    """The power of the lead time by which `sizes` goes on."""
    shapes: Floats
    """In units of `sizes`: a row for each level, then one for the mean; a column for each of the
    lead times 1, 2, 4, 8 and so on."""
    factors: dict[str, float]
    """By id, the size of a series' errors relative to the pool's."""
    counts: Counts
    independent: float
    """How many independent errors it was learned from, apart from those of counts."""
    about_mean: bool = False
    """Whether the forecasts are means. The quantiles are then placed so that theirs is the same."""

    @classmethod
    def learn(
        cls, backtests: Sequence[Errors], levels: Iterable[float], about_mean: bool = False
    ) -> Self:
        ascending = np.array(sorted(set(levels)))
        counts = Counts.learn([each.of_demand for each in backtests], about_mean)
        backtests = [each for each in backtests if not np.isnan(each.standardised).all()]
        if not backtests:
            shapes = np.r_[student(ascending, 0), 0][:, None]
            return cls(
                ascending, np.ones(1), _FURTHER_GROWTH[0], shapes, {}, counts, 0.0, about_mean
            )

        share = independent_share([(each.backtest.series, each.standardised) for each in backtests])
        all_ids = backtests[0].ids
        distinct = sum(
            each.backtest.distinct_times(each.is_known, len(all_ids)) for each in backtests
        )
        indexes = np.flatnonzero(distinct)
        independent = np.maximum(share * np.asarray(distinct)[indexes], 1)
        total = float(independent.sum())

        table = _stacked(_as_of_today(backtests, total))
        magnitudes = np.minimum(np.abs(table), _OUTLYING * np.nanmean(np.abs(table)))
        sizes, growth = _sizes(magnitudes, total)
        rows = np.concatenate([each.backtest.series for each in backtests])
        totals = np.bincount(rows, np.nansum(magnitudes / sizes, axis=1))[indexes]
        relative = totals / np.bincount(rows, (~np.isnan(table)).sum(axis=1))[indexes]
        factors = np.maximum(relative, 0.05) ** _credence(independent, _FOR_SERIES)

        # Persistent errors may all lean one way because of one turn in the market, so their
        # times are discounted twice. The more they persist, the more a horizon counts as one.
        times = np.unique(np.concatenate([each.times for each in backtests]))
        horizons = len(times) / len(sizes) ** (1 - share**2)
        skew = _credence(total, _FOR_SKEW) * _credence(share**2 * horizons, _TIMES_FOR_SKEW)
        # Dividing by factors that were fitted to these errors would make their tails too thin.
        shapes = _shapes(table / sizes, ascending, total, skew)
        by_id = dict(zip(all_ids[indexes].tolist(), factors.tolist(), strict=True))
        growth = float(np.clip(growth, *_FURTHER_GROWTH))
        return cls(
            ascending, shrunk(sizes, total), growth, shapes, by_id, counts, total, about_mean
        )

    def calibrated(self, uncertainty: Uncertainty, levels: Iterable[float] = ()) -> Backtest:
        """The uncertainty's backtest, with its quantiles. By default, at the learned levels."""
        ascending = np.array(sorted(set(levels) or self.levels))
        multiples = self._multiples(uncertainty, self._shapes_at(ascending))
        if self.about_mean:
            multiples += self._centring(uncertainty)
        quantiles = uncertainty.quantiles(multiples, self.counts, ascending)
        by_level = dict(zip(ascending.tolist(), quantiles, strict=True))
        return replace(uncertainty.backtest, quantiles=by_level)

    def means(self, uncertainty: Uncertainty) -> Floats:
        """Shaped like the forecasts."""
        if self.about_mean:
            return uncertainty.backtest.forecasts
        demand = uncertainty.demand
        of_counts = self.counts.means(demand, uncertainty.backtest.forecasts)
        of_others = uncertainty.shifted(self._multiples(uncertainty, self.shapes[-1:])[0])
        means = np.where(demand.applies, of_counts, of_others)
        return uncertainty.limits.apply(np.where(uncertainty.closed, 0, means))

    def assumed(self, level: float) -> bool:
        """Whether a level's quantile rests on Student's t, for want of errors beyond it."""
        return self.independent * min(level, 1 - level) < 1 and bool(
            self.factors or not self.counts.factors
        )

    def _shapes_at(self, levels: Floats) -> Floats:
        """Rows like those of `shapes`, at any levels."""
        return np.asarray(self._interpolation(levels) @ self.shapes[:-1])

    def _interpolation(self, levels: Floats) -> Floats:
        """For each level, the weights of the learned ones. A normal distribution stays normal."""
        from scipy.special import ndtri

        units = np.eye(len(self.levels))
        return np.array([np.interp(ndtri(levels), ndtri(self.levels), unit) for unit in units]).T

    def _centring(self, uncertainty: Uncertainty) -> Floats:
        """What to add to each multiple so that the mean, within the limits, is the forecast."""
        weights = self._interpolation((np.arange(_MEAN_POINTS) + 0.5) / _MEAN_POINTS).mean(axis=0)
        multiples = self._multiples(uncertainty, self.shapes[:-1])
        forecasts = uncertainty.backtest.forecasts
        spreads = uncertainty.spreads.mean(axis=0)
        added = np.zeros(forecasts.shape)
        for _ in range(_CENTRING_STEPS):
            means = sum(
                weight * uncertainty.limits.apply(uncertainty.shifted(multiple + added))
                for weight, multiple in zip(weights, multiples, strict=True)
            )
            added += (forecasts - means) / np.where(spreads > 0, spreads, np.inf)
        return added

    def _multiples(self, uncertainty: Uncertainty, shapes: Floats) -> Floats:
        """For rows like those of `shapes`. Shaped (those rows, rows, lead times)."""
        known = len(self.sizes)
        leads = np.arange(1, uncertainty.backtest.horizon + 1)
        further = np.maximum(leads / known, 1) ** self.growth
        sizes = self.sizes[np.minimum(leads, known) - 1] * further
        columns = np.arange(self.shapes.shape[1])
        shapes = np.array([np.interp(np.log2(leads), columns, row) for row in shapes])
        shapes = np.sort(shapes, axis=0)
        factors = np.array([self.factors.get(name, 1) for name in uncertainty.ids])
        sizes = factors[:, None] * sizes
        # Earlier errors, made before a pattern showed, cannot vouch for less than its own noise.
        least = pattern_spreads(uncertainty.backtest)
        if np.any(least) or uncertainty.extrapolation.any():
            spreads = uncertainty.spreads.mean(axis=0)
            units = np.where(spreads > 0, spreads, np.inf)
            sizes = np.hypot(np.maximum(sizes, least / units), uncertainty.extrapolation / units)
        return np.asarray(sizes * shapes[:, None])


def student(levels: Floats, independent: float) -> Floats:
    """The assumed shape. Its tails are heavier if its size was estimated from few errors."""
    from scipy.special import stdtrit

    return np.asarray(_T_SCALE * stdtrit(1 / (1 / _DEGREES + 1 / (independent + 10)), levels))


def shrunk(sizes: Floats, independent: Floats | float) -> Floats:
    """Move mean standardised errors toward 1, unless they are clearly of another order."""
    pull = (1 / np.maximum(sizes, _TINY)).clip(1 / _MOST_PULL, _MOST_PULL)
    return np.asarray(sizes * pull ** (1 - _credence(independent, _FOR_SIZE)))


def _credence(count: Floats | float, halfway: float) -> Floats:
    """The weight of what `count` errors show, against what is assumed."""
    return np.asarray(count / (count + halfway))


def _as_of_today(backtests: Sequence[Errors], independent: float) -> list[Floats]:
    """The standardised errors, rescaled to the size that they have had in recent, usual periods.

    A period such as Christmas may fill much of a backtest, and little of the year.
    """
    tables = [each.standardised.copy() for each in backtests]
    times = np.unique(np.concatenate([each.times for each in backtests]))
    half_horizons = 2 * len(times) // max(table.shape[1] for table in tables)
    count = min(half_horizons, len(times), int(independent / _FOR_PERIOD), _MOST_PERIODS)
    if count < _FEWEST_PERIODS:
        return tables
    periods = [np.searchsorted(times, each.times) * count // len(times) for each in backtests]
    magnitudes = np.abs(np.concatenate([each.standardised[each.is_known] for each in backtests]))
    magnitudes = magnitudes.clip(_TINY, max(_OUTLYING * magnitudes.mean(), _TINY))
    counts = np.bincount(np.concatenate(periods))
    sizes = np.bincount(np.concatenate(periods), magnitudes) / counts
    usual = np.where(sizes > _DISRUPTED * np.median(sizes), np.median(sizes), sizes)
    weights = counts * 2 ** (np.arange(count) / count / _HALF_LIFE)
    recent = np.average(usual, weights=weights) / np.average(usual, weights=counts)
    for table, each, its_periods in zip(tables, backtests, periods, strict=True):
        table[each.is_known] *= (recent * usual / sizes)[its_periods]
    return tables


def _stacked(tables: Sequence[Floats]) -> Floats:
    """One table, up to the last lead time that has an error."""
    table = np.full((sum(map(len, tables)), max(each.shape[1] for each in tables)), np.nan)
    for each, stop in zip(tables, np.cumsum([len(each) for each in tables]), strict=True):
        table[stop - len(each) : stop, : each.shape[1]] = each
    return table[:, : np.flatnonzero(~np.isnan(table).all(axis=0))[-1] + 1]


def _sizes(magnitudes: Floats, independent: float) -> tuple[Floats, float]:
    """Each lead time's mean, moved toward a power of the lead time; and that power."""
    counts = (~np.isnan(magnitudes)).sum(axis=0)
    means = np.nansum(magnitudes, axis=0) / np.maximum(counts, 1)
    logs = np.log(np.arange(1, len(means) + 1))
    usable = means > 0
    power = np.polyfit(logs[usable], np.log(means[usable]), 1)[0] if usable.sum() > 1 else 0.0
    curve = np.exp(np.clip(power, -1, 1) * _credence(independent, _FOR_SIZE) * logs)
    curve *= np.average(means / curve, weights=counts)
    credence = _credence(independent * counts / counts.max(), _FOR_LEAD)
    return np.maximum(credence * means + (1 - credence) * curve, _TINY), float(power)


def _shapes(table: Floats, levels: Floats, independent: float, skew: Floats) -> Floats:
    """`Distribution.shapes`. Each column pools the lead times from half its own to double."""
    credence = _credence(independent * np.minimum(levels, 1 - levels), _FOR_TAIL)
    assumed = student(levels, independent)
    columns = []
    for power in range(table.shape[1].bit_length()):
        near = table[:, max(2**power // 2 - 1, 0) : 2 * 2**power]
        near = table if np.isnan(near).all() else near
        errors = near[~np.isnan(near)]
        mirrored = np.sign(levels - 0.5) * np.quantile(np.abs(errors), np.abs(2 * levels - 1))
        seen = skew * np.quantile(errors, levels) + (1 - skew) * mirrored
        columns.append(np.r_[credence * seen + (1 - credence) * assumed, skew * errors.mean()])
    return np.array(columns).T
