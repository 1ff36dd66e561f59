"""Frequencies that follow a timetable: twice a month, fiscal months, or certain times of the week.

`find_spacing` fits one simple rule to all of a series' times. `refine` improves on it where the
timetable is uneven, or has changed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import (
    IRREGULAR,
    TRADING_DAY,
    Spacing,
    fixed_frequency,
    month_frequency,
    on_slots,
    weekly_frequency,
)
from tsforecast.data.time.ticks import DAY, MINUTE, WEEK

_FEWEST_WEEKS = 3  # that can show a weekly timetable
_RECENT_WEEKS = 6  # that say what the timetable is now
_RECENT_PERIODS = 4  # weeks or months on a new day, after which forecasts take that day
_FEWEST_FISCAL_MONTHS = 7  # dates, which show a quarter's pattern of weeks twice
_SATURDAY = 5  # Monday is 0
_MOST_DAYS_TESTED = 250  # a year of working days: more would make a trivial pattern significant
_MOST_SERIES_TESTED = 30  # sampled evenly from a panel, to bound the cost
_PATTERN_P_VALUE = 1e-4  # strict, so that share prices are not given a week by chance


def refine(spacing: Spacing, times: Ints) -> Spacing:
    """A spacing that fits these dates better, or the same one."""
    if len(times) <= _RECENT_PERIODS or (np.diff(times) == spacing.frequency.stride).all():
        return spacing
    return (
        days_of_month(times)
        or _fiscal_months(times)
        or _moved_day(spacing, times)
        or _weekly_timetable(spacing, times)
        or spacing
    )


def days_of_month(times: Ints) -> Spacing | None:
    """Two or three set days of each month, such as the 15th and the last, or None."""
    intervals = np.diff(times)
    median = np.median(intervals) / DAY if len(intervals) >= _RECENT_PERIODS else 0
    if not 9 <= median <= 21 or not (intervals % intervals.min()).any():
        return None
    written = ticks.days_of_month(times)
    with_ends = np.where(ticks.days_of_month(times + DAY) == 1, 31, written)
    # The third Monday is the first one from the 15th on.
    weekday = ticks.most_common(ticks.weekdays(times))
    week_starts = written - (written - 1) % 7
    candidates = _on_common_days(with_ends, (0, -1, 1)) + _on_common_days(written, (0, -1, 1))
    candidates += [replace(rule, weekday=weekday) for rule in _on_common_days(week_starts, (1,))]
    spacing = Spacing(max(candidates, key=lambda frequency: frequency.share_on_grid(times)))
    dense = np.mean(spacing.periods_between(times) == 1) > 0.7
    return spacing if dense and spacing.fits(times) else None


def _on_common_days(days: Ints, rolls: tuple[int, ...]) -> list[Frequency]:
    common = np.argsort(-np.bincount(days, minlength=32), kind="stable")
    return [
        Frequency(name, "month_days", 30 * DAY // count, roll=roll, slots=np.sort(common[:count]))
        for count, name in ((2, "half month"), (3, "third of a month"))
        for roll in rolls
    ]


def _fiscal_months(times: Ints) -> Spacing | None:
    """Months of 4, 4 and 5 weeks in any order, or None.

    Years have 52 weeks, unless the dates show a 53rd. Then they keep pace with the calendar.
    """
    intervals = np.diff(times)
    if len(times) < _FEWEST_FISCAL_MONTHS or (intervals % WEEK).any():
        return None
    if not 4 * WEEK <= np.median(intervals) <= 5 * WEEK:
        return None
    # Counted by their dates, so that a month may be absent.
    numbers = np.r_[0, np.cumsum(np.round(intervals / (52 * WEEK / 12)).astype(np.int64))]
    for year, first, long_month in product((52 * WEEK, 1461 * DAY // 4), range(12), range(3)):
        years, months = np.divmod(numbers + first, 12)
        weeks = 4 * np.arange(12) + (np.arange(12) + long_month) // 3
        slots = weeks * WEEK + times[0] % WEEK // DAY * DAY
        # Each date allows the epoch to lie within one week.
        earliest = times - times % DAY - slots[months] - years * year
        if np.ptp(earliest) < WEEK and np.diff(numbers).all():
            epoch = int(earliest.max() + earliest.min() + WEEK) // 2
            rule = Frequency(
                "fiscal month", "fiscal", 30 * DAY, slots=slots, year=year, epoch=epoch
            )
            return Spacing(rule)
    return None


def lacks_week_53(times: Ints) -> bool:
    """Whether these Mondays skip each ISO week 53 and no other, as other calendars' weeks do."""
    weeks = np.arange(times[0], times[-1] + 1, WEEK)
    thursdays = weeks + 3 * DAY
    is_53rd = ticks.years_of(thursdays) == ticks.years_of(thursdays - 52 * WEEK)
    return bool(is_53rd.any()) and np.array_equal(weeks[~is_53rd], times)


