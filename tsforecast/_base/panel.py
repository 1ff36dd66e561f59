"""`Panel`: many series as flat arrays, and the clock that they share."""

import uuid
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Peers, Series

# The panel ends where this share of the most series that ever ran together still runs. So neither
# discontinued products nor a few stray later rows decide where it is tested.
_SHARE_AT_THE_END = 0.25
# Observations to fit on. A series without these, a horizon to validate on and one to hold out
# cannot be tested.
MIN_VALUES_TO_HOLD_OUT = 7


class _Records:
    """Each series' running minimum or maximum. It changes seldom, so only the changes are kept."""

    def __init__(self, panel: "Panel", extreme: np.ufunc) -> None:
        starts = []
        values = []
        for series, offset in zip(panel, panel.offsets.tolist(), strict=False):
            running = extreme.accumulate(series.values)
            is_new = np.ones(len(running), dtype=bool)
            is_new[1:] = running[1:] != running[:-1]
            starts.append(offset + is_new.nonzero()[0])
            values.append(running[is_new])
        self._starts = np.concatenate(starts)
        self._values = np.concatenate(values)

    def __getitem__(self, flat: Ints) -> Floats:
        return np.asarray(self._values[np.searchsorted(self._starts, flat, "right") - 1])


class Panel:
    """Several series. Iterating or indexing gives each `Series`.

    The arrays `values` and `observed` hold all series one after another, so that one NumPy
    expression can serve them all. Series i is `values[offsets[i] : offsets[i + 1]]`.

    Args:
        series: The series, which may differ in length.

    Example:
        >>> from tsforecast.plugin import Panel, Series
        >>> panel = Panel([Series.of([1, 2, 3], id="a"), Series.of([7, 9], id="b")])
        >>> panel.values[panel.offsets[1:] - 1]  # the last value of each
        array([3., 9.])
    """

    def __init__(self, series: Iterable[Series]) -> None:
        self.series = tuple(series)
        self.lengths: Ints = np.array([len(each.values) for each in self.series], dtype=np.int64)
        self.offsets: Ints = np.concatenate([[0], np.cumsum(self.lengths)])
        self._last_heads: tuple[object, Panel] | None = None

    def __len__(self) -> int:
        return len(self.series)

    def __iter__(self) -> Iterator[Series]:
        return iter(self.series)

    def __getitem__(self, index: int) -> Series:
        return self.series[index]

    def __reduce__(self) -> tuple[Any, ...]:
        return Panel, (self.series,)  # the flat arrays are quicker to make than to send

    @cached_property
    def values(self) -> Floats:
        """All values, shaped (total length,)."""
        return np.concatenate([np.empty(0), *(each.values for each in self.series)])

    @cached_property
    def observed(self) -> Bools:
        """False where a value was filled in, shaped like `values`."""
        return np.concatenate([np.empty(0, bool), *(each.observed for each in self.series)])

    @cached_property
    def clock(self) -> Ints:
        """Each value's time, as in `Series.clock`, shaped like `values`."""
        return np.concatenate([np.empty(0, np.int64), *(each.clock for each in self.series)])

    @cached_property
    def owners(self) -> Ints:
        """The index of each value's series, shaped like `values`."""
        return np.repeat(np.arange(len(self)), self.lengths)

    @cached_property
    def seasons(self) -> Ints:
        """Each series' main season, or 1."""
        return np.array([each.season for each in self.series], dtype=np.int64)

    @cached_property
    def lowest(self) -> _Records:
        """The lowest value of its series up to each value. Index it with what `flat` returns."""
        return _Records(self, np.minimum)

    @cached_property
    def highest(self) -> _Records:
        """The highest value of its series up to each value, indexed like `lowest`."""
        return _Records(self, np.maximum)

    def _heads(self, cuts: tuple[tuple[int, int], ...]) -> "Panel":
        """Some series, each as (index, length). Every model and metric asks for the same ones."""
        last = self._last_heads
        if last is None or last[0] != cuts:
            last = (cuts, Panel(self[index].head(length) for index, length in cuts))
            self._last_heads = last
        return last[1]

    def flat(self, series: Ints, positions: Ints) -> Ints:
        """Return where positions within series lie in the flat arrays.

        Args:
            series: Indices of series.
            positions: Positions in them, in a shape that broadcasts with `series`. One past the
                end of its series stands for the last.
        """
        return np.asarray(self.offsets[series] + np.minimum(positions, self.lengths[series] - 1))


def by_seasons(collection: Iterable[Series]) -> list[list[Series]]:
    """Group the series by their seasons, as those of different frequencies must be.

    The largest group comes first, and of two equal ones that with the longer season.
    """
    groups: dict[tuple[int, ...], list[Series]] = {}
    for series in collection:
        groups.setdefault(series.seasons, []).append(series)
    return sorted(groups.values(), key=lambda group: (len(group), group[0].seasons), reverse=True)


def shared_clock(group: Sequence[Series], max_lead: int = 0) -> Ints:
    """The times by which a group of one frequency is split: those of its longest current series.

    Series too short to be tested `max_lead` periods ahead have no say in where it ends.
    """
    shortest = MIN_VALUES_TO_HOLD_OUT + 2 * max_lead
    testable = [series for series in group if len(series) >= shortest]
    deciding = testable or group
    starts = np.array([series.clock[0] for series in deciding])
    ends = np.array([series.clock[-1] for series in deciding])
    times = np.unique(ends)
    running = np.searchsorted(np.sort(starts), times, "right") - np.searchsorted(
        np.sort(ends), times
    )
    end = times[running >= _SHARE_AT_THE_END * running.max()][-1]
    clocks = (series.clock for series in group if series.clock[-1] >= end)
    return max((clock[: np.searchsorted(clock, end, "right")] for clock in clocks), key=len)


def current_series(collection: Iterable[Series], max_lead: int) -> list[Series]:
    """The series that reach the last period of their shared clock, without any later values."""
    current = []
    for group in by_seasons(collection):
        clock = shared_clock(group, max_lead)
        for series in group:
            length = int(np.searchsorted(series.clock, clock[-1], "right"))
            if length and (len(clock) < 2 or series.clock[-1] > clock[-2]):
                current.append(series.head(length))
    return current


def link(
    collection: Sequence[Series], windows: Mapping[str, int | None] | None = None
) -> tuple[Series, ...]:
    """Let those of these series that have the same seasons see each other through `Series.pool`.

    `windows` gives, by id, how many of a series' latest values a fit may use.
    """
    linked: dict[str, Series] = {}
    for group in by_seasons(collection):
        members = {series.id: series._with(_panel=None) for series in group}
        peers = None
        if len(group) > 1:
            peers = Peers(uuid.uuid4().bytes, members, shared_clock(group), windows or {})
        linked |= {series.id: series._with(_panel=peers) for series in group}
    return tuple(linked[series.id] for series in collection)
