"""Extract each series' observations from a table, whether it is long, wide or year by month."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, option, quote
from tsforecast.data.cells.dates import ParsedTimes, from_fields
from tsforecast.data.cells.keywords import TIME_PARTS, fold, header_key, is_time_name
from tsforecast.data.cells.kinds import CellKind, fiscal_year, parse_month, time_headers
from tsforecast.data.columns import roles
from tsforecast.data.columns.numbers import NumberReader
from tsforecast.data.columns.times import fiscal_year_offsets, read_column, read_times, time_part
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time.ticks import NO_TIME, years_of


@dataclass
class RawSeries:
    """One series' observations, in the order of the source."""

    id: str
    values: Floats
    rows: Ints
    """The table's row of each value."""
    time_indices: Ints | None = None
    """Each value's index into `Observations.times`. None if the data has no times."""


@dataclass
class Observations:
    """All the series of a table, and the times that they refer to."""

    raw_series: list[RawSeries]
    times: ParsedTimes | None
    likely_ids: Callable[[], list[int]] = field(default=list)
    """Finds the id columns that would explain duplicate times. Called only if there are some."""
    zeros_until: int | None = None
    """With `absent: zero`, the time up to which every series is filled with zeros."""


@dataclass
class LayoutReader:
    """Detects a table's layout and reads its series, appending each decision to `notes`."""

    table: Table
    spec: DataSpec
    notes: list[str]
    covariates: list[int]
    """The positions of the covariate columns, which can take no other role."""
    expected_ids: list[str]
    """The ids of a saved model's series, which help to find the id or value columns."""

    def read(self) -> Observations:
        layout = self.spec.layout or self.table.layout or self._detect()
        if layout in ("long", "columns"):
            return self._read_long(all_columns=layout == "columns")
        if self.covariates:
            raise InputError(
                "data.exogenous needs a row for each time, with a column for each covariate."
            )
        return self._read_rows() if layout == "rows" else self._read_year_by_month()

    def _detect(self) -> str:
        table, spec = self.table, self.spec
        header = {fold(name) for name in table.header}
        picks_column = any(
            fold(name) in header or str(name).isdecimal() for name in listed(spec.value)
        )
        if picks_column:
            return "long"
        if self._period_columns() and self._year_column() is not None:
            return "year_by_month"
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

    def _numbers(self, positions: list[int]) -> Floats:
        return NumberReader(self.table, self.spec, self.notes).read(positions)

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
        time, value, ids = (
            roles.named_columns(table, self.spec, name) for name in ("time", "value", "id")
        )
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
        groups = self._groups(ids)
        if times is not None and times.summaries is not None:
            groups = [(name, rows[~times.summaries[rows]]) for name, rows in groups]
            self.notes.append(
                f"Left out {count(int(times.summaries.sum()), 'row')} for longer periods than the "
                f"rest, from {table.where(int(times.summaries.argmax()))}."
            )
        raw_series = [
            RawSeries(
                self._id(name, position, len(value)), values[rows], rows, rows if time else None
            )
            for position, values in zip(value, self._numbers(value), strict=True)
            for name, rows in groups
        ]
        if times is None:
            if not ids:
                self._warn_of_unused_labels(self._free_columns(value))
            return Observations(raw_series, None)
        free, time_indices = self._free_columns(time, value), times.ticks
        return Observations(raw_series, times, lambda: roles.likely_ids(table, free, time_indices))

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
        titles = self.table.titles
        when = "There is no time column, so the values are taken in order."
        if times is not None:
            when = f"Time: {titles(time)}{f', read {times.read_as}' if times.read_as else ''}."
        named = f" Id: {titles(ids)}." if ids else ""
        self.notes.append(f"{when} Value: {titles(value, 5)}.{named}")

    def _id(self, name: str | None, position: int, columns: int) -> str:
        if name is None:
            return self.table.name(position)
        return name if columns == 1 else f"{name}/{self.table.name(position)}"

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

    def _read_rows(self) -> Observations:
        """Read a table with a row for each series."""
        table = self.table
        ids = roles.named_columns(table, self.spec, "id")
        value_columns, times = time_headers(table.header), None
        if value_columns:
            times = self._header_times(value_columns)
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
        time_indices = None if times is None else np.arange(len(value_columns))
        labels_of_rows = [f"row {number + 1}" for number in range(len(table))]
        if ids:
            codes, texts = self._labels(ids)
            if len(texts) < len(table):
                row = int(pd.Series(codes).duplicated().argmax())
                raise InputError(
                    f"The id {quote(texts[codes[row]])} is repeated on {table.where(row)}. Name "
                    f"the columns that tell the rows apart with {option('id')}."
                )
            labels_of_rows = texts
        raw_series = [
            RawSeries(label, values[row], np.broadcast_to(row, len(value_columns)), time_indices)
            for row, label in enumerate(labels_of_rows)
        ]
        how = f", read {times.read_as}" if times and times.read_as else ""
        self.notes.append(
            f"Each row is a series{f', named by {table.titles(ids)}' if ids else ''}, with values "
            f"from {table.title(value_columns[0])} to {table.title(value_columns[-1])}{how}."
        )
        return Observations(select_series(raw_series, listed(self.spec.value), "value"), times)

    def _header_times(self, value_columns: list[int]) -> ParsedTimes:
        header = [self.table.header[position] for position in value_columns]

        def cell(at: int) -> str:
            return f"The header {quote(header[at])} of column {value_columns[at] + 1}"

        times = read_column(pa.array(header), "", self.spec, cell)
        wrong = times.ticks == NO_TIME if times.summaries is None else times.summaries
        if wrong.any():
            raise InputError(f"{cell(int(wrong.argmax()))} is not a time like the others.")
        return times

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

    def _period_columns(self) -> dict[int, int]:
        """Map each month's number, or else each quarter's, to its column. May be empty."""
        header = self.table.header[:60]
        months = {parse_month(name): at for at, name in reversed(list(enumerate(header)))}
        keys = [
            re.sub(r"^(m|q|qtr|quarter)0?(?=\d)|^0", r"\1", header_key(name)) for name in header
        ]
        if all(month in months for month in range(1, 13)):
            return {month: months[month] for month in range(1, 13)}
        for prefix, size in (("", 12), ("m", 12), ("q", 4), ("qtr", 4), ("quarter", 4)):
            wanted = [f"{prefix}{number}" for number in range(1, size + 1)]
            if set(wanted) <= set(keys) and f"{prefix}{size + 1}" not in keys:
                return {number: keys.index(name) for number, name in enumerate(wanted, 1)}
        bare = not any(header) and len(header) in (13, 14)
        bare = bare and len(self.table.labels(0)[1]) == len(self.table)
        if bare or (len(header) >= 13 and self.spec.layout == "year_by_month"):
            return {month: month for month in range(1, 13)}
        return {}

    def _year_column(self) -> int | None:
        table = self.table
        if time := roles.named_columns(table, self.spec, "time"):
            return time[0] if len(time) == 1 else None
        periods = self._period_columns().values()
        for position in table.positions[:60]:
            if position not in periods and (cells := table.sample(position)):
                is_named = TIME_PARTS.get(header_key(table.header[position])) == "year"
                is_named = is_named or all(map(fiscal_year, cells))
                if is_named or all(re.fullmatch(r"[12]\d{3}(\.0|年)?", cell) for cell in cells):
                    return position
        return None

    def _read_year_by_month(self) -> Observations:
        """Read a table with a row for each year and a column for each month or quarter."""
        table, periods, year = self.table, self._period_columns(), self._year_column()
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
        values = self._numbers(list(periods.values())).T.ravel()
        ids = roles.named_columns(table, self.spec, "id")
        raw_series = []
        for name, rows in self._groups(ids):
            cells = (rows[:, None] * size + np.arange(size)).ravel()
            raw_series.append(RawSeries(name or "value", values[cells], cells // size, cells))
        free = self._free_columns([year], ids, list(periods.values()))
        ignored = f" Left out {table.titles(free, 8)}." if free else ""
        self.notes.append(
            f"Read a row for each year ({table.title(year)}) and a column for each {period} as one "
            f"series.{ignored}"
        )
        times = ParsedTimes(found, unit="M" if size == 12 else None)
        return Observations(raw_series, times, lambda: roles.likely_ids(table, free, years.ticks))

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
        return Observations([raw], read_times(stacked, [0, 1], self.spec))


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
