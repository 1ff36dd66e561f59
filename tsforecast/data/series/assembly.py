"""Place sorted observations on a regular time grid, and fill the gaps from the past."""

from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote, some
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.covariates.blanks import resting_state
from tsforecast.data.covariates.encoding import CovariateColumn
from tsforecast.data.files.table import check_size
from tsforecast.data.series.closed_times import note_closures
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.rounding import EVENTS_HINT
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.series.zeros import with_zeros
from tsforecast.data.time.calendar import Calendar, Frequency, Zone, format_times, label_unit
from tsforecast.data.time.closures import Closures
from tsforecast.data.time.frequency import TRADING_DAY, Spacing, default_seasons, on_slots
from tsforecast.data.time.ticks import DAY, WEEK, times_of_week
from tsforecast.data.time.timetables import lacks_week_53

_LONGEST_CLOSURE = 20 * DAY
# A saved timetable has changed if a time off it has rows in half of the latest weeks.
_LATEST_WEEKS = 6
_ZERO_HINT = f"If no row means zero, set {option('absent')} to zero."


@dataclass
class SeriesAssembler:
    """Builds each `Series` and its `Calendar` from sorted observations."""

    times: ParsedTimes | None
    covariates: list[CovariateColumn]
    seasons: tuple[int, ...] | None
    """The seasonal periods that the user set, or None to take them from the frequency."""
    series_notes: SeriesNotes
    """As in `Dataset`."""
    keep_far: bool = False
    """Whether the user has said that far times are right, however long the gaps that they leave."""
    timetable_is_saved: bool = False
    """Whether the series continue those of a saved model, whose timetable cannot change."""
    _total_positions: int = 0

    @property
    def dated(self) -> bool:
        return self.times is not None and self.times.dated

    def assemble(
        self, series: SortedSeries, spacing: Spacing, closures: Closures | None
    ) -> tuple[Series, Calendar, str]:
        """The series, its calendar, and the name of the known covariate whose future ends first."""
        series = self._trim(with_zeros(series, spacing.frequency, self.keep_far), spacing)
        positions = np.concatenate([[0], np.cumsum(spacing.periods_between(series.times))])
        length = int(positions[np.flatnonzero(~np.isnan(series.values))[-1]]) + 1
        self._check_gaps(series, positions, spacing)
        values = np.full(positions[-1] + 1, np.nan)
        values[positions] = series.values
        observed = ~np.isnan(values[:length])
        calendar, clock = self._calendar(series, positions, spacing, length)
        calendar = replace(calendar, closures=closures, gapless=spacing.by_observation)
        closed = np.isnan(values) & calendar.closed(np.arange(len(values)))
        self._note_gaps(series.id, ~observed & ~closed[:length], calendar, positions)
        note_closures(series.id, calendar, self.series_notes)
        self.series_notes.add(
            "Times without a row, read as zero and scored: {amount}.",
            series.id,
            int((series.rows < 0).sum()),
        )
        known, past, first_to_end = self._covariates(series, positions, length, calendar, closed)
        seasons = default_seasons(spacing.frequency) if self.seasons is None else self.seasons
        values = values[:length]
        if calendar.closures and not calendar.gapless:
            values = _fill_from_last_week(values, spacing.frequency)
        return (
            Series(series.id, _forward_fill(values), observed, seasons, known, past, clock),
            calendar,
            first_to_end,
        )

    def _trim(self, series: SortedSeries, spacing: Spacing) -> SortedSeries:
        """Cut the rows before the first complete one, and those after the last value.

        The later rows stay if they may hold the future of known covariates.
        """
        if spacing.frequency.kind == "slots" and not spacing.by_observation:
            series = self._on_timetable(series, spacing.frequency)
        if not self.covariates and not np.isnan(series.values).any():
            return series
        if spacing.frequency.kind == "slots":
            # An empty row on a closed day is not a gap.
            series = series.take(
                on_slots(spacing.frequency, series.times) | ~np.isnan(series.values)
            )
        present = np.flatnonzero(~np.isnan(series.values))
        # Filling a covariate from later rows would leak, so start where all of them have values.
        complete = np.ones(len(present), dtype=bool)
        for column in self.covariates:
            complete &= ~np.isnan(column.at(series.rows[present]))
            if not complete.any():
                raise InputError(
                    f"Series {quote(series.id)} has no row with both a value and the covariate "
                    f"{quote(column.encoding.name)}."
                )
        skipped = int(complete.argmax())
        has_future = any(column.encoding.known for column in self.covariates)
        if self.dated:
            ends = present[0] + (0 if has_future else len(series.values) - 1 - present[-1])
            template = "Left out times before a series' first value or after its last: {amount}."
            self.series_notes.add(template, series.id, int(ends))
        self.series_notes.add(
            "Left out values from before the covariates begin: {amount}.", series.id, skipped
        )
        return series.take(slice(present[skipped], None if has_future else present[-1] + 1))

    def _on_timetable(self, series: SortedSeries, frequency: Frequency) -> SortedSeries:
        """Leave out rows without a position: rare ones, or those new to a saved model."""
        fits = on_slots(frequency, series.times)
        stray = series.times[~fits & ~np.isnan(series.values)]
        recent = stray[stray > series.times[-1] - _LATEST_WEEKS * WEEK]
        slots, uses = np.unique(times_of_week(recent), return_counts=True)
        # A study that sets the season leaves out any number of such rows by choice.
        is_unplanned = self.timetable_is_saved and self.seasons is None
        if is_unplanned and uses.max(initial=0) >= _LATEST_WEEKS / 2:
            again = recent[times_of_week(recent) == slots[uses.argmax()]]
            raise InputError(
                f"Series {quote(series.id)} has values at a time of the week that the model does "
                f"not know: {some(format_times(again, label_unit(again)).tolist(), 3)}. Run the "
                "study on the newer data to forecast that time too, or delete those rows."
            )
        self.series_notes.add(
            "Warning: left out {examples}, off the weekly timetable. To keep such rows, run the "
            f"study on this data; if they are rare, with {option('season')} set to 1.",
            series.id,
            len(stray),
            lambda: format_times(stray[:8], label_unit(stray)).tolist(),
        )
        return series.take(fits)

    def _check_gaps(self, series: SortedSeries, positions: Ints, spacing: Spacing) -> None:
        """Refuse a series that is nearly all gaps, and note irregular spacing."""
        times, frequency = series.times, spacing.frequency
        has_clock_times = self.dated and bool(np.ptp(times % DAY))

        def widest() -> str:
            around = times[np.diff(times).argmax() :][:2]
            return " to ".join(
                format_times(around, label_unit(around) if self.dated else "").tolist()
            )

        if positions[-1] > 20 * len(times) + 1000 and not self.keep_far:
            raise InputError(
                f"Series {quote(series.id)} has {len(times):,} times among {positions[-1] + 1:,} "
                f"periods (frequency: {frequency.name}); the widest gap is from {widest()}. "
                f"Correct a mistyped time, or cut the series with {option('start')} or "
                f"{option('end')}. If the times are right, set {option('far_times')} to keep."
                + (f" {EVENTS_HINT}" if has_clock_times else "")
            )
        self._total_positions += int(positions[-1]) + 1
        check_size(self._total_positions, "cells")
        if not spacing.by_observation or len(times) < 2:
            return
        if frequency.name == "week" and lacks_week_53(times):
            self.series_notes.add("The weeks are numbered without ISO's week 53: it is no gap.", "")
            return
        if frequency.kind != "slots":
            self.series_notes.add(
                "Warning: the times of {examples} are unevenly spaced. Each observation counts as "
                "one period, and forecast times are approximate. "
                + (EVENTS_HINT if has_clock_times else _ZERO_HINT),
                series.id,
            )
            return
        self.series_notes.add(
            f"Each observation is one period: absent days are closures, not gaps. {_ZERO_HINT}", ""
        )
        if frequency.name == TRADING_DAY and self.seasons is None:
            hint = f"No weekly pattern was found. If there is one, set {option('season')} to 5."
            self.series_notes.add(hint, "")
        if np.diff(times).max() > _LONGEST_CLOSURE:
            template = "Warning: there are no rows from {examples}."
            self.series_notes.add(template, series.id, 1, lambda: [widest()])

    def _calendar(
        self, series: SortedSeries, positions: Ints, spacing: Spacing, length: int
    ) -> tuple[Calendar, Ints]:
        """The calendar, and the times for `Series.clock`."""
        frequency = spacing.frequency
        if self.times is None:
            return Calendar(frequency, series.times[:1].copy()), np.arange(1 - length, 1)
        times = series.times if series.wall_times is None else series.wall_times
        if positions[-1] >= len(positions):
            every = np.arange(positions[-1] + 1)
            before = np.searchsorted(positions, every, side="right") - 1
            given, times = times, frequency.advance(times[before], every - positions[before])
            times[positions] = given
        if not self.dated:
            return Calendar(frequency, times), times[:length]
        clock = times[:length]
        if series.wall_times is not None:
            # Keep the clock strictly increasing through an hour that a clock change repeats.
            counted = np.arange(length)
            clock = np.maximum.accumulate(clock - counted) + counted
        zone = self._zone(series)
        # Forecast times may need a finer unit than those that were given.
        stride = frequency.stride if frequency.kind == "fixed" else 0
        unit = self.times.unit or label_unit(np.append(times, stride))
        if zone is not None and unit == "D":
            unit = "s"
        even = (
            frequency.kind == "fixed"
            and frequency.phase is None
            and (np.diff(times) == frequency.stride).all()
        )
        return Calendar(frequency, times[:1].copy() if even else times, unit, zone), clock

    def _zone(self, series: SortedSeries) -> Zone | None:
        if series.utc_offsets is None or self.times is None:
            return None
        if self.times.zone:
            return Zone(self.times.zone)
        changes = np.flatnonzero(np.diff(series.utc_offsets, prepend=series.utc_offsets[0] - 1))
        return Zone(since=series.times[changes], leads=series.utc_offsets[changes])

    def _note_gaps(self, series: str, missing: Bools, calendar: Calendar, rows: Ints) -> None:
        """`rows` holds the positions that have a row."""
        if not (amount := int(missing.sum())):
            return
        runs = np.flatnonzero(np.diff(missing)).reshape(-1, 2) + np.array([1, 0])
        self.series_notes.add(
            "Missing values, filled from the past and never scored: {amount}, at {examples}.",
            series,
            amount,
            lambda: (" to ".join(dict.fromkeys(ends)) for ends in calendar.labels(runs[:8])),
            len(runs),
        )
        self.series_notes.add(
            f"Missing values that have no row: {{amount}}. {_ZERO_HINT}",
            series,
            amount - int(missing[rows[rows < len(missing)]].sum()),
        )
        if 2 * amount > len(missing):
            self.series_notes.add("Warning: more than half of {examples} is missing.", series)

    def _covariates(
        self, series: SortedSeries, positions: Ints, length: int, calendar: Calendar, closed: Bools
    ) -> tuple[Floats, Floats, str]:
        """The encoded known and past covariates, and the name of the known one that ends first."""
        if not self.covariates:
            return np.empty((length, 0)), np.empty((length, 0)), ""
        rows = np.full(positions[-1] + 1, -1)
        rows[positions] = series.rows
        known: list[tuple[Floats, str]] = []
        past: list[Floats] = [np.empty((length, 0))]
        for column in self.covariates:
            cells = column.at(rows)
            self.series_notes.add(
                "Missing cells of the covariates, filled from the past: {amount}.",
                series.id,
                int((np.isnan(cells) & ~closed)[:length].sum()),
            )
            if column.encoding.known:
                available = self._with_future(series.id, column, cells, length, calendar)
                known.append((column.encode(_forward_fill(available)), column.encoding.name))
            else:
                past.append(column.encode(_forward_fill(cells[:length])))
        shortest, first_to_end = min(known, key=lambda pair: len(pair[0]), default=(past[0], ""))
        encoded = [np.empty((len(shortest), 0)), *(cells[: len(shortest)] for cells, _ in known)]
        return np.hstack(encoded), np.hstack(past), first_to_end

    def _with_future(
        self, series: str, column: CovariateColumn, cells: Floats, length: int, calendar: Calendar
    ) -> Floats:
        """A known covariate's cells, without those after `length` if all of them are empty."""
        empty = length + np.flatnonzero(np.isnan(cells[length:]))
        if len(empty) == len(cells) - length:
            return cells[:length]
        empty = empty[~calendar.closed(empty)]
        resting = resting_state(cells[:length], bool(column.encoding.categories))
        filling = "the one before it"
        if resting is not None:
            filling = "its usual value"
            cells[empty] = resting
        name = quote(column.encoding.name).replace("{", "{{").replace("}", "}}")
        self.series_notes.add(
            f"Warning: the known covariate {name} is empty at {{examples}}, after the last value. "
            f"Each empty cell takes {filling}.",
            series,
            len(empty),
            lambda: calendar.labels(empty[:8]).tolist(),
        )
        return cells


def _fill_from_last_week(values: Floats, frequency: Frequency) -> Floats:
    """Replace each NaN with the last value at the same time of the week, if there is one."""
    week = len(frequency.slots) or WEEK // frequency.stride
    weeks = np.append(values, np.full(-len(values) % week, np.nan)).reshape(-1, week)
    latest = np.maximum.accumulate(np.where(np.isnan(weeks), 0, np.arange(len(weeks))[:, None]))
    return np.take_along_axis(weeks, latest, axis=0).ravel()[: len(values)]


def _forward_fill(values: Floats) -> Floats:
    """Replace each NaN with the last value before it."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    return values[np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))]
