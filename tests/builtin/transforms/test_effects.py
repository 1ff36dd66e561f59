import numpy as np
import pandas as pd
import pytest

import situations
from situations import covariates, dates
from tsforecast import Study, auto, load_model
from tsforecast.data import DataSpec, load
from tsforecast.plugin import fit_model
from tsforecast_builtin.models.naive import SeasonalNaive
from tsforecast_builtin.transforms.effects import RemoveEffects

DAILY = [dates.ramadan, dates.lunar_new_year, dates.christmas_week, dates.leap_month_end]
OTHERS = [kind for kind in dates.KINDS + covariates.KINDS if kind not in DAILY]
QUICK = {"name": "theta", "transforms": ["remove_effects"]}


def run(folder, table, horizon, model=QUICK, **data):
    data = {"frame": table, "time": "ds", "value": "y", **data}
    validation = {"origins": 3, "refit": "never"}
    study = Study(data=data, horizon=horizon, model=model, validation=validation, tracking=False)
    return study.run(folder, workers=0, report=False)


@pytest.mark.parametrize("kind", DAILY)
def test_a_model_that_knows_no_dates_gets_a_daily_calendar_right(kind):
    case = kind(np.random.default_rng(0), length=0.75, noise=0.5)
    series = load(DataSpec(**case.options), source=case.table, future=case.horizon).series[0]
    fitted = fit_model(SeasonalNaive(transforms=["remove_effects"]), series, case.horizon)
    assert case.is_right({"forecast": fitted.forecast(series, case.horizon)})


@pytest.mark.parametrize("kind", OTHERS)
def test_auto_gets_it_right(kind):
    case = kind(np.random.default_rng(0), length=0.4 if kind is dates.clock_change else 1)
    assert case.is_right(situations.forecast(case, effort="fast"))


@pytest.mark.parametrize("frequency", ["D", "W", "MS"])
def test_a_random_walk_with_a_spike_shows_no_effect(frequency):
    rng = np.random.default_rng(0)
    times = pd.date_range("2012-01-01", periods=800 if frequency == "D" else 120, freq=frequency)
    walks = 100 + rng.normal(size=(2, len(times))).cumsum(axis=1)
    walks[0, 50] *= 3
    table = pd.DataFrame({"ds": times, "y": walks[0], "x": walks[1]})
    spec = DataSpec(value="y", holidays="US", exogenous={"known": ["x"]})
    series = load(spec, source=table).series[0]
    assert np.array_equal(RemoveEffects().fit(series).apply(series), series.values)


def test_a_product_whose_price_never_varied_borrows_the_others_response(tmp_path):
    tables = [covariates.elastic_price(np.random.default_rng(seed)).table for seed in range(4)]
    steady = tables[0]
    steady["y"] *= 0.05 * (steady["x"] / 10) ** 2
    steady.loc[steady["y"].notna(), "x"] = 10
    panel = pd.concat([table.assign(unique_id=str(n)) for n, table in enumerate(tables)])
    study = auto(panel, 8, value="y", known="x", effort="fast", overrides={"tracking": False})
    forecast = study.run(tmp_path, workers=0, report=False).forecast.query("unique_id == '0'")
    assert np.allclose(forecast["forecast"], 50 * (steady["x"][-8:] / 10) ** -2, rtol=0.08)


def test_a_saved_model_keeps_a_moving_holiday_and_explains_it_as_one(tmp_path):
    case = dates.ramadan(np.random.default_rng(0), length=0.75)
    # The horizon ends within Ramadan, before the holiday that marks it.
    result = run(tmp_path, case.table, 30, **case.options)
    model = load_model(tmp_path)
    assert np.allclose(model.predict()["forecast"], result.forecast["forecast"])
    parts = model.explain()
    ratios = 1 + parts["holidays"] / (result.forecast["forecast"] - parts["holidays"])
    assert np.allclose(ratios[:15], 1) and np.allclose(ratios[15:], 1.6, rtol=0.05)


def test_a_pattern_that_ignores_the_clocks_is_not_moved(tmp_path):
    hours = pd.date_range(end="2024-04-04", periods=600, freq="h", tz="Europe/Berlin")
    sunshine = np.maximum(np.sin(2 * np.pi * hours.tz_convert("UTC").hour / 24), 0)
    table = pd.DataFrame({"ds": hours, "y": sunshine})
    model = {"name": "seasonal_naive", "period": 168, "transforms": ["steady_clock"]}
    assert np.allclose(run(tmp_path, table[:-24], 24, model).forecast["forecast"], sunshine[-24:])


@pytest.mark.parametrize("first", [0, 5, 11])
def test_fiscal_months_go_on_with_the_53rd_weeks_of_the_retail_calendar(tmp_path, first):
    year = pd.offsets.FY5253(weekday=5, startingMonth=1, variation="nearest")
    starts = pd.date_range("2015", "2025-06", freq=year) + pd.Timedelta(days=1)
    weeks = np.cumsum([0, 4, 5, 4, 4, 5, 4, 4, 5, 4, 4, 5])
    months = [start + pd.Timedelta(weeks=n) for start in starts for n in weeks][first:]
    table = pd.DataFrame({"ds": months[:-36], "y": np.arange(len(months) - 36.0)})
    forecast = run(tmp_path, table, 36, "naive").forecast
    assert pd.to_datetime(forecast["ds"]).tolist() == months[-36:]
    newer = pd.DataFrame({"ds": months[-36:-34], "y": 1.0})
    assert pd.to_datetime(load_model(tmp_path).predict(newer)["ds"][0]) == months[-34]
