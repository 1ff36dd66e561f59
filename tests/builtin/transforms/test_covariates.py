from dataclasses import replace

import numpy as np
import pytest
from statsmodels.tsa.statespace.sarimax import SARIMAX

from helpers import model, transform, wave
from tsforecast.plugin import Series, fit_model


def weather_and_sales(length=400):
    """Sales with a weekly season and drifting noise, which rise by 3 for each degree."""
    rng = np.random.default_rng(1)
    heat, unrelated = rng.normal(size=length + 10), np.arange(length + 10) / 100
    values = wave(length, season=7) + 0.3 * rng.normal(size=length).cumsum() + 3 * heat[:length]
    return Series.of(values, seasons=[7], known=np.column_stack([heat, unrelated]))


def test_effects_agree_with_a_regression_with_ar_errors():
    rng = np.random.default_rng(0)
    known, noise = (
        rng.normal(size=(300, 2)),
        np.convolve(rng.normal(size=300), 0.8 ** np.arange(40)),
    )
    values = known @ [2.0, -1.0] + noise[:300]
    expected = SARIMAX(values, known, order=(1, 0, 0)).fit(disp=False).params[:2]
    fitted = transform("remove_covariates").fit(Series.of(values, known=known))
    assert fitted.effects == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    "forecaster",
    [
        model("pooled"),
        model("lssvm", transforms=["remove_covariates", "difference", "standardize"]),
        model("theta", transforms=["remove_covariates"]),
    ],
    ids=lambda forecaster: forecaster.name,
)
def test_one_hot_day_changes_the_forecast_of_that_day_only(forecaster):
    series = weather_and_sales()
    known = series.known.copy()
    known[len(series) + 2, 0] += 4
    fitted = fit_model(forecaster, series, 7)
    change = fitted.forecast(replace(series, known=known), 7) - fitted.forecast(series, 7)
    assert change[2] == pytest.approx(12, rel=0.1)
    assert np.delete(change, 2) == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize("name", ["theta", "pooled"])
def test_a_covariates_units_do_not_change_the_forecast(name):
    series, forecaster = weather_and_sales(), model(name, transforms=["remove_covariates"])
    fahrenheit = replace(series, known=32 + 1.8 * series.known)
    first, second = (fit_model(forecaster, s, 7).forecast(s, 7) for s in (series, fahrenheit))
    assert first == pytest.approx(second, abs=1e-3)
