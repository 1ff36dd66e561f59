"""Find a table's header, data and footer among rows that also hold titles, units and comments."""

import re
from dataclasses import dataclass, field
from itertools import pairwise

from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, quote
from tsforecast.data.cells.keywords import is_metadata_label
from tsforecast.data.cells.kinds import CellKind, kind_of, majority_kind, parse_month, time_headers
from tsforecast.data.files.headers import (
    HEADER_ROWS,
    Row,
    choose_header,
    is_comment,
    with_measures,
    with_periods_joined,
)

_DATA_KINDS = (CellKind.NUMBER, CellKind.TIME)
_SHORTEST_TABLE = 5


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
        return [at for at, kind in enumerate(self.kinds) if kind is CellKind.NUMBER]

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
    nonempty = [at for at, row in enumerate(rows) if any(row) and not is_comment(row)]
    if not nonempty:
        raise InputError("The data is empty.")
    with_data = [
        at for at in nonempty if any(kind_of(cell) in _DATA_KINDS for cell in rows[at][:200])
    ]
    if not with_data:
        raise InputError(
            f"There are no rows of numbers. The data starts {quote_row(rows[nonempty[0]])}."
        )
    # Judge the columns by the later rows, since titles and metadata come first.
    body = [rows[at] for at in with_data[len(with_data) // 3 :]]
    body = body[:: len(body) // 60 + 1]
    body = body[1:] if len(body) > 1 and time_headers(body[0][:200]) else body
    width = sorted(map(len, body))[len(body) // 2]
    kinds = [majority_kind(row[at] for row in body if at < len(row)) for at in range(width)]
    if not set(kinds).intersection(_DATA_KINDS):
        raise InputError(f"No column holds numbers. A typical row is {quote_row(body[-1])}.")
    structure = Structure(0, [], kinds, space_separated)
    structure.start = _first_data_row(rows, nonempty, structure)
    for at in [at for at in nonempty[:-1] if at <= structure.start][-HEADER_ROWS:][::-1]:
        if _names_each_column(rows[at], structure):
            break
        if _is_numbered_header(rows[at], structure, at == structure.start):
            if _is_dated_metadata(rows[:at], rows[at], rows[structure.start], structure):
                continue
            structure.start = max(structure.start, at + 1)
            beside = [rows[n] for n in (at + 1, at - 1) if 0 <= n < structure.start]
            structure.header, structure.header_rows = with_measures(
                rows[at], beside, structure.numeric
            )
            return structure
    structure.start_at(structure.start, rows)
    above = [at for at in nonempty if at < structure.start][-2:]
    if above and _is_mistyped(rows[above[-1]], [rows[at] for at in above[:-1]], structure):
        structure.start_at(above[-1], rows)
    elif _is_lower_header(rows[structure.start], structure):
        structure.start_at(structure.start + 1, rows)
    return structure


def _is_lower_header(row: Row, structure: Structure) -> bool:
    """Whether a row of numbers without a time tells apart columns that share a name."""
    names = [structure.header[at] for at in structure.numeric if at < len(structure.header)]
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
    headers = [at for at, row in enumerate(rows) if is_names(row)]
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


def _names_each_column(row: Row, structure: Structure, first: int = 0) -> bool:
    pairs = list(zip(row, structure.kinds, strict=False))[first:]
    cells = [cell for cell, kind in pairs if kind is CellKind.NUMBER]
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


def describe_top(rows: list[Row], structure: Structure, row_noun: str) -> str:
    """Sentences for the notes on a missing header and on the rows skipped above the data."""
    above = sum(map(any, rows[: structure.start])) - bool(structure.header)
    skipped = (
        f" Skipped {count(above, row_noun)} of titles, comments or units." if above > 0 else ""
    )
    return ("" if structure.header else " There is no header.") + skipped


def quote_row(row: Row) -> str:
    return quote(" ".join(cell for cell in row if cell))
