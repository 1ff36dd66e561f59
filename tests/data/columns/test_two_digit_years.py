"""Dates such as 02/01/23, whose order of day, month and year only their spacing shows."""

import pandas as pd
import pytest

from data.views import dated, times
from tsforecast._base.errors import InputError


@pytest.mark.parametrize("written", ["%d/%m/%y", "%m/%d/%y", "%y-%m-%d", "%d.%m.%y"])
@pytest.mark.parametrize("start", ["2023-01-02", "2020-07-01", "1998-11-13", "2009-03-09"])
@pytest.mark.parametrize(
    ("frequency", "periods"),
    [
        ("D", 386),
        ("D", 45),
        ("B", 300),
        ("7D", 92),
        ("14D", 60),
        ("MS", 40),
        ("ME", 40),
        ("QE", 30),
    ],
)
def test_the_evenly_spaced_order_is_taken(read, written, start, frequency, periods):
    stamps = pd.date_range(start, periods=periods, freq=frequency)
    data = read(dated(stamps.strftime(written)))
    assert times(data) == stamps.strftime("%Y-%m-%d").tolist()


def test_a_few_absent_weeks_do_not_change_the_order(read):
    stamps = pd.date_range("2023-01-02", periods=92, freq="7D")
    data = read(dated(stamps.delete([5, 6, 40, 71]).strftime("%d/%m/%y")))
    assert times(data) == stamps.strftime("%Y-%m-%d").tolist()


def test_newer_rows_keep_the_year_first(read):
    saved = read(dated(pd.date_range("2023-01-01", "2024-03-01").strftime("%y-%m-%d")))
    assert times(read(dated(["24-03-02"]), like=saved)) == ["2024-03-02"]


def test_two_even_orders_need_an_answer(read):
    text = dated([f"{day}/03/24" for day in range(13, 25)])
    with pytest.raises(InputError, match=r"day first or year first.*write it in full"):
        read(text)
    assert times(read(text, day_first=True))[0] == "2024-03-13"
