"""Newer data, lined up with the data that a saved model was fitted on."""

from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.series import Series
from tsforecast.data.series.notes import Remarks
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import IRREGULAR

_OVERLAP = 8


def aligned(
    new: tuple[Series, Calendar], stored: tuple[Series, Calendar], timed: bool, remarks: Remarks
) -> Series:
    """`timed` says whether the new data has a time column."""
    (series, calendar), (old, old_calendar) = new, stored
    if timed:
        _check_step(series.id, calendar, old_calendar)
        shift = _shift_by_time(len(series), calendar, old_calendar)
    elif (found := _shift_by_values(series, old)) is not None:
        shift = found
    else:
        shift = 0 if old_calendar.dated else old_calendar.position(int(calendar.listed[0]))
        remarks.add(
            "Warning: {examples} has no times and does not overlap the fitted data, so it is taken "
            "to start where that did. Seasonal patterns are out of phase if it does not.",
            series.id,
        )
    return replace(series, seasons=old.seasons, offset=old.offset + shift)


def _check_step(series: str, calendar: Calendar, stored: Calendar) -> None:
    new, old = calendar.rule, stored.rule
    comparable = IRREGULAR in (new.name, old.name) and calendar.dated == stored.dated
    if not comparable and (new.kind, new.stride) != (old.kind, old.stride):
        raise InputError(
            f"Series {quote(series)} has the step {quote(new.name)}, but the model was fitted on "
            f"the step {quote(old.name)}. Check {option('time')}, or run the study on this data."
        )


def _shift_by_time(length: int, calendar: Calendar, stored: Calendar) -> int:
    # Holidays before the stored start are unknown to it, so count from a time that both have.
    times = calendar.times(np.arange(length))
    if (calendar.zone is None) != (stored.zone is None):
        times = calendar.local_times(np.arange(length))
        times = times if stored.zone is None else times - stored.zone.lead(times)
    common = min(int(np.searchsorted(times, stored.listed[0])), length - 1)
    return stored.position(int(times[common])) - common


def _shift_by_values(series: Series, old: Series) -> int | None:
    """Where one series starts within the other, if the values that they share leave no doubt."""
    shifts = set()
    for sign, inner, outer in ((1, series.values, old.values), (-1, old.values, series.values)):
        for start in np.flatnonzero(outer == inner[0])[:2000]:
            size = min(len(inner), len(outer) - start)
            if size >= min(_OVERLAP, len(inner)) and (outer[start:][:size] == inner[:size]).all():
                shifts.add(sign * int(start))
    return 0 if 0 in shifts else shifts.pop() if len(shifts) == 1 else None
