"""Excel and OpenDocument workbooks."""

import datetime
import io
import re
import zipfile
from itertools import pairwise
from typing import Any, Literal

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names, option, quote
from tsforecast._base.notes import Level, note
from tsforecast.data.cells.keywords import fold, is_metadata_sheet, is_time_name
from tsforecast.data.cells.kinds import (
    EXCEL_MIDNIGHT,
    CellKind,
    is_time_of_day,
    kind_of,
    time_headers,
)
from tsforecast.data.files.delimited import table_of_rows
from tsforecast.data.files.headers import Row
from tsforecast.data.files.stacked import one_table
from tsforecast.data.files.structure import HEAD_ROWS, describe_top, find_structure
from tsforecast.data.files.table import Table, check_size
from tsforecast.data.spec import ColumnName, DataSpec

_MIDNIGHT = re.compile(EXCEL_MIDNIGHT)
_FEW_NUMBERS = 3  # A sheet with fewer holds no series.
_ENOUGH_NUMBERS = 20  # A sheet with so many is read, even if a later one is far larger.


def read_workbook(content: bytes, spec: DataSpec) -> Table:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        _check_extents(content)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        every = book.sheet_names
        visible = SheetVisibleEnum.Visible
        hidden = [sheet.name for sheet in book.sheets_metadata if sheet.visible != visible]
        shown = [name for name in every if name not in hidden]
        wanted = shown if spec.sheet is None else [choose_part(every, spec.sheet)]
        sheets = {name: _rows(book.get_sheet_by_name(name)) for name in wanted}
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"The workbook is damaged or locked: {error}") from error
    name = _data_sheet(sheets)
    if hidden and spec.sheet is None:
        if name is None or _count_numbers(sheets[name]) < _FEW_NUMBERS:
            raise InputError(
                f"No visible sheet holds a table of numbers. The workbook hides {names(hidden)}; "
                f"name the sheet to read with {option('sheet')}."
            )
        note(f"Passed over what the workbook hides: {names(hidden)}.", code="hidden-sheets")
    if name is None:
        raise InputError("The workbook has no sheets.")
    rows = sheets[name]
    structure = find_structure(rows[:HEAD_ROWS])
    others = f" of {names(every)}; {option('sheet')} chooses another" if len(every) > 1 else ""
    top = describe_top(rows, structure, "row")
    note(
        f"Read sheet {quote(name)}{others}.{top}",
        code="sheet",
        level=Level.INFO if others or top else Level.DETAIL,
    )
    return one_table(table_of_rows(rows, structure.start), structure, None, spec)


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
    cells = sheet.to_python(skip_empty_area=False)
    rows = [[_text(cell) for cell in row] for row in cells]
    if any(isinstance(cell, datetime.time | datetime.timedelta) for row in cells for cell in row):
        _restore_midnights(rows)
    margin = sheet.start[1] if sheet.start else 0
    return [row[margin:] for row in rows] if margin else rows


def _restore_midnights(rows: list[Row]) -> None:
    """Write 24:00 where a date stands for it, to the right of or below a time of day."""
    for above, row in pairwise([[""] * len(rows[0]), *rows]):
        for index, cell in enumerate(row):
            if _MIDNIGHT.fullmatch(cell) and any(
                map(is_time_of_day, (above[index], row[index - 1]))
            ):
                row[index] = "24:00"


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        # Excel stores days as floats, which miss the second by a little.
        rounded = cell + datetime.timedelta(milliseconds=2)
        cell = rounded.replace(microsecond=0) if rounded.microsecond < 4000 else cell
    return str(cell).strip()


def _data_sheet(sheets: dict[str, list[Row]]) -> str | None:
    """The first sheet with a fair share of the numbers that does not merely describe another."""
    if len(sheets) < 2:
        return next(iter(sheets), None)
    numbers = {name: _count_numbers(rows) for name, rows in sheets.items()}
    shapes = {name: _shape(rows) for name, rows in sheets.items() if not is_metadata_sheet(name)}
    series = [name for name in shapes if shapes[name] == "series"]
    # A catalogue with dates and a log of orders look alike, so size decides.
    size = {name: numbers[name] * max(len(sheets[name]) / 100, 1) for name in shapes}
    most = max((size[name] for name in series), default=0)
    logs = [name for name in shapes if shapes[name] == "log" and size[name] > 2 * most]
    likely = [name for name in sheets if name in series + logs] if series else list(sheets)
    enough = min(max(numbers[name] for name in likely) / 4, _ENOUGH_NUMBERS)
    return next(name for name in likely if numbers[name] >= enough)


def _count_numbers(rows: list[Row]) -> int:
    return sum(kind_of(cell) is CellKind.NUMBER for row in rows[:100] for cell in row[:100])


def _shape(rows: list[Row]) -> Literal["series", "log", "list"]:
    """Whether a sheet has values alone or along a time axis, other records, or named things."""
    try:
        structure = find_structure(rows[:100])
    except InputError:
        return "list"  # It holds no table at all.
    kinds = structure.kinds
    numeric = structure.numeric
    body = rows[structure.start : 100]
    if len(numeric) > 6 or (numeric and time_headers(structure.header)):
        return "series"
    for position, kind in enumerate(kinds):
        cells = [row[position] for row in body if row[position]]
        if kind is CellKind.TEXT and len(set(cells)) > 0.8 * len(body):
            return "log" if numeric and CellKind.TIME in kinds else "list"
        name = "".join(structure.header[position : position + 1])
        is_years = len(time_headers(list(dict.fromkeys(cells)))) > len(set(cells)) / 2
        if kind is CellKind.TIME or (kind is CellKind.NUMBER and (is_years or is_time_name(name))):
            has_values = any(col > position or kind is CellKind.TIME for col in numeric)
            return "series" if has_values else "list"
    return "log" if CellKind.TEXT in kinds or len(body) < _FEW_NUMBERS else "series"
