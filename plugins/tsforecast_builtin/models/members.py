"""Runs the members of a hybrid, reusing what an earlier trial worked out for the same member."""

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
    key = ("settle", member, series, horizon)
    return remember(key, lambda: settle_model(member, series, horizon))


def fitted(member: Model, series: Series, horizon: int) -> Fitted:
    return remember(("fit", member, series, horizon), lambda: fit_model(member, series, horizon))


def backtested(member: Model, series: Series, plan: Plan) -> Floats:
    key = ("backtest", member, series, plan)
    return remember(key, lambda: backtest_model(member, series, plan))


def start_up(members: tuple[Model, ...], season: int) -> int:
    """How many leading values have no true forecast from some member."""
    return max(required_context(member, season) for member in members)


def one_step_fits(fit: Fitted, series: Series, start: int) -> Floats:
    """The one-step forecast of each value from `start` on."""
    return fit.forecast_many(series, np.arange(start, len(series)), 1)[:, 0]
