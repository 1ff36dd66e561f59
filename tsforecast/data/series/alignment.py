"""Line up newer data with the data that a saved model was fitted on."""

from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.series import Series
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import IRREGULAR

_MIN_OVERLAP = 8


def align(
    new: tuple[Series, Calendar],
    stored: tuple[Series, Calendar],
    timed: bool,
    series_notes: SeriesNotes,
) -> Series:
    """The new series with the stored seasons, and an `offset` that keeps them in phase.

    It is lined up by time if `timed`, and otherwise by the values that the two series share.
    """
    (series, calendar), (old, old_calendar) = new, stored
    if timed:
        _check_frequency(series.id, calendar, old_calendar)
        shift = _shift_by_time(len(series), calendar, old_calendar)
    elif (found := _shift_by_values(series, old)) is not None:
        shift = found
    else:
        shift = 0 if old_calendar.dated else old_calendar.position(int(calendar.listed[0]))
        series_notes.add(
            "Warning: {examples} has no times and does not overlap the fitted data, so it is taken "
            "to start where that did. Seasonal patterns are out of phase if it does not.",
            series.id,
        )
    return replace(series, seasons=old.seasons, offset=old.offset + shift)


def _check_frequency(series: str, calendar: Calendar, stored: Calendar) -> None:
    new, old = calendar.rule, stored.rule
    comparable = IRREGULAR in (new.name, old.name) and calendar.dated == stored.dated
    if not comparable and (new.kind, new.stride) != (old.kind, old.stride):
        raise InputError(
            f"Series {quote(series)} has the frequency {quote(new.name)}, but the model was fitted "
            f"on the frequency {quote(old.name)}. Check {option('time')}, or run the study on "
            "this data."
        )


def _shift_by_time(length: int, calendar: Calendar, stored: Calendar) -> int:
    """The position in the stored calendar at which the new series starts."""
    # The stored calendar knows no holidays before its start, so count from a time that both have.
    times = calendar.times(np.arange(length))
    if (calendar.zone is None) != (stored.zone is None):
        times = calendar.local_times(np.arange(length))
        times = times if stored.zone is None else times - stored.zone.utc_offset(times)
    common = min(int(np.searchsorted(times, stored.listed[0])), length - 1)
    return stored.position(int(times[common])) - common


def _shift_by_values(series: Series, old: Series) -> int | None:
    """The position in `old` at which `series` starts, or None if shared values do not settle it."""
    shifts = set()
    for sign, inner, outer in ((1, series.values, old.values), (-1, old.values, series.values)):
        for start in np.flatnonzero(outer == inner[0])[:2000]:
            size = min(len(inner), len(outer) - start)
            if (
                size >= min(_MIN_OVERLAP, len(inner))
                and (outer[start:][:size] == inner[:size]).all()
            ):
                shifts.add(sign * int(start))
    return 0 if 0 in shifts else shifts.pop() if len(shifts) == 1 else None
