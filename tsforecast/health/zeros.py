"""Finds zeros that are not ordinary demand.

Runs of zeros come before a launch, in a closure, and after the end. Structural zeros fall on a
phase of a cycle, such as every Sunday, or on a known flag, such as a holiday.
"""

import math
from bisect import bisect_left
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.messages import quote
from tsforecast._base.series import Series
from tsforecast.health.edits import (
    FEWEST_JUDGED,
    FEWEST_REPEATS,
    FOREVER,
    RECENT,
    Edit,
    cycles_of,
    days_per_value,
    runs_of,
    usual_values,
)

_RUN_CHANCE = 0.01  # probability that ordinary zeros would make such a run anywhere in the series
_MIN_RUN_RATIO = 2  # an unusual run is more than this many times as long as any ordinary one
_LAUNCH_VALUES = 3  # values after a launch that show its level
_PARTIAL_SHARE = 0.7  # of that level; a first value below it covers only part of its period
_TEST_SALES_SHARE = 0.1  # of that level; all sales before a launch add up to less
_STEADY_SHARE = 0.4  # of the recent mean; if no value is below it, two zeros are a closure
_PHASE_CHANCE = 0.02  # probability that ordinary zeros would fall on one phase by accident
_MIN_CYCLES = 2  # cycles in which a phase was zero, since once is no pattern
_RECENT_CYCLES = 8  # a change of opening days shows in as many weeks
_MIN_CYCLE_DAYS = 6.5  # only cycles of a week or more have opening days
_MAX_OTHER_ZEROS = 0.05  # share of zeros in the other phases of the recent cycles
_DATES = 12 * 31  # phases of a year that goes by month and day


def find_closures(series: Series) -> list[Edit]:
    """The edits of kind `launch` and `closures`. A closure may last to the series' end."""
    is_zero = series.values == 0
    if is_zero.all() or not is_zero.any():
        return []
    runs = runs_of(is_zero)
    launch = int(is_zero.argmin())
    cycles = cycles_of(series)
    filled = series.values.copy()
    observed_before = [0, *np.cumsum(series.observed).tolist()]
    ordinary = is_zero & series.observed
    edits: list[Edit] = []
    # Runs that are unusual unless they recur, with the index of each one's edit.
    suspects: dict[tuple[int, int], int | None] = {runs.pop(0): None} if launch else {}
    launch_until = FOREVER
    # Totals over the ordinary runs so far, and the number of values in closures.
    zeros = run_count = longest = closed = 0
    for start, stop in runs:
        before = start - launch - closed
        # The longest ordinary run, and the origin until which it is that. An earlier closure
        # becomes an ordinary run once this one is seen to repeat it.
        stages = [(longest, FOREVER)]
        recurrence = suspects and _recurrence(list(suspects), start, stop, cycles, longest)
        if recurrence:
            earlier, origin = recurrence
            edit_index = suspects.pop(earlier)
            if edit_index is None:
                launch_until = origin
            else:
                edits[edit_index] = replace(edits[edit_index], until=origin)
            stages = [(longest, origin), (max(longest, earlier[1] - earlier[0]), FOREVER)]
        earliest = 0
        for longest, until in stages:
            if before >= FEWEST_JUDGED and stop - start > max(_MIN_RUN_RATIO * longest, 1):
                needed = _unusual_length(before, zeros, run_count, stop - start)
                recent = filled[max(start - RECENT, launch) : start]
                if not zeros and recent.min() > _STEADY_SHARE * recent.mean() > 1:
                    needed = 2
                needed = max(needed, _MIN_RUN_RATIO * longest + 1, 2)
                since = max(bisect_left(observed_before, observed_before[start] + needed), earliest)
                if since <= stop and since < until:
                    usual = usual_values(filled[launch:start], series.season, stop - start)
                    edits.append(Edit("closures", start, stop, since, until, usual))
                    ordinary[since - 1 : stop] = False
            earliest = until
        if edits and edits[-1].start == start and edits[-1].until == FOREVER:
            suspects[start, stop] = len(edits) - 1
            filled[start:stop] = edits[-1].values
            closed += stop - start
        elif observed_before[stop] > observed_before[start]:
            length = observed_before[stop] - observed_before[start]
            zeros += length
            run_count += 1
            longest = max(longest, length)
    launches = _launch(series, launch, ordinary, launch_until)
    for stop in _after_test_sales(series, runs):
        for edit in _launch(series, stop, ordinary, FOREVER):
            launches.append(replace(edit, since=max(edit.since, stop + _LAUNCH_VALUES)))
    return launches + edits


def _after_test_sales(series: Series, runs: list[tuple[int, int]]) -> list[int]:
    """The ends of long runs of zeros before which next to nothing was sold, as in a test order."""
    sold = np.cumsum(np.abs(series.values))
    return [
        stop
        for start, stop in runs
        if stop - start >= FEWEST_JUDGED
        and stop + _LAUNCH_VALUES <= len(series)
        and sold[start] < _TEST_SALES_SHARE * series.values[stop : stop + _LAUNCH_VALUES].min()
    ]


