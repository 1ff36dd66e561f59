"""Scores the backtests of a collection of series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.backtest import Backtest, Backtests
from tsforecast.evaluation.weights import lead_weights, series_weight, weighted_like
from tsforecast.plugin.metric import Metric


def metric_name(metric: Metric) -> str:
    return str(getattr(metric, "name", type(metric).__name__))


def lacks_scale(series: Series, backtest: Backtest, metric: Metric) -> bool:
    actual = series.values[backtest.positions][backtest.scored(series)]
    return len(actual) > 0 and not metric.has_scale(actual, series.head(backtest.trained_on))


def with_weight(collection: Sequence[Series], backtests: Backtests, metric: Metric) -> list[int]:
    """The series whose weight is not zero; all, if every volume is zero."""
    counted = [
        i for i, b in backtests.items() if series_weight(metric, collection[i], b.trained_on)
    ]
    return counted or list(backtests)


def left_out(collection: Sequence[Series], backtests: Backtests, metric: Metric) -> list[int]:
    """The series that a mean score leaves out: those without a scale, unless none has one."""
    counted = with_weight(collection, backtests, metric)
    scored = [i for i in counted if backtests[i].scored(collection[i]).any()]
    unscaled = [i for i in scored if lacks_scale(collection[i], backtests[i], metric)]
    return unscaled if len(unscaled) < len(scored) else []


def series_scores(
    collection: Sequence[Series], backtests: Backtests, metric: Metric
) -> dict[int, float]:
    """By index, the scores that the mean score is made of."""
    counted = with_weight(collection, backtests, metric)
    kept = sorted(set(counted) - set(left_out(collection, backtests, metric)))
    scores = {index: backtests[index].score(collection[index], metric) for index in kept}
    known = {index: score for index, score in scores.items() if score is not None}
    weights = series_weights([(collection[i], backtests[i]) for i in known], metric)
    return {i: score * weight for (i, score), weight in zip(known.items(), weights, strict=True)}


def divisor_of(series: Series, backtest: Backtest, metric: Metric) -> float | None:
    """What the series' score counts for: the metric's divisor, times the series' weight."""
    return backtest.scoring(series, metric).share()


def series_weights(pairs: Sequence[tuple[Series, Backtest]], metric: Metric) -> list[float]:
    """What each series' score is multiplied by, before the mean is taken."""
    return weights_from([divisor_of(series, backtest, metric) for series, backtest in pairs])


def weights_from(divisors: Sequence[float | None]) -> list[float]:
    total = sum(divisor or 0 for divisor in divisors)
    return [len(divisors) * (divisor or 1) / total if total else 1.0 for divisor in divisors]


def origin_losses(series: Series, backtest: Backtest, metric: Metric) -> Floats | None:
    """Each origin's part of the metric's mean loss, or None if it has no loss for each forecast.

    Lower is better, whatever the metric's direction.
    """
    scored, table = backtest.scored(series), np.zeros(backtest.forecasts.shape)
    if scored.any():
        losses = backtest.scoring(series, metric).losses()
        if losses is None:
            return None
        table[scored] = (-losses if metric.higher_is_better else losses) / len(losses)
    return np.asarray(table.sum(axis=1))


def member_losses(series: Series, backtests: Sequence[Backtest], metric: Metric) -> Floats:
    """Losses to weight an ensemble by, shaped (backtests, origins)."""
    rows = [origin_losses(series, backtest, metric) for backtest in backtests]
    if all(row is not None for row in rows):
        return np.array(rows)
    return np.array([_origin_errors(series, backtest, metric) for backtest in backtests])


def _origin_errors(series: Series, backtest: Backtest, metric: Metric) -> Floats:
    """Stands in for `origin_losses`."""
    errors = np.abs(backtest.errors(series)) ** metric.error_power
    return np.asarray(np.nansum(errors * lead_weights(metric, errors.shape[1]), axis=1))


