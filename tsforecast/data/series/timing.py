"""Choose each series' timing: how its times are spaced, and when its business is closed.

Series that share their times, as those of a panel mostly do, share the work and its result.
"""

import datetime
from calendar import day_name, month_name
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.messages import option, some
from tsforecast._base.notes import note
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.series.findings import note_finding
from tsforecast.data.series.periods import frequency_of
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.spec import Every
from tsforecast.data.time import ticks, timetables
from tsforecast.data.time.calendar import Calendar, Frequency
from tsforecast.data.time.closures import Closures, WorkingDays
from tsforecast.data.time.frequency import (
    IRREGULAR,
    OBSERVATION,
    Spacing,
    find_grid,
    find_spacing,
    on_slots,
)
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.off_season import off_season
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE

# A series with fewer times than this takes the frequency of the others, if it fits.
_FEW_TIMES = 12
# Up to this share of rows may fall on a weekend without adding a day to every week.
_FEW_STRAYS = 0.01
# Newer data keeps a saved weekly timetable if more than this share of its times lie on it.
_SHARE_ON_SAVED_TIMETABLE = 0.7
# A series with more positions than this for each of its rows is nearly all gaps.
MAX_POSITIONS_PER_ROW = 20
_REMEDY = f"To forecast them too, set {option('holidays')} to none."


@dataclass(frozen=True)
class Timing:
    """The decisions on one series' times."""

    spacing: Spacing
    seasons: tuple[int, ...]
    closures: Closures | None
    is_saved: bool = False
    """Whether it is a saved model's, whose timetable cannot change."""


@dataclass
class SpacingChooser:
    """Chooses the spacing of one series after another."""

    times: ParsedTimes | None
    every: Every | None = None
    """The period that the times were rounded to."""
    usual_is_saved: bool = False
    whole_weeks: bool = False
    """Whether the absent days of a five-day week have positions. Otherwise it is trading days."""
    _most_strays: float = _FEW_STRAYS
    _detected: dict[bytes, Spacing] = field(default_factory=dict)
    _chosen: dict[Hashable, Spacing] = field(default_factory=dict)

    def decide_on_weeks(
        self, all_series: Sequence[SortedSeries], seasons: tuple[int, ...] | None
    ) -> None:
        """Set `whole_weeks` by the user's `seasons`, or else by the values. Call it first."""
        trading = [
            series for series in all_series if timetables.counts_trading_days(self._detect(series))
        ]
        if not trading:
            return
        if seasons is not None:
            self.whole_weeks = len(self._detect(trading[0]).frequency.slots) in seasons
            # Any further day in the week would make the user's season slip.
            self._most_strays = 1.0
            return
        pairs = [(series.local, series.values) for series in trading]
        self.whole_weeks = timetables.has_weekly_pattern(pairs)
        if self.whole_weeks:
            note(
                "The values follow a weekly pattern, so absent days keep their place in the week. "
                f"To count only the days with rows, set {option('season')} to 1.",
                code="weekly-pattern",
            )

    def choose(self, series: SortedSeries, usual: Spacing | None = None) -> Spacing:
        """The spacing that a series' times show, or `usual` if they fit it and show little.

        `usual` is the spacing of the longest series, or of the data that a model was fitted on.
        """
        key = (series.time_key(), usual)
        if key not in self._chosen:
            self._chosen[key] = self._choose(series, usual)
        return self._chosen[key]

    def _choose(self, series: SortedSeries, usual: Spacing | None) -> Spacing:
        detected = self._detect(series)
        if usual and self.usual_is_saved and _continues(series, detected.frequency, usual):
            return usual
        chosen = detected
        if usual is not None and detected is not usual:
            chosen = _detected_or_usual(series, detected, usual)
        if chosen.frequency.kind == "slots" and not chosen.by_observation:
            return chosen if on_slots(chosen.frequency, series.times).all() else detected
        if timetables.counts_trading_days(chosen) and not self.whole_weeks:
            return chosen
        return timetables.in_whole_weeks(chosen, series.times, self._most_strays)

    def _detect(self, series: SortedSeries) -> Spacing:
        """The spacing that a series' times show by themselves."""
        if self.times is None:
            return Spacing(OBSERVATION)
        key = series.times.tobytes()
        if key not in self._detected:
            self._detected[key] = self._from_times(series, self.times)
        return self._detected[key]

    def _from_times(self, series: SortedSeries, parsed: ParsedTimes) -> Spacing:
        times = series.times
        period = frequency_of(self.every) if self.every else None
        if series.zero_span and period:
            return Spacing(period)
        if series.zero_span:
            set_days = timetables.days_of_month(times) if parsed.dated else None
            return set_days or find_grid(times, parsed.dated, parsed.unit)
        found = find_spacing(times, parsed.dated, parsed.unit)
        if not parsed.dated:
            return found
        if parsed.period == "week" and timetables.lacks_week_53(times):
            return replace(found, by_observation=True)
        if found.frequency.kind == "slots":
            # An empty row on a closed day does not open it.
            times = times[on_slots(found.frequency, times) | ~np.isnan(series.values)]
            if len(times) < len(series.times):
                found = find_spacing(times, dated=True, unit=None)
        found = timetables.refine(found, times)
        is_timetable = found.frequency.kind == "slots"
        if period and not (is_timetable and found.frequency.stride == period.stride):
            return Spacing(period)
        return found


