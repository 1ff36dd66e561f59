"""Scores the backtests of a collection of series."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.backtest import Backtests
from tsforecast.plugin.metric import Metric


def metric_name(metric: Metric) -> str:
    return str(getattr(metric, "name", type(metric).__name__))


def series_scores(
    collection: Sequence[Series], backtests: Backtests, metric: Metric
) -> dict[int, float]:
    scores = {
        index: backtest.score(collection[index], metric) for index, backtest in backtests.items()
    }
    return {index: score for index, score in scores.items() if score is not None}


def all_scores(
    collection: Sequence[Series], backtests: Backtests, main: Metric
) -> dict[str, float]:
    """The study's metric first, then every other registered one that is defined for this data."""
    metrics = {metric_name(main): main}
    for entry in default_registry().entries("metric"):
        plugin = entry.plugin
        has_defaults = not any(info.is_required() for info in plugin.model_fields.values())
        if has_defaults and issubclass(plugin, Metric) and default_registry().describes(plugin):
            metrics.setdefault(plugin.name, plugin())
    means = {}
    for name, metric in metrics.items():
        try:
            scores = list(series_scores(collection, backtests, metric).values())
        except Exception as error:
            if metric is main or not isinstance(error, InputError):
                note(f"The holdout has no {name} score: {error}")
            continue
        if scores and np.isfinite(scores).all():
            means[name] = float(np.mean(scores))
    return means
