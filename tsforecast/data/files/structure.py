"""Find a table's header, data and footer among rows that also hold titles, units and comments."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote
from tsforecast.data.cells.arrow import Column, to_bools
from tsforecast.data.cells.keywords import MISSING_MARKERS, is_time_name
from tsforecast.data.cells.kinds import CellKind, kind_of, majority_kind, parse_month, time_headers
from tsforecast.data.files.table import Table

Row = list[str]

_DATA_KINDS = (CellKind.NUMBER, CellKind.TIME)
_HEADER_ROWS = 15
_FOOTER_ROWS = 500
_UNIT = re.compile(r"[\[(].*[\])]|[-%]|(?i:units?|einheit)")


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

    @property
    def key_column(self) -> int:
        """The column that every row of data fills: the time, or else the first numeric column."""
        return self.kinds.index(CellKind.TIME if CellKind.TIME in self.kinds else CellKind.NUMBER)

    def count_matching(self, row: Row) -> int:
        """How many of the row's cells are numbers or times in a column of that kind."""
        pairs = zip(row, self.kinds, strict=False)
        return sum(kind in _DATA_KINDS and kind_of(cell) is kind for cell, kind in pairs)

    def key_kind(self, row: Row) -> CellKind:
        return kind_of(row[self.key_column]) if self.key_column < len(row) else CellKind.BLANK


def is_comment(row: Row) -> bool:
    first = row[0] if row else ""
    if not first.startswith(("#", "//", "```")) or first.lower() in MISSING_MARKERS:
        return False
    return bool(re.match(r"#+(\s|$)|//|```", first)) or not any(row[1:])


