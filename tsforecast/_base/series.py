"""A time series as models see it."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.cache import fingerprint, remember
from tsforecast._base.days import Days, HolidayCalendar
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved

T = TypeVar("T")


class _PointwiseTransform(Protocol):
    """A pointwise transform that the values have been through."""

    def forward(self, values: Floats) -> Floats: ...

    def backward(self, values: Floats) -> Floats: ...


class _Calendar(Protocol):
    """The time of each position of the series as it was loaded."""

    @property
    def dated(self) -> bool: ...

    def local_times(self, positions: Ints) -> Ints: ...

    def days_covered(self, positions: Ints) -> tuple[Ints, Ints]: ...


class _Node(Protocol):
    """The series' place in a hierarchy."""

    @property
    def parts(self) -> int: ...

    @property
    def end(self) -> int | None: ...

    def is_zero(self, series: Series, origins: Ints, positions: Ints) -> Bools: ...

    def is_on_holiday(self, series: Series, positions: Ints) -> Bools: ...


@dataclass(frozen=True)
class Column(Saved):
    """What one column of a series' covariates holds.

    Args:
        name: The covariate's name. The columns of one covariate share it, and are adjacent.
        kind: "number" for a numeric covariate; "category" for a 0/1 column of a text covariate;
            "calendar" for a feature made from the date; "holiday" for a column that marks a
            public holiday or a day near one, and is 0 on all other days.
        label: The category, or the holiday's name. Empty for other kinds.
    """

    saved_as = "column"

    name: str
    kind: Literal["number", "category", "calendar", "holiday"] = "number"
    label: str = ""


