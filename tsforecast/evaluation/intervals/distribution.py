"""The distribution of forecast errors: learned from backtests, and turned into quantiles."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.counts import Counts, Demand
from tsforecast.evaluation.intervals.evidence import independent_share
from tsforecast.evaluation.intervals.spreads import Changes, error_scales, history_spreads, with_own
from tsforecast.health.treated import Treated

# How many independent errors it takes to move halfway from what is assumed to what they show.
_FOR_SIZE = 3  # from errors as large as their spreads
_FOR_LEAD = 300  # from a power of the lead time
_FOR_SERIES = 30  # from the size of the pool's errors
_FOR_TAIL = 3  # from Student's t, counting the errors beyond the level
_FOR_SKEW, _TIMES_FOR_SKEW = 30, 3  # from symmetry; series may share one time's shock

_DEGREES, _T_SCALE = 6, 1.1  # this Student's t has a mean absolute value of 1
_MOST_PULL, _MOST_RESCALING, _OUTLYING = 3.0, 1.9, 6.0
_FURTHER_GROWTH = (0.1, 0.5)  # powers of the lead time, beyond those that were backtested
_TINY = 1e-12


def tails(interval: float) -> tuple[float, float]:
    """The levels of the quantiles that bound an interval, which is given in percent."""
    return round(0.5 - interval / 200, 12), round(0.5 + interval / 200, 12)


def with_only_gaps(seen: Series, treated: Treated) -> Series:
    """A cleaned part of the treated series, in which `observed` marks just the data's own gaps."""
    start = seen.offset - treated.series.offset
    observed = treated.series.observed[start : start + len(seen)]
    return replace(seen, observed=observed | (not treated.rules.skips_gaps))


@dataclass(frozen=True, eq=False)
class Outlook:
    """What is known about one series' forecasts at their origins."""

    treated: Treated
    backtest: Backtest
    spreads: Floats
    """Below and above the forecast, shaped (2, origins, lead times)."""
    closed: Bools
    """Where the period of the season, or a known flag, has always meant zero."""
    demand: Demand | None

    @classmethod
    def of(cls, treated: Treated, backtest: Backtest) -> Self:
        series, origins, gap = treated.series, backtest.origins, backtest.gap
        blocks = []
        for group, seen in treated.groups(origins, 1):
            forecasts = backtest.forecasts[np.searchsorted(origins, group)]
            at = group - (seen.offset - series.offset)
            blocks.append(history_spreads(with_only_gaps(seen, treated), at, forecasts, gap))
        spreads = np.vstack(blocks)
        if not spreads.all():  # as just after a launch
            scales = error_scales(with_only_gaps(series, treated), origins)
            spreads = np.where(spreads > 0, spreads, scales[:, None])
        closed = treated.diagnosis.always_zero(origins, gap + spreads.shape[1])[:, gap:]
        demand = Demand.of(treated, origins)
        return cls(treated, backtest, with_own(spreads, backtest.own_spreads), closed, demand)

    def standardised(self, errors: Floats, least: Floats | float = 0.0) -> Floats:
        """Errors in units of the spread on their side. NaN where they say nothing about it."""
        spreads = np.maximum(np.where(errors > 0, self.spreads[1], self.spreads[0]), least)
        return errors / np.where((spreads > 0) & ~self.closed, spreads, np.nan)

    def quantiles(self, multiples: Floats, counts: Counts, levels: Floats) -> Floats:
        """Quantiles that keep to the series' limits, shaped (levels, origins, lead times)."""
        treated, forecasts, demand = self.treated, self.backtest.forecasts, self.demand
        quantiles = self.shifted(multiples)
        if demand:
            lumpy = counts.quantiles(treated.series.id, demand, forecasts, levels)
            quantiles = np.where(demand.applies, lumpy, quantiles)
        # A model may not know of the closure, so the interval runs from zero to its forecast.
        sides = np.sign(levels - 0.5)[:, None, None]
        quantiles = np.where(self.closed, (sides * forecasts > 0) * forecasts + 0.0, quantiles)
        quantiles = self.floored(np.sort(quantiles, axis=0))
        for row, origin in enumerate(self.backtest.origins.tolist()):
            quantiles[:, row] = treated.limit_quantiles(
                quantiles[:, row], levels, self.backtest.gap, origin
            )
        return quantiles

    def shifted(self, multiples: Floats) -> Floats:
        spreads = np.where(multiples > 0, self.spreads[1], self.spreads[0])
        return np.asarray(self.backtest.forecasts + multiples * spreads)

    def floored(self, values: Floats) -> Floats:
        if not self.treated.rules.nonnegative:
            return values
        lowest = np.minimum.accumulate(self.treated.series.values)[self.backtest.origins - 1, None]
        return np.where(lowest >= 0, np.maximum(values, 0), values)


