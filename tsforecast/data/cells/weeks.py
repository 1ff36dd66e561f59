"""Date numbered weeks, in the ISO calendar or in one that puts week 53 elsewhere."""

from typing import NamedTuple

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, NO_TIME, WEEK

CONSECUTIVE = "as consecutive weeks"

_MONDAY, _SUNDAY = 0, 6
# In a calendar of whole weeks, a year of 53 comes only every five or six years.
_YEARS_BETWEEN_LONG_YEARS = 5


class Weeks(NamedTuple):
    """The first day of each week, or NO_TIME, and how the numbers were read."""

    ticks: Ints
    read_as: str
    split: bool = False
    """Whether the week of New Year has two numbers, one in each year."""


def date_weeks(year: Ints, week: Ints) -> Weeks:
    """Date weeks as ISO does, unless that would give two of them one date."""
    valid = (year >= 1) & (year <= 9999) & (week >= 0) & (week <= 54)
    keys, codes = np.unique(year[valid] * 100 + week[valid], return_inverse=True)
    weeks = _date_distinct(keys // 100, keys % 100)
    found = np.full(len(year), NO_TIME)
    found[valid] = weeks.ticks[codes]
    return weeks._replace(ticks=found)


def _date_distinct(year: Ints, week: Ints) -> Weeks:
    iso = _starts(year, week, _MONDAY, 4)
    clashes = np.diff(iso) <= 0
    if not clashes.any() and not (week == 54).any():
        return Weeks(iso, "as years and ISO weeks")
    long_years = year[week == 53]
    if np.isin(week, (0, 54)).any() or (np.diff(long_years) < _YEARS_BETWEEN_LONG_YEARS).any():
        return _split_at_new_year(year, week)
    counted = 52 * year + np.searchsorted(long_years, year) + week
    return Weeks(
        iso[0] + (counted - counted[0]) * WEEK,
        f"{CONSECUTIVE} from the Monday of the first, since {year[clashes.argmax()]} has a "
        "week 53 here but not in the ISO calendar",
    )


def _split_at_new_year(year: Ints, week: Ints) -> Weeks:
    """Date weeks that are numbered afresh on 1 January, as by Excel's WEEKNUM or strftime's %U."""
    candidates = {}
    for name, weekday in (("Sunday", _SUNDAY), ("Monday", _MONDAY)):
        starts = _starts(year, week, weekday, 7 if (week == 0).any() else 1)
        in_year = (ticks.years_of(starts) <= year) & (ticks.years_of(starts + 6 * DAY) >= year)
        misfits = (~in_year).sum() + (np.diff(starts) > WEEK).sum()
        candidates[name] = misfits, np.where(in_year, starts, NO_TIME)
    best = min(candidates, key=lambda name: candidates[name][0])
    read_as = f"as weeks from {best} that are numbered afresh on 1 January"
    return Weeks(candidates[best][1], read_as, split=True)


def _starts(year: Ints, week: Ints, weekday: int, january_day: int) -> Ints:
    """The weeks' first days, if weeks begin on `weekday` and week 1 holds `january_day`."""
    held = ticks.month_starts(ticks.month_number(year)) + (january_day - 1) * DAY
    return held - (ticks.weekdays(held) - weekday) % 7 * DAY + (week - 1) * WEEK
