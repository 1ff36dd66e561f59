"""Find tables that stand one below another, and join them or choose one."""

from itertools import pairwise

import numpy as np
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, some
from tsforecast._base.notes import Level, note
from tsforecast.data.cells.arrow import Column, to_bools
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, kind_of, time_headers
from tsforecast.data.files.headers import HEADER_ROWS, Row
from tsforecast.data.files.structure import (
    HEAD_ROWS,
    Structure,
    find_footer,
    find_structure,
    is_names,
    quote_row,
    trim,
)
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, listed

_MAX_CHECKED = 500  # rows that may be a further header; each is read cell by cell


def one_table(body: Table, structure: Structure, widths: Ints | None, spec: DataSpec) -> Table:
    """The table to read, trimmed. `body` holds every row from the first row of data on.

    Tables that continue the first, as the pages of a report do, are joined to it. Of others, the
    one that `data.table` or `data.value` names is read, or else the first that has times.
    """
    headers = _later_headers(body, structure)
    if not headers:
        return only_table(trim(body, structure, widths), spec)
    _check_number(spec, len(headers) + 1)
    starts = [0, *headers]
    stops = [*headers, len(body)]
    # The indices of the first and last table to read. Only the top one is joined to others.
    first = last = (spec.table or _likeliest(body, structure, headers, spec)) - 1
    while not spec.table and not first and last < len(headers):
        if not _continues(body, structure, headers[stops[last]], stops[last], stops[last + 1]):
            break
        last += 1
    if last - first < len(headers):
        others = [f"{body.where(index)} ({quote_row(row)})" for index, row in headers.items()]
        chosen = f"the first {last + 1}" if last > first else f"table {first + 1}"
        note(
            f"There are {len(starts)} tables, with further headers on {some(others, 4)}. Read "
            f"{chosen}; {option('table')} chooses another by its number.",
            code="several-tables",
            level=Level.INFO if spec.table or first else Level.WARNING,
        )
    rows: Ints = np.arange(starts[first], stops[last])
    if first and _names(headers[starts[first]]) == _names(structure.header):
        rows = np.arange(_first_data_row(body, structure, starts[first], stops[last]), stops[last])
    elif first:
        head = [_row(body, index, widths) for index in rows[:HEAD_ROWS]]
        structure = find_structure(head, structure.space_separated)
        rows = rows[structure.start :]
    elif last:
        rows = _joined(body, structure, starts[: last + 1], stops[last])
        _warn_of_renamed(body, structure, {start: headers[start] for start in starts[1 : last + 1]})
    table = body.take(rows)
    table.joins = [int(body.lines[index]) for index in starts[first + 1 : last + 1]]
    return trim(table, structure, None if widths is None else widths[rows])


def _warn_of_renamed(body: Table, structure: Structure, joined: dict[int, Row]) -> None:
    for start, header in joined.items():
        if _names(header) != _names(structure.header):
            note(
                f"the header on {body.where(start)} names the columns differently. If they "
                f"hold something else, choose one table with {option('table')}.",
                code="header-renamed",
                level=Level.WARNING,
            )
            return


def only_table(table: Table, spec: DataSpec) -> Table:
    """A source's only table, unless `data.table` asks for another."""
    _check_number(spec, 1)
    return table


def _check_number(spec: DataSpec, tables: int) -> None:
    if (spec.table or 1) > tables:
        raise InputError(f"{option('table')}: the data has only {count(tables, 'table')}.")


def _row(body: Table, index: int, widths: Ints | None = None) -> Row:
    columns = body.columns if widths is None else body.columns[: widths[index]]
    return [column[index].as_py() for column in columns]


def _names(row: Row) -> Row:
    return [fold(cell) for cell in row if cell]


def _later_headers(body: Table, structure: Structure) -> dict[int, Row]:
    """The first row of each further table's header, by its position."""
    header = structure.header
    key = structure.key_column
    is_wide = len(time_headers(header)) >= 2
    repeats = np.zeros(len(body), dtype=bool)
    if key < len(header) and (is_wide or kind_of(header[key]) is CellKind.TEXT):
        repeats = to_bools(pc.equal(body.columns[key], header[key]))
    suspects = _suspects(body, structure, is_wide)
    found: dict[int, Row] = {}
    for index in np.union1d(np.flatnonzero(repeats), suspects).tolist():
        row = _row(body, index)
        if is_wide:
            is_header = _names(row) == _names(header) or (
                len(time_headers(row)) >= 2 and _is_set_off(body, index)
            )
        else:
            is_header = repeats[index] or (
                is_names(row) and _is_set_off(body, index) and not _is_id(body, row[0])
            )
        if is_header:
            found[index] = row
        elif _is_section_title(body, structure, index, row):
            found[index] = header
    # A header has data below it. One without is a footer, or the top row of the next header.
    headers: dict[int, Row] = {}
    top = None
    for index, following in pairwise([*found, len(body)]):
        below = (_row(body, n) for n in range(index + 1, min(following, index + HEADER_ROWS)))
        top = index if top is None or index - top > HEADER_ROWS else top
        if repeats[index] or any(CellKind.NUMBER in map(kind_of, row) for row in below):
            headers[index if repeats[index] else top] = found[index]
            top = None
    return headers


