import numpy as np
import pandas as pd
import pytest

from data.readings import MONTHS, ahead, dated, notes, times, values
from tsforecast._base.errors import InputError


@pytest.mark.parametrize(
    ("stamps", "first", "following"),
    [
        (["12/01/2020", "13/01/2020"], "2020-01-12", "2020-01-14"),
        (["1/12/20", "1/13/20", "1/14/20"], "2020-01-12", "2020-01-15"),
        (["Mon, 2nd March 2020", "Tue, 3rd March 2020"], "2020-03-02", "2020-03-04"),
        (["Dez 2019", "Jan 2020", "Feb 2020", "März 2020"], "2019-12", "2020-04"),
        (["Dec-68", "Jan-69", "Feb-69"], "1968-12", "1969-03"),
        (["20200302", "20200303"], "2020-03-02", "2020-03-04"),
        (["201912", "202001"], "2019-12", "2020-02"),
        (["2019M12", "2020M01"], "2019-12", "2020-02"),
        (["12.2019", "01.2020"], "2019-12", "2020-02"),
        (["2019Q4", "2020Q1"], "2019-10-01", "2020-04-01"),
        (["2019年第四季度", "2020年第一季度"], "2019-10-01", "2020-04-01"),
        (["2020-W53", "2021-W01"], "2020-12-28", "2021-01-11"),
        (["2019年12月", "2020年1月"], "2019-12", "2020-02"),
        (["2020年3月2日", "2020年3月3日"], "2020-03-02", "2020-03-04"),
        (["1500", "1501"], "1500", "1502"),
        (["1700.5", "1701.5"], "1700", "1702"),
        (["1958.875", "1958.958", "1959.042"], "1958-11", "1959-02"),
        (["1958.83", "1958.92", "1959.00", "1959.08"], "1958-11", "1959-03"),
        (["1871.09", "1871.1", "1871.11", "1871.12"], "1871-09", "1872-01"),
        (["43892", "43893"], "2020-03-02", "2020-03-04"),
        (["1583107200", "1583110800"], "2020-03-02 00:00:00", "2020-03-02 02:00:00"),
        (
            ["3/13/2020 11:30 PM", "3/14/2020 12:00 AM"],
            "2020-03-13 23:30:00",
            "2020-03-14 00:30:00",
        ),
        (["13.03.2020 23:00", "13.03.2020 24:00"], "2020-03-13 23:00:00", "2020-03-14 01:00:00"),
        (
            ["2020-10-25T02:00+02:00", "2020-10-25T02:00+01:00", "2020-10-25T03:00+01:00"],
            "2020-10-25 02:00:00+02:00",
            "2020-10-25 04:00:00+01:00",
        ),
        (["2020-03-08 00:00-05:00", "2020-03-09 00:00-04:00"], "2020-03-08", "2020-03-10"),
    ],
)
def test_times_as_written(read, stamps, first, following):
    data = read(dated(stamps))
    assert values(data) == list(range(len(stamps)))
    assert (times(data)[0], ahead(data)[0]) == (first, following)


def test_day_or_month_first_is_asked_only_if_both_fit_equally(read):
    one_year = [f"01/{month:02}/2020" for month in range(1, 13)]
    with pytest.raises(InputError, match=r"'01/02/2020'.*line 3.*data\.day_first"):
        read(dated(one_year))
    assert ahead(read(dated(one_year), day_first=True))[0] == "2021-01-01"
    assert ahead(read(dated(one_year), day_first=False))[0] == "2020-01-13"
    assert ahead(read(dated([*one_year, "01/01/2021"])))[0] == "2021-02-01"


def test_a_column_has_one_order(read):
    with pytest.raises(InputError, match=r"'01/15/2020'.*line 4"):
        read(dated(["13/01/2020", "14/01/2020", "01/15/2020"]))


def test_dates_without_a_year_are_refused(read):
    with pytest.raises(InputError, match="has no year"):
        read(dated([f"Jan {day}" for day in range(10, 20)]))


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


