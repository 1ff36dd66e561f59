"""The step between a series' times, and the seasons that it suggests."""

from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar, Step
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, SECOND, WEEK

OBSERVATION = Step("observation", "number")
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
    rule: Step
    by_observation: bool = False
    """Whether an absent time is simply skipped, as a holiday is, rather than a gap."""

    def steps(self, times: Ints) -> Ints:
        """How many positions lie from each time to the next."""
        if self.by_observation:
            return np.ones(len(times) - 1, dtype=np.int64)
        return _steps(self.rule, times)

    def fits(self, times: Ints) -> bool:
        """Whether every time has a place of its own on this rule's grid."""
        rule = self.rule
        if rule.kind == "slots":
            return bool(on_slots(rule, times).mean() > 0.9)
        if rule.kind == "fixed" and rule.phase is None and (np.diff(times) % rule.stride).any():
            return False
        return bool((_steps(rule, times) > 0).all())


def _steps(rule: Step, times: Ints) -> Ints:
    if rule.phase is not None:
        times = rule.advance(times, np.zeros(1, dtype=np.int64))
    return rule.between(times[:-1], times[1:])


def on_slots(rule: Step, times: Ints) -> Bools:
    return np.isin((times - ticks.FIRST_MONDAY) % WEEK, rule.slots)


def find_spacing(times: Ints, dated: bool, unit: str | None) -> Spacing:
    """`times` rise strictly."""
    gaps = np.diff(times)
    if not dated:
        stride = ticks.commonest(gaps) if len(gaps) else 1
        if (gaps % stride).any():
            return Spacing(replace(OBSERVATION, name=IRREGULAR, stride=stride), True)
        return Spacing(replace(OBSERVATION, stride=stride))
    if not len(gaps):
        months = {"Y": 12, "M": 1}.get(unit or "")
        return Spacing(_months(times, months) if months else _fixed(DAY))
    usual, typical = ticks.commonest(gaps), int(np.median(gaps))
    exact = not (gaps % usual).any()
    if typical >= 27 * DAY and (monthly := _monthly(times, exact and usual % WEEK == 0)):
        return monthly
    is_daily = usual == DAY or abs(typical - DAY) <= 4 * HOUR
    if is_daily and (daily := _open_days(times)):
        return daily
    if usual < DAY and DAY % usual == 0 and (hours := _opening_hours(times, usual)):
        return hours
    if exact and np.mean(gaps == usual) >= 0.2:
        return Spacing(_fixed(usual))
    return _nearly_even(times, usual if np.mean(gaps == usual) > 0.5 else _rounded(typical))


def find_grid(times: Ints, dated: bool, unit: str | None) -> Spacing:
    """The step of times that may be sparse: no absent time is a closure or makes them uneven."""
    spacing = find_spacing(times, dated, unit)
    rule = spacing.rule
    if len(times) < 2 or rule.phase is not None:
        return spacing
    monthly = rule.kind == "months" and not spacing.by_observation
    if monthly and np.mean(rule.advance(times, np.zeros(1, dtype=np.int64)) == times) >= 0.9:
        return spacing
    stride = int(np.gcd.reduce(np.diff(times)))
    return Spacing(_fixed(stride) if dated else replace(OBSERVATION, stride=stride))


def _fixed(stride: int) -> Step:
    name, size = next((name, size) for name, size in _UNITS if stride % size == 0)
    return Step(name if stride == size else f"{stride // size} {name}s", "fixed", stride)


def _rounded(gap: int) -> int:
    """A logger's wavering interval as the round one that it aims at."""
    sizes = (WEEK, DAY, HOUR, 5 * MINUTE, MINUTE, 5 * SECOND, SECOND, 10_000, 1000, 1)
    return next(
        n * size for size in sizes if abs((n := round(gap / size)) * size - gap) <= gap / 20
    )


