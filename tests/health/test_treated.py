from dataclasses import replace

import numpy as np
import pytest

from helpers import model
from troubles import ALL, changed, sales, treated, troubled
from tsforecast._base.series import link
from tsforecast.evaluation.backtest import rolling
from tsforecast.health.rules import Rules
from tsforecast.health.treated import Treated, treat
from tsforecast.plugin import Plan, fit_model
from tsforecast.plugin.running import required_length


@pytest.mark.parametrize("seed", range(16))
def test_each_origin_is_decided_as_if_the_data_ended_there(seed):
    # Replacing the last value would hide an outlier that is replaced too early.
    series, rules = troubled(seed), ALL if seed % 2 else Rules(("outliers", "closures", "launch"))
    whole, probes = Treated(series, rules), np.array([[-1e9] * 6, [1e9] * 6])
    for origin in range(1, len(series)):
        cut, at = Treated(series.head(origin), rules), np.array([origin])
        expected, seen = cut.history(4), whole.seen_at(origin, 4)
        seen = seen.head(origin - seen.offset)
        np.testing.assert_array_equal(seen.values, expected.values)
        np.testing.assert_array_equal(seen.observed, expected.observed)
        np.testing.assert_array_equal(whole.limit(probes, at), cut.limit(probes, at))


@pytest.mark.parametrize("window", [None, 30])
@pytest.mark.parametrize("name", ["ar", "seasonal_naive"])
def test_a_backtest_equals_cleaning_and_fitting_afresh_at_each_origin(name, window):
    chosen, origins = model(name), np.arange(30, 114, 2)
    needed, splits = required_length(chosen, 12, 3), 0
    for seed in (0, 4, 5, 8):
        series = troubled(seed)
        whole, expected = Treated(series, replace(ALL, nonnegative=False)), []
        for origin in origins:
            cut = Treated(series.head(origin), whole.rules)
            history = cut.history(needed, window)
            forecast = fit_model(chosen, history, 3).forecast(history, 3)
            expected += list(cut.limit(forecast[None, 1:], np.array([origin]), gap=1))
        backtest = rolling(chosen, whole, Plan(origins, 3, "all", window), gap=1)
        np.testing.assert_allclose(backtest.forecasts, expected, rtol=1e-6, atol=1e-6)
        splits += len(list(whole.groups(origins, needed))) - 1
    assert 0 < splits < len(origins)


@pytest.mark.parametrize("refit", ["never", "model", "all"])
def test_no_later_value_of_any_series_reaches_a_pooled_forecast(refit):
    panel, plan = [troubled(seed) for seed in range(6)], Plan(np.array([60, 70, 80, 90]), 3, refit)
    other = [
        replace(s, values=np.r_[s.values[:80], troubled(50 + place).values[80:]])
        for place, s in enumerate(panel)
    ]
    pooled = model("pooled", centres=10)
    before, after = (
        np.array([rolling(pooled, each, plan, 0).forecasts for each in treat(link(p), ALL)])
        for p in (panel, other)
    )
    np.testing.assert_allclose(before[:, :3], after[:, :3])
    assert not np.allclose(before[:, 3], after[:, 3])


def test_a_pooled_model_sees_the_other_series_cleaned():
    dirty = changed(changed(sales(), 30, 10), slice(6), 0)
    panel = link([treated(sales(), id="a").series, treated(dirty, id="b").series])
    peer = treat(panel, ALL)[0].history().pool("peers", list)[1]
    assert len(peer) == 42
    assert 700 < peer.values.min() < peer.values.max() < 1400
    assert len(treat(panel, Rules())[0].history().pool("peers", list)[1]) == 48


def test_a_member_that_explodes_gets_no_weight_at_that_origin():
    own, origins = treated(sales()), np.array([40, 41])
    forecasts = np.array([[[1000.0], [1000.0]], [[1100.0], [9000.0]]])
    assert own.combine([1, 1], forecasts, origins).ravel().tolist() == [1050, 1000]
    assert own.combine([1], forecasts[1:], origins)[1, 0] < 1600
    assert treated(sales(), rules=Rules()).combine([1, 1], forecasts, origins)[1, 0] == 5000


@pytest.mark.parametrize("path", [np.arange(60.0), -np.arange(60.0), 1.3 ** np.arange(60.0)])
def test_a_trend_is_a_reason_to_leave_the_range_of_the_history(path):
    assert not treated(path[:24], 1).explodes(path[None, 24:], 24).any()


def test_quantiles_cover_both_readings_of_an_odd_last_value():
    probabilities, quantiles = np.array([0.9, 0.5, 0.1]), np.array([[1100.0], [1000], [900]])
    low = treated(changed(sales(), -1, 0.2)).limit_quantiles(quantiles, probabilities).ravel()
    assert low == pytest.approx([1100, 1000, 180], abs=20)
    high = treated(changed(sales(), -1, 5)).limit_quantiles(quantiles, probabilities).ravel()
    assert high == pytest.approx([4900, 1000, 900], rel=0.1)


def test_a_flag_that_always_meant_zero_decides_when_a_closure_ends():
    is_open = np.ones(104)
    is_open[[20, 33, 51, *range(90, 102)]] = 0
    own = treated(sales(100, 7) * is_open[:100], 7, known=is_open[:, None])
    assert own.limit(np.full((1, 4), 900.0), np.array([100])).tolist() == [[0, 0, 900, 900]]


def test_a_flag_can_open_a_day_of_the_week_that_it_has_always_closed():
    sundays, forecast = np.arange(112) % 7 == 6, np.full((1, 14), 900.0)
    is_open = ~sundays | (np.arange(112) == 111)
    values = sales(98, 7) * is_open[:98]
    opened = treated(values, 7, known=1.0 * is_open[:, None]).limit(forecast, np.array([98]))
    assert opened[0, [6, 13]].tolist() == [0, 900]
    # A holiday on the last Sunday does not explain the others.
    holiday = np.isin(np.arange(112), (10, 30, 50, 97))
    own = treated(values * ~holiday[:98], 7, known=1.0 * holiday[:, None])
    assert own.diagnosis.zero_flags
    assert own.limit(forecast, np.array([98]))[0, [6, 13]].tolist() == [0, 0]
