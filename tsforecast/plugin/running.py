"""Runs a model together with its transforms."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.panel import Panel
from tsforecast._base.series import Series
from tsforecast.plugin.model import Fitted, Model, Plan
from tsforecast.plugin.size import size_of
from tsforecast.plugin.transform import Chain, length_before

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class _Pipeline(Fitted):
    """A fitted model inside its fitted transforms, which takes and gives untransformed values."""

    saved_as = "pipeline"

    chain: Chain
    inner: Fitted

    def forecast(self, history: Series, horizon: int) -> Floats:
        stages = self.chain.stages(history)
        forecast = _checked(self.inner.forecast(stages[-1], horizon), (horizon,), self.inner)
        inverted = self.chain.invert(forecast[None], stages, np.array([len(history)]))
        return inverted.reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        stages = self.chain.stages(series.head(int(origins.max())))
        lost = len(stages[0]) - len(stages[-1])
        forecasts = self.inner.forecast_many(stages[-1], origins - lost, horizon)
        forecasts = _checked(forecasts, (len(origins), horizon), self.inner)
        return self.chain.invert(forecasts, stages, origins)

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats | None:
        if not all(step.keeps_quantiles for step in self.chain.steps):
            return None
        stages = self.chain.stages(history)
        quantiles = self.inner.forecast_quantiles(stages[-1], horizon, levels)
        if quantiles is None:
            return None
        quantiles = _checked(quantiles, (len(levels), horizon), self.inner)
        return self.chain.invert(quantiles, stages, np.full(len(levels), len(history)))

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats | None:
        if not all(step.keeps_quantiles for step in self.chain.steps):
            return None
        stages = self.chain.stages(series.head(int(origins.max())))
        lost = len(stages[0]) - len(stages[-1])
        quantiles = self.inner.forecast_quantiles_many(stages[-1], origins - lost, horizon, levels)
        if quantiles is None:
            return None
        quantiles = _checked(quantiles, (len(levels), len(origins), horizon), self.inner)
        return np.array([self.chain.invert(each, stages, origins) for each in quantiles])

    def forecast_components(self, history: Series, horizon: int) -> dict[str, Floats] | None:
        stages = self.chain.stages(history)
        components = self.inner.forecast_components(stages[-1], horizon)
        if components is None:
            return None
        # Each component gets the change that adding it makes to the untransformed forecast, so
        # that they still add up to it.
        totals = np.cumsum(list(components.values()), axis=0)
        totals = self.chain.invert(totals, stages, np.full(len(totals), len(history)))
        return dict(zip(components, np.diff(totals, axis=0, prepend=0), strict=True))

    def input_importance(self) -> dict[str, float] | None:
        return self.inner.input_importance()

    def size(self) -> int | None:
        return size_of(self.inner)


def required_length(model: Model, season: int, horizon: int) -> int:
    """Return the fewest values that `fit_model` needs, counting those that the transforms need.

    Args:
        model: The model.
        season: The main season's length, or 1 if there is no season.
        horizon: The horizon to fit for.
    """
    return length_before(model.transforms, model.min_length(season, horizon), season)


def required_context(model: Model, season: int) -> int:
    """Return the fewest values needed to forecast from, counting those that the transforms drop.

    Args:
        model: The model.
        season: The main season's length, or 1 if there is no season.
    """
    return model.context(season) + sum(transform.lost(season) for transform in model.transforms)


def fit_model(model: Model, series: Series, horizon: int) -> Fitted:
    """Fit a model together with its transforms.

    Args:
        model: The model. If it comes from `settle_model`, its transforms are not fitted again.
        series: The training data, untransformed.
        horizon: How many values it will usually be asked to forecast.

    Returns:
        The fitted model, which takes untransformed histories and forecasts in their units.

    Raises:
        InputError: The series is too short, or the model or a transform rejects it.

    Example:
        >>> from tsforecast.plugin import Series, fit_model
        >>> from tsforecast_builtin.models.naive import Naive
        >>> series = Series.of([3, 5, 4, 6])
        >>> fit_model(Naive(transforms=["log"]), series, 2).forecast(series, 2)
        array([6., 6.])
    """
    chain = chain_for(model, series, horizon)
    inner = model.fit(chain.stages(series)[-1], horizon)
    if not isinstance(inner, Fitted):
        raise TypeError(f"{type(model).__name__}.fit must return a Fitted, not {inner!r}.")
    return _Pipeline(chain, inner)


def settle_model(model: M, series: Series, horizon: int) -> M:
    """Fit a model's transforms and call its `settle`, so that later fits keep both results.

    Args:
        model: The model. One that is already settled is returned as it is.
        series: The training data at the first origin, untransformed.
        horizon: How many values are forecast from each origin.

    Returns:
        A copy of the model, to pass to `fit_model` or `backtest_model`.
    """
    if model._chain is not None:
        return model
    chain = chain_for(model, series, horizon)
    settled = model.settle(chain.stages(series)[-1], horizon).model_copy()
    settled._chain = chain
    return settled


def backtest_model(model: Model, series: Series, plan: Plan, *, plain: bool = False) -> Floats:
    """Forecast from each origin of a plan, with the model and its transforms.

    Args:
        model: The model.
        series: The untransformed series, at least up to the last origin.
        plan: The origins, the horizon, and what to refit.
        plain: Work through the origins one at a time, without the model's speed-ups, as a
            reference to test them against. A model that declares a `leak` still runs its own
            `backtest`.

    Returns:
        The forecasts in the series' units, shaped (origins, horizon).

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import Plan, Series, backtest_model
        >>> from tsforecast_builtin.models.naive import Naive
        >>> plan = Plan(origins=np.array([2, 3]), horizon=2)
        >>> backtest_model(Naive(), Series.of([3, 5, 4, 6, 5]), plan)
        array([[5., 5.],
               [4., 4.]])
    """
    leaks = bool(leaks_of(model))
    if not leaks:
        series = series.head(int(plan.origins[-1]))
    first = plan.training(series, int(plan.origins[0]))
    if plan.refit == "model":
        model = settle_model(model, first, plan.horizon)
    if leaks or (plan.refit == "model" and not plain):
        settled = model if plan.refit == "model" else settle_model(model, first, plan.horizon)
        forecasts = _own_backtest(settled, series, plan)
        if forecasts is not None:
            return forecasts
    if plan.refit == "never":
        fitted = fit_model(model, first, plan.horizon)
        many = Fitted.forecast_many if plain else type(fitted).forecast_many
        return many(fitted, series, plan.origins, plan.horizon)
    histories = (plan.training(series, int(origin)) for origin in plan.origins)
    return np.array(
        [fit_model(model, past, plan.horizon).forecast(past, plan.horizon) for past in histories]
    )


def shared_fit(fitted: Fitted) -> Fitted | None:
    """The fit inside one from `fit_model`, if it forecasts many series in one call."""
    inner = fitted.inner if isinstance(fitted, _Pipeline) else fitted
    is_batched = type(inner).forecast_panel is not Fitted.forecast_panel
    return inner if is_batched and inner is not fitted else None


def forecast_together(
    fits: Sequence[Fitted | None],
    panel: Sequence[Series],
    origins: Sequence[Ints],
    horizon: int,
    levels: Floats | None = None,
) -> list[tuple[Floats, Floats | None]]:
    """What `forecast_many` gives for each series, from fits that have the same `shared_fit`.

    Beside it are the quantiles at `levels`, if the same call gave them.
    """
    pipelines = [fitted for fitted in fits if isinstance(fitted, _Pipeline)]
    stages = [
        pipeline.chain.stages(series.head(int(each[-1])))
        for pipeline, series, each in zip(pipelines, panel, origins, strict=True)
    ]
    shifted = [each - len(s[0]) + len(s[-1]) for each, s in zip(origins, stages, strict=True)]
    inner = pipelines[0].inner
    transformed = Panel(each[-1] for each in stages)
    if levels is None:
        forecasts = inner.forecast_panel(transformed, shifted, horizon)
        quantiles = None
    else:
        forecasts, quantiles = inner.forecast_panel_with_quantiles(
            transformed, shifted, horizon, levels
        )
    stops = np.cumsum([len(each) for each in origins]).tolist()
    forecasts = _checked(forecasts, (stops[-1], horizon), inner)
    if levels is not None and quantiles is not None:
        quantiles = _checked(quantiles, (len(levels), *forecasts.shape), inner)
    found = []
    for pipeline, seen, each, stop in zip(pipelines, stages, origins, stops, strict=True):
        chain = pipeline.chain
        rows = slice(stop - len(each), stop)
        inverted = None
        if quantiles is not None and all(step.keeps_quantiles for step in chain.steps):
            inverted = np.array([chain.invert(level[rows], seen, each) for level in quantiles])
        found.append((chain.invert(forecasts[rows], seen, each), inverted))
    return found


def leaks_of(model: Model) -> list[str]:
    """The leaks that a model and the models inside it declare."""
    leaks = (part.leak() for part in model.walk() if isinstance(part, Model))
    return [leak for leak in leaks if leak]


def chain_for(model: Model, series: Series, horizon: int) -> Chain:
    """The model's fitted transforms: those it was settled with, or else fitted to this series."""
    needed = required_length(model, series.season, horizon)
    if len(series) < needed:
        name = getattr(model, "name", type(model).__name__)
        raise InputError(f"{name} needs {needed} values to fit on, but has {len(series)}.")
    return model._chain or Chain.learn(model.transforms, series, model.raw_covariates)


def _own_backtest(model: Model, series: Series, plan: Plan) -> Floats | None:
    """Run a settled model's `backtest` on the transformed series, and undo the transforms."""
    chain = model._chain
    assert chain is not None
    has_long_memory = any(step.has_long_memory for step in chain.steps)
    if plan.window and has_long_memory and not leaks_of(model):
        return None
    stages = chain.stages(series)
    inner_plan = plan.dropping(len(series) - len(stages[-1]))
    forecasts = model.backtest(stages[-1], inner_plan)
    if forecasts is None:
        return None
    forecasts = _checked(forecasts, (len(plan.origins), plan.horizon), model)
    return chain.invert(forecasts, stages, plan.origins)


def _checked(forecasts: object, shape: tuple[int, ...], source: object) -> Floats:
    array = np.asarray(forecasts, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(
            f"{type(source).__name__} returned forecasts of shape {array.shape}, not {shape}."
        )
    return array
