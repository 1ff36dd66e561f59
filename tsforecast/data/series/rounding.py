"""`every`: round times down to a period, so that `duplicates` can combine the rows in each."""

from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Observations, id_hint
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, Every
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Frequency, format_times
from tsforecast.data.time.frequency import fixed_frequency
from tsforecast.data.time.ticks import DAY, FIRST_MONDAY, HOUR, MINUTE, NO_TIME, WEEK

EVENTS_HINT = (
    "If the rows are single events, such as orders, round them to the day with --every day "
    "--duplicates sum --absent zero (in a study, these are keys of data)."
)

_TICKS = {"minute": MINUTE, "hour": HOUR, "day": DAY, "week": WEEK}
_LONG_WEEKEND = 5 * DAY
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def frequency_of(every: Every) -> Frequency:
    if every in _MONTHS:
        return Frequency(every, "months", _MONTHS[every])
    return fixed_frequency(_TICKS[every])


def round_times(
    table: Table, observations: Observations, spec: DataSpec, like: Dataset | None, notes: list[str]
) -> None:
    """Move each time to the start of its period by the wall clock. Weeks start on Monday."""
    times, every = observations.times, spec.every
    if every is None:
        return
    if times is None or not times.dated:
        raise InputError(f"{option('every')} needs dates. Name them with {option('time')}.")
    valid = times.ticks != NO_TIME
    rounded = times.ticks.copy()
    rounded[valid] = _floor(times.ticks[valid], every)
    for raw in observations.raw_series:
        assert raw.time_indices is not None
        # Sorted now, because `duplicates: last` goes by the times that rounding erases.
        order = np.argsort(times.ticks[raw.time_indices], kind="stable")
        raw.values, raw.rows = raw.values[order], raw.rows[order]
        raw.time_indices = raw.time_indices[order]
        if spec.duplicates is None and not np.diff(rounded[raw.time_indices]).all():
            raise InputError(
                f"{quote(raw.id)} has several rows in one {every}. {id_hint(table, observations)}"
                f"Set {option('duplicates')} to sum for amounts such as sales, or to mean or last "
                "for readings."
            )
    notes.append(f"Times are rounded down to the {every}.")
    whole_days = _TICKS.get(every, DAY) >= DAY
    if spec.duplicates == "sum" and whole_days:
        given = [raw.time_indices[~np.isnan(raw.values)] for raw in observations.raw_series]  # type: ignore[index]
        notes += _partial_periods(times.ticks[np.concatenate(given)], every, spec)
    if like and spec.duplicates == "sum":
        notes += _replaced_period(observations, times.ticks, every, like)
    observations.times = replace(
        times, ticks=rounded, utc_offsets=None if whole_days else times.utc_offsets
    )


def _replaced_period(
    observations: Observations, times: Ints, every: Every, like: Dataset
) -> list[str]:
    """Refuse or warn of newer rows that are only the rest of the last saved period."""
    saved = {s.id: (s, c) for s, c in zip(like.series, like.calendars, strict=True)}
    given = np.unique(times[times != NO_TIME])
    start = _floor(given[:1], every)[0]
    lead, pause = given[0] - start, np.diff(given).max(initial=1)
    is_late = lead >= pause
    warnings = []
    for raw in observations.raw_series:
        if raw.id not in saved:
            continue
        series, calendar = saved[raw.id]
        if calendar.local_times(last := np.array([len(series) - 1]))[0] != start:
            continue
        message = (
            f"new rows for the {every} of {calendar.labels(last)[0]} replace its saved sum, but "
            f"seem to lack some. Give all rows of that {every} and of the one before."
        )
        total = np.nansum(raw.values[_floor(times[raw.time_indices], every) == start])
        is_lower = total < series.values[-1] - 1e-9 * abs(total)
        # A night or a weekend may explain a late beginning, and a correction a lower sum.
        if is_late and (is_lower or lead > _LONG_WEEKEND):
            raise InputError(f"The {message}")
        if is_late or is_lower:
            warnings = [f"Warning: the {message}"]
    return warnings


def _floor(times: Ints, every: Every) -> Ints:
    if every in _MONTHS:
        months = ticks.months_of(times)
        return ticks.month_starts(months - months % _MONTHS[every])
    return times - (times - FIRST_MONDAY) % _TICKS[every]


def _partial_periods(times: Ints, every: Every, spec: DataSpec) -> list[str]:
    """Warn of a first or last period whose rows leave more of it empty than any pause between."""
    times = np.unique(times)
    periods = np.unique(_floor(times, every))
    if len(periods) < 3:
        return []
    pause = np.diff(times).max()
    stop = frequency_of(every).advance(periods[-1:], np.array([1]))[0]
    ends = (
        ("first", "start", spec.start is None and times[0] - periods[0] >= pause, periods[1]),
        ("last", "end", spec.end is None and stop - times[-1] > pause, periods[-1] - DAY),
    )
    return [
        f"Warning: the rows cover only part of the {which} {every}, so its sum is too low. To "
        f"leave it out, set {option(key)} to {format_times(np.array([bound]), 'D')[0]}."
        for which, key, is_partial, bound in ends
        if is_partial
    ]