def losses_by_origin(series: Series, backtest: Backtest, metric: Metric) -> Floats | None:
    """Each origin's total loss, for a race, or None if the metric has no loss for each forecast.

    For a metric of quantiles, the point forecasts' errors stand in.
    """
    weight = series_weight(metric, series, backtest.trained_on) or 1
    if metric.quantile_levels:
        return weight * _origin_errors(series, backtest, metric)
    losses = origin_losses(series, backtest, metric)
    return None if losses is None else np.asarray(weight * losses * backtest.scored(series).sum())


def registered_metrics(main: Metric) -> dict[str, Metric]:
    """The study's metric first, then every other registered one that needs no parameters.

    All have the weights of the first.
    """
    metrics = {metric_name(main): main}
    for entry in default_registry().entries("metric"):
        plugin = entry.plugin
        has_defaults = not any(info.is_required() for info in plugin.model_fields.values())
        if has_defaults and issubclass(plugin, Metric) and default_registry().describes(plugin):
            metrics.setdefault(plugin.name, weighted_like(plugin(), main))
    return metrics


@dataclass(frozen=True)
class AllScores:
    """By the metric's name."""

    overall: dict[str, float]
    by_series: dict[str, dict[int, float]]
    """Each series' own score, by its index, where the metric is defined for it."""


def all_scores(
    collection: Sequence[Series], backtests: Backtests, main: Metric, quantiles: bool = False
) -> AllScores:
    """By the metrics that are defined for this data; by those of quantiles only if asked."""
    metrics = {
        name: metric
        for name, metric in registered_metrics(main).items()
        if quantiles or not metric.quantile_levels
    }
    result = AllScores({}, {})
    metrics_by_ids: dict[str, list[str]] = {}
    for name, metric in metrics.items():
        try:
            skipped = left_out(collection, backtests, metric)
            own, refusal = _defined_scores(skipped, collection, backtests, metric)
            divisors = [divisor_of(collection[i], backtests[i], metric) for i in own]
        except Exception as error:
            if metric is main or not isinstance(error, InputError):
                note(f"The holdout has no {name} score: {error}")
            continue
        shown = {i: score for i, score in own.items() if np.isfinite(score)}
        for index, divisor in zip(own, divisors, strict=True):
            # With nothing to divide by, the score is only a part of the overall score's numerator.
            if divisor == 0 and any(divisors):
                actual = backtests[index].scoring(collection[index], metric).actual
                if metric.divisor(actual) == 0:
                    shown.pop(index, None)
        if shown:
            result.by_series[name] = shown
        # A series without weight has its own score, but no part in the overall one.
        by_index = dict(zip(own, divisors, strict=True))
        counted = [i for i in with_weight(collection, backtests, metric) if i in own]
        scores = np.multiply(
            [own[i] for i in counted], weights_from([by_index[i] for i in counted])
        )
        if refusal and metric is main:
            note(f"The holdout has no {name} score: {refusal}")
        if counted and not refusal and np.isfinite(scores).all():
            result.overall[name] = float(np.mean(scores))
            if skipped:
                ids = names([collection[index].id for index in skipped])
                metrics_by_ids.setdefault(ids, []).append(name)
    for ids, lacking in metrics_by_ids.items():
        note(
            f"Series {ids}: left out of the holdout's {', '.join(lacking)}, because the scale is "
            "zero or rests on too few values."
        )
    return result


def _defined_scores(
    skipped: Sequence[int], collection: Sequence[Series], backtests: Backtests, metric: Metric
) -> tuple[dict[int, float], InputError | None]:
    """The scores of the series that the metric accepts, and its first refusal of another."""
    scores, refusal = {}, None
    for index in sorted(backtests.keys() - set(skipped)):
        try:
            if (score := backtests[index].score(collection[index], metric)) is not None:
                scores[index] = score
        except InputError as error:
            refusal = refusal or error
    return scores, refusal
