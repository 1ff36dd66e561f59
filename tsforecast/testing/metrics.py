"""The checks for metrics."""

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series
from tsforecast.plugin.metric import Metric, checked_losses
from tsforecast.testing import common
from tsforecast.testing.common import require


def _sample(metric: Metric, error: float) -> tuple[Floats, Floats, Series]:
    series = common.sample_series(60)
    actual = series.values[40:]
    errors = error * np.random.default_rng(0).normal(size=len(actual))
    forecast = actual + errors
    if levels := metric.quantile_levels:
        forecast = forecast[:, None] + error * (np.array(levels) - 0.5)
    return actual, forecast, series.head(40)


def _score(metric: Metric, error: float) -> float:
    return metric.score(*_sample(metric, error))


def scores(metric: Metric) -> None:
    require(
        (np.diff([0, *metric.quantile_levels, 1]) > 0).all(),
        "quantile_levels must be ascending probabilities between 0 and 1.",
    )
    for error in (0, 5):
        score = _score(metric, error)
        require(np.ndim(score) == 0 and np.isfinite(score), f"{score} is not a finite number.")


def direction(metric: Metric) -> None:
    good, poor = _score(metric, 0.01), _score(metric, 20)
    require(
        good > poor if metric.higher_is_better else good < poor,
        f"A good forecast scores {good:.4g} and a poor one {poor:.4g}. Check higher_is_better.",
    )


def repeatable(metric: Metric) -> None:
    first, second = common.twice(lambda: _score(metric, 1))
    require(first == second, "Two calls on the same forecasts give different scores.")


def losses_add_up(metric: Metric) -> None:
    # A subclass that overrides only `score` makes no claim about the losses that it inherits.
    names = next(
        vars(c) for c in type(metric).__mro__ if {"score", "pointwise_losses"} & {*vars(c)}
    )
    if "pointwise_losses" in names and metric.pointwise_losses(*_sample(metric, 5)) is not None:
        require(
            checked_losses(metric, *_sample(metric, 5)) is not None,
            "pointwise_losses must give a loss for each forecast, whose mean is the score. If the "
            "score is the root of that mean, set root_of_mean.",
        )


CHECKS = (scores, direction, repeatable, losses_add_up)
