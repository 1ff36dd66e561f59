"""The checks for models."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.cache import fingerprint, forget_all
from tsforecast._base.errors import InputError
from tsforecast._base.panel import Panel, link
from tsforecast._base.series import Series
from tsforecast.plugin.model import Fitted, Model, PanelModel, Plan
from tsforecast.plugin.parameters import keys_with_role
from tsforecast.plugin.running import (
    backtest_model,
    fit_model,
    forecast_together,
    required_context,
    required_length,
    shared_fit,
)
from tsforecast.search.ranking import FIDELITIES
from tsforecast.space.tree import write
from tsforecast.testing import common
from tsforecast.testing.common import SEASON, BrokenError, require, require_close

_HORIZON = 3
_LEVELS = np.array([0.05, 0.1, 0.5, 0.9, 0.95])


def _series_for(model: Model) -> Series:
    return common.sample_series(max(required_length(model, SEASON, _HORIZON), 40) + 30)


def _plans(series: Series) -> Iterator[Plan]:
    origins = len(series) - np.array([12, 11, 10, 7])
    yield Plan(origins, 1)
    yield Plan(origins, _HORIZON)
    yield Plan(origins, _HORIZON, "never")
    yield Plan(origins, _HORIZON, window=len(series) - 20)


def _forecast(model: Model, series: Series) -> Floats:
    return fit_model(model, series, _HORIZON).forecast(series, _HORIZON)


def forecasts(model: Model) -> None:
    series = _series_for(model)
    before = fingerprint(series)
    fitted = fit_model(model, series.head(len(series) - 5), _HORIZON)
    for horizon in (1, _HORIZON, 3 * _HORIZON):
        require(np.isfinite(fitted.forecast(series, horizon)).all(), "A forecast is not finite.")
    require(fingerprint(series) == before, "It changes the series that it is given.")


def stated_lengths(model: Model) -> None:
    """`min_length` values are enough to fit on, and `context` values to forecast from."""
    series = _series_for(model)
    shortest = series.head(required_length(model, SEASON, _HORIZON))
    require(
        np.isfinite(_forecast(model, shortest)).all(),
        "A fit on min_length values gives a forecast that is not finite. Raise min_length.",
    )
    recent = series.between(len(series) - required_context(model, SEASON), len(series))
    forecast = fit_model(model, series, _HORIZON).forecast(recent, _HORIZON)
    require(
        np.isfinite(forecast).all(),
        "A forecast from context values of history is not finite. Raise context.",
    )


def no_leak(model: Model) -> None:
    series = _series_for(model)
    for plan in _plans(series):
        changed = common.with_other_future(series, int(plan.origins[1]))
        first, second = (backtest_model(model, each, plan)[:2] for each in (series, changed))
        require_close(first, second, "Values after an origin change the forecast made there")


def repeatable(model: Model) -> None:
    series = _series_for(model)
    first, second = common.twice(lambda: _forecast(model, series))
    problem = 'Two fits on the same data forecast differently. Use a param with role="seed"'
    require_close(first, second, problem, 1e-12)


def seeds(model: Model) -> None:
    """A fit follows its seed alone, whatever was fitted before it."""
    series = _series_for(model)
    for key in keys_with_role(type(model), "seed"):
        first, second = (type(model)(**dict(model) | {key: seed}) for seed in (1, 2))
        alone, again = common.twice(partial(_forecast, second, series))
        require_close(alone, again, f"Two fits with the same {key} forecast differently", 1e-12)
        forget_all()
        _forecast(first, series)
        problem = f"A fit with another {key} changes the next fit. Put {key} in the key of remember"
        require_close(_forecast(second, series), alone, problem, 1e-12)


def fidelities(model: Model) -> None:
    """It forecasts with halving's least budget, and that fit leaves no trace on a full one."""
    cheap = model.with_fidelity(FIDELITIES[0])
    if write(cheap) == write(model):
        return
    series = _series_for(model)
    forget_all()
    alone = _forecast(model, series)
    forget_all()
    require(
        np.isfinite(_forecast(cheap, series)).all(),
        "A fit with a small fidelity gives a forecast that is not finite. Raise its limit, ge.",
    )
    problem = "A fit with a small fidelity changes the next fit. Put it in the key of remember"
    require_close(_forecast(model, series), alone, problem, 1e-12)


