"""The distributions of ets, arima and ensemble, against their libraries and simulations."""

import numpy as np
import pytest
from scipy.stats import norm

from helpers import model, wave
from tsforecast.plugin import Series, fit_model
from tsforecast_builtin.models import arima

LEVELS = np.array([0.1, 0.5, 0.9])


def quantiles(plugin, series, horizon=8):
    return fit_model(plugin, series, horizon).forecast_quantiles(series, horizon, LEVELS)


def test_arima_agrees_with_statsmodels():
    series, orders = Series.of(wave(80, 4), seasons=[4]), arima.Orders(1, 1, 1, 1, 0, 0, 0)
    fit = model("arima", order=[1, 1, 1], seasonal_order=[1, 0, 0]).fit(series, 9)
    result = arima._state_space(series, orders, fit.centre, fit.spread).filter(fit.parameters)
    expected = result.get_forecast(9).conf_int(alpha=0.2).T * fit.spread + fit.centre
    assert fit.forecast_quantiles(series, 9, LEVELS)[::2] == pytest.approx(expected)


@pytest.mark.parametrize("level", [0, 200])
@pytest.mark.parametrize("trend", ["none", "additive", "damped"])
def test_ets_agrees_with_statsforecast(trend, level):
    from statsforecast.ets import forecast_ets, forward_ets

    values = np.random.default_rng(0).normal(size=150).cumsum() + level
    series = Series.of(values)
    fit = model("ets", trend=trend).fit(series, 8)
    run = forward_ets({**fit.forms[0], "fit": None}, values / fit.unit)
    expected = forecast_ets(run, 8, level=[80])
    low, _, high = fit.forecast_quantiles(series, 8, LEVELS)
    assert high - low == pytest.approx((expected["hi-80"] - expected["lo-80"]) * fit.unit, rel=0.03)


@pytest.mark.parametrize("season", [4, 24])
def test_a_multiplicative_season_scales_the_spread_of_ets(season):
    pattern = np.resize(np.repeat([20.0, 100.0], season // 2), 21 * season)
    values = pattern * (1 + 0.05 * np.random.default_rng(0).normal(size=len(pattern)))
    low, _, high = quantiles(model("ets"), Series.of(values[:-season], seasons=[season]), season)
    assert high - low == pytest.approx(2 * norm.ppf(0.9) * 0.05 * pattern[-season:], rel=0.25)


def test_an_ensemble_takes_the_spread_of_the_members_that_have_one():
    series = Series.of(wave())
    both = model("ensemble", members=["ets", "naive"])
    own, combined = quantiles(model("ets"), series), quantiles(both, series)
    assert combined[1] == pytest.approx(fit_model(both, series, 8).forecast(series, 8))
    assert combined - combined[1] == pytest.approx(own - own[1])
    assert quantiles(model("ensemble", members=["drift", "naive"]), series) is None


def test_quantiles_do_not_pass_through_a_difference():
    assert quantiles(model("ets", transforms=["difference"]), Series.of(wave())) is None
