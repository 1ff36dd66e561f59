"""Ranges, numbered weeks, times of day across the columns, and rows for longer periods."""

import datetime

import numpy as np
import pandas as pd
import pytest

from data.files.test_headers import workbook
from data.views import MONTHS, ahead, codes, dated, ids, notes, times, values, warnings
from tsforecast._base.errors import InputError

HOUR, DAY = pd.Timedelta(hours=1), pd.Timedelta(days=1)


def stamps(data):
    return list(pd.to_datetime([label[:19] for label in times(data)]))


@pytest.mark.parametrize(
    "form",
    [
        "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M}",
        "{a:%d.%m.%Y %H:%M} - {b:%d.%m.%Y %H:%M} (CET/CEST)",
        "{a:%d/%m/%Y %H:%M:%S} (CET) - {b:%d/%m/%Y %H:%M:%S} (CET)",
        "{a:%F %H:%M}-{b:%F %H:%M}",
        "{a:%F %H:%M}-{b:%H:%M}",
        "{a:%F %H:%M} – {b:%H:%M}",
        "{a:%FT%H:%MZ}/{b:%FT%H:%MZ}",
        "{a:%FT%T}-05:00/{b:%FT%T}-05:00",
        "{a:%m/%d/%Y %I:%M %p} to {b:%m/%d/%Y %I:%M %p}",
        "{a:%F},{a:%H:%M} - {b:%H:%M}",
        "{a:%F},{a:%H:%M}-{b:%H:%M}",
        "{a:%F},{a:%H} - {b:%H}",
    ],
)
def test_hours_as_ranges(read, form):
    hours = pd.date_range("2024-01-12", periods=50, freq="h")
    rows = [f"{form.format(a=a, b=a + HOUR)},{n}\n" for n, a in enumerate(hours)]
    data = read(("Date,Hours,v\n" if "," in form else "MTU,v\n") + "".join(rows))
    assert (stamps(data), values(data)) == (list(hours), list(range(50)))


def test_ranges_in_titles_remarks_and_footers_are_no_times(read):
    span = "2020-01-01 - 2020-03-31"
    data = read(
        f"Period,{span}\nEnding,v,note\n2020-01,1,{span}\n2020-02,2,\n2020-03,3,\n\n{span}\n"
    )
    assert (ids(data), values(data), times(data)[0]) == (["v"], [1, 2, 3], "2020-01")


def test_an_offset_is_no_range(read):
    data = read(dated([f"2024-01-12 {hour:02}:00-05:00" for hour in range(9)]))
    assert times(data)[0] == "2024-01-12 00:00:00-05:00"


@pytest.mark.parametrize(
    "form",
    [
        "{a:%F}/{b:%F}",
        "{a:%F} to {b:%F}",
        "{a:%Y%m%d}-{b:%Y%m%d}",
        "{a:%d/%m/%Y}-{b:%d/%m/%Y}",
        "{a:%m/%d/%y} - {b:%m/%d/%y}",
        "{a:%b %d, %Y} - {b:%b %d, %Y}",
        "{a:%b %d} – {b:%b %d, %Y}",
        "{a:%d %b} - {b:%d %b %Y}",
        "{a:%d.%m.} - {b:%d.%m.%Y}",
    ],
)
def test_weeks_as_ranges(read, form):
    weeks = pd.date_range("2024-11-04", periods=14, freq="7D")
    cells = [form.format(a=a, b=a + 6 * DAY) for a in weeks]
    text = dated(cells, "Span,v")
    data = read(text if "," in form else text.replace('"', ""))
    assert (stamps(data), values(data)) == (list(weeks), list(range(14)))
    assert "start of each range" in notes(data)
    across = read(",".join(["shop", *(f'"{cell}"' for cell in cells)]) + "\na" + ",1" * 14)
    assert stamps(across) == list(weeks)


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["Oct-Dec 2023", "Nov-Jan 2024", "Dec-Feb 2024", "Jan-Mar 2024"], ["2023-10", "2024-01"]),
        (
            ["Jan 15-21, 2024", "Jan 22-28, 2024", "Jan 29-Feb 4, 2024"],
            ["2024-01-15", "2024-01-29"],
        ),
        (["1-7 Jan 2024", "8-14 Jan 2024", "15-21 Jan 2024"], ["2024-01-01", "2024-01-15"]),
        (["1990-1994", "1995-1999", "2000-2004"], ["1990", "2000"]),
    ],
)
def test_short_ranges(read, cells, expected):
    labels = times(read(dated(cells, "Period,v")))
    assert [labels[0], labels[-1]] == expected


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("from,to", "{a},{b}"),
        ("Start,End date", "{a},{b}"),
        ("To timestamp,From", "{b},{a}"),
        ("Reporting ends,Reporting starts", "{b},{a}"),
        ("Date,End,Start", "{a:%F},{b:%H:%M},{a:%H:%M}"),
        ("Do,Od", "{b},{a}"),
        ("Dal,Al", "{a:%m/%d/%Y %H:%M},{a:%m/%d/%Y %H}:59"),
        ("alku,loppu", "{a},{b}"),
        ("enddate,startdate", "{b},{a}"),
        ("Datum von,Datum bis", "{a:%d.%m.%Y %H:%M},{b:%d.%m.%Y %H:%M}"),
        ("interval_end,interval_start", "{b},{a}"),
        ("startTime,endTime", "{a:%FT%T},{b:%FT%T}"),
        ("From,To", "{a:%Y%m%d%H%M},{b:%Y%m%d%H%M}"),
        ("Date,Start Time,End Time", "{a:%F},{a:%H:%M},{b:%H:%M}"),
        ("Start date,Start time,End date,End time", "{a:%F},{a:%H:%M},{b:%F},{b:%H:%M}"),
    ],
)
def test_a_from_and_a_to_column(read, header, form):
    hours = pd.date_range("2024-01-12", periods=50, freq="h")
    rows = [f"{form.format(a=a, b=a + HOUR)},{n % 7}\n" for n, a in enumerate(hours)]
    assert stamps(read(f"{header},kWh\n" + "".join(rows))) == list(hours)