@dataclass(frozen=True, eq=False)
class Errors:
    """One backtest's errors, to learn from."""

    outlook: Outlook
    raw: Floats
    standardised: Floats

    @classmethod
    def of(cls, outlook: Outlook, known: Treated, optimism: float = 1.0) -> Self:
        """`known` is the series as far as it is known when the errors are used."""
        # Errors at values that cleaning replaced are left out: one spike would swamp the others.
        series, backtest = known.cleaned, outlook.backtest
        # So are forecasts made just after such a value or a gap, as during a closure.
        replaced = ~series.observed[backtest.origins - 1, None]
        raw = np.where(outlook.closed | replaced, np.nan, backtest.errors(series))
        # Count past spreads as at least about half of today's. Otherwise a shift after a quiet
        # period would inflate both the standardised error and the spread that multiplies it.
        least: Floats | float = 0.0
        series = with_only_gaps(series, known)
        then, now = error_scales(series, np.array([backtest.origins[0], len(series)]))
        if then * _MOST_RESCALING < now:
            today = Changes(series, np.array([len(series)]))
            least = today.spreads(backtest.forecasts, backtest.gap) / _MOST_RESCALING
        standardised = optimism * outlook.standardised(raw, least)
        if outlook.demand:
            standardised = np.where(outlook.demand.applies, np.nan, standardised)
            raw = np.where(outlook.demand.applies, raw, np.nan)
        return cls(outlook, raw, standardised)

    @property
    def id(self) -> str:
        return self.outlook.treated.series.id

    @property
    def times(self) -> Ints:
        """Those with a standardised error, on the clock that all series share."""
        positions = self.outlook.backtest.positions[~np.isnan(self.standardised)]
        return self.outlook.treated.series.clock[np.unique(positions)]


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

    @classmethod
    def learn(cls, backtests: Sequence[Errors], levels: Iterable[float]) -> Self:
        ascending = np.array(sorted(set(levels)))
        counts = Counts.learn(
            [
                (each.id, demand, each.outlook.backtest.forecasts, each.raw)
                for each in backtests
                if (demand := each.outlook.demand)
            ]
        )
        backtests = [each for each in backtests if not np.isnan(each.standardised).all()]
        if not backtests:
            shapes = np.r_[student(ascending, 0), 0][:, None]
            return cls(ascending, np.ones(1), _FURTHER_GROWTH[0], shapes, {}, counts, 0.0)

        table = _stacked([each.standardised for each in backtests])
        share = independent_share([each.standardised for each in backtests])
        times = [each.times for each in backtests]
        ids, owners = np.unique([each.id for each in backtests], return_inverse=True)
        independent = np.maximum(share * np.bincount(owners, [len(own) for own in times]), 1)
        total = float(independent.sum())

        magnitudes = np.minimum(np.abs(table), _OUTLYING * np.nanmean(np.abs(table)))
        sizes, growth = _sizes(magnitudes, total)
        rows = np.repeat(owners, [len(each.standardised) for each in backtests])
        totals = np.bincount(rows, np.nansum(magnitudes / sizes, axis=1))
        relative = totals / np.bincount(rows, (~np.isnan(table)).sum(axis=1))
        factors = np.maximum(relative, 0.05) ** _trust(independent, _FOR_SERIES)

        # Persistent errors may all lean one way because of one turn in the market, so their
        # times are discounted twice. The more they persist, the more a horizon counts as one.
        horizons = len(np.unique(np.concatenate(times))) / len(sizes) ** (1 - share**2)
        distinct = share**2 * horizons
        skew = _trust(total, _FOR_SKEW) * _trust(distinct, _TIMES_FOR_SKEW)
        # Dividing by factors that were fitted to these errors would make their tails too thin.
        shapes = _shapes(table / sizes, ascending, total, skew)
        by_id = dict(zip(ids.tolist(), factors.tolist(), strict=True))
        growth = float(np.clip(growth, *_FURTHER_GROWTH))
        return cls(ascending, shrunk(sizes, total), growth, shapes, by_id, counts, total)

    def quantiles(self, outlook: Outlook) -> dict[float, Floats]:
        """By level, each shaped like the forecasts."""
        quantiles = outlook.quantiles(self._multiples(outlook)[:-1], self.counts, self.levels)
        return dict(zip(self.levels.tolist(), quantiles, strict=True))

    def applied(self, outlook: Outlook) -> Backtest:
        """The outlook's backtest, with its quantiles."""
        return replace(outlook.backtest, quantiles=self.quantiles(outlook))

    def means(self, outlook: Outlook) -> Floats:
        """Shaped like the forecasts."""
        backtest, means = outlook.backtest, outlook.shifted(self._multiples(outlook)[-1])
        if demand := outlook.demand:
            means = np.where(demand.applies, self.counts.means(demand, backtest.forecasts), means)
        means = outlook.floored(np.where(outlook.closed, 0, means))
        return outlook.treated.limit(means, backtest.origins, backtest.gap)

    def assumed(self, level: float) -> bool:
        """Whether a level's quantile rests on Student's t, for want of errors beyond it."""
        return self.independent * min(level, 1 - level) < 1 and bool(
            self.factors or not self.counts.factors
        )

    def _multiples(self, outlook: Outlook) -> Floats:
        """Shaped (levels + 1, 1, lead times)."""
        known, leads = len(self.sizes), np.arange(1, outlook.spreads.shape[2] + 1)
        further = np.maximum(leads / known, 1) ** self.growth
        sizes = self.sizes[np.minimum(leads, known) - 1] * further
        columns = np.arange(self.shapes.shape[1])
        shapes = np.array([np.interp(np.log2(leads), columns, row) for row in self.shapes])
        return np.asarray(self.factors.get(outlook.treated.series.id, 1) * sizes * shapes)[:, None]


