from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from data.views import ahead, codes, notes, times, values
from tsforecast import InputError
from tsforecast.data import DataSpec, load

RANDOM = np.random.default_rng(0)
STAMPS = pd.Timestamp("2024-01-01") + pd.to_timedelta(RANDOM.integers(200 * 86400, size=600), "s")
ORDERS = pd.Series(RANDOM.integers(1, 90, 600), STAMPS.rename("created"), name="total")
TOTALS = {"duplicates": "sum", "absent": "zero"}


@pytest.mark.parametrize(
    ("every", "rule"),
    [("hour", "h"), ("day", "D"), ("week", "W-MON"), ("month", "MS"), ("quarter", "QS")],
)
def test_totals_match_pandas(read, every, rule):
    orders = ORDERS[ORDERS.index < "2024-07-01"]  # whole weeks, months and quarters
    expected = orders.resample(rule, closed="left", label="left").sum()
    data = read(orders.to_csv(), every=every, **TOTALS)
    assert (data.calendars[0].step, values(data)) == (every, expected.tolist())
    assert list(pd.to_datetime(times(data))) == list(expected.index)


def test_last_goes_by_the_clock_and_days_by_the_local_date(read):
    rows = ["2024-01-02T23:30-05:00,4", "2024-01-02T08:00-05:00,3", "2024-01-01T21:10-05:00,2"]
    data = read("\n".join(["at,v", *rows]), every="day", duplicates="last")
    assert (values(data), ahead(data, 1)) == ([2, 4], ["2024-01-03"])


def test_messages_name_the_remedy(read):
    remedy = "--every day --duplicates sum --absent zero"
    assert remedy in notes(read(ORDERS.to_csv()))
    with pytest.raises(InputError, match=remedy):
        read(ORDERS.to_csv(), **TOTALS)
    with pytest.raises(InputError, match=r"several rows in one day\. Set data\.duplicates"):
        read(ORDERS.to_csv(), every="day")
    with pytest.raises(InputError, match="needs dates"):
        read("1\n2\n", every="day")


def test_a_log_that_ends_within_a_month_leaves_it_out(read):
    data = read(ORDERS.to_csv(), every="month", **TOTALS)
    assert values(data) == ORDERS.resample("MS").sum()[:6].tolist()
    assert ahead(data, 1) == ["2024-07-01"] and "cover only in part: 2024-07-01" in notes(data)


DAILY = pd.Series(10, pd.date_range("2024-01-01", "2024-04-30"))
HOURLY = pd.Series(10, pd.date_range("2024-03-29", "2024-04-01 23:00", freq="h"))
WEEKDAYS = pd.Series(10, pd.bdate_range("2024-01-01", "2024-03-28"))


@pytest.mark.parametrize(
    ("readings", "every", "expected"),
    [
        (DAILY, "month", [310, 290, 310, 300]),
        (DAILY[:-5], "month", [310, 290, 310]),
        (DAILY[:-1], "month", [310, 290, 310]),
        (DAILY[3:], "month", [290, 310, 300]),
        (DAILY.drop(DAILY.index[40:45]), "month", [310, None, 310, 300]),
        (DAILY.where(DAILY.index != "2024-02-10"), "month", [310, 290, 310, 300]),
        (DAILY["2024-04-08":], "week", [70, 70, 70]),
        (DAILY[::7][:-1], "month", [50, 40, 40]),
        (DAILY[DAILY.index.day == 1], "quarter", [30]),
        (HOURLY[:-3], "day", [240, 240, 240]),
        (HOURLY.drop(pd.Timestamp("2024-03-31 02:00")), "day", [240, 240, 230, 240]),
        (WEEKDAYS.drop(pd.Timestamp("2024-02-19")), "month", [230, 200, 200]),
        (WEEKDAYS.drop(pd.Timestamp("2024-02-19"))[30:], "week", [50, 40, 50, 50, 50, 50]),
    ],
)
def test_a_period_that_lacks_rows_is_not_summed_as_if_it_were_whole(
    read, readings, every, expected
):
    found = values(read(readings.to_csv(), every=every, duplicates="sum"))
    assert found == pytest.approx(expected)


def test_a_covariate_is_its_mean_over_the_days(read):
    days = pd.date_range("2024-01-01", periods=28)
    table = pd.DataFrame({"day": days, "units": 1.0, "promo": (days.day < 13) & (days.weekday < 5)})
    table["channel"] = np.where(days.day == 16, "tv", "no")
    # A promotion's many orders must not raise its share.
    orders = table.loc[table.index.repeat(1 + 3 * table["promo"])].astype({"promo": int})
    known = {"known": ["promo", "channel"]}
    data = read(orders.to_csv(index=False), value="units", every="week", exogenous=known, **TOTALS)
    expected = np.array([[5, 7, 0], [5, 7, 0], [0, 6, 1], [0, 7, 0]]) / 7
    assert data.series[0].known == pytest.approx(expected)


def test_readings_of_several_series_are_not_to_be_summed(read):
    hours = pd.date_range("2024", periods=30, freq="h")
    rows = [f"{hour},{site},{n}" for hour in hours for n, site in enumerate("ab")]
    with pytest.raises(InputError, match=r"looks like the id: set data\.id \(--id\) to it\.$"):
        read("\n".join(["at,site,v", *rows]))


def test_orders_whose_numbers_begin_with_a_hash(read):
    rows = [f"#{1001 + n},2024-01-{n // 3 + 1:02} 1{n % 3}:17,{n % 3}.5\n" for n in range(30)]
    assert (
        values(read("Name,Created at,Total\n" + "".join(rows), every="day", **TOTALS)) == [4.5] * 10
    )


def test_series_are_not_added_up_without_a_word(read):
    days = pd.date_range("2024-01-01", periods=28)
    text = "date,shop,v\n" + "".join(f"{d:%F},{shop},{d.day}\n" for d in days for shop in "ab")
    with pytest.raises(InputError, match="'shop' looks like the id"):
        read(text, every="week")
    assert "'shop' looks like the id" in notes(read(text, every="week", duplicates="sum"))
    assert "likely-id" not in codes(read(text, every="week", duplicates="sum", id="shop"))


def newer(saved, rows):
    return values(
        load(DataSpec(every="month", duplicates="sum"), source=rows, like=saved, join=True)
    )


def test_the_rest_of_a_month_completes_it():
    saved = load(DataSpec(every="month", duplicates="sum"), source=DAILY[:"2024-04-04"])
    assert newer(saved, DAILY["2024-04-05":"2024-04-20"]) == [310, 290, 310]
    assert newer(saved, DAILY["2024-04-05":]) == [310, 290, 310, 300]
    assert newer(saved, DAILY["2024-02-10":"2024-02-10"] + 1) == [310, 291, 310]


def test_a_total_whose_rows_were_not_kept_is_only_replaced_whole():
    saved = load(DataSpec(every="month", duplicates="sum"), source=DAILY[:"2024-03-31"])
    saved = replace(saved, rows={})  # as in a model of format 2
    assert newer(saved, DAILY["2024-04-01":]) == [310, 290, 310, 300]
    assert newer(saved, DAILY["2024-02-01":] + 1) == [310, 319, 341, 330]
    for rows in (DAILY["2024-03-20":], DAILY["2024-02-10":"2024-02-10"], DAILY[:"2024-02-20"]):
        with pytest.raises(InputError, match="only the total of the month"):
            newer(saved, rows)
