"""Parse each row's time, from one column or from parts such as year, month and day."""

import re
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells.arrow import Column, as_text, is_text, matches, to_bools
from tsforecast.data.cells.dates import ParsedTimes, from_fields, from_weeks, read_dates
from tsforecast.data.cells.keywords import COUNTER_NAMES, TIME_PARTS, header_key
from tsforecast.data.cells.kinds import (
    EXCEL_MIDNIGHT,
    CellKind,
    is_time_of_day,
    majority_kind,
    parse_month,
)
from tsforecast.data.columns.summaries import first_mistyped, is_summary_label
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, NO_TIME, SECOND

COUNTED = "as observation numbers"
"""How times that are plain whole numbers are read, in `ParsedTimes.read_as`."""
MONTH_DOT_YEAR = r"^(0?[1-9]|1[0-2])\.(19|20)\d\d$"

_PLAIN_NUMBER = r"^-?\d+([.,]\d*)?([eE][+-]?\d+)?$"
_GROUPED_YEAR = r"^([12])(?:[,\pZ](\d{3}(?:[.,]\d+)?)|\.(\d{3},\d+))$"
_EXCEL_EPOCH = -25569  # Excel's day 0, in days since 1970
_LAST_WEEKS = (52, 53, 54)  # A column of "months" that ends at one of these holds weeks.
_HOUR_RANGE = re.compile(r"(\d\d?)\s*[-–]\s*\d\d?")
_PERIOD_CODES = {
    "month": r"m(0[1-9]|1[0-2])",
    "quarter": r"q0?[1-4]|[1-4]quartal",
    "week": r"(w|wk|week|kw)\d\d?",
    "half": r"h[12]|s0[12]",
}
# Each part's length in ticks, and its highest number.
_CLOCK_PARTS = {"hour": (HOUR, 24), "minute": (MINUTE, 59), "second": (SECOND, 59)}
_PART_ORDER: tuple[str, ...] = ("year", "month", "day", "hour", "minute", "second")


def read_times(table: Table, positions: list[int], spec: DataSpec) -> ParsedTimes:
    """Parse the time column, or its parts. An invalid time is an error that names its cell."""
    times = _parse(table, positions, spec)
    wrong = times.ticks == NO_TIME
    if wrong.any():
        how = f" ({times.read_as})" if times.read_as and not wrong.all() else ""
        times = _with_summaries(table, positions, spec, wrong, how)
    if times.split_weeks and spec.duplicates is None:
        raise InputError(
            f"The weeks in {table.titles(positions)} are numbered afresh on 1 January, so a "
            "year's last week (52 or week 53) and the next year's first are parts of one week. "
            f"To join them, set {option('duplicates')} to sum for amounts, or to mean for levels."
        )
    return times


def time_texts(table: Table, positions: list[int], rows: Ints) -> list[str]:
    """The times of some rows as they are written."""
    parts = [as_text(table.columns[position].take(rows)) for position in positions]
    return list(pc.utf8_trim_whitespace(pc.binary_join_element_wise(*parts, " ")).to_pylist())


def _describe_cell(table: Table, positions: list[int], row: int) -> str:
    text = time_texts(table, positions, np.array([row]))[0]
    return f"{quote(text)} in {table.titles(positions)} on {table.where(row)}"


def _parse(table: Table, positions: list[int], spec: DataSpec) -> ParsedTimes:
    describe_cell = partial(_describe_cell, table, positions)
    first = positions[0]
    if len(positions) == 1:
        return read_column(table.columns[first], table.header[first], spec, describe_cell)
    return _from_parts(table, positions, spec, describe_cell)


def _with_summaries(
    table: Table, positions: list[int], spec: DataSpec, wrong: Bools, how: str
) -> ParsedTimes:
    """Parse the times again without the `wrong` ones, which must all be for longer periods."""
    rows = np.flatnonzero(wrong)
    culprit = int(rows[0])
    if not wrong.all():
        times = _parse(table.take(np.flatnonzero(~wrong)), positions, spec)
        texts = time_texts(table, positions, rows)
        if (times.ticks != NO_TIME).all():
            mistyped = first_mistyped(texts, times)
            if mistyped is None:
                return times.with_summaries(wrong)
            culprit = int(rows[texts.index(mistyped)])
    raise InputError(
        f"{_describe_cell(table, positions, culprit)} is not a valid time in the column's "
        f"format{how}. Correct it, or name the time column with {option('time')}."
    )


