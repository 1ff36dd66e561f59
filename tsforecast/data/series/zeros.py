"""Data in which a time without a row is an observed zero."""

from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Reading
from tsforecast.data.series.sorting import Ordered
from tsforecast.data.time.calendar import Step
from tsforecast.data.time.frequency import Spacing, find_grid

# Decades of days without a sale pass, but a mistyped century does not.
_SPARE_STEPS = 10_000


def last_time(reading: Reading) -> int | None:
    """The last wall-clock time at which any series has a value."""
    if reading.times is None:
        return None
    valued = [t.moments[~np.isnan(t.values)] for t in reading.tracks if t.moments is not None]
    times = reading.times.ticks[np.concatenate(valued)]
    return int(times.max()) if len(times) else None


def usual_grid(reading: Reading) -> Spacing | None:
    """The step of the series with the most times, for those too sparse to show their own."""
    if (times := reading.times) is None:
        return None
    each = (np.unique(times.ticks[t.moments]) for t in reading.tracks if t.moments is not None)
    return find_grid(max(each, key=len), times.dated, times.unit)


def with_zeros(series: Ordered, rule: Step) -> Ordered:
    """With a zero, on row -1, at each time of the series' span that has no row."""
    if series.span is None:
        return series
    times = series.times
    shifts = np.zeros_like(times) if series.leads is None else series.leads
    shifts = shifts if series.walls is None else series.walls - times
    first, last = series.span[0] - int(shifts[0]), series.span[1] - int(shifts[-1])
    edges = np.concatenate([[min(first, times[0])], times, [max(last, times[-1])]])
    if rule.phase is not None:
        edges = rule.advance(edges, np.zeros(1, dtype=np.int64))
    positions = np.cumsum(rule.between(edges[:-1], edges[1:]))
    given, size = positions[:-1], int(positions[-1]) + 1
    if size > 20 * len(times) + _SPARE_STEPS:
        raise InputError(
            f"{option('absent')} would give {quote(series.id)} {size:,} steps ({rule.name}) from "
            f"{len(times):,} times. If the times are those of single events, round them to the day "
            f"or hour. Otherwise correct a mistyped time, or set {option('start')} or "
            f"{option('end')}."
        )
    every = np.arange(size)
    before = np.maximum(np.searchsorted(given, every, side="right") - 1, 0)
    grid = rule.advance(times[before], every - given[before])
    grid[given] = times
    values, rows = np.zeros(size), np.full(size, -1)
    values[given], rows[given] = series.values, series.rows
    leads = None if series.leads is None else series.leads[before]
    walls = None if series.walls is None else grid + shifts[before]
    filled = replace(series, times=grid, values=values, rows=rows, leads=leads, walls=walls)
    return filled.take((rows >= 0) | ((grid >= first) & (grid <= last)))