def test_from_and_to_hours_beside_a_date(read):
    hours = pd.date_range("2024-01-12", periods=50, freq="h")
    text = "Date,From,To,v\n" + "".join(f"{a:%F},{a.hour},{a.hour + 1},7\n" for a in hours)
    assert stamps(read(text, value="v")) == list(hours)


def test_a_start_that_many_rows_share_is_not_the_time(read):
    days = pd.date_range("2024-01-12", periods=20)
    rows = [f"{2020 + n // 10}-01-01,{day:%F},{n}\n" for n, day in enumerate(days)]
    assert stamps(read("contract_start,end_date,v\n" + "".join(rows))) == list(days)


@pytest.mark.parametrize(
    "form", ["{a:%Y/%m/%d}～{b:%Y/%m/%d}", "{a:%F}..{b:%F}", "{a:%d/%m/%Y} al {b:%d/%m/%Y}"]
)
def test_ranges_in_other_languages(read, form):
    weeks = pd.date_range("2024-11-04", periods=14, freq="7D")
    data = read(dated([form.format(a=a, b=a + 6 * DAY) for a in weeks], "期間,v"))
    assert stamps(data) == list(weeks)


def test_dates_whose_spans_overlap_are_no_periods(read):
    days = pd.date_range("2024-01-12", periods=20)
    text = "ordered,shipped,v\n" + "".join(f"{day:%F},{day + 3 * DAY:%F},1\n" for day in days)
    with pytest.raises(InputError, match="Several columns could be the time"):
        read(text)


def test_newer_weeks_that_cannot_be_counted_from_the_first(read):
    rows = [f"{y},{w},{w}\n" for y, last in ((2014, 53), (2015, 20)) for w in range(1, last + 1)]
    saved = read("".join(["year,week,v\n", *rows[:-3]]))
    assert "counted-weeks" in codes(read("".join(["year,week,v\n", *rows[-3:]]), like=saved))
    whole = read("".join(["year,week,v\n", *rows]), like=saved)
    assert (whole.series[0].offset, "counted-weeks" in codes(whole)) == (0, False)


def test_a_calendar_without_iso_week_53_has_no_gap(read):
    rows = [f"{2015 + n // 52},{n % 52 + 1},{n}\n" for n in range(110)]

    def weeks(rows, **options):
        return read("year,week,v\n" + "".join(rows), **options)

    data = weeks(rows[:100])
    assert (values(data), data.series[0].season) == (list(range(100)), 52)
    assert ahead(data, 1) == [datetime.date.fromisocalendar(2016, 49, 1).isoformat()]
    assert not warnings(data)
    for start in (0, 40, 100):
        newer = weeks(rows[start:], like=data)
        assert (newer.series[0].offset, values(newer)) == (start, list(range(start, 110)))
    assert values(weeks(rows[:20] + rows[21:])).count(None) == 2


def by_day(headers, lead="", days=4):
    size = len(headers)
    rows = [[f"2024-09-{13 + day}", *range(day * size, (day + 1) * size)] for day in range(days)]
    return "".join(f"{lead}{','.join(map(str, row))}\n" for row in [["Date", *headers], *rows])


