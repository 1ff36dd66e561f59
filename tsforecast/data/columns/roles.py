"""Detect which columns of a long table hold the times, the values and the ids.

Throughout, `free` lists the positions of the columns that have no role yet.
"""

import re
from itertools import combinations

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast.data.cells.keywords import (
    COUNTER_NAMES,
    ID_NAMES,
    VALUE_NAMES,
    fold,
    header_key,
    is_end_name,
    is_start_name,
    is_time_name,
)
from tsforecast.data.cells.kinds import CellKind, is_range, is_time_of_day, parse_date
from tsforecast.data.columns.times import (
    MONTH_DOT_YEAR,
    as_numbers,
    from_numbers,
    read_column,
    time_part,
)
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time import ticks

_HEAD_ROWS = 5000  # by which a column of numbers is judged, to bound the cost
_MAX_COLUMNS = 200  # that are looked at for the time, which stands near the left
_TIME_AFTER_MIDNIGHT = re.compile(r"[ T]\d?\d:(?!00:00)|[ T](?!00)\d\d?:")
# The headers that win among several columns of dates, the most certain first.
_TIME_NAMES = ("ds", "datetime", "timestamp", "date", "timeperiod", "time")


def named_columns(table: Table, spec: DataSpec, field: str) -> list[int]:
    """The columns that the spec names in `field`: "time", "value" or "id"."""
    found = [table.find(name, option(field)) for name in listed(getattr(spec, field))]
    return list(dict.fromkeys(found))


def find_time(table: Table, free: list[int], has_value: bool) -> list[int]:
    """The time column, or the columns of its parts. Empty if there is none.

    `has_value` says that the value column is already chosen, so it need not be among `free`.
    """
    if table.index is not None and table.index in free:
        return [table.index]
    parts: dict[str | None, int] = {}
    for position in free[:_MAX_COLUMNS]:
        parts.setdefault(time_part(table, position), position)
    dated = [
        col for col in free if table.kind(col) is CellKind.TIME and time_part(table, col) is None
    ]
    times_of_day = [col for col in dated if any(map(is_time_of_day, table.sample(col)[:9]))]
    dates = [col for col in dated if col not in times_of_day]
    numeric = table.of_kind(CellKind.NUMBER, free[:_MAX_COLUMNS])
    time_named = [
        col for col in numeric if is_time_name(table.header[col]) and not time_part(table, col)
    ]
    varying = [col for col in dates if table.varies(col)]
    if not varying:
        by_parts = _calendar_parts(table, parts, numeric)
        if by_parts:
            return by_parts
        varying = _disguised_dates(table, free, numeric, time_named, has_value)
    if varying or (dates and (times_of_day or len(table) == 1)):
        date = _choose_date_column(table, varying or dates)
        if any(map(_TIME_AFTER_MIDNIGHT.search, table.sample(date))):
            return [date]
        return [date, *_parts_within(table, date, times_of_day, parts, numeric)]
    if has_value or len(numeric) > 1:  # Otherwise the one column of numbers is the value.
        if not has_value:
            numeric = [col for col in numeric if header_key(table.header[col]) not in VALUE_NAMES]
        lone = _lone_numeric_time(table, numeric, time_named, parts)
        if lone is not None:
            return [lone]
    # Return a column that is named like a time even if it cannot be parsed. The error then names
    # the bad cell, where otherwise the rows would silently be taken in file order.
    unread = [col for col in free if table.kind(col) in (CellKind.TEXT, CellKind.BLANK)]
    unread = [col for col in unread if table.kind(col) is CellKind.BLANK or table.varies(col)]
    return [*times_of_day, *(col for col in unread if is_time_name(table.header[col]))][:1]


def _disguised_dates(
    table: Table, free: list[int], numeric: list[int], time_named: list[int], has_value: bool
) -> list[int]:
    """Columns of dates whose cells look like numbers or words: 20240131, 01.2024 or a range."""
    for position in time_named:
        if _numeric_dates(table, position):
            return [position]
    if len(numeric) + has_value > 1 and _is_month_dot_year(table, numeric[0]):
        return numeric[:1]
    ranges = _range_columns(table, free)
    return ranges or _start_columns(
        table, [col for col in numeric if _is_numeric_limit(table, col)]
    )