def find_structure(rows: list[Row], space_separated: bool = False) -> Structure:
    """Find the header and the first row of data among a source's first rows."""
    nonempty = [at for at, row in enumerate(rows) if any(row) and not is_comment(row)]
    if not nonempty:
        raise InputError("The data is empty.")
    with_data = [
        at for at in nonempty if any(kind_of(cell) in _DATA_KINDS for cell in rows[at][:200])
    ]
    if not with_data:
        raise InputError(
            f"There are no rows of numbers. The data starts {_quote_row(rows[nonempty[0]])}."
        )
    # Judge the columns by the later rows, since titles and metadata come first.
    body = [rows[at] for at in with_data[len(with_data) // 3 :]]
    body = body[:: len(body) // 60 + 1]
    body = body[1:] if len(body) > 1 and time_headers(body[0][:200]) else body
    width = sorted(map(len, body))[len(body) // 2]
    kinds = [majority_kind(row[at] for row in body if at < len(row)) for at in range(width)]
    if not set(kinds).intersection(_DATA_KINDS):
        raise InputError(f"No column holds numbers. A typical row is {_quote_row(body[-1])}.")
    structure = Structure(0, [], kinds, space_separated)
    structure.start = _first_data_row(rows, nonempty, structure)
    for at in [at for at in nonempty[:-1] if at <= structure.start][-_HEADER_ROWS:][::-1]:
        if _names_each_column(rows[at], structure):
            break
        if _is_numbered_header(rows[at], structure, at == structure.start):
            structure.header, structure.start = list(rows[at]), max(structure.start, at + 1)
            return structure
    structure.header = _header(rows[: structure.start], structure)
    above = [at for at in nonempty if at < structure.start][-2:]
    if above and _is_mistyped(rows[above[-1]], [rows[at] for at in above[:-1]], structure):
        structure.start = above[-1]
        structure.header = _header(rows[: structure.start], structure)
    return structure


def _is_mistyped(row: Row, before: list[Row], structure: Structure) -> bool:
    """Whether the row above the data is itself data, with a typo in its time.

    Such a row is kept, so that the typo is reported and the row is not skipped as a title.
    """
    if (
        structure.key_kind(row) is not CellKind.TEXT
        or not structure.count_matching(row)
        or is_comment(row)
    ):
        return False
    if before:
        return before == [structure.header]
    fractions = (re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row)
    return len(row) == len(structure.kinds) and any(fractions)


def _first_data_row(rows: list[Row], nonempty: list[int], structure: Structure) -> int:
    scores = [structure.count_matching(rows[at]) for at in nonempty]
    full = sum(kind in _DATA_KINDS for kind in structure.kinds)
    key_fits = [structure.key_kind(rows[at]) is not CellKind.TEXT for at in nonempty]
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
        is_gap = CellKind.TIME not in structure.kinds and set(map(kind_of, above)) == {
            CellKind.BLANK
        }
        is_gap = is_gap and "x" not in map(str.lower, above)  # "x" is more often a header.
        if not scores[first - 1] and not is_gap and not (empty and any(scores[: first - 1])):
            break
        first -= 1
    return nonempty[first]


def _names_each_column(row: Row, structure: Structure) -> bool:
    cells = [
        cell for cell, kind in zip(row, structure.kinds, strict=False) if kind is CellKind.NUMBER
    ]
    return len(set(cells)) == len(cells) > 1 and set(map(kind_of, cells)) == {CellKind.TEXT}


def _is_numbered_header(row: Row, structure: Structure, looks_like_data: bool) -> bool:
    """Whether a row of numbers is a header: dates, years, months or pandas' column numbers."""
    dated = [at for at in time_headers(row) if at < len(structure.kinds)]
    numeric = sum(structure.kinds[at] is CellKind.NUMBER for at in dated)
    if len(dated) >= 2 and 2 * numeric >= structure.kinds.count(CellKind.NUMBER) and numeric:
        return CellKind.TIME not in [structure.kinds[at] for at in dated]
    counted = [str(number) for number in range(len(row))]
    indexed = len(row) > 1 and not row[0] and row[1:] in (counted[:-1], counted[1:])
    return looks_like_data and (indexed or (len(row) > 2 and row == counted))


def _header(above: list[Row], structure: Structure) -> Row:
    used = [at for at, kind in enumerate(structure.kinds) if kind is not CellKind.BLANK]
    candidates: list[Row] = []
    for row in [row for row in above if any(row)][-_HEADER_ROWS:][::-1]:
        if is_comment(row):
            bare = row[0].lstrip("#/ ")
            row = [bare, *row[1:]] if bare else row[1:] if structure.space_separated else row
            if len(row) != len(structure.kinds) or (candidates and not is_comment(above[-1])):
                continue
            is_prose = " " in bare if len(row) == 1 else not any(map(is_time_name, row))
            if is_prose and (structure.space_separated or len(row) == 1):
                continue
        if structure.space_separated and not -1 <= len(row) - len(structure.kinds) <= 0:
            continue
        if any(row[1:]) or len(structure.kinds) == 1 or structure.space_separated:
            candidates.append(row)

    best = _likeliest_header(candidates, used, structure.key_column)
    if 2 * (sum(map(bool, best)) + 1) < len(used) < 30:
        return []
    header = list(best)
    # A frame with two levels of columns puts its index's name on a row of its own.
    last = next((row for row in above[::-1] if any(row)), [])
    if header and last and not any(last[1:]) and len(last) > 1 and is_time_name(last[0]):
        header[0] = last[0]
    return [" ".join(cell.split()) for cell in header]


def _likeliest_header(candidates: list[Row], used: list[int], key_column: int) -> Row:
    """Choose the row that names the most columns, rather than a row of units or metadata.

    `candidates` are the rows above the data, the nearest first.
    """

    def header_score(row: Row) -> tuple[int, bool, int]:
        cells = {row[at] for at in used if at < len(row) and (at != key_column or len(used) == 1)}
        named = [cell for cell in cells if cell and not _UNIT.fullmatch(cell)]
        words = sum(kind_of(cell) is CellKind.TEXT for cell in named)
        corner = row[key_column] if key_column < len(row) else ""
        is_detail = ":" in corner or any(kind_of(cell) is CellKind.TIME for cell in named)
        return len(named), is_time_name(corner) and not is_detail, words

    most = max(map(header_score, candidates), default=None)
    tied = [row for row in candidates if header_score(row) == most]
    labelled = [row for row in tied if any(row[key_column : key_column + 1])]
    # Statistical offices leave the header's first cell blank, but label the metadata rows below it.
    if tied and (not labelled or (len(candidates) > 2 and tied[-1] not in labelled)):
        return tied[-1]
    return labelled[0] if labelled else []


def trim(table: Table, structure: Structure, widths: Ints | None, notes: list[str]) -> Table:
    """Name the columns, and drop blank rows, repeated headers and the footer."""
    columns, header = table.columns, structure.header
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
    if (
        len(header) > structure.key_column
        and kind_of(header[structure.key_column]) is CellKind.TEXT
    ):
        keep &= ~to_bools(pc.equal(columns[structure.key_column], header[structure.key_column]))
    rows = np.flatnonzero(keep)
    footer = _footer(columns, rows[-_FOOTER_ROWS:], structure)
    if footer:
        first = rows[-len(footer)]
        notes.append(
            f"Skipped {count(len(footer), table.row_noun)} below the data, from "
            f"{table.where(first)}: {_quote_row(next(filter(any, footer), []))}."
        )
        rows = rows[: -len(footer)]
    if not len(rows):
        raise InputError("There are no rows of data below the header.")
    if len(rows) < len(table):
        table.columns, table.lines = [column.take(rows) for column in columns], table.lines[rows]
    _name_columns(table, structure, None if widths is None else widths[rows])
    return table


def _footer(columns: list[Column], tail: Ints, structure: Structure) -> list[Row]:
    is_wide = len(time_headers(structure.header)) >= 2
    footer: list[Row] = []
    for position in tail[::-1]:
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
        if is_data:
            break
        footer.append(row)
    return footer[::-1]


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


def describe_top(rows: list[Row], structure: Structure, row_noun: str) -> str:
    """Sentences for the notes on a missing header and on the rows skipped above the data."""
    above = sum(map(any, rows[: structure.start])) - bool(structure.header)
    skipped = (
        f" Skipped {count(above, row_noun)} of titles, comments or units." if above > 0 else ""
    )
    return ("" if structure.header else " There is no header.") + skipped


def _quote_row(row: Row) -> str:
    return quote(" ".join(cell for cell in row if cell))