def test_shuffled_rows_are_sorted(read):
    rows = dated(pd.date_range("2020", periods=30)).splitlines()
    data = read("\n".join([rows[0], *np.random.default_rng(0).permutation(rows[1:])]))
    assert values(data) == list(range(30))
    assert "sorted" in notes(data)


def test_trading_days_step_by_observation(read):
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


def test_a_wavering_logger_keeps_its_step(read):
    strays = pd.to_timedelta(np.random.default_rng(0).integers(-4, 5, 50), "s")
    data = read(dated((pd.date_range("2020", periods=50, freq="10min") + strays).delete(20)))
    assert (values(data).index(None), ahead(data)[0]) == (20, "2020-01-01 08:20:00")


def test_uneven_times_are_warned_of(read):
    seconds = np.cumsum(np.random.default_rng(0).integers(1, 5000, 40))
    data = read(dated(pd.to_datetime(seconds, unit="s")))
    assert values(data) == list(range(40))
    assert "unevenly spaced" in notes(data)


@pytest.mark.parametrize("frequency", ["h", "30min"])
@pytest.mark.parametrize("zone", ["America/New_York", "Europe/Berlin"])
@pytest.mark.parametrize("direction", [1, -1])
def test_clock_changes_keep_every_observation_in_order(read, frequency, zone, direction):
    stamps = pd.date_range("2020-03-01", "2020-11-03", freq=frequency, tz=zone).tz_localize(None)
    header, *rows = dated(stamps).splitlines()
    data = read("\n".join([header, *rows[::direction]]))
    assert values(data) == list(range(len(stamps)))
    assert times(data) == list(map(str, stamps))
    assert (np.diff(data.series[0].clock) > 0).all()
    assert "clock change repeats" in notes(data)


@pytest.mark.parametrize(("how", "combined"), [("mean", 1.5), ("sum", 3), ("last", 2)])
def test_other_repeats_need_a_rule(read, how, combined):
    text = dated(["2020-06-03 01:00", "2020-06-03 02:00", "2020-06-03 02:00", "2020-06-03 03:00"])
    with pytest.raises(InputError, match=r"1 on line 3 and 2 on line 4.*data\.duplicates"):
        read(text)
    assert values(read(text, duplicates=how)) == [0, combined, 3]


def test_an_exact_repeat_is_dropped_with_a_note(read):
    data = read("year,v\n2000,1\n2001,2\n2001,2\n2002,3\n")
    assert values(data) == [1, 2, 3]
    assert "only repeat" in notes(data)


def test_gaps_are_listed_and_filled_from_the_past(read):
    data = read("m,v\n2020-01,\n2020-02,5\n2020-03,NA\n2020-05,9\n2020-06,7\n2020-07,\n")
    assert data.series[0].values.tolist() == [5, 5, 5, 9, 7]
    assert values(data) == [5, None, None, 9, 7]
    assert "2020-03 to 2020-04" in notes(data)


def test_a_far_off_time_is_not_filled_up_to(read):
    with pytest.raises(InputError, match="2020-01-03 to 2202-01-04"):
        read(dated(["2020-01-01", "2020-01-02", "2020-01-03", "2202-01-04"]))


@pytest.mark.parametrize(
    ("window", "kept"),
    [
        ({"start": 2020, "end": 2020}, range(12, 24)),
        ({"start": "2019-03", "end": "2019Q2"}, range(2, 6)),
        ({"end": "2019-02-15"}, range(2)),
        ({"start": 3, "end": 5}, range(2, 5)),
    ],
)
def test_start_and_end_are_inclusive(read, window, kept):
    text = dated(f"15 {month} {year}" for year in (2019, 2020, 2021) for month in MONTHS)
    assert values(read(text, **window)) == list(kept)


def test_a_window_that_keeps_nothing_is_an_error(read):
    with pytest.raises(InputError, match=r"no values from data\.start"):
        read(dated(["2020-01", "2020-02"]), start=2021)
