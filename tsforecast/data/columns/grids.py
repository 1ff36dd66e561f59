"""Recognize the headers of a grid, whose columns are the months of a year or the times of a day."""

import re

import numpy as np

from tsforecast.data.cells.arrow import as_text, matches
from tsforecast.data.cells.keywords import TIME_PARTS, header_key
from tsforecast.data.cells.kinds import fiscal_year, parse_month
from tsforecast.data.columns import roles
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE

_CLOCK = re.compile(
    r"\D*?(\d\d?)(?:[:h]([0-5]\d)(?::00)?\s*(?:([ap])\.?m\b)?|\s*([ap])\.?m\b|\s*[-–]\s*\d\d?$)",
    re.IGNORECASE,
)
# Power exchanges head the hour that a clock change repeats 3A and 3B. The second is left out.
_NUMBERED = re.compile(
    r"(?:h|he|hh|hr|hour|hourending|stunde|hora|p|sp|period|interval|)(\d{1,3})(?:h|uhr|[時时点]|a)?"
)
_PERIODS_A_DAY = (24, 48, 96, 144, 288)


def period_columns(table: Table, spec: DataSpec) -> dict[int, int]:
    """Map each month's number, or else each quarter's, to its column. May be empty."""
    header = table.header[:60]
    months = {parse_month(name): at for at, name in reversed(list(enumerate(header)))}
    keys = [re.sub(r"^(m|q|qtr|quarter)0?(?=\d)|^0", r"\1", header_key(name)) for name in header]
    if all(month in months for month in range(1, 13)):
        return {month: months[month] for month in range(1, 13)}
    for prefix, size in (("", 12), ("m", 12), ("q", 4), ("qtr", 4), ("quarter", 4)):
        wanted = [f"{prefix}{number}" for number in range(1, size + 1)]
        if set(wanted) <= set(keys) and f"{prefix}{size + 1}" not in keys:
            return {number: keys.index(name) for number, name in enumerate(wanted, 1)}
    bare = not any(header) and len(header) in (13, 14)
    bare = bare and len(table.labels(0)[1]) == len(table)
    if bare or (len(header) >= 13 and spec.layout == "year_by_month"):
        return {month: month for month in range(1, 13)}
    return {}


def year_column(table: Table, spec: DataSpec) -> int | None:
    if time := roles.named_columns(table, spec, "time"):
        return time[0] if len(time) == 1 else None
    periods = period_columns(table, spec).values()
    for position in table.positions[:60]:
        if position not in periods and (cells := table.sample(position)):
            is_named = TIME_PARTS.get(header_key(table.header[position])) == "year"
            is_named = is_named or all(map(fiscal_year, cells))
            if is_named or all(re.fullmatch(r"[12]\d{3}(\.0|年)?", cell) for cell in cells):
                return position
    return None


def time_of_day_columns(table: Table) -> dict[int, int]:
    """Map each column that a time of day heads to its ticks since midnight. May be empty."""
    header = table.header[:1500]
    clocks = {at: found for at, name in enumerate(header) if (found := _CLOCK.match(name))}
    # 0-4 and 5-9 may as well be ages, so ranges of bare numbers count only as a whole day.
    if len(clocks) >= 2 and (
        len(clocks) == 24 or all(any(c.groups()[1:]) for c in clocks.values())
    ):
        offsets = np.array([_since_midnight(found) for found in clocks.values()])
        if (np.diff(offsets) < 0).all():
            clocks, offsets = dict(reversed(clocks.items())), offsets[::-1]
        # A last column 00:00 is the midnight that ends the day.
        offsets[1:] += DAY * np.cumsum(np.diff(offsets) < 0)
        is_one_day = (np.diff(offsets) > 0).all() and np.ptp(offsets) <= DAY
        return dict(zip(clocks, offsets.tolist(), strict=True)) if is_one_day else {}
    packed = [at for at, name in enumerate(header) if re.fullmatch(r"[012]\d[0-5][05]", name)]
    if len(packed) in _PERIODS_A_DAY and header[packed[0]].startswith("0"):
        return {at: int(header[at][:2]) * HOUR + int(header[at][2:]) * MINUTE for at in packed}
    numbered = {
        at: int(found[1])
        for at, name in enumerate(header)
        if (found := _NUMBERED.fullmatch(header_key(name)))
    }
    if len(numbered) in (25, 50, 100):
        # The last hour's columns are filled only on the day when the clocks go back.
        extra = list(numbered)[-len(numbered) // 25 :]
        if all(
            matches(as_text(table.columns[at]), r"\d").sum() <= 1 + len(table) // 20 for at in extra
        ):
            numbered = {at: number for at, number in numbered.items() if at not in extra}
    size, numbers = len(numbered), list(numbered.values())
    if size in _PERIODS_A_DAY and numbers in (list(range(size)), list(range(1, size + 1))):
        return {at: n * DAY // size for n, at in enumerate(numbered)}
    return {}


def _since_midnight(clock: re.Match[str]) -> int:
    hour, half = int(clock[1]), (clock[3] or clock[4] or "").lower()
    if half:
        hour = hour % 12 + (12 if half == "p" else 0)
    return hour * HOUR + int(clock[2] or 0) * MINUTE
