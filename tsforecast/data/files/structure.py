"""Where a table's header, data and footer lie among rows of text."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow.compute as pc

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, quote
from tsforecast.data.cells.arrow import Column, flags
from tsforecast.data.cells.keywords import MISSING, names_time
from tsforecast.data.cells.kinds import Kind, kind_of, month_of, time_headers, usual_kind
from tsforecast.data.files.table import Table

Row = list[str]

_FIGURES = (Kind.NUMBER, Kind.TIME)
_HEADER_ROWS = 15
_FOOTER_ROWS = 500
_UNIT = re.compile(r"[\[(].*[\])]|[-%]|(?i:units?|einheit)")


@dataclass
class Outline:
    start: int
    """The first row of data."""
    header: Row
    """Empty if there is none."""
    kinds: list[Kind]
    """What each column usually holds."""
    spaced: bool = False

    @property
    def key(self) -> int:
        """The column that every row of data fills: the time, if there is one."""
        return self.kinds.index(Kind.TIME if Kind.TIME in self.kinds else Kind.NUMBER)

    def agreeing(self, row: Row) -> int:
        pairs = zip(row, self.kinds, strict=False)
        return sum(kind in _FIGURES and kind_of(cell) is kind for cell, kind in pairs)

    def key_kind(self, row: Row) -> Kind:
        return kind_of(row[self.key]) if self.key < len(row) else Kind.BLANK


def is_comment(row: Row) -> bool:
    first = row[0] if row else ""
    if not first.startswith(("#", "//", "```")) or first.lower() in MISSING:
        return False
    return bool(re.match(r"#+(\s|$)|//|```", first)) or not any(row[1:])


def find_outline(rows: list[Row], spaced: bool = False) -> Outline:
    live = [at for at, row in enumerate(rows) if any(row) and not is_comment(row)]
    if not live:
        raise InputError("The data is empty.")
    figured = [at for at in live if any(kind_of(cell) in _FIGURES for cell in rows[at][:200])]
    if not figured:
        raise InputError(f"There are no rows of numbers. The data starts {_shown(rows[live[0]])}.")
    # The later rows, since titles and export details come first.
    body = [rows[at] for at in figured[len(figured) // 3 :]]
    body = body[:: len(body) // 60 + 1]
    body = body[1:] if len(body) > 1 and time_headers(body[0][:200]) else body
    width = sorted(map(len, body))[len(body) // 2]
    kinds = [usual_kind(row[at] for row in body if at < len(row)) for at in range(width)]
    if not set(kinds).intersection(_FIGURES):
        raise InputError(f"No column holds numbers. A typical row is {_shown(body[-1])}.")
    outline = Outline(0, [], kinds, spaced)
    outline.start = _first_data_row(rows, live, outline)
    for at in [at for at in live[:-1] if at <= outline.start][-_HEADER_ROWS:][::-1]:
        if _names_each_column(rows[at], outline):
            break
        if _is_numbered_header(rows[at], outline, at == outline.start):
            outline.header, outline.start = list(rows[at]), max(outline.start, at + 1)
            return outline
    outline.header = _header(rows[: outline.start], outline)
    above = [at for at in live if at < outline.start][-2:]
    if above and _is_mistyped(rows[above[-1]], [rows[at] for at in above[:-1]], outline):
        outline.start = above[-1]
        outline.header = _header(rows[: outline.start], outline)
    return outline


def _is_mistyped(row: Row, before: list[Row], outline: Outline) -> bool:
    """Whether the row above the data is data with a slip in its time, which must be reported."""
    if outline.key_kind(row) is not Kind.TEXT or not outline.agreeing(row) or is_comment(row):
        return False
    if before:
        return before == [outline.header]
    fractions = (re.fullmatch(r"-?\d+[.,]\d+", cell) for cell in row)
    return len(row) == len(outline.kinds) and any(fractions)


def _first_data_row(rows: list[Row], live: list[int], outline: Outline) -> int:
    scores = [outline.agreeing(rows[at]) for at in live]
    full = sum(kind in _FIGURES for kind in outline.kinds)
    keyed = [outline.key_kind(rows[at]) is not Kind.TEXT for at in live]
    enough = min(sorted(scores)[len(scores) * 2 // 3], full)
    first = next((n for n, score in enumerate(scores) if score >= max(enough, 1) and keyed[n]), 0)
    # Rows above the first complete one may be data with gaps or slips.
    while first and keyed[first - 1]:
        above = rows[live[first - 1]]
        if outline.spaced and len(above) < len(outline.kinds):
            break
        empty = full > 3 and len(above) >= len(outline.kinds) and not any(above[outline.key :])
        is_gap = Kind.TIME not in outline.kinds and set(map(kind_of, above)) == {Kind.BLANK}
        is_gap = is_gap and "x" not in map(str.lower, above)  # More often a name than a gap.
        if not scores[first - 1] and not is_gap and not (empty and any(scores[: first - 1])):
            break
        first -= 1
    return live[first]


def _names_each_column(row: Row, outline: Outline) -> bool:
    cells = [cell for cell, kind in zip(row, outline.kinds, strict=False) if kind is Kind.NUMBER]
    return len(set(cells)) == len(cells) > 1 and set(map(kind_of, cells)) == {Kind.TEXT}


def _is_numbered_header(row: Row, outline: Outline, looks_like_data: bool) -> bool:
    """Whether dates, years, the months 1 to 12 or a frame's numbers head the columns."""
    across = [at for at in time_headers(row) if at < len(outline.kinds)]
    numeric = sum(outline.kinds[at] is Kind.NUMBER for at in across)
    if len(across) >= 2 and 2 * numeric >= outline.kinds.count(Kind.NUMBER) and numeric:
        return Kind.TIME not in [outline.kinds[at] for at in across]
    counted = [str(number) for number in range(len(row))]
    indexed = len(row) > 1 and not row[0] and row[1:] in (counted[:-1], counted[1:])
    return looks_like_data and (indexed or (len(row) > 2 and row == counted))