def _detected_or_usual(series: SortedSeries, detected: Spacing, usual: Spacing) -> Spacing:
    if series.zero_span and (usual.by_observation or usual.frequency.kind == "slots"):
        return detected  # That frequency skips times that must be zeros.
    few = len(series.times) < _FEW_TIMES
    if detected.frequency.kind == usual.frequency.kind == "months" and len(series.times) > 1:
        stride = usual.frequency.stride
        if few and detected.frequency.stride % stride == 0:
            frequency = replace(detected.frequency, name=usual.frequency.name, stride=stride)
            return replace(detected, frequency=frequency)
        return detected
    same_stride = (
        detected.frequency.stride == usual.frequency.stride and usual.frequency.kind == "slots"
    )
    if (few or same_stride or detected.frequency.name == IRREGULAR) and usual.fits(series.times):
        return replace(usual, by_observation=usual.by_observation or detected.by_observation)
    return detected


def _continues(series: SortedSeries, detected: Frequency, saved: Spacing) -> bool:
    """Whether newer times take the saved spacing, though they may show a timetable of their own."""
    frequency = saved.frequency
    if frequency.name == IRREGULAR:  # The model counts observations, whatever timetable they show.
        return detected.kind in ("slots", "month_days", "fiscal")
    if detected.kind == "fiscal":  # Fewer dates may not show the year that has 53 weeks.
        return frequency.kind == "months" or (
            frequency.kind == "fiscal" and saved.fits(series.times)
        )
    if saved.by_observation:
        is_alike = frequency.kind == "slots" and detected.stride == frequency.stride
        return is_alike and saved.fits(series.times)
    if frequency.stride > DAY:
        return False
    if frequency.kind != "slots":
        return (
            detected.kind == "slots"
            and detected.stride == frequency.stride
            and saved.fits(series.times)
        )
    alike = len(series.times) < _FEW_TIMES or detected.stride == frequency.stride
    fits = on_slots(frequency, series.times).mean() > _SHARE_ON_SAVED_TIMETABLE
    return bool(fits and (alike or detected.name == IRREGULAR))


