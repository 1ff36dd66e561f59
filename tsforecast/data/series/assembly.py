"""Place sorted observations on a regular time grid, and fill the gaps from the past."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote, some
from tsforecast._base.notes import Level
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.covariates.encoding import CovariateColumn
from tsforecast.data.covariates.reading import resting_state
from tsforecast.data.files.table import check_size
from tsforecast.data.series.findings import MAX_EXAMPLES, literal, note_finding
from tsforecast.data.series.sorting import EVENTS_HINT, SortedSeries
from tsforecast.data.series.timing import MAX_POSITIONS_PER_ROW, Timing, note_closures
from tsforecast.data.series.zeros import with_zeros
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.calendar import (
    Calendar,
    Frequency,
    Zone,
    label_unit,
    time_labels,
)
from tsforecast.data.time.frequency import TRADING_DAY, Spacing, on_slots
from tsforecast.data.time.ticks import DAY, WEEK, times_of_week
from tsforecast.data.time.timetables import lacks_week_53

_LONGEST_CLOSURE = 20 * DAY  # A longer pause in trading days is more likely missing data.
_LATEST_WEEKS = 6  # A saved timetable has changed if a time off it has rows in half of these.
_SPARE_POSITIONS = 1000  # gaps that even the shortest series may have, beyond its share
_ZERO_HINT = f"If no row means zero, set {option('absent')} to zero."


@dataclass(frozen=True)
class _Grid:
    """The regular times of a series. Series with the same times and timing share one."""

    positions: Ints
    """The position of each of the series' rows."""
    calendar: Calendar
    clock: Ints
    """The time of each position, for `Series.clock`."""
    closed: Bools
    """Which positions fall on closures."""

    def __len__(self) -> int:
        return len(self.closed)