def _moved_day(spacing: Spacing, times: Ints) -> Spacing | None:
    """Weekly or monthly data whose latest dates are on another day than the earlier ones."""
    frequency = spacing.frequency
    recent = times[-_RECENT_PERIODS:]
    if frequency.kind == "months":
        moved = month_frequency(recent, frequency.stride)
        has_moved = moved.share_on_grid(recent) == 1 and frequency.share_on_grid(recent) < 0.5
        return replace(spacing, frequency=moved) if has_moved else None
    stride = frequency.stride
    uneven = frequency.name == IRREGULAR or frequency.phase is not None
    if not uneven or stride % WEEK or np.mean(np.diff(times) == stride) < 0.7:
        return None
    phases = times[-_RECENT_PERIODS - 1 :] % stride
    phase = ticks.most_common(phases)
    if (phases == phase).sum() < _RECENT_PERIODS:
        return None
    weekly = Spacing(replace(fixed_frequency(stride), phase=phase))
    return replace(weekly, by_observation=not weekly.fits(times))


def _weekly_timetable(spacing: Spacing, times: Ints) -> Spacing | None:
    """The times of the week at which there has been data, if they differ from the spacing's.

    Those that have been given up stay on the grid, and `closures` keeps them out of forecasts.
    """
    frequency = spacing.frequency
    if frequency.kind == "slots" and frequency.stride < DAY:
        hours = _hours_by_weekday(frequency, times)
        if len(hours) < len(frequency.slots):
            return _with_slots(hours, times, frequency.stride)
    if frequency.kind == "months" or not _stride_of_slots(times):
        return None
    if frequency.kind == "slots" and on_slots(frequency, times).all():
        return None
    usual = usual_slots(times)
    if usual is None or (len(usual) < 2 and frequency.name != IRREGULAR):
        return None
    if frequency.kind == "slots":
        stray = np.isin(usual, frequency.slots).all()
        return None if stray else _with_slots(frequency.slots, times, frequency.stride)
    stride = _stride_of_slots(times)
    seen = np.unique(ticks.times_of_week(times))
    regular = frequency.name != IRREGULAR and frequency.phase is None
    if regular and (frequency.stride >= DAY or len(seen) > 0.9 * WEEK / stride):
        return None
    timetable = _with_slots(seen, times, stride)
    # One day a week is a timetable only if most earlier weeks had more.
    sparsest = 2.5 if len(usual) > 1 else 1.5
    return timetable if timetable.periods_between(times).mean() < sparsest else None


def _stride_of_slots(times: Ints) -> int:
    """A day or an even part of one, of which all intervals are multiples. Otherwise 0."""
    stride = int(np.gcd.reduce(np.diff(times), initial=DAY))
    return stride if stride == DAY or MINUTE <= stride == ticks.most_common(np.diff(times)) else 0