def _parts_within(
    table: Table, date: int, clocks: list[int], parts: dict[str | None, int], numeric: list[int]
) -> list[int]:
    """The columns that divide each of the `date` column's days, or its years such as FY2024."""
    if clocks:
        return (_start_columns(table, clocks) or clocks)[:1]
    if "hour" in parts:
        return [parts[part] for part in ("hour", "minute") if part in parts]
    if "week" in parts:
        fields = parse_date(table.sample(date)[0])
        if fields and fields.form == "year":
            return [parts["week"]]
    limits = [col for col in numeric if _is_limit_name(table.header[col])]
    hours = [col for col in limits if _within(table, col, 0, 24)]
    if len(hours) != 2:
        return []
    durations = (_head(table, hours[1]) - _head(table, hours[0])) % 24
    return _start_columns(table, hours) if np.ptp(durations) == 0 else []


def _calendar_parts(table: Table, parts: dict[str | None, int], numeric: list[int]) -> list[int]:
    """The columns of a time in parts, from the year down. Empty if there are none."""
    year = parts.get("year")
    if year is None:
        unnamed = (
            col for col in numeric[:3] if not table.header[col] or col == numeric[0] != numeric[-1]
        )
        time_named = (col for col in numeric if is_time_name(table.header[col]))
        year = next(
            (col for col in (*time_named, *unnamed) if _within(table, col, 1600, 2200)), None
        )
    if year is None:
        return []
    for period, following in (
        ("month", ("day", "hour", "minute", "second")),
        ("day_of_year", ("hour", "minute")),
        ("quarter", ()),
        ("week", ()),
    ):
        if period in parts:
            found = [year, parts[period]]
            for part in following:
                if part not in parts:
                    break
                found.append(parts[part])
            return found
    # Without headers, a month, a day and an hour follow the year for as long as rows still repeat.
    found = [year]
    for low, high in ((1, 12), (1, 31), (0, 24)):
        position = found[-1] + 1
        if position not in numeric[:-1] or table.header[position]:
            break
        if not _within(table, position, low, high) or not _repeats(table, found):
            break
        found.append(position)
    if len(found) == 2 and _within(table, found[1], 1, 4) and _head(table, found[0]).std() > 0:
        raise InputError(
            f"{table.title(found[1])} runs from 1 to 4, which may be quarters or months. Add a "
            "header that names it quarter or month."
        )
    return found if len(found) > 1 else []


def _repeats(table: Table, positions: list[int]) -> bool:
    head = np.column_stack([_head(table, position) for position in positions])
    return len(np.unique(head, axis=0)) < 0.75 * len(head)


def _head(table: Table, position: int) -> Floats:
    """A column's first cells as numbers, with NaN for others."""
    numbers = as_numbers(table.columns[position][:_HEAD_ROWS])
    return np.full(min(len(table), _HEAD_ROWS), np.nan) if numbers is None else numbers


def _within(table: Table, position: int, low: int, high: int) -> bool:
    """Whether a column holds only whole numbers from `low` to `high`."""
    numbers = _head(table, position)
    numbers = numbers[~np.isnan(numbers)]
    fits = (numbers >= low) & (numbers <= high) & (numbers % 1 == 0)
    return len(numbers) > 0 and bool(fits.all())


def _is_month_dot_year(table: Table, position: int) -> bool:
    return all(re.match(MONTH_DOT_YEAR, cell) for cell in table.sample(position))


def _numeric_dates(table: Table, position: int) -> bool:
    numbers = _head(table, position)
    numbers = numbers[~np.isnan(numbers)]
    return len(set(numbers)) > 1 and from_numbers(numbers, table.header[position]).dated


