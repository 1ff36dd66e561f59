"""What may move a series: covariates with their delays, holidays, working days and month ends.

Each cause is a row of adjacent columns, such as a covariate's lags or the days around a holiday.
A term is the sum of a run of them, so that one coefficient serves for the whole of Ramadan.
"""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsforecast.plugin import Days, Floats, Ints, Saved, Series

_LONGEST_DELAY = 14  # periods after which a covariate may still act
_VALUES_PER_DELAY = 6  # so that a short series is offered few delays
_DAYS_BEFORE = 46  # a holiday: Lent is the longest fast
_DAYS_AFTER = 21  # a holiday: factories take weeks to recover from Lunar New Year
_AROUND_MONTH_END = 3  # periods on either side
_LONGEST_IN_MONTH = 14  # days of a period that can show a month's end
_STRETCHES = 8  # equal parts of the history, for a cause that has no occasions of its own
_TINY = 1e-9  # stands for a covariate that has no logarithm


@dataclass(frozen=True)
class Term(Saved):
    """The sum of a cause's columns from `first` to `last`.

    Args:
        kind: "covariate" and "log" have a column for each lag of a covariate or its logarithm.
            "holiday" has one for each day since a holiday, and "workday" counts only the working
            days among them. "weekday" counts the Sundays (0) to Saturdays (6) that are no
            holidays, then those Sundays again (7), then the holidays (8). "month end" has one for
            each period since a month's last.
        first: The first column.
        last: The last column.
        covariate: Which of the known covariates.
        holiday: The holiday's name.
    """

    saved_as = "effects.term"

    kind: Literal["covariate", "log", "holiday", "workday", "weekday", "month end"]
    first: int
    last: int
    covariate: int = 0
    holiday: str = ""

    def columns(self, series: Series, positions: Ints, days: Days | None) -> Floats:
        """The columns, shaped (positions, last - first + 1). `days` are those of the positions."""
        steps = np.arange(self.first, self.last + 1)
        if self.kind in ("covariate", "log"):
            series.known_at(positions[-1:])  # raises if future values are missing
            cells = series.known[np.maximum(positions[:, None] - steps, 0), self.covariate]
            return np.asarray(np.log(np.maximum(cells, _TINY)) if self.kind == "log" else cells)
        if days is None:
            return np.zeros((len(positions), len(steps)))
        if self.kind == "month end":
            around = series.days(
                np.arange(positions[0] - self.last, positions[-1] + 2 - self.first)
            )
            assert around is not None
            is_last = np.diff(around.starts.astype("datetime64[D]").astype("datetime64[M]"))
            return np.asarray(is_last[positions[:, None] - positions[0] + self.last - steps], float)
        weekdays = (days.dates[:, None] + 4) % 7  # 1970 began on a Thursday
        is_holiday = days.is_holiday[:, None]
        if self.kind == "weekday":
            return days.count(
                np.where(steps > 7, is_holiday, (weekdays == steps % 7) & ~is_holiday)
            )
        marks = days.since(self.holiday)[:, None] == steps
        if self.kind == "workday":
            marks &= (weekdays % 6 > 0) & ~is_holiday
        return days.count(marks)

    def occasions(self, days: Days | None, count: int) -> Ints:
        """Where each occasion starts among `count` periods: a year's holiday, or a stretch."""
        if days is None or self.holiday not in days.onsets:
            return np.unique(np.arange(_STRETCHES) * count // _STRETCHES)
        onsets = days.onsets[self.holiday]
        nearest = np.searchsorted((onsets[1:] + onsets[:-1]) / 2, days.starts)
        return np.flatnonzero(np.diff(nearest, prepend=-1))


def widest_terms(series: Series, by_ratio: bool) -> list[Term]:
    """For each cause that a series may have, the term with all its columns."""
    delay = min(len(series) // _VALUES_PER_DELAY, _LONGEST_DELAY)
    terms = []
    for index, column in enumerate(series.known_columns):
        if by_ratio and column.kind == "number" and series.known[: len(series), index].min() > 0:
            terms.append(Term("log", 0, delay, index))
        if column.kind in ("number", "category"):
            terms.append(Term("covariate", 0, delay, index))
    days = series.days(np.arange(len(series)))
    if days is None:
        return terms
    terms.append(Term("weekday", 0, 8))
    if (days.stops - days.starts).max() <= _LONGEST_IN_MONTH:
        terms.append(Term("month end", -_AROUND_MONTH_END, _AROUND_MONTH_END))
    for name, onsets in days.onsets.items():
        if onsets[-1] > days.dates[-1]:  # otherwise it may never be kept again under this name
            terms.append(Term("holiday", -_DAYS_BEFORE, _DAYS_AFTER, holiday=name))
            terms.append(Term("workday", -_DAYS_BEFORE, _DAYS_AFTER, holiday=name))
    return terms


def table_of(terms: tuple[Term, ...], series: Series, positions: Ints) -> Floats:
    """The terms' values at ascending positions, shaped (positions, terms)."""
    days = series.days(positions)
    table = np.empty((len(positions), len(terms)))
    for index, term in enumerate(terms):
        table[:, index] = term.columns(series, positions, days).sum(axis=1)
    return table
