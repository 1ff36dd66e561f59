"""`absent: zero`: the times without a row are observed zeros, as in most exports of sales.

`omits_zeros` tells such an export from data that merely has gaps, and `with_zeros` fills it.
Filling its times from the day before would raise the forecast by their share.
"""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.notes import note
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.cells.keywords import is_amount_name, is_level_name
from tsforecast.data.columns.layouts import Observations, RawSeries
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.series.far_times import far_ends
from tsforecast.data.series.periods import period_starts
from tsforecast.data.series.sorting import EVENTS_HINT, SortedSeries
from tsforecast.data.series.timing import MAX_POSITIONS_PER_ROW, ClosureFinder, SpacingChooser
from tsforecast.data.series.window import Window
from tsforecast.data.spec import NO_HOLIDAYS, DataSpec
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import IRREGULAR, Spacing, find_grid
from tsforecast.data.time.ticks import DAY, HOUR, WEEK, most_common

# The limit on added zeros allows decades of days without a sale, but catches a mistyped century.
_SPARE_PERIODS = 10_000
# The share of absent times above which holidays no longer explain them.
_MANY_ABSENT = 0.1
# The same for small counts, among which some zeros are bound to occur.
_SOME_ABSENT = 0.03
# Counts are small if at least this share of them are 1, and more than a couple.
_SHARE_OF_ONES = 0.05
# Fewer separate absences than this are outages.
_FEWEST_ABSENCES = 4
# Absences are outages too if they last longer than this many periods on average.
_LONGEST_ABSENCE = 3
# A file that writes zeros at this share of the number of its absent times does not omit them.
_WRITTEN_ZEROS = 0.1
# The usual change from one row to the next, as a share of the usual value, above which numbers
# vary as sales do and not as a level does.
_COUNT_CHANGE = 0.05
# The same for numbers with fractions, which are less likely to be sales.
_AMOUNT_CHANGE = 0.25
# The share of negative amounts that returns can explain.
_RETURNS = 0.05
# The share of rows with the time of another that clock changes and overlapping exports stay below.
_SOME_REPEATS = 0.1


def last_time(observations: Observations, keep_far: bool) -> int | None:
    """The last wall-clock time at which any series has a value.

    Without `keep_far`, a mistyped year in a series that is left out adds no zeros to the others.
    """
    if observations.times is None:
        return None
    valued = [raw.valued_times(observations.times.ticks) for raw in observations.raw_series]
    times = np.unique(np.concatenate(valued))
    if observations.times.dated and not keep_far:
        times = times[~far_ends(times)]
    return int(times.max()) if len(times) else None


def common_grid(observations: Observations) -> Spacing | None:
    """The frequency of the series with the most times, for series too sparse to show their own."""
    times = observations.times
    if times is None:
        return None
    each = (np.unique(times.ticks[raw.time_indices]) for raw in observations.raw_series)
    return find_grid(max(each, key=len), times.dated, times.unit)


def with_zeros(series: SortedSeries, frequency: Frequency, keep_far: bool) -> SortedSeries:
    """Add a zero at each time in the series' `zero_span` that has no row."""
    if series.zero_span is None:
        return series
    times = series.times
    shifts = series.written - times  # The span is given by the wall clock.
    first = series.zero_span[0] - int(shifts[0])
    last = series.zero_span[1] - int(shifts[-1])
    edges = np.concatenate([[min(first, times[0])], times, [max(last, times[-1])]])
    if frequency.phase is not None:
        edges = frequency.snap(edges)
    positions = np.cumsum(frequency.between(edges[:-1], edges[1:]))
    given = positions[:-1]
    size = int(positions[-1]) + 1
    if size > MAX_POSITIONS_PER_ROW * len(times) + _SPARE_PERIODS and not keep_far:
        raise InputError(
            f"{option('absent')} would give {quote(series.id)} {size:,} periods (frequency: "
            f"{frequency.name}) from {len(times):,} times. {EVENTS_HINT} Otherwise correct a "
            f"mistyped time, or set {option('start')} or {option('end')}."
        )
    check_size(size, "rows")
    grid, before = frequency.fill(times, given, size)
    values = np.zeros(size)
    rows = np.full(size, -1)
    values[given] = series.values
    rows[given] = series.rows
    utc_offsets = None if series.utc_offsets is None else series.utc_offsets[before]
    wall_times = None if series.wall_times is None else grid + shifts[before]
    filled = replace(
        series, times=grid, values=values, rows=rows, utc_offsets=utc_offsets, wall_times=wall_times
    )
    return filled.take((rows >= 0) | ((grid >= first) & (grid <= last)))


