from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from helpers import model, wave
from tsforecast._base.panel import link
from tsforecast.plugin import Plan, Series, backtest_model, fit_model

AS_IN_AUTO = {"summary_weight": 0.25, "roughness": True, "equal_series": True}


def first_backtest(collection, refit, settings):
    pooled = model("pooled", **settings)
    return backtest_model(pooled, link(collection)[0], Plan(np.array([50, 55]), 3, refit))


@pytest.mark.parametrize("refit", ["model", "all", "never"])
@pytest.mark.parametrize("dated", [True, False])
@pytest.mark.parametrize("settings", [{}, AS_IN_AUTO | {"max_rows": 150}])
def test_the_future_of_other_series_does_not_leak(refit, dated, settings):
    collection = [
        Series.of(wave(length, seed=i), id=str(i), clock=np.arange(length) if dated else None)
        for i, length in enumerate([60, 90, 75, 60])
    ]
    now = collection[0].clock[49]

    def scaled(chosen):
        return [collection[0]] + [
            replace(s, values=np.where(chosen(s.clock), 3, 1) * s.values) for s in collection[1:]
        ]

    plain = first_backtest(collection, refit, settings)
    assert (first_backtest(scaled(lambda clock: clock > now), refit, settings)[0] == plain[0]).all()
    assert (
        first_backtest(scaled(lambda clock: clock == now), refit, settings)[0] != plain[0]
    ).any()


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


@pytest.mark.parametrize("max_rows", [20_000, 400])
def test_with_equal_series_one_long_series_does_not_outvote_many_short_ones(max_rows):
    def autoregression(length, slope, seed):
        return lfilter([1], [1, -slope], np.random.default_rng(seed).normal(size=length))

    # The long series swings back at every step, and the short ones persist.
    short = [Series.of(autoregression(25, 0.9, seed), id=str(seed)) for seed in range(20)]
    first = link([*short, Series.of(autoregression(6000, -0.9, 99), id="long")])[0]

    def error(equal_series):
        plain = {"lags": 2, "summary_weight": 0, "centres": 1, "max_rows": max_rows}
        fitted = fit_model(model("pooled", **plain, equal_series=equal_series), first, 1)
        values = autoregression(400, 0.9, 100)
        forecasts = fitted.forecast_many(Series.of(values), np.arange(10, 400), 1)
        return np.abs(forecasts[:, 0] - values[10:]).mean()

    assert error(True) < 0.86 < 0.95 < error(False)  # the noise alone gives 0.80


@pytest.mark.parametrize(
    ("max_rows", "expected"), [(1000, [5, 50, 500]), (100, [5, 47, 47]), (14, [4, 4, 4])]
)
def test_equal_series_share_the_rows_as_evenly_as_their_lengths_allow(max_rows, expected):
    pool = [Series.of(wave(windows + 3)) for windows in (5, 50, 500)]
    origins = model("pooled", equal_series=True, max_rows=max_rows)._sample(pool, 1)
    assert [len(np.unique(own)) for own in origins] == expected


def test_max_rows_holds_with_more_series_than_rows():
    pool = [Series.of(wave(20, seed=seed)) for seed in range(9)]
    origins = model("pooled", equal_series=True, max_rows=4)._sample(pool, 1)
    assert sorted(map(len, origins)) == [0] * 5 + [1] * 4


@pytest.mark.parametrize("settings", [{}, AS_IN_AUTO])
@pytest.mark.parametrize("seasons", [[], [12]])
@pytest.mark.parametrize("before", [0, 60, 140])
@pytest.mark.parametrize("ago", [5, 10])
def test_a_level_shift_is_not_forecast_to_repeat(settings, seasons, before, ago):
    noise = np.random.default_rng(0).normal(1, 0.01, 50 + ago)
    series = Series.of(np.repeat([before, 100], [50, ago]) * noise, seasons=seasons)
    forecast = fit_model(model("pooled", **settings), series, 6).forecast(series, 6)
    assert forecast == pytest.approx(100, rel=0.1)
