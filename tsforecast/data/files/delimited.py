"""Read CSV, TSV and space-separated text: detect the separator, then split the text in blocks."""

import csv
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.notes import Level, note
from tsforecast.data.cells.arrow import Column
from tsforecast.data.cells.kinds import CellKind, is_range, kind_of
from tsforecast.data.files.headers import Row
from tsforecast.data.files.stacked import one_table
from tsforecast.data.files.structure import Structure, describe_top, find_structure
from tsforecast.data.files.table import Table, check_shape, check_size
from tsforecast.data.spec import DataSpec

SPACES = " "
ONE_COLUMN = "\x1f"  # a separator that no text holds
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_SAMPLE_LINES = 60  # on which each separator is tried
_BLOCK_BYTES = 2**21  # split at a time, so that one ragged row slows only its own block
_HEAD_LINES = 1500  # searched for the header: three times the longest preamble that is skipped
_LONGEST_LINE = 2**24  # bytes; a longer one is not a table's row
_COMMENT = re.compile(rb"(?m)^[ \t]*(#+([ \t].*)?|#[a-zA-Z][a-z]+ [^,;\t\n]*|//.*|```.*)$")
# A line that begins with "#" is no data, unless its first cell is an order's number, as #1001.
_HASHED = re.compile(r"\s*#(?![A-Za-z-]*\d+[,;|\t])")
_PERIOD_CODE = re.compile(r"[MQW]\d\d?")
_COMMENT_MARK = "\x1e"  # replaces a comment, so that the lines keep their numbers


class Block(NamedTuple):
    """A run of rows: their columns, each row's line number, and each row's count of cells."""

    columns: list[Column]
    lines: Ints
    widths: Ints


class SplitText(NamedTuple):
    """A file split into cells, whose blocks are not yet joined."""

    blocks: list[Block]
    structure: Structure
    separator: str


def split_text(content: bytes, spec: DataSpec) -> SplitText:
    """Detect the separator and the header, and split the rows of data into cells."""
    check_size(content.count(b"\n"), "rows")
    head = _head(content)
    try:
        separator = find_separator(head, spec.decimal)
        rows, first_lines = _head_rows(head, separator)
    except csv.Error as error:
        raise InputError(f"The text cannot be split into cells: {error}.") from error
    check_size(max(map(len, rows)), "columns")
    if separator != SPACES:
        check_size(content.count(separator.encode()), "cells in a table")
    structure = find_structure(rows, space_separated=separator == SPACES)
    skipped = first_lines[structure.start]
    position = sum(len(line.encode()) + 1 for line in head[:skipped])
    blocks = list(_blocks(content, position, skipped + 1, separator, len(structure.kinds)))
    form = f"separated by {SEPARATORS[separator]}" if separator in SEPARATORS else "in one column"
    top = describe_top(rows, structure, "line")
    note(f"Read text {form}.{top}", code="separator", level=Level.INFO if top else Level.DETAIL)
    return SplitText(blocks, structure, separator)


def join_blocks(split: SplitText, spec: DataSpec) -> Table:
    """Join the blocks into one table, emptying them to save memory."""
    blocks, structure, separator = split
    lines = np.concatenate([block.lines for block in blocks])
    width = max(len(structure.kinds), *(len(block.columns) for block in blocks))
    check_shape(len(lines), width)
    columns = [pa.concat_arrays([_pop_column(block) for block in blocks]) for _ in range(width)]
    pa.default_memory_pool().release_unused()
    widths = np.concatenate([block.widths for block in blocks])
    return one_table(Table([], columns, lines, "line", separator), structure, widths, spec)


def _head(content: bytes) -> list[str]:
    """The first lines: enough to get past a long preamble, but fewer if they are very wide."""
    lines: list[str] = []
    size = 0
    for line in itertools.islice(io.BytesIO(content), _HEAD_LINES):
        check_size(max(line.count(mark.encode()) for mark in ",;\t|"), "columns")
        if len(line) > _LONGEST_LINE:
            raise _too_long(len(lines) + 1)
        lines.append(line.decode().removesuffix("\n"))
        size += len(line)
        if size > 2**18 and len(lines) >= 40:
            break
    if not any(line.strip() for line in lines):
        raise InputError("The data is empty.")
    return lines


