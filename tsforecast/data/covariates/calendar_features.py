"""Covariates derived from the dates, such as the weekday or the hour."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.series import Column
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.ticks import DAY


def calendar_features(calendar: Calendar, features: Sequence[str], rows: int) -> Floats:
    """The features' columns for the first `rows` positions of a calendar."""
    times = calendar.local_times(np.arange(rows))
    return np.column_stack([_feature(name, times) for name in features]).astype(np.float64)


def feature_columns(features: Sequence[str]) -> list[Column]:
    """The description of each column of `calendar_features`."""
    any_time = np.zeros(1, dtype=np.int64)
    return [
        Column(name, "calendar") for name in features for _ in range(_feature(name, any_time).size)
    ]


def _feature(name: str, times: Ints) -> Floats:
    if name == "hour":
        return _sin_cos(times % DAY / DAY)
    if name == "weekday":
        return np.eye(7)[ticks.weekdays(times)]
    if name == "weekend":
        return (ticks.weekdays(times) >= 5).astype(np.float64)
    months = ticks.months_of(times)
    if name == "month_end":
        return (ticks.months_of(times + DAY) > months).astype(np.float64)
    if name == "month":
        return np.eye(12)[months % 12]
    if name == "quarter":
        return np.eye(4)[months % 12 // 3]
    span = {"day_of_month": 1, "day_of_year": 12}[name]
    first = months - months % span
    start, stop = ticks.month_starts(first), ticks.month_starts(first + span)
    return _sin_cos((times - times % DAY - start) / (stop - start))


def _sin_cos(turns: Floats) -> Floats:
    """Encode fractions of a cycle as sine and cosine, so that its end meets its start."""
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])