def _choose_date_column(table: Table, dates: list[int]) -> int:
    starts = _start_columns(table, dates)[:1]
    if starts:
        # The start's name need not look like a time's. But a contract's start, which is the same
        # on many rows, does not begin the periods that another column ends.
        periods = len(table.labels(starts[0])[1])
        ends = [col for col in dates if col not in starts and is_end_name(table.header[col])]
        dates = [col for col in dates if col not in ends or len(table.labels(col)[1]) > periods + 1]
    exact = [
        [col for col in dates if header_key(table.header[col]) == name] for name in _TIME_NAMES
    ]
    time_named = [col for col in dates if is_time_name(table.header[col])]
    distinct = [col for col in dates[1:] if not table.columns[col].equals(table.columns[dates[0]])]
    for group in (*exact, time_named, [dates[0], *distinct], starts):
        if len(group) == 1:
            return group[0]
    if len(dates) == 2:
        for start, end in (dates, dates[::-1]):
            if _are_limits(table, start, end):
                return start
    raise InputError(
        f"Several columns could be the time: {table.titles(dates)}. Name one with {option('time')}."
    )


def _are_limits(table: Table, start: int, end: int) -> bool:
    """Whether two columns' times bound periods that follow one another without overlap."""
    for day_first in (True, False):
        spec = DataSpec(day_first=day_first)
        heads = (table.columns[col] for col in (start, end))
        limits = [read_column(head[:_HEAD_ROWS], "", spec, table.where).ticks for head in heads]
        starts, ends = np.unique(limits, axis=1)
        # A clock change may break the order on a few rows.
        in_order = (starts < ends)[:-1] & (ends[:-1] <= starts[1:]) & (starts[:-1] != ticks.NO_TIME)
        if len(starts) > 3 and in_order.mean() > 0.9:
            return True
    return False


def _range_columns(table: Table, free: list[int]) -> list[int]:
    """The columns of ranges of dates. They are the time only if no other column holds dates."""
    texts = [col for col in free[:20] if table.kind(col) is CellKind.TEXT and table.varies(col)]
    return [
        col for col in texts if np.mean([is_range(cell) for cell in table.sample(col)[:20]]) > 0.8
    ]


def _start_columns(table: Table, dates: list[int]) -> list[int]:
    """The columns that start periods which another column ends, by their names."""
    starts = [col for col in dates if is_start_name(table.header[col])]
    has_end = any(is_end_name(table.header[col]) for col in dates if col not in starts)
    return starts if has_end else []


def _is_limit_name(name: str) -> bool:
    return is_start_name(name) or is_end_name(name)


def _is_numeric_limit(table: Table, position: int) -> bool:
    """Whether a column is named as a start or an end, and holds numbers that can only be times."""
    name = table.header[position]
    numbers = _head(table, position)
    if not _is_limit_name(name) or np.isnan(numbers).any():
        return False
    return from_numbers(numbers, name).number_form in ("packed", "unix")


def _lone_numeric_time(
    table: Table, numeric: list[int], time_named: list[int], parts: dict[str | None, int]
) -> int | None:
    """A single column of numbers that serves as the time, such as a year or a counter."""
    if "year" in parts and table.varies(parts["year"]):
        return parts["year"]
    counters = [col for col in numeric if header_key(table.header[col]) in COUNTER_NAMES]
    periods = [col for part, col in parts.items() if part and table.varies(col)]
    for position in [*time_named, *counters, *periods, *numeric[:1]]:
        numbers = _head(table, position)
        if np.isnan(numbers).mean() > 0.1:
            continue
        numbers = numbers[~np.isnan(numbers)]
        is_named = position in time_named or position in counters or position in periods
        if position in periods and _numeric_dates(table, position):
            return position
        if _is_evenly_spaced(numbers, table.header[position], is_named):
            return position
    return None


def _is_evenly_spaced(numbers: Floats, name: str, is_named: bool) -> bool:
    distinct = pd.unique(numbers)
    if len(distinct) < 2:
        return is_named and len(numbers) == 1
    rising = np.mean(np.diff(distinct) > 0)
    times = from_numbers(np.sort(distinct), name)
    intervals = np.diff(np.sort(distinct))
    even = np.mean(np.abs(intervals / np.median(intervals) - 1) < 0.2)
    if is_named:
        return bool(even > 0.6 or rising in (0, 1))
    if times.number_form == "packed":
        return bool((times.ticks != ticks.NO_TIME).all())
    # An unnamed column must be in order too, or it could be any small whole numbers.
    in_order = rising in (0, 1) and np.mean(np.diff(numbers) * (2 * rising - 1) > 0) > 0.9
    if times.number_form == "years":
        return bool(even > 0.75 and (in_order or len(distinct) == len(numbers) or rising in (0, 1)))
    return bool(in_order and even > 0.9 and (not name or (intervals == 1).all()))


