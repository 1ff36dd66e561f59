import re

import numpy as np
import pandas as pd
import pytest

from data.views import ahead, notes, times, values
from tsforecast import InputError

RANDOM = np.random.default_rng(0)
STAMPS = pd.Timestamp("2024-01-01") + pd.to_timedelta(RANDOM.integers(200 * 86400, size=600), "s")
ORDERS = pd.Series(RANDOM.integers(1, 90, 600), STAMPS.rename("created"), name="total")
TOTALS = {"duplicates": "sum", "absent": "zero"}


@pytest.mark.parametrize(
    ("every", "rule"),
    [("hour", "h"), ("day", "D"), ("week", "W-MON"), ("month", "MS"), ("quarter", "QS")],
)
def test_totals_match_pandas(read, every, rule):
    expected = ORDERS.resample(rule, closed="left", label="left").sum()
    data = read(ORDERS.to_csv(), every=every, **TOTALS)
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


def test_a_partial_period_is_warned_of(read):
    warning = notes(read(ORDERS.to_csv(), every="month", **TOTALS))
    assert "part of the first" not in warning
    end = re.search(r"part of the last month.*--end\) to (\S+)\.", warning)[1]
    data = read(ORDERS.to_csv(), every="month", end=end, **TOTALS)
    assert (times(data)[-1], "Warning" in notes(data)) == ("2024-06-01", False)


def test_newer_rows_that_split_a_period_are_refused(read):
    def newer(start):
        return notes(read(orders[start:].to_csv(), like=saved, every="week", **TOTALS))

    orders = ORDERS.sort_index()
    saved = read(orders[:"2024-03-06"].to_csv(), every="week", **TOTALS)
    with pytest.raises(InputError, match="week of 2024-03-04 replace its saved sum"):
        newer("2024-03-07")
    assert "replace" not in newer("2024-03-04")
    assert "replace" not in newer("2024-03-11")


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
    assert "looks like" not in notes(read(text, every="week", duplicates="sum", id="shop"))


@pytest.mark.parametrize(
    ("first", "last", "outcome"),
    [(1, 9, "taken"), (1, 2, "warned"), (5, 20, "warned"), (5, 6, "refused"), (8, 20, "refused")],
)
def test_the_rest_of_a_month_does_not_silently_replace_its_sum(read, first, last, outcome):
    ones = pd.Series(1, pd.date_range("2024-01-01", "2024-04-30"))
    keys = {"every": "month", "duplicates": "sum"}
    saved = read(ones[:"2024-04-04"].to_csv(), **keys)
    newer = ones[f"2024-04-{first:02}" : f"2024-04-{last:02}"].to_csv()
    if outcome == "refused":
        with pytest.raises(InputError, match="Give all rows of that month"):
            read(newer, like=saved, **keys)
    else:
        assert ("saved sum" in notes(read(newer, like=saved, **keys))) == (outcome == "warned")
