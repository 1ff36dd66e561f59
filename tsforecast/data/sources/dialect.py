"""Which character separates the cells of a text file."""

import csv
import re
from itertools import pairwise

from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells import Kind, kind_of

SPACES = " "
ONE_COLUMN = "\x1f"
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", SPACES: "spaces"}

_LINES_TRIED = 60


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
    if declared := re.fullmatch(r'"?sep=(.)"?[\s,;]*', lines[0], re.IGNORECASE):
        return declared[1] if declared[1] in SEPARATORS else ONE_COLUMN
    lines = [line[:2000] for line in lines if line.strip() and not line.lstrip().startswith("#")]
    tried = [line for line in lines if re.search(r"\d", line)]
    tried = tried[:: len(tried) // _LINES_TRIED + 1]
    scores = {mark: _score(tried, mark) for mark in (*SEPARATORS, ONE_COLUMN)}
    best = max(scores.values())
    separator = next(mark for mark, score in scores.items() if score >= 0.9 * best)
    could_be_one = separator in (",", SPACES) and scores[ONE_COLUMN] >= 0.9 * best
    if could_be_one and _is_one_column(lines, separator, decimal):
        return ONE_COLUMN
    # Only a comma-separated file has a reason to quote a lone number with a comma.
    quoted = [line.startswith('"') for line in tried if "," in line]
    return "," if separator == ONE_COLUMN and quoted and all(quoted) else separator


def _score(lines: list[str], separator: str) -> float:
    rows = [split_line(line, separator) for line in lines]
    if separator != ONE_COLUMN and 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return -1
    # Each line counts alike, so that a long title cannot outweigh the data.
    total = 0.0
    for row in rows:
        digits = [(sum(map(str.isdigit, cell)), kind_of(cell)) for cell in row]
        understood = sum(number for number, kind in digits if kind is not Kind.TEXT)
        total += understood / max(sum(number for number, _ in digits), 1)
    return total


def _is_one_column(lines: list[str], separator: str, decimal: str | None) -> bool:
    """Whether `12,5` is one number rather than two."""
    start = next((at for at, line in enumerate(lines) if kind_of(line) is Kind.NUMBER), None)
    if start is None or (start and len(split_line(lines[start - 1], separator)) > 1):
        return False
    if decimal == "," == separator:
        return True
    rows = [split_line(line, separator) for line in lines[start:] if kind_of(line) is Kind.NUMBER]
    if any(len(row) == 1 for row in rows):
        return True
    firsts = [int(row[0]) for row in rows if row[0].isdecimal()]
    steps = [later - earlier for earlier, later in pairwise(firsts)]
    if len(firsts) == len(rows) and (min(steps, default=1) > 0 or max(steps) < 0):
        return False
    if start or separator == SPACES:
        return bool(start)
    if decimal is None and all(re.fullmatch(r"-?\d+,\d+", ",".join(row)) for row in rows):
        raise InputError(
            f"{quote(lines[start])} may be one number with a decimal comma, or two columns. Set "
            f"{option('decimal')} to ',' for one number or to '.' for two columns."
        )
    return False