def read_column(
    column: Column, name: str, spec: DataSpec, describe_cell: Callable[[int], str]
) -> ParsedTimes:
    """Parse one column of timestamps, numbers or text, with NO_TIME for an invalid cell."""
    if pa.types.is_timestamp(column.type):
        return _from_timestamps(column)
    if pa.types.is_dictionary(column.type):
        column = as_text(column)
    numbers = as_numbers(column)
    if numbers is None:
        return read_dates(column, spec.day_first, describe_cell)
    if np.isnan(numbers).any():
        others = as_text(column.filter(np.isnan(numbers))[:50]).to_pylist()
        if (
            majority_kind(others) is CellKind.TIME
            and np.nanmin(numbers) >= 1000
            and np.nanmax(numbers) <= 2300
        ):
            return read_dates(column, spec.day_first, describe_cell)  # Years, and then quarters.
        return ParsedTimes(np.where(np.isnan(numbers), NO_TIME, 0))
    return from_numbers(numbers, name)


def as_numbers(column: Column) -> Floats | None:
    """The column as floats with NaN for other cells, or None if it is not mostly plain numbers."""
    if is_text(column):
        head = column[:200].filter(pc.not_equal(column[:200], ""))
        if not len(head) or matches(head, MONTH_DOT_YEAR).all():
            return None
        if matches(head, _GROUPED_YEAR).all():
            column = pc.replace_substring_regex(column, _GROUPED_YEAR, r"\1\2\3")
        elif matches(head, _PLAIN_NUMBER).mean() <= 0.5:
            return None
        column = pc.if_else(
            matches(column, _PLAIN_NUMBER), pc.replace_substring(column, ",", "."), None
        )
    numbers = pc.cast(column, pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    return np.where(np.isfinite(numbers), numbers, np.nan)


def _from_timestamps(column: Column) -> ParsedTimes:
    instants = ticks.from_dates(column.to_numpy(zero_copy_only=False))
    zone = column.type.tz
    if zone is None or column.null_count:
        return ParsedTimes(instants)
    local = ticks.from_dates(pd.DatetimeIndex(column.to_pandas()).tz_localize(None).to_numpy())
    return ParsedTimes(local, utc_offsets=local - instants, zone="" if zone[0] in "+-" else zone)


def from_numbers(numbers: Floats, name: str) -> ParsedTimes:
    """Interpret numbers as times, by their range and the column's name.

    They may be dates such as 20240131, years, Excel's day numbers, Unix times or a plain counter.
    """
    low = numbers.min()
    high = numbers.max()
    whole = not (numbers % 1).any()
    part = TIME_PARTS.get(header_key(name))
    counter = header_key(name) in COUNTER_NAMES
    packed = _packed_date(numbers, low, high) if whole else None
    if packed is not None:
        return packed
    is_named_year = part == "year" and 100 < low <= high < 1e4
    if is_named_year or (low >= 1000 and high <= 2300 and not counter):
        years = ParsedTimes(_year_starts(numbers), unit="Y") if whole else _years(numbers)
        return replace(years, number_form="years")
    if low >= 10_000 and high <= 80_000 and not counter:
        seconds = np.round((numbers + _EXCEL_EPOCH) * 86400).astype(np.int64)
        return ParsedTimes(seconds * SECOND, read_as="as Excel's day numbers")
    for unit, size in (("seconds", 1.0), ("milliseconds", 1e3), ("microseconds", 1e6), ("ns", 1e9)):
        if 1e8 * size <= max(high, -low) < 1e10 * size:
            instants = np.round(numbers * (SECOND / size)).astype(np.int64)
            return ParsedTimes(instants, read_as=f"as {unit} since 1970 in UTC", number_form="unix")
    if whole and max(high, -low) < 2**53:
        return ParsedTimes(numbers.astype(np.int64), dated=False, read_as=COUNTED)
    distinct, ranks = np.unique(numbers, return_inverse=True)
    if len(distinct) > 1:
        intervals = np.round(np.diff(distinct) / np.median(np.diff(distinct)))
        ranks = np.concatenate([[0], np.cumsum(np.clip(intervals, 1, 1e9))]).astype(np.int64)[ranks]
    return ParsedTimes(ranks + 1, dated=False, read_as="as an order, numbered from 1")


def _year_starts(years: Floats) -> Ints:
    return ticks.month_starts(ticks.month_number(years.astype(np.int64)))


def _packed_date(numbers: Floats, low: float, high: float) -> ParsedTimes | None:
    """Read YYYYMM, YYYYMMDD and so on down to seconds, or YYYYWW. None if they do not fit."""
    # The pairs of digits after the year.
    extra = next((n for n in range(1, 6) if 1600 * 100**n <= low <= high < 2300 * 100**n), None)
    if extra is None:
        return None
    digits = numbers.astype(np.int64) * 100 ** (5 - extra)
    year = digits // 100**5
    month = digits // 100**4 % 100
    day = digits // 100**3 % 100
    hour = digits // 100**2 % 100
    minute = digits // 100 % 100
    second = digits % 100
    if extra == 1 and month.max() in _LAST_WEEKS and month.min() <= 1:
        return replace(from_weeks(year, month), number_form="years")
    days = from_fields(year, month, day if extra > 1 else 1, "day")
    valid = (days != NO_TIME) & (hour <= 24) & (minute < 60) & (second < 60)
    if (valid | ((month == 13) & (extra == 1) & valid.any())).mean() < 0.9:
        return None
    found = np.where(valid, days + hour * HOUR + minute * MINUTE + second * SECOND, NO_TIME)
    form = "YYYYMMDDhhmmss"[: 4 + 2 * extra]
    times = ParsedTimes(found, read_as=f"as {form}", number_form="packed")
    return replace(times, unit="M", period="month") if extra == 1 else times


def _years(numbers: Floats) -> ParsedTimes:
    """Read years with a fraction: year.month, year.quarter or decimal years."""
    year = numbers.astype(np.int64)
    fraction = numbers % 1
    hundredths = np.round(fraction * 100, 4)
    seen = set(np.unique(hundredths)[:20].tolist())
    if len(seen) > 2 and seen <= set(range(1, 13)):
        found = from_fields(year, hundredths.astype(np.int64), 1, "month")
        return ParsedTimes(found, unit="M", read_as="as year.month")
    if seen == {10, 20, 30, 40}:
        found = from_fields(year, hundredths.astype(np.int64) // 10, 1, "quarter")
        return ParsedTimes(found, read_as="as year.quarter")
    distinct = np.unique(numbers)
    interval = float(np.median(np.diff(distinct))) if len(distinct) > 1 else 1.0
    read_as = "as decimal years"
    if interval > 0.9:
        return ParsedTimes(_year_starts(numbers), unit="Y", read_as=read_as)
    # A time may mark its period's start or middle, and is rounded, hence the small margins.
    for months in (6, 3, 1):
        if abs(interval * 12 / months - 1) < 0.25:
            index = np.floor(numbers * 12 / months + 0.1).astype(np.int64) * months
            found = ticks.month_starts(index - 1970 * 12)
            return ParsedTimes(found, unit="M" if months == 1 else None, read_as=read_as)
    start = _year_starts(numbers)
    within = fraction * (_year_starts(numbers + 1) - start)
    size = DAY if interval > 0.5 / 365 else MINUTE
    return ParsedTimes(
        start + np.floor(within / size + 0.25).astype(np.int64) * size, read_as=read_as
    )


def _from_parts(
    table: Table, positions: list[int], spec: DataSpec, describe_cell: Callable[[int], str]
) -> ParsedTimes:
    """Parse a time from columns that hold its parts, or a date and a time of day."""
    first, *others = positions
    is_year_last = table.kind(others[-1]) is CellKind.NUMBER
    if time_part(table, first) in ("day", "month", "quarter") and is_year_last:
        *others, first = positions
    years = _year_numbers(table, first)
    if years is None and len(others) == 1 and any(map(is_time_of_day, table.sample(others[0]))):
        return read_dates(_dates_with_clock(table, first, others[0]), spec.day_first, describe_cell)
    # An unnamed part is the next in order: the month after a year, and the hour after a date.
    parts = {} if years is None else {"year": years}
    order = _PART_ORDER[_PART_ORDER.index("hour" if years is None else "month") :]
    if len(others) > len(order):
        raise InputError(f"{option('time')} has more parts than year to second.")
    for position, default in zip(others, order, strict=False):
        part = time_part(table, position) or default
        numbers = _part_numbers(table, position, part)
        if part == "month" and len(others) == 1 and numbers.max() in _LAST_WEEKS:
            part = time_part(table, position) or "week"
        parts[default if part in parts else part] = numbers
    if "year" in parts:
        times = _from_calendar_parts(parts)
    else:
        times = read_column(table.columns[first], table.header[first], spec, describe_cell)
        if times.fiscal:
            raise InputError(
                f"{table.title(first)} holds fiscal years, which do not tell the calendar year of "
                f"{table.titles(others)}. Add a column of dates, and name it with {option('time')}."
            )
        if "week" in parts and times.unit == "Y":
            return from_weeks(ticks.years_of(times.ticks), parts["week"])
    for part, (size, most) in _CLOCK_PARTS.items():
        if part in parts:
            valid = (times.ticks != NO_TIME) & (parts[part] >= 0) & (parts[part] <= most)
            times.ticks = np.where(valid, times.ticks + parts[part] * size, NO_TIME)
            times.unit = None
    return times


def _year_numbers(table: Table, position: int) -> Ints | None:
    """A column's years, with -1 for any other cell. None if it holds something else, as dates."""
    column = table.columns[position]
    numbers = as_numbers(column) if table.kind(position) is CellKind.NUMBER else None
    if numbers is None or (np.abs(numbers) >= 10_000).any():
        return None
    # Tables laid out for print give the year only on its first row.
    is_blank = to_bools(pc.equal(as_text(column), ""))
    years = np.where(is_blank, pd.Series(numbers).ffill().to_numpy(), numbers)
    return np.where(years % 1 == 0, years, -1).astype(np.int64)


def _dates_with_clock(table: Table, date: int, clock: int) -> Column:
    """Join a column of dates and one of times of day into one text."""
    days = as_text(table.columns[date])
    if not is_text(table.columns[date]):
        days = pc.utf8_slice_codeunits(days, 0, len("YYYY-MM-DD"))
    times = pc.replace_substring_regex(as_text(table.columns[clock]), EXCEL_MIDNIGHT, "24:00")
    return pc.binary_join_element_wise(days, times, " ")


def _from_calendar_parts(parts: dict[str, Ints]) -> ParsedTimes:
    year = parts["year"]
    if "day_of_year" in parts or ("day" in parts and "month" not in parts):
        start = from_fields(year, np.ones_like(year), 1, "day")
        day = parts["day_of_year" if "day_of_year" in parts else "day"]
        valid = (start != NO_TIME) & (day >= 1) & (day <= 366)
        return ParsedTimes(np.where(valid, start + (day - 1) * DAY, NO_TIME))
    period = next((name for name in ("month", "quarter", "week") if name in parts), "year")
    if period == "week":
        return from_weeks(year, parts["week"])
    found = from_fields(year, parts.get(period, np.ones_like(year)), parts.get("day", 1), period)
    if "day" in parts:
        return ParsedTimes(found)
    return ParsedTimes(found, unit="M" if period == "month" else None, period=period)


def fiscal_year_offsets(months: list[int | None]) -> Ints:
    """The years to add for each month of a fiscal year: 0, and then 1 from January on."""
    numbers = np.array([month or 0 for month in months])
    if numbers[0] == 1 or not numbers.all() or (np.diff(numbers) % 12 != 1).any():
        raise InputError(
            "The table has fiscal years, but does not show in which month they begin. Head it with "
            "the months' names in the fiscal year's order, or give a row for each date."
        )
    return np.where(numbers < numbers[0], 1, 0)


def time_part(table: Table, position: int) -> str | None:
    """The part of a time that a column holds, such as "month", judged by its cells or its name."""
    name = header_key(table.header[position])
    if table.kind(position) is CellKind.NUMBER:
        return TIME_PARTS.get(name)
    cells = [cell for cell in table.sample(position)[:40] if not is_summary_label(cell)]
    if name.removesuffix("s") in TIME_PARTS and cells and all(map(_HOUR_RANGE.fullmatch, cells)):
        return "hour" if TIME_PARTS[name.removesuffix("s")] == "hour" else None
    named = {_named_period(cell) for cell in cells}
    if None in named:
        return None
    return next((period for period in ("month", "quarter", "week") if period in named), None)


def _named_period(cell: str) -> str | None:
    """Which part of a year a cell such as "Jan", "M01" or "Q1" names."""
    if parse_month(cell):
        return "month"
    key = header_key(cell)
    return next((period for period, code in _PERIOD_CODES.items() if re.fullmatch(code, key)), None)


def _part_numbers(table: Table, position: int, part: str) -> Ints:
    """The number in each cell of a part of the time, or -1 if it holds none of that part."""

    def number(text: str) -> int:
        found = _HOUR_RANGE.fullmatch(text) if part == "hour" else None
        found = found or re.fullmatch(
            r"(?:[A-Za-z]|(?i:wk|week|kw) ?)?(\d{1,4})(?:\.0+)?\D*", text, re.ASCII
        )
        if part in _PERIOD_CODES and (
            _named_period(text) not in (part, None) or is_summary_label(text)
        ):
            return -1
        return parse_month(text) or (int(found[1]) if found else -1)

    codes, texts = table.labels(position)
    return np.array([number(text) for text in texts])[codes]
