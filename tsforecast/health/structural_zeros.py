"""Finds the periods of a season, and the known flags, that have always meant zero."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import cycles_of

_CHANCE = 0.02  # that the series' other zeros would fall so by accident
_FEWEST_CYCLES, _FEWEST_FLAGS = 2, 3


@dataclass(frozen=True, eq=False)
class ZeroPeriods:
    """The phases of one cycle. Each array has a value for each phase or for each origin."""

    lag: int
    launch: int
    first_sale: Ints
    """By phase: the position of its first value other than zero."""
    zeros_before: Ints
    observed: Bools

    def phases(self, origin: int) -> Bools:
        """Which phases, counted from position 0, have always been zero."""
        never = self.first_sale >= origin
        cycles = (origin - self.launch) // self.lag
        if cycles < _FEWEST_CYCLES or not never.any():
            return np.zeros(self.lag, dtype=bool)
        seen = self.launch + np.flatnonzero(self.observed[self.launch : origin])
        counts = np.bincount(seen % self.lag, minlength=self.lag)
        others = (self.zeros_before[origin] - counts[never].sum() + 0.5) / (
            counts[~never].sum() + 1
        )
        return np.asarray(
            never & (counts >= _FEWEST_CYCLES) & (self.lag * others**counts < _CHANCE)
        )


@dataclass(frozen=True, eq=False)
class ZeroFlag:
    """One value of one known covariate."""

    name: str
    raised: Bools
    """By position, the future included."""
    holds: Bools
    """By origin: whether it has always meant zero."""


def find_zero_periods(series: Series) -> Iterator[ZeroPeriods]:
    launch, sold, zeros = _sales(series)
    if not zeros.any():
        return
    positions, zeros_before = np.flatnonzero(sold), np.r_[0, np.cumsum(zeros)]
    for lag in cycles_of(series):
        if launch + _FEWEST_CYCLES * lag > len(series):
            continue
        first_sale = np.full(lag, len(series))
        np.minimum.at(first_sale, positions % lag, positions)
        if first_sale.max() >= launch + _FEWEST_CYCLES * lag:
            yield ZeroPeriods(lag, launch, first_sale, zeros_before, series.observed)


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
            name = f"{column.name} is {value}"
            if column.label:
                name = f"{column.name} is {'' if value else 'not '}{column.label}"
            yield ZeroFlag(name, raised, np.r_[False, holds])


def _sales(series: Series) -> tuple[int, Bools, Bools]:
    """The first position that is not zero, all such positions, and the zeros after the first."""
    sold = (series.values != 0) & series.observed
    started = np.maximum.accumulate(sold)
    return int(sold.argmax()), sold, started & series.observed & ~sold
