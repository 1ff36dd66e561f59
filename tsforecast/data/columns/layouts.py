"""Extract each series' observations from a table, whether it is long, wide or a grid."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, option, quote
from tsforecast.data.cells.dates import ParsedTimes, from_fields
from tsforecast.data.cells.keywords import fold, is_end_name, is_start_name, is_time_name
from tsforecast.data.cells.kinds import CellKind, parse_date, parse_month, time_headers
from tsforecast.data.columns import grids, roles
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.columns.summaries import is_thirteenth_month, sum_up_years
from tsforecast.data.columns.times import fiscal_year_offsets, read_times, time_part, time_texts
from tsforecast.data.files.table import Table
from tsforecast.data.spec import ColumnName, DataSpec, listed
from tsforecast.data.time.ticks import DAY, years_of


@dataclass
class RawSeries:
    """One series' observations, in the order of the source."""

    id: str
    values: Floats
    rows: Ints
    """The table's row of each value."""
    time_indices: Ints | None = None
    """Each value's index into `Observations.times`. None if the data has no times."""
    percent: bool = False
    """Whether its cells have percent signs."""


@dataclass
class Observations:
    """All the series of a table, and the times that they refer to."""

    raw_series: list[RawSeries]
    times: ParsedTimes | None
    likely_ids: Callable[[], list[int]] = field(default=list)
    """Finds the id columns that would explain duplicate times. Called only if there are some."""
    zeros_until: int | None = None
    """With `absent: zero`, the time up to which every series is filled with zeros."""
    layout: str = ""
    """Is "rows" if each row is a series, and else empty."""
    roles: dict[str, list[int]] = field(default_factory=dict)
    """In a table with a row for each time, the columns of the "time", the "value" and the "id"."""


