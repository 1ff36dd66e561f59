"""Merge a saved model's rows with newer ones, by series and time.

This happens before any rows are rounded, combined or filled, so that the result is that of one file
with all the rows. Where both have a time, the newer cells count, unless they are blank.

Most saved rows can be read back from the series. Those that `every` or `duplicates` combine cannot,
so they are stored: a later file may complete a month, or correct one of its days.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import quote
from tsforecast._base.notes import Level
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.columns.layouts import Observations, RawSeries
from tsforecast.data.columns.times import COUNTED
from tsforecast.data.covariates.encoding import Covariate, CovariateColumn
from tsforecast.data.dataset import Dataset
from tsforecast.data.schema import Rows
from tsforecast.data.series.findings import MAX_EXAMPLES, note_finding
from tsforecast.data.series.periods import frequency_of, period_starts
from tsforecast.data.series.window import Window
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar, format_times, label_unit

_ROUNDING = 1e-9  # the relative difference between sums of the same values in another order


def can_merge(times: ParsedTimes | None, saved: Dataset) -> bool:
    """Whether the newer times mean what the saved ones do."""
    if times is None or times.dated != saved.calendars[0].dated:
        return False
    return times.dated or times.read_as == saved.schema.read_as == COUNTED


@dataclass
class _Update:
    """One series' newer rows, and the saved rows that stay beside them."""

    new: RawSeries
    saved: Rows
    is_news: bool
    """Whether the newer rows go on from the saved ones, or correct a part of them."""


