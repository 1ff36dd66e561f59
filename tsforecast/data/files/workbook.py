"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast.data.cells.keywords import fold
from tsforecast.data.cells.kinds import CellKind, kind_of
from tsforecast.data.files.delimited import block_of
from tsforecast.data.files.structure import Row, describe_top, find_structure, trim
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import ColumnName, DataSpec

_HEAD_ROWS = 500


def read_workbook(content: bytes, spec: DataSpec, notes: list[str]) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        _check_extents(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        every = book.sheet_names
        wanted = every if spec.sheet is None else [choose_part(every, spec.sheet)]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in wanted}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"The workbook is damaged or locked: {error}") from error
    name = _data_sheet(sheets)
    rows = sheets[name]
    structure = find_structure(rows[:_HEAD_ROWS])
    block = block_of(rows[structure.start :], list(range(structure.start + 1, len(rows) + 1)))
    others = f" of {names(every)}; {option('sheet')} chooses another" if len(every) > 1 else ""
    notes.append(f"Read sheet {quote(name)}{others}.{describe_top(rows, structure, 'row')}")
    return trim(Table([], block.columns, block.lines), structure, None, notes)


def choose_part(parts: list[str], wanted: ColumnName) -> str:
    """Choose a sheet, or a file in an archive, by its name or its number from 1."""
    for part in parts:
        if fold(part) == fold(wanted):
            return part
    if re.fullmatch(r"\d{1,6}", str(wanted)) and 1 <= int(wanted) <= len(parts):
        return parts[int(wanted) - 1]
    raise InputError(f"{option('sheet')}: there is no {quote(wanted)}, only {names(parts, 20)}.")


def _check_extents(content: bytes) -> None:
    """Refuse a huge sheet before it is read: one far-off cell makes the whole grid that large."""
    if not content.startswith(b"PK"):
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                sheet = archive.read(name)
                filled = set(re.findall(rb'<c r="([A-Z]{1,3})\d+"[^>/]*>', sheet))
                width = max((_column_number(letters) for letters in filled), default=0)
                height = max(map(int, re.findall(rb'<row r="(\d{1,9})"', sheet)), default=0)
                check_size(width * height, "cells")


def _column_number(letters: bytes) -> int:
    return sum((code - ord("A") + 1) * 26**power for power, code in enumerate(letters[::-1]))


def _rows(sheet: Any) -> list[Row]:
    rows = [[_text(cell) for cell in row] for row in sheet.to_python(skip_empty_area=False)]
    margin = sheet.start[1] if sheet.start else 0
    return [row[margin:] for row in rows] if margin else rows


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        # Excel stores days as floats, which miss the second by a little.
        rounded = cell + datetime.timedelta(milliseconds=2)
        return str(rounded.replace(microsecond=0) if rounded.microsecond < 4000 else cell)
    return str(cell).strip()


def _data_sheet(sheets: dict[str, list[Row]]) -> str:
    """The first sheet with a fair share of the numbers, which skips cover sheets and notes."""
    numbers = {
        name: sum(kind_of(cell) is CellKind.NUMBER for row in rows[:100] for cell in row[:100])
        for name, rows in sheets.items()
    }
    if not numbers:
        raise InputError("The workbook has no sheets.")
    return next(name for name in sheets if numbers[name] >= min(max(numbers.values()) / 4, 20))