@dataclass(frozen=True, eq=False)
class Series(Saved):
    """One evenly spaced time series with its covariates. `Series.of` builds one from values.

    A forecast origin is a count of values: the forecast from origin t sees `values[:t]`, and
    predicts `values[t]` first. Models share the arrays, so they must not change them.

    Args:
        id: The series' name.
        values: The values, oldest first and without NaN, shaped (n,).
        observed: False where a missing value was filled in from earlier ones, shaped (n,).
        seasons: Season lengths, the main one first. Empty if there is no season.
        known: Covariates known in advance, shaped (n + future rows, covariates). Row i belongs
            to `values[i]`.
        past: Covariates known only up to the origin, shaped (n, covariates).
        clock: Each value's time as an ascending integer, comparable between the series of a
            study, shaped (n,). Series without times all end at 0.
        offset: The position of `values[0]` in the original series. Add it to an index to keep
            the seasonal phase and the trend of a slice.
        static: Covariates that are constant within the series, shaped (covariates,).
        known_columns: What each column of `known` holds.
        past_columns: What each column of `past` holds.
        static_columns: What each value of `static` holds.
    """

    saved_as = "series"

    id: str
    values: Floats
    observed: Bools
    seasons: tuple[int, ...]
    known: Floats
    past: Floats
    clock: Ints
    offset: int = 0
    # The transforms applied so far, or None if any of them was not pointwise.
    _scales: tuple[_PointwiseTransform, ...] | None = ()
    _panel: Peers | None = None
    static: Floats = field(default_factory=lambda: np.empty(0))
    known_columns: tuple[Column, ...] = ()
    past_columns: tuple[Column, ...] = ()
    static_columns: tuple[Column, ...] = ()
    _calendar: _Calendar | None = None
    _calendar_offset: int = 0  # the `offset` of the calendar's first position
    _node: _Node | None = None
    # By header, the `offset` of a plan's first cell, and its cells.
    _plans: dict[str, tuple[int, Floats]] = field(default_factory=dict)
    # The holidays' columns in `known` stand for it in the keys of a cache.
    _holidays: HolidayCalendar | None = field(default=None, compare=False)
    _ignores_future_holidays: bool = False

    def __post_init__(self) -> None:
        # Covariates that come without a description count as numbers, named by their position.
        widths = {
            "known": self.known.shape[1],
            "past": self.past.shape[1],
            "static": len(self.static),
        }
        for group, width in widths.items():
            if len(getattr(self, f"{group}_columns")) != width:
                numbered = tuple(Column(f"{group} {place + 1}") for place in range(width))
                object.__setattr__(self, f"{group}_columns", numbered)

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
        """Build a series from values, with defaults for everything else.

        Args:
            values: The values, oldest first and without NaN, shaped (n,). They are copied.
            id: The series' name.
            seasons: Season lengths, the main one first.
            observed: False where a value was filled in, shaped (n,). By default all are True.
            known: Covariates known in advance, shaped (n + future rows, covariates).
            past: Covariates known only up to the origin, shaped (n, covariates).
            clock: Each value's time as an ascending integer. By default it counts up to 0.

        Returns:
            The series.

        Example:
            >>> from tsforecast.plugin import Series
            >>> series = Series.of([3, 5, 4, 6, 5, 7], seasons=[2])
            >>> len(series), series.season
            (6, 2)
            >>> series.head(4).values
            array([3., 5., 4., 6.])
        """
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
        """The main season's length, or 1 if there is no season."""
        return self.seasons[0] if self.seasons else 1

    def between(self, start: int, stop: int) -> Series:
        """Slice the series.

        Args:
            start: The position of the first value to keep, from 0.
            stop: The position after the last value to keep.

        Returns:
            The series of `values[start:stop]`. Its known covariates continue past `stop`.
        """
        if start == 0 and stop >= len(self.values):
            return self
        return self._with(
            values=self.values[start:stop],
            observed=self.observed[start:stop],
            known=self.known[start:],
            past=self.past[start:stop],
            clock=self.clock[start:stop],
            offset=self.offset + int(start),
        )

    def _with(self, **changes: Any) -> Series:
        """A copy with other fields but the same covariates' columns. `replace` is far slower."""
        copy = object.__new__(Series)
        vars(copy).update(vars(self), **changes)
        return copy

    def head(self, origin: int) -> Series:
        """Cut the series down to what a forecast from an origin may see.

        Args:
            origin: How many values to keep.

        Returns:
            The series of `values[:origin]`, with all rows of the known covariates.
        """
        return self.between(0, origin)

    def derive(self, values: Floats) -> Series:
        """Make a series of values computed from this one, such as residuals or a wavelet band.

        Args:
            values: The new values, at most `len(self)`. The last lines up with this series' last.

        Returns:
            A series with this one's times, seasons and covariates. It counts as untransformed,
            and its `pool` sees no other series.
        """
        aligned = self.between(len(self) - len(values), len(self))
        return aligned._with(values=values, _scales=(), _panel=None, _plans={})

    def known_at(self, positions: Ints) -> Floats:
        """Look up the covariates known in advance.

        Args:
            positions: Indices of any shape. Those from `len(self)` on lie in the future.

        Returns:
            The covariates, shaped (*positions.shape, covariates).

        Raises:
            InputError: The data does not give the covariates that far ahead.
        """
        if not self.known.shape[1]:
            return np.empty((*positions.shape, 0))
        if positions.size and positions.max() >= len(self.known):
            raise InputError(
                f"Series '{self.id}' lacks future values of the covariates known in advance. Add a "
                "row for each time to forecast, with the covariates filled in and the value empty."
            )
        return self.known[positions]

    def plan_at(self, column: str, positions: Ints) -> Floats:
        """Look up forecasts that were made elsewhere.

        Args:
            column: One of the headers in `data.plan`.
            positions: Indices of any shape. Those from `len(self)` on lie in the future.

        Returns:
            The plan, shaped like `positions`, and NaN where it is blank.

        Raises:
            InputError: The series has been transformed, and so has other units than the plan.
        """
        if column not in self._plans:
            return np.full(positions.shape, np.nan)
        if self._scales != ():
            raise InputError(f"The plan '{column}' is in the data's units. Remove the transforms.")
        start, cells = self._plans[column]
        indices = positions + self.offset - start
        is_inside = (indices >= 0) & (indices < len(cells))
        return np.where(is_inside, cells.take(indices, mode="clip"), np.nan)

    def times(self, positions: Ints) -> NDArray[np.datetime64] | None:
        """Look up the local date and time of positions, for features of the calendar.

        Args:
            positions: Indices of any shape. Those from `len(self)` on lie in the future, and
                negative ones before the first value.

        Returns:
            The times in microseconds, shaped like `positions`, or None if the series has no dates.
        """
        if self._calendar is None or not self._calendar.dated:
            return None
        shift = self.offset - self._calendar_offset
        return self._calendar.local_times(np.asarray(positions) + shift).astype("datetime64[us]")

    def days(self, positions: Ints) -> Days | None:
        """Look up the days that positions cover, to count working days or those near a holiday.

        Args:
            positions: Indices in one dimension, as for `times`.

        Returns:
            The days, or None if the series has no dates.
        """
        if self._calendar is None or not self._calendar.dated:
            return None
        shift = self.offset - self._calendar_offset
        days = Days(*self._calendar.days_covered(positions + shift), self._holidays)
        if not self._ignores_future_holidays:
            return days
        future, _ = self._calendar.days_covered(np.array([len(self) + shift]))
        return replace(days, ordinary_from=future[0])

    def pool(self, key: object, learn: Callable[[Sequence[Series]], T], *, raw: bool = False) -> T:
        """Learn from the study's series that have this one's seasons, as a global model does.

        In a backtest each series is cut off at or before this one's last time, so nothing leaks.
        Each also goes through the same transforms as this one, fitted to its own values.

        Args:
            key: Everything besides the series that the result depends on, as for `remember`.
                Series with the same key and cut-off time share one call of `learn`.
            learn: Takes the series and returns what was learned from them.
            raw: Give it the series whole, and neither cleaned nor transformed.

        Returns:
            The result of `learn`. Callers share it, so they must not change it.
        """
        peers = self._panel
        if peers is None:
            return remember((key, self), lambda: learn([self]))
        if raw:
            peers = replace(peers, steps=(), windows={})
            key = (key, "raw")
        return peers.learned(key, learn, int(self.clock[-1]))


