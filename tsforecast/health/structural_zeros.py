"""Finds the periods of a season, and the known flags, that have always meant zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.messages import quote
from tsforecast._base.series import Series
from tsforecast.health.edits import cycles_of, days_per_value

_CHANCE = 0.02  # that the series' other zeros would fall so by accident
_FEWEST_CYCLES, _FEWEST_FLAGS = 2, 3
_RECENT_CYCLES, _SHORTEST_DAYS = 8, 6.5  # a change of opening days shows in as many weeks
_RARE = 0.05  # the share of zeros in the other phases of those cycles
_DATES = 12 * 31


class ZeroPeriods:
    """The phases of one cycle that have always been zero."""

    def __init__(self, series: Series, lag: int, by_date: bool) -> None:
        self._series, self.lag, self._by_date = series, lag, by_date
        launch, sold, self._zeros = _sales(series)
        # Fewer leading zeros than a cycle may be the end of an off season, so they count.
        self._start = 0 if launch < lag else launch
        self._phases = self._phase_of(np.arange(len(series)))
        self._first_sale = np.full(_DATES if by_date else lag, len(series))
        np.minimum.at(self._first_sale, self._phases[sold], np.flatnonzero(sold))
        self._last_origin = int(self._first_sale[self._phases].max())  # then all have had a sale

    def at(self, origins: Ints, positions: Ints) -> Bools:
        """Which positions, a row for each origin, have a phase that was always zero before it."""
        zero = np.zeros(positions.shape, dtype=bool)
        is_late_enough = origins - self._start >= _FEWEST_CYCLES * self.lag
        rows = np.flatnonzero(is_late_enough & (origins <= self._last_origin))
        if len(rows) and (always := self._always(origins[rows])).any():
            phases = self._phase_of(np.arange(positions.max(initial=0) + 1))[positions[rows]]
            zero[rows] = np.take_along_axis(always, phases, axis=1)
        return zero

    def _always(self, origins: Ints) -> Bools:
        """Shaped (origins, phases)."""
        never = self._first_sale >= origins[:, None]
        counts = self._counts(self._series.observed, origins)
        other_zeros = (self._counts(self._zeros, origins) * ~never).sum(axis=1, keepdims=True)
        zero_share = (other_zeros + 0.5) / ((counts * ~never).sum(axis=1, keepdims=True) + 1)
        always = never & (counts >= _FEWEST_CYCLES)
        # Accidents seldom fall side by side, as the months of an off season do.
        evidence = counts + (np.roll(always, 1, axis=1) | np.roll(always, -1, axis=1))
        return np.asarray(always & (evidence * np.log(zero_share) < np.log(_CHANCE / self.lag)))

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
        months = times.astype("datetime64[M]")
        days = (times.astype("datetime64[D]") - months).astype(np.int64)
        return np.asarray(months.astype(np.int64) % 12 * 31 + days)


class RecentZeroPeriods:
    """The phases of one cycle that have been zero lately, as after a change of opening days."""

    def __init__(self, series: Series, lag: int) -> None:
        self.lag = lag
        _, self._sold, self._zeros = _sales(series)

    def at(self, origins: Ints, positions: Ints) -> Bools:
        """Which positions, a row for each origin, have a phase that was zero in recent cycles."""
        starts = origins[:, None] - _RECENT_CYCLES * self.lag
        recent = (starts + np.arange(_RECENT_CYCLES * self.lag)).reshape(len(origins), -1, self.lag)
        zeros, sold = self._zeros[recent.clip(0)], self._sold[recent.clip(0)]
        closed = zeros.all(axis=1) & (starts >= 0)
        # A cycle without any sale belongs to a closure, which says nothing about its phases.
        closed &= sold.any(axis=2).all(axis=1, keepdims=True)
        other_zeros = (zeros.mean(axis=1) * ~closed).sum(axis=1, keepdims=True)
        closed &= other_zeros < _RARE * (~closed).sum(axis=1, keepdims=True)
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
        if _FEWEST_CYCLES * lag <= len(series) and not (by_date and days < 0.9):
            yield ZeroPeriods(series, lag, by_date)
        # Within a day, zeros move with the daylight.
        if lag * days > _SHORTEST_DAYS and not by_date and len(series) >= _RECENT_CYCLES * lag:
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
            holds = (counts >= _FEWEST_FLAGS) & (np.cumsum(past & sold) == 0)
            if not holds.any():
                continue
            others = (np.cumsum(~past & zeros) + 0.5) / (np.cumsum(~past & (zeros | sold)) + 1)
            holds &= counts * np.log(others) < np.log(_CHANCE / 10)
            state = f"{'' if value else 'not '}{quote(column.label)}" if column.label else value
            yield ZeroFlag(f"{quote(column.name)} is {state}", raised, np.r_[False, holds])


def _sales(series: Series) -> tuple[int, Bools, Bools]:
    """The first position that is not zero, all such positions, and the zeros after the first."""
    sold = (series.values != 0) & series.observed
    started = np.maximum.accumulate(sold)
    return int(sold.argmax()), sold, started & series.observed & ~sold
