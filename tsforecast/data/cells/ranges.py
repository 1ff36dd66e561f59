"""Reduce a column of ranges, such as "12.01.2024 00:00 - 12.01.2024 01:00", to their starts."""

import re

import pyarrow as pa
import pyarrow.compute as pc

from tsforecast.data.cells.arrow import Column, factorize, matches
from tsforecast.data.cells.kinds import THROUGH, range_start

_SAMPLE_SIZE = 40
_CLOCK_RANGE = (
    r"(?i)^(.*?\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:Z|[+-]\d\d:\d\d|\+\d{4})?)"
    rf"(?: ?\(?[a-z]{{3,4}}\)?)??\s*{THROUGH}.*\d:\d\d.*$"
)
_OFFSET = re.compile(r"^[^:]*:[\d:.]+ ?(?:[A-Za-z]{2,3} ?)?-(\d\d?:\d\d)(?: ?[A-Z]{3,4}|\[.*\])?$")


def range_starts(text: Column) -> Column | None:
    """The start of each cell's range, or None if the column does not mostly hold ranges."""
    head, spread = text[: _SAMPLE_SIZE // 2], text[:: len(text) // _SAMPLE_SIZE + 1]
    sample = pa.concat_arrays([head, spread])
    cells = sample.to_pylist()
    if matches(sample, _CLOCK_RANGE).mean() > 0.5:
        # 08:00-09:00 may be a time with its offset from UTC, but offsets take few values.
        ends = [found[1] for cell in cells if (found := _OFFSET.match(cell))]
        if ends and not _are_ends(ends, cells):
            return None
        return pc.replace_substring_regex(text, _CLOCK_RANGE, r"\1")
    if 2 * sum(range_start(cell) is not None for cell in cells) <= len(cells):
        return None
    codes, texts = factorize(text)
    return pa.array([range_start(cell) or cell for cell in texts]).take(codes)


def _are_ends(ends: list[str], cells: list[str]) -> bool:
    """Whether what follows each time changes with the time of day, as an offset would not."""
    starts = [found[0] for cell in cells if (found := re.search(r"\d?\d:\d\d", cell))]
    pairs = set(zip(starts, ends, strict=False))
    return len(pairs) == len(set(starts)) == len(set(ends)) > 2
