"""Find a table's header, data and footer among titles, units and comments, and cut it to size."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote
from tsforecast._base.notes import note
from tsforecast.data.cells.arrow import Column, to_bools
from tsforecast.data.cells.keywords import is_metadata_label, is_time_name
from tsforecast.data.cells.kinds import CellKind, kind_of, majority_kind, parse_month, time_headers
from tsforecast.data.files.headers import (
    HEADER_ROWS,
    Row,
    choose_header,
    is_comment,
    with_measures,
    with_periods_joined,
)
from tsforecast.data.files.table import Table

_DATA_KINDS = (CellKind.NUMBER, CellKind.TIME)
HEAD_ROWS = 500  # in which a table's structure is looked for, which limits its preamble
_SHORTEST_TABLE = 5  # rows; fewer above another table are its preamble
_FOOTER_ROWS = 500  # the longest footer that is skipped


@dataclass
class Structure:
    """Where the data begins in a list of rows, and what its columns are."""

    start: int
    """The index of the first row of data."""
    header: Row
    """The columns' names. Empty if there is no header."""
    kinds: list[CellKind]
    """What each column usually holds."""
    space_separated: bool = False
    header_rows: list[Row] = field(default_factory=list)
    """All the rows that head the columns, if there are several."""

    @property
    def key_column(self) -> int:
        """The column that every row of data fills: the time, or else the first numeric column."""
        return self.kinds.index(CellKind.TIME if CellKind.TIME in self.kinds else CellKind.NUMBER)

    @property
    def numeric(self) -> list[int]:
        return [col for col, kind in enumerate(self.kinds) if kind is CellKind.NUMBER]

    def count_matching(self, row: Row) -> int:
        """How many of the row's cells are numbers or times in a column of that kind."""
        pairs = zip(row, self.kinds, strict=False)
        return sum(kind in _DATA_KINDS and kind_of(cell) is kind for cell, kind in pairs)

    def key_kind(self, row: Row) -> CellKind:
        return kind_of(row[self.key_column]) if self.key_column < len(row) else CellKind.BLANK

    def start_at(self, start: int, rows: list[Row]) -> None:
        """Set the first row of data, and choose the header among the rows above it."""
        self.start = start
        self.header, self.header_rows = choose_header(
            rows[:start], self.kinds, self.key_column, self.space_separated
        )


