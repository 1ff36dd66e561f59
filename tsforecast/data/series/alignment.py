"""Line up newer data with the data that a saved model was fitted on."""

from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.series import Series
from tsforecast.data.dataset import Dataset
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.series.spacing import SpacingChooser
from tsforecast.data.time.calendar import Calendar, Frequency
from tsforecast.data.time.frequency import IRREGULAR, Spacing, spacing_of

_MIN_OVERLAP = 8


class Aligner:
    """Gives newer series the saved frequency and seasons. `table_rows` counts the new rows."""

    def __init__(
        self, like: Dataset, chooser: SpacingChooser, series_notes: SeriesNotes, table_rows: int
    ) -> None:
        self._chooser, self._series_notes, self._table_rows = chooser, series_notes, table_rows
        pairs = list(zip(like.series, like.calendars, strict=True))
        self._stored = {series.id: (series, calendar) for series, calendar in pairs}
        self._longest = max(pairs, key=lambda pair: len(pair[0]))

    def spacing(self, series: SortedSeries, otherwise: Spacing) -> Spacing:
        """The saved spacing, if the times fit it. A new series takes that of the longest."""
        chooser, (_, stored) = self._chooser, self._stored.get(series.id, self._longest)
        if stored.dated != (chooser.times is not None and chooser.times.dated):
            return chooser.choose(series, otherwise)
        usual = spacing_of(stored)
        if series.zero_span and not usual.by_observation and usual.fits(series.times):
            return usual
        is_new = series.rows < self._table_rows
        if is_new.any() and not is_new.all():  # The saved rows would hide another frequency.
            own = chooser.choose(series.take(is_new), usual).frequency
            _check_frequency(series.id, own, stored.rule)
        return chooser.choose(series, usual)

    def align(self, series: Series, calendar: Calendar) -> Series:
        """The series with the saved seasons, and an `offset` that keeps them in phase.

        It is lined up by time if it has times, and otherwise by the values that the two share.
        """
        timed = self._chooser.times is not None
        if series.id not in self._stored:
            alike = (pair for pair in self._stored.values() if _same(calendar.rule, pair[1].rule))
            old, old_calendar = next(alike, self._longest)
            if timed:
                _check_frequency(series.id, calendar.rule, old_calendar.rule)
            return replace(series, seasons=old.seasons)
        old, old_calendar = self._stored[series.id]
        if timed:
            _check_frequency(series.id, calendar.rule, old_calendar.rule)
            shift = _shift_by_time(len(series), calendar, old_calendar)
        elif (found := _shift_by_values(series, old)) is not None:
            shift = found
        else:
            shift = 0 if old_calendar.dated else old_calendar.position(int(calendar.listed[0]))
            self._series_notes.add(
                "Warning: {examples} has no times and does not overlap the fitted data, so it is "
                "taken to start where that did. Seasonal patterns are out of phase if it does not.",
                series.id,
            )
        return replace(series, seasons=old.seasons, offset=old.offset + shift)


def _same(new: Frequency, old: Frequency) -> bool:
    return (new.kind, new.stride) == (old.kind, old.stride)


def _check_frequency(series: str, new: Frequency, old: Frequency) -> None:
    both_dated = (new.kind == "number") == (old.kind == "number")
    if not (_same(new, old) or (IRREGULAR in (new.name, old.name) and both_dated)):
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