def fast_equals_plain(model: Model) -> None:
    series = _series_for(model)
    for plan in _plans(series):
        fast, plain = (backtest_model(model, series, plan, plain=way) for way in (False, True))
        shortcut = "forecast_many" if plan.refit == "never" else "The fast backtest"
        require_close(fast, plain, f"{shortcut} differs from forecasting one origin at a time")


def panel_equals_plain(model: Model) -> None:
    """`fit_panel` and `forecast_panel` give what fitting and forecasting each series gives."""
    panel = common.sample_panel(len(_series_for(model)))
    if isinstance(model, PanelModel):
        # Without covariates, because `fit` may remove their effect before it calls `fit_panel`.
        bare = [replace(each, known=each.known[:, :0], past=each.past[:, :0]) for each in panel]
        with suppress(InputError):  # from a model that needs covariates
            fitted = model.fit_panel(Panel(bare), _HORIZON)
            for series in link(bare):
                require_close(
                    fitted.forecast(series, _HORIZON),
                    model.fit(series, _HORIZON).forecast(series, _HORIZON),
                    "The fit from fit_panel forecasts differently from that from fit",
                )

    linked = link(panel)
    fits = [fit_model(model, series.head(len(series) - 10), _HORIZON) for series in linked]
    shared = shared_fit(fits[0])
    if shared is None:
        return
    # As in a backtest, only series that share one fit are forecast in one call.
    members = [index for index, fit in enumerate(fits) if shared_fit(fit) is shared]
    origins = [len(linked[index]) - np.array([10, 9, 4][index:]) for index in members]
    batch = ([fits[index] for index in members], [linked[index] for index in members], origins)
    for levels in (None, _LEVELS):
        together = forecast_together(*batch, _HORIZON, levels)
        for fit, series, its_origins, (fast, of_levels) in zip(*batch, together, strict=True):
            plain = Fitted.forecast_many(fit, series, its_origins, _HORIZON)
            require_close(
                fast, plain, "forecast_panel differs from forecasting one series at a time"
            )
            if of_levels is not None:
                alone = fit.forecast_quantiles_many(series, its_origins, _HORIZON, _LEVELS)
                if alone is None:
                    raise BrokenError("It has quantiles for a panel. Define forecast_quantiles.")
                require_close(of_levels, alone, "A panel's quantiles differ from each series'")


def saves_and_loads(model: Model) -> None:
    series = _series_for(model)
    fitted = fit_model(model, series, _HORIZON)
    loaded = common.reloaded(fitted) or fit_model(model, series, _HORIZON)
    first, second = (each.forecast(series, _HORIZON) for each in (loaded, fitted))
    require_close(first, second, "The loaded model forecasts differently", 1e-9)


def quantiles(model: Model) -> None:
    """If it has quantiles, they are finite and in order, use no later value, and survive saving."""
    series = _series_for(model)
    origins = next(_plans(series)).origins
    fitted = fit_model(model, series.head(int(origins[0])), _HORIZON)

    def at_origins(fit: Fitted, seen: Series, horizon: int = _HORIZON) -> Floats:
        values = fit.forecast_quantiles_many(seen, origins, horizon, _LEVELS)
        if values is None:
            raise BrokenError("It has quantiles, but not always. Return them or None throughout.")
        return values

    plain = Fitted.forecast_quantiles_many(fitted, series, origins, _HORIZON, _LEVELS)
    if plain is None:
        return
    for horizon in (1, _HORIZON, 3 * _HORIZON):
        values = at_origins(fitted, series, horizon)
        require(np.isfinite(values).all(), "A quantile is not finite.")
        require((np.diff(values, axis=0) >= 0).all(), "Quantiles cross: a higher level's is lower.")
    first, second = common.twice(lambda: at_origins(fitted, series))
    require_close(first, second, "Two calls give different quantiles", 1e-12)
    changed = at_origins(fitted, common.with_other_future(series, int(origins[1])))
    require_close(first[:, :2], changed[:, :2], "Values after an origin change its quantiles")
    require_close(first, plain, "forecast_quantiles_many differs from forecast_quantiles")
    loaded = common.reloaded(fitted)
    if loaded:
        require_close(
            at_origins(loaded, series), first, "The loaded model's quantiles differ", 1e-9
        )


CHECKS = (
    forecasts,
    stated_lengths,
    no_leak,
    repeatable,
    seeds,
    fidelities,
    fast_equals_plain,
    panel_equals_plain,
    saves_and_loads,
    quantiles,
)
