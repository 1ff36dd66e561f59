"""Infer a series' frequency from its times."""

from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar, Frequency
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, SECOND, WEEK

OBSERVATION = Frequency("observation", "number")
IRREGULAR = "irregular"
TRADING_DAY = "trading day"

_UNITS = (
    ("week", WEEK),
    ("day", DAY),
    ("hour", HOUR),
    ("minute", MINUTE),
    ("second", SECOND),
    ("millisecond", 1000),
    ("microsecond", 1),
)
_MONTH_NAMES = {1: "month", 3: "quarter", 6: "half year", 12: "year"}


@dataclass(frozen=True)
class Spacing:
    """A frequency, and how a series' times are placed on it."""

    frequency: Frequency
    by_observation: bool = False
    """If true, rows take consecutive positions: an absent time, such as a holiday, is no gap."""

    def periods_between(self, times: Ints) -> Ints:
        """The number of positions from each time to the next."""
        if self.by_observation:
            return np.ones(len(times) - 1, dtype=np.int64)
        return _periods_between(self.frequency, times)

    def fits(self, times: Ints) -> bool:
        """Whether these times lie on the frequency's grid, each at a position of its own."""
        frequency = self.frequency
        if frequency.kind == "slots":
            return bool(on_slots(frequency, times).mean() > 0.9)
        if frequency.kind in ("month_days", "fiscal") and frequency.share_on_grid(times) < 0.85:
            return False
        if (
            frequency.kind == "fixed"
            and frequency.phase is None
            and (np.diff(times) % frequency.stride).any()
        ):
            return False
        return bool((_periods_between(frequency, times) > 0).all())


def _periods_between(frequency: Frequency, times: Ints) -> Ints:
    if frequency.phase is not None:
        times = frequency.snap(times)
    return frequency.between(times[:-1], times[1:])


def on_slots(frequency: Frequency, times: Ints) -> Bools:
    """Which times fall on the weekly timetable of a `slots` frequency."""
    return np.isin(ticks.times_of_week(times), frequency.slots)


def find_spacing(times: Ints, dated: bool, unit: str | None) -> Spacing:
    """Infer the frequency of strictly increasing times.

    `unit` is "Y" or "M" if only years or months were written. It decides for a single time.
    """
    intervals = np.diff(times)
    if not dated:
        stride = ticks.most_common(intervals) if len(intervals) else 1
        if (intervals % stride).any():
            return Spacing(replace(OBSERVATION, name=IRREGULAR, stride=stride), True)
        return Spacing(replace(OBSERVATION, stride=stride))
    if not len(intervals):
        months = {"Y": 12, "M": 1}.get(unit or "")
        return Spacing(month_frequency(times, months) if months else fixed_frequency(DAY))
    modal = ticks.most_common(intervals)
    median = int(np.median(intervals))
    exact = not (intervals % modal).any()
    spacing = None
    if median >= 27 * DAY:
        spacing = _monthly_spacing(times, whole_weeks=exact and modal % WEEK == 0)
    if spacing is None and (modal == DAY or abs(median - DAY) <= 4 * HOUR):
        spacing = _open_days_spacing(times)
    if spacing is None and modal < DAY and DAY % modal == 0:
        spacing = _opening_hours_spacing(times, modal)
    if spacing is not None:
        return spacing
    if exact and np.mean(intervals == modal) >= 0.2:
        return Spacing(fixed_frequency(modal))
    return _jittered(times, modal if np.mean(intervals == modal) > 0.5 else _round_interval(median))


def find_grid(times: Ints, dated: bool, unit: str | None) -> Spacing:
    """Infer the frequency of sparse times, for `absent: zero`.

    Every absent time will become a zero, so none is taken as a closure or as irregular spacing.
    """
    spacing = find_spacing(times, dated, unit)
    frequency = spacing.frequency
    if len(times) < 2 or frequency.phase is not None:
        return spacing
    monthly = frequency.kind == "months" and not spacing.by_observation
    if monthly and frequency.share_on_grid(times) >= 0.9:
        return spacing
    stride = int(np.gcd.reduce(np.diff(times)))
    return Spacing(fixed_frequency(stride) if dated else replace(OBSERVATION, stride=stride))


def fixed_frequency(stride: int) -> Frequency:
    name, size = next((name, size) for name, size in _UNITS if stride % size == 0)
    return Frequency(name if stride == size else f"{stride // size} {name}s", "fixed", stride)


def weekly_frequency(slots: Ints, stride: int) -> Frequency:
    """The frequency that has these times of the week, which lie `stride` or more apart."""
    name = "business day" if len(slots) == 5 else f"day, {len(slots)} a week"
    if stride < DAY:
        name = f"{fixed_frequency(stride).name}, in opening hours"
    return Frequency(name, "slots", stride, slots=slots)


def _round_interval(gap: int) -> int:
    """Round a jittered interval to the coarsest unit that is within 5%: 59.7 s becomes 1 minute."""
    sizes = (WEEK, DAY, HOUR, 5 * MINUTE, MINUTE, 5 * SECOND, SECOND, 10_000, 1000, 1)
    rounded = (round(gap / size) * size for size in sizes)
    return next(interval for interval in rounded if abs(interval - gap) <= gap / 20)


