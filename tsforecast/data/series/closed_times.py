"""Find each series' closures, and tell the user which times its forecast will skip."""

from calendar import day_name, month_name
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.messages import option, some
from tsforecast.data.dataset import Dataset
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.closures import Closures, WorkingDays
from tsforecast.data.time.frequency import IRREGULAR, Spacing
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.ticks import DAY, MINUTE
from tsforecast.data.time.timetables import usual_slots

_REMEDY = f"To forecast them too, set {option('holidays')} to none."


class ClosureFinder:
    """Finds closures from the times alone.

    The holidays of the longest series with absent times are the default for the others. `spacing`
    is the file's usual one.
    `code` is the holiday calendar that the user named. Without it, one that matches is looked for.
    """

    def __init__(
        self,
        code: str | None,
        collection: Sequence[SortedSeries],
        spacing: Spacing,
    ) -> None:
        self._code, self._usual = code, Closures()
        by_length = sorted(collection, key=lambda series: -len(series.times))
        found = next(filter(None, (self._grid(series, spacing) for series in by_length)), None)
        working = WorkingDays.of(*found) if found else None
        if code := code or (working.matching_calendar() if working else None):
            ends = np.array([series.local[[0, -1]] for series in collection])
            holidays = Holidays.of(code, ends.min(), ends.max())
            names = working.kept_holidays(holidays, ()) if working else ()
            self._usual = Closures(holidays=holidays, names=names)

    def of(self, series: SortedSeries, spacing: Spacing) -> Closures | None:
        if (found := self._grid(series, spacing)) is None:
            return None
        (grid, times), working, closures = found, WorkingDays.of(*found), self._usual
        if closures.holidays:
            names = working.kept_holidays(closures.holidays, closures.names)
            closures = replace(closures, names=names)
        closures = replace(closures, dates=working.kept_dates(closures.cover(working.days * DAY)))
        if not spacing.by_observation and (usual := usual_slots(times)) is not None:
            closures = replace(closures, slots=np.setdiff1d(ticks.times_of_week(grid), usual))
        return _with_planned(closures, series.local[_future(series)]) if closures else None

    def _grid(self, series: SortedSeries, spacing: Spacing) -> tuple[Ints, Ints] | None:
        """All local times of the series' grid and those with a row. None if it has no closures."""
        rule = spacing.frequency
        if (
            rule.kind not in ("fixed", "slots")
            or rule.name == IRREGULAR
            or rule.stride < MINUTE
            or DAY % rule.stride
            or series.zero_span
            or (spacing.by_observation and not self._code)
        ):
            return None
        times = series.local if series.wall_times is None else np.sort(series.wall_times)
        times = times if rule.phase is None else rule.snap(times)
        size = int(rule.between(times[:1], times[-1:])[0]) + 1
        # A series that is nearly all gaps shows no timetable, and its grid could fill the memory.
        if size > 20 * len(times) or (size <= len(times) and not self._usual):
            return None
        return rule.advance(times[:1], np.arange(size)), times


class SavedClosures:
    """Gives newer series the closures of the saved ones. `table_rows` counts the new rows."""

    def __init__(self, like: Dataset, table_rows: int) -> None:
        pairs = list(zip(like.series, like.calendars, strict=True))
        self._saved = {series.id: calendar.closures for series, calendar in pairs}
        self._usual = max(pairs, key=lambda pair: len(pair[0]))[1].closures
        self._table_rows = table_rows

    def of(self, series: SortedSeries, spacing: Spacing) -> Closures | None:
        if not (closures := self._saved.get(series.id, self._usual)):
            return None
        future = series.take(_future(series))
        return _with_planned(closures, future.local[future.rows < self._table_rows])


def _future(series: SortedSeries) -> slice:
    return slice(np.flatnonzero(~np.isnan(series.values))[-1] + 1, None)


def _with_planned(closures: Closures, times: Ints) -> Closures:
    """A row after the last value says that the business will be open then."""
    return replace(
        closures, exceptions=np.union1d(closures.exceptions, times[closures.cover(times)])
    )


def note_closures(series: str, calendar: Calendar, series_notes: SeriesNotes) -> None:
    """Say which times the series' forecast skips."""
    if not (closures := calendar.closures):
        return
    kept = []
    if closures.holidays and closures.names:
        kept.append(f"holidays of {closures.holidays.code} ({some(closures.names, 3)})")
    if closures.dates:
        kept.append(some([f"{date % 100} {month_name[date // 100]}" for date in closures.dates]))
    series_notes.add(
        f"Forecast dates skip the days that the history skips: {{examples}}. {_REMEDY} For other "
        "holidays, set it to a calendar such as DE or US-CA.",
        series,
        int(bool(kept)),
        lambda: [" and ".join(kept)],
    )
    slots = [
        day_name[slot // DAY]
        + (f" {str(ticks.as_dates(slot % DAY))[11:16]}" if calendar.rule.stride < DAY else "")
        for slot in closures.slots[:8].tolist()
    ]
    series_notes.add(
        "Forecasts skip the times of the week that have had no rows in the latest weeks: "
        f"{{examples}}. {_REMEDY}",
        series,
        len(closures.slots),
        lambda: slots,
    )
