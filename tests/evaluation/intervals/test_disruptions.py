"""Forecasts and intervals after a disruption, and for a covariate's new values."""

import numpy as np
import pandas as pd
import pytest

import situations
from situations import disruptions
from tsforecast import Study


def run(folder, data, **keys):
    study = Study(data=data, cleaning=True, baselines=[], tracking=False, **keys)
    return study.run(folder, workers=0, report=False)


def found(result):
    return {finding["kind"] for finding in result.info["health"]}


@pytest.mark.parametrize("kind", disruptions.KINDS)
def test_auto_gets_it_right(kind):
    case = kind(np.random.default_rng(0))
    assert case.is_right(situations.forecast(case, effort="fast"))


def test_a_lockdown_is_named_and_no_forecast_before_its_end_knows_of_that(tmp_path):
    table = disruptions.after_lockdown(np.random.default_rng(0)).table
    keys = {"model": "seasonal_naive", "horizon": 1, "holdout": len(table) - 60}
    recovered = run(tmp_path / "recovered", table, **keys)
    last = 6
    relapsed = table.assign(y=table["y"] * np.where(table.index < len(table) - last, 1, 0.2))
    other = run(tmp_path / "relapsed", relapsed, **keys)
    assert "disruptions" in found(recovered)
    assert recovered.holdout["forecast"][:-last].equals(other.holdout["forecast"][:-last])


@pytest.mark.parametrize(("starts", "is_one_off"), [([500], True), ([146, 500], False)])
def test_a_slump_that_came_a_year_earlier_is_kept(tmp_path, starts, is_one_off):
    values = np.random.default_rng(0).normal(100, 3, 600)
    for start in starts:
        values[start : start + 30] *= 0.4
    table = pd.DataFrame({"ds": pd.date_range("2021-01-01", periods=600), "y": values})
    result = run(tmp_path, table, model="naive", horizon=7)
    assert ("disruptions" in found(result)) == is_one_off


@pytest.mark.parametrize(("price", "is_new"), [(7, True), (12, True), (10.1, False), (8, False)])
def test_a_price_far_outside_the_history_is_named(tmp_path, price, is_new):
    table = disruptions.price_never_seen(np.random.default_rng(0)).table
    table.loc[table["y"].isna(), "price"] = price
    data = {"frame": table, "value": "y", "exogenous": {"known": "price"}}
    result = run(tmp_path, data, model="naive", horizon=4)
    assert ("new_covariate" in found(result)) == is_new


def test_a_wild_period_in_validation_does_not_widen_the_intervals_for_good(tmp_path):
    noise = np.random.default_rng(0).normal(0, 5, (8, 300))
    noise[:, 200:214] *= 6
    ids, times = np.indices(noise.shape).reshape(2, -1)
    table = pd.DataFrame({"id": ids, "time": times, "y": 200 + noise.ravel()})
    study = Study(
        data={"frame": table, "id": "id", "time": "time", "value": "y", "season": 1},
        model={"name": "ar", "order": 1},
        horizon=14,
        holdout=0,
        validation={"origins": 9, "step": 14},
        baselines=[],
        tracking=False,
    )
    forecast = study.run(tmp_path, workers=0, report=False).forecast
    assert (forecast["hi_95"] - forecast["lo_95"]).mean() == pytest.approx(2 * 1.96 * 5, rel=0.2)
