"""Cut a series to the range that `data.start` and `data.end` give."""

import re
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells.dates import ParsedTimes, read_dates
from tsforecast.data.cells.kinds import fiscal_year, parse_date
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, MONTHS_IN, NO_TIME, WEEK


class _Bound(NamedTuple):
    """One end of a `Window`."""

    value: int
    is_count: bool = False
    """Whether the value counts a series' observations from 1. Otherwise it is a time."""


class Window:
    """The range from `start` to `end`, each of which is a time or an observation's number."""

    def __init__(self, spec: DataSpec, times: ParsedTimes | None) -> None:
        """`times` are those of the whole table, if it has any."""
        self._dates = times if times and times.dated else None
        self._day_first = spec.day_first
        self._start = None if spec.start is None else self._bound(str(spec.start), "start")
        self._end = None if spec.end is None else self._bound(str(spec.end), "end")

    @property
    def is_unbounded(self) -> bool:
        return self._start is None and self._end is None

    def outside(self, times: Ints) -> tuple[Bools, Bools]:
        """Which of these sorted wall-clock times come before the start, and after the end."""
        numbers = np.arange(1, len(times) + 1)
        early = np.zeros(len(times), dtype=bool)
        late = np.zeros(len(times), dtype=bool)
        if self._start is not None:
            early = (numbers if self._start.is_count else times) < self._start.value
        if self._end is not None:
            late = (numbers if self._end.is_count else times) > self._end.value
        return early, late

    def clip(self, times: Ints, first: int, last: int) -> tuple[int, int]:
        """Narrow `first` to `last` to the window, for a series with these sorted times."""

        def time_of(bound: _Bound) -> int:
            if not bound.is_count:
                return bound.value
            return int(times[np.clip(bound.value, 1, len(times)) - 1])

        if self._start is not None:
            first = max(first, time_of(self._start))
        if self._end is not None:
            last = min(last, time_of(self._end))
        return first, last

    def _bound(self, text: str, field: str) -> _Bound:
        """Parse the text of the key `field`, which is "start" or "end".

        A period such as 2020 gives its first instant as `start`, and its last as `end`.
        """
        subject = f"{option(field)}: {quote(text)}"
        is_number = re.fullmatch(r"-?\d{1,15}", text.strip())
        if self._dates is None:
            if not is_number:
                raise InputError(f"{subject} must be an observation number: the data is undated.")
            return _Bound(int(text))
        if is_number and not (len(text) == len("YYYYMMDD") or self._is_year(int(text))):
            return _Bound(int(text), is_count=True)
        year = fiscal_year(text.strip()) if self._dates.fiscal else None
        if year:
            return _Bound(int(ticks.month_starts(ticks.month_number([year]))[0]))
        times = read_dates(pa.array([text.strip()]), self._day_first, lambda _: subject)
        first = int(times.ticks[0])
        if first == NO_TIME:
            raise InputError(f"{subject} is not a date such as 2020, 2020-03 or 2020-03-31.")
        fields = parse_date(text)
        if field == "start" or fields is None:
            return _Bound(first)
        if fields.form in MONTHS_IN:
            following = ticks.months_of([first]) + MONTHS_IN[fields.form]
            return _Bound(int(ticks.month_starts(following)[0]) - 1)
        return _Bound(first + (WEEK if fields.form == "week" else DAY) - 1)

    def _is_year(self, number: int) -> bool:
        """Whether a bound is a year, which it is within a century of the data's dates."""
        assert self._dates is not None
        dates = self._dates.ticks
        first, last = ticks.years_of([dates.min(), dates.max()])
        return bool(max(first - 100, 1000) <= number <= last + 100)
