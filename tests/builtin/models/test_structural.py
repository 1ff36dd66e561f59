"""`structural` on simulated series, whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from tsforecast._base.notes import collect_notes
from tsforecast._base.panel import link
from tsforecast.data import DataSpec, load
from tsforecast.plugin import Column, InputError, Plan, Series, backtest_model, fit_model
from tsforecast.testing import check_plugin
from tsforecast_builtin.models import structural
from tsforecast_builtin.models.structural import Structural
from tsforecast_builtin.structural.design import Design
from tsforecast_builtin.structural.tuning import chosen_rows

WEEK = np.array([100.0, 90, 90, 100, 120, 160, 130])


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def weekly(count, seed=0):
    return np.resize(WEEK, count) + 3 * noise(count, seed)


def dated(times, values, **keys):
    frame = pd.DataFrame({"ds": times[: len(values)], "y": values})
    return load(DataSpec(**keys), source=frame, future=len(times) - len(values)).series[0]


def forecast(series, horizon, **parameters):
    return fit_model(Structural(**parameters), series, horizon).forecast(series, horizon)


def test_a_december_peak_keeps_its_dates_across_a_leap_day():
    days = pd.date_range("2021-11-01", "2024-12-31")
    peak = (days.month == 12) & (days.day >= 10) & (days.day <= 24)
    christmas = (days.month == 12) & (days.day == 25)
    truth = WEEK[days.weekday] * np.where(peak, 2.5, 1) * ~christmas
    values = (truth * (1 + 0.03 * noise(len(days))))[:-31]
    predicted = forecast(dated(days, values), 31)
    assert np.delete(predicted, 24) == pytest.approx(np.delete(truth[-31:], 24), rel=0.15)
    assert predicted[24] < 30


def test_a_yearly_wave_and_the_last_day_of_the_month():
    days = pd.date_range("2021-01-01", periods=900)
    truth = 200 + 80 * np.sin(2 * np.pi * np.arange(900) / 365.25) + 50 * days.is_month_end
    series = dated(days, (truth + 4 * noise(900))[:-120])
    assert forecast(series, 120) == pytest.approx(truth[-120:], abs=15)
    assert np.abs(forecast(series, 120, calendar=False, steps=5) - truth[-120:]).max() > 30


def test_a_month_ends_on_its_last_business_day():
    days = pd.bdate_range("2023-01-02", "2024-04-05")  # March 2024 ends on a Sunday
    truth = np.array([150, 100, 100, 90, 60])[days.weekday] + 60 * days.is_month_end
    assert truth[days == "2024-03-29"] == 120
    series = dated(days, (truth + 3 * noise(len(days)))[:-10])
    assert forecast(series, 10) == pytest.approx(truth[-10:], abs=10)


def test_hourly_data_follows_its_yearly_season_for_weeks_ahead():
    hours = np.arange(24 * 1000)
    truth = 100 + 40 * np.cos(2 * np.pi * hours / 8766) + 15 * np.sin(2 * np.pi * hours / 24)
    times = pd.date_range("2021-01-01", periods=len(hours), freq="h")
    series = dated(times, (truth + 4 * noise(len(hours)))[:-672])
    assert np.abs(forecast(series, 672) - truth[-672:]).mean() < 2


def test_a_note_names_the_covariates_that_it_cannot_use():
    plain = Series.of(weekly(30))
    regions = tuple(Column("region", "category", label) for label in "ab")
    series = replace(plain, static=np.array([0.0, 1]), static_columns=regions)
    with collect_notes() as notes:
        forecast(plain, 1, steps=0)
        forecast(replace(series, past=noise((30, 1)), past_columns=(Column("visits"),)), 1, steps=0)
    assert notes == ["structural uses no past or static covariates, so it ignores visits, region."]


def test_a_moving_feast_in_daily_data():
    days = pd.date_range("2022-03-01", "2024-04-07")
    easter_monday = days.isin(pd.to_datetime(["2022-04-18", "2023-04-10", "2024-04-01"]))
    truth = WEEK[days.weekday] - 60 * easter_monday
    series = dated(days, (truth + 2 * noise(len(days)))[:-14], holidays="DE")
    assert forecast(series, 14) == pytest.approx(truth[-14:], abs=12)


def test_an_unseen_holiday_in_hourly_data_is_like_a_sunday():
    hours = pd.date_range("2024-09-02", "2024-10-03 23:00", freq="h")
    works = (hours.weekday < 5) & (hours < "2024-10-03") & (hours.hour > 7) & (hours.hour < 18)
    values = (50 + 40 * works + noise(len(hours)))[:-24]
    plain, informed = (
        forecast(dated(hours, values, **keys), 24, steps=10)[12]
        for keys in ({}, {"holidays": "DE"})
    )
    assert plain > 85 and informed < 70


def test_a_gap_is_skipped_whatever_it_was_filled_with():
    observed = ~np.isin(np.arange(140), np.arange(108, 135))
    one, other = (
        forecast(
            Series.of(np.where(observed, weekly(140), fill), seasons=[7], observed=observed), 7
        )
        for fill in (90, 1e6)
    )
    assert one == pytest.approx(other) and one == pytest.approx(WEEK, abs=6)


@pytest.mark.parametrize("zeros", [slice(0, 100), slice(110, 131)], ids=["opening", "closure"])
def test_zeros_before_opening_and_of_a_past_closure_are_not_demand(zeros):
    values = weekly(140)
    values[zeros] = 0
    assert forecast(Series.of(values, seasons=[7]), 28) == pytest.approx(np.tile(WEEK, 4), rel=0.06)


def test_an_off_season_is_no_closure():
    year = np.array([0, 0, 0, 0, 40, 60, 90, 90, 60, 40, 20, 10.0])
    assert forecast(Series.of(np.tile(year, 2), seasons=[12]), 12) == pytest.approx(year, abs=10)


def test_a_spike_at_the_origin_hardly_moves_the_forecast():
    values = weekly(280) + np.cumsum(noise(280, 1))
    spiked = values + 400 * (np.arange(280) == 279)
    fitted = fit_model(Structural(), Series.of(values, seasons=[7]), 7)
    clean, disturbed = (fitted.forecast(Series.of(v, seasons=[7]), 7) for v in (values, spiked))
    assert disturbed == pytest.approx(clean, abs=6)


def test_a_short_trend_goes_on_and_does_not_explode():
    truth = 100 + 10 * np.arange(60.0)
    predicted = forecast(Series.of((truth + 2 * noise(60))[:20]), 40)
    assert predicted[:5] == pytest.approx(truth[20:25], rel=0.05)
    assert predicted[-1] == pytest.approx(truth[-1], rel=0.3)


@pytest.mark.parametrize("value", [0.0, -7.5, 1e12])
@pytest.mark.parametrize("length", [1, 30])
def test_a_constant_series(value, length):
    series = Series.of(np.full(length, value), seasons=[7])
    quantiles = fit_model(Structural(), series, 3).forecast_quantiles(series, 3, np.r_[0.1, 0.9])
    assert (quantiles == value).all()


def with_covariates(sparse_columns=0):
    heat, promotion = noise(214, 1), 1.0 * (noise(214, 2) > 1)
    heat[200:], promotion[200:] = 0, 0
    heat[203], promotion[208] = 2, 1
    truth = np.resize(WEEK, 214) + 8 * heat**2 + 30 * promotion
    known = np.column_stack([heat, promotion, np.eye(214)[:, 5 : 5 + 6 * sparse_columns : 6]])
    columns = (Column("heat"), Column("promotion"), *[Column("days", "holiday")] * sparse_columns)
    series = Series.of((truth + noise(214))[:200], seasons=[7], known=known)
    return replace(series, known_columns=columns), truth[200:]


@pytest.mark.parametrize("sparse_columns", [0, 30])
def test_a_covariate_acts_at_its_own_time(sparse_columns):
    series, truth = with_covariates(sparse_columns)
    assert forecast(series, 14) == pytest.approx(truth, abs=4)


def test_components_add_up_and_find_the_true_effects():
    series, _ = with_covariates()
    fitted = fit_model(Structural(), series, 14)
    parts = fitted.forecast_components(series, 14)
    assert list(parts) == ["level", "trend", "season 7", "heat", "promotion"]
    assert sum(parts.values()) == pytest.approx(fitted.forecast(series, 14))
    assert parts["promotion"] == pytest.approx(30 * np.eye(14)[8], abs=4)
    assert parts["heat"] == pytest.approx(32 * np.eye(14)[3], abs=4)
    assert parts["level"] == pytest.approx(WEEK.mean(), abs=6)


def test_intervals_cover_their_level():
    values = [200 + weekly(112, i) + np.cumsum(2 * noise(112, 1000 + i)) for i in range(150)]
    panel = link([Series.of(v[:105], id=str(i), seasons=[7]) for i, v in enumerate(values)])
    inside = []
    for series, actual in zip(panel, values, strict=True):
        low, high = fit_model(Structural(), series, 7).forecast_quantiles(
            series, 7, np.r_[0.1, 0.9]
        )
        inside.append((low < actual[105:]) & (actual[105:] < high))
    assert np.mean(inside) == pytest.approx(0.8, abs=0.05)


def test_origins_in_several_blocks_equal_their_plain_twin_and_do_not_leak():
    values = weekly(700) + 40 * (noise(700, 1) > 2)
    values[610:620] = 0
    series = Series.of(values, seasons=[7, 70], observed=noise(700, 2) < 1.5)
    model, plan = Structural(max_rows=210, steps=3), Plan(np.arange(600, 690, 9), 5, "never")
    fast = backtest_model(model, series, plan)
    assert fast == pytest.approx(backtest_model(model, series, plan, plain=True), rel=1e-8)
    changed = replace(series, values=np.r_[values[:636], values[636:] + 500])
    assert backtest_model(model, changed, plan)[:5] == pytest.approx(fast[:5], rel=1e-8)


def test_quantiles_at_many_origins_equal_those_at_each():
    series, levels = Series.of(weekly(330), seasons=[7]), np.r_[0.1, 0.5, 0.9]
    fitted, origins = Structural(max_rows=210, steps=3).fit(series.head(280), 4), np.r_[280:330:7]
    each = [fitted.forecast_quantiles(series.head(origin), 4, levels) for origin in origins]
    many = fitted.forecast_quantiles_many(series, origins, 4, levels)
    assert many == pytest.approx(np.stack(each, axis=1))
    assert many[1] == pytest.approx(fitted.forecast_many(series, origins, 4))


def test_conformance_with_few_rows():
    assert "no_leak" in check_plugin(Structural(max_rows=16, steps=2))


def test_a_backtest_of_many_series_tunes_once(monkeypatch):
    calls, tune = [], structural.tune
    monkeypatch.setattr(structural, "tune", lambda *given: calls.append(1) or tune(*given))
    for series in link([Series.of(weekly(61, i), id=str(i), seasons=[7]) for i in range(3)]):
        backtest_model(Structural(), series, Plan(np.array([50, 55, 60]), 1))
    assert len(calls) == 1


@pytest.mark.parametrize("length", [1201, 1300, 9000, 500_000])
def test_rows_stay_bounded_and_reach_last_year(length):
    design = Design((24, 168), (), length, year=8766.0)
    rows = chosen_rows(Series.of(np.ones(length)), length, design, 1200)
    assert len(rows) == len(set(rows)) == 1200 and rows[-1] == length - 1
    assert (length - 8766 + 24 in rows) == (length > 8766)
    rows = chosen_rows(Series.of(np.ones(length)), length, replace(design, horizon=20_000), 1200)
    assert len(rows) == len(set(rows)) == 1200 and rows[-1] == length - 1


def test_a_fit_on_dates_refuses_a_history_without():
    series = dated(pd.date_range("2024-01-01", periods=130), weekly(130))
    with pytest.raises(InputError, match="calendar: false"):
        fit_model(Structural(steps=0), series, 1).forecast(Series.of(weekly(130)), 1)


def test_hourly_load_follows_the_last_days_temperature():
    times = pd.date_range("2024-03-04", periods=24 * 25, freq="h")
    temperature = np.convolve(noise(len(times) + 5), np.ones(6), "valid")
    truth = 100 + 10 * pd.Series(temperature).rolling(24, min_periods=1).mean().to_numpy()
    load_ = np.r_[(truth + noise(len(times), 1))[:-72], [np.nan] * 72]
    table = pd.DataFrame({"ds": times, "y": load_, "temperature": temperature})
    spec = DataSpec(value="y", exogenous={"known": "temperature"})
    series = load(spec, source=table, future=72).series[0]
    fitted = fit_model(Structural(), series, 72)
    assert truth[-72:].std() > 5
    assert fitted.forecast(series, 72) == pytest.approx(truth[-72:], abs=2)
    effect = fitted.forecast_components(series, 72)["temperature"]
    assert np.std(effect - truth[-72:]) < 1