def _header(above: list[Row], outline: Outline) -> Row:
    used = [at for at, kind in enumerate(outline.kinds) if kind is not Kind.BLANK]
    candidates: list[Row] = []
    for row in [row for row in above if any(row)][-_HEADER_ROWS:][::-1]:
        if is_comment(row):
            bare = row[0].lstrip("#/ ")
            row = [bare, *row[1:]] if bare else row[1:] if outline.spaced else row
            if len(row) != len(outline.kinds) or (candidates and not is_comment(above[-1])):
                continue
            is_prose = " " in bare if len(row) == 1 else not any(map(names_time, row))
            if is_prose and (outline.spaced or len(row) == 1):
                continue
        if outline.spaced and not -1 <= len(row) - len(outline.kinds) <= 0:
            continue
        if any(row[1:]) or len(outline.kinds) == 1 or outline.spaced:
            candidates.append(row)

    best = _likeliest_header(candidates, used, outline.key)
    if 2 * (sum(map(bool, best)) + 1) < len(used) < 30:
        return []
    header = list(best)
    # A frame with two levels of columns puts its index's name on a row of its own.
    last = next((row for row in above[::-1] if any(row)), [])
    if header and last and not any(last[1:]) and len(last) > 1 and names_time(last[0]):
        header[0] = last[0]
    return [" ".join(cell.split()) for cell in header]


def _likeliest_header(candidates: list[Row], used: list[int], key: int) -> Row:
    """`candidates` run upwards from the data, through units and details about each column."""

    def merit(row: Row) -> tuple[int, bool, int]:
        cells = {row[at] for at in used if at < len(row) and (at != key or len(used) == 1)}
        named = [cell for cell in cells if cell and not _UNIT.fullmatch(cell)]
        words = sum(kind_of(cell) is Kind.TEXT for cell in named)
        corner = row[key] if key < len(row) else ""
        is_detail = ":" in corner or any(kind_of(cell) is Kind.TIME for cell in named)
        return len(named), names_time(corner) and not is_detail, words

    most = max(map(merit, candidates), default=None)
    tied = [row for row in candidates if merit(row) == most]
    labelled = [row for row in tied if any(row[key : key + 1])]
    # Statistical offices leave the header's corner blank, and label the details below it.
    if tied and (not labelled or (len(candidates) > 2 and tied[-1] not in labelled)):
        return tied[-1]
    return labelled[0] if labelled else []


def trim(table: Table, outline: Outline, widths: Ints | None, notes: list[str]) -> Table:
    """Name the columns, and drop blank rows, repeated headers and the footer."""
    columns, header = table.columns, outline.header
    keep = np.zeros(len(table), dtype=bool)
    for column in columns:
        keep |= flags(pc.not_equal(column, ""))
        if keep.all():
            break
    if len(outline.kinds) == 1 and keep.any():
        # In a lone column, a blank line between numbers is a missing value, unless all are spaced.
        filled = np.flatnonzero(keep)
        if (np.diff(filled) == 1).any():
            keep[filled[0] : filled[-1]] = True
    if len(header) > outline.key and kind_of(header[outline.key]) is Kind.TEXT:
        keep &= ~flags(pc.equal(columns[outline.key], header[outline.key]))
    rows = np.flatnonzero(keep)
    footer = _footer(columns, rows[-_FOOTER_ROWS:], outline)
    if footer:
        first = rows[-len(footer)]
        notes.append(
            f"Skipped {count(len(footer), table.line_word)} below the data, from "
            f"{table.where(first)}: {_shown(next(filter(any, footer), []))}."
        )
        rows = rows[: -len(footer)]
    if not len(rows):
        raise InputError("There are no rows of data below the header.")
    if len(rows) < len(table):
        table.columns, table.lines = [column.take(rows) for column in columns], table.lines[rows]
    _name_columns(table, outline, None if widths is None else widths[rows])
    return table