class SeriesAssembler:
    """Builds each `Series` and its `Calendar` from sorted observations."""

    def __init__(
        self, times: ParsedTimes | None, covariates: list[CovariateColumn], spec: DataSpec
    ) -> None:
        self.times = times
        self.covariates = covariates
        self.dated = times is not None and times.dated
        self.season_is_given = spec.season is not None
        self.keep_far = spec.far_times == "keep"
        self.has_plan = bool(spec.plan)
        self._grids: dict[Hashable, _Grid] = {}
        self._total_positions = 0

    def assemble(
        self, series: SortedSeries, timing: Timing, static: Floats
    ) -> tuple[Series, Calendar, str]:
        """The series, its calendar, and the name of the known covariate whose future ends first."""
        frequency = timing.spacing.frequency
        series = self._trim(with_zeros(series, frequency, self.keep_far), timing)
        grid = self._grid(series, timing)
        calendar = grid.calendar
        length = int(grid.positions[series.history_end - 1]) + 1
        values = np.full(len(grid), np.nan)
        values[grid.positions] = series.values
        is_missing = np.isnan(values)
        closed = is_missing & grid.closed
        observed = ~is_missing[:length]

        self._note_skipped_times(series, timing.spacing)
        _note_gaps(series.id, ~observed & ~closed[:length], grid)
        note_closures(series.id, calendar)
        note_finding(
            "Times without a row, read as zero and scored: {amount}.",
            series.id,
            int(np.count_nonzero(series.rows < 0)),
            code="absent-zeros",
        )

        known, past, first_to_end = self._covariates(
            series, grid.positions, length, calendar, closed
        )
        values = values[:length]
        if calendar.closures and not calendar.gapless:
            values = _fill_from_last_week(values, frequency)
        assembled = Series(
            id=series.id,
            values=_forward_fill(values),
            observed=observed,
            seasons=timing.seasons,
            known=known,
            past=past,
            clock=np.arange(1 - length, 1) if self.times is None else grid.clock[:length],
            static=static,
        )
        return assembled, calendar, first_to_end

    def _trim(self, series: SortedSeries, timing: Timing) -> SortedSeries:
        """Cut the rows before the first complete one, and those after the last value.

        The later rows stay if they may hold the future of known covariates.
        """
        frequency = timing.spacing.frequency
        if frequency.kind == "slots" and not timing.spacing.by_observation:
            series = self._on_timetable(series, timing)
        if not self.covariates and not np.isnan(series.values).any():
            return series
        if frequency.kind == "slots":
            # An empty row on a closed day is not a gap.
            series = series.take(on_slots(frequency, series.times) | ~np.isnan(series.values))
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
            unused = 0 if has_future or self.has_plan else len(series.values) - 1 - present[-1]
            ends = present[0] + unused
            note_finding(
                "Left out times before a series' first value or after its last: {amount}.",
                series.id,
                int(ends),
                code="empty-ends",
            )
        note_finding(
            "Left out values from before the covariates begin: {amount}.",
            series.id,
            skipped,
            code="late-covariates",
        )
        return series.take(slice(present[skipped], None if has_future else present[-1] + 1))

    def _on_timetable(self, series: SortedSeries, timing: Timing) -> SortedSeries:
        """Leave out rows without a position: rare ones, or those new to a saved model."""
        fits = on_slots(timing.spacing.frequency, series.times)
        if fits.all():
            return series
        stray = series.times[~fits & ~np.isnan(series.values)]
        recent = stray[stray > series.times[-1] - _LATEST_WEEKS * WEEK]
        slots, uses = np.unique(times_of_week(recent), return_counts=True)
        # A study that sets the season leaves out any number of such rows by choice.
        is_unplanned = timing.is_saved and not self.season_is_given
        if is_unplanned and uses.max(initial=0) >= _LATEST_WEEKS / 2:
            again = recent[times_of_week(recent) == slots[uses.argmax()]]
            raise InputError(
                f"Series {quote(series.id)} has values at a time of the week that the model does "
                f"not know: {some(time_labels(again), 3)}. Run the "
                "study on the newer data to forecast that time too, or delete those rows."
            )
        note_finding(
            "left out {examples}, off the weekly timetable. To keep such rows, run the "
            f"study on this data; if they are rare, with {option('season')} set to 1.",
            series.id,
            len(stray),
            lambda: time_labels(stray),
            code="off-timetable",
            level=Level.WARNING,
        )
        return series.take(fits)

    def _grid(self, series: SortedSeries, timing: Timing) -> _Grid:
        key = (series.time_key(), timing.spacing, timing.closures)
        if key not in self._grids:
            periods = timing.spacing.periods_between(series.times)
            positions = np.concatenate([[0], np.cumsum(periods)])
            size = int(positions[-1]) + 1
            self._check_gaps(series, size, timing.spacing.frequency)
            check_size(self._total_positions + size, "cells")  # before the memory is taken
            calendar, clock = self._calendar(series, positions, timing.spacing.frequency)
            calendar = replace(
                calendar, closures=timing.closures, gapless=timing.spacing.by_observation
            )
            self._grids[key] = _Grid(positions, calendar, clock, calendar.closed(np.arange(size)))
        grid = self._grids[key]
        self._total_positions += len(grid)
        check_size(self._total_positions, "cells")
        return grid

    def _check_gaps(self, series: SortedSeries, size: int, frequency: Frequency) -> None:
        """Refuse a series that is nearly all gaps. `size` counts its positions."""
        times = series.times
        if self.keep_far or size - 1 <= MAX_POSITIONS_PER_ROW * len(times) + _SPARE_POSITIONS:
            return
        raise InputError(
            f"Series {quote(series.id)} has {len(times):,} times among {size:,} periods "
            f"(frequency: {frequency.name}); the widest gap is from {self._widest_gap(times)}. "
            f"Correct a mistyped time, or cut the series with {option('start')} or "
            f"{option('end')}. If the times are right, set {option('far_times')} to keep."
            + (f" {EVENTS_HINT}" if self._has_times_of_day(times) else "")
        )

    def _note_skipped_times(self, series: SortedSeries, spacing: Spacing) -> None:
        """Say why absent times are no gaps, if each observation counts as one period."""
        times = series.times
        frequency = spacing.frequency
        if not spacing.by_observation or len(times) < 2:
            return
        if frequency.name == "week" and lacks_week_53(times):
            note_finding(
                "The weeks are numbered without ISO's week 53: it is no gap.", "", code="no-week-53"
            )
            return
        if frequency.kind != "slots":
            note_finding(
                "the times of {examples} are unevenly spaced. Each observation counts as "
                "one period, and forecast times are approximate. "
                + (EVENTS_HINT if self._has_times_of_day(times) else _ZERO_HINT),
                series.id,
                code="uneven-times",
                level=Level.WARNING,
            )
            return
        note_finding(
            f"Each observation is one period: absent days are closures, not gaps. {_ZERO_HINT}",
            "",
            code="trading-days",
        )
        if frequency.name == TRADING_DAY and not self.season_is_given:
            note_finding(
                f"No weekly pattern was found. If there is one, set {option('season')} to 5.",
                "",
                code="no-weekly-pattern",
            )
        if np.diff(times).max() > _LONGEST_CLOSURE:
            note_finding(
                "there are no rows from {examples}.",
                series.id,
                examples=lambda: [self._widest_gap(times)],
                code="long-closure",
                level=Level.WARNING,
            )

    def _has_times_of_day(self, times: Ints) -> bool:
        return self.dated and bool(np.ptp(times % DAY))

    def _widest_gap(self, times: Ints) -> str:
        start = np.diff(times).argmax()
        return " to ".join(time_labels(times[start : start + 2], self.dated))

    def _calendar(
        self, series: SortedSeries, positions: Ints, frequency: Frequency
    ) -> tuple[Calendar, Ints]:
        """The calendar, and the time of each position for `Series.clock`."""
        if self.times is None:
            return Calendar(frequency, series.times[:1].copy()), series.times
        times = series.times if series.wall_times is None else series.wall_times
        if positions[-1] >= len(positions):
            times, _ = frequency.fill(times, positions, positions[-1] + 1)
        if not self.dated:
            return Calendar(frequency, times), times
        clock = times
        if series.wall_times is not None:
            # Keep the clock strictly increasing through an hour that a clock change repeats.
            counted = np.arange(len(times))
            clock = np.maximum.accumulate(clock - counted) + counted
        zone = self._zone(series)
        # Forecast times may need a finer unit than those that were given.
        stride = frequency.stride if frequency.kind == "fixed" else 0
        unit = self.times.unit or label_unit(np.append(times, stride))
        if zone is not None and unit == "D":
            unit = "s"
        is_even = (
            frequency.kind == "fixed"
            and frequency.phase is None
            and (np.diff(times) == frequency.stride).all()
        )
        return Calendar(frequency, times[:1].copy() if is_even else times, unit, zone), clock

    def _zone(self, series: SortedSeries) -> Zone | None:
        if series.utc_offsets is None or self.times is None:
            return None
        if self.times.zone:
            return Zone(self.times.zone)
        changes = np.flatnonzero(np.diff(series.utc_offsets, prepend=series.utc_offsets[0] - 1))
        return Zone(since=series.times[changes], leads=series.utc_offsets[changes])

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
            note_finding(
                "Missing cells of the covariates, filled from the past: {amount}.",
                series.id,
                int((np.isnan(cells) & ~closed)[:length].sum()),
                code="missing-covariates",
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
        name = literal(quote(column.encoding.name))
        note_finding(
            f"the known covariate {name} is empty at {{examples}}, after the last value. "
            f"Each empty cell takes {filling}.",
            series,
            len(empty),
            lambda: calendar.labels(empty[:MAX_EXAMPLES]).tolist(),
            code="empty-future",
            level=Level.WARNING,
        )
        return cells


def _note_gaps(series: str, missing: Bools, grid: _Grid) -> None:
    amount = int(np.count_nonzero(missing))
    if not amount:
        return
    # A series begins and ends with a value, so the changes pair up as each gap's first and last.
    gaps = np.flatnonzero(np.diff(missing)).reshape(-1, 2) + np.array([1, 0])

    def spans() -> list[str]:
        labels = grid.calendar.labels(gaps[:MAX_EXAMPLES])
        return [first if first == last else f"{first} to {last}" for first, last in labels]

    note_finding(
        "Missing values, filled from the past and never scored: {amount}, at {examples}.",
        series,
        amount,
        spans,
        len(gaps),
        code="missing-values",
    )
    with_row = grid.positions[grid.positions < len(missing)]
    note_finding(
        f"Missing values that have no row: {{amount}}. {_ZERO_HINT}",
        series,
        amount - int(missing[with_row].sum()),
        code="absent-times",
    )
    if 2 * amount > len(missing):
        note_finding(
            "more than half of {examples} is missing.",
            series,
            code="mostly-missing",
            level=Level.WARNING,
        )


def _fill_from_last_week(values: Floats, frequency: Frequency) -> Floats:
    """Replace each NaN with the last value at the same time of the week, if there is one."""
    if frequency.kind not in ("fixed", "slots") or frequency.stride > DAY:
        return values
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
