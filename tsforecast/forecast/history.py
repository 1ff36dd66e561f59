"""Puts a saved model's history in front of newer data that continues it."""

from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.messages import quote, some
from tsforecast._base.series import Series
from tsforecast.data import Calendar, Dataset, Zone, spacing_of

_EXAMPLES = 3


def with_history(new: Dataset, saved: Dataset) -> tuple[Dataset, list[str]]:
    """The joined data, and what to tell the user. `new` was loaded `like` the saved data."""
    stored = {s.id: (s, c) for s, c in zip(saved.series, saved.calendars, strict=True)}
    every, calendars = list(new.series), list(new.calendars)
    joined, apart, undated = [], [], []
    for index, (series, calendar) in enumerate(zip(new.series, new.calendars, strict=True)):
        old, old_calendar = stored[series.id]
        if series.offset <= old.offset:
            continue
        if not (calendar.dated and old_calendar.dated):
            undated.append(quote(series.id))
            continue
        if old_calendar.zone and not calendar.zone:  # as for a single row, whose zone is dropped
            series, calendar = _in_zone(series, calendar, old_calendar.zone, old_calendar.unit)
        times = old_calendar.times(np.arange(len(old)))
        if calendar.zone and not old_calendar.zone:
            times = _as_utc(times, calendar.zone)
        start = calendar.labels(np.array([0]))[0]
        kept = _rows_before(series.offset - old.offset, calendar, old_calendar, times)
        if kept > len(old):
            end = old_calendar.labels(np.array([len(old) - 1]))[0]
            apart.append(f"{quote(series.id)} (saved up to {end}, new from {start})")
        elif kept:
            times = times[:kept]
            moved = times - old_calendar.times(np.arange(kept))
            every[index] = _joined(old, series, old.clock[:kept] + moved)
            calendars[index] = _joined_calendar(old_calendar, calendar, times)
            joined.append(f"{quote(series.id)} ({kept:,} before {start})")
    sentences = {
        "The saved values were put in front of the new data for {}.": joined,
        "A gap lies between the saved and the new data for {}, so only the new rows are used. "
        "Add the rows between them to use the saved history too.": apart,
        "Without dates the saved history is not put in front of {}, so only the new rows are "
        "used. Give the whole history to use it.": undated,
    }
    notes = [text.format(some(ids, _EXAMPLES)) for text, ids in sentences.items() if ids]
    return replace(new, series=tuple(every), calendars=tuple(calendars)), notes


def _as_utc(local: Ints, zone: Zone) -> Ints:
    return local - zone.utc_offset(local - zone.utc_offset(local))


def _in_zone(series: Series, calendar: Calendar, zone: Zone, unit: str) -> tuple[Series, Calendar]:
    zoned = replace(calendar, listed=_as_utc(calendar.listed, zone), zone=zone, unit=unit)
    return replace(series, clock=_as_utc(series.clock, zone)), zoned


def _rows_before(shift: int, new: Calendar, old: Calendar, times: Ints) -> int:
    """How many steps lie between the two starts: more than `len(times)` if there is a gap."""
    if not spacing_of(old).by_observation:
        return shift
    # Such data skips holidays, so a pause is a gap only if it is longer than any before it.
    first = int(new.listed[0])
    if shift > len(times) and first - times[-1] > np.diff(times).max(initial=0):
        return shift
    return int(np.searchsorted(times, first))


def _joined(old: Series, new: Series, clock: Ints) -> Series:
    kept = len(clock)
    return replace(
        new,
        values=np.concatenate([old.values[:kept], new.values]),
        observed=np.concatenate([old.observed[:kept], new.observed]),
        known=np.concatenate([old.known[:kept], new.known]),
        past=np.concatenate([old.past[:kept], new.past]),
        clock=np.concatenate([clock, new.clock]),
        offset=old.offset,
    )


def _joined_calendar(old: Calendar, new: Calendar, times: Ints) -> Calendar:
    zone = new.zone
    if zone and old.zone and zone is not old.zone and not zone.name:
        # Offsets that the new rows gave say nothing about earlier summer times.
        leads = np.concatenate([old.zone.utc_offset(times), zone.leads])
        zone = Zone(since=np.concatenate([times, zone.since]), leads=leads)
    return replace(new, listed=np.concatenate([times, new.listed]), zone=zone)