def _jittered(times: Ints, stride: int) -> Spacing:
    """A fixed frequency if most times lie close to its grid, and otherwise an irregular one."""
    half = stride // 2
    deviations = (times - times[0] + half) % stride - half
    centre = int(np.sort(deviations)[len(deviations) // 2])
    phase = int(times[0] + centre) % stride
    if min(phase, stride - phase) < stride / 20 and stride <= DAY:
        phase = 0
    spacing = Spacing(replace(fixed_frequency(stride), phase=phase))
    close = np.mean(np.abs(deviations - centre) <= stride / 5) >= 0.9
    if close and spacing.fits(times) and np.mean(spacing.periods_between(times) == 1) > 0.5:
        return spacing
    return Spacing(Frequency(IRREGULAR, "fixed", stride), by_observation=True)


def _monthly_spacing(times: Ints, whole_weeks: bool) -> Spacing | None:
    """A frequency in months, or None if the times fit weeks better or skip too many months."""
    intervals = np.diff(ticks.months_of(times))
    stride = ticks.most_common(intervals)
    if not stride:
        return None
    if (intervals % stride).any() and intervals.min() > 0:
        stride = int(np.gcd.reduce(intervals))
    frequency = month_frequency(times, stride)
    anchored = frequency.share_on_grid(times)
    if anchored < 0.9 and (whole_weeks or np.mean(intervals == stride) < 0.7):
        return None
    # Downloads often end with a month-to-date row, which puts two rows in the last month.
    return Spacing(frequency, by_observation=bool(intervals.min() == 0))


def month_frequency(times: Ints, stride: int) -> Frequency:
    """A frequency of `stride` months, on the day of the month that fits the most times."""
    days = ticks.days_of_month(times)
    modal = ticks.most_common(days)
    name = _MONTH_NAMES.get(stride) or (
        f"{stride} months" if stride % 12 else f"{stride // 12} years"
    )
    if (days == modal).all() and modal < 28:
        return Frequency(name, "months", stride, modal)
    # Each is a day of the month, and where it moves from a weekend.
    anchors = [(31, 0), (modal, 0), (int(days.max()), 0), (31, -1), (1, 1)]
    if 2 < modal < 27:
        anchors += [(modal, 1), (modal, -1)]
    candidates = [Frequency(name, "months", stride, day, roll) for day, roll in anchors]
    return max(candidates, key=lambda frequency: frequency.share_on_grid(times))


def _open_weekdays(days: Ints) -> Ints:
    """The days of the week on which there is data, leaving out those that are usually absent."""
    present = np.bincount(ticks.weekdays(days), minlength=7)
    span = int(days[-1] - days[0]) // DAY + 1
    # How often each weekday occurs in the span.
    possible = span // 7 + ((np.arange(7) - ticks.weekdays(days[:1])) % 7 < span % 7)
    share = present / np.maximum(possible, 1)
    closed = (share < 0.25 * share.max()) & (possible > 0)
    if closed[5:].any() and possible.min() >= 20:
        closed[5:] |= share[5:] < 0.7 * share.max()  # Some markets have stray weekend sessions.
    is_weekend = closed[5:].all() and (possible[closed].min() >= 3 or closed.sum() <= 3)
    if is_weekend:
        closed[:5] &= possible[:5] >= 3
    elif closed.any() and possible[closed].min() < 3:
        closed[:] = False
    return np.flatnonzero(~closed)


def _open_days_spacing(times: Ints) -> Spacing | None:
    """A daily frequency that skips some days of the week, or None if the data skips none."""
    days = times - times % DAY
    weekdays = _open_weekdays(days)
    if len(weekdays) == 7 or not np.diff(days).all():
        return None
    frequency = weekly_frequency(weekdays * DAY + ticks.most_common(times % DAY), DAY)
    off_slots = not on_slots(frequency, times).all()
    if len(weekdays) != 5:
        return Spacing(frequency, by_observation=off_slots)
    if off_slots or (_periods_between(frequency, times) != 1).any():
        return Spacing(replace(frequency, name=TRADING_DAY), by_observation=True)
    return Spacing(frequency)


def _opening_hours_spacing(times: Ints, stride: int) -> Spacing | None:
    """An intraday frequency that skips nights or closed days, or None if the data skips neither."""
    if stride < SECOND or (np.diff(times) == stride).all():
        return None
    days = np.unique(times - times % DAY)
    hours, counts = np.unique(times % DAY, return_counts=True)
    weekdays = _open_weekdays(days)
    all_day = len(hours) >= DAY // stride
    if len(days) < 3 or np.median(counts) < 0.6 * len(days) or (all_day and len(weekdays) == 7):
        return None
    frequency = weekly_frequency((weekdays[:, None] * DAY + hours).ravel(), stride)
    lacks_days = len(weekdays) == 5 and (_periods_between(frequency, times) > len(hours)).any()
    off_slots = not on_slots(frequency, times).all()
    return Spacing(frequency, by_observation=bool(lacks_days or off_slots))


def spacing_of(calendar: Calendar) -> Spacing:
    """Return how a calendar's series is spaced in time.

    Args:
        calendar: The calendar of a loaded series.

    Returns:
        Its `frequency`, and `by_observation`, which is true for trading days and irregular times:
            there an absent time is skipped and leaves no gap.
    """
    return Spacing(calendar.rule, calendar.gapless)