HALVES = pd.date_range("2024", periods=49, freq="30min")


@pytest.mark.parametrize(
    ("headers", "first", "minutes"),
    [
        ([f"{h:02}:00" for h in range(24)], "00:00", 60),
        ([f"{h}:00" for h in range(1, 25)], "01:00", 60),
        ([f"{t.hour}:{t:%M}" for t in HALVES[1:]], "00:30", 30),
        ([f"{t:%H:%M}-{t + HOUR / 2:%H:%M}" for t in HALVES[:-1]], "00:00", 30),
        ([f"{t:%I:%M %p} kWh" for t in HALVES[:-1]], "00:00", 30),
        ([f"{t:%I %p}" for t in HALVES[:-1:2]], "00:00", 60),
        ([f"{h}-{h + 1}" for h in range(24)], "00:00", 60),
        ([f"H{h}" for h in range(1, 25)], "00:00", 60),
        ([f"hh_{n}" for n in range(48)], "00:00", 30),
        ([f"{t:%H%M}" for t in HALVES[:-1]], "00:00", 30),
        ([f"{h} Uhr" for h in range(24)], "00:00", 60),
        ([f"{h}時" for h in range(24)], "00:00", 60),
        (["Hour 3A" if h == 3 else f"Hour {h}" for h in range(1, 25)], "00:00", 60),
        (range(24), "00:00", 60),
        (range(1, 97), "00:00", 15),
    ],
)
def test_a_column_for_each_time_of_day(read, headers, first, minutes):
    data = read(by_day(headers))
    size = 4 * len(headers)
    assert values(data) == list(range(size))
    assert stamps(data) == list(
        pd.date_range(f"2024-09-13 {first}", periods=size, freq=f"{minutes}min")
    )


def test_days_by_hours_with_meters_and_totals(read):
    text = "Meter,Date," + "".join(f"{h}:00," for h in range(24)) + "Total\n"
    text += "".join(
        f"{meter},{day}/09/2024,{f'{n + day},' * 24}{24 * (n + day)}\n"
        for n, meter in enumerate("ab")
        for day in (13, 14)
    )
    with pytest.raises(InputError, match="'Meter' looks like the id"):
        read(text)
    data = read(text, id="Meter")
    assert (ids(data), values(data, 1)) == (["a", "b"], [14] * 24 + [15] * 24)
    assert "Left out 'Total'" in notes(data)


def test_times_of_day_from_last_to_first(read):
    data = read(by_day([f"{hour}:00" for hour in range(23, -1, -1)]))
    assert values(data)[:25] == [*range(23, -1, -1), 47]


def test_a_column_for_the_25th_hour_is_left_out(read):
    data = read(
        by_day([f"HE{h}" for h in range(1, 25)]).replace("\n", ",\n").replace("HE24,", "HE24,HE25")
    )
    assert (values(data), "Left out 'HE25'" in notes(data)) == (list(range(96)), True)


def test_days_by_hours_in_a_sheet(read):
    header = ["Day", *(datetime.time(h) for h in range(1, 24)), datetime.timedelta(days=1)]
    rows = [[datetime.date(2024, 9, 1 + d), *range(24 * d, 24 * d + 24)] for d in range(3)]
    data = read(workbook(Load=[header, *rows]))
    assert (values(data), times(data)[-1]) == (list(range(72)), "2024-09-04 00:00:00")


def test_numbered_columns_beside_months_are_no_hours(read):
    text = by_day(range(1, 25)).replace("2024-09-1", "2024-0")
    with pytest.raises(InputError, match=r"data\.layout .* to columns"):
        read(text)
    assert len(read(text, layout="columns").series) == 24


@pytest.mark.parametrize("long_years", [[2014, 2020], [2012, 2017], [2013, 2019]])
@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("YEAR,WEEK", "{},{}"),
        ("fiscal_year,fiscal_week", "{},{}"),
        ("Year,Week", "{},Week {}"),
        ("Fiscal Year,Fiscal Week", "FY{},W{:02}"),
        ("week", "{}-{:02}"),
        ("MMWR Year,MMWR Week", "{},{}"),
        ("week", "{}-W{:02}"),
        ("epiweek", "{}{:02}"),
    ],
)
def test_week_53_in_other_years_than_iso_has_it(read, header, form, long_years):
    weeks = [(y, w) for y in range(2012, 2022) for w in range(1, 53 + (y in long_years))]
    data = read(f"{header},v\n" + "".join(f"{form.format(*w)},{n}\n" for n, w in enumerate(weeks)))
    assert values(data) == list(range(len(weeks)))
    assert (times(data)[0], data.calendars[0].step) == ("2012-01-02", "week")
    assert "week 53" in notes(data)


