"""A time series as models see it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Protocol, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.cache import fingerprint, remember
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved

T = TypeVar("T")

# Series that end on many different dates would each need a pooled fit of their own.
_MOST_POOLED_FITS = 6


class _Scale(Protocol):
    """A pointwise transform that the values have been through."""

    def forward(self, values: Floats) -> Floats: ...

    def backward(self, values: Floats) -> Floats: ...


@dataclass(frozen=True, eq=False)
class Series(Saved):
    """Evenly stepped values, oldest first, without NaN.

    An *origin* is a count of values: the forecast from origin t knows `values[:t]`, and its
    first step is `values[t]`.
    """

    saved_as = "series"

    id: str
    values: Floats
    observed: Bools
    """False where a gap was filled from the past."""
    seasons: tuple[int, ...]
    """Season lengths, the main one first; empty for none."""
    known: Floats
    """Inputs known in advance, a column each. Row i goes with value i; rows run on past the end."""
    past: Floats
    """Inputs known only up to now, a column each and a row for each value."""
    clock: Ints
    """Rising times that compare between series. Undated series all end at 0."""
    offset: int = 0
    """The position of `values[0]` in the original series, which fixes seasonal phase and trend."""
    _scales: tuple[_Scale, ...] | None = ()
    _panel: Panel | None = None

    @classmethod
    def of(
        cls,
        values: ArrayLike,
        *,
        id: str = "series",
        seasons: Sequence[int] = (),
        observed: Bools | None = None,
        known: Floats | None = None,
        past: Floats | None = None,
        clock: Ints | None = None,
    ) -> Series:
        array = np.array(values, dtype=np.float64)
        count = len(array)
        return cls(
            id=id,
            values=array,
            observed=np.ones(count, dtype=bool) if observed is None else observed,
            seasons=tuple(seasons),
            known=np.empty((count, 0)) if known is None else known,
            past=np.empty((count, 0)) if past is None else past,
            clock=np.arange(1 - count, 1) if clock is None else clock,
        )

    def __len__(self) -> int:
        return len(self.values)

    @property
    def season(self) -> int:
        """The main season's length, or 1."""
        return self.seasons[0] if self.seasons else 1

    def between(self, start: int, stop: int) -> Series:
        return replace(
            self,
            values=self.values[start:stop],
            observed=self.observed[start:stop],
            known=self.known[start:],
            past=self.past[start:stop],
            clock=self.clock[start:stop],
            offset=self.offset + int(start),
        )

    def head(self, origin: int) -> Series:
        """All that is known at an origin."""
        return self.between(0, origin)

    def derive(self, values: Floats) -> Series:
        """A series in its own right, such as a band or residuals, that ends where this one does."""
        aligned = self.between(len(self) - len(values), len(self))
        return replace(aligned, values=values, _scales=(), _panel=None)

    def known_at(self, positions: Ints) -> Floats:
        """The inputs known in advance at these positions, along a new last axis."""
        if not self.known.shape[1]:
            return np.empty((*positions.shape, 0))
        if positions.size and positions.max() >= len(self.known):
            raise InputError(
                f"Series '{self.id}' lacks future values of the inputs known in advance. Add a "
                "row for each step to forecast, with the inputs filled in and the value empty."
            )
        return self.known[positions]

    def pool(self, key: object, learn: Callable[[Sequence[Series]], T]) -> T:
        """Learn from all of the study's series, each cut off at or before this one's last time.

        The series arrive transformed as this one was. Series with the same cut-off share one
        call of `learn`, so `key` must hold all else that its result depends on (see `remember`).
        """
        panel = self._panel
        if panel is None:
            return remember((key, self), lambda: learn([self]))
        cutoff = panel.cutoff(self)
        return remember((key, panel, cutoff), lambda: learn(panel.until(cutoff)))


@dataclass(frozen=True, eq=False)
class Panel:
    """The series of one study, which pooled models learn from together."""

    token: bytes
    members: dict[str, Series] = field(compare=False)
    steps: tuple[Callable[[Series], Series | None], ...] = ()
    _cutoffs: dict[int, Ints] = field(default_factory=dict, compare=False)

    def cutoff(self, series: Series) -> int:
        now = int(series.clock[-1])
        own_clock = self.members[series.id].clock
        back = len(own_clock) - int(np.searchsorted(own_clock, now, side="right"))
        if back not in self._cutoffs:
            ends = np.array([s.clock[-1 - back] for s in self.members.values() if len(s) > back])
            if len(np.unique(ends)) > _MOST_POOLED_FITS:
                ends = np.sort(ends)[np.linspace(0, len(ends) - 1, _MOST_POOLED_FITS).astype(int)]
            self._cutoffs[back] = np.unique(ends)
        cutoffs = self._cutoffs[back]
        return int(cutoffs[cutoffs <= now][-1])

    def until(self, cutoff: int) -> list[Series]:
        peers = [
            member.head(int(np.searchsorted(member.clock, cutoff, side="right")))
            for member in self.members.values()
        ]
        peers = [peer for peer in peers if len(peer)]
        for step in self.steps:
            peers = [stepped for peer in peers if (stepped := step(peer)) is not None]
        return peers


def link(collection: Sequence[Series]) -> tuple[Series, ...]:
    """Let these series, and no others, see each other through `Series.pool`."""
    members = {series.id: replace(series, _panel=None) for series in collection}
    if len(members) == 1:
        return tuple(members.values())
    panel = Panel(fingerprint(members), members)
    return tuple(replace(series, _panel=panel) for series in members.values())
