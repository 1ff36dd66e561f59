"""Forecasts of one series beside what happened."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.evaluation.splits import Splits
from tsforecast.evaluation.weights import Scoring
from tsforecast.health.treated import Treated
from tsforecast.plugin.lag_model import LagModel, windows_of
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Fitted, Model, Plan
from tsforecast.plugin.running import (
    backtest_model,
    chain_for,
    fit_model,
    leaks_of,
    required_context,
    required_length,
    settle_model,
)


@dataclass(frozen=True, eq=False)
class Backtest:
    origins: Ints
    forecasts: Floats
    """A row for each origin; a column for each lead time after the `gap`."""
    gap: int
    trained_on: int
    """How many values precede the first true forecast. Scaled metrics take their scale there."""
    own_spreads: Floats | None = None
    """From `own_spreads`, if they were asked for and the model has them."""
    quantiles: Mapping[float, Floats] = field(default_factory=dict)
    """Calibrated ones, by level, each shaped like `forecasts`."""

    @classmethod
    def ahead(cls, series: Series, forecast: Floats, gap: int, own: Floats | None) -> "Backtest":
        """The forecast from the series' end, which has no actual values yet."""
        return cls(np.array([len(series)]), forecast[None], gap, len(series), own)

    @classmethod
    def joined(cls, parts: Sequence["Backtest"]) -> "Backtest":
        """One backtest from parts with different origins. It has no calibrated quantiles."""
        origins = np.concatenate([part.origins for part in parts])
        forecasts = np.concatenate([part.forecasts for part in parts])
        spreads = [part.own_spreads for part in parts if part.own_spreads is not None]
        own = np.concatenate(spreads, axis=1) if len(spreads) == len(parts) else None
        whole = cls(origins, forecasts, parts[0].gap, parts[0].trained_on, own)
        return whole.at(np.argsort(origins))

    def at(self, rows: Ints) -> "Backtest":
        """The backtest at some of its origins. Scaled metrics keep their scale."""
        return replace(
            self,
            origins=self.origins[rows],
            forecasts=self.forecasts[rows],
            own_spreads=None if self.own_spreads is None else self.own_spreads[:, rows],
            quantiles={level: each[rows] for level, each in self.quantiles.items()},
        )

    @property
    def positions(self) -> Ints:
        return self.origins[:, None] + self.gap + np.arange(self.forecasts.shape[1])

    def scored(self, series: Series) -> Bools:
        return series.observed[self.positions]

    def errors(self, series: Series) -> Floats:
        """Actual minus forecast; NaN where the actual value is a filled gap."""
        return np.where(self.scored(series), series.values[self.positions] - self.forecasts, np.nan)

    def predicted(self, metric: Metric) -> Floats:
        """What the metric scores: the forecasts, or quantiles with the levels as a last axis."""
        if not metric.quantile_levels:
            return self.forecasts
        return np.stack([self.quantiles[level] for level in metric.quantile_levels], axis=-1)

    def score(self, series: Series, metric: Metric) -> float | None:
        """None if every actual value is a filled gap, or has no weight."""
        return self.scoring(series, metric).score() if self.scored(series).any() else None

    def scoring(self, series: Series, metric: Metric) -> Scoring:
        scored = self.scored(series)
        actual, history = series.values[self.positions][scored], series.head(self.trained_on)
        return Scoring(metric, actual, self.predicted(metric)[scored], history, scored.nonzero()[1])


Backtests: TypeAlias = Mapping[int, Backtest]  # by the series' index


def checked(forecasts: Floats, series: Series, origins: Ints, nonnegative: bool) -> Floats:
    """Refuse forecasts that are not finite, and apply the floor at zero.

    The floor holds only at origins before which the series was never negative.
    """
    if not np.isfinite(forecasts).all():
        raise ArithmeticError("The forecast is NaN or infinite.")
    if not nonnegative:
        return forecasts
    never_negative = np.minimum.accumulate(series.values)[origins - 1] >= 0
    return np.where(never_negative[:, None], np.maximum(forecasts, 0), forecasts)


def own_spreads(fitted: Fitted, series: Series, origins: Ints, horizon: int) -> Floats | None:
    """From a model's own median down to its 0.1 quantile, and up to its 0.9 quantile.

    Shaped (2, origins, horizon), or None if it has no quantiles. NaN where they are not finite.
    """
    quantiles = fitted.forecast_quantiles_many(series, origins, horizon, np.array([0.1, 0.5, 0.9]))
    if quantiles is None:
        return None
    finite = np.isfinite(quantiles).all(axis=0)
    if not finite.all():
        note("Some of a model's own quantiles were not finite, so the intervals do not use those.")
    return np.diff(np.where(finite, quantiles, np.nan), axis=0)


