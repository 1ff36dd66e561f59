"""Finds a fall that the series of a panel share, as they do when a period is unfinished.

Noise hides such a fall in single series, but cancels in their total.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import Edit, cycles_of, usual_values
from tsforecast.health.outliers import find_outliers, unusual_covariates

_LOW, _MAJORITY = 0.9, 0.7  # this share of the series must be below that share of their usual value
_MOST_POLLED = 200
_MOST_ENDED = 0.1  # the share of the total in series that have no row for the next time


class SharedFalls:
    """The times at which the total was far below its pattern, and most series were low too."""

    def __init__(self, collection: Sequence[Series]) -> None:
        self._collection = collection

    def edits(self, series: Series) -> list[Edit]:
        """The edits of kind `last_value` for one of the series."""
        return [
            Edit("last_value", at, at + 1, at + 1, at + 2, usual)
            for time in self._times
            if (compared := _against_usual(series, time))
            for at, usual in [compared]
            if series.values[at] < usual[0]
        ]

    @cached_property
    def _times(self) -> list[int]:
        collection = self._collection
        # Without dates, nothing says that the series' values belong to the same periods.
        if len(collection) < 2 or collection[0].times(np.array([0])) is None:
            return []
        clock, places = np.unique(
            np.concatenate([s.clock for s in collection]), return_inverse=True
        )
        # Adding up roots keeps the noise of one large series from hiding the others.
        roots = [np.sqrt(np.maximum(s.values, 0)) for s in collection]
        total = np.bincount(places, np.concatenate(roots))
        ends: Ints = np.searchsorted(clock, [s.clock[-1] for s in collection])
        ended = np.bincount(ends, [own[-1] for own in roots])
        summed = Series.of(total**2, seasons=collection[0].seasons)
        return [
            int(clock[edit.start])
            for edit in find_outliers(summed, cycles_of(collection[0]))
            if edit.kind == "last_value"
            and summed.values[edit.start] < edit.values[0]
            and ended[edit.start - 1] <= _MOST_ENDED * total[edit.start - 1]
            and self._most_are_low(int(clock[edit.start]))
        ]

    def _most_are_low(self, time: int) -> bool:
        is_low = []
        for series in self._collection:
            if compared := _against_usual(series, time):
                at, usual = compared
                is_low.append(series.values[at] < _LOW * usual[0])
            if len(is_low) == _MOST_POLLED:
                break
        return len(is_low) > 1 and sum(is_low) >= _MAJORITY * len(is_low)


def _against_usual(series: Series, time: int) -> tuple[int, Floats] | None:
    """A time's position and its usual value, unless the series has nothing to compare there."""
    at, launch = int(np.searchsorted(series.clock, time)), int((series.values != 0).argmax())
    if not launch < at < len(series) or series.clock[at] != time or not series.observed[at]:
        return None
    usual = usual_values(series.values[launch:at], series.season, 1)
    return (at, usual) if usual[0] > 0 and not unusual_covariates(series, at) else None
