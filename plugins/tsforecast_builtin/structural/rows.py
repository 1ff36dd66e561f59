"""Which values of a long history the kernel machine is fitted on."""

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints, Series
from tsforecast_builtin.structural.design import Design


def block_length(max_rows: int) -> int:
    """How many origins in a row share their older rows."""
    return max(max_rows // 6, 1)


def chosen_rows(series: Series, end: int, design: Design, max_rows: int, horizon: int) -> Ints:
    """At most `max_rows` observed positions before `end`, ascending."""
    usable = np.flatnonzero(series.observed[:end] & ~_closed(series.values[:end], design))
    if len(usable) <= max_rows:
        return usable
    older = np.empty(0, dtype=np.int64)
    if design.year:
        width = int(0.3 * max_rows / 2)
        ahead = min(max(horizon, width // 2), 3 * width // 4)
        years = np.arange(1, 2 + 1 + int(max_rows / design.year))
        starts = end - np.round(years * design.year).astype(np.int64)
        older = np.intersect1d(starts[:, None] + np.arange(ahead - width, ahead), usable)
    rest = np.setdiff1d(usable, older)
    count = max_rows - len(older)
    return np.union1d(older, rest[-count:])


def _closed(values: Floats, design: Design) -> Bools:
    closed = np.zeros(len(values), dtype=bool)
    zero = values == 0
    if zero.all() or not zero.any():
        return closed
    edges = np.flatnonzero(np.diff(zero, prepend=False, append=False))
    starts, stops = edges[::2], edges[1::2]
    lengths = stops - starts
    for start, stop in zip(starts, stops, strict=True):
        rare = stop - start >= 3 and (lengths >= (stop - start) / 2).sum() <= 2
        if stop < len(values) and rare:
            closed[start : stop + 1] = True
    return closed if (~closed).sum() else closed & False
