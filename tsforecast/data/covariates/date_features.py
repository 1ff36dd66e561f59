"""Covariates derived from the dates: calendar features such as the weekday, and public holidays."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Column
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.ticks import DAY

_MOST_COLUMNS = 40  # so that holidays do not swamp a model's other inputs
_ANY = "any holiday"
# The days from a holiday that get a column, with the beginning of its label.
_OFFSETS = {0: "", -1: "day before ", 1: "day after ", -2: "2 days before ", 2: "2 days after "}
_REACH = max(_OFFSETS)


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
    start = ticks.month_starts(first)
    stop = ticks.month_starts(first + span)
    return _sin_cos((times - times % DAY - start) / (stop - start))


def _sin_cos(turns: Floats) -> Floats:
    """Encode fractions of a cycle as sine and cosine, so that its end meets its start."""
    return np.column_stack([np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)])


@dataclass(frozen=True, eq=False)
class HolidayFeatures(Saved):
    """A holiday calendar and the columns made from it, which a saved model keeps for newer data."""

    saved_as = "holiday-features"

    holidays: Holidays
    marks: tuple[tuple[str, int], ...]
    """For each column, the holiday's name and the distance from it in days."""

    @classmethod
    def choose(cls, holidays: Holidays, calendar: Calendar, length: int) -> HolidayFeatures:
        """Choose the columns that a model can learn from the first `length` positions.

        Those for any holiday also serve for one that the history lacks.
        """
        starts, stops = calendar.days_covered(np.arange(length))
        days, names = holidays.between(int(starts.min()), int(stops.max()) - 1)
        daily = bool((stops - starts == 1).all())
        shared = [(_ANY, offset) for offset in (_OFFSETS if daily else [0])]
        by_frequency = [name for name, _ in Counter(names).most_common()]
        marks = list(shared)
        # The holidays themselves get columns first, and the days beside them if there is room.
        groups = [[0], [-1, 1]] if daily else [[0]]
        for offsets in groups:
            named = [
                (name, offset)
                for name in by_frequency
                for offset in offsets
                if _count(_marked(days, names, name, offset), starts, stops).any()
            ]
            marks += named[: _MOST_COLUMNS - len(marks)]
        return cls(holidays, tuple(marks))

    @property
    def columns(self) -> list[Column]:
        """The description of each column."""
        return [Column("holidays", "holiday", _OFFSETS[away] + name) for name, away in self.marks]

    def values(self, calendar: Calendar, rows: int) -> Floats:
        """For the first `rows` positions of a calendar, how many marked days each one covers."""
        self.holidays.require(*calendar.local_times(np.array([0, rows - 1])).tolist())
        starts, stops = calendar.days_covered(np.arange(rows))
        days, names = self.holidays.between(int(starts.min()) - _REACH, int(stops.max()) + _REACH)
        counts = [_count(_marked(days, names, *mark), starts, stops) for mark in self.marks]
        return np.column_stack(counts).astype(np.float64)

    def describe(self, calendar: Calendar) -> str:
        """Describe the columns for the user."""
        named = len({name for name, _ in self.marks} - {_ANY})
        text = f"Holidays of {self.holidays.code}: {len(self.marks)} columns, for {named} by name."
        if calendar.ends_its_period:
            return f"{text} Each date is taken as the last day of its period."
        return text


def _marked(days: Ints, names: Sequence[str], name: str, offset: int) -> Ints:
    """The days at a distance from a holiday, in order. A holiday is never another's neighbour."""
    holiday_days = np.unique(days[[name in (_ANY, each) for each in names]])
    marked = holiday_days + offset
    return marked[~np.isin(marked, days)] if offset else marked


def _count(days: Ints, starts: Ints, stops: Ints) -> Ints:
    return np.searchsorted(days, stops) - np.searchsorted(days, starts)
