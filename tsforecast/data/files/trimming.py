"""Cut a table down to its rows of data, and name its columns."""

import re

import numpy as np
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote
from tsforecast.data.cells.arrow import Column, to_bools
from tsforecast.data.cells.keywords import is_time_name
from tsforecast.data.cells.kinds import CellKind, kind_of, parse_month, time_headers
from tsforecast.data.files.headers import Row
from tsforecast.data.files.structure import Structure, quote_row
from tsforecast.data.files.table import Table

_FOOTER_ROWS = 500


def trim(table: Table, structure: Structure, widths: Ints | None, notes: list[str]) -> Table:
    """Name the columns, and drop blank rows and the footer."""
    columns = table.columns
    keep = np.zeros(len(table), dtype=bool)
    for column in columns:
        keep |= to_bools(pc.not_equal(column, ""))
        if keep.all():
            break
    if len(structure.kinds) == 1 and keep.any():
        # In a single column a blank line is a missing value, unless the file is double-spaced.
        filled = np.flatnonzero(keep)
        if (np.diff(filled) == 1).any():
            keep[filled[0] : filled[-1]] = True
    rows = np.flatnonzero(keep)
    footer = find_footer(columns, rows, structure)
    if footer:
        first = rows[-len(footer)]
        notes.append(
            f"Skipped {count(len(footer), table.row_noun)} below the data, from "
            f"{table.where(first)}: {quote_row(next(filter(any, footer), []))}."
        )
        rows = rows[: -len(footer)]
    if not len(rows):
        raise InputError("There are no rows of data below the header.")
    if len(rows) < len(table):
        table.columns, table.lines = [column.take(rows) for column in columns], table.lines[rows]
    _name_columns(table, structure, None if widths is None else widths[rows])
    return table


def find_footer(columns: list[Column], rows: Ints, structure: Structure) -> list[Row]:
    """Those of the last of `rows` that are not data."""
    is_wide = len(time_headers(structure.header)) >= 2
    footer: list[Row] = []
    for position in rows[-_FOOTER_ROWS:][::-1]:
        row = [column[position].as_py() for column in columns]
        kinds = [kind_of(cell) for cell in row]
        matching, key_kind = structure.count_matching(row), structure.key_kind(row)
        if structure.space_separated and kinds.count(
            CellKind.TEXT
        ) > matching + structure.kinds.count(CellKind.TEXT):
            is_data = False
        elif key_kind is structure.kinds[structure.key_column]:
            lone = structure.space_separated and len(structure.kinds) > 3 and not any(row[1:])
            is_data = not lone
        elif key_kind is CellKind.TEXT:
            # A mistyped date is an error to report, not a footer.
            is_data = matching > 0 and (is_wide or row[structure.key_column][0].isdigit())
        else:
            labelled = kinds[0] is CellKind.TEXT and structure.kinds[0] is not CellKind.TEXT
            undated = CellKind.TIME not in structure.kinds and not labelled
            is_data = any(row) and (CellKind.TEXT not in kinds or (matching > 0 and undated))
            is_data = is_data and not re.fullmatch(r"(?i)(grand )?total:?|sum(me)?|合计", row[0])
            is_data = is_data and not _is_bare_total(columns, position, row, footer, structure)
        if is_data:
            break
        footer.append(row)
    return footer[::-1]


def _is_bare_total(
    columns: list[Column], position: int, row: Row, below: list[Row], structure: Structure
) -> bool:
    """Whether the last row has only numbers, where the row above it begins with a time."""
    if structure.kinds[0] is not CellKind.TIME or row[0] or not position or any(map(any, below)):
        return False
    return bool(columns[0][position - 1].as_py()) and CellKind.TIME not in map(kind_of, row)


def _name_columns(table: Table, structure: Structure, widths: Ints | None) -> None:
    header, columns = structure.header, table.columns
    while len(columns) > max(len(header), 1) and not to_bools(pc.not_equal(columns[-1], "")).any():
        columns.pop()
    if header and len(header) + 1 == len(columns) == len(structure.kinds):
        # R writes no name above row names, and a date with a time is two space-separated cells.
        if structure.space_separated and structure.kinds[:2] == [CellKind.TIME, CellKind.TIME]:
            header = [header[0], "", *header[1:]]
        elif parse_month(header[0]) or columns[0][:3].to_pylist() == ["1", "2", "3"]:
            header = ["", *header]
        elif structure.space_separated:
            header = (
                ["", *header] if structure.key_column == 0 and not is_time_name(header[0]) else []
            )
    if widths is not None:
        if structure.space_separated and len(structure.kinds) > 2:
            short = np.flatnonzero((widths < len(structure.kinds)) & (widths > 1))
            table.short_line = int(table.lines[short[0]]) if len(short) else None
        width = len(header) or len(structure.kinds)
        if header and not header[-1] and not structure.space_separated and (widths > width).any():
            # Ignore the header's trailing separators, or an unquoted 1,5 would pass as two cells.
            width = max(at + 1 for at, name in enumerate(header) if name)
        _check_overflow(table, width, structure, bool(header))
    table.header = (header + [""] * len(columns))[: len(columns)]
    table.header_rows = structure.header_rows


def _check_overflow(table: Table, width: int, structure: Structure, headed: bool) -> None:
    if not headed and width > 8 and structure.kinds[0] is CellKind.TEXT:
        return  # Each row is a series, so their lengths may differ.
    for position in range(width, len(table.columns)):
        if structure.space_separated and table.kind(position) is not CellKind.NUMBER:
            continue  # A flag, such as * for a provisional value.
        extra = np.flatnonzero(to_bools(pc.not_equal(table.columns[position], "")))
        if len(extra):
            row = [column[extra[0]].as_py() for column in table.columns]
            raise InputError(
                f"Line {table.lines[extra[0]]} has more than the {count(width, 'cell')} of "
                f"{'the header' if headed else 'other lines'}: {quote(table.separator.join(row))}. "
                "Put quotes round cells that hold the separator. For a lone column with decimal "
                f"commas, set {option('decimal')}."
            )
