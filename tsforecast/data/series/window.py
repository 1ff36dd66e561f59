"""Cut a series to the range that `data.start` and `data.end` give."""

import re

import numpy as np
import pyarrow as pa

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells.dates import ParsedTimes, read_dates
from tsforecast.data.cells.kinds import fiscal_year, parse_date
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, NO_TIME, WEEK

_MONTHS_IN = {"year": 12, "half": 6, "quarter": 3, "month": 1}


class Window:
    """The range from `start` to `end`, each of which is a time or an observation's number."""

    def __init__(self, spec: DataSpec, dates: ParsedTimes | None) -> None:
        """`dates` holds the times of the whole table, or None if the data is undated."""
        self._dates, self._day_first = dates, spec.day_first
        self._start = None if spec.start is None else self._bound(str(spec.start), "start")
        self._end = None if spec.end is None else self._bound(str(spec.end), "end")

    @property
    def is_unbounded(self) -> bool:
        return self._start is None and self._end is None

    def outside(self, times: Ints) -> tuple[Bools, Bools]:
        """Which of these sorted wall-clock times come before the start, and after the end."""
        numbers = np.arange(1, len(times) + 1)
        early, late = np.zeros((2, len(times)), dtype=bool)
        if self._start is not None:
            is_count, bound = self._start
            early = (numbers if is_count else times) < bound
        if self._end is not None:
            is_count, bound = self._end
            late = (numbers if is_count else times) > bound
        return early, late

    def clip(self, times: Ints, first: int, last: int) -> tuple[int, int]:
        """Narrow `first` to `last` to the window, for a series with these sorted times."""

        def tick(is_count: bool, bound: int) -> int:
            return int(times[min(max(bound, 1), len(times)) - 1]) if is_count else bound

        return (
            first if self._start is None else max(first, tick(*self._start)),
            last if self._end is None else min(last, tick(*self._end)),
        )

    def _bound(self, text: str, field: str) -> tuple[bool, int]:
        """Parse a bound into (whether it is an observation's number, that number or a time).

        A period such as 2020 gives its first instant as `start`, and its last as `end`.
        """
        subject = f"{option(field)}: {quote(text)}"
        is_number = re.fullmatch(r"-?\d{1,15}", text.strip())
        if self._dates is None:
            if not is_number:
                raise InputError(f"{subject} must be an observation number: the data is undated.")
            return False, int(text)
        if is_number and not (len(text) == 8 or self._is_year(int(text))):
            return True, int(text)
        if self._dates.fiscal and (year := fiscal_year(text.strip())):
            return False, int(ticks.month_starts(ticks.month_number([year]))[0])
        times = read_dates(pa.array([text.strip()]), self._day_first, lambda _: subject)
        first = int(times.ticks[0])
        if first == NO_TIME:
            raise InputError(f"{subject} is not a date such as 2020, 2020-03 or 2020-03-31.")
        fields = parse_date(text)
        if field == "start" or fields is None:
            return False, first
        if fields.form in _MONTHS_IN:
            following = ticks.months_of([first]) + _MONTHS_IN[fields.form]
            return False, int(ticks.month_starts(following)[0]) - 1
        return False, first + (WEEK if fields.form == "week" else DAY) - 1

    def _is_year(self, number: int) -> bool:
        assert self._dates is not None
        dates = self._dates.ticks
        first, last = ticks.years_of([dates.min(), dates.max()])
        return bool(max(first - 100, 1000) <= number <= last + 100)
