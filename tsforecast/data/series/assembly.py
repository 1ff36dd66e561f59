"""From ordered observations to evenly stepped series with their calendars."""

from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import Times
from tsforecast.data.covariates.encoding import InputColumn
from tsforecast.data.files.table import check_size
from tsforecast.data.series.notes import Remarks
from tsforecast.data.series.sorting import Ordered
from tsforecast.data.series.zeros import with_zeros
from tsforecast.data.time.calendar import Calendar, Zone, label, label_unit
from tsforecast.data.time.frequency import (
    IRREGULAR,
    OBSERVATION,
    Spacing,
    default_seasons,
    find_grid,
    find_spacing,
    on_slots,
)
from tsforecast.data.time.ticks import DAY

# A series with fewer times than this takes the step of the others, if it can.
_FEW_TIMES = 12
_LONGEST_CLOSURE = 20 * DAY
_IF_ZERO = f"If no row means zero, set {option('absent')} to zero."


@dataclass
class Assembler:
    times: Times | None
    inputs: list[InputColumn]
    seasons: tuple[int, ...] | None
    remarks: Remarks
    _spacings: dict[bytes, Spacing] = field(default_factory=dict)
    _positions: int = 0

    @property
    def dated(self) -> bool:
        return self.times is not None and self.times.dated

    def spacing(self, series: Ordered, usual: Spacing | None = None) -> Spacing:
        """`usual` is that of the longest series, or of the data that a model was fitted on."""
        if self.times is None:
            return Spacing(OBSERVATION)
        key = series.times.tobytes()
        if key not in self._spacings:
            find = find_grid if series.span else find_spacing
            self._spacings[key] = find(series.times, self.dated, self.times.unit)
        own = self._spacings[key]
        if usual is None or own is usual:
            return own
        if series.span and (usual.by_observation or usual.rule.kind == "slots"):
            return own  # Such a step skips times that must be zeros.
        few = len(series.times) < _FEW_TIMES
        if own.rule.kind == usual.rule.kind == "months" and len(series.times) > 1:
            stride = usual.rule.stride
            if few and own.rule.stride % stride == 0:
                return replace(own, rule=replace(own.rule, name=usual.rule.name, stride=stride))
            return own
        same_stride = own.rule.stride == usual.rule.stride and usual.rule.kind == "slots"
        if (few or same_stride or own.rule.name == IRREGULAR) and usual.fits(series.times):
            return replace(usual, by_observation=usual.by_observation or own.by_observation)
        return own

    def assemble(self, ordered: Ordered, spacing: Spacing) -> tuple[Series, Calendar, str]:
        """The series, its calendar and the known input whose future runs out first."""
        ordered = self._trimmed(with_zeros(ordered, spacing.rule), spacing)
        positions = np.concatenate([[0], np.cumsum(spacing.steps(ordered.times))])
        length = int(positions[np.flatnonzero(~np.isnan(ordered.values))[-1]]) + 1
        self._check_gaps(ordered, positions, spacing)
        values = np.full(positions[-1] + 1, np.nan)
        values[positions] = ordered.values
        observed = ~np.isnan(values[:length])
        calendar, clock = self._calendar(ordered, positions, spacing, length)
        self._list_gaps(ordered.id, observed, calendar, length - int((positions < length).sum()))
        self.remarks.add(
            "Times without a row, read as zero and scored: {amount}.",
            ordered.id,
            int((ordered.rows < 0).sum()),
        )
        known, past, lacking = self._inputs(ordered, positions, length)
        seasons = default_seasons(spacing.rule) if self.seasons is None else self.seasons
        filled = _carried(values[:length])
        return Series(ordered.id, filled, observed, seasons, known, past, clock), calendar, lacking

    def _trimmed(self, series: Ordered, spacing: Spacing) -> Ordered:
        if not self.inputs and not np.isnan(series.values).any():
            return series
        if spacing.rule.kind == "slots":
            # An empty row on a closed day is not a gap.
            series = series.take(on_slots(spacing.rule, series.times) | ~np.isnan(series.values))
        present = np.flatnonzero(~np.isnan(series.values))
        # Filling an input from later rows would leak, so the series starts where all are given.
        complete = np.ones(len(present), dtype=bool)
        for column in self.inputs:
            complete &= ~np.isnan(column.at(series.rows[present]))
            if not complete.any():
                raise InputError(
                    f"Series {quote(series.id)} has no row with both a value and the input "
                    f"{quote(column.encoding.name)}."
                )
        skipped = int(complete.argmax())
        has_future = any(column.encoding.known for column in self.inputs)
        if self.dated:
            ends = present[0] + (0 if has_future else len(series.values) - 1 - present[-1])
            template = "Left out times before a series' first value or after its last: {amount}."
            self.remarks.add(template, series.id, int(ends))
        self.remarks.add(
            "Left out values from before the inputs begin: {amount}.", series.id, skipped
        )
        return series.take(slice(present[skipped], None if has_future else present[-1] + 1))

    def _check_gaps(self, series: Ordered, positions: Ints, spacing: Spacing) -> None:
        times, rule = series.times, spacing.rule

        def widest() -> str:
            around = times[np.diff(times).argmax() :][:2]
            return " to ".join(label(around, label_unit(around) if self.dated else "").tolist())

        if positions[-1] > 20 * len(times) + 1000:
            raise InputError(
                f"Series {quote(series.id)} has {len(times):,} times among {positions[-1] + 1:,} "
                f"steps ({rule.name}); the widest gap is from {widest()}. Correct a mistyped time, "
                f"or cut the series with {option('start')} or {option('end')}."
            )
        self._positions += int(positions[-1]) + 1
        check_size(self._positions, "cells")
        if not spacing.by_observation or len(times) < 2:
            return
        if rule.kind != "slots":
            self.remarks.add(
                "Warning: the times of {examples} are unevenly spaced. Each observation counts as "
                f"one step, and forecast times are approximate. {_IF_ZERO}",
                series.id,
            )
            return
        self.remarks.add(
            f"Each observation is one step: absent days are closures, not gaps. {_IF_ZERO}", ""
        )
        if np.diff(times).max() > _LONGEST_CLOSURE:
            template = "Warning: there are no rows from {examples}."
            self.remarks.add(template, series.id, 1, lambda: [widest()])

    def _calendar(
        self, series: Ordered, positions: Ints, spacing: Spacing, length: int
    ) -> tuple[Calendar, Ints]:
        rule = spacing.rule
        if self.times is None:
            return Calendar(rule, series.times[:1].copy()), np.arange(1 - length, 1)
        times = series.times if series.walls is None else series.walls
        if positions[-1] >= len(positions):
            every = np.arange(positions[-1] + 1)
            before = np.searchsorted(positions, every, side="right") - 1
            given, times = times, rule.advance(times[before], every - positions[before])
            times[positions] = given
        if not self.dated:
            return Calendar(rule, times), np.arange(1 - length, 1)
        clock = times[:length]
        if series.walls is not None:
            # The second pass through an hour comes just after the first.
            counted = np.arange(length)
            clock = np.maximum.accumulate(clock - counted) + counted
        zone = self._zone(series)
        # The times to come may need a finer unit than those that were given.
        stride = rule.stride if rule.kind == "fixed" else 0
        unit = self.times.unit or label_unit(np.append(times, stride))
        if zone is not None and unit == "D":
            unit = "s"
        even = rule.kind == "fixed" and rule.phase is None and (np.diff(times) == rule.stride).all()
        return Calendar(rule, times[:1].copy() if even else times, unit, zone), clock

    def _zone(self, series: Ordered) -> Zone | None:
        if series.leads is None or self.times is None:
            return None
        if self.times.zone:
            return Zone(self.times.zone)
        changes = np.flatnonzero(np.diff(series.leads, prepend=series.leads[0] - 1))
        return Zone(since=series.times[changes], leads=series.leads[changes])

    def _list_gaps(self, series: str, observed: Bools, calendar: Calendar, absent: int) -> None:
        if observed.all():
            return
        runs = np.flatnonzero(np.diff(observed)).reshape(-1, 2) + np.array([1, 0])
        missing = int((~observed).sum())
        self.remarks.add(
            "Missing values, filled from the past and never scored: {amount}, at {examples}.",
            series,
            missing,
            lambda: (" to ".join(dict.fromkeys(ends)) for ends in calendar.labels(runs[:8])),
            len(runs),
        )
        self.remarks.add(f"Missing values that have no row: {{amount}}. {_IF_ZERO}", series, absent)
        if 2 * missing > len(observed):
            self.remarks.add("Warning: more than half of {examples} is missing.", series)

    def _inputs(self, series: Ordered, positions: Ints, length: int) -> tuple[Floats, Floats, str]:
        if not self.inputs:
            return np.empty((length, 0)), np.empty((length, 0)), ""
        rows = np.full(positions[-1] + 1, -1)
        rows[positions] = series.rows
        known: list[tuple[Floats, str]] = []
        past: list[Floats] = [np.empty((length, 0))]
        for column in self.inputs:
            cells = column.at(rows)
            self.remarks.add(
                "Missing cells of the inputs, filled from the past: {amount}.",
                series.id,
                int(np.isnan(cells[:length]).sum()),
            )
            cells[:length] = _carried(cells[:length])
            if column.encoding.known:
                reach = int(np.isnan(np.append(cells, np.nan)).argmax())
                known.append((column.encode(cells[:reach]), column.encoding.name))
            else:
                past.append(column.encode(cells[:length]))
        shortest, lacking = min(known, key=lambda pair: len(pair[0]), default=(past[0], ""))
        encoded = [np.empty((len(shortest), 0)), *(cells[: len(shortest)] for cells, _ in known)]
        return np.hstack(encoded), np.hstack(past), lacking


def _carried(values: Floats) -> Floats:
    """Each gap takes the last value before it."""
    gaps = np.isnan(values)
    if not gaps.any():
        return values
    return values[np.maximum.accumulate(np.where(gaps, 0, np.arange(len(values))))]
