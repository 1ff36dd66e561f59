"""Stacks the models' own quantiles with the spreads from the history, by quantile loss.

Each candidate gives a spread for each level, and the stack is their weighted geometric mean. So a
candidate's overall width does not matter, since calibration sets that. It earns weight by knowing
which forecasts are less certain than others, and on which side.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from statistics import NormalDist
from typing import Self

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast.evaluation.backtest import ALL_MEMBERS, MODEL_LEVELS, Backtest
from tsforecast.evaluation.intervals.evidence import independent_share

PATTERN = "followed pattern"  # among a backtest's model quantiles, a floor and no candidate

_LEVELS = MODEL_LEVELS[MODEL_LEVELS != 0.5]
# The quantiles of a normal distribution at those levels, in mean absolute errors.
_KNOTS = np.array([NormalDist().inv_cdf(level) for level in _LEVELS]) * np.sqrt(np.pi / 2)
_MODEL_RANGE = 10.0  # the largest factor by which a model's spread may differ from the history's
_SHRINKAGE = 5.0  # independent errors that the untrained weights count for
_MOST_ERRORS = 5000  # of each backtest, that the weights are learned from
_LARGEST_LOG = 10.0  # of any fitted factor, so that none overflows
_ROUNDED_KINK = 0.05  # of a series' typical error, so that the loss has a slope everywhere


@dataclass(frozen=True)
class Stack(Saved):
    saved_as = "stack"

    weights: dict[str, float]
    """By a model's name. The rest is the history's."""
    has_shapes: bool = True
    """Whether each level has a spread. Earlier releases had one for each side."""
    stretch: float = 1.0
    """Multiplies the spreads. A saved model's updates set it from its track record."""

    @classmethod
    def untrained(cls, names: Sequence[str]) -> Self:
        """The models together count as much as the history."""
        models = [name for name in names if name != PATTERN]
        return cls({name: 0.5 / len(models) for name in models})

    @classmethod
    def learn(cls, backtests: Sequence[tuple[Backtest, Floats]]) -> Self:
        """From backtests that are scored where their errors count, and their history's spreads."""
        names = list(dict.fromkeys(name for each, _ in backtests for name in each.model_quantiles))
        start = cls.untrained(names)
        backtests = [pair for pair in backtests if np.nansum(np.abs(pair[0].errors))]
        if not (start.weights and backtests):
            return start
        samples = zip(*(start._sample(*pair) for pair in backtests), strict=True)
        errors, spreads, leads, ratios = (np.concatenate(each, axis=-1) for each in samples)
        times = sum(each.distinct_times(each.scored, 0).sum() for each, _ in backtests)
        share = independent_share([(each.series, each.errors) for each, _ in backtests])
        prior = np.array([*start.weights.values(), 1 - sum(start.weights.values())])
        weights = _least_loss(errors, spreads, leads, ratios, prior, share * times)
        return cls(dict(zip(start.weights, weights.tolist(), strict=False)))

    def spreads(self, history: Floats, by_model: Mapping[str, Floats]) -> Floats:
        """Shaped (levels, *history.shape), or with one level if all are alike."""
        logs = np.zeros((1, *history.shape))
        for name, weight in self.weights.items():
            if weight and name in by_model:
                logs = logs + weight * self._log_ratios(history, by_model[name])
        return np.asarray(self.stretch * history * np.exp(logs))

    def _sample(self, backtest: Backtest, history: Floats) -> tuple[Floats, ...]:
        """The first arguments of `_least_loss`, in units of each series' mean absolute error."""
        rows, leads = np.nonzero(np.abs(backtest.errors) > 0)
        series = backtest.series[rows]
        errors = backtest.errors[rows, leads]
        scales = np.bincount(series, np.abs(errors))[series] / np.bincount(series)[series]
        kept = np.random.default_rng(0).permutation(len(rows))[:_MOST_ERRORS]
        rows = rows[kept]
        leads = leads[kept]
        spreads = history[rows, leads]
        ratios = np.zeros((len(self.weights) + 1, len(_LEVELS), len(kept)))
        for position, name in enumerate(self.weights):
            if name in backtest.model_quantiles:
                quantiles = backtest.model_quantiles[name][:, rows, leads]
                ratios[position] = self._log_ratios(spreads, quantiles)
        return errors[kept] / scales[kept], spreads / scales[kept], leads + 1.0, ratios

    def _log_ratios(self, history: Floats, quantiles: Floats) -> Floats:
        """A model's spreads over the history's, which stand in where it has none."""
        if self.has_shapes:
            ordered = np.sort(quantiles, axis=0)
            distances = ordered[MODEL_LEVELS != 0.5] - ordered[MODEL_LEVELS == 0.5]
            spreads = (distances.T / _KNOTS).T
        else:
            deciles = quantiles[np.isin(MODEL_LEVELS, (0.1, 0.5, 0.9))]
            spreads = np.diff(deciles, axis=0).repeat(len(_KNOTS) // 2, axis=0) / 1.6
        ratios = np.nan_to_num(spreads / np.where(history > 0, history, np.nan), nan=1)
        return np.asarray(np.log(ratios.clip(1 / _MODEL_RANGE, _MODEL_RANGE)))


EARLIER_STACK = Stack({ALL_MEMBERS: 0.4}, has_shapes=False)  # of models that were saved without one


def pattern_spreads(backtest: Backtest) -> Floats | float:
    """The absolute errors that a followed pattern expects of itself, or 0 where there is none."""
    if PATTERN not in backtest.model_quantiles:
        return 0.0
    quantiles = backtest.model_quantiles[PATTERN]
    return np.asarray(np.nan_to_num(quantiles[-1] - quantiles[0]) / np.ptp(_KNOTS))


def _least_loss(
    errors: Floats, spreads: Floats, leads: Floats, ratios: Floats, prior: Floats, evidence: float
) -> Floats:
    """The weights that minimise evidence * log(quantile loss) + shrinkage * KL(weights, prior).

    The width at each level and its growth with the lead time are fitted too, and then left to
    calibration.

    Args:
        errors: Of the forecasts.
        spreads: The history's, for each error.
        leads: The lead time of each error.
        ratios: The logarithms of the candidates' spreads over those, by candidate, level and error.
        prior: The candidates' weights without any evidence.
        evidence: How many independent errors there are.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax, softmax

    plain = _KNOTS[:, None] * spreads / np.median(spreads)
    ratios = ratios - ratios.mean(axis=2, keepdims=True)
    log_leads = np.log(leads) - np.log(leads).mean()
    tilts = 2 * _LEVELS[:, None] - 1
    pull = _SHRINKAGE / evidence

    def objective(point: Floats) -> tuple[float, Floats]:
        logits, widths, growth = np.split(point, [len(prior), -1])
        weights = softmax(logits)
        surprise = log_softmax(logits) - np.log(prior)
        logs = np.tensordot(weights, ratios, 1) + widths[:, None] + growth * log_leads
        quantiles = plain * np.exp(logs)
        gaps = errors - quantiles
        sizes = np.sqrt(gaps**2 + _ROUNDED_KINK**2)
        loss = (sizes + tilts * gaps).sum()
        slopes = -(gaps / sizes + tilts) * quantiles / loss
        by_weight = np.tensordot(ratios, slopes, 2) + pull * surprise
        by_logit = weights * (by_weight - weights @ by_weight)
        value = np.log(loss) + pull * weights @ surprise
        return value, np.r_[by_logit, slopes.sum(axis=1), slopes.sum(axis=0) @ log_leads]

    start = np.r_[np.log(prior), np.zeros(len(_LEVELS) + 1)]
    bounds = [(-_LARGEST_LOG, _LARGEST_LOG)] * len(start)
    best = minimize(objective, start, jac=True, method="L-BFGS-B", bounds=bounds).x
    # Rounded, or the optimiser would magnify differences in the last digits between machines.
    weights = softmax(best[: len(prior)]).round(2)
    return np.asarray(weights / weights.sum())


class Scale:
    """Turns multiples of the spreads into errors, and back.

    It runs straight from level to level, and beyond the outermost in proportion.
    """

    def __init__(self, spreads: Floats) -> None:
        self._spreads = spreads
        if len(spreads) > 1:
            middle = len(_KNOTS) // 2
            self._knots = np.insert(_KNOTS, middle, 0)
            self._errors = np.insert(_KNOTS[:, None, None] * spreads, middle, 0, axis=0)
            between = np.diff(self._errors, axis=0) / np.diff(self._knots)[:, None, None]
            self._slopes = np.concatenate([spreads[:1], between, spreads[-1:]])
            self._intercepts = np.zeros(self._slopes.shape)
            self._intercepts[1:-1] = self._errors[1:] - between * self._knots[1:, None, None]

    def errors(self, multiples: Floats) -> Floats:
        if len(self._spreads) == 1:
            return np.asarray(multiples * self._spreads[0])
        slopes, intercepts = self._lines(np.searchsorted(self._knots, multiples))
        return intercepts + slopes * multiples

    def multiples(self, errors: Floats) -> Floats:
        """NaN where there is no spread."""
        slopes = self._spreads[0]
        if len(self._spreads) > 1:
            slopes, intercepts = self._lines((errors > self._errors).sum(axis=0))
            errors = errors - intercepts
        return errors / np.where(slopes > 0, slopes, np.nan)

    def _lines(self, pieces: Ints) -> tuple[Floats, Floats]:
        cells = np.arange(self._spreads[0].size).reshape(self._spreads[0].shape)
        flat = pieces * cells.size + cells
        return self._slopes.take(flat), self._intercepts.take(flat)
