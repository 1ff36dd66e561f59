from dataclasses import replace

import numpy as np
import pytest

from helpers import backtest_of, model
from troubles import ALL, alone, changed, cleaned, sales, troubled
from tsforecast.evaluation.backtest import combine
from tsforecast.evaluation.running import run_model
from tsforecast.evaluation.splits import Split
from tsforecast.health.cleaning import clean
from tsforecast.health.forecast_limits import Limits
from tsforecast.health.rules import Rules
from tsforecast.plugin import fit_model
from tsforecast.plugin.running import required_length


def limits(data, horizon, origin=None, gap=0):
    """Of the first series, by default at its end."""
    origins = np.array([origin or len(data.panel[0])])
    return Limits.of(data, np.array([0]), origins, gap, horizon)


def forecasts(chosen, data, origins, refit, gap=0):
    """Shaped (series, origins, lead times)."""
    split = Split(dict.fromkeys(range(len(data)), origins), data.panel.lengths, gap, 3, 3, refit)
    return run_model(chosen, data, split).backtest.forecasts.reshape(len(data), len(origins), -1)


@pytest.mark.parametrize("seed", range(16))
def test_each_origin_is_decided_as_if_the_data_ended_there(seed):
    # Replacing the last value would hide an outlier that is replaced too early.
    series, rules = troubled(seed), ALL if seed % 2 else Rules(("outliers", "closures", "launch"))
    whole, probes = clean([series], rules), np.array([[[-1e9] * 6], [[1e9] * 6]])
    for origin in range(1, len(series)):
        cut = clean([series.head(origin)], rules)
        expected, seen = cut[0].history(4), whole[0].history(4, origin)
        np.testing.assert_array_equal(seen.values, expected.values)
        np.testing.assert_array_equal(seen.observed, expected.observed)
        np.testing.assert_array_equal(
            limits(whole, 6, origin).apply(probes), limits(cut, 6).apply(probes)
        )


@pytest.mark.parametrize("window", [None, 30])
@pytest.mark.parametrize("name", ["ar", "seasonal_naive"])
def test_a_backtest_equals_cleaning_and_fitting_afresh_at_each_origin(name, window):
    chosen, origins = model(name), np.arange(30, 114, 2)
    needed, splits = required_length(chosen, 12, 3), 0
    for seed in (0, 4, 5, 8):
        series = troubled(seed)
        whole, expected = clean([series], replace(ALL, nonnegative=False), [window]), []
        for origin in origins:
            cut = clean([series.head(origin)], whole.rules, [window])
            history = cut[0].history(needed)
            forecast = fit_model(chosen, history, 3).forecast(history, 3)
            expected += list(limits(cut, 2, gap=1).apply(forecast[None, 1:]))
        found = forecasts(chosen, whole, origins, "all", gap=1)[0]
        np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-6)
        splits += len(list(whole[0].views(origins, needed))) - 1
    assert 0 < splits < len(origins)


@pytest.mark.parametrize("refit", ["never", "model", "all"])
def test_no_later_value_of_any_series_reaches_a_pooled_forecast(refit):
    panel, origins = [troubled(seed) for seed in range(6)], np.array([60, 70, 80, 90])
    other = [
        replace(s, values=np.r_[s.values[:80], troubled(50 + place).values[80:]])
        for place, s in enumerate(panel)
    ]
    pooled = model("pooled", centres=10)
    before, after = (forecasts(pooled, clean(p, ALL), origins, refit) for p in (panel, other))
    np.testing.assert_allclose(before[:, :3], after[:, :3])
    assert not np.allclose(before[:, 3], after[:, 3])


def test_a_pooled_model_sees_the_other_series_cleaned():
    dirty = changed(changed(sales(), 30, 10), slice(6), 0)
    panel = [cleaned(sales(), id="a").series, cleaned(dirty, id="b").series]

    def peer(rules):
        return clean(panel, rules).peers()[12,].learned("peers", list, now=0)[1]

    assert len(peer(ALL)) == 42
    assert 700 < peer(ALL).values.min() < peer(ALL).values.max() < 1400
    assert len(peer(Rules())) == 48


def test_a_member_that_explodes_gets_no_weight_at_that_origin():
    def combined(data, *members):
        backtests = [backtest_of(data.panel, [[40, 41]], [np.c_[each]]) for each in members]
        return combine(backtests, [np.ones(2)] * len(members), data).forecasts.ravel().tolist()

    assert combined(alone(sales()), [1000, 1000], [1100, 9000]) == [1050, 1000]
    assert combined(alone(sales()), [1100, 9000])[1] < 1600
    assert combined(alone(sales(), rules=Rules()), [1000, 1000], [1100, 9000])[1] == 5000


@pytest.mark.parametrize("path", [np.arange(60.0), -np.arange(60.0), 1.3 ** np.arange(60.0)])
def test_a_trend_is_a_reason_to_leave_the_range_of_the_history(path):
    data = alone(path[:24], 1)
    assert not backtest_of(data.panel, [[24]], [path[None, 24:]]).explodes(data).any()


def test_quantiles_cover_both_readings_of_an_odd_last_value():
    def widened(factor):
        quantiles = np.array([1100.0, 1000, 900]).reshape(3, 1, 1)
        at_the_end = limits(alone(changed(sales(), -1, factor)), 1)
        return at_the_end.apply_to_quantiles(quantiles, np.array([0.9, 0.5, 0.1])).ravel()

    assert widened(0.2) == pytest.approx([1100, 1000, 180], abs=20)
    assert widened(5) == pytest.approx([4900, 1000, 900], rel=0.1)


def test_a_flag_that_always_meant_zero_decides_when_a_closure_ends():
    is_open = np.ones(104)
    is_open[[20, 33, 51, *range(90, 102)]] = 0
    data = alone(sales(100, 7) * is_open[:100], 7, known=is_open[:, None])
    assert limits(data, 4).apply(np.full((1, 4), 900.0)).tolist() == [[0, 0, 900, 900]]


def test_a_flag_can_open_a_day_of_the_week_that_it_has_always_closed():
    sundays, forecast = np.arange(112) % 7 == 6, np.full((1, 14), 900.0)
    is_open = ~sundays | (np.arange(112) == 111)
    values = sales(98, 7) * is_open[:98]
    opened = limits(alone(values, 7, known=1.0 * is_open[:, None]), 14).apply(forecast)
    assert opened[0, [6, 13]].tolist() == [0, 900]
    # A holiday on the last Sunday does not explain the others.
    holiday = np.isin(np.arange(112), (10, 30, 50, 97))
    data = alone(values * ~holiday[:98], 7, known=1.0 * holiday[:, None])
    assert data[0].diagnosis.zero_flags
    assert limits(data, 14).apply(forecast)[0, [6, 13]].tolist() == [0, 0]