def _too_long(line: int) -> InputError:
    return InputError(f"Line {line} is over the limit of {_LONGEST_LINE:,} bytes.")


def _head_rows(head: list[str], separator: str) -> tuple[list[Row], list[int]]:
    """The rows, and the index of the line that each starts on."""
    rows: list[Row] = []
    starts: list[int] = []
    index = 0
    while index < len(head):
        stop = index + 1
        # A quoted cell may span lines; a stray quote in a title does not.
        if head[index].count('"') % 2 and re.search(
            rf'(^|{re.escape(separator)})"[^"]*$', head[index]
        ):
            closing = (n for n in range(stop, min(index + 20, len(head))) if head[n].count('"') % 2)
            stop = next(closing, index) + 1
        line = " ".join(head[index:stop])
        rows.append([] if re.match(r'"?sep=', line) else split_line(line, separator))
        starts.append(index)
        index = stop
    return rows, [*starts, len(head)]


def _blocks(
    content: bytes, position: int, line: int, separator: str, width: int
) -> Iterator[Block]:
    while position < len(content):
        stop = content.find(b"\n", position + _BLOCK_BYTES) + 1 or len(content)
        if stop - position > _BLOCK_BYTES + _LONGEST_LINE:
            raise _too_long(line + content.count(b"\n", position, stop - 1))
        text = _without_comments(content[position:stop])
        if text.count(b'"') % 2:
            # The block may end inside a quoted cell, so take the rest of the file at once.
            stop = len(content)
            text = _without_comments(content[position:])
        if separator == SPACES:
            text = _single_spaced(text)
        fast = _fast_block(text, line, separator, width)
        if fast is None:
            yield from _ragged_blocks(text, line, separator)
        else:
            yield fast
        position = stop
        line = line + text.count(b"\n")


def _without_comments(text: bytes) -> bytes:
    if b"#" in text or b"`" in text or (b"/" in text and b"//" in text):
        return _COMMENT.sub(_COMMENT_MARK.encode(), text)
    return text


def _single_spaced(text: bytes) -> bytes:
    codes = np.frombuffer(text.replace(b"\t", b" "), dtype=np.uint8)
    spaces = codes == ord(" ")
    after_break = np.concatenate([[True], (spaces | (codes == ord("\n")))[:-1]])
    return bytes(codes[~(spaces & after_break)]).replace(b" \n", b"\n").removesuffix(b" ")