def find_structure(rows: list[Row], space_separated: bool = False) -> Structure:
    """Find the header and the first row of data among a source's first rows."""
    rows = _first_table(with_periods_joined(rows))
    nonempty = [index for index, row in enumerate(rows) if any(row) and not is_comment(row)]
    if not nonempty:
        raise InputError("The data is empty.")
    with_data = [
        index
        for index in nonempty
        if any(kind_of(cell) in _DATA_KINDS for cell in rows[index][:200])
    ]
    if not with_data:
        raise InputError(
            f"There are no rows of numbers. The data starts {quote_row(rows[nonempty[0]])}."
        )
    # Judge the columns by the later rows, since titles and metadata come first.
    body = [rows[index] for index in with_data[len(with_data) // 3 :]]
    body = body[:: len(body) // 60 + 1]
    body = body[1:] if len(body) > 1 and time_headers(body[0][:200]) else body
    width = sorted(map(len, body))[len(body) // 2]
    kinds = [
        majority_kind(row[index] for row in body if index < len(row)) for index in range(width)
    ]
    if not set(kinds).intersection(_DATA_KINDS):
        raise InputError(f"No column holds numbers. A typical row is {quote_row(body[-1])}.")
    structure = Structure(0, [], kinds, space_separated)
    structure.start = _first_data_row(rows, nonempty, structure)
    # A header of years or dates looks like data, so look for one from the first row of data up.
    candidates = [index for index in nonempty[:-1] if index <= structure.start][-HEADER_ROWS:]
    for index in reversed(candidates):
        if _names_each_column(rows[index], structure):
            break
        if _is_numbered_header(rows[index], structure, index == structure.start):
            if _is_dated_metadata(rows[:index], rows[index], rows[structure.start], structure):
                continue
            structure.start = max(structure.start, index + 1)
            beside = [rows[n] for n in (index + 1, index - 1) if 0 <= n < structure.start]
            structure.header, structure.header_rows = with_measures(
                rows[index], beside, structure.numeric
            )
            return structure
    structure.start_at(structure.start, rows)
    above = [index for index in nonempty if index < structure.start][-2:]
    if above and _is_mistyped(rows[above[-1]], [rows[index] for index in above[:-1]], structure):
        structure.start_at(above[-1], rows)
    elif _is_lower_header(rows[structure.start], structure):
        structure.start_at(structure.start + 1, rows)
    return structure


def _is_lower_header(row: Row, structure: Structure) -> bool:
    """Whether a row of numbers without a time tells apart columns that share a name."""
    names = [structure.header[col] for col in structure.numeric if col < len(structure.header)]
    is_undated = CellKind.TIME in structure.kinds and structure.key_kind(row) is CellKind.BLANK
    return is_undated and len(set(names)) < len(names)


def is_names(row: Row) -> bool:
    """Whether a row could be a header: several different words, and no number or time."""
    cells = [cell for cell in row[:200] if cell]
    all_words = all(kind_of(cell) is CellKind.TEXT for cell in cells)
    return all_words and len(set(cells)) == len(cells) > 1 and not is_comment(row)


def _first_table(rows: list[Row]) -> list[Row]:
    """The rows above a second table, whose columns would otherwise be judged with the first's.

    A much shorter table above the data, or one that does not begin with times, is only a preamble.
    """
    headers = [index for index, row in enumerate(rows) if is_names(row)]
    spans = list(pairwise([*headers, len(rows)]))
    for (start, stop), (_, following) in pairwise(spans):
        timed = sum(len(row) > 1 and kind_of(row[0]) in _DATA_KINDS for row in rows[start:stop])
        if timed >= max(_SHORTEST_TABLE, (following - stop) / 4) and rows[start] != rows[stop]:
            return rows[:stop]
    return rows


def _is_dated_metadata(above: list[Row], row: Row, data: Row, structure: Structure) -> bool:
    """Whether a row of dates describes columns that are named above it, as "Series start" does."""
    has_times = kind_of(data[0]) in _DATA_KINDS and parse_month(data[0]) is None
    is_named = any(_names_each_column(each, structure, first=1) for each in above)
    return has_times and kind_of(row[0]) is CellKind.TEXT and is_named


def _is_mistyped(row: Row, before: list[Row], structure: Structure) -> bool:
    """Whether the row above the data is itself data, with a typo in its time.

    Such a row is kept, so that the typo is reported and the row is not skipped as a title.
    """
    if (
        structure.key_kind(row) is not CellKind.TEXT
        or not structure.count_matching(row)
        or is_comment(row)
        or is_metadata_label(row[structure.key_column])
        or row[structure.key_column].endswith(":")
    ):
        return False
    if before:
        return before == [structure.header]
    fractions = (re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row)
    return len(row) == len(structure.kinds) and any(fractions)


def _first_data_row(rows: list[Row], nonempty: list[int], structure: Structure) -> int:
    scores = [structure.count_matching(rows[index]) for index in nonempty]
    full = sum(kind in _DATA_KINDS for kind in structure.kinds)
    key_fits = [structure.key_kind(rows[index]) is not CellKind.TEXT for index in nonempty]
    enough = min(sorted(scores)[len(scores) * 2 // 3], full)
    first = next(
        (n for n, score in enumerate(scores) if score >= max(enough, 1) and key_fits[n]), 0
    )
    # Rows above the first complete one may be data with gaps or typos.
    while first and key_fits[first - 1]:
        above = rows[nonempty[first - 1]]
        if structure.space_separated and len(above) < len(structure.kinds):
            break
        empty = (
            full > 3
            and len(above) >= len(structure.kinds)
            and not any(above[structure.key_column :])
        )
        is_gap = (
            CellKind.TIME not in structure.kinds
            and set(map(kind_of, above)) == {CellKind.BLANK}
            and "x" not in map(str.lower, above)  # "x" is more often a header than a blank.
        )
        if not scores[first - 1] and not is_gap and not (empty and any(scores[: first - 1])):
            break
        first -= 1
    return nonempty[first]


def _names_each_column(row: Row, structure: Structure, first: int = 0) -> bool:
    pairs = list(zip(row, structure.kinds, strict=False))[first:]
    cells = [cell for cell, kind in pairs if kind is CellKind.NUMBER]
    return len(set(cells)) == len(cells) > 1 and set(map(kind_of, cells)) == {CellKind.TEXT}


def _is_numbered_header(row: Row, structure: Structure, looks_like_data: bool) -> bool:
    """Whether a row of numbers is a header: dates, years, months or pandas' column numbers."""
    dated = [col for col in time_headers(row) if col < len(structure.kinds)]
    numeric = sum(structure.kinds[col] is CellKind.NUMBER for col in dated)
    if len(dated) >= 2 and 2 * numeric >= structure.kinds.count(CellKind.NUMBER) and numeric:
        return CellKind.TIME not in [structure.kinds[col] for col in dated]
    counted = [str(number) for number in range(len(row))]
    indexed = len(row) > 1 and not row[0] and row[1:] in (counted[:-1], counted[1:])
    return looks_like_data and (indexed or (len(row) > 2 and row == counted))


def describe_top(rows: list[Row], structure: Structure, row_noun: str) -> str:
    """Sentences for the notes on a missing header and on the rows skipped above the data."""
    above = sum(map(any, rows[: structure.start])) - bool(structure.header)
    skipped = (
        f" Skipped {count(above, row_noun)} of titles, comments or units." if above > 0 else ""
    )
    return ("" if structure.header else " There is no header.") + skipped


def quote_row(row: Row) -> str:
    return quote(" ".join(cell for cell in row if cell))


def trim(table: Table, structure: Structure, widths: Ints | None) -> Table:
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
        note(
            f"Skipped {count(len(footer), table.row_noun)} below the data, from "
            f"{table.where(first)}: {quote_row(next(filter(any, footer), []))}.",
            code="footer",
        )
        rows = rows[: -len(footer)]
    if not len(rows):
        raise InputError("There are no rows of data below the header.")
    if len(rows) < len(table):
        table.columns = [column.take(rows) for column in columns]
        table.lines = table.lines[rows]
    _name_columns(table, structure, None if widths is None else widths[rows])
    return table


def find_footer(columns: list[Column], rows: Ints, structure: Structure) -> list[Row]:
    """Those of the last of `rows` that are not data."""
    is_wide = len(time_headers(structure.header)) >= 2
    footer: list[Row] = []
    for position in rows[-_FOOTER_ROWS:][::-1]:
        row = [column[position].as_py() for column in columns]
        kinds = [kind_of(cell) for cell in row]
        matching = structure.count_matching(row)
        key_kind = structure.key_kind(row)
        extra_words = kinds.count(CellKind.TEXT) - structure.kinds.count(CellKind.TEXT)
        if structure.space_separated and extra_words > matching:
            is_data = False  # It is a sentence, which the spaces have split.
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
    header = structure.header
    columns = table.columns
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
            width = max(col + 1 for col, name in enumerate(header) if name)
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