def student(levels: Floats, independent: float) -> Floats:
    """The assumed shape. Its tails are heavier if its size was estimated from few errors."""
    from scipy.special import stdtrit

    return np.asarray(_T_SCALE * stdtrit(1 / (1 / _DEGREES + 1 / (independent + 10)), levels))


def shrunk(sizes: Floats, independent: Floats | float) -> Floats:
    """Move mean standardised errors toward 1, unless they are clearly of another order."""
    pull = (1 / np.maximum(sizes, _TINY)).clip(1 / _MOST_PULL, _MOST_PULL)
    return np.asarray(sizes * pull ** (1 - _trust(independent, _FOR_SIZE)))


def _trust(count: Floats | float, halfway: float) -> Floats:
    return np.asarray(count / (count + halfway))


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
    logs, usable = np.log(np.arange(1, len(means) + 1)), means > 0
    power = np.polyfit(logs[usable], np.log(means[usable]), 1)[0] if usable.sum() > 1 else 0.0
    curve = np.exp(np.clip(power, -1, 1) * _trust(independent, _FOR_SIZE) * logs)
    curve *= np.average(means / curve, weights=counts)
    trust = _trust(independent * counts / counts.max(), _FOR_LEAD)
    return np.maximum(trust * means + (1 - trust) * curve, _TINY), float(power)


def _shapes(table: Floats, levels: Floats, independent: float, skew: Floats) -> Floats:
    """`Distribution.shapes`. Each column pools the lead times from half its own to double."""
    trust = _trust(independent * np.minimum(levels, 1 - levels), _FOR_TAIL)
    assumed, columns = student(levels, independent), []
    for power in range(table.shape[1].bit_length()):
        near = table[:, max(2**power // 2 - 1, 0) : 2 * 2**power]
        near = table if np.isnan(near).all() else near
        errors = near[~np.isnan(near)]
        mirrored = np.sign(levels - 0.5) * np.quantile(np.abs(errors), np.abs(2 * levels - 1))
        seen = skew * np.quantile(errors, levels) + (1 - skew) * mirrored
        columns.append(np.r_[trust * seen + (1 - trust) * assumed, skew * errors.mean()])
    return np.array(columns).T