def _hours_by_weekday(frequency: Frequency, times: Ints) -> Ints:
    """The slots without those that a weekday never has, as when Saturdays end at noon."""
    seen = np.unique(ticks.times_of_week(times))
    days = np.bincount(ticks.weekdays(np.unique(times // DAY) * DAY), minlength=7)
    kept = []
    for weekday in range(7):
        slots = frequency.slots[frequency.slots // DAY == weekday]
        used = seen[seen // DAY == weekday]
        # It takes more weeks to tell a break from missing values than to see when a day ends.
        if days[weekday] > _FEWEST_WEEKS:
            slots = slots[np.isin(slots, used)]
        elif days[weekday] > 1:
            slots = slots[(used[0] <= slots) & (slots <= used[-1])]
        elif not days[weekday] and weekday >= _SATURDAY and np.ptp(times) > WEEK:
            continue
        kept.append(slots)
    return np.concatenate(kept)


def _with_slots(slots: Ints, times: Ints, stride: int) -> Spacing:
    """The weekly timetable of these slots, and of any others that the times fall on."""
    slots = np.union1d(slots, ticks.times_of_week(times))
    whole_week = len(slots) * stride == WEEK
    return Spacing(fixed_frequency(stride) if whole_week else weekly_frequency(slots, stride))


def usual_slots(times: Ints) -> Ints | None:
    """The times of the week that the latest weeks keep to, or None if they keep to none."""
    age = (times[-1] - times) // WEEK
    # A week without rows says nothing about the timetable, and the first may be cut short.
    ages = np.unique(age)[:-1][:_RECENT_WEEKS]
    weeks = len(ages)
    if weeks < _FEWEST_WEEKS:
        return None
    slots, counts = np.unique(ticks.times_of_week(times[age <= ages[-1]]), return_counts=True)
    # With enough weeks, a slot that was used only once is not part of the timetable.
    one_offs = int(weeks == _RECENT_WEEKS)
    usual = (counts > one_offs) | np.isin(slots, ticks.times_of_week(times[age == 0]))
    missing = 1 - (counts[usual].sum() + 1) / (usual.sum() * weeks + 2)
    # How many slots would look unused only because values are missing at random.
    by_chance = usual.sum() * (missing**weeks + one_offs * weeks * missing ** (weeks - 1))
    return slots[usual] if by_chance < 0.02 and np.median(counts[usual]) >= 0.8 * weeks else None


def in_whole_weeks(spacing: Spacing, times: Ints, most_strays: float) -> Spacing:
    """Give absent days positions of their own, so that each weekday keeps its place in the week.

    A five-day week stays one if at most the share `most_strays` of the times are off it.
    """
    frequency = spacing.frequency
    if not spacing.by_observation or frequency.kind != "slots":
        return spacing
    if frequency.stride == DAY and np.ptp(np.append(times, frequency.slots) % DAY):
        return spacing
    if counts_trading_days(spacing) and np.mean(~on_slots(frequency, times)) <= most_strays:
        return Spacing(weekly_frequency(frequency.slots, frequency.stride))
    return _with_slots(frequency.slots, times, frequency.stride)


def counts_trading_days(spacing: Spacing) -> bool:
    """Whether it is a five-day week whose absent days are left out, as suits share prices."""
    frequency = spacing.frequency
    if not spacing.by_observation or frequency.kind != "slots":
        return False
    return frequency.name == TRADING_DAY or len(np.unique(frequency.slots // DAY)) == 5


def has_weekly_pattern(collection: Sequence[tuple[Ints, Floats]]) -> bool:
    """Whether the weekday matters in a third or more of these series, each as (times, values).

    Only the first half of each series is tested, so that the holdout has no say.
    """
    sample = collection[:: math.ceil(len(collection) / _MOST_SERIES_TESTED)]
    found = [_weekday_p_value(times, values) < _PATTERN_P_VALUE for times, values in sample]
    return 3 * sum(found) >= len(found)


def _weekday_p_value(times: Ints, values: Floats) -> float:
    """An analysis of variance by weekday, on the ranks of the changes from day to day."""
    from scipy.special import fdtrc

    early = np.flatnonzero(~np.isnan(values))
    early = early[: len(early) // 2]
    days, which = np.unique(times[early] // DAY, return_inverse=True)
    changes = np.diff(np.bincount(which, values[early]) / np.bincount(which))[:_MOST_DAYS_TESTED]
    ordered = np.sort(changes)
    ranks = np.searchsorted(ordered, changes) + np.searchsorted(ordered, changes, side="right")
    weekdays = np.unique(ticks.weekdays(days[1:][: len(changes)] * DAY), return_inverse=True)[1]
    groups = len(np.unique(weekdays))
    if groups < 2 or len(ranks) < 2 * groups or not np.ptp(ranks):
        return 1.0
    fitted = (np.bincount(weekdays, ranks) / np.bincount(weekdays))[weekdays]
    between = ((fitted - ranks.mean()) ** 2).sum() / (groups - 1)
    within = ((ranks - fitted) ** 2).sum() / (len(ranks) - groups)
    return float(fdtrc(groups - 1, len(ranks) - groups, between / within)) if within else 0.0
