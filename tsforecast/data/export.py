"""Tables as CSV, Parquet or Excel files, in which text stays text in a spreadsheet."""

from __future__ import annotations

import csv
import re
from datetime import date
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

import numpy as np
from numpy.typing import NDArray

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.files import replacing

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
# A spreadsheet may split a row at semicolons or tabs instead, and then also at any line break.
_INNER_FORMULA = re.compile(r'(?<=[;\t\n])[ "]*[=+\-@＝＋－＠][^;\t\n]*')
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")
_EXCEL_ROWS = 1_048_575  # in a sheet, below the header
_EXCEL_DIGITS = 15  # that a number keeps
_EXCEL_FIRST_YEAR = 1900
# A workbook writes these characters as _x001B_, and so must escape text that reads like that.
_ESCAPED_IN_EXCEL = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")


def check_table_file(path: Path) -> None:
    """Raise InputError unless `write_table` could write this file."""
    if path.suffix.lower() not in (".csv", ".parquet", ".xlsx"):
        raise InputError(f"Cannot write {path}. Give a name that ends in .csv, .parquet or .xlsx.")
    if path.is_dir() or not path.absolute().parent.is_dir():
        raise InputError(f"Cannot write {path}. Give a file in a folder that exists.")


def write_table(frame: pd.DataFrame, path: Path) -> None:
    """Write a frame in the format that the name ends in, whole or not at all."""
    with replacing(path) as partial:
        if path.suffix.lower() == ".parquet":
            frame.to_parquet(partial, index=False)
        elif path.suffix.lower() == ".xlsx":
            _write_excel(frame, partial)
        else:
            write_csv(frame, partial)


def _write_excel(frame: pd.DataFrame, path: Path) -> None:
    """pandas would write text that begins with "=" as a formula, and refuse zoned times."""
    from openpyxl import Workbook
    from openpyxl.cell import WriteOnlyCell

    if len(frame) > _EXCEL_ROWS:
        raise InputError(f"{len(frame):,} rows do not fit an Excel sheet. Write CSV or Parquet.")
    book = Workbook(write_only=True)
    sheet = book.create_sheet("forecast")
    sheet.freeze_panes = "A2"

    def cell(value: object) -> object:
        is_long = isinstance(value, int | Decimal) and len(str(value)) > _EXCEL_DIGITS
        is_early = isinstance(value, date) and value.year < _EXCEL_FIRST_YEAR
        if not (isinstance(value, str) or is_long or is_early or getattr(value, "tzinfo", None)):
            return value
        escaped = _ESCAPED_IN_EXCEL.sub(lambda found: f"_x{ord(found[0]):04X}_", str(value))
        text = WriteOnlyCell(sheet, escaped)
        text.data_type = "s"
        text.number_format = "@"  # so that it is still text after an edit
        return text

    sheet.append([cell(name) for name in frame.columns])
    for row in frame.astype(object).where(frame.notna(), None).to_numpy():
        sheet.append([cell(value) for value in row])
    book.save(path)


def write_csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    """Write a frame as CSV, without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe. So does such text
    after a semicolon or a tab, where some spreadsheets start a new cell.

    Args:
        frame: The table to write.
        target: A file's path, or an open text stream.
    """
    safe = frame.copy(deep=False)
    as_text = cache(_as_text)  # ids and dates repeat in many rows
    header = [as_text(str(name)) for name in frame.columns]
    texts = set(header)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = frame.iloc[:, position].to_numpy(dtype=object, copy=True)
            is_given = frame.iloc[:, position].notna().to_numpy()
            column = list(map(as_text, map(str, cells[is_given])))
            texts.update(column)
            cells[is_given] = column
            safe.isetitem(position, cells)
    splits = any(";" in text or "\t" in text for text in texts)
    for position, dtype in enumerate(frame.dtypes):
        if dtype == "float64" and not splits:  # as text, they would get quotes
            safe.isetitem(position, _printed(frame.iloc[:, position].to_numpy()))
    quoting = csv.QUOTE_NONNUMERIC if splits else csv.QUOTE_MINIMAL
    safe.to_csv(target, index=False, header=header, lineterminator="\n", quoting=quoting)


def _printed(numbers: Floats) -> NDArray[np.object_]:
    """The numbers, as text where Arrow spells them as Python does. It is several times as fast."""
    import pyarrow as pa

    sizes = np.abs(numbers)
    is_plain = (sizes > 1e-3) & (sizes < 1e9) & (np.floor(sizes) != sizes)  # no exponent, no ".0"
    cells = numbers.astype(object)
    cells[is_plain] = pa.array(numbers[is_plain]).cast(pa.string()).to_numpy(zero_copy_only=False)
    return cells


def _as_text(text: str) -> str:
    risky = _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    # The writer leaves a lone carriage return unquoted, where it would start a new row.
    text = _INNER_FORMULA.sub(_disarmed, text.replace("\r\n", "\n").replace("\r", "\n"))
    return ("'" if risky else "") + text


def _disarmed(part: re.Match[str]) -> str:
    return part[0] if _NUMBER.fullmatch(part[0].strip()) else f"'{part[0]}"