def mean_spreads(weighted: Sequence[tuple[float, Floats | None]]) -> Floats | None:
    """An ensemble's own spreads: the weighted mean over the members that have them."""
    known = [(weight, spreads) for weight, spreads in weighted if spreads is not None]
    if not known:
        return None
    return np.asarray(np.average([s for _, s in known], axis=0, weights=[w for w, _ in known]))


def rolling(
    model: Model, treated: Treated, plan: Plan, gap: int, with_spreads: bool = False
) -> Backtest:
    """Forecast from each origin, with the series cleaned as it would have been there."""
    forecasts, spreads = _forecasts(model, treated, plan, with_spreads and not leaks_of(model))
    forecasts = checked(forecasts, treated.series, plan.origins, treated.rules.nonnegative)
    forecasts = treated.limit(forecasts[:, gap:], plan.origins, gap)
    spreads = None if spreads is None else spreads[..., gap:]
    return Backtest(plan.origins, forecasts, gap, int(plan.origins[0]), spreads)


def _forecasts(
    model: Model, treated: Treated, plan: Plan, with_spreads: bool
) -> tuple[Floats, Floats | None]:
    """Origins that see the same series share one backtest, and so keep the model's speed-ups.

    The spreads come from the fit at the first origin, because a fast backtest has no others.
    """
    needed = required_length(model, treated.series.season, plan.horizon)
    parts = [
        (series, replace(plan, origins=origins - (series.offset - treated.series.offset)))
        for origins, series in treated.groups(plan.origins, needed)
    ]
    # What the plan does only at its first origin is not repeated for each part.
    series, first = parts[0]
    training = first.training(series, int(first.origins[0]))
    fitted = spreads = None
    if plan.refit == "never" and not leaks_of(model):
        fitted = fit_model(model, training, plan.horizon)
        forecasts = [fitted.forecast_many(s, p.origins, p.horizon) for s, p in parts]
    else:
        if plan.refit != "all" and (len(parts) > 1 or with_spreads):
            model = settle_model(model, training, plan.horizon)
        forecasts = [backtest_model(model, series, part) for series, part in parts]
    if with_spreads:
        fitted = fitted or fit_model(model, training, plan.horizon)
        each = [own_spreads(fitted, s, p.origins, p.horizon) for s, p in parts]
        if len(known := [own for own in each if own is not None]) == len(each):
            spreads = np.concatenate(known, axis=1)
    return np.vstack(forecasts), spreads


def by_protocol(model: Model, treated: Treated, splits: Splits) -> Backtest:
    """Validate by one of the schemes that are not rolling. They see the series cleaned whole."""
    validation, series = splits.validation, treated.cleaned
    if validation.scheme == "in_sample":
        trained_on = int(validation.fit_fraction * len(series))
        origins: Ints = np.arange(
            required_context(model, series.season), len(series) - splits.validation_max_lead + 1
        )
        fitted = fit_model(model, series.head(trained_on), splits.validation_max_lead)
        forecasts = fitted.forecast_many(series, origins, splits.validation_max_lead)[
            :, validation.gap :
        ]
        result = Backtest(origins, forecasts, validation.gap, trained_on)
    else:
        result = _cross_validated(
            model, series, validation.folds if validation.scheme == "kfold" else None
        )
    forecasts = checked(result.forecasts, series, result.origins, treated.rules.nonnegative)
    return replace(result, forecasts=treated.limit(forecasts, result.origins, result.gap))


def _cross_validated(model: Model, series: Series, fold_count: int | None) -> Backtest:
    if not isinstance(model, LagModel):
        raise InputError(
            "loo and kfold hold out rows, so they take only lag models, such as lssvm."
        )
    chain = chain_for(model, series, 1)
    stages = chain.stages(series)
    seen, windows = stages[-1], windows_of(model, series.season)
    rows = windows.rows(seen, 1)
    folds: Ints = np.arange(len(rows.y))
    if fold_count is not None:
        folds = folds * fold_count // len(folds)
    predicted = model.predict_held_out(rows.X, rows.y, folds)
    forecasts = windows.decode(predicted, seen.values[rows.origins - 1], seen)[:, None]
    origins = rows.origins + len(series) - len(seen)
    return Backtest(origins, chain.invert(forecasts, stages, origins), 0, len(series))
