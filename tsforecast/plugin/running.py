"""Runs a model together with its transforms."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.plugin._chain import Chain, length_before
from tsforecast.plugin.model import Fitted, Model, Plan

M = TypeVar("M", bound=Model)


@dataclass(frozen=True)
class _Pipeline(Fitted):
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


def required_length(model: Model, season: int, horizon: int) -> int:
    """The fewest raw values that a model can be fitted on."""
    return length_before(model.transforms, model.min_length(season, horizon), season)


def required_context(model: Model, season: int) -> int:
    """The fewest raw values that a fitted model can forecast from."""
    return model.context(season) + sum(transform.lost(season) for transform in model.transforms)


def fit_model(model: Model, series: Series, horizon: int) -> Fitted:
    """Fit a model and its transforms. The result takes and gives raw values."""
    chain = chain_for(model, series, horizon)
    inner = model.fit(chain.stages(series)[-1], horizon)
    if not isinstance(inner, Fitted):
        raise TypeError(f"{type(model).__name__}.fit must return a Fitted, not {inner!r}.")
    return _Pipeline(chain, inner)


def settle_model(model: M, series: Series, horizon: int) -> M:
    """A copy whose transforms and one-time decisions stay as learned from this series."""
    if model._chain is not None:
        return model
    chain = chain_for(model, series, horizon)
    settled = model.settle(chain.stages(series)[-1], horizon).model_copy()
    settled._chain = chain
    return settled


def backtest_model(model: Model, series: Series, plan: Plan, *, plain: bool = False) -> Floats:
    """Forecast raw values from each origin, a row each. `plain` takes no shortcut."""
    leaks = bool(leaks_of(model))
    if not leaks:
        series = series.head(int(plan.origins[-1]))
    first = plan.training(series, int(plan.origins[0]))
    if plan.refit == "model":
        model = settle_model(model, first, plan.horizon)
    if leaks or (plan.refit == "model" and not plain):
        forecasts = _own_backtest(settle_model(model, first, plan.horizon), series, plan)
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


def leaks_of(model: Model) -> list[str]:
    return [leak for part in model.walk() if isinstance(part, Model) and (leak := part.leak())]


def chain_for(model: Model, series: Series, horizon: int) -> Chain:
    needed = required_length(model, series.season, horizon)
    if len(series) < needed:
        name = getattr(model, "name", type(model).__name__)
        raise InputError(f"{name} needs {needed} values to fit on, but has {len(series)}.")
    return model._chain or Chain.learn(model.transforms, series)


def _own_backtest(model: Model, series: Series, plan: Plan) -> Floats | None:
    assert model._chain is not None
    stages = model._chain.stages(series)
    inner_plan = plan.dropping(len(series) - len(stages[-1]))
    forecasts = model.backtest(stages[-1], inner_plan)
    if forecasts is None:
        return None
    forecasts = _checked(forecasts, (len(plan.origins), plan.horizon), model)
    return model._chain.invert(forecasts, stages, plan.origins)


def _checked(forecasts: object, shape: tuple[int, ...], maker: object) -> Floats:
    array = np.asarray(forecasts, dtype=np.float64)
    if array.shape != shape:
        raise ValueError(f"{type(maker).__name__} gave shape {array.shape} in place of {shape}.")
    return array