@dataclass
class _Candidate:
    """A series with one value for each of its wall-clock times."""

    series: SortedSeries
    is_log: bool
    """Whether `duplicates` adds up its rows, which are then single events."""


def omits_zeros(table: Table, observations: Observations, spec: DataSpec) -> bool:
    """Whether the times without a row are zeros. Raises an InputError if they may well be."""
    times = observations.times
    if spec.absent or times is None or not times.dated:
        return spec.absent == "zero"
    headers = [table.name(col) for col in observations.roles.get("value", [])]
    chooser = SpacingChooser(times, whole_weeks=True)
    code = None if spec.holidays == NO_HOLIDAYS else spec.holidays
    finder = None
    doubts = []
    is_certain = False
    absent_times = 0
    for candidate in _candidates(observations.raw_series, times, spec, chooser):
        series = candidate.series
        values = series.values[~np.isnan(series.values)]
        # With several value columns, each series is named after its column.
        name = series.id if len(headers) > 1 else "".join(headers)
        if not _may_be_sales(values, name, candidate.is_log):
            continue
        spacing = chooser.choose(series)
        lapses = _lapses(series.times, spacing)
        are_small = _are_small_counts(values)
        least_share = _SOME_ABSENT if are_small else _MANY_ABSENT
        if not are_small and _are_scattered(lapses, least_share):
            finder = finder or ClosureFinder(code, [series], spacing)
            closures = finder.of(series, spacing)
            if closures:
                step = max(WEEK, int(np.diff(series.times).min()))
                lapses &= ~closures.cover(series.times[: len(lapses)] + step)
        if _are_scattered(lapses, least_share):
            absent_times += int(lapses.sum())
            doubts.append(
                f"{quote(series.id)} has no row for about {lapses.mean():.0%} of its times"
            )
            is_summed = spec.duplicates == "sum"
            is_certain |= candidate.is_log or (is_amount_name(name) and (are_small or is_summed))
    if not doubts:
        return False
    zeros = sum(int((raw.values == 0).sum()) for raw in observations.raw_series)
    if zeros > _WRITTEN_ZEROS * absent_times:
        return False
    if is_certain:
        note(
            "The data looks like sales that leave out the times without one, so those are "
            f"zeros. If their values are unknown, set {option('absent')} to gap.",
            code="omitted-zeros",
        )
        return True
    raise InputError(
        f"{doubts[0]}, and no zeros to speak of, as in an export that leaves out the times without "
        f"a sale. Set {option('absent')} to zero if a time without a row is 0, or to gap if its "
        "value is unknown or the business was shut."
    )


def _candidates(
    raw_series: list[RawSeries], times: ParsedTimes, spec: DataSpec, chooser: SpacingChooser
) -> Iterator[_Candidate]:
    """The series that may omit zeros. Times that several share are screened once for them all."""
    window = Window(spec, times)
    keys = [times.ticks[raw.time_indices].tobytes() for raw in raw_series]
    uses = Counter(keys)
    absent_shares: dict[bytes, float] = {}
    for raw, key in zip(raw_series, keys, strict=True):
        if key in absent_shares:
            may_be_small = spec.duplicates == "sum" or (raw.values == 1).any()
            if absent_shares[key] < (_SOME_ABSENT if may_be_small else _MANY_ABSENT):
                continue
        candidate = _candidate(raw, times.ticks, window, spec)
        if candidate is None:
            continue
        if uses[key] > 1 and key not in absent_shares:
            lapses = _lapses(candidate.series.times, chooser.choose(candidate.series))
            absent_shares[key] = lapses.mean() if len(lapses) else 0.0
        yield candidate


