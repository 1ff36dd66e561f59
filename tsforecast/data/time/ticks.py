"""Arithmetic on ticks: times as int64 microseconds since 1970.

Unlike nanoseconds, which start in 1677, they cover any historical record.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsforecast._base.arrays import Ints

SECOND = 1_000_000
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR
WEEK = 7 * DAY
FIRST_MONDAY = 4 * DAY  # 1 January 1970 was a Thursday.
NO_TIME = int(np.iinfo(np.int64).min)  # marks a cell that is not a time, as NumPy's NaT does
MONTHS_IN = {"month": 1, "quarter": 3, "half": 6, "year": 12}  # the shortest period first


def as_dates(ticks: ArrayLike) -> NDArray[np.datetime64]:
    return np.asarray(ticks, dtype=np.int64).view("datetime64[us]")


def from_dates(dates: NDArray[Any]) -> Ints:
    return dates.astype("datetime64[us]").view(np.int64)


def months_of(ticks: ArrayLike) -> Ints:
    """Months since January 1970."""
    return as_dates(ticks).astype("datetime64[M]").view(np.int64)


def years_of(ticks: ArrayLike) -> Ints:
    return months_of(ticks) // 12 + 1970


def month_starts(months: ArrayLike) -> Ints:
    """The first instant of each month, given as months since January 1970."""
    return from_dates(np.asarray(months, dtype=np.int64).view("datetime64[M]"))


def month_number(year: ArrayLike, month: ArrayLike = 1) -> Ints:
    """Months since January 1970, from a year and a month from 1 to 12."""
    return (np.asarray(year, dtype=np.int64) - 1970) * 12 + np.asarray(month, dtype=np.int64) - 1


def days_of_month(ticks: Ints) -> Ints:
    return (ticks - month_starts(months_of(ticks))) // DAY + 1


def weekdays(ticks: Ints) -> Ints:
    """The day of the week, from 0 for Monday to 6 for Sunday."""
    return (ticks - FIRST_MONDAY) // DAY % 7


def times_of_week(ticks: Ints) -> Ints:
    """The ticks since Monday 00:00."""
    return (ticks - FIRST_MONDAY) % WEEK


def none() -> Ints:
    """An empty array of ticks."""
    return np.empty(0, dtype=np.int64)


def most_common(numbers: Ints) -> int:
    """The most frequent number, or the smallest of them if there is a tie."""
    distinct, counts = np.unique(numbers, return_counts=True)
    return int(distinct[counts.argmax()])
