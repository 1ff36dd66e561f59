"""The time of each position in a series, past its end too."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tsforecast._base.arrays import Ints
from tsforecast._base.saved import Saved
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, FIRST_MONDAY, MINUTE, SECOND, WEEK


def _none() -> Ints:
    return np.empty(0, dtype=np.int64)


@dataclass(frozen=True, eq=False)
class Step(Saved):
    """The rule that leads from one time to the next."""

    saved_as = "calendar-step"

    name: str
    kind: str
    """`number` (undated), `fixed`, `months`, or `slots` (the same times in every week)."""
    stride: int = 1
    """In observation numbers, ticks or months."""
    day: int = 1
    """The day of the month; 31 is its end."""
    roll: int = 0
    """Whether a day of the month that falls on a weekend moves forward (1) or back (-1)."""
    phase: int | None = None
    """Where a fixed step's grid lies, if some times stray from it."""
    slots: Ints = field(default_factory=_none)
    """Ticks since Monday's midnight."""

    def advance(self, times: Ints, steps: Ints) -> Ints:
        if self.kind == "months":
            months = ticks.months_of(times) + steps * self.stride
            last = ticks.month_starts(months + 1) - DAY
            days = np.minimum(ticks.month_starts(months) + (self.day - 1) * DAY, last)
            if self.roll:
                dates = ticks.as_dates(days).astype("datetime64[D]")
                rolled = np.busday_offset(dates, 0, "forward" if self.roll > 0 else "backward")
                days = ticks.from_dates(rolled)
            return days + times % DAY
        if self.kind == "slots":
            weeks, slots = np.divmod(self._slot_numbers(times) + steps, len(self.slots))
            return np.asarray(FIRST_MONDAY + weeks * WEEK + self.slots[slots])
        if self.phase is not None:
            half = self.stride // 2
            times = times - ((times - self.phase + half) % self.stride - half)
        return times + steps * self.stride

    def between(self, earlier: Ints, later: Ints) -> Ints:
        """The nearest whole number of steps."""
        if self.kind == "slots":
            return self._slot_numbers(later) - self._slot_numbers(earlier)
        if self.kind == "months":
            earlier, later = ticks.months_of(earlier), ticks.months_of(later)
        return (later - earlier + self.stride // 2) // self.stride

    def _slot_numbers(self, times: Ints) -> Ints:
        weeks, within = np.divmod(times - FIRST_MONDAY, WEEK)
        slot = np.searchsorted(self.slots, within, side="right") - 1
        return np.asarray(weeks * len(self.slots) + slot)


@dataclass(frozen=True, eq=False)
class Zone(Saved):
    """Local time's lead over UTC: by a zone's name, or as the data gave it."""

    saved_as = "calendar-zone"

    name: str = ""
    since: Ints = field(default_factory=_none)
    leads: Ints = field(default_factory=_none)

    def lead(self, instants: Ints) -> Ints:
        if not self.name:
            return self.leads[np.maximum(np.searchsorted(self.since, instants, "right") - 1, 0)]
        import pandas as pd

        utc = pd.DatetimeIndex(ticks.as_dates(instants).ravel(), tz="UTC")
        local = utc.tz_convert(self.name).tz_localize(None).to_numpy()
        return ticks.from_dates(local).reshape(instants.shape) - instants


@dataclass(frozen=True, eq=False)
class Calendar(Saved):
    """Position 0 is a series' first value."""

    saved_as = "calendar"

    rule: Step
    listed: Ints
    """The first times. The rule gives all later ones, so an even series lists only one."""
    unit: str = ""
    """The NumPy unit that labels are written in; empty when undated."""
    zone: Zone | None = None
    """With a zone, the times are UTC."""

    @property
    def step(self) -> str:
        return self.rule.name

    @property
    def dated(self) -> bool:
        return self.rule.kind != "number"

    def times(self, positions: Ints) -> Ints:
        wanted = np.asarray(positions, dtype=np.int64)
        flat = wanted.ravel()
        nearest = np.clip(flat, 0, len(self.listed) - 1)
        found = self.listed[nearest]
        beyond = flat != nearest
        if beyond.any():
            found[beyond] = self.rule.advance(found[beyond], (flat - nearest)[beyond])
        return found.reshape(wanted.shape)

    def position(self, time: int) -> int:
        """The inverse of `times`, to the nearest step."""
        before = max(int(np.searchsorted(self.listed, time, side="right")) - 1, 0)
        return before + int(self.rule.between(self.listed[[before]], np.array([time]))[0])

    def local_times(self, positions: Ints) -> Ints:
        times = self.times(positions)
        return times if self.zone is None else times + self.zone.lead(times)

    def axis(self, positions: Ints) -> NDArray[Any]:
        """Local datetime64 values, or observation numbers, for plots."""
        times = self.local_times(positions)
        return ticks.as_dates(times) if self.dated else times

    def labels(self, positions: Ints) -> NDArray[np.str_]:
        """ISO dates and times, or observation numbers, as text."""
        return label(self.times(positions), self.unit, self.zone)


def label(times: Ints, unit: str, zone: Zone | None = None) -> NDArray[np.str_]:
    if not unit or not times.size:
        return times.astype(str)
    lead = np.zeros(1, dtype=np.int64) if zone is None else zone.lead(times)
    text = ticks.as_dates(times + lead).astype(f"datetime64[{unit}]").astype(str)
    if unit not in ("Y", "D"):
        text = np.char.replace(text, "T", " ")
    if zone is not None:
        minutes, which = np.unique(lead // MINUTE, return_inverse=True)
        offsets = [f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes]
        text = np.char.add(text, np.array(offsets)[which.reshape(text.shape)])
    return np.asarray(text)


def label_unit(times: Ints) -> str:
    """The coarsest unit that shows these times in full."""
    sizes = (("D", DAY), ("s", SECOND), ("ms", SECOND // 1000))
    return next((unit for unit, size in sizes if not (times % size).any()), "us")