def _candidate(raw: RawSeries, ticks: Ints, window: Window, spec: DataSpec) -> _Candidate | None:
    """None if the series is too short or too even to omit anything."""
    raw = raw.in_time_order(ticks)
    if not window.is_unbounded:
        early, late = window.outside(ticks[raw.time_indices])
        raw.keep(~early & ~late)
    times = ticks[raw.time_indices]
    intervals = np.diff(times)
    if len(intervals) < _FEWEST_ABSENCES or _are_even(intervals):
        return None
    repeats = np.mean(intervals == 0)
    if spec.duplicates is None and repeats > _SOME_REPEATS:
        return None  # The error on repeated times comes first.
    # Regular readings are judged as they are, since a sum would hide the absent ones.
    are_events = spec.every is not None and _are_off_grid(intervals)
    if are_events or spec.duplicates != "sum":
        times = period_starts(times, spec.every)
    distinct, firsts = np.unique(times, return_index=True)
    values = raw.values[firsts]
    if spec.duplicates == "sum":
        values = np.add.reduceat(np.nan_to_num(raw.values), firsts)
    if len(distinct) <= _FEWEST_ABSENCES or np.isnan(values).all():
        return None
    is_log = spec.duplicates == "sum" and (are_events or repeats > _SOME_REPEATS)
    return _Candidate(SortedSeries(raw.id, distinct, values, raw.rows[firsts]), bool(is_log))


def _are_even(intervals: Ints) -> bool:
    return bool(intervals.max() < 1.5 * intervals.min())  # Months differ in length.


def _are_off_grid(intervals: Ints) -> bool:
    """Whether times are to the minute or finer, and seldom the same distance apart."""
    steps = intervals[intervals > 0]
    return bool((steps % HOUR).any() and np.mean(steps == most_common(steps)) < 0.5)


def _may_be_sales(values: Floats, name: str, is_log: bool) -> bool:
    if np.mean(values < 0) > _RETURNS or (is_level_name(name) and not is_log):
        return False
    return is_log or is_amount_name(name) or _are_small_counts(values) or _vary_as_sales(values)


def _lapses(times: Ints, spacing: Spacing) -> Bools:
    """For each row but the last few, whether the time that should follow it has none.

    In daily and finer data that is the same time a week later, so that a timetable is no lapse.
    """
    frequency = spacing.frequency
    intervals = np.diff(times)
    if _are_even(intervals) or _are_off_grid(intervals) or frequency.phase is not None:
        return np.zeros(0, dtype=bool)
    stride = np.gcd.reduce(intervals) if frequency.name == IRREGULAR else 0
    if stride > DAY:
        return np.asarray(intervals > stride)
    is_long = frequency.kind in ("months", "month_days") or frequency.stride > DAY
    if is_long and frequency.name != IRREGULAR:
        return spacing.periods_between(times) > 1
    later = times[times + WEEK <= times[-1]] + WEEK
    return np.asarray(times[np.searchsorted(times, later)] != later)


def _are_scattered(lapses: Bools, least_share: float) -> bool:
    """Whether absences are many and short, as times without a sale are and outages are not."""
    share = lapses.mean() if len(lapses) else 0.0
    if share > 0.5:
        return bool(lapses.sum() >= _FEWEST_ABSENCES)
    absences = int((np.diff(lapses.astype(int), prepend=0) == 1).sum())
    are_short = lapses.sum() <= _LONGEST_ABSENCE * absences
    return bool(share >= least_share and absences >= _FEWEST_ABSENCES and are_short)


def _are_small_counts(values: Floats) -> bool:
    ones = (values == 1).sum()
    return bool(not (values % 1).any() and ones > max(2, _SHARE_OF_ONES * len(values)))


def _vary_as_sales(values: Floats) -> bool:
    if len(values) < 2:
        return False
    least_change = _AMOUNT_CHANGE if (values % 1).any() else _COUNT_CHANGE
    return bool(np.median(np.abs(np.diff(values))) > least_change * np.median(values))
