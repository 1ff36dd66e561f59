import numpy as np
import pandas as pd
import pytest

from data.views import codes, dated
from tsforecast._base.errors import InputError
from tsforecast.data import DataSpec, load


@pytest.mark.parametrize("start", [0, 7, 20, 33, 70])
@pytest.mark.parametrize("frequency", ["h", "B", "ME"])
def test_newer_data_lines_up_with_the_stored_calendar(read, frequency, start):
    stamps = pd.date_range("2015", periods=100, freq=frequency)
    stored = read(dated(stamps[20:60]))
    assert read(dated(stamps[start:]), like=stored).series[0].offset == start - 20


def test_earlier_holidays_do_not_shift_the_positions(read):
    days = pd.bdate_range("2020", periods=80).delete([5, 6, 40])
    assert read(dated(days), like=read(dated(days[20:60]))).series[0].offset == -20


def test_undated_data_lines_up_by_its_values():
    numbers = np.random.default_rng(0).normal(size=100)
    stored = load(DataSpec(), source=numbers[10:60])
    assert load(DataSpec(), source=numbers[35:], like=stored).series[0].offset == 25
    assert load(DataSpec(), source=numbers, like=stored).series[0].offset == -10
    assert "no-overlap" in codes(load(DataSpec(), source=numbers[70:], like=stored))


def test_newer_data_at_another_frequency_is_refused(read):
    stored = read(dated(pd.date_range("2020", periods=30, freq="MS")))
    with pytest.raises(InputError, match=r"frequency 'day'.*frequency 'month'"):
        read(dated(pd.date_range("2020", periods=30)), like=stored)
