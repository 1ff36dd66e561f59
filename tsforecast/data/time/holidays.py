"""Public holidays by name, from the `holidays` package, which is imported only when needed."""

from __future__ import annotations

import re
import warnings
from collections import Counter, defaultdict
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote, some
from tsforecast._base.saved import Saved
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY

# Years past the data whose dates a saved model stores: longer than a model stays in use.
_STORED_YEARS_AHEAD = 10
# The share of a country's regions that must keep a holiday for it to count as the country's.
_MOST_REGIONS = 0.6
_LONGEST_BREAK = 7  # days between two days of the same feast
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
    with_regions: bool = False
    """Whether a country also has the holidays of most of its regions, as Easter Monday is in GB."""
    substitutes: Ints = field(default_factory=ticks.none)
    """Those of `days` that only stand in for a holiday on a weekend."""

    @classmethod
    def of(
        cls,
        code: str,
        first: int,
        last: int,
        ahead: int = _STORED_YEARS_AHEAD,
        with_regions: bool = True,
    ) -> Holidays:
        """Look up the holidays for data between two times, and for some years `ahead`."""
        start, end = ticks.years_of([first, last]).tolist()
        # A year that the package lacks is not stored, so that a later version may supply it.
        known = [year for year in range(start, end + ahead + 1) if _is_covered(code, year)]
        years = range(known[0], known[-1] + 1) if known else range(start, start)
        found = _look_up(code, years, with_regions)
        days = np.array([day for day, _ in found], dtype=np.int64)
        names = tuple(name for _, name in found)
        substitutes = np.array([day for year in years for day in _substitutes(code, year)], int)
        return cls(code, (years.start, years.stop - 1), days, names, with_regions, substitutes)

    def require(self, first: int, last: int) -> None:
        """Raise an InputError unless the holidays are known from one time to another."""
        start, end = ticks.years_of([first, last]).tolist()
        lacking = [
            year
            for year in range(start, end + 1)
            if not (self.years[0] <= year <= self.years[1] or _is_covered(self.code, year))
        ]
        if not lacking:
            return
        remedy = "Upgrade the holidays package, or end the forecast sooner"
        if lacking[-1] < end:
            remedy = f"Set {option('start')} to {lacking[-1] + 1}"
        span = " to ".join(map(str, dict.fromkeys([lacking[0], lacking[-1]])))
        raise InputError(
            f"The holidays of {self.code} are not known for {span}, and would count as ordinary "
            f"days. {remedy}. Or leave out {option('holidays')}, and give them as a covariate."
        )

    def between(self, first: int, last: int) -> tuple[Ints, list[str]]:
        """The days and names of the holidays from one day to another, inclusive and in order."""
        start, end = ticks.years_of([first * DAY, last * DAY]).tolist()
        found = [
            *_look_up(self.code, range(start, self.years[0]), self.with_regions),
            *zip(self.days.tolist(), self.names, strict=True),
            *_look_up(self.code, range(self.years[1] + 1, end + 1), self.with_regions),
        ]
        found = [(day, name) for day, name in found if first <= day <= last]
        return np.array([day for day, _ in found], dtype=np.int64), [name for _, name in found]

    def onsets(self, first: int, last: int) -> dict[str, Ints]:
        """By name, the first day of each feast from one day to another, inclusive."""
        days, names = self.between(first, last)
        substitutes = set(self.substitutes.tolist())
        by_name = defaultdict(list)
        for day, name in zip(days.tolist(), names, strict=True):
            if day not in substitutes:
                by_name[name].append(day)
        return {
            name: np.array(feast)[np.diff(feast, prepend=-np.inf) > _LONGEST_BREAK]
            for name, feast in by_name.items()
        }


def _look_up(code: str, years: range, with_regions: bool) -> list[tuple[int, str]]:
    of_year = _with_regions if with_regions else _of_year
    return [holiday for year in years if 1 < year < 9999 for holiday in of_year(code, year)]


@lru_cache(maxsize=4096)
def _is_covered(code: str, year: int) -> bool:
    """Outside its years a calendar is empty, or warns that it lacks the movable holidays."""
    calendar = _package_calendar(code)
    if not calendar(()).start_year <= year <= calendar(()).end_year:
        return False
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        calendar(year)
    return not any(warning.category is UserWarning for warning in caught)


@lru_cache(maxsize=4096)
def _with_regions(code: str, year: int) -> tuple[tuple[int, str], ...]:
    """The package gives a bare country only the holidays that all of its regions keep."""
    national = _of_year(code, year)
    regions = () if "-" in code else _package_calendar(code)(()).subdivisions
    regional = [dict(_of_year(f"{code}-{region}", year)) for region in regions]
    added = []
    for day in {day for holidays in regional for day in holidays} - dict(national).keys():
        names = [holidays[day] for holidays in regional if day in holidays]
        if len(names) >= _MOST_REGIONS * len(regions):
            added.append((day, Counter(names).most_common(1)[0][0]))
    return tuple(sorted([*national, *added]))


@lru_cache(maxsize=4096)
def _of_year(code: str, year: int) -> tuple[tuple[int, str], ...]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of a year that it lacks, which `require` reports
        calendar = _package_calendar(code)(years=year)
    found = {
        (int(np.datetime64(date, "D").astype(np.int64)), _QUALIFIER.sub("", name))
        for date in list(calendar)
        for name in calendar.get_list(date)
        # Some versions list every Sunday for Sweden.
        if date.year == year and name != "Sunday"
    }
    return tuple(sorted(found))


@lru_cache(maxsize=4096)
def _substitutes(code: str, year: int) -> tuple[int, ...]:
    calendar = _package_calendar(code)(years=year)
    dates = [date for date in calendar if all("observed" in n for n in calendar.get_list(date))]
    return tuple(np.array(dates, "datetime64[D]").astype(np.int64).tolist())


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
