"""A regression in two stages: a linear starting forecast, and a regressor on what it misses.

A regressor that has too little data to learn from then leaves a sound forecast, and trees need not
build a linear relation out of steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Bools, Floats, Regressor, Saved
from tsforecast_builtin.features.history import LIMIT
from tsforecast_builtin.features.layout import DECIMALS
from tsforecast_builtin.features.sample import Sample
from tsforecast_builtin.solvers import ridge

LEVELS = np.r_[0.001, 0.005, np.arange(1, 100) / 100, 0.995, 0.999]
_KNEE = 2.0
_PRIOR_VALUES = 300  # the starting forecast's prior weights count as much as this many values
_WIDE_GAMMA = 0.3
_LEAST_SPREAD = 0.1  # of a feature, as a share of its range or of the target's unit
_LEAST_ERRORS = 100


def _compressed(values: Floats) -> Floats:
    return np.asarray(_KNEE * np.arcsinh(values / _KNEE))


@dataclass(frozen=True)
class Scaling(Saved):
    """Centres features, and gives them equal variances that add up to 1."""

    saved_as = "feature_scaling"

    centre: Floats
    factor: Floats

    @classmethod
    def learn(cls, X: Floats, scaled: Bools) -> "Scaling":
        ranges = np.ptp(X, axis=0)
        # Without a floor, a rare flag or a nearly constant feature would outweigh all others.
        spread = np.maximum(X.std(axis=0), _LEAST_SPREAD * np.where(scaled, 1, ranges))
        varies = ranges > 0
        return cls(
            X.mean(axis=0), varies / np.where(varies, spread, 1) / max(varies.sum(), 1) ** 0.5
        )

    def __call__(self, X: Floats) -> Floats:
        return np.asarray((X - self.centre) * self.factor)


@dataclass(frozen=True)
class Start(Saved):
    """The starting forecast, and the features that the second stage gets.

    Args:
        compress: Whether targets and scaled features go through asinh, which tames spikes. It
            keeps a median but not a mean, so it goes with the absolute loss.
        scaled: Which features are in the target's units.
        low: The least value that each feature is given.
        high: The greatest.
        weights: The starting forecast's weight of each feature.
        bias: Its constant.
        relative: Which features the second stage gets as differences from the starting forecast.
    """

    saved_as = "starting_forecast"

    compress: bool
    scaled: Bools
    low: Floats
    high: Floats
    weights: Floats
    bias: float
    relative: Bools

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """The starting forecasts, and the second stage's features, which end with them."""
        X = np.clip(X, self.low, self.high)
        if self.compress:
            X[:, self.scaled] = _compressed(X[:, self.scaled])
        start = X @ self.weights + self.bias
        return start, np.column_stack([X - self.relative * start[:, None], start]).round(DECIMALS)


@dataclass(frozen=True)
class Staged(Saved):
    """A fitted regression in two stages.

    Args:
        start: The first stage.
        scaling: Of the second stage's features.
        regressor: The second stage.
        errors: Quantiles of the errors at `LEVELS`, a row each for lead times 1, 2-3, 4-7, ...
    """

    saved_as = "staged_regression"

    start: Start
    scaling: Scaling
    regressor: Regressor
    errors: Floats

    def predict(self, X: Floats) -> Floats:
        return self._expanded(self._predict(X))

    def quantiles(self, X: Floats, levels: Floats) -> Floats:
        """Quantiles shaped (levels, rows), for the rows of lead times 1, 2, 3, ..."""
        errors = np.array([np.interp(levels, LEVELS, row) for row in self.errors])
        groups = np.minimum(np.log2(np.arange(1, len(X) + 1)).astype(int), len(errors) - 1)
        return self._expanded(self._predict(X) + errors[groups].T)

    def _predict(self, X: Floats) -> Floats:
        start, features = self.start(X)
        return start + np.ravel(self.regressor.predict(self.scaling(features)))

    def _expanded(self, values: Floats) -> Floats:
        limit = _compressed(np.array(2 * LIMIT))
        return (
            _KNEE * np.sinh(np.clip(values, -limit, limit) / _KNEE)
            if self.start.compress
            else values
        )


def fit(
    sample: Sample, regress: Callable[[Floats, Floats], Regressor], *, absolute: bool, wide: bool
) -> Staged:
    """Fit both stages.

    Args:
        sample: The training rows.
        regress: Fits the second stage to features whose variances add up to 1, and to targets.
        absolute: Minimise the absolute error in the first stage, rather than the squared error.
        wide: Give the first stage all features, for a regressor without a linear part. Otherwise it
            has only those with a prior weight.
    """
    scaled = np.array([feature.kind != "plain" for feature in sample.features])
    X, y = sample.X.copy(), _compressed(sample.y) if absolute else sample.y
    if absolute:
        X[:, scaled] = _compressed(X[:, scaled])
    weights, bias = _linear(sample, X, y, scaled, absolute, wide)
    # The linear stage may extrapolate a covariate by as much again as its range in training.
    margin = np.where(scaled, np.inf, np.ptp(X, axis=0))
    relative = np.array([feature.kind == "estimate" for feature in sample.features])
    start = Start(
        absolute, scaled, X.min(axis=0) - margin, X.max(axis=0) + margin, weights, bias, relative
    )
    forecasts, features = start(sample.X)
    scaling = Scaling.learn(features, np.r_[scaled, True])
    regressor = regress(scaling(features), y - forecasts)
    return Staged(start, scaling, regressor, _errors(sample, X, y, scaled, absolute))


def _linear(
    sample: Sample, X: Floats, y: Floats, scaled: Bools, absolute: bool, wide: bool
) -> tuple[Floats, float]:
    """The weights and bias of the starting forecast."""
    weights = np.array([feature.prior or 0.0 for feature in sample.features])
    core = np.array([feature.prior is not None for feature in sample.features])
    penalty = np.eye(core.sum()) * _PRIOR_VALUES * sample.repeats
    weights[core] += ridge.solve(X[:, core], y - X @ weights, penalty, absolute)
    if not wide:
        return weights, 0.0
    scaling = Scaling.learn(X, scaled)
    features = np.column_stack([scaling(X), np.ones(len(X))])
    penalty = np.eye(features.shape[1]) * sample.repeats / (_WIDE_GAMMA * sample.evidence)
    solution = ridge.solve(features, y - X @ weights, penalty, absolute)
    further = solution[:-1] * scaling.factor
    return weights + further, float(solution[-1] - scaling.centre @ further)


def _errors(sample: Sample, X: Floats, y: Floats, scaled: Bools, absolute: bool) -> Floats:
    """The quantiles of the errors that a linear fit on the earlier rows makes on the last third.

    A flexible regressor's errors on its own training rows would be far too small, and fitting it
    again would double the cost.
    """
    cut = max(2 * len(y) // 3, 1)
    few = slice(0, cut, cut // 10_000 + 1)
    weights, bias = _linear(sample, X[few], y[few], scaled, absolute, wide=True)
    later = slice(min(cut, len(y) - 1), None)
    errors = y[later] - X[later] @ weights - bias
    groups = np.log2(sample.leads[later]).astype(int)
    table = []
    for group in range(groups.max() + 1):
        # A lead time with few errors borrows those of its neighbours.
        distances = np.abs(groups - group)
        near = errors[distances <= np.sort(distances)[:_LEAST_ERRORS][-1]]
        table.append(np.quantile(near, LEVELS) - (np.median(near) if absolute else near.mean()))
    return np.array(table)
