"""Learn from the times that have no row when a business is closed, so that forecasts skip them."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved
from tsforecast.data.time import ticks
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.ticks import DAY

# The calendars that absent days are compared with. Of two that fit equally, the earlier is taken.
_CALENDARS = (
    "US GB-ENG DE FR CA-ON AU-NSW IT ES NL BE AT CH-ZH SE NO DK FI IE PL CZ PT GR HU RO TR RU UA "
    "BR MX AR CL CO JP KR CN TW HK SG IN ID ZA NZ IL GB-SCT DE-BY DE-BW DE-NW NYSE"
)
_DAYS_COMPARED = 1000  # the latest working days: about four years of holidays
_MATCH_P_VALUE = 1e-4  # strict, because dozens of calendars are tried
_MOST_ABSENT = 0.15  # the share of working days above which holidays cannot explain the absences
_CLOSED_WEEKDAY = 0.3  # the share of absences above which a weekday is no working day
_NEARLY_ALL = 0.8  # the share of holidays kept from which those not yet seen are kept too
CHANCE_OF_DATES = 0.05  # that scattered gaps fall on the same dates, below which those are closed


@dataclass(frozen=True, eq=False)
class Closures(Saved):
    """The times on a series' grid at which it has no value because the business is closed."""

    saved_as = "calendar-closures"

    slots: Ints = field(default_factory=ticks.none)
    """Times of the week, in ticks since Monday 00:00."""
    holidays: Holidays | None = None
    names: tuple[str, ...] = ()
    """Which of `holidays` are kept."""
    dates: tuple[int, ...] = ()
    """Days of every year, such as 1224 for 24 December."""
    exceptions: Ints = field(default_factory=ticks.none)
    """Times after the last value for which the data has a row, and which are therefore open."""

    def __bool__(self) -> bool:
        return bool(len(self.slots) or self.names or self.dates)

    def cover(self, times: Ints) -> Bools:
        """Which of these local times are closed."""
        closed = np.isin(ticks.times_of_week(times), self.slots)
        if self.dates:
            closed |= np.isin(dates_of(times // DAY), self.dates)
        if self.holidays and self.names and len(times):
            days, names = self.holidays.between(int(times.min() // DAY), int(times.max() // DAY))
            closed |= np.isin(times // DAY, days[[name in self.names for name in names]])
        return closed & ~np.isin(times, self.exceptions)

    def open_at(self, times: Ints) -> Closures:
        """The closures without these local times, for which the data plans covariates."""
        if not len(times):
            return self
        return replace(self, exceptions=np.union1d(self.exceptions, times[self.cover(times)]))


@dataclass(frozen=True)
class WorkingDays:
    """The days in a series' span on whose weekday it is usually open, in days since 1970."""

    days: Ints
    absent: Bools

    @classmethod
    def of(cls, grid: Ints, times: Ints) -> WorkingDays:
        """From all local times of a series' grid, and those that have a row."""
        days = np.unique(grid // DAY)
        absent = ~np.isin(days, times // DAY)
        weekdays = days % 7
        usual = (np.bincount(weekdays, absent) <= _CLOSED_WEEKDAY * np.bincount(weekdays))[weekdays]
        return cls(days[usual], absent[usual])

    def matching_calendar(self) -> str | None:
        """The code of the calendar whose holidays are absent far more often than by chance."""
        from scipy.special import bdtrc

        days = self.days[-_DAYS_COMPARED:]
        absent = self.absent[-_DAYS_COMPARED:]
        if absent.sum() < 3 or absent.mean() > _MOST_ABSENT:
            return None
        chances = {}
        for code in _CALENDARS.split():
            try:
                holidays = Holidays.of(code, days[0] * DAY, days[-1] * DAY, 0, with_regions=False)
            except InputError:  # an older version of the package lacks this one
                continue
            kept = absent[np.isin(days, holidays.days)]
            if kept.sum() >= max(3, 0.4 * len(kept)):
                # The binomial chance that so many of these days are absent at random.
                chances[code] = bdtrc(kept.sum() - 1, len(kept), absent.mean())
        best = min(chances, key=chances.__getitem__, default=None)
        return best if best and chances[best] < _MATCH_P_VALUE else None

    def kept_holidays(self, holidays: Holidays, usual: tuple[str, ...]) -> tuple[str, ...]:
        """The holidays that were absent the last time, and most times.

        One that never fell on a working day is kept if nearly all others are, or if it is among
        the `usual` ones of the file and this series is not open on every holiday.
        """
        absent = dict(zip(self.days.tolist(), self.absent.tolist(), strict=True))
        seen = defaultdict(list)
        for day, name in zip(holidays.days.tolist(), holidays.names, strict=True):
            if day in absent:
                seen[name].append(absent[day])
        kept = {name for name, times in seen.items() if times[-1] and 2 * sum(times) > len(times)}
        nearly_all = len(kept) >= max(2, _NEARLY_ALL * len(seen))
        usual = usual if kept or not seen else ()
        unseen = set(holidays.names if nearly_all else usual) - seen.keys()
        return tuple(name for name in dict.fromkeys(holidays.names) if name in kept | unseen)

    def kept_dates(self, explained: Bools) -> tuple[int, ...]:
        """The days of the year that are always absent, apart from those `explained` as holidays."""
        absent = self.absent[~explained]
        if absent.sum() < 2:
            return ()
        dates, which, years = np.unique(
            dates_of(self.days[~explained]), return_inverse=True, return_counts=True
        )
        always = (np.bincount(which, absent) == years) & (years > 1)
        # Among many scattered gaps, some would fall on the same date by chance.
        gaps = (np.diff((absent & ~always[which]).astype(int), prepend=0) == 1).mean()
        return tuple(dates[always & (len(dates) * gaps**years < CHANCE_OF_DATES)].tolist())


def dates_of(days: Ints) -> Ints:
    """Each day's date without its year, such as 1224 for 24 December."""
    return (ticks.months_of(days * DAY) % 12 + 1) * 100 + ticks.days_of_month(days * DAY)
