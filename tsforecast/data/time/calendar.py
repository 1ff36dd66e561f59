"""Calendars, which map positions in a series to times, including times still to be forecast."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.saved import Saved
from tsforecast.data.time import ticks
from tsforecast.data.time.closures import Closures
from tsforecast.data.time.ticks import DAY, FIRST_MONDAY, MINUTE, SECOND, WEEK

_FRIDAY = 4  # Monday is 0


@dataclass(frozen=True, eq=False)
class Frequency(Saved):
    """How often a series is observed: the rule that leads from one time to the next."""

    saved_as = "calendar-step"

    name: str
    """What the user sees, such as "month" or "15 minutes"."""
    kind: str
    """`number` (undated), `fixed` (a duration), `months`, `month_days` (several set days of each
    month), `fiscal` (months of four or five whole weeks), or `slots` (a weekly timetable)."""
    stride: int = 1
    """The length of one period: in observation numbers, ticks or months, according to `kind`."""
    day: int = 1
    """For `months`, the day of the month; 31 means its last day."""
    roll: int = 0
    """Where a day of the month moves from a weekend: to Monday (1), Friday (-1) or nowhere (0)."""
    phase: int | None = None
    """For `fixed` with jittered times, the offset of the grid that they are rounded to."""
    slots: Ints = field(default_factory=ticks.none)
    """For `slots`, the times of the week that are observed, in ticks since Monday 00:00. For
    `month_days`, the days. For `fiscal`, the months' ticks since the start of their year."""
    weekday: int | None = None
    """If set, `roll` moves every day of the month to this day of the week, where Monday is 0."""
    year: int = 0
    """For `fiscal`, a year's mean ticks. Year n starts at `epoch + n * year`, rounded down to
    whole weeks, so what exceeds 52 weeks adds up to a 53rd."""
    epoch: int = 0

    def advance(self, times: Ints, steps: Ints) -> Ints:
        """Move each time forward by a number of periods. Zero periods snaps it to the grid."""
        if self.kind == "months":
            months = ticks.months_of(times) + steps * self.stride
            return self._day_in(months, self.day) + times % DAY
        if self.kind in ("month_days", "fiscal"):
            return self._month_day(self._slot_numbers(times) + steps) + times % DAY
        if self.kind == "slots":
            weeks, slots = np.divmod(self._slot_numbers(times) + steps, len(self.slots))
            return np.asarray(FIRST_MONDAY + weeks * WEEK + self.slots[slots])
        if self.phase is not None:
            half = self.stride // 2
            times = times - ((times - self.phase + half) % self.stride - half)
        return times + steps * self.stride

    def snap(self, times: Ints) -> Ints:
        """Move each time to the grid."""
        return self.advance(times, np.zeros(1, dtype=np.int64))

    def fill(self, times: Ints, positions: Ints, size: int) -> tuple[Ints, Ints]:
        """The times of `size` positions from those of some, and which of those each counts from."""
        before = np.maximum(np.searchsorted(positions, np.arange(size), side="right") - 1, 0)
        filled = self.advance(times[before], np.arange(size) - positions[before])
        filled[positions] = times
        return filled, before

    def share_on_grid(self, times: Ints) -> float:
        """The share of these times that lie exactly on the grid."""
        return float(np.mean(self.snap(times) == times))

    def between(self, earlier: Ints, later: Ints) -> Ints:
        """The number of periods from `earlier` to `later`, to the nearest whole one."""
        if self.kind in ("slots", "month_days", "fiscal"):
            return self._slot_numbers(later) - self._slot_numbers(earlier)
        if self.kind == "months":
            earlier = ticks.months_of(earlier)
            later = ticks.months_of(later)
        return (later - earlier + self.stride // 2) // self.stride

    def _day_in(self, months: Ints, day: Ints | int) -> Ints:
        last = ticks.month_starts(months + 1) - DAY
        days = np.minimum(ticks.month_starts(months) + (day - 1) * DAY, last)
        if not self.roll:
            return np.asarray(days)
        dates = ticks.as_dates(days).astype("datetime64[D]")
        allowed = np.arange(7) < 5 if self.weekday is None else np.arange(7) == self.weekday
        rolled = np.busday_offset(dates, 0, "forward" if self.roll > 0 else "backward", allowed)
        return ticks.from_dates(rolled)

    def _month_day(self, numbers: Ints) -> Ints:
        cycles, slots = np.divmod(numbers, len(self.slots))
        if self.kind == "fiscal":
            return np.asarray((self.epoch + cycles * self.year) // WEEK * WEEK + self.slots[slots])
        return self._day_in(cycles, self.slots[slots])

    def _slot_numbers(self, times: Ints) -> Ints:
        if self.kind in ("month_days", "fiscal"):
            # A date that moved off a weekend may lie in the month before or after its own.
            count = len(self.slots)
            cycles = (times - self.epoch) // self.year if self.year else ticks.months_of(times)
            near = cycles[:, None] * count + np.arange(-1, count + 1)
            distances = np.abs(self._month_day(near) - times[:, None])
            return np.asarray(near[:, 0] + distances.argmin(axis=1))
        weeks, within = np.divmod(times - FIRST_MONDAY, WEEK)
        slot = np.searchsorted(self.slots, within, side="right") - 1
        return np.asarray(weeks * len(self.slots) + slot)


@dataclass(frozen=True, eq=False)
class Zone(Saved):
    """A time zone, given by its name or by the UTC offsets that the data stated.

    Times and offsets are in microseconds.

    Args:
        name: An IANA name such as "Europe/Berlin", or empty if only offsets are known.
        since: Without a name, the ascending UTC times from which each offset applies.
        leads: Without a name, the offsets: local time minus UTC.
    """

    saved_as = "calendar-zone"

    name: str = ""
    since: Ints = field(default_factory=ticks.none)
    leads: Ints = field(default_factory=ticks.none)

    def utc_offset(self, instants: Ints) -> Ints:
        """Return local time minus UTC at each instant.

        Args:
            instants: UTC times, in microseconds since 1970.
        """
        if not self.name:
            return self.leads[np.maximum(np.searchsorted(self.since, instants, "right") - 1, 0)]
        import pandas as pd

        utc = pd.DatetimeIndex(ticks.as_dates(instants).ravel(), tz="UTC")
        local = utc.tz_convert(self.name).tz_localize(None).to_numpy()
        return ticks.from_dates(local).reshape(instants.shape) - instants


@dataclass(frozen=True, eq=False)
class Calendar(Saved):
    """The time of each position in a series.

    Position 0 is the series' first value, and positions past its end are the times to forecast. A
    time is a count of microseconds since 1970, or an observation number if the data is undated.

    Args:
        rule: The series' frequency.
        listed: The times of the first positions. The frequency gives all later ones, so an evenly
            spaced series needs only one.
        unit: The NumPy unit that labels are written in, such as "D". Empty if undated.
        zone: The time zone, if the data has one. The times are then in UTC.
        closures: When the business is closed. Such times have positions, so that each weekday
            keeps its place in the season, but forecasts leave them out.
        gapless: Whether absent times have no positions, as for trading days. Then closed times
            in the future have none either.
    """

    saved_as = "calendar"

    rule: Frequency
    listed: Ints
    unit: str = ""
    zone: Zone | None = None
    closures: Closures | None = None
    gapless: bool = False

    @property
    def step(self) -> str:
        """The name of the frequency, such as "month" or "15 minutes"."""
        return self.rule.name

    @property
    def dated(self) -> bool:
        """Whether the times are dates rather than observation numbers."""
        return self.rule.kind != "number"

    def times(self, positions: Ints) -> Ints:
        """Return the time of each position, in UTC if there is a zone.

        Args:
            positions: Positions in the series. They may lie before its start or past its end.
        """
        wanted = np.asarray(positions, dtype=np.int64)
        flat = wanted.ravel()
        nearest = np.minimum(np.maximum(flat, 0), len(self.listed) - 1)  # `clip` is slower
        found = self.listed[nearest]
        beyond = flat != nearest
        if beyond.any():
            steps = (flat - nearest)[beyond]
            ahead = steps > 0
            if self.gapless and self.closures and ahead.any():
                steps[ahead] = self._open_after(self.listed[-1:], steps.max())[steps[ahead] - 1]
            found[beyond] = self.rule.advance(found[beyond], steps)
        return found.reshape(wanted.shape)

    def open_steps(self, start: int, count: int) -> Ints:
        """Return how far from `start` the next positions lie that are not closed, from 0.

        Args:
            start: The first position to consider, such as the series' length.
            count: How many positions to find.
        """
        if self.gapless or not self.closures:
            return np.arange(count)
        return self._open_after(self.times(np.array([start - 1])), count) - 1

    def positions_covering(self, start: int, count: int) -> int:
        """Return how many positions from `start` it takes to cover some open ones.

        Args:
            start: The first position to consider.
            count: How many open positions to cover.
        """
        return int(self.open_steps(start, count)[-1]) + 1 if count and self.closures else count

    def closed(self, positions: Ints) -> Bools:
        """Return which positions fall on closures.

        Args:
            positions: Positions in the series, in one dimension.
        """
        if self.gapless or not self.closures:
            return np.zeros(len(positions), dtype=bool)
        return self.closures.cover(self.local_times(positions))

    def _open_after(self, time: Ints, count: int) -> Ints:
        """How many periods after one time each of the next `count` open times lies."""
        assert self.closures is not None
        # Look ever further ahead, until enough times are open.
        for doublings in range(1, 16):
            steps = np.arange(1, (count << doublings) + 1)
            times = self.rule.advance(time, steps)
            local = times if self.zone is None else times + self.zone.utc_offset(times)
            steps = steps[~self.closures.cover(local)]
            if len(steps) >= count:
                break
        return steps[:count]

    def position(self, time: int) -> int:
        """Return the position of a time, to the nearest period: the inverse of `times`.

        Args:
            time: A time in the form that `times` returns.
        """
        before = max(int(np.searchsorted(self.listed, time, side="right")) - 1, 0)
        steps = int(self.rule.between(self.listed[[before]], np.array([time]))[0])
        if self.gapless and self.closures and time > self.listed[-1]:
            steps = int((self._open_after(self.listed[-1:], steps) <= steps).sum())
        return before + steps

    def local_times(self, positions: Ints) -> Ints:
        """Return the wall-clock time of each position.

        Args:
            positions: Positions in the series, as for `times`.
        """
        times = self.times(positions)
        return times if self.zone is None else times + self.zone.utc_offset(times)

    def days_covered(self, positions: Ints) -> tuple[Ints, Ints]:
        """Return the first local day of each period and the day after its last, counted from 1970.

        Args:
            positions: Positions in the series, as for `times`.
        """
        rule = self.rule
        times = self.local_times(positions)
        days = times // DAY
        if rule.kind == "months":
            first = ticks.months_of(times) - (rule.stride - 1) * self.ends_its_period
            return ticks.month_starts(first) // DAY, ticks.month_starts(first + rule.stride) // DAY
        if rule.stride <= DAY:
            return days, days + 1
        if self.ends_its_period:
            return self.local_times(positions - 1) // DAY + 1, days + 1
        return days, self.local_times(positions + 1) // DAY

    @property
    def ends_its_period(self) -> bool:
        """Whether dates close their periods, as a month's last day or a week's Friday to Sunday."""
        rule = self.rule
        if rule.kind == "months":
            return rule.day >= 28
        if rule.kind == "month_days":
            return bool(rule.slots[-1] >= 28)
        weekday = ticks.weekdays(self.local_times(np.array([len(self.listed)])))[0]
        if rule.kind == "fiscal":  # retail months run from a Sunday to a Saturday
            return bool(weekday in (_FRIDAY, _FRIDAY + 1))
        return bool(rule.stride % WEEK == 0 and weekday >= _FRIDAY)

    def axis(self, positions: Ints) -> NDArray[Any]:
        """Return a plot's time axis: local datetime64 values, or observation numbers.

        Args:
            positions: Positions in the series, as for `times`.
        """
        times = self.local_times(positions)
        return ticks.as_dates(times) if self.dated else times

    def labels(self, positions: Ints) -> NDArray[np.str_]:
        """Return each position's time as text: an ISO date and time, or an observation number.

        Args:
            positions: Positions in the series, as for `times`.
        """
        return format_times(self.times(positions), self.unit, self.zone)


def format_times(times: Ints, unit: str, zone: Zone | None = None) -> NDArray[np.str_]:
    """Times as ISO text down to a NumPy `unit`, or as plain numbers if the unit is empty."""
    if not unit or not times.size:
        return times.astype(str)
    utc_offset = np.zeros(1, dtype=np.int64) if zone is None else zone.utc_offset(times)
    text = ticks.as_dates(times + utc_offset).astype(f"datetime64[{unit}]").astype(str)
    if unit not in ("Y", "D"):
        text = np.char.replace(text, "T", " ")
    if zone is not None:
        offsets, which = np.unique(utc_offset, return_inverse=True)
        suffixes = [format_utc_offset(offset) for offset in offsets.tolist()]
        text = np.char.add(text, np.array(suffixes)[which.reshape(text.shape)])
    return np.asarray(text)


def format_utc_offset(offset: int) -> str:
    """An offset in ticks as text, such as "+02:00"."""
    hours, minutes = divmod(abs(offset // MINUTE), 60)
    return f"{'-' if offset < 0 else '+'}{hours:02}:{minutes:02}"


def time_labels(times: Ints, dated: bool = True) -> list[str]:
    """Times as text for a message, no finer than they need."""
    return list(format_times(times, label_unit(times) if dated else "").tolist())


def label_unit(times: Ints) -> str:
    """The coarsest unit that shows these times in full."""
    sizes = (("D", DAY), ("s", SECOND), ("ms", SECOND // 1000))
    return next((unit for unit, size in sizes if not (times % size).any()), "us")
