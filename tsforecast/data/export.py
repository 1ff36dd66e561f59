"""CSV output that is safe to open in a spreadsheet."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, TextIO

if TYPE_CHECKING:
    import pandas as pd

_FORMULA = re.compile(r"[\t\r]|\s*[=+\-@＝＋－＠]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def write_csv(frame: pd.DataFrame, target: Path | TextIO) -> None:
    """Write a frame as CSV, without its index.

    Text that a spreadsheet would run as a formula gets a leading apostrophe.

    Args:
        frame: The table to write.
        target: A file's path, or an open text stream.
    """
    safe = frame.copy(deep=False)
    for position, dtype in enumerate(frame.dtypes):
        if dtype.kind not in "biufcmM":
            cells = frame.iloc[:, position].astype(object)
            safe.isetitem(position, cells.where(cells.isna(), [_as_text(c) for c in cells]))
    header = [_as_text(name) for name in frame.columns]
    safe.to_csv(target, index=False, header=header, lineterminator="\n")


def _as_text(cell: object) -> str:
    # The writer leaves a lone carriage return unquoted, where it would start a new row.
    text = str(cell)
    risky = _FORMULA.match(text) and not _NUMBER.fullmatch(text)
    return ("'" if risky else "") + text.replace("\r\n", "\n").replace("\r", "\n")