class ClosureFinder:
    """Finds closures from the times alone.

    The holidays of the longest series with absent times are the default for the others.

    Args:
        code: The holiday calendar that the user named. Without it, one that matches is looked for.
        all_series: The table's series.
        spacing: The table's usual spacing.
    """

    def __init__(
        self, code: str | None, all_series: Sequence[SortedSeries], spacing: Spacing
    ) -> None:
        self._is_named = code is not None
        self._usual = Closures()
        self._found: dict[Hashable, Closures | None] = {}
        working = self._working_days_of_longest(all_series, spacing)
        if code is None and working:
            code = working.matching_calendar()
        if code:
            ends = np.array([series.local[[0, -1]] for series in all_series])
            holidays = Holidays.of(code, ends.min(), ends.max())
            names = working.kept_holidays(holidays, ()) if working else ()
            self._usual = Closures(holidays=holidays, names=names)

    def of(self, series: SortedSeries, spacing: Spacing) -> Closures | None:
        """A series' closures, or None if it has none."""
        key = (series.time_key(), series.history_end, spacing)
        if key not in self._found:
            self._found[key] = self._find(series, spacing)
        return self._found[key]

    def _find(self, series: SortedSeries, spacing: Spacing) -> Closures | None:
        found = self._grid(series, spacing)
        off = _off_season(series, spacing)
        if found is None:
            return off.open_at(series.local[series.history_end :]) if off else None
        grid, times = found
        working = WorkingDays.of(grid, times)
        closures = self._usual
        if closures.holidays:
            names = working.kept_holidays(closures.holidays, closures.names)
            closures = replace(closures, names=names)
        dates = working.kept_dates(closures.cover(working.days * DAY))
        closures = replace(closures, dates=off.dates + dates)
        open_slots = None if spacing.by_observation else timetables.usual_slots(times)
        if open_slots is not None:
            closures = replace(closures, slots=np.setdiff1d(ticks.times_of_week(grid), open_slots))
        return closures.open_at(series.local[series.history_end :]) if closures else None

    def _working_days_of_longest(
        self, all_series: Sequence[SortedSeries], spacing: Spacing
    ) -> WorkingDays | None:
        distinct = {series.time_key(): series for series in all_series}
        for series in sorted(distinct.values(), key=lambda series: -len(series.times)):
            found = self._grid(series, spacing)
            if found:
                return WorkingDays.of(*found)
        return None

    def _grid(self, series: SortedSeries, spacing: Spacing) -> tuple[Ints, Ints] | None:
        """All local times of the series' grid and those with a row. None if it has no closures."""
        rule = spacing.frequency
        if (
            rule.kind not in ("fixed", "slots")
            or rule.name == IRREGULAR
            or rule.stride < MINUTE
            or DAY % rule.stride
            or series.zero_span
            or (spacing.by_observation and not self._is_named)
        ):
            return None
        times = series.local if series.wall_times is None else np.sort(series.wall_times)
        if rule.phase is not None:
            times = rule.snap(times)
        size = int(rule.between(times[:1], times[-1:])[0]) + 1
        if size > MAX_POSITIONS_PER_ROW * len(times):
            return None  # It shows no timetable, and its grid could fill the memory.
        if size <= len(times) and not self._usual:
            return None  # No time is absent.
        grid = rule.advance(times[:1], np.arange(size))
        return grid[~_off_season(series, spacing).cover(grid)], times


def _off_season(series: SortedSeries, spacing: Spacing) -> Closures:
    if series.zero_span or spacing.frequency.name == IRREGULAR:
        return Closures()
    return Closures(dates=off_season(series.local[: series.history_end]))


def _date_ranges(dates: Sequence[int]) -> list[str]:
    """Such as "24 December to 2 January"."""
    days = [datetime.date(2000, date // 100, date % 100) for date in dates]  # a leap year
    steps = np.diff([day.toordinal() for day in days]) % 366
    runs = np.split(np.array(days), np.flatnonzero(steps != 1) + 1)
    ends = (
        dict.fromkeys(f"{day.day} {month_name[day.month]}" for day in run[[0, -1]]) for run in runs
    )
    return [" to ".join(each) for each in ends]


def note_closures(series: str, calendar: Calendar) -> None:
    """Say which times the series' forecast skips."""
    closures = calendar.closures
    if not closures:
        return
    kept = []
    if closures.holidays and closures.names:
        kept.append(f"holidays of {closures.holidays.code} ({some(closures.names, 3)})")
    if closures.dates:
        kept.append(some(_date_ranges(closures.dates)))
    note_finding(
        f"Forecast dates skip the days that the history skips: {{examples}}. {_REMEDY} For other "
        "holidays, set it to a calendar such as DE or US-CA.",
        series,
        int(bool(kept)),
        lambda: [" and ".join(kept)],
        code="closed-days",
    )

    def label(slot: int) -> str:
        weekday = day_name[slot // DAY]
        if calendar.rule.stride >= DAY:
            return weekday
        return f"{weekday} {slot % DAY // HOUR:02}:{slot % HOUR // MINUTE:02}"

    note_finding(
        "Forecasts skip the times of the week that have had no rows in the latest weeks: "
        f"{{examples}}. {_REMEDY}",
        series,
        len(closures.slots),
        lambda: map(label, closures.slots.tolist()),
        code="closed-hours",
    )