@dataclass(frozen=True, eq=False)
class Peers:
    """The series that a global model learns from together: those of one study and season."""

    token: bytes
    """Stands for the members, their clock and their windows in the keys of a cache."""
    members: Mapping[str, Series] = field(compare=False)
    """The untransformed series, by id."""
    clock: Ints = field(compare=False)
    """The times at which the members may be cut, so that series with other times share a fit."""
    windows: Mapping[str, int | None] = field(compare=False)
    """By id, how many of a member's latest values a fit may use. Default: all."""
    steps: tuple[Callable[[Series], Series | None], ...] = ()
    """Applied in order to each member. One that returns None leaves that member out."""
    cutoff: int | None = None
    """The time of a final fit, which is not that of a series that ended before it."""
    fits: dict[bytes, Any] | None = field(default=None, compare=False)
    """Holds what was learned during one backtest, which the cache may have no room for."""

    def learned(self, key: object, learn: Callable[[Sequence[Series]], T], now: int) -> T:
        """What `learn` gives for the members as they were at a time."""
        cutoff = self._cutoff_at(now)
        whole_key = (key, replace(self, cutoff=cutoff))
        digest = None if self.fits is None else fingerprint(whole_key)
        if self.fits is None or digest is None:
            return remember(whole_key, lambda: learn(self._until(cutoff)))
        if digest not in self.fits:
            self.fits[digest] = remember(digest, lambda: learn(self._until(cutoff)))
        return cast(T, self.fits[digest])

    def _cutoff_at(self, now: int) -> int:
        if self.cutoff is not None:
            return self.cutoff
        if not self.clock[0] <= now <= self.clock[-1]:
            return now
        return int(self.clock[np.searchsorted(self.clock, now, side="right") - 1])

    def _until(self, cutoff: int) -> list[Series]:
        """The members up to and including a time, transformed."""
        peers = []
        for member in self.members.values():
            stop = int(np.searchsorted(member.clock, cutoff, side="right"))
            window = self.windows.get(member.id) or stop
            if stop:
                peers.append(member.between(max(stop - window, 0), stop))
        for count, step in enumerate(self.steps):
            # A transform may learn from the pool too.
            before = replace(self, steps=self.steps[:count], cutoff=cutoff)
            stepped = (step(peer._with(_panel=before)) for peer in peers)
            peers = [peer._with(_panel=None) for peer in stepped if peer is not None]
        return peers
