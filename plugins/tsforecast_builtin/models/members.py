"""Runs the models inside a hybrid (ensemble, residual or wavelet), and caches the results.

Trials often differ in one member only, and the cache saves refitting the others.
"""

import numpy as np

from tsforecast.plugin import (
    Fitted,
    Floats,
    Model,
    Plan,
    Series,
    backtest_model,
    fit_model,
    remember,
    required_context,
    settle_model,
)


def settled(member: Model, series: Series, horizon: int) -> Model:
    """`settle_model`, cached."""
    key = ("settle", member, series, horizon)
    return remember(key, lambda: settle_model(member, series, horizon))


def fitted(member: Model, series: Series, horizon: int) -> Fitted:
    """`fit_model`, cached."""
    return remember(("fit", member, series, horizon), lambda: fit_model(member, series, horizon))


def backtested(member: Model, series: Series, plan: Plan) -> Floats:
    """`backtest_model`, cached."""
    key = ("backtest", member, series, plan)
    return remember(key, lambda: backtest_model(member, series, plan))


def start_up(members: tuple[Model, ...], season: int) -> int:
    """How many values must be observed before every one of the members can forecast."""
    return max(required_context(member, season) for member in members)


def one_step_fits(fit: Fitted, series: Series, start: int) -> Floats:
    """The fitted values: a one-step forecast of each value from position `start` on."""
    return fit.forecast_many(series, np.arange(start, len(series)), 1)[:, 0]
