"""Read a table whose times run across the columns."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow as pa

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote
from tsforecast.data.cells.dates import ParsedTimes, from_fields
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, parse_date, parse_month, time_headers
from tsforecast.data.columns import grids, roles
from tsforecast.data.columns.layouts import LayoutReader, Observations, RawSeries, select_series
from tsforecast.data.columns.times import fiscal_year_offsets, read_times, time_part
from tsforecast.data.files.table import Table
from tsforecast.data.spec import listed
from tsforecast.data.time.ticks import DAY, years_of


class WideReader(LayoutReader):
    """Reads the layouts `rows`, `year_by_month` and `day_by_time`."""

    def read_rows(self) -> Observations:
        """Read a table with a row for each series."""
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

    def _lone_time(self) -> list[int]:
        """Newer data for a saved model may have a single column of values, headed by its time."""
        header = self.table.header if self.expected_ids else []
        return [at for at, name in enumerate(header) if parse_date(name)]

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

    def _read_month_by_year(
        self, labels: int, value_columns: list[int], period: str, header_times: ParsedTimes
    ) -> Observations:
        """Read a table with a row for each month or quarter and a column for each year."""
        table = self.table
        self.columns_read.add(labels)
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

    def read_year_by_month(self) -> Observations:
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

    def read_day_by_time(self) -> Observations:
        """Read a table with a row for each day and a column for each time of day."""
        table, clocks = self.table, grids.time_of_day_columns(self.table)
        time = self.day_columns(clocks) if clocks else []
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

    def day_columns(self, clocks: dict[int, int]) -> list[int]:
        """The column of dates beside a column for each time of day, or its parts."""
        time = roles.named_columns(self.table, self.spec, "time")
        return time or roles.find_time(self.table, self._free_columns(list(clocks)), has_value=True)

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
        self.columns_read.update(time)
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
