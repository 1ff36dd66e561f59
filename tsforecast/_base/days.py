"""The days that a series' periods cover, and the public holidays among them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints

_YEAR = 400  # days within which a holiday recurs, even one that moves


class HolidayCalendar(Protocol):
    def between(self, first: int, last: int) -> tuple[Ints, list[str]]: ...

    def onsets(self, first: int, last: int) -> dict[str, Ints]: ...


@dataclass(frozen=True, eq=False)
class Days:
    """The days of some periods, as `Series.days` returns them. A day is a count since 1970.

    Args:
        starts: The first day of each period.
        stops: The day after each period's last.
        holidays: The study's public holidays, if it has any.
        ordinary_from: The day from which holidays are ignored, as an explanation needs.
    """

    starts: Ints
    stops: Ints
    holidays: HolidayCalendar | None = None
    ordinary_from: float = np.inf

    @cached_property
    def dates(self) -> Ints:
        """Every day from the first period to the last."""
        return np.arange(self.starts.min(), self.stops.max())

    @cached_property
    def is_holiday(self) -> Bools:
        """Which of `dates` are public holidays."""
        if self.holidays is None:
            return np.zeros(len(self.dates), dtype=bool)
        days, _ = self.holidays.between(self.dates[0], self.dates[-1])
        return np.isin(self.dates, days) & (self.dates < self.ordinary_from)

    @cached_property
    def onsets(self) -> dict[str, Ints]:
        """By name, the days on which each holiday begins, up to a year either side of `dates`."""
        if self.holidays is None:
            return {}
        return self.holidays.onsets(self.dates[0] - _YEAR, self.dates[-1] + _YEAR)

    def since(self, name: str) -> Floats:
        """Return the days from a holiday's nearest onset to each of `dates`: negative before it.

        Args:
            name: A key of `onsets`. Any other holiday is infinitely far away.
        """
        if name not in self.onsets:
            return np.full(len(self.dates), np.inf)
        onsets = self.onsets[name]
        nearest = onsets[np.searchsorted((onsets[1:] + onsets[:-1]) / 2, self.dates)]
        return np.where(self.dates < self.ordinary_from, self.dates - nearest, np.inf)

    def count(self, marks: Bools) -> Floats:
        """Return how many marked days each period has, shaped (periods, columns).

        Args:
            marks: Shaped (`dates`, columns).
        """
        totals = np.zeros((len(marks) + 1, marks.shape[1]))
        np.cumsum(marks, axis=0, out=totals[1:])
        return np.asarray(totals[self.stops - self.dates[0]] - totals[self.starts - self.dates[0]])
