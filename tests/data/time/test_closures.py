import numpy as np
import pandas as pd
import pytest
from pandas.tseries.holiday import USFederalHolidayCalendar

from data.views import ahead, codes, notes, warnings
from tsforecast import Study, load_model
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load

OPEN = pd.date_range(
    "2024-01-02", "2025-06-30", freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar())
)
WEEK = np.array([200.0, 120, 100, 100, 60, 40, 30])


def calls(days, noise=0):
    return pd.Series(
        WEEK[days.weekday] + np.random.default_rng(0).normal(0, noise, len(days)), days
    )


def prices(days, seed=0):
    return pd.Series(100 + np.random.default_rng(seed).standard_t(3, len(days)).cumsum(), days)


def read(source, future=0, like=None, **keys):
    return load(DataSpec(**keys), source=source, future=future, like=like)


def text(days):
    return [f"{day:%F}" for day in days]


def test_a_business_keeps_its_week_and_its_holidays():
    data = read(calls(OPEN[:240], noise=10))
    series = data.series[0]
    assert (series.seasons, series.observed.sum(), len(series)) == ((5,), 240, 249)
    assert ahead(data, 100) == text(OPEN[240:340])
    assert "holidays of US" in notes(data)
    assert "missing-values" not in codes(data)


@pytest.mark.parametrize(("saturdays", "season"), [(1, None), (4, 5)])
def test_stray_saturdays_add_no_day_to_the_week(saturdays, season):
    source = calls(OPEN[:240].union(pd.date_range("2024-03-09", periods=saturdays, freq="35D")), 5)
    data = read(source, season=season)
    assert (data.series[0].seasons, len(data.series[0])) == ((5,), 249)
    assert ahead(data, 30) == text(OPEN[240:270])
    assert "Warning: left out 2024-03-09" in notes(data)
    assert read(source, like=data).fingerprint() == data.fingerprint()
    assert read(source, season=1).series[0].observed.sum() == len(source)


def test_the_user_can_overrule_each_decision():
    assert "2024-12-25" in ahead(read(calls(OPEN[:240]), holidays="none"), 10)
    assert read(calls(OPEN[:240]), season=1).calendars[0].step == "trading day"
    assert read(prices(OPEN[:240]), season=5).calendars[0].step == "business day"


def test_prices_stay_trading_days_whatever_their_later_values():
    for seed in range(20):
        data = read(pd.concat([prices(OPEN[:120], seed), 9 * calls(OPEN[120:240])]))
        assert (data.calendars[0].step, len(data.series[0])) == ("trading day", 240)
    assert "2024-12-25" in ahead(data, 10)


def test_trading_days_skip_the_holidays_of_a_named_calendar():
    data = read(prices(OPEN[:240]), holidays="US", future=30)
    assert (len(data.series[0]), ahead(data, 30)) == (240, text(OPEN[240:270]))
    assert data.calendars[0].position(OPEN[260].value // 1000) == 260


def test_only_the_holidays_that_the_history_keeps():
    days = OPEN.union(pd.to_datetime(["2024-01-15", "2025-01-20"]))
    data = read(calls(days[:241]), holidays="US")
    assert ahead(data, 60) == text(days[241:301])


def test_fixed_dates():
    days = pd.date_range("2021", "2024-12-31")
    days = days[~days.strftime("%m-%d").isin(["03-07", "12-24"])]
    assert ahead(read(calls(days[:1080])), 100) == text(days[1080:1180])


def test_rows_without_a_value_are_not_closures():
    days = pd.bdate_range(OPEN[0], OPEN[239])
    assert "2024-12-25" in ahead(read(calls(OPEN).reindex(days)), 10)


def test_known_covariates_need_rows_only_for_open_days():
    frame = calls(OPEN[:250]).to_frame("y").assign(price=np.arange(250))
    frame.iloc[240:, 0] = np.nan
    data = read(frame, future=10, exogenous={"known": "price"})
    assert data.series[0].known[-11:, 0].tolist() == [*range(240, 247), *range(246, 250)]
    assert not warnings(data)
    frame.loc[pd.Timestamp("2024-12-25")] = [np.nan, 1]
    assert "2024-12-25" in ahead(read(frame, future=10, exogenous={"known": "price"}), 10)


@pytest.mark.parametrize("gap", [0, 2])
def test_forecasts_holdout_and_newer_data_keep_the_weekdays(gap):
    def check(table, start, size):
        days = OPEN[start + gap :][:size]
        assert table["ds"].tolist() == text(days)
        assert table["forecast"].tolist() == WEEK[days.weekday].tolist()

    keys = {"horizon": 10, "holdout": 40, "validation": {"gap": gap}, "tracking": False}
    result = Study(data=calls(OPEN[:240]), model="seasonal_naive", **keys).run("run", workers=0)
    check(result.forecast, 240, 10)
    holdout = pd.read_csv("run/holdout.csv")
    assert set(holdout["ds"]) <= set(text(OPEN))
    assert holdout["forecast"].tolist() == WEEK[pd.to_datetime(holdout["ds"]).dt.weekday].tolist()
    model = load_model("run")
    check(model.predict(horizon=30), 240, 30)
    model.predict(calls(OPEN[240:247]), save="eve")
    check(load_model("eve").predict(), 247, 10)
    check(load_model("eve").predict(calls(OPEN[247:248])), 248, 10)


def test_newer_rows_off_the_timetable_are_left_out():
    days = OPEN[200:260].union(pd.to_datetime(["2024-12-21"]))
    data = read(calls(days), like=read(calls(OPEN[:240])))
    assert (data.series[0].observed.sum(), ahead(data)) == (60, text(OPEN[260:262]))
    assert "Warning: left out 2024-12-21" in notes(data)


def test_a_new_day_in_the_timetable_is_not_left_out_week_after_week():
    days = OPEN[200:260].union(pd.date_range("2024-12-07", periods=3, freq="7D"))
    with pytest.raises(InputError, match="does not know: 2024-12-07, 2024-12-14, 2024-12-21"):
        read(calls(days), like=read(calls(OPEN[:240])))


def test_each_series_has_its_own_closures_and_a_short_one_those_of_the_file():
    days = {"open": pd.bdate_range(OPEN[0], OPEN[239]), "closed": OPEN[:240], "new": OPEN[232:240]}
    data = read(pd.concat({name: calls(own) for name, own in days.items()}))
    assert ["2024-12-25" in ahead(data, 10, index) for index in range(3)] == [True, False, False]
