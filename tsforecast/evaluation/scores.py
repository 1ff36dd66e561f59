"""Scores a backtest: each series by itself, and the mean over the series."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints, runs
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.panel import Panel
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.weights import (
    Scoring,
    lead_weights,
    series_weight,
    weighted_like,
    weights_of,
)
from tsforecast.plugin.metric import Metric, PanelLosses

_METHODS_FOR_ONE_SERIES = ("score", "pointwise_losses", "divisor", "has_scale")


def metric_name(metric: Metric) -> str:
    return str(getattr(metric, "name", type(metric).__name__))


@dataclass(frozen=True, eq=False)
class Scores:
    """One metric's score of each series that has something to score."""

    series: Ints
    values: Floats
    """Meaningful where `is_defined`."""
    is_defined: Bools
    shares: Floats | None
    """What each counts for: the metric's divisor, times the series' weight. None if all alike."""
    has_weight: Bools
    is_left_out: Bools
    """Marks the series without a scale, unless none has one."""
    is_numerator: Bools
    """Marks the scores that had nothing to divide by, and so are only a part of the mean's."""
    refusal: InputError | None = None
    """The metric's first refusal of a series."""

    @cached_property
    def counted(self) -> Bools:
        """The series that the mean is taken over."""
        return self.is_defined & self.has_weight

    def factors(self) -> Floats:
        """What each counted score is multiplied by, before the mean is taken."""
        count = int(self.counted.sum())
        if self.shares is None or not self.shares[self.counted].sum():
            return np.ones(count)
        shares = self.shares[self.counted]
        return np.asarray(count * np.where(shares != 0, shares, 1) / shares.sum())

    def mean(self) -> float:
        """NaN if no series counts. Raises the metric's refusal, if it made one."""
        if self.refusal:
            raise self.refusal
        weighted = self.values[self.counted] * self.factors()
        return float(weighted.mean()) if len(weighted) else np.nan

    def weighted(self) -> dict[int, float]:
        """By index, each defined score times its share, so that losses compare across series."""
        if self.refusal:
            raise self.refusal
        shares = 1 if self.shares is None else np.where(self.shares != 0, self.shares, 1)
        weighted = (self.values * shares)[self.is_defined]
        return dict(zip(self.series[self.is_defined].tolist(), weighted.tolist(), strict=True))


def score(backtest: Backtest, panel: Panel, metric: Metric, *, plain: bool = False) -> Scores:
    """Score all series at once if the metric can, and else, or with `plain`, one at a time."""
    return _Cells(backtest, panel).scores(metric, plain)


def origin_losses(backtest: Backtest, panel: Panel, metric: Metric) -> Floats | None:
    """Each row's part of its series' mean loss, or None if the metric has no loss per forecast.

    Lower is better, whatever the metric's direction.
    """
    cells = _Cells(backtest, panel)
    losses = cells.losses(metric)
    if losses is None:
        return None
    signed = -losses if metric.higher_is_better else losses
    return np.bincount(cells.rows, signed / cells.counts[cells.owners], len(backtest)).astype(float)


def origin_errors(backtest: Backtest, metric: Metric) -> Floats:
    """Each row's total error, which stands in for `origin_losses` where the metric has none."""
    errors = np.abs(backtest.errors) ** metric.error_power
    return np.asarray(np.nansum(errors * lead_weights(metric, backtest.horizon), axis=1))


class _Cells:
    """The scored forecasts of a backtest, in the form that metrics take."""

    def __init__(self, backtest: Backtest, panel: Panel) -> None:
        self._backtest = backtest
        self.rows, self._leads = np.nonzero(backtest.scored)
        self._actual = backtest.actual[backtest.scored]
        self.series, firsts, self.owners, self.counts = np.unique(
            backtest.series[self.rows], return_index=True, return_inverse=True, return_counts=True
        )
        lengths = backtest.trained_on[self.rows[firsts]].tolist()
        pairs = zip(self.series.tolist(), lengths, strict=True)
        self._histories = panel._heads(tuple(pairs))

    def scores(self, metric: Metric, plain: bool = False) -> Scores:
        together = None if plain else self._together(metric)
        if together is None:
            return self._one_at_a_time(metric)
        means = np.bincount(self.owners, together.losses) / self.counts
        everywhere = np.ones(len(means), dtype=bool)
        is_left_out = _left_out(together.has_scale, everywhere)
        divisors = together.divisors
        return Scores(
            series=self.series,
            values=np.sqrt(means) if metric.root_of_mean else means,
            is_defined=~is_left_out,
            shares=divisors,
            has_weight=everywhere,
            is_left_out=is_left_out,
            is_numerator=~everywhere if divisors is None else (divisors == 0) & divisors.any(),
        )

    def losses(self, metric: Metric) -> Floats | None:
        together = self._together(metric)
        if together is not None:
            return together.losses
        parts: list[Floats] = [np.empty(0)]
        for scoring in self.scorings(metric):
            losses = scoring.losses()
            if losses is None:
                return None
            parts.append(losses)
        return np.concatenate(parts)

    def _forecast(self, metric: Metric) -> Floats:
        """The forecasts, or for a metric of quantiles those, with the levels as a last axis."""
        backtest = self._backtest
        if not metric.quantile_levels:
            return backtest.forecasts[backtest.scored]
        by_level = [backtest.quantiles[level][backtest.scored] for level in metric.quantile_levels]
        return np.stack(by_level, axis=-1)

    def _together(self, metric: Metric) -> PanelLosses | None:
        if weights_of(metric) or not scores_panels(type(metric)) or not len(self.series):
            return None
        with suppress(InputError):  # The series that it accepts are then scored one at a time.
            forecast = self._forecast(metric)
            return metric.panel_losses(self._actual, forecast, self.owners, self._histories)
        return None

    def scorings(self, metric: Metric) -> list[Scoring]:
        """The arguments of `Metric.score` for each series."""
        forecast = self._forecast(metric)
        return [
            Scoring(metric, self._actual[part], forecast[part], history, self._leads[part])
            for (_, part), history in zip(runs(self.owners), self._histories, strict=True)
        ]

    def _one_at_a_time(self, metric: Metric) -> Scores:
        scorings = self.scorings(metric)
        weights = [series_weight(metric, each.history, len(each.history)) for each in scorings]
        has_weight = np.array(weights) != 0 if any(weights) else np.ones(len(weights), dtype=bool)
        has_scale = np.array(
            [metric.has_scale(each.actual, each.history) for each in scorings], bool
        )
        is_left_out = _left_out(has_scale, has_weight)
        values: list[float | None] = [None] * len(scorings)
        refusal = None
        for position in np.flatnonzero(~is_left_out):
            try:
                values[position] = scorings[position].score()
            except InputError as error:
                refusal = refusal or error
        shares = [each.share() for each in scorings]
        is_numerator = [any(shares) and metric.divisor(each.actual) == 0 for each in scorings]
        return Scores(
            series=self.series,
            values=np.array(values, dtype=float),
            is_defined=np.array([value is not None for value in values], dtype=bool),
            shares=None if None in shares else np.array(shares, dtype=float),
            has_weight=has_weight,
            is_left_out=is_left_out,
            is_numerator=np.array(is_numerator, dtype=bool),
            refusal=refusal,
        )