def _suspects(body: Table, structure: Structure, is_wide: bool) -> Ints:
    """The few rows that could be a header: those without a number, or just below a break."""
    last = (structure.numeric or [structure.key_column])[-1]
    odd = np.flatnonzero(~_begin_like_numbers(body.columns[last]))
    breaks = np.flatnonzero(np.diff(body.lines) > 1)
    if not len(odd) and not len(breaks):
        return odd
    has_key = _begin_like_numbers(body.columns[structure.key_column])
    rows = np.concatenate([odd[~has_key[odd]], breaks]) + 1
    rows = rows[rows < len(body)]
    if not is_wide:  # The header of a wide table holds numbers.
        rows = np.concatenate([odd[~has_key[odd]], rows[~has_key[rows]]])
    return np.unique(rows)[:_MAX_CHECKED]


def _begin_like_numbers(text: Column) -> Bools:
    """Which cells begin with a digit or a sign, read from Arrow's buffers for speed."""
    _, offsets, characters = text.buffers()
    bounds = np.frombuffer(offsets, np.int32)[text.offset : text.offset + len(text) + 1]
    if bounds[0] == bounds[-1]:
        return np.zeros(len(text), dtype=bool)
    firsts = np.frombuffer(characters, np.uint8).take(bounds[:-1], mode="clip")
    return np.asarray((firsts <= ord("9")) & (bounds[1:] > bounds[:-1]))


def _is_section_title(body: Table, structure: Structure, index: int, row: Row) -> bool:
    """Whether a word stands alone between dated rows, above a table without its own header."""
    if structure.kinds[0] is not CellKind.TIME or any(row[1:]) or index + 1 == len(body):
        return False
    is_word = kind_of(row[0]) is CellKind.TEXT and not any(map(str.isdigit, row[0]))
    has_data_below = structure.count_matching(_row(body, index + 1)) > 1
    return is_word and has_data_below and _is_set_off(body, index)


def _is_set_off(body: Table, index: int) -> bool:
    """Whether a blank line, a comment or a title stands above a row."""
    if not index:
        return False
    above = _row(body, index - 1)
    is_title = sum(map(bool, above)) <= 1 and kind_of(above[0]) is not CellKind.NUMBER
    return is_title or bool(body.lines[index] - body.lines[index - 1] > 1)


def _is_id(body: Table, label: str) -> bool:
    """Whether a first cell also begins rows of data, so that a word beside it is an error."""
    namesakes = np.flatnonzero(to_bools(pc.equal(body.columns[0], label)))[:5]
    return bool(label) and not all(is_names(_row(body, index)) for index in namesakes)


def _likeliest(body: Table, structure: Structure, later: dict[int, Row], spec: DataSpec) -> int:
    """The number of the first table with the value column, preferring one that has times."""
    wanted = set(map(fold, listed(spec.value)))
    headers = [(0, structure.header), *((index + 1, row) for index, row in later.items())]

    def fit(number: int) -> tuple[bool, bool]:
        start, header = headers[number - 1]
        kinds = [kind_of(cell) for cell in _row(body, min(start, len(body) - 1))]
        is_timed = CellKind.TIME in kinds or kinds[0] is not CellKind.TEXT or time_headers(header)
        return wanted <= set(_names(header)), bool(is_timed)

    # Tables with the first one's header are its further pages, whatever their first row holds.
    others = [n for n, (_, row) in enumerate(headers, 1) if _names(row) != _names(structure.header)]
    return max([1, *others], key=fit)


def _continues(body: Table, structure: Structure, header: Row, start: int, stop: int) -> bool:
    """Whether a table has the first one's header, or renames some columns but has new times."""
    if _names(header) == _names(structure.header):
        return True
    key = structure.key_column
    if header[key : key + 1] != structure.header[key : key + 1] or time_headers(header):
        return False
    times = body.columns[key]
    new = times[start + 1 : stop].filter(pc.not_equal(times[start + 1 : stop], ""))
    given = _names(header)
    first = _names(structure.header)
    is_alike = len(given) == len(first) or given == first[: len(given)]
    return is_alike and not pc.any(pc.is_in(new, times[:start])).as_py()


def _first_data_row(body: Table, structure: Structure, header: int, stop: int) -> int:
    """The first row below a repeated header that is not a row of units or the like."""
    below = range(header + 1, stop)
    return next((index for index in below if structure.count_matching(_row(body, index))), stop)


def _joined(body: Table, structure: Structure, starts: list[int], stop: int) -> Ints:
    """The rows of several tables, without the titles, headers and footers between them."""
    keep = np.ones(stop, dtype=bool)
    for previous, start in pairwise(starts):
        footer = find_footer(body.columns, np.arange(previous + 1, start), structure)
        below = _first_data_row(body, structure, start, stop)
        keep[start - len(footer) : below] = False
    note(
        f"Joined {len(starts)} tables that continue one another, the second from "
        f"{body.where(starts[1])}, and skipped {count(int((~keep).sum()), body.row_noun)} between.",
        code="tables-joined",
    )
    return np.flatnonzero(keep)
