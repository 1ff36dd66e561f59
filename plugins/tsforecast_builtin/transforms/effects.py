"""A transform that finds what the calendar and the known covariates do, and takes it out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from tsforecast.plugin import FittedTransform, Floats, Ints, Series, Transform, remember
from tsforecast_builtin.features.causes import Term, table_of, widest_terms
from tsforecast_builtin.features.dates import DAY, YEAR_DAYS
from tsforecast_builtin.solvers.stepwise import Regression, Whitener, best_memory, select

_MOST_ROWS = 2200  # the latest values, or six years of days; bounds the time of a fit
_MOST_SERIES = 30  # that the terms are chosen on, for the same reason
_MOST_CELLS = 10_000_000  # of those series' candidate columns, likewise
_FEWEST_SPARE_ROWS = 8  # beyond those that the level and the seasons use up
_HARMONICS = 6  # of a long season; 12 months or 7 days are thereby fitted in full
_PENALTY = 7.0  # twice the log likelihood that a term must add, beyond the luck of the best of many
# Twice the log likelihood by which a straight line must beat a ratio. Two prices fit both equally.
_RATIO_PREFERENCE = 6.0
# The models learn faint effects of covariates and month ends better by themselves. One is clear if,
# in variances of the noise, it is this large on average or at the times at which it acts.
_CLEAR_ON_AVERAGE = 1.5
_CLEAR_WHEN_ACTING = 6.0
_CLEAR_ALONE = 4.0  # times those sizes, for an effect that only one series of many has
_FURTHEST_RATIO = 10.0  # by which an effect may go beyond those that were seen


@dataclass(frozen=True)
class Effects(FittedTransform):
    """The effect of some terms on one series: a factor, or an amount that is added."""

    saved_as = "effects"
    keeps_quantiles = True
    has_long_memory = True

    terms: tuple[Term, ...]
    by_ratio: bool
    coefficients: Floats
    centre: float = 0.0
    lowest: float = 0.0
    highest: float = 0.0

    def apply(self, series: Series) -> Floats:
        if not self.terms:
            return series.values
        effect = self._at(series, np.arange(len(series)))
        return series.values / effect if self.by_ratio else series.values - effect

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        if not self.terms:
            return forecasts
        ahead = origins[:, None] + np.arange(forecasts.shape[1])
        effect = self._at(series, np.arange(ahead.min(), ahead.max() + 1))[ahead - ahead.min()]
        return np.asarray(forecasts * effect if self.by_ratio else forecasts + effect)

    def _at(self, series: Series, positions: Ints) -> Floats:
        effect = table_of(self.terms, series, positions) @ self.coefficients - self.centre
        if not self.by_ratio:
            return effect
        margin = np.log(_FURTHEST_RATIO)
        return np.asarray(np.exp(np.clip(effect, self.lowest - margin, self.highest + margin)))


class RemoveEffects(Transform):
    """Takes out the clear effects of the calendar and the known covariates, and puts them back.

    A stepwise regression chooses among the covariates with their delays and logarithms, the runs
    of days around each holiday, the numbers of each weekday in a period, and the ends of months.
    An effect must have recurred. Effects multiply, unless adding them fits clearly better. The
    series of a study share the choice, and one whose covariate never varied borrows the others'
    response. Nothing is taken out if the effects are faint, or are only a covariate's
    at its own time. Put it first. The model still gets the covariates.
    """

    name = "remove_effects"
    raw_covariates = True

    def fit(self, series: Series) -> Effects:
        shared = series.pool(self.name, shared_effects)
        if shared is None:
            return Effects((), False, np.empty(0))
        return remember((shared, series._with(_panel=None)), lambda: shared.of(series))


class _Sample:
    """The rows of a series that effects are learned from. Zeros are closures, and are left out."""

    def __init__(self, series: Series, by_ratio: bool) -> None:
        self.series = series
        usable = series.observed & (series.values > 0 if by_ratio else series.values != 0)
        self.rows = np.flatnonzero(usable)[-_MOST_ROWS:]
        values = series.values[self.rows]
        # Amounts are in units of the series' size, so that series can share them.
        self.unit = 1.0 if by_ratio else float(np.abs(series.values).mean()) or 1.0
        self.y = np.log(values) if by_ratio else values / self.unit
        # The change of variable, without which the two likelihoods could not be compared.
        self.log_slope = float(self.y.sum() if by_ratio else len(values) * np.log(self.unit))
        self.background = _background(series, self.rows)
        spare = len(self.rows) - self.background.shape[1]
        self.is_enough = spare >= _FEWEST_SPARE_ROWS and np.ptp(self.y) > 0

    def regression(self, causes: Sequence[Term], memory: float) -> Regression:
        days = self.series.days(self.rows)
        blocks = [cause.columns(self.series, self.rows, days) for cause in causes]
        occasions = [cause.occasions(days, len(self.rows)) for cause in causes]
        return Regression(Whitener.of(memory, self.background), self.y, blocks, occasions)

    def whitened(self, terms: tuple[Term, ...], memory: float) -> tuple[Floats, Floats]:
        """The terms and the values without the background, in units of the noise."""
        whitener = Whitener.of(memory, self.background)
        table = table_of(terms, self.series, self.rows)
        X = whitener(table - table[0])
        y = whitener(self.y)
        errors = y - X @ np.linalg.lstsq(X, y)[0]
        noise = errors.std() + 1e-6 * self.y.std()
        return X / noise, y / noise


def _background(series: Series, rows: Ints) -> Floats:
    """Columns for the level, the trend and the seasons, which are left to the model."""
    periods: list[float] = list(series.seasons)
    ends = series.times(np.array([0, len(series)]))
    years = 0.0 if ends is None else (ends[1] - ends[0]) / DAY / YEAR_DAYS
    if years > 1 and len(series) / years > 2 * max(periods, default=_HARMONICS):
        periods.append(len(series) / years)
    cycles = [
        harmonic / period
        for period in periods
        if period < len(series)
        for harmonic in range(1, min(int(period / 2), _HARMONICS) + 1)
    ]
    angles = 2 * np.pi * np.outer(rows, cycles)
    return np.column_stack([np.ones(len(rows)), rows / len(series), np.sin(angles), np.cos(angles)])


class _Choice(NamedTuple):
    loss: float
    terms: tuple[Term, ...]
    memory: float


@dataclass(frozen=True)
class SharedEffects:
    """The terms that a study's series share, and a normal prior for their coefficients."""

    terms: tuple[Term, ...]
    by_ratio: bool
    memory: float
    means: Floats
    variances: Floats

    def of(self, series: Series) -> Effects:
        sample = _Sample(series, self.by_ratio)
        coefficients = self.means
        if sample.is_enough:
            X, y = sample.whitened(self.terms, self.memory)
            precision = X.T @ X + np.diag(1 / self.variances)
            coefficients = np.linalg.solve(precision, X.T @ y + self.means / self.variances)
        coefficients = sample.unit * coefficients
        seen = table_of(self.terms, series, np.arange(len(series))) @ coefficients
        centre = float(np.median(seen))
        seen -= centre
        return Effects(self.terms, self.by_ratio, coefficients, centre, seen.min(), seen.max())


