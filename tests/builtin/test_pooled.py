from dataclasses import replace

import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor

from helpers import kernel, model, wave
from tsforecast._base.series import link
from tsforecast.plugin import Plan, Series, backtest_model, fit_model
from tsforecast_builtin.solvers import multi_output
from tsforecast_builtin.solvers.shapes import Shaper


def first_backtest(collection, refit):
    return backtest_model(model("pooled"), link(collection)[0], Plan(np.array([50, 55]), 3, refit))


@pytest.mark.parametrize("refit", ["model", "all", "never"])
@pytest.mark.parametrize("dated", [True, False])
def test_another_series_future_never_reaches_a_forecast(refit, dated):
    collection = [
        Series.of(wave(length, seed=i), id=str(i), clock=np.arange(length) if dated else None)
        for i, length in enumerate([60, 90, 75, 60])
    ]
    now = collection[0].clock[49]

    def scaled(chosen):
        return [collection[0]] + [
            replace(s, values=np.where(chosen(s.clock), 3, 1) * s.values) for s in collection[1:]
        ]

    plain = first_backtest(collection, refit)
    assert (first_backtest(scaled(lambda clock: clock > now), refit)[0] == plain[0]).all()
    assert (first_backtest(scaled(lambda clock: clock == now), refit)[0] != plain[0]).any()


def test_a_short_series_learns_from_the_others():
    def cycle(length, phase, size):
        return size * (3 + np.sin(0.9 * np.arange(length) + phase))

    others = [Series.of(cycle(80, i, 10**i), id=str(i)) for i in range(5)]
    short, future = Series.of(cycle(14, 2, 7), id="short"), cycle(20, 2, 7)[14:]

    def error(series):
        return np.abs(
            fit_model(model("pooled", lags=6), series, 6).forecast(series, 6) - future
        ).mean()

    assert error(link([short, *others])[0]) < error(short) / 2


def test_shapes_at_an_origin_use_nothing_after_it():
    values, shaper = wave(150, season=4), Shaper(6, 5, (4, 12), 0.75, 0.6)
    together = shaper.shapes(values, np.arange(3, 151), False)
    for row, origin in enumerate(range(3, 151)):
        alone = shaper.shapes(values[:origin], np.array([origin]), False)
        assert alone.inputs[0] == pytest.approx(together.inputs[row])
        assert alone.base[0] == pytest.approx(together.base[row])


def test_the_absolute_loss_nears_median_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = X @ [0.5, -0.3] + rng.exponential(size=600)
    best = np.abs(QuantileRegressor(alpha=0).fit(X, y).predict(X) - y).mean()
    fitted = multi_output.fit(
        kernel("linear"), X, y[:, None], width=2, gamma=100, size=5, absolute=True
    )
    assert (
        np.abs(fitted.predict(X)[:, 0] - y).mean()
        < 1.01 * best
        < np.abs(X @ [0.5, -0.3] + 1 - y).mean()
    )


@pytest.mark.parametrize("seasons", [[], [12]])
@pytest.mark.parametrize("before", [0, 60, 140])
@pytest.mark.parametrize("ago", [5, 10])
def test_a_break_is_not_forecast_to_repeat(seasons, before, ago):
    noise = np.random.default_rng(0).normal(1, 0.01, 50 + ago)
    series = Series.of(np.repeat([before, 100], [50, ago]) * noise, seasons=seasons)
    forecast = fit_model(model("pooled"), series, 6).forecast(series, 6)
    assert forecast == pytest.approx(100, rel=0.1)