@pytest.mark.parametrize(("code", "frequency"), [("%U", "W-SAT"), ("%W", "W-SUN"), ("", "W-SAT")])
def test_weeks_that_are_cut_at_new_year(read, code, frequency):
    days = pd.date_range("2019-03-03", "2024-03-02")
    sales = pd.Series(np.arange(len(days)), days)
    # Excel's WEEKNUM counts the week of 1 January as 1.
    excel = (days.dayofyear - 1 + ((days.dayofweek + 1) - (days.dayofyear - 1)) % 7) // 7 + 1
    week = days.strftime(code).astype(int) if code else excel
    text = sales.groupby([days.year, week]).sum().rename_axis(["year", "week"]).to_csv(header=["v"])
    with pytest.raises(InputError, match=r"parts of one week.*data\.duplicates"):
        read(text)
    expected = sales.groupby(days.to_period(frequency)).sum()
    data = read(text, duplicates="sum")
    assert (values(data), stamps(data)) == (expected.tolist(), list(expected.index.start_time))


@pytest.mark.parametrize("years", [1, 3])
@pytest.mark.parametrize(
    ("header", "month", "annual"),
    [
        ("year,period", "{y},M{m:02}", "{y},M13"),
        ("year,month", "{y},{name}", "{y},Annual"),
        ("year,month", "{y},{m}", "{y},Total"),
        ("year,month", "{y},{m}", "{y},13"),
        ("year,month", "{y},{m}", "{y},0"),
        ("year,month", "{y},{m}", "{y},"),
        ("period", "{y}M{m:02}", "{y}M13"),
        ("Perioden", "{y}MM{m:02}", "{y}JJ00"),
        ("period", "{y}-{m:02}", "{y}"),
        ("period", "{y}-{m:02}", "{y}-YR"),
        ("period", "{y}M{m:02}", "{y}A"),
        ("period", "{name} {y}", "Total {y}"),
        ("period", "{y}-{m:02}-01", "{y} average"),
        ("period", "{name} {y}", "Jan-Dec {y}"),
        ("YYYYMM", "{y}{m:02}", "{y}13"),
    ],
)
def test_annual_rows_among_months(read, header, month, annual, years):
    rows = []
    for y in range(2020, 2020 + years):
        rows += [f"{month.format(y=y, m=m, name=name)},{m}" for m, name in enumerate(MONTHS, 1)]
        rows.append(f"{annual.format(y=y)},78")
    rows.append(f"{month.format(y=2020 + years, m=1, name='Jan')},1")
    data = read("\n".join([f"{header},v", *rows]))
    assert (values(data), data.calendars[0].step) == ([*range(1, 13)] * years + [1], "month")
    assert f"Left out {years} row" in notes(data)


def test_annual_rows_among_quarters(read):
    rows = [f"{y},Q0{q},{q}\n" for y in (2020, 2021) for q in range(1, 6)]
    data = read("year,period,value\n" + "".join(rows))
    assert (values(data), ahead(data)[0]) == ([1, 2, 3, 4] * 2, "2022-01-01")


def test_years_and_quarters_that_outnumber_the_months(read):
    rows = [f"{y},9" for y in range(1800, 2022)]
    rows += [f"{y} Q{q},8" for y in range(2000, 2022) for q in range(1, 5)]
    rows += [f"{y} {name},{m}" for y in (2020, 2021) for m, name in enumerate(MONTHS)]
    assert values(read("\n".join(["Title,v", *rows]))) == [*range(12)] * 2


def test_longer_periods_among_the_columns(read):
    header = ["2020", "2020Q1", *(f"2020M{m:02}" for m in range(1, 13)), "2020M13"]
    data = read(f"Area,{','.join(header)}\nPeru,9,8,{','.join(map(str, range(12)))},7\n")
    assert values(data) == list(range(12))
    assert "Left out '2020', '2020Q1', '2020M13'" in notes(data)


def test_a_month_cut_short_and_a_13th_period_are_no_annual_rows(read):
    with pytest.raises(InputError, match=r"'2020' in 'date' on line 4 is not a valid time"):
        read(dated(["2020-01", "2020-02", "2020", "2020-04", "2020-05"]))
    rows = [f"{y},{p},{p * p}\n" for y in (2020, 2021) for p in range(1, 14)]
    with pytest.raises(InputError, match="'2020 13' on line 14 is none of the 12 months"):
        read("year,month,v\n" + "".join(rows))
