"""A regression in two stages: a linear starting forecast, and a regressor on what it misses.

A regressor that has too little data to learn from then leaves a sound forecast, and trees need not
build a linear relation out of steps.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints, Regressor, Saved
from tsforecast_builtin.features.history import LIMIT
from tsforecast_builtin.features.layout import DECIMALS
from tsforecast_builtin.features.sample import Sample
from tsforecast_builtin.solvers import ridge

SecondStage = Callable[[Floats, Floats, float], Regressor]

# Of the stored error quantiles; others are interpolated.
LEVELS = np.r_[0.001, 0.005, np.arange(1, 100) / 100, 0.995, 0.999]
_KNEE = 2.0  # in units of the scale; the compression is nearly linear below it
_PRIOR_VALUES = 300  # the starting forecast's prior weights count as much as this many values
_WIDE_GAMMA = 0.3  # the inverse ridge of the first stage on all features, at full evidence
_LEAST_SPREAD = 0.1  # of a feature, as a share of its range or of the target's unit
_LEAST_ERRORS = 100  # that each group of lead times takes its quantiles from
_AMPLE_VALUES = 10_000  # values with the usual error give full evidence; less noisy ones count more
_USUAL_ERROR = 0.7  # a noisy series' mean absolute error, in units of its scale
_SECOND_STAGE_SHARE = 0.6  # of the linear part, that the regressor learns at full evidence
_MOST_ROWS = 10_000  # of the fits that only measure errors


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
        estimates: Which features the second stage gets as differences from the starting forecast.
    """

    saved_as = "starting_forecast"

    compress: bool
    scaled: Bools
    low: Floats
    high: Floats
    weights: Floats
    bias: float
    estimates: Bools

    def __call__(self, X: Floats) -> tuple[Floats, Floats]:
        """The starting forecasts, and the second stage's features, which end with them."""
        X = np.clip(X, self.low, self.high)
        if self.compress:
            X[:, self.scaled] = _compressed(X[:, self.scaled])
        start = X @ self.weights + self.bias
        return start, np.column_stack([X - self.estimates * start[:, None], start]).round(DECIMALS)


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

    def quantiles(self, centres: Floats, leads: Ints, levels: Floats) -> Floats:
        """The targets' quantiles, from rows' centres and lead times, shaped (levels, rows)."""
        errors = np.array([np.interp(levels, LEVELS, row) for row in self.errors])
        groups = np.minimum(np.log2(leads).astype(int), len(errors) - 1)
        return self.expanded(centres + errors[groups].T)

    def centre(self, X: Floats) -> Floats:
        """The prediction before `expanded` undoes the compression."""
        start, features = self.start(X)
        return start + np.ravel(self.regressor.predict(self.scaling(features)))

    def expanded(self, values: Floats) -> Floats:
        if not self.start.compress:
            return values
        # sinh would turn a modest extrapolation into an explosion.
        limit = _compressed(np.array(2 * LIMIT))
        return np.asarray(_KNEE * np.sinh(np.clip(values, -limit, limit) / _KNEE))


def fit(sample: Sample, regress: SecondStage, *, absolute: bool, wide: bool) -> Staged:
    """Fit both stages.

    Args:
        sample: The training rows.
        regress: Fits the second stage. It gets features whose variances add up to 1, the starting
            forecast's errors, and the evidence: from 0 to 1, how freely it may follow them.
        absolute: Minimise the absolute error in the first stage, rather than the squared error.
        wide: Give the first stage all features, for a regressor without a linear part. Otherwise it
            has only those with a prior weight.
    """
    linear = _LinearStage(sample, absolute)
    X = linear.X
    scaled = linear.scaled
    # A linear term may extrapolate a covariate by as much again as its range in training.
    margin = np.where(scaled, np.inf, np.ptp(X, axis=0))
    low = X.min(axis=0) - margin
    high = X.max(axis=0) + margin
    if wide:
        weights, bias = linear.fit_wide(slice(None))
    else:
        # With ample data the regressor does better if it learns much of the linear part itself.
        weights = linear.fit_narrow(slice(None)) * (1 - _SECOND_STAGE_SHARE * linear.evidence)
        bias = 0.0
    estimates = np.array([feature.kind == "estimate" for feature in sample.features])
    start = Start(absolute, scaled, low, high, weights, bias, estimates)
    forecasts, features = start(sample.X)
    scaling = Scaling.learn(features, np.r_[scaled, True])
    regressor = regress(scaling(features), linear.y - forecasts, linear.evidence)
    return Staged(start, scaling, regressor, linear.error_quantiles())


