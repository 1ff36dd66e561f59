from dataclasses import replace

import numpy as np
import pytest

from helpers import model, wave
from tsforecast._base.series import link
from tsforecast.plugin import Plan, Series, backtest_model, fit_model


def first_backtest(collection, refit):
    return backtest_model(model("pooled"), link(collection)[0], Plan(np.array([50, 55]), 3, refit))


@pytest.mark.parametrize("refit", ["model", "all", "never"])
@pytest.mark.parametrize("dated", [True, False])
def test_the_future_of_other_series_does_not_leak(refit, dated):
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


@pytest.mark.parametrize("seasons", [[], [12]])
@pytest.mark.parametrize("before", [0, 60, 140])
@pytest.mark.parametrize("ago", [5, 10])
def test_a_level_shift_is_not_forecast_to_repeat(seasons, before, ago):
    noise = np.random.default_rng(0).normal(1, 0.01, 50 + ago)
    series = Series.of(np.repeat([before, 100], [50, ago]) * noise, seasons=seasons)
    forecast = fit_model(model("pooled"), series, 6).forecast(series, 6)
    assert forecast == pytest.approx(100, rel=0.1)