@dataclass
class Merger:
    """Adds saved rows to a table's observations and covariates.

    The added rows are numbered on from `table_rows`, so that later stages can tell them apart.
    """

    saved: Dataset
    observations: Observations
    covariates: Sequence[CovariateColumn]
    spec: DataSpec
    table_rows: int

    def __post_init__(self) -> None:
        assert self.observations.times is not None
        self._times = _with_saved_zone(self.observations.times, self.saved)
        pairs = list(zip(self.saved.series, self.saved.calendars, strict=True))
        self._calendars = {series.id: calendar for series, calendar in pairs}
        self._ends = {
            series.id: int(calendar.local_times(np.array([len(series) - 1]))[0])
            for series, calendar in pairs
        }
        valued = [raw.valued_times(self._times.ticks) for raw in self.observations.raw_series]
        # The times at which any series has a new value.
        self._given = np.unique(np.concatenate(valued))

    def merge(self, rewind: bool) -> bool:
        """Merge, and return whether any saved value remains. `rewind` is as for `load`."""
        saved = _saved_rows(self.saved, self.spec)
        if self.spec.absent == "zero":
            self._add_series_without_rows(list(saved))
        updates = [
            self._update(raw, saved[raw.id])
            for raw in self.observations.raw_series
            if raw.id in saved
        ]
        has_values = any(len(update.new.valued_times(self._times.ticks)) for update in updates)
        is_rewound = rewind and has_values and not any(update.is_news for update in updates)
        if is_rewound:
            for update in updates:
                self._forget_later_values(update)
        elif self.spec.absent == "zero":
            ends = [self._ends[each.new.id] for each in updates if each.new.id in self._ends]
            self.observations.zeros_until = max(ends, default=None)
        self._append(updates)
        return any(not np.isnan(update.saved.values).all() for update in updates)

    def _add_series_without_rows(self, saved: list[str]) -> None:
        """In a log of sales, a series without a row sold nothing."""
        given = {raw.id: raw for raw in self.observations.raw_series}
        wanted = set(map(str, listed(self.spec.series))) or set(saved)
        absent = [name for name in saved if name not in given and name in wanted]
        # With known covariates, every series that is to be forecast has rows.
        if not absent or self.spec.exogenous.known or not self.observations.roles.get("id"):
            return
        given |= {name: RawSeries(name, np.empty(0), ticks.none(), ticks.none()) for name in absent}
        order = dict.fromkeys([*saved, *given])
        self.observations.raw_series = [given[name] for name in order if name in given]

    def _update(self, new: RawSeries, saved: Rows) -> _Update:
        """Where both have a time, drop the one row or the other. `new` is changed in place."""
        valued = new.valued_times(self._times.ticks)
        saved_valued = saved.times[~np.isnan(saved.values)]
        starts_over = len(valued) > 1 and not (saved_valued < valued.min()).any()
        goes_on = len(valued) > 0 and not (saved_valued >= valued.max()).any()
        if saved.is_total.any():
            saved = self._without_replaced_totals(new, saved)
        new_keys, saved_keys = self._keys(new, saved)
        has_value = ~np.isnan(new.values)
        changed = False
        adds_values = bool(has_value.any())
        # Most updates only add later times, and then there is nothing to compare.
        if len(new_keys) and (saved_keys >= new_keys.min()).any():
            changed = self._note_changes(new, new_keys, saved, saved_keys)
            with_values = saved_keys[~np.isnan(saved.values)]
            adds_values = not np.isin(new_keys[has_value], with_values).all()
            saved = self._with_shared_cells(new, new_keys, saved, saved_keys)
            # A row without a value only updates the covariates of a saved one that has a value.
            is_used = ~np.isin(new_keys, np.setdiff1d(with_values, new_keys[has_value]))
            saved = saved.take(~np.isin(saved_keys, new_keys[is_used]))
            new.keep(is_used)
        if self.spec.absent == "zero" and self.spec.exogenous.known:
            saved = self._with_passed_plans_as_zero(new.id, saved)
        corrects = (changed or adds_values) and not starts_over
        return _Update(new, saved, goes_on or corrects)

    def _keys(self, new: RawSeries, saved: Rows) -> tuple[Ints, Ints]:
        """The newer and the saved times, in a form that is equal where they mean the same time."""
        calendar = self._calendar(new.id)
        new_keys = self._times.ticks[new.time_indices]
        saved_keys = saved.times
        if calendar.zone and self._times.utc_offsets is not None and saved.utc_offsets is not None:
            new_keys = new_keys - self._times.utc_offsets[new.time_indices]
            saved_keys = saved_keys - saved.utc_offsets
        if self.spec.every:
            # Rows without a value that are left in a saved total's period belong to that total.
            periods = period_starts(self._times.ticks[new.time_indices], self.spec.every)
            in_total = np.isin(periods, saved.times[saved.is_total])
            new_keys = np.where(in_total, periods, new_keys)
            return new_keys, np.where(saved.is_total, saved.times, saved_keys)
        # A month may be dated by another of its days, and a meter read a little earlier.
        rule = calendar.rule
        if (rule.kind == "months" and not calendar.gapless) or rule.phase is not None:
            return rule.snap(new_keys), rule.snap(saved_keys)
        return new_keys, saved_keys

    def _note_changes(self, new: RawSeries, new_keys: Ints, saved: Rows, saved_keys: Ints) -> bool:
        """Note the times whose saved values the newer rows change, and say if there are any."""
        shared = np.intersect1d(
            new_keys[~np.isnan(new.values)], saved_keys[~np.isnan(saved.values)]
        )
        if not len(shared):
            return False
        how = "sum" if self.spec.duplicates == "sum" else "mean"
        before = pd.Series(saved.values).groupby(saved_keys).agg(how)[shared]
        after = pd.Series(new.values).groupby(new_keys).agg(how)[shared]
        changed = shared[~np.isclose(before, after, rtol=_ROUNDING, atol=0)]
        if not len(changed):
            return False
        times = np.unique(saved.times[np.isin(saved_keys, changed)])
        last_saved = saved.times[~np.isnan(saved.values)][-1]
        if how == "sum" and times[-1] == last_saved == self._given[0]:
            old_rows = Counter(saved.values[saved_keys == changed[-1]])
            new_rows = Counter(new.values[new_keys == changed[-1]])
            if old_rows - new_rows and old_rows.total() + new_rows.total() > 2:
                raise InputError(
                    f"The saved rows of {quote(new.id)} end at {self._labels(times[-1:])[0]}, and "
                    "the new ones begin there with other values. They may add to the saved rows "
                    "or replace them. Give all the rows of that time and of the one before."
                )
        note_finding(
            "the new rows change saved values at {examples}.",
            new.id,
            len(changed),
            lambda: self._labels(times[:MAX_EXAMPLES]),
            code="values-changed",
            level=Level.WARNING,
        )
        return True

    def _with_shared_cells(
        self, new: RawSeries, new_keys: Ints, saved: Rows, saved_keys: Ints
    ) -> Rows:
        """Where both have a time, give both the newer cell of each covariate, or else the saved."""
        cells = saved.cells.copy()
        for index, column in enumerate(self.covariates):
            given = column.cells[new.rows]
            fallback = _last_cells(saved_keys, saved.cells[:, index], new_keys)
            column.cells[new.rows] = np.where(np.isnan(given), fallback, given)
            newer = _last_cells(new_keys, given, saved_keys)
            cells[:, index] = np.where(np.isnan(newer), cells[:, index], newer)
        return replace(saved, cells=cells)

    def _with_passed_plans_as_zero(self, name: str, saved: Rows) -> Rows:
        """Give 0 to the saved rows of future covariates whose time has passed without a sale."""
        if name not in self._ends or not len(self._given):
            return saved
        has_passed = (saved.times > self._ends[name]) & (saved.times <= self._given[-1])
        return replace(saved, values=np.where(has_passed & np.isnan(saved.values), 0, saved.values))

    def _without_replaced_totals(self, new: RawSeries, saved: Rows) -> Rows:
        """A total whose rows were not kept can only be replaced whole."""
        every = self.spec.every
        periods = period_starts(self._times.ticks[new.time_indices], every)
        saved = replace(
            saved, times=np.where(saved.is_total, period_starts(saved.times, every), saved.times)
        )
        has_value = ~np.isnan(saved.values)
        is_replaced = saved.is_total & np.where(
            has_value,
            np.isin(saved.times, periods[~np.isnan(new.values)]),
            np.isin(saved.times, periods),
        )
        for row in np.flatnonzero(is_replaced & has_value):
            start = saved.times[row]
            gain = np.nansum(new.values[periods == start]) - saved.values[row]
            is_equal = np.isclose(gain, 0, atol=_ROUNDING * abs(saved.values[row]))
            is_last = start == self._ends.get(new.id)
            has_beginning, has_end = self._covers(start)
            if not is_equal and not (has_beginning and (has_end or (is_last and gain > 0))):
                label = self._labels(saved.times[[row]])[0]
                raise InputError(
                    f"The model has only the total of the {every} of {label}, which the new rows "
                    f"of {quote(new.id)} would replace. They seem to lack some: give all rows of "
                    f"that {every}, and of the ones before and after it."
                )
        return saved.take(~is_replaced)

    def _covers(self, start: int) -> tuple[bool, bool]:
        """Whether the newer rows reach the beginning of a period of `every`, and its end."""
        assert self.spec.every is not None
        rule = frequency_of(self.spec.every)
        before, _, stop, after = rule.advance(np.array([start]), np.arange(-1, 3))
        near = self._given[(before <= self._given) & (self._given < after)]
        step = ticks.most_common(np.diff(near)) if len(near) > 1 else 1
        return bool(near[0] < start + step), bool(near[-1] >= stop - step)

    def _forget_later_values(self, update: _Update) -> None:
        valued = (
            self._given
            if self.spec.absent == "zero"
            else update.new.valued_times(self._times.ticks)
        )
        if len(valued):
            is_later = update.saved.times > valued.max()
            values = np.where(is_later, np.nan, update.saved.values)
            update.saved = replace(update.saved, values=values)

    def _append(self, updates: Sequence[_Update]) -> None:
        """Put the saved rows into the table's times and covariates, and into each series."""
        added = [update.saved for update in updates]
        if not any(len(rows.times) for rows in added):
            return
        times = _extended(self._times, added, self._calendar(updates[0].new.id))
        instants = times.ticks if times.utc_offsets is None else times.ticks - times.utc_offsets
        count = 0
        for update in updates:
            new = update.new
            numbers = count + np.arange(len(update.saved.times))
            count += len(numbers)
            new.values = np.r_[update.saved.values, new.values]
            new.rows = np.r_[self.table_rows + numbers, new.rows]
            new.time_indices = np.r_[len(self._times.ticks) + numbers, new.time_indices]
            new.keep(np.argsort(instants[new.time_indices], kind="stable"))
        for index, column in enumerate(self.covariates):
            column.cells = np.concatenate([column.cells, *(rows.cells[:, index] for rows in added)])
        self.observations.times = times

    def _calendar(self, name: str) -> Calendar:
        return self._calendars.get(name, self.saved.calendars[0])

    def _labels(self, times: Ints) -> list[str]:
        unit = self._times.unit or label_unit(times) if self._times.dated else ""
        return list(format_times(times, unit).tolist())