def _left_out(has_scale: Bools | None, has_weight: Bools) -> Bools:
    if has_scale is None or not (has_scale & has_weight).any():
        return np.zeros(len(has_weight), dtype=bool)
    return ~has_scale & has_weight


@cache
def scores_panels(metric: type[Metric]) -> bool:
    """Whether it has `panel_losses`, and no subclass overrides a method that this stands for."""
    for owner in metric.__mro__:
        if "panel_losses" in vars(owner):
            return owner is not Metric
        if any(name in vars(owner) for name in _METHODS_FOR_ONE_SERIES):
            break
    return False


def first_scorings(backtest: Backtest, panel: Panel, metric: Metric, count: int) -> list[Scoring]:
    """The arguments of `Metric.score` for the first few series."""
    return _Cells(backtest.only(backtest.indexes[:count]), panel).scorings(metric)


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
    by_series: dict[str, Floats]
    """The score of each series of the panel, or NaN where the metric is not defined for it."""
    weights: dict[str, float]
    """What each overall score counts for beside that of other series."""

    def only(self, indexes: Sequence[int]) -> Self:
        """With only these in `by_series`."""
        by_series = {name: scores[indexes] for name, scores in self.by_series.items()}
        return replace(self, by_series=by_series)

    @classmethod
    def joined(cls, parts: Sequence[Self], sizes: Sequence[int]) -> Self:
        """Of several panels together, which have so many series."""
        joined = cls({}, {}, {})
        for name in dict.fromkeys(name for part in parts for name in part.by_series):
            pairs = zip(parts, sizes, strict=True)
            blocks = [part.by_series.get(name, np.full(size, np.nan)) for part, size in pairs]
            joined.by_series[name] = np.concatenate(blocks)
            weights = [part.weights.get(name, 0) for part in parts]
            if any(weights):
                means = [part.overall.get(name, 0) for part in parts]
                joined.overall[name] = float(np.average(means, weights=weights))
                joined.weights[name] = sum(weights)
        return joined


def all_scores(
    backtest: Backtest, panel: Panel, main: Metric, quantiles: bool = False
) -> AllScores:
    """By the metrics that are defined for this data; by those of quantiles only if asked."""
    result = AllScores({}, {}, {})
    if not len(backtest):
        return result
    cells = _Cells(backtest, panel)
    metrics_by_ids: dict[tuple[str, ...], list[str]] = {}
    for name, metric in registered_metrics(main).items():
        if metric.quantile_levels and not quantiles:
            continue
        try:
            scores = cells.scores(metric)
            is_shown = scores.is_defined & np.isfinite(scores.values) & ~scores.is_numerator
            if is_shown.any():
                result.by_series[name] = np.full(len(panel), np.nan)
                result.by_series[name][scores.series[is_shown]] = scores.values[is_shown]
            mean = scores.mean()
        except Exception as error:
            if metric is main or not isinstance(error, InputError):
                note(f"The holdout has no {name} score: {error}", code="no-holdout-score")
            continue
        if np.isfinite(mean):
            result.overall[name] = mean
            shares = scores.counted if scores.shares is None else scores.shares[scores.counted]
            result.weights[name] = float(shares.sum())
            ids = tuple(panel[index].id for index in scores.series[scores.is_left_out])
            metrics_by_ids.setdefault(ids, []).append(name)
    for ids, lacking in metrics_by_ids.items():
        if ids:
            note(
                f"Series {names(ids)}: left out of the holdout's {', '.join(lacking)}, because the "
                "scale is zero or rests on too few values.",
                code="holdout-without-scale",
                series=ids,
            )
    return result