@dataclass
class LayoutReader:
    """Detects a table's layout and reads its series, appending each decision to `notes`."""

    table: Table
    spec: DataSpec
    notes: list[str]
    covariates: list[int]
    """The positions of the covariate columns, which can take no other role."""
    found_layout: str = field(default="", init=False)
    found_roles: dict[str, list[int]] = field(default_factory=dict, init=False)
    expected_ids: list[str]
    """The ids of a saved model's series, which help to find the id or value columns."""

    def read(self) -> Observations:
        observations = self._read_layout()
        self._check_joins(observations)
        return observations

    def _read_layout(self) -> Observations:
        layout = self.spec.layout or self.table.layout or self._detect()
        if layout in ("long", "columns"):
            return self._read_long(all_columns=layout == "columns")
        if self.spec.exogenous.known or self.spec.exogenous.past:
            raise InputError(
                "data.exogenous needs a row for each time, with a column for each covariate."
            )
        if layout == "day_by_time":
            return self._read_day_by_time()
        return self._read_rows() if layout == "rows" else self._read_year_by_month()

    def _detect(self) -> str:
        table, spec = self.table, self.spec
        upper = [] if time_headers(table.header) else table.header_rows
        header = {fold(name) for row in (table.header, table.full_names, *upper) for name in row}
        picks_column = any(
            fold(name) in header or str(name).isdecimal() for name in listed(spec.value)
        )
        if picks_column:
            return "long"
        if grids.period_columns(table, spec) and grids.year_column(table, spec) is not None:
            return "year_by_month"
        if (clocks := grids.time_of_day_columns(table)) and self._day_columns(clocks):
            return "day_by_time"
        if spec.time is not None:
            return "long"
        return "rows" if time_headers(table.header) or self._has_numbered_columns() else "long"

    def _has_numbered_columns(self) -> bool:
        """Whether each row is an id and then undated values, headed V1, V2, V3 or not at all."""
        table = self.table
        if len(table.columns) <= 6 or table.kind(0) is not CellKind.TEXT:
            return False
        numbered = [re.fullmatch(r"[A-Za-z_ ]*(\d{1,9})", name) for name in table.header[-5:]]
        counts = [int(found[1]) for found in numbered if found]
        counted = len(counts) == 5 and bool((np.diff(counts) == 1).all())
        return (
            (counted or not any(table.header))
            and len(table.labels(0)[1]) == len(table)
            and not is_time_name(table.header[0])
            and all(table.kind(at) is not CellKind.TIME for at in table.positions[:6])
        )

    @property
    def _value_names(self) -> tuple[ColumnName, ...]:
        return listed(self.spec.value)

    def _numbers(self, positions: list[int]) -> Floats:
        return NumberReader(self.table, self.spec, self.notes).read(positions)

    def _percent_signs(self, positions: list[int]) -> Bools:
        return NumberReader(self.table, self.spec, self.notes).percent_signs(positions)

    def _free_columns(self, *taken: list[int]) -> list[int]:
        used = set(self.covariates).union(*taken)
        return [position for position in self.table.positions if position not in used]

    def _read_long(self, all_columns: bool) -> Observations:
        """Read a table with a row for each time."""
        table = self.table
        if table.short_line is not None:
            raise InputError(
                f"Line {table.short_line} has fewer cells than the others, and spaces do not show "
                "which one is absent. Write NA in its place."
            )
        time, ids = (roles.named_columns(table, self.spec, name) for name in ("time", "id"))
        chosen = [table.select(name, option("value")) for name in self._value_names]
        value_names = {at: name for columns in chosen for at, name in columns.items()}
        value = list(value_names)
        if both := set(value).intersection(time + ids + self.covariates):
            raise InputError(
                f"{table.title(both.pop())} is the value, so it cannot also be the time, the id "
                "or a covariate."
            )
        if table.has_index_levels and not value and 0 in self._free_columns(time, ids):
            value = [0]
        if not time and not (all_columns and table.layout):
            time = roles.find_time(table, self._free_columns(value, ids), bool(value))
            if len(time) > 1 and table.kind(time[0]) is CellKind.TIME:
                time = self._without_needless_parts(time)
        if table.has_index_levels and not ids:
            time, ids = self._time_and_ids(time, self._free_columns(time, value))
        if not ids and not all_columns:
            wanted = [str(name) for name in listed(self.spec.series)] or self.expected_ids
            ids = roles.find_id(table, self._free_columns(time, value), wanted)
        times = read_times(table, time, self.spec) if time else None
        free = self._free_columns(time, ids)
        value = value or ([] if ids else self._wanted_columns(free))
        value = value or roles.find_values(table, free, all_columns, bool(time))
        self._note_roles(time, times, value, ids)
        column_names = [value_names.get(at, table.name(at)) for at in value]
        if len(set(column_names)) < len(value):
            column_names = [table.full_names[at] for at in value]
        groups = self._groups(ids)
        raw_series = [
            RawSeries(
                _id(name, column, len(value)),
                values[rows],
                rows,
                rows if time else None,
                bool(signs[rows].any()),
            )
            for column, values, signs in zip(
                column_names, self._numbers(value), self._percent_signs(value), strict=True
            )
            for name, rows in groups
        ]
        if times is None:
            if not ids:
                self._warn_of_unused_labels(self._free_columns(value))
            return Observations(raw_series, None)
        if times.summaries is not None:
            raw_series = self._without_summaries(raw_series, time, times.ticks, times.summaries)
        free, time_indices = self._free_columns(time, value), times.ticks
        return Observations(raw_series, times, lambda: roles.likely_ids(table, free, time_indices))

    def _without_summaries(
        self, raw_series: list[RawSeries], time: list[int], ticks: Ints, summaries: Bools
    ) -> list[RawSeries]:
        table, rows = self.table, np.flatnonzero(summaries)
        text = time_texts(table, time, rows[:1])[0]
        first = f"{quote(text)} on {table.where(rows[0])}"
        if is_thirteenth_month(text):
            years = years_of(ticks)
            fits = [
                sum_up_years(r.values, years[r.rows], summaries[r.rows]) for r in raw_series[:50]
            ]
            if 2 * sum(fits) <= len(fits):
                raise InputError(
                    f"{first} is none of the 12 months, nor its year's sum or mean. Delete such "
                    "rows or, if a year has 13 periods, give each row the date on which it starts."
                )
        self.notes.append(
            f"Left out {count(len(rows), 'row')} for longer periods than the rest, from {first}."
        )
        kept = [(raw, ~summaries[raw.rows]) for raw in raw_series]
        return [
            RawSeries(raw.id, raw.values[k], raw.rows[k], raw.rows[k], raw.percent)
            for raw, k in kept
        ]

    def _check_joins(self, observations: Observations) -> None:
        """Refuse joined tables that give a time different values: they are not one series."""
        times = observations.times
        if times is None or not self.table.joins or self.spec.duplicates:
            return
        for raw in observations.raw_series:
            cells = pd.DataFrame({"time": times.ticks[raw.time_indices], "value": raw.values})
            distinct = cells.dropna().drop_duplicates()["time"]
            if len(again := distinct[distinct.duplicated()]) and not observations.likely_ids():
                first = distinct.index[(distinct == again.iloc[0]).argmax()]
                self.table.check_one_table(raw.rows[first], raw.rows[again.index[0]], "one time")
                return

    def _time_and_ids(self, time: list[int], levels: list[int]) -> tuple[list[int], list[int]]:
        """Divide a MultiIndex's levels into the time and the ids."""
        table = self.table
        if time or not levels or len(self._labels(levels)[1]) < len(table):
            return time, levels
        # The levels tell every row apart, so one of them must be the time.
        last = ([at for at in levels if table.kind(at) is not CellKind.TEXT] or levels)[-1]
        return [last], [at for at in levels if at != last]

    def _without_needless_parts(self, time: list[int]) -> list[int]:
        """Drop the time of day if no date repeats: the data is daily, and the hour is only data."""
        return time[:1] if len(self.table.labels(time[0])[1]) == len(self.table) else time

    def _wanted_columns(self, free: list[int]) -> list[int]:
        """The columns named like the series that `data.series` or a saved model asks for."""
        wanted = set(map(fold, listed(self.spec.series) or self.expected_ids))
        return [at for at in free if fold(self.table.name(at)) in wanted]

    def _warn_of_unused_labels(self, free: list[int]) -> None:
        labels = [at for at in free if self.table.kind(at) in (CellKind.TEXT, CellKind.TIME)]
        labels = [at for at in labels if self.table.varies(at)]
        if labels:
            self.notes.append(
                f"Warning: {self.table.titles(labels, 3)} was not used. If it holds times or names "
                f"series, set {option('time')} or {option('id')}."
            )

    def _note_roles(
        self, time: list[int], times: ParsedTimes | None, value: list[int], ids: list[int]
    ) -> None:
        self.found_roles = {"time": time, "value": value, "id": ids}
        titles = self.table.titles
        when = "There is no time column, so the values are taken in order."
        if times is not None:
            when = f"Time: {titles(time)}{f', read {times.read_as}' if times.read_as else ''}."
        if time and is_start_name(self.table.header[time[0]]):
            ends = [
                at for at in self._free_columns(time, value) if is_end_name(self.table.header[at])
            ]
            when += (
                f" Each period is dated by its start, not by {titles(ends[:1])}." if ends else ""
            )
        named = f" Id: {titles(ids)}." if ids else ""
        self.notes.append(f"{when} Value: {titles(value, 5)}.{named}")

    def _groups(self, ids: list[int]) -> list[tuple[str | None, Ints]]:
        """Each id with its rows. Without id columns, one unnamed group holds all rows."""
        table = self.table
        if not ids:
            return [(None, np.arange(len(table)))]
        codes, labels = self._labels(ids)
        if "" in labels:
            row = int((codes == labels.index("")).argmax())
            raise InputError(f"The id {table.titles(ids)} is blank on {table.where(row)}.")
        spellings: dict[str, str] = {}
        for label in labels:
            if (other := spellings.setdefault(fold(label).rstrip("."), label)) != label:
                self.notes.append(
                    f"Warning: the ids {quote(other)} and {quote(label)} look alike, and were "
                    "read as two series."
                )
                break
        order = np.argsort(codes, kind="stable")
        return list(zip(labels, np.split(order, np.cumsum(np.bincount(codes))[:-1]), strict=True))

    def _labels(self, ids: list[int]) -> tuple[Ints, list[str]]:
        codes, labels = self.table.labels(ids[0])
        for position in ids[1:]:
            more, texts = self.table.labels(position)
            codes, pairs = pd.factorize(codes.astype(np.int64) * len(texts) + more)
            labels = [f"{labels[pair // len(texts)]}/{texts[pair % len(texts)]}" for pair in pairs]
        return codes, labels

    def _lone_time(self) -> list[int]:
        """Newer data for a saved model may have a single column of values, headed by its time."""
        header = self.table.header if self.expected_ids else []
        return [at for at, name in enumerate(header) if parse_date(name)]

    def _read_rows(self) -> Observations:
        """Read a table with a row for each series."""
        self.found_layout = "rows"
        table = self.table
        ids = roles.named_columns(table, self.spec, "id")
        value_columns, times = time_headers(table.header) or self._lone_time(), None
        if value_columns:
            value_columns, times = self._header_times(value_columns)
        else:
            labels = [at for at in table.positions[:20] if table.kind(at) is CellKind.TEXT]
            value_columns = list(table.positions[max([-1, *ids, *labels[:10]]) + 1 :])
        if not value_columns:
            raise InputError(f"No columns of values follow the labels; check {option('layout')}.")
        free = [
            at
            for at in self._free_columns(value_columns)
            if at < value_columns[0] or table.header[at]
        ]
        period = time_part(table, free[0]) if free and not ids else None
        if times is not None and times.unit == "Y" and period in ("month", "quarter"):
            return self._read_month_by_year(free[0], value_columns, period, times)
        ids = ids or self._row_labels(free)
        values = np.ascontiguousarray(self._numbers(value_columns).T)
        labels_of_rows = [f"row {number + 1}" for number in range(len(table))]
        if ids:
            codes, texts = self._labels(ids)
            if len(texts) < len(table):
                row = int(pd.Series(codes).duplicated().argmax())
                earlier = int((codes == codes[row]).argmax())
                table.check_one_table(earlier, row, quote(texts[codes[row]]))
                raise InputError(
                    f"The id {quote(texts[codes[row]])} is repeated on {table.where(row)}. Name "
                    f"the columns that tell the rows apart with {option('id')}."
                )
            labels_of_rows = texts
        measures = self._measures(value_columns)
        chosen = [name for name in measures if fold(name) in map(fold, listed(self.spec.value))]
        several, signs = len(chosen or measures) > 1, self._percent_signs(value_columns)
        raw_series = [
            RawSeries(
                f"{label}/{name}" if several else label,
                values[row][measures[name]],
                np.broadcast_to(row, len(measures[name])),
                None if times is None else measures[name],
                bool(signs[measures[name], row].any()),
            )
            for name in chosen or measures
            for row, label in enumerate(labels_of_rows)
        ]
        how = f", read {times.read_as}" if times and times.read_as else ""
        self.notes.append(
            f"Each row is a series{f', named by {table.titles(ids)}' if ids else ''}, with values "
            f"from {table.title(value_columns[0])} to {table.title(value_columns[-1])}{how}."
        )
        wanted = () if chosen else self._value_names
        return Observations(select_series(raw_series, wanted, "value"), times)

    def _measures(self, value_columns: list[int]) -> dict[str, Ints]:
        """The indices into `value_columns` of each measure, if a time heads several columns."""
        table = self.table
        if len({table.name(position) for position in value_columns}) == len(value_columns):
            return {"": np.arange(len(value_columns))}
        heads = pd.Series([" ".join(table.heads(position)) for position in value_columns])
        return {name: np.flatnonzero(heads == name) for name in heads.unique()}

    def _header_times(self, dated: list[int]) -> tuple[list[int], ParsedTimes]:
        """The dated columns without those for longer periods than the rest, and their times."""
        table = self.table
        cells = pa.array([table.header[position] for position in dated])
        header = Table(["header"], [cells], np.array(dated) + 1, row_noun="column")
        times = read_times(header, [0], self.spec)
        if times.summaries is not None:
            kept = np.flatnonzero(~times.summaries)
            dated, times = [dated[at] for at in kept], read_times(header.take(kept), [0], self.spec)
        others = [
            at for at in self._free_columns(dated) if at > dated[0] or parse_date(table.header[at])
        ]
        if unused := [at for at in others if table.kind(at) is CellKind.NUMBER]:
            self.notes.append(
                f"Left out {table.titles(unused, 5)}, not headed by a time like the rest."
            )
        return dated, times

    def _row_labels(self, free: list[int]) -> list[int]:
        table = self.table
        wanted = [str(name) for name in listed(self.spec.series) + listed(self.spec.value)]
        labels = [at for at in free if table.kind(at) is CellKind.TEXT] or free
        unique = [at for at in labels if len(table.labels(at)[1]) == len(table)]
        return (
            roles.find_id(table, unique, wanted or self.expected_ids)
            or unique[:1]
            or [at for at in labels if table.varies(at)]
        )

    def _read_year_by_month(self) -> Observations:
        """Read a table with a row for each year and a column for each month or quarter."""
        table, spec = self.table, self.spec
        periods, year = grids.period_columns(table, spec), grids.year_column(table, spec)
        if not periods or year is None:
            raise InputError(
                f"{option('layout')} year_by_month needs a column of years and one for each month."
            )
        years = read_times(table, [year], self.spec)
        if years.unit != "Y":
            raise InputError(f"{table.title(year)} must hold years; check {option('layout')}.")
        size, period = len(periods), "month" if len(periods) == 12 else "quarter"
        numbers = np.repeat(years_of(years.ticks), size)
        parts = np.tile(np.arange(1, size + 1), len(table))
        if years.fiscal:
            headed = sorted(periods.values())
            later = fiscal_year_offsets([parse_month(table.header[at]) for at in headed])
            numbers += later[np.searchsorted(headed, list(periods.values()))][parts - 1]
        found = from_fields(numbers, parts, 1, period)
        times = ParsedTimes(found, unit="M" if size == 12 else None)
        shape = f"a row for each year ({table.title(year)}) and a column for each {period}"
        return self._read_grid([year], years, list(periods.values()), times, shape)

    def _day_columns(self, clocks: dict[int, int]) -> list[int]:
        """The column of dates beside a column for each time of day, or its parts."""
        time = roles.named_columns(self.table, self.spec, "time")
        return time or roles.find_time(self.table, self._free_columns(list(clocks)), has_value=True)

    def _read_day_by_time(self) -> Observations:
        """Read a table with a row for each day and a column for each time of day."""
        table, clocks = self.table, grids.time_of_day_columns(self.table)
        time = self._day_columns(clocks) if clocks else []
        days = read_times(table, time, self.spec) if time else None
        if days is None or not days.dated or days.unit or days.period or (days.ticks % DAY).any():
            raise InputError(
                "A table by time of day needs a column of days, and columns headed 00:00, 01:00... "
                f"or H1 to H24. For a series in each column, set {option('layout')} to columns."
            )
        offsets, first = np.array(list(clocks.values())), next(iter(clocks))
        times = ParsedTimes((days.ticks[:, None] + offsets).ravel())
        how = f", {days.read_as}" if days.read_as else ""
        shape = (
            f"a row for each day ({table.titles(time)}{how}) and a column for each time of day "
            f"({table.title(first)} is {pd.Timestamp(offsets[0], unit='us'):%H:%M})"
        )
        return self._read_grid(time, days, list(clocks), times, shape)

    def _read_grid(
        self,
        time: list[int],
        row_times: ParsedTimes,
        columns: list[int],
        times: ParsedTimes,
        shape: str,
    ) -> Observations:
        """Read the `columns` row by row as one series for each id. `times` has each cell's time."""
        table, size = self.table, len(columns)
        values, signs = self._numbers(columns).T.ravel(), self._percent_signs(columns).T.ravel()
        ids = roles.named_columns(table, self.spec, "id")
        raw_series = []
        for name, rows in self._groups(ids):
            rows = rows if row_times.summaries is None else rows[~row_times.summaries[rows]]
            cells = (rows[:, None] * size + np.arange(size)).ravel()
            percent = bool(signs[cells].any())
            raw_series.append(
                RawSeries(name or "value", values[cells], cells // size, cells, percent)
            )
        free = self._free_columns(time, ids, columns)
        ignored = [table.titles(free, 8)] if free else []
        if row_times.summaries is not None:
            ignored.append(f"{count(int(row_times.summaries.sum()), 'row')} of totals")
        left_out = f" Left out {' and '.join(ignored)}." if ignored else ""
        self.notes.append(f"Read {shape} as one series.{left_out}")
        return Observations(
            raw_series, times, lambda: roles.likely_ids(table, free, row_times.ticks)
        )

    def _read_month_by_year(
        self, labels: int, value_columns: list[int], period: str, header_times: ParsedTimes
    ) -> Observations:
        """Read a table with a row for each month or quarter and a column for each year."""
        table = self.table
        rows = np.tile(np.arange(len(table)), len(value_columns))
        years = np.repeat(years_of(header_times.ticks), len(table))
        if header_times.fiscal:
            codes, texts = table.labels(labels)
            years += fiscal_year_offsets([parse_month(text) for text in texts])[codes[rows]]
        stacked = replace(
            table,
            header=["year", table.header[labels]],
            columns=[pa.array(years), table.columns[labels].take(rows)],
            lines=table.lines[rows],
            _kinds={},
        )
        self.notes.append(f"Read a row for each {period} and a column for each year as one series.")
        raw = RawSeries("value", self._numbers(value_columns).ravel(), rows, np.arange(len(rows)))
        times = read_times(stacked, [0, 1], self.spec)
        if times.summaries is not None:
            totals = table.titles([labels])
            self.notes.append(f"Left out the rows for longer periods than a {period} in {totals}.")
            kept = np.flatnonzero(~times.summaries)
            raw = RawSeries(raw.id, raw.values[kept], rows[kept], kept)
        raw.percent = bool(self._percent_signs(value_columns).any())
        return Observations([raw], times)


def _id(name: str | None, column: str, columns: int) -> str:
    if name is None:
        return column
    return name if columns == 1 else f"{name}/{column}"


def select_series(
    raw_series: list[RawSeries], wanted: tuple[str | int, ...], field: str
) -> list[RawSeries]:
    """The series with the `wanted` ids, or all if it is empty. `field` names the key in errors."""
    if not wanted:
        return raw_series
    by_id = {fold(raw.id): raw for raw in raw_series} | {raw.id: raw for raw in raw_series}
    chosen = {}
    for name in wanted:
        raw = by_id.get(str(name)) or by_id.get(fold(name))
        if raw is None:
            raise InputError(
                f"{option(field)}: there is no series {quote(name)}. The data has "
                f"{count(len(raw_series), 'series')}: {names([raw.id for raw in raw_series], 10)}."
            )
        chosen[raw.id] = raw
    return list(chosen.values())