def _fast_block(text: bytes, line: int, separator: str, width: int) -> Block | None:
    """Split with Arrow's fast reader, or return None unless each line is a row of `width` cells."""
    if _COMMENT_MARK.encode() in text or (separator != SPACES and b' "' in text):
        return None
    if text.count(b'"') % 2:
        return None
    keys = [str(position) for position in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(text),
            pyarrow.csv.ReadOptions(use_threads=False, column_names=keys, block_size=len(text) + 1),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=True, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    if len(table) != text.count(b"\n") + (not text.endswith(b"\n")):
        return None
    columns = [pc.utf8_trim_whitespace(column.combine_chunks()) for column in table.columns]
    lines = np.arange(line, line + len(table), dtype=np.int32)
    return Block(columns, lines, np.full(len(table), width, dtype=np.int32))


def _ragged_blocks(text: bytes, line: int, separator: str) -> Iterator[Block]:
    """Split with Python's slower reader, which takes comments and rows of any width."""
    # Append a marker line. If it ends up inside a cell, a quote was left open.
    stream = io.TextIOWrapper(io.BytesIO(text), encoding="utf-8", newline="\n")
    source = itertools.chain(stream, [_COMMENT_MARK])
    reader = csv.reader(source, delimiter=separator, skipinitialspace=True)
    rows: list[Row] = []
    lines: list[int] = []
    start = line
    try:
        for row in reader:
            if row != [_COMMENT_MARK]:
                if row and row[-1].endswith(_COMMENT_MARK):
                    raise csv.Error("the file ends inside it")
                rows.append(row)
                lines.append(start)
            start = line + reader.line_num
            if len(rows) == 5000:
                yield _block_of(rows, lines)
                rows = []
                lines = []
    except csv.Error as error:
        raise InputError(f"Line {start} has an unclosed quote or a huge cell: {error}.") from error
    yield _block_of(rows, lines)


def table_of_rows(rows: list[Row], start: int) -> Table:
    """The rows from the index `start` on, as a table whose columns have no names yet."""
    block = _block_of(rows[start:], list(range(start + 1, len(rows) + 1)))
    return Table([], block.columns, block.lines)


def _block_of(rows: list[Row], lines: list[int]) -> Block:
    widths = np.array([len(row) for row in rows], dtype=np.int32)
    check_shape(len(rows), int(widths.max(initial=0)))
    columns = [
        pc.utf8_trim_whitespace(pa.array(cells, pa.string()))
        for cells in itertools.zip_longest(*rows, fillvalue="")
    ]
    return Block(columns, np.array(lines, dtype=np.int32), widths)


def _pop_column(block: Block) -> Column:
    """Remove and return the block's next column, so that its memory is freed once it is joined."""
    return block.columns.pop(0) if block.columns else pa.repeat("", len(block.lines))


def split_line(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    if '"' not in line:
        cells = line.split() if separator == SPACES else line.split(separator)
    else:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    return [cell.strip() for cell in cells]


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the most digits in cells that are numbers or dates."""
    declared = re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE)
    if declared:
        return declared[1] if declared[1] in SEPARATORS else ONE_COLUMN
    lines = [line[:2000] for line in lines if line.strip() and not _HASHED.match(line)]
    tried = [line for line in lines if re.search(r"\d", line)]
    tried = tried[:: len(tried) // _SAMPLE_LINES + 1]
    scores = {mark: _separator_score(tried, mark) for mark in (*SEPARATORS, ONE_COLUMN)}
    best = max(scores.values())
    separator = next(mark for mark, score in scores.items() if score >= 0.9 * best)
    could_be_one = separator in (",", SPACES) and scores[ONE_COLUMN] >= 0.9 * best
    if could_be_one and _is_one_column(lines, separator, decimal):
        return ONE_COLUMN
    # Only a comma-separated file has a reason to quote a lone number with a comma.
    quoted = [line.startswith('"') for line in tried if "," in line]
    return "," if separator == ONE_COLUMN and quoted and all(quoted) else separator


def _separator_score(lines: list[str], separator: str) -> float:
    rows = [split_line(line, separator) for line in lines]
    if separator != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return -1
    # Every line has the same weight, so that a long title cannot outweigh the data.
    total = 0.0
    for row in rows:
        digits = [(sum(map(str.isdigit, cell)), cell) for cell in row]
        understood = sum(number for number, cell in digits if _is_understood(cell))
        total += understood / max(sum(number for number, _ in digits), 1)
    return total


def _is_understood(cell: str) -> bool:
    if kind_of(cell) is not CellKind.TEXT or _PERIOD_CODE.fullmatch(cell):
        return True
    return is_range(cell)


def _is_one_column(lines: list[str], separator: str, decimal: str | None) -> bool:
    """Whether `12,5` is one number rather than two."""
    start = next(
        (index for index, line in enumerate(lines) if kind_of(line) is CellKind.NUMBER), None
    )
    if start is None or (start and len(split_line(lines[start - 1], separator)) > 1):
        return False
    if decimal == "," == separator:
        return True
    rows = [
        split_line(line, separator) for line in lines[start:] if kind_of(line) is CellKind.NUMBER
    ]
    if any(len(row) == 1 for row in rows):
        return True
    # A first cell that counts up or down is a time, and so a column of its own.
    firsts = [int(row[0]) for row in rows if row[0].isdecimal()]
    differences = [later - earlier for earlier, later in itertools.pairwise(firsts)]
    if len(firsts) == len(rows) and (min(differences, default=1) > 0 or max(differences) < 0):
        return False
    if start or separator == SPACES:
        return bool(start)
    if decimal is None and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows):
        raise InputError(
            f"{quote(lines[start])} may be one number with a decimal comma, or two columns. Set "
            f"{option('decimal')} to ',' for one number or to '.' for two columns."
        )
    return False