def _nearly_even(times: Ints, stride: int) -> Spacing:
    half = stride // 2
    strays = (times - times[0] + half) % stride - half
    centre = int(np.sort(strays)[len(strays) // 2])
    phase = int(times[0] + centre) % stride
    if min(phase, stride - phase) < stride / 20 and stride <= DAY:
        phase = 0
    spacing = Spacing(replace(_fixed(stride), phase=phase))
    close = np.mean(np.abs(strays - centre) <= stride / 5) >= 0.9
    if close and spacing.fits(times) and np.mean(spacing.steps(times) == 1) > 0.5:
        return spacing
    return Spacing(Step(IRREGULAR, "fixed", stride), by_observation=True)


def _monthly(times: Ints, whole_weeks: bool) -> Spacing | None:
    gaps = np.diff(ticks.months_of(times))
    stride = ticks.commonest(gaps)
    if not stride:
        return None
    if (gaps % stride).any() and gaps.min() > 0:
        stride = int(np.gcd.reduce(gaps))
    rule = _months(times, stride)
    anchored = np.mean(rule.advance(times, np.zeros(1, dtype=np.int64)) == times)
    if anchored < 0.9 and (whole_weeks or np.mean(gaps == stride) < 0.7):
        return None
    # A download often ends with a row for the month so far, beside that month's own.
    return Spacing(rule, by_observation=bool(gaps.min() == 0))


def _months(times: Ints, stride: int) -> Step:
    days = ticks.days_of_month(times)
    usual = ticks.commonest(days)
    name = _MONTH_NAMES.get(stride) or (
        f"{stride} months" if stride % 12 else f"{stride // 12} years"
    )
    if (days == usual).all() and usual < 28:
        return Step(name, "months", stride, usual)
    anchors = [(31, 0), (usual, 0), (int(days.max()), 0), (31, -1), (1, 1)]
    anchors += [(usual, 1), (usual, -1)] if 2 < usual < 27 else []
    rules = [Step(name, "months", stride, day, roll) for day, roll in anchors]
    return max(rules, key=lambda rule: (rule.advance(times, np.zeros(1, int)) == times).sum())


def _open_weekdays(days: Ints) -> Ints:
    """All weekdays but those that the data keeps skipping."""
    present = np.bincount(ticks.weekdays(days), minlength=7)
    span = int(days[-1] - days[0]) // DAY + 1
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


def _open_days(times: Ints) -> Spacing | None:
    days = times - times % DAY
    weekdays = _open_weekdays(days)
    if len(weekdays) == 7 or not np.diff(days).all():
        return None
    rule = Step(
        f"day, {len(weekdays)} a week",
        "slots",
        DAY,
        slots=weekdays * DAY + ticks.commonest(times % DAY),
    )
    strays = not on_slots(rule, times).all()
    if len(weekdays) != 5:
        return Spacing(rule, by_observation=strays)
    if strays or (_steps(rule, times) != 1).any():
        return Spacing(replace(rule, name=TRADING_DAY), by_observation=True)
    return Spacing(replace(rule, name="business day"))


def _opening_hours(times: Ints, stride: int) -> Spacing | None:
    if stride < SECOND or (np.diff(times) == stride).all():
        return None
    days = np.unique(times - times % DAY)
    hours, counts = np.unique(times % DAY, return_counts=True)
    weekdays = _open_weekdays(days)
    all_day = len(hours) >= DAY // stride
    if len(days) < 3 or np.median(counts) < 0.6 * len(days) or (all_day and len(weekdays) == 7):
        return None
    slots = (weekdays[:, None] * DAY + hours).ravel()
    rule = Step(f"{_fixed(stride).name}, in opening hours", "slots", stride, slots=slots)
    whole_days_absent = (_steps(rule, times) > len(hours)).any() and len(weekdays) == 5
    return Spacing(rule, by_observation=bool(whole_days_absent or not on_slots(rule, times).all()))


def default_seasons(rule: Step) -> tuple[int, ...]:
    if rule.kind == "number" or rule.name in (IRREGULAR, TRADING_DAY):
        return ()
    if rule.kind == "months":
        return (12 // rule.stride,) if rule.stride < 12 and 12 % rule.stride == 0 else ()
    if rule.kind == "slots":
        a_day = len(np.unique(rule.slots % DAY))
        return tuple(season for season in dict.fromkeys((a_day, len(rule.slots))) if season > 1)
    if rule.stride % WEEK == 0:
        cycles: tuple[int, ...] = (52 * WEEK,)
    elif rule.stride >= MINUTE:
        cycles = (DAY, WEEK) if rule.stride >= 5 * MINUTE else (HOUR, DAY)
    else:
        cycles = (MINUTE, HOUR) if rule.stride >= SECOND else ()
    fitting = [cycle for cycle in cycles if cycle % rule.stride == 0 and cycle > rule.stride]
    return tuple(cycle // rule.stride for cycle in fitting)


def spacing_of(calendar: Calendar) -> Spacing:
    return Spacing(calendar.rule, calendar.step in (IRREGULAR, TRADING_DAY))