def shared_effects(pool: Sequence[Series]) -> SharedEffects | None:
    """What a sample of these series shows, or None if they show no effect."""
    if not pool:
        return None
    longest = max(pool, key=len)
    width = sum(cause.last - cause.first + 1 for cause in widest_terms(longest, by_ratio=True))
    if not width:
        return None
    count = np.clip(_MOST_CELLS // (width * min(len(longest), _MOST_ROWS)), 1, _MOST_SERIES)
    drawn = np.random.default_rng(0).permutation(len(pool))[: 4 * count]
    chosen = sorted((pool[index] for index in drawn), key=len, reverse=True)[:count]
    lowest = min(series.values.min() for series in chosen)
    options = []
    # A ratio needs values of one sign, and an amount would disturb the zeros of closed days.
    for by_ratio in [True] * int(lowest >= 0) + [False] * int(lowest != 0):
        samples = [_Sample(series, by_ratio) for series in chosen]
        samples = [each for each in samples if each.is_enough]
        if samples:
            options.append((_choose(samples, by_ratio), by_ratio, samples))
    if not options:
        return None
    choice, by_ratio, samples = min(options, key=lambda option: option[0].loss)
    if not choice.terms:
        return None
    tables = [each.whitened(choice.terms, choice.memory) for each in samples]
    if not _is_clear(choice.terms, tables):
        return None
    return SharedEffects(choice.terms, by_ratio, choice.memory, *_prior(tables))


def _choose(samples: Sequence[_Sample], by_ratio: bool) -> _Choice:
    causes = widest_terms(samples[0].series, by_ratio)
    penalties = [_penalty(cause, causes) for cause in causes]

    def scored(terms: tuple[Term, ...]) -> _Choice:
        regressors = [
            np.hstack([each.background, table_of(terms, each.series, each.rows)])
            for each in samples
        ]
        memory, loss = best_memory([each.y for each in samples], regressors)
        loss += 2 * sum(each.log_slope for each in samples) - by_ratio * _RATIO_PREFERENCE
        return _Choice(loss + sum(_penalty(term, causes) for term in terms), terms, memory)

    choice = scored(())
    # Until an effect is known it looks like a restless level, so the memory is estimated again.
    for _ in range(2):
        memory = choice.memory
        runs = select([each.regression(causes, memory) for each in samples], penalties)
        terms = []
        for block, start, stop in runs:
            cause = causes[block]
            terms.append(replace(cause, first=cause.first + start, last=cause.first + stop - 1))
        choice = scored(tuple(terms)) if terms else choice._replace(terms=())
        if choice.memory == memory:
            break
    return choice


def _penalty(term: Term, causes: Sequence[Term]) -> float:
    """The best of n useless runs gains about 2 log n. Runs overlap, so columns count for n."""
    rivals = sum(each.last - each.first + 1 for each in causes if each.kind == term.kind)
    has_log = any(each.kind == "log" and each.covariate == term.covariate for each in causes)
    is_straight = term.kind == "covariate" and has_log
    return float(_PENALTY + 2 * np.log(rivals) + is_straight * _RATIO_PREFERENCE)


def _is_clear(terms: tuple[Term, ...], tables: Sequence[tuple[Floats, Floats]]) -> bool:
    """Whether the terms add enough to what the models would learn without them."""
    if any(term.kind in ("holiday", "workday", "weekday") for term in terms):
        return True
    # All models know a covariate's effect at its own time.
    is_usual = np.array([term.kind == "covariate" and term.last == 0 for term in terms])
    squares = []
    for X, y in tables:
        effect = X @ np.linalg.lstsq(X, y)[0]
        usual = X[:, is_usual]
        if X.any():
            squares.append((effect - usual @ np.linalg.lstsq(usual, y)[0]) ** 2)
    on_average = np.array([each.mean() for each in squares])
    when_acting = np.array([each @ each / (each.sum() + 1e-9) for each in squares])
    clarity = np.maximum(on_average / _CLEAR_ON_AVERAGE, when_acting / _CLEAR_WHEN_ACTING)
    return bool(clarity.mean() > 1 or clarity.max() > _CLEAR_ALONE)


def _prior(tables: Sequence[tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    """The mean and variance of each coefficient, over the series in which its term varies."""
    estimates = np.array([np.linalg.lstsq(X, y)[0] for X, y in tables])
    varies = np.array([X.any(axis=0) for X, _ in tables])
    counts = np.maximum(varies.sum(axis=0), 1)
    means = estimates.sum(axis=0, where=varies) / counts
    squares = np.sum((estimates - means) ** 2, axis=0, where=varies)
    return means, (squares + means**2) / counts + 1e-100
