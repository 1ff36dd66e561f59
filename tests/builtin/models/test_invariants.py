"""What holds for every registered model."""

import numpy as np
import pytest

from helpers import built_in, model, quick, wave
from tsforecast import InputError
from tsforecast.plugin import Plan, Series, backtest_model, fit_model

MODELS = pytest.mark.parametrize("plugin", built_in("model"))
# These two must equal their libraries, whose optimisers depend on the scale and refit slowly.
OWN_MODELS = pytest.mark.parametrize(
    "plugin", [each for each in built_in("model") if each.name not in ("statsforecast", "sktime")]
)


def forecast(tree, values, **keys):
    series = Series.of(values, seasons=[4], **keys)
    return fit_model(tree, series, 3).forecast(series, 3)


@OWN_MODELS
def test_scaling_the_series_scales_the_forecast(plugin):
    values = wave(80, season=4)
    plain = forecast(quick(plugin), values)
    for factor in (1e-6, 1e9):
        assert forecast(quick(plugin), factor * values) / factor == pytest.approx(plain, rel=1e-5)


@MODELS
@pytest.mark.parametrize("level", [0.0, 7.3, -2e9])
def test_a_constant_series_forecasts_that_constant(plugin, level):
    assert forecast(quick(plugin), np.full(80, level)) == pytest.approx([level] * 3, rel=1e-9)


@MODELS
def test_no_leak_when_everything_is_refitted(plugin):
    values = wave(70, season=4)
    changed = np.r_[values[:60], 3 * values[60:]]
    plan = Plan(np.array([60, 64]), 2, "all")
    first, second = (
        backtest_model(quick(plugin), Series.of(each, seasons=[4]), plan)
        for each in (values, changed)
    )
    assert (first[0] == second[0]).all() and (first[1] != second[1]).any()


@OWN_MODELS
def test_nothing_beats_naive_on_a_random_walk(plugin):
    series = Series.of(500 + np.random.default_rng(3).normal(size=500).cumsum(), seasons=[4])
    origins = np.arange(200, 500)
    errors = (
        series.values[origins]
        - backtest_model(quick(plugin), series, Plan(origins, 1, "never"))[:, 0]
    )
    gains = np.diff(series.values)[origins - 1] ** 2 - errors**2
    assert gains.mean() <= 3 * gains.std() / np.sqrt(len(gains))


ARIMA = {"name": "arima", "order": [1, 0, 0]}
LINEAR = {"name": "lssvm", "kernel": "linear", "gamma": 1e4, "lags": 1}
WITH_COVARIATES = [
    model(**LINEAR),
    model(**LINEAR, multistep="direct"),
    model("svr", kernel="linear", C=10, lags=1),
    model("local_svr", kernel="linear", C=10, lags=1),
    model(**ARIMA),
    model("ensemble", members=[ARIMA, LINEAR]),
    model("residual", base=ARIMA, corrector=LINEAR),
    model("wavelet", level=1, approximation=LINEAR | {"lags": 4}, details=LINEAR | {"lags": 4}),
    model("pooled", log=False, lags=2, gamma=10),
]


@pytest.mark.parametrize("tree", WITH_COVARIATES, ids=lambda tree: tree.name)
@pytest.mark.parametrize("kind", ["known", "past"])
def test_covariates_are_used(tree, kind):
    rng = np.random.default_rng(0)
    driver = rng.normal(size=(260, 1))
    effect = driver[:, 0] if kind == "known" else np.r_[0, driver[:-1, 0]]
    series = Series.of(20 + 3 * effect + 0.1 * rng.normal(size=260), **{kind: driver})
    origins = np.arange(220, 260)
    forecasts = backtest_model(tree, series, Plan(origins, 1, "never"))[:, 0]
    assert np.abs(forecasts - series.values[origins]).mean() < 1  # 2.4 without the covariate


@pytest.mark.parametrize("tree", WITH_COVARIATES, ids=lambda tree: tree.name)
def test_a_missing_future_covariate_is_a_clear_error(tree):
    known = np.random.default_rng(0).normal(size=(81, 1))
    with pytest.raises(InputError, match="lacks future values"):
        forecast(tree, wave(80), known=known)