def find_values(table: Table, free: list[int], all_columns: bool, timed: bool) -> list[int]:
    """The column to forecast, or with `all_columns` every numeric column that holds data."""
    numeric = table.of_kind(CellKind.NUMBER, free)
    useful = [col for col in numeric if not (timed and _is_bookkeeping(table, col))] or numeric
    if all_columns and useful:
        return useful
    obvious = [col for col in free if header_key(table.header[col]) in VALUE_NAMES]
    if len(obvious) == 1:
        return obvious
    useful = [col for col in useful if len(useful) > 50 or table.varies(col)] or useful
    if len(useful) == 1:
        return useful
    if useful:
        raise InputError(
            f"Several columns could be the value: {table.titles(useful)}. Name one with "
            f"{option('value')}, or set {option('layout')} to columns for a series each."
        )
    textual = table.of_kind(CellKind.TEXT, free)
    digits = [col for col in textual if any(re.search(r"\d", cell) for cell in table.sample(col))]
    if len(digits) == 1:
        return digits  # Reading it reports the first cell that is not a number.
    raise InputError(
        f"No column holds numbers to forecast. The columns are "
        f"{table.titles(list(table.positions))}; name one with {option('value')}."
    )


def _is_bookkeeping(table: Table, position: int) -> bool:
    """Whether a column only numbers the rows or repeats the time."""
    name = table.header[position]
    if time_part(table, position) or (is_time_name(name) and _numeric_dates(table, position)):
        return True
    numbers = _head(table, position)
    if _is_numeric_limit(table, position) and from_numbers(numbers, name).number_form == "packed":
        return True
    is_unnamed = not name or re.match(r"(?i)unnamed|(index|no|id|row|rownames|x|t|#)\W*$", name)
    counts_rows = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    if is_unnamed and counts_rows:
        return True
    # Decimal years, such as 1958.208, rise by less than a year on each row.
    is_years = len(numbers) > 2 and 1600 < numbers.min() < numbers.max() < 2200
    return bool(is_years and 0 < np.diff(numbers).min() <= np.diff(numbers).max() < 0.6)


def find_id(table: Table, free: list[int], wanted: list[str]) -> list[int]:
    """The id column, if one has a conventional name or holds some of the `wanted` ids."""
    conventional = [col for col in free if header_key(table.header[col]) in ID_NAMES]
    textual = table.of_kind(CellKind.TEXT, free)
    conventional += [col for col in textual if header_key(table.header[col]) == "series"]
    if conventional:
        return conventional[:1]
    folded = set(map(fold, wanted))
    for position in sorted(free[:50], key=lambda col: table.kind(col) is not CellKind.TEXT):
        if folded and table.kind(position) is not CellKind.TIME:
            seen = set(map(fold, table.sample(position)))
            if table.kind(position) is CellKind.TEXT:
                seen = set(map(fold, table.labels(position)[1]))
            if folded & seen and (table.kind(position) is CellKind.TEXT or seen <= folded):
                return [position]
    return []


def likely_ids(table: Table, free: list[int], groups: Ints) -> list[int]:
    """The column, or pair of columns, that tells apart rows with the same time in `groups`."""
    enough = 0.98 * len(table)
    if len(pd.unique(groups)) >= enough:
        return []  # So few times repeat that any column would seem to explain them.
    coded = {}
    for position in sorted(free, key=lambda col: table.kind(col) is not CellKind.TEXT)[:12]:
        codes, texts = table.labels(position)
        if 1 < len(texts) <= len(table) / 2:
            coded[position] = codes.astype(np.int64), len(texts)
    order = sorted(coded, key=lambda col: (table.kind(col) is not CellKind.TEXT, coded[col][1]))
    pairs = [list(pair) for pair in combinations(order[:4], 2)]
    for positions in [[position] for position in order] + pairs:
        combined = pd.factorize(groups)[0]
        for position in positions:
            codes, distinct = coded[position]
            combined = pd.factorize(combined * distinct + codes)[0]
        if combined.max() + 1 >= enough:
            return positions
    return []