def _with_saved_zone(times: ParsedTimes, saved: Dataset) -> ParsedTimes:
    """Times that state no offset are local to the saved zone."""
    zone = next((calendar.zone for calendar in saved.calendars if calendar.zone), None)
    if zone is None or times.utc_offsets is not None:
        return times
    offsets = zone.utc_offset(times.ticks - zone.utc_offset(times.ticks))
    return replace(times, utc_offsets=offsets, zone=zone.name)


def _extended(times: ParsedTimes, added: Sequence[Rows], calendar: Calendar) -> ParsedTimes:
    offsets = times.utc_offsets
    if offsets is not None:
        saved_offsets = [
            np.full(len(rows.times), offsets[0]) if rows.utc_offsets is None else rows.utc_offsets
            for rows in added
        ]
        offsets = np.concatenate([offsets, *saved_offsets])
    is_new_total = np.zeros(len(times.ticks), dtype=bool)
    return replace(
        times,
        ticks=np.concatenate([times.ticks, *(rows.times for rows in added)]),
        utc_offsets=offsets,
        unit=calendar.unit if calendar.unit in ("Y", "M") else None,
        summaries=np.concatenate([is_new_total, *(rows.is_total for rows in added)]),
    )


def _last_cells(keys: Ints, cells: Floats, wanted: Ints) -> Floats:
    """For each of the `wanted` keys, the last cell there that is not blank, or else NaN."""
    return np.asarray(pd.Series(cells).groupby(keys).last().reindex(wanted))


