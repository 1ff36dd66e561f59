"""A mistyped year is an error that names its row, and a real pause is a gap."""

import numpy as np
import pandas as pd
import pytest

from data.views import times, values
from tsforecast import auto
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load


def stamps(frequency, periods=48, end="2025-06-01"):
    return pd.date_range(end=end, periods=periods, freq=frequency).astype(str).tolist()


def table(**series):
    rows = [f"{id},{t},{n + 1}\n" for id, each in series.items() for n, t in enumerate(each)]
    return "unique_id,ds,y\n" + "".join(rows)


def mistyped(right, row, year):
    wrong = list(right)
    wrong[row] = f"{year}{wrong[row][4:]}"
    return wrong


@pytest.mark.parametrize("absent", [None, "zero"])
@pytest.mark.parametrize("row", [0, 20, 47])
@pytest.mark.parametrize("year", [2205, 2052, 1925, 1025])
@pytest.mark.parametrize("frequency", ["h", "D", "B", "W", "MS", "QE", "YS"])
def test_a_mistyped_year_is_named(read, frequency, year, row, absent):
    text = table(a=mistyped(stamps(frequency), row, year))
    options = {"absent": absent} if absent else {}
    with pytest.raises(InputError, match=rf"{year}.* on line {row + 2} .*correct it"):
        read(text, **options)


@pytest.mark.parametrize(
    ("frequency", "row", "year"),
    [("MS", 47, 2026), ("QS", 47, 2026), ("MS", 43, 2015), ("W", 5, 2025), ("W", 47, 2024)],
)
def test_a_year_that_is_only_a_little_off(read, frequency, row, year):
    with pytest.raises(InputError, match=f"on line {row + 2} lies far"):
        read(table(a=mistyped(stamps(frequency), row, year)))


@pytest.mark.parametrize("absent", ["gap", "zero"])
def test_a_wrong_year_that_another_series_has(read, absent):
    text = table(old=stamps("MS", 200), new=mistyped(stamps("MS"), 43, 2015))
    with pytest.raises(InputError, match="2015-02 of 'new' on line 245"):
        read(text, absent=absent)


@pytest.mark.parametrize("months", [1, 2])
def test_a_series_that_resumes_at_the_latest_time_is_no_mistake(read, months):
    resumed = stamps("MS", 20, end="2022-09-01") + stamps("MS", months)
    data = read(table(steady=stamps("MS", 60), resumed=resumed))
    assert values(data, 1).count(None) == 33 - months


def test_a_wrong_year_on_a_week_of_rows(read):
    days = stamps("D")
    with pytest.raises(InputError, match="on line 43 lies far"):
        read(table(a=days[:41] + [f"2035{day[4:]}" for day in days[41:]]))


def test_a_wrong_year_in_a_series_that_is_left_out_adds_no_zeros(read):
    text = table(a=stamps("MS"), b=mistyped(stamps("MS"), 43, 2205))
    assert values(read(text, series="a", absent="zero")) == list(range(1, 49))


def test_a_pause_before_a_stretch_of_data_is_a_gap(read):
    data = read(table(a=stamps("MS", end="2021-12-01") + stamps("MS", 4)))
    assert values(data).count(None) == 38


def test_a_lone_sale_among_other_products_is_no_mistake(read):
    days = stamps("D", 600)
    data = read(table(a=days, b=[days[3], *days[500:]]), absent="zero")
    assert values(data, 1).count(0) == 496


def test_a_lone_time_may_be_kept_or_cut_off(read):
    text = table(a=["2015-02-01", *stamps("MS")])
    kept = read(text, far_times="keep")
    assert times(kept)[0] == "2015-02-01"
    assert times(read(text, start=2016))[0] == "2021-07-01"
    assert times(read(text, like=kept))[0] == "2015-02-01"


@pytest.mark.parametrize("absent", ["gap", "zero"])
def test_a_kept_time_may_be_very_far(read, absent):
    data = read(table(a=["1815-02-01", *stamps("MS")]), far_times="keep", absent=absent)
    assert len(values(data)) == 210 * 12 + 5


def test_newer_rows_are_checked_with_the_saved_ones():
    saved = load(DataSpec(), source=pd.DataFrame({"ds": stamps("MS"), "y": np.arange(48)}))
    newer = pd.DataFrame({"ds": ["2025-07-01", "2205-08-01"], "y": [1, 2]})
    with pytest.raises(InputError, match="2205-08 of 'y' on row 2"):
        load(DataSpec(), source=newer, like=saved, join=True)


def test_auto_names_the_row():
    frame = pd.DataFrame({"ds": mistyped(stamps("MS"), 43, 2205), "y": np.arange(48)})
    with pytest.raises(InputError, match=r"row 44 .*--far-times"):
        auto(frame, 3)
