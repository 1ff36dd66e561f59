"""`absent: zero`: fill the times that have no row with observed zeros, as sales data needs."""

from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.files.table import check_size
from tsforecast.data.series.far_times import far_ends
from tsforecast.data.series.rounding import EVENTS_HINT
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import Spacing, find_grid

# The limit on added zeros allows decades of days without a sale, but catches a mistyped century.
_SPARE_PERIODS = 10_000


def last_time(observations: Observations, keep_far: bool = True) -> int | None:
    """The last wall-clock time at which any series has a value.

    Without `keep_far`, a mistyped year in a series that is left out adds no zeros to the others.
    """
    if observations.times is None:
        return None
    with_value = [
        t.time_indices[~np.isnan(t.values)]
        for t in observations.raw_series
        if t.time_indices is not None
    ]
    times = np.unique(observations.times.ticks[np.concatenate(with_value)])
    if observations.times.dated and not keep_far:
        times = times[~far_ends(times)]
    return int(times.max()) if len(times) else None


def common_grid(observations: Observations) -> Spacing | None:
    """The frequency of the series with the most times, for series too sparse to show their own."""
    if (times := observations.times) is None:
        return None
    each = (
        np.unique(times.ticks[t.time_indices])
        for t in observations.raw_series
        if t.time_indices is not None
    )
    return find_grid(max(each, key=len), times.dated, times.unit)


def with_zeros(series: SortedSeries, frequency: Frequency, keep_far: bool) -> SortedSeries:
    """Add a zero at each time in the series' `zero_span` that has no row."""
    if series.zero_span is None:
        return series
    times = series.times
    shifts = np.zeros_like(times) if series.utc_offsets is None else series.utc_offsets
    shifts = shifts if series.wall_times is None else series.wall_times - times
    first, last = series.zero_span[0] - int(shifts[0]), series.zero_span[1] - int(shifts[-1])
    edges = np.concatenate([[min(first, times[0])], times, [max(last, times[-1])]])
    if frequency.phase is not None:
        edges = frequency.snap(edges)
    positions = np.cumsum(frequency.between(edges[:-1], edges[1:]))
    given, size = positions[:-1], int(positions[-1]) + 1
    if size > 20 * len(times) + _SPARE_PERIODS and not keep_far:
        raise InputError(
            f"{option('absent')} would give {quote(series.id)} {size:,} periods (frequency: "
            f"{frequency.name}) from {len(times):,} times. {EVENTS_HINT} Otherwise correct a "
            f"mistyped time, or set {option('start')} or {option('end')}."
        )
    check_size(size, "rows")
    every = np.arange(size)
    before = np.maximum(np.searchsorted(given, every, side="right") - 1, 0)
    grid = frequency.advance(times[before], every - given[before])
    grid[given] = times
    values, rows = np.zeros(size), np.full(size, -1)
    values[given], rows[given] = series.values, series.rows
    utc_offsets = None if series.utc_offsets is None else series.utc_offsets[before]
    wall_times = None if series.wall_times is None else grid + shifts[before]
    filled = replace(
        series, times=grid, values=values, rows=rows, utc_offsets=utc_offsets, wall_times=wall_times
    )
    return filled.take((rows >= 0) | ((grid >= first) & (grid <= last)))
