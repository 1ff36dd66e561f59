"""Applies a metric's `lead_weights` and `series_weights`."""

from collections.abc import Sequence, Set
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError, did_you_mean
from tsforecast._base.messages import count
from tsforecast._base.series import Series
from tsforecast.evaluation.splits import Split, Splits
from tsforecast.plugin.metric import Metric, checked_losses


@cache
def weight_keys(metric: type[Metric]) -> list[str]:
    """The weights that the core applies. A metric that declares one anew applies it itself."""
    described = {key: info.description for key, info in metric.model_fields.items()}
    inherited = Metric.model_fields.items()
    return [key for key, info in inherited if described.get(key) == info.description]


def weights_of(metric: Metric) -> dict[str, Any]:
    """The weights that are set, by key."""
    given = {key: getattr(metric, key) for key in weight_keys(type(metric))}
    return {key: weights for key, weights in given.items() if weights is not None}


def weighted_like(metric: Metric, other: Metric) -> Metric:
    """`metric` with the weights of `other`, where it has none of its own."""
    shared = {k: v for k, v in weights_of(other).items() if k in weight_keys(type(metric))}
    return metric.model_copy(update=shared | weights_of(metric))


def series_weight(metric: Metric, series: Series, first_origin: int) -> float:
    """A series' volume is measured before the first origin, as the scale of MASE is."""
    weights = weights_of(metric).get("series_weights")
    if isinstance(weights, dict):
        return float(weights.get(series.id, 1))
    return float(np.abs(series.values[:first_origin]).mean()) if weights else 1.0


def lead_weights(metric: Metric, horizon: int) -> Floats:
    """Of the first `horizon` lead times, which validation may stop at."""
    return np.array(weights_of(metric).get("lead_weights", np.ones(horizon))[:horizon])


@dataclass(frozen=True, eq=False)
class Scoring:
    """The arguments of `Metric.score` for one series, and each forecast's lead time from 0."""

    metric: Metric
    actual: Floats
    forecast: Floats
    history: Series
    leads: Ints

    def score(self) -> float | None:
        """None if no forecast counts."""
        metric = self.metric
        if not self._lead_weights:
            score = metric.score(self.actual, self.forecast, self.history)
            return float(score) * self._weight_without_divisor()
        weights = self._by_lead()
        if not weights:
            return None
        losses = self.losses()
        if losses is not None:
            return float(np.sqrt(losses.mean()) if metric.root_of_mean else losses.mean())
        scores = [
            metric.score(self.actual[at_lead], self.forecast[at_lead], self.history)
            for at_lead in (self.leads == lead for lead in weights)
        ]
        return float(np.average(scores, weights=list(weights.values())))

    def losses(self) -> Floats | None:
        """Each forecast's weighted loss. Their mean is the score, or its square."""
        metric = self.metric
        losses = checked_losses(metric, self.actual, self.forecast, self.history)
        if losses is None:
            return None
        if self._lead_weights:
            weights = np.array(self._lead_weights)[self.leads]
            unweighted = metric.divisor(self.actual)
            if unweighted is None:
                return np.asarray(losses * weights / (weights.mean() or 1))
            losses = losses * weights * (unweighted or 1) / (self._divisor() or 1)
        return losses * self._weight_without_divisor()

    def share(self) -> float | None:
        """The series' weight times its divisor, or None if the metric has neither."""
        divisor = self._divisor()
        if not self._weights_series:
            return divisor
        return self._series_weight() * (1 if divisor is None else divisor)

    @property
    def _lead_weights(self) -> Sequence[float]:
        return tuple(weights_of(self.metric).get("lead_weights", ()))

    @property
    def _weights_series(self) -> bool:
        return "series_weights" in weights_of(self.metric)

    def _divisor(self) -> float | None:
        metric = self.metric
        unweighted = metric.divisor(self.actual)
        if unweighted is None or not self._lead_weights:
            return unweighted
        return sum(
            weight * (metric.divisor(self.actual[self.leads == lead]) or 0)
            for lead, weight in self._by_lead().items()
        )

    def _by_lead(self) -> dict[int, float]:
        """The lead times that count, with their weights."""
        weights = self._lead_weights
        return {lead: weights[lead] for lead in np.unique(self.leads).tolist() if weights[lead]}

    def _series_weight(self) -> float:
        return series_weight(self.metric, self.history, len(self.history))

    def _weight_without_divisor(self) -> float:
        """With a divisor of zero the score is the numerator, and `share` cannot weight it."""
        is_bare = self._weights_series and self._divisor() == 0
        return self._series_weight() if is_bare else 1.0


def check_weights(
    metric: Metric, ids: Set[str], collection: Sequence[Series], splits: Splits, validation: Split
) -> None:
    """Raise InputError unless the weights fit the horizon and the series with these `ids`."""
    leads = weights_of(metric).get("lead_weights")
    if leads:
        if len(leads) != splits.horizon:
            raise InputError(
                f"lead_weights has {count(len(leads), 'weight')}, and the horizon is "
                f"{splits.horizon}. Give one for each lead time."
            )
        validated = splits.validation_max_lead - splits.validation.gap
        if splits.validation.scheme in ("loo", "kfold"):
            validated = 1
        if not any(leads[:validated]):
            raise InputError(
                f"lead_weights is 0 for all that validation scores (up to lead time {validated}). "
                "Give one of those a weight."
            )
    weights = weights_of(metric).get("series_weights")
    if isinstance(weights, dict):
        unknown = next((id for id in weights if id not in ids), None)
        if unknown:
            raise InputError(
                f"series_weights names '{unknown}', and the data has no such series. "
                f"{did_you_mean(unknown, ids)}Correct the id, or remove it."
            )
        long_enough = (collection[index] for index in validation.origins)
        if not any(weights.get(series.id, 1) for series in long_enough):
            raise InputError(
                "series_weights is 0 for every series that is long enough to validate on. Give "
                "one of those a weight."
            )
