"""Excel holds the time 24:00 as the number 1, which other programs take for a date in 1900."""

import datetime
import io

import openpyxl
import pandas as pd
import pytest

from data.views import times, values
from tsforecast.data import DataSpec, load

DAYS = [datetime.date(2024, 3, day) for day in (1, 2, 3)]
HOURS = pd.date_range("2024-03-01 01:00", periods=72, freq="h").astype(str).tolist()


def workbook(rows, is_time, number_format):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for row in book.active:
        for cell in filter(is_time, row):
            cell.number_format = number_format
    saved = io.BytesIO()
    book.save(saved)
    return saved.getvalue()


def hourly(number_format, order=1):
    rows = [[day, hour / 24, day.day * 100 + hour] for day in DAYS for hour in range(1, 25)]
    rows = [["date", "time", "load"], *rows[::order]]
    return workbook(rows, lambda cell: cell.column == 2, number_format)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize("number_format", ["h:mm", "hh:mm:ss", "[h]:mm"])
def test_in_a_column_of_times(read, number_format, order):
    data = read(hourly(number_format, order))
    assert times(data) == HOURS
    assert values(data)[22:25] == [123, 124, 201]


def test_after_pandas_has_read_the_workbook(read):
    frame = pd.read_excel(io.BytesIO(hourly("h:mm")))
    assert times(load(DataSpec(), source=frame)) == HOURS
    assert times(read(frame.to_csv(index=False))) == HOURS


@pytest.mark.parametrize("number_format", ["h:mm", "[h]:mm"])
def test_in_a_header(read, number_format):
    rows = [["date", *(hour / 24 for hour in range(1, 25))]]
    rows += [[day, *range(day.day, day.day + 24)] for day in DAYS]
    assert times(read(workbook(rows, lambda cell: cell.row == 1, number_format))) == HOURS


def test_a_series_may_still_begin_in_1900(read):
    rows = [["date", "y"], *([datetime.date(year, 1, 1), year] for year in range(1900, 1910))]
    assert times(read(workbook(rows, lambda cell: False, "")))[0] == "1900-01-01"
