"""Scores holdout forecasts over a collection, and compares two models' forecasts."""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals import Intervals, error_scales
from tsforecast.evaluation.verdict import FEWEST_DIFFERENCES, diebold_mariano
from tsforecast.plugin.metric import Metric

Backtests: TypeAlias = Mapping[int, Backtest]  # by the series' index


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


def p_value(
    collection: Sequence[Series], own: Backtests, other: Backtests, metric: Metric
) -> float | None:
    """A paired test across series if there are enough, or else Diebold-Mariano across origins."""
    if len(own) >= FEWEST_DIFFERENCES:
        first, second = (series_scores(collection, each, metric) for each in (own, other))
        return diebold_mariano(np.array([first[index] - second[index] for index in first]), 1)
    blocks = []
    for index, backtest in own.items():
        series = collection[index]
        scale = float(error_scales(series, backtest.origins[:1])[0]) or 1.0
        losses = [
            np.abs(b.errors(series) / scale) ** metric.error_power for b in (backtest, other[index])
        ]
        blocks.append(losses[0] - losses[1])
    table = np.hstack(blocks)
    table = table[~np.isnan(table).all(axis=1)]
    backtest = next(iter(own.values()))
    return diebold_mariano(np.nanmean(table, axis=1), backtest.gap + backtest.forecasts.shape[1])


def coverage(
    collection: Sequence[Series], backtests: Backtests, intervals: Intervals
) -> dict[str, float]:
    """The percentage of actual values inside each interval."""
    inside: list[Floats] = []
    for index, backtest in backtests.items():
        series = collection[index]
        reaches = intervals.widths[:, None] * error_scales(series, backtest.origins)[:, None]
        inside.append(
            (np.abs(backtest.errors(series)) <= reaches)[:, backtest.scored(series)] * 100.0
        )
    shares = np.hstack(inside).mean(axis=1)
    return {
        f"{level:g}": float(share) for level, share in zip(intervals.levels, shares, strict=True)
    }
