"""`direct` and `boosted`, on simulations whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from threadpoolctl import threadpool_limits

from helpers import model, run, wave
from tsforecast import InputError
from tsforecast._base.cache import forget_all
from tsforecast._base.panel import link
from tsforecast.data import DataSpec, load
from tsforecast.plugin import Column, LagModel, Plan, Series, backtest_model, fit_model
from tsforecast.testing import check_plugin

QUICK = {"direct": {"centres": 200}, "boosted": {"rounds": 40, "learning_rate": 0.2}}
BOTH = pytest.mark.parametrize("name", QUICK)
WEEK = np.array([1.0, 0.9, 0.9, 1.0, 1.2, 1.6, 1.3])


def quick(name, **parameters):
    return model(name, **QUICK[name] | parameters)


def daily(times, values, **keys):
    return load(DataSpec(**keys), source=pd.DataFrame({"ds": times, "y": values})).series[0]


def noise(count, seed=0):
    return np.random.default_rng(seed).normal(size=count)


def forecast(tree, series, horizon):
    return fit_model(tree, series, horizon).forecast(series, horizon)


@BOTH
@pytest.mark.parametrize("refit", ["model", "never"])
def test_the_future_of_other_series_does_not_leak(name, refit):
    collection = [
        Series.of(wave(length, seed=i), id=str(i), seasons=[12], clock=np.arange(length))
        for i, length in enumerate([60, 90, 75])
    ]

    def first_forecast(chosen):
        others = [
            replace(s, values=np.where(chosen(s.clock), 3, 1) * s.values) for s in collection[1:]
        ]
        series = link([collection[0], *others])[0]
        return backtest_model(quick(name), series, Plan(np.array([50, 55]), 3, refit))[0]

    plain = first_forecast(lambda clock: clock < 0)
    assert (first_forecast(lambda clock: clock > 49) == plain).all()
    assert (first_forecast(lambda clock: clock == 49) != plain).any()


@BOTH
@pytest.mark.parametrize("loss", ["absolute", "squared"])
def test_a_peak_on_fixed_dates_returns_on_those_dates(name, loss):
    times = pd.date_range("2021-01-01", "2024-12-31")
    factor = np.where((times.month == 12) & (times.day >= 10) & (times.day <= 24), 2.5, 1.0)
    truth = 100 * WEEK[times.weekday] * factor * ~((times.month == 12) & (times.day == 25))
    series = daily(times[:-31], (truth * (1 + 0.03 * noise(len(times))))[:-31])
    assert np.abs(forecast(quick(name, loss=loss), series, 31) - truth[-31:]).max() < 55


@BOTH
def test_a_yearly_peak_does_not_spread_to_the_weekend_before(name):
    times = pd.date_range("2021-01-01", "2024-07-25")
    peak = (times.month == 7) & (times.day >= 8) & (times.day <= 17)
    truth = (100 + 30 * (times.weekday >= 5)) * np.where(peak, 2.5, 1)
    series = daily(times[:-25], (truth * (1 + 0.03 * noise(len(times))))[:-25])
    assert forecast(quick(name), series, 25) == pytest.approx(truth[-25:], rel=0.12)


@BOTH
def test_a_yearly_wave_is_followed_for_months(name):
    times = pd.date_range("2021-01-01", periods=1306)
    truth = 200 - 120 * np.cos(2 * np.pi * (times.dayofyear.to_numpy() - 15) / 365.25)
    series = daily(times[:-120], (truth + 6 * noise(1306))[:-120])
    assert np.abs(forecast(quick(name), series, 120) - truth[-120:]).mean() < 10


@BOTH
def test_a_day_of_the_month_and_its_last_day(name):
    times = pd.date_range("2023-01-01", "2024-02-29")
    truth = 100.0 + 60 * (times.day == 15) + 40 * times.is_month_end
    series = daily(times[:-29], (truth + 3 * noise(len(times)))[:-29])
    assert np.abs(forecast(quick(name), series, 29) - truth[-29:]).max() < 20


@BOTH
def test_a_moving_feast_is_known_by_its_name(name):
    times = pd.date_range("2020-01-01", "2024-04-07")
    good_fridays = ["2020-04-10", "2021-04-02", "2022-04-15", "2023-04-07", "2024-03-29"]
    truth = 100 * WEEK[times.weekday] - 80 * times.isin(pd.to_datetime(good_fridays))
    series = daily(times, truth + 3 * noise(len(times)), holidays="DE").head(len(times) - 14)
    assert np.abs(forecast(quick(name), series, 14) - truth[-14:]).max() < 25


@BOTH
def test_filled_gaps_are_neither_targets_nor_features(name):
    values = 100 * np.resize(WEEK, 203) + 3 * noise(203)
    observed = (np.arange(203) < 170) | (np.arange(203) > 196)
    forecasts = [
        forecast(quick(name), Series.of(each, seasons=[7], observed=observed), 7)
        for each in (np.where(observed, values, values[169]), np.where(observed, values, 900))
    ]
    assert (forecasts[0] == forecasts[1]).all()
    assert forecasts[0] == pytest.approx(100 * WEEK, abs=8)


@BOTH
def test_a_known_covariate_acts_at_its_own_time(name):
    heat = 20 + 4 * noise(414, seed=1)
    values = 100 * np.resize(WEEK, 400) + 5 * heat[:400] + 2 * noise(400)
    heat[400:] = 20
    series = Series.of(values, seasons=[7], known=heat[:, None])
    hot = replace(series, known=(heat + 8 * (np.arange(414) == 403))[:, None])
    fitted = fit_model(quick(name), series, 14)
    lift = fitted.forecast(hot, 14) - fitted.forecast(series, 14)
    assert lift[3] == pytest.approx(40, abs=8)
    assert np.abs(lift[[2, 4]]).max() < 4
    assert np.abs(np.delete(lift, [2, 3, 4])).max() < 1e-6


@BOTH
def test_a_past_covariate_that_leads_by_five_steps(name):
    driver = noise(505, seed=1)
    series = Series.of(20 + 3 * driver[:500] + 0.1 * noise(500), past=driver[5:, None])
    origins = np.arange(400, 495)
    forecasts = backtest_model(quick(name), series, Plan(origins, 5, "never"))
    errors = forecasts - series.values[origins[:, None] + np.arange(5)]
    assert np.abs(errors).mean() < 0.6  # 2.4 without the covariate


@BOTH
def test_a_static_covariate_tells_a_new_series_its_response(name):
    def shop(number, sign):
        offer = (np.arange(16) == 15) * 1.0
        values = 50 + 4 * sign * offer + noise(16, seed=number)
        series = Series.of(values, id=str(number), known=offer[:, None])
        return replace(series, static=np.array([float(sign)]))

    shops = link([shop(number, (-1) ** number) for number in range(200)])
    fitted = fit_model(quick(name), shops[0], 2)
    rises = [np.diff(fitted.forecast(shop(999, sign).head(14), 2))[0] for sign in (1, -1)]
    assert rises[0] > 1 and rises[1] < -1


def test_a_blank_among_many_categories_is_not_the_first_one():
    columns = tuple(Column("region", "category", str(number)) for number in range(9))

    def shop(number, region):
        offer = (np.arange(16) == 15) * 1.0
        values = 50 + (-4 if region == 0 else 4) * offer + noise(16, seed=number)
        series = Series.of(values, id=str(number), known=offer[:, None])
        return replace(series, static=(np.arange(9) == region) * 1.0, static_columns=columns)

    shops = link([shop(number, (0, None)[number % 2]) for number in range(200)])
    fitted = fit_model(quick("boosted"), shops[0], 2)
    first, blank = (np.diff(fitted.forecast(shop(999, each).head(14), 2))[0] for each in (0, None))
    assert first < -1 and blank > 1


@BOTH
def test_the_loss_chooses_between_median_and_mean(name):
    values = 10.0 * (np.random.default_rng(0).random(1500) < 0.25)
    median, mean = (
        forecast(quick(name, loss=loss), Series.of(values), 20).mean()
        for loss in ("absolute", "squared")
    )
    assert median == pytest.approx(0, abs=0.5) and mean == pytest.approx(2.5, abs=0.7)


@BOTH
def test_lead_times_beyond_the_fitted_horizon_keep_the_season(name):
    series = Series.of(100 * np.resize(WEEK, 210) + 2 * noise(210), seasons=[7])
    far = fit_model(quick(name), series, 3).forecast(series, 70)
    assert far == pytest.approx(100 * np.resize(WEEK, 70), abs=8)


@BOTH
def test_quantiles_cover_and_widen_with_the_lead_time(name):
    values = np.convolve(noise(3000), 0.8 ** np.arange(40))[:3000]
    series, levels, origins = Series.of(values), np.array([0.1, 0.9]), np.arange(2000, 2990, 3)
    fitted = fit_model(quick(name), series.head(2000), 8).inner
    low, high = fitted.forecast_quantiles_many(series, origins, 8, levels)
    actual = values[origins[:, None] + np.arange(8)]
    assert ((low <= actual) & (actual <= high)).mean() == pytest.approx(0.8, abs=0.06)
    assert (high - low)[:, -1].mean() > 1.3 * (high - low)[:, 0].mean()
    one = fitted.forecast_quantiles(series.head(origins[5]), 8, levels)
    assert one == pytest.approx(np.array([low[5], high[5]]))


@BOTH
def test_the_number_of_threads_changes_nothing(name):
    series, forecasts = Series.of(wave(900), seasons=[12]), []
    for threads in (1, 2):
        forget_all()
        with threadpool_limits(threads):
            fitted = fit_model(quick(name, loss="squared"), series, 6)
        forecasts.append(fitted.forecast(series, 6))
    assert (forecasts[0] == forecasts[1]).all()


def test_other_covariates_than_at_the_fit_are_a_clear_error():
    series = Series.of(wave(60), known=noise(70)[:, None])
    fitted = fit_model(model("direct"), series, 3)
    with pytest.raises(InputError, match="same columns"):
        fitted.forecast(Series.of(wave(60)), 3)
    with pytest.raises(InputError, match="lacks future values"):
        fitted.forecast(series, 11)


@pytest.mark.parametrize("regressor", ["lssvm", "svr", "local_svr", "sklearn"])
def test_any_lag_model_can_be_the_regressor(regressor):
    assert "no_leak" in check_plugin(model("direct", regressor=regressor, max_rows=40))


def test_a_regressor_gets_no_more_rows_than_it_can_solve():
    counts = []

    class Counting(LagModel):
        def fit_rows(self, X, y):
            counts.append(len(y))
            return model("sklearn").fit_rows(X, y)

    class Limited(Counting):
        max_rows: int = 700

    series = Series.of(wave(2000), seasons=[12])
    for regressor, rows in [(Counting(), None), (Limited(), None), (Counting(), 8000)]:
        fit_model(model("direct", regressor=regressor, max_rows=rows), series, 6)
    assert counts == [5000, 700, 8000]


@pytest.mark.parametrize(
    ("parameters", "problem"),
    [
        ({"regressor": {"name": "svr", "lags": 7}}, "regressor's lags has no effect"),
        ({"regressor": {"name": "svr", "transforms": ["log"]}}, "to direct itself"),
        ({"regressor": "svr", "gamma": 2}, "gamma belongs to direct's own regressor"),
    ],
)
def test_a_setting_without_effect_is_refused(parameters, problem):
    with pytest.raises(InputError, match=problem):
        model("direct", **parameters)


def test_the_regressor_can_be_tuned(tmp_path):
    tree = {"name": "direct", "max_rows": 200, "regressor": {"name": "lssvm", "gamma": "tune"}}
    search, validation = {"name": "random", "trials": 3}, {"refit": "never"}
    run(tmp_path / "run", model=tree, search=search, validation=validation)
    assert pd.read_csv(tmp_path / "run/trials.csv")["score"].nunique() == 3


@BOTH
def test_a_month_ends_on_its_last_business_day(name):
    days = pd.bdate_range("2023-01-02", "2024-04-05")  # March 2024 ends on a Sunday
    truth = 100 * WEEK[days.weekday] + 60 * days.is_month_end
    series = daily(days[:-10], (truth + 3 * noise(len(days)))[:-10])
    assert forecast(quick(name), series, 10) == pytest.approx(truth[-10:], abs=12)


@BOTH
def test_closed_days_are_zero_and_do_not_drag_the_open_ones_down(name):
    days = pd.date_range("2023-01-02", periods=314)
    is_open = np.random.default_rng(0).random(314) > 0.1
    is_open[285:300] = False  # a refurbishment, right up to the origin
    truth = 100 * WEEK[days.weekday] * is_open
    sales = np.r_[(truth * (1 + 0.03 * noise(314)))[:300], [np.nan] * 14]
    table = pd.DataFrame({"ds": days, "y": sales, "open": is_open})
    series = load(DataSpec(value="y", exogenous={"known": "open"}), source=table, future=14).series
    assert not is_open[300:].all()
    assert forecast(quick(name), series[0], 14) == pytest.approx(truth[300:], rel=0.05, abs=0)
