import numpy as np
import pandas as pd
import pytest

from data.views import ahead, codes, dated, times, values


@pytest.mark.parametrize(
    ("frequency", "step", "seasons"),
    [
        ("15min", "15 minutes", (96, 672)),
        ("h", "hour", (24, 168)),
        ("D", "day", (7,)),
        ("B", "business day", (5,)),
        ("W-FRI", "week", (52,)),
        ("28D", "4 weeks", (13,)),
        ("MS", "month", (12,)),
        ("ME", "month", (12,)),
        ("BME", "month", (12,)),
        ("BMS", "month", (12,)),
        ("QE", "quarter", (4,)),
        ("QS-FEB", "quarter", (4,)),
        ("YE", "year", ()),
    ],
)
def test_forecast_dates_carry_on_as_pandas_counts_them(read, frequency, step, seasons):
    stamps = pd.date_range("2019-01-01", periods=60, freq=frequency)
    data = read(dated(stamps[:40]))
    assert (data.calendars[0].step, data.series[0].seasons) == (step, seasons)
    assert list(pd.to_datetime(ahead(data, 20))) == list(stamps[40:])


def test_trading_days_leave_no_gaps(read):
    days = pd.bdate_range("2020-01-06", "2020-02-28").delete([10, 21, 22])
    data = read(dated(days.date))
    assert times(data) == [str(day) for day in days.date]
    assert (data.calendars[0].step, ahead(data)) == ("trading day", ["2020-03-02", "2020-03-03"])


def test_early_closes_invent_no_weekend(read):
    days = pd.bdate_range("2020-01-06", periods=30)
    data = read(dated(f"{day:%F} {13 if day.day == 17 else 16}:00" for day in days))
    assert values(data) == list(range(30))


def test_empty_weekend_rows_are_not_gaps(read):
    days = pd.date_range("2020-01-06", "2020-01-31")
    data = read("d,v\n" + "".join(f"{d:%F},{'.' if d.weekday() > 4 else d.day}\n" for d in days))
    assert values(data) == [day.day for day in days if day.weekday() < 5]


def test_opening_hours_invent_no_nights(read):
    hours = pd.date_range("2020-02-24", "2020-03-21", freq="h", tz="America/New_York")
    hours = hours[(hours.weekday < 5) & (hours.hour >= 10) & (hours.hour < 16)]
    data = read(dated(hours))
    assert values(data) == list(range(len(hours)))
    assert (data.series[0].season, ahead(data)[0]) == (6, "2020-03-23 10:00:00")


def test_a_logger_with_jitter_keeps_its_frequency(read):
    strays = pd.to_timedelta(np.random.default_rng(0).integers(-4, 5, 50), "s")
    data = read(dated((pd.date_range("2020", periods=50, freq="10min") + strays).delete(20)))
    assert (values(data).index(None), ahead(data)[0]) == (20, "2020-01-01 08:20:00")


def test_uneven_times_are_warned_of(read):
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 5000, 40))
    data = read(dated(pd.to_datetime(seconds, unit="s")))
    assert values(data) == list(range(40))
    assert "uneven-times" in codes(data)
