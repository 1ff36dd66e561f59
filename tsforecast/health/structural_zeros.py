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
        self.last_origin = int(self._first_sale[self._phases].max())
        """After it, every phase has had a sale."""

    def at(self, origin: int, positions: Ints) -> Bools:
        """Which positions fall on a phase that was always zero before the origin."""
        if origin - self._start < _FEWEST_CYCLES * self.lag or origin > self.last_origin:
            return np.zeros(len(positions), dtype=bool)
        never, known = self._first_sale >= origin, slice(self._start, origin)
        counts = np.bincount(
            self._phases[known][self._series.observed[known]], minlength=len(never)
        )
        other_zeros = (self._zeros[known] & ~never[self._phases[known]]).sum()
        always = never & (counts >= _FEWEST_CYCLES)
        # Accidents seldom fall side by side, as the months of an off season do.
        evidence = counts + (np.roll(always, 1) | np.roll(always, -1))
        always &= (
            self.lag * ((other_zeros + 0.5) / (counts[~never].sum() + 1)) ** evidence < _CHANCE
        )
        return np.asarray(always[self._phase_of(positions)])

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
        self.lag, self.last_origin = lag, len(series)
        _, self._sold, self._zeros = _sales(series)

    def at(self, origin: int, positions: Ints) -> Bools:
        """Which positions fall on a phase that was zero in each recent cycle before the origin."""
        start, closed = origin - _RECENT_CYCLES * self.lag, np.zeros(self.lag, dtype=bool)
        if start >= 0:
            zeros = self._zeros[start:origin].reshape(-1, self.lag)
            sold = self._sold[start:origin].reshape(-1, self.lag)
            # A cycle without any sale belongs to a closure, which says nothing about its phases.
            if sold.any(axis=1).all():
                closed[:] = zeros.all(axis=0)
                closed &= zeros[:, ~closed].mean() < _RARE
        return np.asarray(closed[(positions - start) % self.lag])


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