class _LinearStage:
    """Ridge regressions on a sample, which shrink toward the features' prior weights."""

    def __init__(self, sample: Sample, absolute: bool) -> None:
        self._sample = sample
        self._absolute = absolute
        self.scaled = np.array([feature.kind != "plain" for feature in sample.features])
        self.X = sample.X
        self.y = sample.y
        if absolute:
            self.X = np.where(self.scaled, _compressed(self.X), self.X)
            self.y = _compressed(self.y)
        # A value tells more the less noise it has, which a first fit measures.
        self._noise = 1.0
        subsample = slice(None, None, len(self.y) // _MOST_ROWS + 1)
        for _ in range(2):
            errors = self.y[subsample] - self.X[subsample] @ self.fit_narrow(subsample)
            self._noise = float(np.clip(np.abs(errors).mean() / _USUAL_ERROR, 0.05, 1) ** 2)
        self.evidence = min(sample.values / (_AMPLE_VALUES * self._noise), 1.0)

    def fit_narrow(self, rows: slice | Ints) -> Floats:
        """The weights of a fit on the features that have a prior weight. The others get 0."""
        features = self._sample.features
        X = self.X[rows]
        weights = np.array([feature.prior or 0.0 for feature in features])
        used = np.array([feature.prior is not None for feature in features])
        penalty = np.eye(used.sum()) * _PRIOR_VALUES * self._noise * self._sample.repeats
        weights[used] += ridge.solve(
            X[:, used], self.y[rows] - X @ weights, penalty, self._absolute
        )
        return weights

    def fit_wide(self, rows: slice | Ints) -> tuple[Floats, float]:
        """The weights and bias of a fit on all features, which starts from the narrow one."""
        X = self.X[rows]
        weights = self.fit_narrow(rows)
        scaling = Scaling.learn(X, self.scaled)
        features = np.column_stack([scaling(X), np.ones(len(X))])
        penalty = np.eye(features.shape[1]) * self._sample.repeats / (_WIDE_GAMMA * self.evidence)
        solution = ridge.solve(features, self.y[rows] - X @ weights, penalty, self._absolute)
        added = solution[:-1] * scaling.factor
        return weights + added, float(solution[-1] - scaling.centre @ added)

    def error_quantiles(self) -> Floats:
        """`Staged.errors`, from a wide fit's errors on the sixth and last eighths of the rows.

        The second stage's errors on its own training rows would be far too small, and fitting it
        again without some would double the cost.
        """
        count = len(self.y)
        held = np.isin((np.arange(count)[::-1] * 8) // count, (0, 2))
        others = np.flatnonzero(~held if count > 1 else held)
        weights, bias = self.fit_wide(others[:: len(others) // _MOST_ROWS + 1])
        errors = self.y[held] - self.X[held] @ weights - bias
        groups = np.log2(self._sample.leads[held]).astype(int)
        table = []
        for group in range(groups.max() + 1):
            # Lead times with few errors borrow those of their neighbours.
            distances = np.abs(groups - group)
            near = errors[distances <= np.sort(distances)[:_LEAST_ERRORS][-1]]
            centre = np.median(near) if self._absolute else near.mean()
            table.append(np.quantile(near, LEVELS) - centre)
        return np.array(table)