def _unusual_length(values: int, zeros: int, runs: int, most: int) -> int:
    """How long a run must be to stand out from the ordinary zeros, or over `most` if none does."""
    # The chance of each further zero. Zeros may come in spells, as dry days do, and each one
    # raises the estimate of their share.
    so_far = np.arange(most)
    chances = np.maximum(
        (zeros + so_far + 0.5) / (values + so_far + 1), (zeros - runs) / (zeros + 1)
    )
    return 1 + int((values * np.cumprod(chances) >= _RUN_CHANCE).sum())


def _recurrence(
    suspects: list[tuple[int, int]], start: int, stop: int, cycles: list[int], longest: int
) -> tuple[tuple[int, int], int] | None:
    """An earlier run that this one repeats a cycle later, and the origin from which that shows."""
    found = []
    for first, last in suspects:
        overlap = min(max(longest + 1, 2), last - first)
        for lag in cycles:
            origin = max(start, first + lag) + overlap
            if last - first < lag and origin <= min(stop, last + lag):
                found.append((origin, (first, last)))
    if not found:
        return None
    origin, run = min(found)
    return run, origin


def _launch(series: Series, launch: int, ordinary: Bools, until: int) -> list[Edit]:
    """The leading zeros are dropped while the later values make such a run unlikely."""
    if launch < 2:
        return []
    later = ordinary[launch:]
    counts = np.arange(1, len(later) + 1)
    zeros = np.cumsum(later)
    streaks: Ints = zeros - np.maximum.accumulate(np.where(later, 0, zeros))
    unlikely = launch * np.log((zeros + 0.5) / (counts + 1)) < math.log(_RUN_CHANCE)
    unlikely &= launch > _MIN_RUN_RATIO * np.maximum.accumulate(streaks)
    # A first period that began late would look like the start of steep growth, so it goes too.
    first = series.values[launch]
    following = series.values[launch + 1 : launch + 1 + _LAUNCH_VALUES]
    is_partial = (counts > _LAUNCH_VALUES) & (
        0 < first < _PARTIAL_SHARE * following.min(initial=np.inf)
    )
    return [
        Edit(
            "launch",
            0,
            stop,
            launch + 1 + since,
            min(launch + 1 + end, until),
            np.full(stop, series.values[stop]),
        )
        for stop, holds in ((launch, unlikely & ~is_partial), (launch + 1, unlikely & is_partial))
        for since, end in runs_of(holds)
    ]


class ZeroPeriods:
    """The phases of one cycle that have always been zero."""

    def __init__(self, series: Series, lag: int, by_date: bool) -> None:
        self._series = series
        self.lag = lag
        self._by_date = by_date
        launch, sold, self._zeros = _sales(series)
        # Fewer leading zeros than a cycle may be the end of an off season, so they count.
        self._start = 0 if launch < lag else launch
        self._phases = self._phase_of(np.arange(len(series)))
        self._first_sale = np.full(_DATES if by_date else lag, len(series))
        np.minimum.at(self._first_sale, self._phases[sold], np.flatnonzero(sold))
        self._last_origin = int(self._first_sale[self._phases].max())  # then all have had a sale
        self._origins_without: set[int] = set()  # every member and stage asks about the same ones

    def ever_holds(self) -> bool:
        return self._last_origin - self._start >= _MIN_CYCLES * self.lag

    def at(self, origins: Ints, positions: Ints) -> Bools:
        """Which positions, a row for each origin, have a phase that was always zero before it."""
        zero = np.zeros(positions.shape, dtype=bool)
        if self._origins_without.issuperset(origins.tolist()):
            return zero
        is_late_enough = origins - self._start >= _MIN_CYCLES * self.lag
        rows = np.flatnonzero(is_late_enough & (origins <= self._last_origin))
        always = self._always_zero_phases(origins[rows]) if len(rows) else zero
        if always.any():
            zero[rows] = np.take_along_axis(always, self._phase_of(positions[rows]), axis=1)
        else:
            self._origins_without.update(origins.tolist())
        return zero

    def _always_zero_phases(self, origins: Ints) -> Bools:
        """Shaped (origins, phases). Zeros that chance could explain do not count."""
        never = self._first_sale >= origins[:, None]
        counts = self._counts(self._series.observed, origins)
        other_zeros = (self._counts(self._zeros, origins) * ~never).sum(axis=1, keepdims=True)
        zero_share = (other_zeros + 0.5) / ((counts * ~never).sum(axis=1, keepdims=True) + 1)
        always = never & (counts >= _MIN_CYCLES)
        # Accidents seldom fall side by side, as the months of an off season do.
        evidence = counts + (np.roll(always, 1, axis=1) | np.roll(always, -1, axis=1))
        return np.asarray(
            always & (evidence * np.log(zero_share) < np.log(_PHASE_CHANCE / self.lag))
        )

    def _counts(self, marked: Bools, origins: Ints) -> Ints:
        """How many marked positions of each phase precede each origin."""
        ascending, row = np.unique(origins, return_inverse=True)
        positions = self._start + np.flatnonzero(marked[self._start : ascending[-1]])
        width = len(self._first_sale)
        cells = np.searchsorted(ascending, positions, "right") * width + self._phases[positions]
        counts = np.bincount(cells, minlength=len(ascending) * width).reshape(-1, width)
        return np.asarray(counts.cumsum(axis=0)[row])

    def _phase_of(self, positions: Ints) -> Ints:
        times = self._series.times(positions) if self._by_date else None
        if times is None:
            return positions % self.lag
        dates = _dates_of_days()
        return np.asarray(dates[times.astype("datetime64[D]").astype(np.int64) % len(dates)])


