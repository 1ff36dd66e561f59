"""Public holidays by name, from the `holidays` package, which is imported only when needed."""

from __future__ import annotations

import re
import warnings
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote, some
from tsforecast._base.saved import Saved
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY

_STORED_YEARS_AHEAD = 10
# "Christmas Day (observed)" is Christmas Day too.
_QUALIFIER = re.compile(r"\s*\([^()]*(observed|estimated|substituted)[^()]*\)")


@dataclass(frozen=True, eq=False)
class Holidays(Saved):
    """The holidays of a country or region.

    The dates are stored, so that a saved model's forecast outlasts an upgrade of the package. Only
    years outside `years` are looked up again.
    """

    saved_as = "holidays"

    code: str
    """Such as "DE" or "US-CA"."""
    years: tuple[int, int]
    """The first and last year that is stored."""
    days: Ints
    """In days since 1970. A day with two holidays is listed twice."""
    names: tuple[str, ...]
    """The English name of each of `days`."""

    @classmethod
    def of(cls, code: str, first: int, last: int, ahead: int = _STORED_YEARS_AHEAD) -> Holidays:
        """Look up the holidays for data between two times, and for some years `ahead`."""
        start, end = ticks.years_of([first, last]).tolist()
        found = _look_up(code, range(start, end + 1))
        with warnings.catch_warnings():
            # Some calendars warn of years that they do not cover, which these may never need to.
            warnings.simplefilter("ignore")
            found += _look_up(code, range(end + 1, end + ahead + 1))
        days = np.array([day for day, _ in found], dtype=np.int64)
        return cls(code, (start, end + ahead), days, tuple(name for _, name in found))

    def between(self, first: int, last: int) -> tuple[Ints, list[str]]:
        """The days and names of the holidays from one day to another, inclusive and in order."""
        start, end = ticks.years_of([first * DAY, last * DAY]).tolist()
        found = [
            *_look_up(self.code, range(start, self.years[0])),
            *zip(self.days.tolist(), self.names, strict=True),
            *_look_up(self.code, range(self.years[1] + 1, end + 1)),
        ]
        found = [(day, name) for day, name in found if first <= day <= last]
        return np.array([day for day, _ in found], dtype=np.int64), [name for _, name in found]


def _look_up(code: str, years: range) -> list[tuple[int, str]]:
    return [holiday for year in years if 1 < year < 9999 for holiday in _of_year(code, year)]


@lru_cache(maxsize=4096)
def _of_year(code: str, year: int) -> tuple[tuple[int, str], ...]:
    calendar = _package_calendar(code)(years=year)
    found = {
        (int(np.datetime64(date, "D").astype(np.int64)), _QUALIFIER.sub("", name))
        for date in list(calendar)
        for name in calendar.get_list(date)
        # Some versions list every Sunday for Sweden.
        if date.year == year and name != "Sunday"
    }
    return tuple(sorted(found))


@lru_cache(maxsize=256)
def _package_calendar(code: str) -> Any:
    """A function from years to the package's calendar."""
    import holidays

    country, _, region = code.upper().partition("-")
    entity = getattr(holidays, country, None) if country.isalpha() else None
    plain = entity() if callable(entity) else None
    if not isinstance(plain, holidays.HolidayBase):
        raise InputError(
            f"{option('holidays')}: there is no calendar {quote(code)}. Give a country's ISO code, "
            "such as DE, or a country and a region, such as US-CA."
        )
    regions = {name.upper(): name for name in plain.subdivisions}
    if region and region not in regions:
        raise InputError(
            f"{option('holidays')}: {country} has no region {quote(region)}. Give {country} alone"
            + (f", or with one of {some(list(regions), 60)}." if regions else ".")
        )
    # Without a language that it supports, the package takes one from the locale.
    language = "en_US" if "en_US" in plain.supported_languages else plain.default_language
    return lambda years: type(plain)(years=years, subdiv=regions.get(region), language=language)
