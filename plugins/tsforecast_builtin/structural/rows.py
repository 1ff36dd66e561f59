"""Which values of a history the machine is fitted on."""

import math
from itertools import count

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints, Series
from tsforecast_builtin.structural.design import Design

# Shares of `max_rows`: for the same time in each of two earlier years, and for thinned rows.
_EARLIER_YEAR_SHARE, _THINNED_SHARE = 0.15, 0.3
_SHORTEST_STRIDE, _THINNED_SEASONS = 5, 8
_SHORTEST_CLOSURE = 3


def chosen_rows(series: Series, end: int, design: Design, max_rows: int) -> Ints:
    """At most `max_rows` positions before `end`, ascending, without gaps and closures.

    They are the latest, except that in a long history some stand for older times: the same time of
    year in earlier years, and every few values of the time before the latest.
    """
    usable = np.flatnonzero(series.observed[:end] & ~_closed(series.values[:end], design))
    if len(usable) <= max_rows:
        return usable
    yearly = np.isin(usable, _same_time_of_year(end, design, max_rows), kind="table")
    others, longest = usable[~yearly], max(design.seasons, default=1)
    # Thinning is for data so frequent that the latest rows cover few of its seasons.
    frequent = max(design.year, _THINNED_SEASONS * longest) > max_rows
    thinned = int(_THINNED_SHARE * max_rows) if frequent else 0
    older, latest = np.split(others, [len(usable) - max_rows + thinned])
    if thinned:
        wanted = max(_THINNED_SEASONS * longest // thinned, _SHORTEST_STRIDE)
        stride = _stride(min(wanted, len(older) // thinned), design.seasons)
        latest = np.r_[older[::-stride][:thinned], latest]
    return np.sort(np.r_[usable[yearly], latest])


def _stride(least: int, seasons: tuple[int, ...]) -> int:
    """The first stride from `least` on that visits every phase: it shares no season's factor."""
    return next(n for n in count(least) if math.gcd(n, math.prod(seasons)) == 1)


def _same_time_of_year(end: int, design: Design, max_rows: int) -> Ints:
    """Positions around `end`, in the first two years that the latest rows do not reach.

    Two thirds of them follow `end`. If a year has more values than a fit has rows, no others show
    what the horizon's dates were like, so they are spread out to cover most of the horizon.
    """
    year, width = design.year, int(_EARLIER_YEAR_SHARE * max_rows)
    if not year:
        return np.empty(0, dtype=np.int64)
    extent = min(design.horizon, 2 / 3 * year) if year > max_rows else 0
    stride = _stride(max(round(extent / (2 / 3 * width)), 1), design.seasons)
    years = (max_rows - 2 * width) // year + np.array([1, 2])
    starts = end - np.round(years * year).astype(np.int64)
    return np.ravel(starts[:, None] + stride * (np.arange(width) - width // 3))


def _closed(values: Floats, design: Design) -> Bools:
    """Marks the zeros before a late opening, and those of closures that are over.

    A closure is a run of zeros that at most one other comes near in length, which rules out
    intermittent demand, and that does not recur a season earlier or later. The value after it is
    marked too, as it often covers only part of its period.
    """
    zero, closed = values == 0, np.zeros(len(values), dtype=bool)
    starts, stops = np.flatnonzero(np.diff(zero, prepend=False, append=False)).reshape(-1, 2).T
    lengths = stops - starts
    third_longest = np.sort(np.r_[0, 0, 0, lengths])[-3]
    rare = (lengths >= _SHORTEST_CLOSURE) & (lengths > 2 * third_longest) & (stops < len(values))
    periods = [period for period in (*design.seasons, round(design.year)) if period]
    for start, stop in zip(starts[rare], stops[rare], strict=True):
        echoes = [
            zero[max(start + shift, 0) : max(stop + shift, 0)]
            for period in periods
            if period > stop - start
            for shift in (-period, period)
        ]
        if not any(echo.sum() > len(echo) / 2 for echo in echoes):
            closed[start : min(stop + 1, len(values) - 1)] = True
    return closed