@cache
def _dates_of_days() -> Ints:
    """The month and day as one number, for each day of the calendar's 400 years from 1970."""
    days = np.arange("1970", "2370", dtype="datetime64[D]")
    months = days.astype("datetime64[M]")
    dates = months.astype(np.int64) % 12 * 31 + (days - months).astype(np.int64)
    return np.asarray(dates, dtype=np.int16)


class RecentZeroPeriods:
    """The phases of one cycle that have been zero lately, as after a change of opening days."""

    def __init__(self, series: Series, lag: int) -> None:
        self.lag = lag
        _, self._sold, self._zeros = _sales(series)

    def ever_holds(self) -> bool:
        """Whether any origin has some phases that were always zero, and few other zeros."""
        count = len(self._zeros) - (_RECENT_CYCLES - 1) * self.lag
        cycles = [self._zeros[cycle * self.lag :][:count] for cycle in range(_RECENT_CYCLES)]
        zeros = np.sum(cycles, axis=0)
        window = np.ones(self.lag)
        closed = np.convolve(zeros == _RECENT_CYCLES, window, "valid")
        others = np.convolve(zeros, window, "valid") / _RECENT_CYCLES - closed
        return bool(((closed > 0) & (others < _MAX_OTHER_ZEROS * (self.lag - closed))).any())

    def at(self, origins: Ints, positions: Ints) -> Bools:
        """Which positions, a row for each origin, have a phase that was zero in recent cycles."""
        starts = origins[:, None] - _RECENT_CYCLES * self.lag
        recent = (starts + np.arange(_RECENT_CYCLES * self.lag)).reshape(len(origins), -1, self.lag)
        zeros = self._zeros[recent.clip(0)]
        sold = self._sold[recent.clip(0)]
        closed = zeros.all(axis=1) & (starts >= 0)
        # A cycle without any sale belongs to a closure, which says nothing about its phases.
        closed &= sold.any(axis=2).all(axis=1, keepdims=True)
        other_zeros = (zeros.mean(axis=1) * ~closed).sum(axis=1, keepdims=True)
        closed &= other_zeros < _MAX_OTHER_ZEROS * (~closed).sum(axis=1, keepdims=True)
        return np.take_along_axis(closed, (positions - starts) % self.lag, axis=1)


@dataclass(frozen=True, eq=False)
class ZeroFlag:
    """One value of one known covariate."""

    condition: str
    """For messages, such as "'open' is 0"."""
    raised: Bools
    """By position, the future included."""
    holds: Bools
    """By origin: whether it has always meant zero."""


def find_zero_periods(series: Series) -> Iterator[ZeroPeriods | RecentZeroPeriods]:
    _, _, zeros = _sales(series)
    if not zeros.any():
        return
    days = days_per_value(series) or 0
    for lag in cycles_of(series):
        # Leap days would move Christmas to the day before, so a year of days goes by the date.
        by_date = days < 2 and lag * days > 360
        if _MIN_CYCLES * lag <= len(series) and not (by_date and days < 0.9):
            yield ZeroPeriods(series, lag, by_date)
        # Within a day, zeros move with the daylight.
        if lag * days > _MIN_CYCLE_DAYS and not by_date and len(series) >= _RECENT_CYCLES * lag:
            yield RecentZeroPeriods(series, lag)


def find_zero_flags(series: Series) -> Iterator[ZeroFlag]:
    _, sold, zeros = _sales(series)
    if not zeros.any():
        return
    for cells, column in zip(series.known.T, series.known_columns, strict=True):
        for value in (0, 1) if column.kind != "calendar" else ():
            raised = cells == value
            past = raised[: len(series)]
            counts = np.cumsum(past & zeros)
            holds = (counts >= FEWEST_REPEATS) & (np.cumsum(past & sold) == 0)
            if not holds.any():
                continue
            others = (np.cumsum(~past & zeros) + 0.5) / (np.cumsum(~past & (zeros | sold)) + 1)
            holds &= counts * np.log(others) < np.log(_PHASE_CHANCE / 10)
            state = f"{'' if value else 'not '}{quote(column.label)}" if column.label else value
            yield ZeroFlag(f"{quote(column.name)} is {state}", raised, np.r_[False, holds])


def _sales(series: Series) -> tuple[int, Bools, Bools]:
    """The first position that is not zero, all such positions, and the zeros after the first."""
    sold = (series.values != 0) & series.observed
    started = np.maximum.accumulate(sold)
    return int(sold.argmax()), sold, started & series.observed & ~sold