def rows_to_store(
    observations: Observations, covariates: Sequence[CovariateColumn], spec: DataSpec
) -> dict[str, Rows]:
    """Each series' rows from `start` to `end`, if the spec combines rows. By id."""
    times = observations.times
    if times is None or not (spec.every or spec.duplicates):
        return {}
    window = Window(spec, times)
    is_total = times.is_summary
    stored = {}
    for raw in observations.raw_series:
        ordered = raw.in_time_order(times.ticks)
        indices = ordered.time_indices
        early, late = window.outside(period_starts(times.ticks[indices], spec.every))
        rows = Rows(
            times=times.ticks[indices],
            utc_offsets=None if times.utc_offsets is None else times.utc_offsets[indices],
            values=np.where(late, np.nan, ordered.values),
            cells=_as_matrix([column.at(ordered.rows) for column in covariates], len(indices)),
            is_total=is_total[indices],
            combined_by=(spec.every, spec.duplicates),
        )
        stored[raw.id] = rows.take(~early if spec.exogenous.known else ~early & ~late)
    return stored


def _saved_rows(saved: Dataset, spec: DataSpec) -> dict[str, Rows]:
    """The rows of each saved series, for a merge with newer data that is read by `spec`. By id."""
    combined_by = (spec.every, spec.duplicates)
    rows = {name: kept for name, kept in saved.rows.items() if kept.combined_by == combined_by}
    for series, calendar in zip(saved.series, saved.calendars, strict=True):
        if series.id not in rows:
            rows[series.id] = _read_back(series, calendar, saved.inputs, spec)
    return rows


def _read_back(
    series: Series, calendar: Calendar, covariates: Sequence[Covariate], spec: DataSpec
) -> Rows:
    has_future = any(covariate.known for covariate in covariates)
    positions = np.arange(len(series.known) if has_future else len(series))
    values = np.full(len(positions), np.nan)
    values[: len(series)] = np.where(series.observed, series.values, np.nan)
    cells = [_decoded(series, covariate, len(positions)) for covariate in covariates]
    times = calendar.local_times(positions)
    return Rows(
        times=times,
        utc_offsets=times - calendar.times(positions) if calendar.zone else None,
        values=values,
        cells=_as_matrix(cells, len(positions)),
        is_total=np.full(len(positions), spec.every is not None),
        combined_by=(spec.every, spec.duplicates),
    )


def _decoded(series: Series, covariate: Covariate, length: int) -> Floats:
    """A covariate's cells as they were before it was encoded."""
    block = series.known if covariate.known else series.past
    described = series.known_columns if covariate.known else series.past_columns
    first = described.index(covariate.columns[0])
    encoded = block[:, first : first + covariate.width]
    cells = np.full(length, np.nan)
    if covariate.categories:
        cells[: len(encoded)] = np.where(encoded.any(axis=1), encoded.argmax(axis=1), -1)
    else:
        cells[: len(encoded)] = encoded[:, 0]
    # What was carried forward into a gap is carried forward anew, from rows that may arrive late.
    was_carried = ~series.observed[1:] & (np.diff(cells[: len(series)]) == 0)
    cells[1 : len(series)][was_carried] = np.nan
    return cells


def _as_matrix(columns: Sequence[Floats], length: int) -> Floats:
    return np.column_stack(columns) if columns else np.empty((length, 0))
