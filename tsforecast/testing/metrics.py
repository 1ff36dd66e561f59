"""The checks for metrics."""

import numpy as np

from tsforecast.plugin.metric import Metric
from tsforecast.testing import common
from tsforecast.testing.common import require


def _score(metric: Metric, error: float) -> float:
    series = common.sample_series(60)
    actual = series.values[40:]
    errors = error * np.random.default_rng(0).normal(size=len(actual))
    return metric.score(actual, actual + errors, series.head(40))


def scores(metric: Metric) -> None:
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


CHECKS = (scores, direction, repeatable)