def _footer(columns: list[Column], tail: Ints, outline: Outline) -> list[Row]:
    across = len(time_headers(outline.header)) >= 2
    footer: list[Row] = []
    for position in tail[::-1]:
        row = [column[position].as_py() for column in columns]
        kinds = [kind_of(cell) for cell in row]
        agreeing, key = outline.agreeing(row), outline.key_kind(row)
        if outline.spaced and kinds.count(Kind.TEXT) > agreeing + outline.kinds.count(Kind.TEXT):
            is_data = False
        elif key is outline.kinds[outline.key]:
            lone = outline.spaced and len(outline.kinds) > 3 and not any(row[1:])
            is_data = not lone
        elif key is Kind.TEXT:
            # A mistyped date is an error to report, not a footer.
            is_data = agreeing > 0 and (across or row[outline.key][0].isdigit())
        else:
            labelled = kinds[0] is Kind.TEXT and outline.kinds[0] is not Kind.TEXT
            undated = Kind.TIME not in outline.kinds and not labelled
            is_data = any(row) and (Kind.TEXT not in kinds or (agreeing > 0 and undated))
            is_data = is_data and not re.fullmatch(r"(?i)(grand )?total:?|sum(me)?|合计", row[0])
        if is_data:
            break
        footer.append(row)
    return footer[::-1]


def _name_columns(table: Table, outline: Outline, widths: Ints | None) -> None:
    header, columns = outline.header, table.columns
    while len(columns) > max(len(header), 1) and not flags(pc.not_equal(columns[-1], "")).any():
        columns.pop()
    if header and len(header) + 1 == len(columns) == len(outline.kinds):
        # R writes no name above row names, and a date with a time is two space-separated cells.
        if outline.spaced and outline.kinds[:2] == [Kind.TIME, Kind.TIME]:
            header = [header[0], "", *header[1:]]
        elif month_of(header[0]) or columns[0][:3].to_pylist() == ["1", "2", "3"]:
            header = ["", *header]
        elif outline.spaced:
            header = ["", *header] if outline.key == 0 and not names_time(header[0]) else []
    if widths is not None:
        if outline.spaced and len(outline.kinds) > 2:
            short = np.flatnonzero((widths < len(outline.kinds)) & (widths > 1))
            table.short_line = int(table.lines[short[0]]) if len(short) else None
        width = len(header) or len(outline.kinds)
        if header and not header[-1] and not outline.spaced and (widths > width).any():
            # A trailing separator must not give a split number a column to spill into.
            width = max(at + 1 for at, name in enumerate(header) if name)
        _check_overflow(table, width, outline, bool(header))
    table.header = (header + [""] * len(columns))[: len(columns)]


def _check_overflow(table: Table, width: int, outline: Outline, headed: bool) -> None:
    if not headed and width > 8 and outline.kinds[0] is Kind.TEXT:
        return  # A row for each series, of any length.
    for position in range(width, len(table.columns)):
        if outline.spaced and table.kind(position) is not Kind.NUMBER:
            continue  # A flag, such as * for a provisional value.
        extra = np.flatnonzero(flags(pc.not_equal(table.columns[position], "")))
        if len(extra):
            row = [column[extra[0]].as_py() for column in table.columns]
            raise InputError(
                f"Line {table.lines[extra[0]]} has more than the {count(width, 'cell')} of "
                f"{'the header' if headed else 'other lines'}: {quote(table.separator.join(row))}. "
                "Put quotes round cells that hold the separator. For a lone column with decimal "
                f"commas, set {option('decimal')}."
            )


def describe_top(rows: list[Row], outline: Outline, word: str) -> str:
    above = sum(map(any, rows[: outline.start])) - bool(outline.header)
    skipped = f" Skipped {count(above, word)} of titles, comments or units." if above > 0 else ""
    return ("" if outline.header else " There is no header.") + skipped


def _shown(row: Row) -> str:
    return quote(" ".join(cell for cell in row if cell))
