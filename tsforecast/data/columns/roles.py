"""Which columns of a long table hold the times, the values and the ids."""

import re

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast.data.cells.keywords import COUNTERS, IDS, VALUES, fold, key, names_time
from tsforecast.data.cells.kinds import Kind, is_time_of_day
from tsforecast.data.columns.times import MONTH_DOT_YEAR, as_numbers, from_numbers, part_of
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, listed
from tsforecast.data.time import ticks

_LOOKED_AT = 5000
_TIME_NAMES = ("ds", "datetime", "timestamp", "date", "timeperiod", "time")


def named(table: Table, spec: DataSpec, field: str) -> list[int]:
    found = [table.find(name, option(field)) for name in listed(getattr(spec, field))]
    return list(dict.fromkeys(found))


def find_time(table: Table, free: list[int], has_value: bool) -> list[int]:
    """The time's column or parts among the free columns; empty if there is none."""
    if table.index is not None and table.index in free:
        return [table.index]
    parts: dict[str | None, int] = {}
    for position in free[:200]:
        parts.setdefault(part_of(table, position), position)
    dated = [at for at in free if table.kind(at) is Kind.TIME and part_of(table, at) is None]
    clocks = [at for at in dated if is_time_of_day(table.sample(at)[0])]
    dates = [at for at in dated if at not in clocks]
    numeric = [at for at in free[:200] if table.kind(at) is Kind.NUMBER]
    worded = [at for at in numeric if names_time(table.header[at]) and not part_of(table, at)]
    changing = [at for at in dates if table.varies(at)]
    if not changing and (by_parts := _calendar_parts(table, parts, numeric)):
        return by_parts
    if not changing:
        dotted = [
            at for at in numeric[:1] if len(numeric) + has_value > 1 and _is_dotted(table, at)
        ]
        changing = [at for at in worded if _numeric_dates(table, at)][:1] or dotted
    if changing or (dates and (clocks or len(table) == 1)):
        date = _one_date(table, changing or dates)
        if any(re.search(r"[ T]\d?\d:(?!00:00)|[ T](?!00)\d\d?:", c) for c in table.sample(date)):
            return [date]
        within = clocks[:1] or [parts[part] for part in ("hour", "minute") if part in parts]
        return [date, *within] if within and (clocks or "hour" in parts) else [date]
    numeric = [at for at in numeric if has_value or key(table.header[at]) not in VALUES]
    has_others = has_value or sum(table.kind(at) is Kind.NUMBER for at in free[:200]) > 1
    if has_others and (lone := _lone_numeric_time(table, numeric, worded, parts)) is not None:
        return [lone]
    # Better an error that names the cell than a series in the order of the file.
    unread = [at for at in free if table.kind(at) in (Kind.TEXT, Kind.BLANK)]
    unread = [at for at in unread if table.kind(at) is Kind.BLANK or table.varies(at)]
    return [*clocks, *(at for at in unread if names_time(table.header[at]))][:1]


def _calendar_parts(table: Table, parts: dict[str | None, int], numeric: list[int]) -> list[int]:
    year = parts.get("year")
    if year is None:
        unnamed = (
            at for at in numeric[:3] if not table.header[at] or at == numeric[0] != numeric[-1]
        )
        worded = (at for at in numeric if names_time(table.header[at]))
        year = next((at for at in (*worded, *unnamed) if _within(table, at, 1600, 2200)), None)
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
    numbers = as_numbers(table.columns[position][:_LOOKED_AT])
    return np.full(min(len(table), _LOOKED_AT), np.nan) if numbers is None else numbers


def _within(table: Table, position: int, low: int, high: int) -> bool:
    numbers = _head(table, position)
    numbers = numbers[~np.isnan(numbers)]
    return len(numbers) > 0 and bool(
        ((numbers >= low) & (numbers <= high) & (numbers % 1 == 0)).all()
    )


def _is_dotted(table: Table, position: int) -> bool:
    return all(re.match(MONTH_DOT_YEAR, cell) for cell in table.sample(position))


def _numeric_dates(table: Table, position: int) -> bool:
    numbers = _head(table, position)
    numbers = numbers[~np.isnan(numbers)]
    return len(set(numbers)) > 1 and from_numbers(numbers, table.header[position]).dated


def _one_date(table: Table, dates: list[int]) -> int:
    exact = [[at for at in dates if key(table.header[at]) == name] for name in _TIME_NAMES]
    worded = [at for at in dates if names_time(table.header[at])]
    distinct = [at for at in dates[1:] if not table.columns[at].equals(table.columns[dates[0]])]
    for group in (*exact, worded, [dates[0], *distinct]):
        if len(group) == 1:
            return group[0]
    raise InputError(
        f"Several columns could be the time: {table.titles(dates)}. Name one with {option('time')}."
    )


def _lone_numeric_time(
    table: Table, numeric: list[int], worded: list[int], parts: dict[str | None, int]
) -> int | None:
    if "year" in parts and table.varies(parts["year"]):
        return parts["year"]
    counters = [at for at in numeric if key(table.header[at]) in COUNTERS]
    periods = [at for part, at in parts.items() if part and table.varies(at)]
    for position in [*worded, *counters, *periods, *numeric[:1]]:
        numbers = _head(table, position)
        if np.isnan(numbers).mean() > 0.1:
            continue
        numbers = numbers[~np.isnan(numbers)]
        is_named = position in worded or position in counters or position in periods
        if position in periods and _numeric_dates(table, position):
            return position
        if _is_evenly_stepped(numbers, table.header[position], is_named):
            return position
    return None


def _is_evenly_stepped(numbers: Floats, name: str, is_named: bool) -> bool:
    distinct = pd.unique(numbers)
    if len(distinct) < 2:
        return is_named and len(numbers) == 1
    rising = np.mean(np.diff(distinct) > 0)
    times = from_numbers(np.sort(distinct), name)
    steps = np.diff(np.sort(distinct))
    even = np.mean(np.abs(steps / np.median(steps) - 1) < 0.2)
    if is_named:
        return bool(even > 0.6 or rising in (0, 1))
    if times.dated and "YYYY" in times.reading:
        return bool((times.ticks != ticks.NO_TIME).all())
    # An unnamed column must be in order too, or it could be any small whole numbers.
    in_order = rising in (0, 1) and np.mean(np.diff(numbers) * (2 * rising - 1) > 0) > 0.9
    if times.dated and "year" in times.reading + ("year" if times.unit == "Y" else ""):
        return bool(even > 0.75 and (in_order or len(distinct) == len(numbers) or rising in (0, 1)))
    return bool(in_order and even > 0.9 and (not name or (steps == 1).all()))


def find_values(table: Table, free: list[int], every: bool, timed: bool) -> list[int]:
    numeric = [at for at in free if table.kind(at) is Kind.NUMBER]
    useful = [at for at in numeric if not (timed and _is_bookkeeping(table, at))] or numeric
    if every and useful:
        return useful
    obvious = [at for at in free if key(table.header[at]) in VALUES]
    if len(obvious) == 1:
        return obvious
    useful = [at for at in useful if len(useful) > 50 or table.varies(at)] or useful
    if len(useful) == 1:
        return useful
    if useful:
        raise InputError(
            f"Several columns could be the value: {table.titles(useful)}. Name one with "
            f"{option('value')}, or set {option('layout')} to columns for a series each."
        )
    worded = [at for at in free if table.kind(at) is Kind.TEXT]
    digits = [at for at in worded if any(re.search(r"\d", cell) for cell in table.sample(at))]
    if len(digits) == 1:
        return digits  # Reading it reports the first cell that is not a number.
    raise InputError(
        f"No column holds numbers to forecast. The columns are "
        f"{table.titles(list(table.positions))}; name one with {option('value')}."
    )


def _is_bookkeeping(table: Table, position: int) -> bool:
    """Whether a column only numbers the rows or repeats the time."""
    name = table.header[position]
    if part_of(table, position) or (names_time(name) and _numeric_dates(table, position)):
        return True
    numbers = _head(table, position)
    if (not name or re.match(r"(?i)unnamed|(index|no|id|row|rownames|x|t|#)\W*$", name)) and (
        len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    ):
        return True
    is_years = len(numbers) > 2 and 1600 < numbers.min() < numbers.max() < 2200
    return bool(is_years and 0 < np.diff(numbers).min() <= np.diff(numbers).max() < 0.6)


def find_id(table: Table, free: list[int], wanted: list[str]) -> list[int]:
    """The id column, if its name or the ids that are expected say so."""
    conventional = [at for at in free if key(table.header[at]) in IDS]
    conventional += [
        at for at in free if key(table.header[at]) == "series" and table.kind(at) is Kind.TEXT
    ]
    if conventional:
        return conventional[:1]
    folded = set(map(fold, wanted))
    for position in sorted(free[:50], key=lambda at: table.kind(at) is not Kind.TEXT):
        if folded and table.kind(position) is not Kind.TIME:
            seen = set(map(fold, table.sample(position)))
            if table.kind(position) is Kind.TEXT:
                seen = set(map(fold, table.labels(position)[1]))
            if folded & seen and (table.kind(position) is Kind.TEXT or seen <= folded):
                return [position]
    return []


def likely_ids(table: Table, free: list[int], groups: Ints) -> list[int]:
    """The column, or else the pair, that tells apart the rows within each group."""
    coded = {}
    for position in sorted(free, key=lambda at: table.kind(at) is not Kind.TEXT)[:12]:
        codes, texts = table.labels(position)
        if 1 < len(texts) <= len(table) / 2:
            coded[position] = codes.astype(np.int64), len(texts)
    order = sorted(coded, key=lambda at: (table.kind(at) is not Kind.TEXT, coded[at][1]))
    pairs = [[first, second] for n, first in enumerate(order[:4]) for second in order[n + 1 : 4]]
    for positions in [[position] for position in order] + pairs:
        combined = pd.factorize(groups)[0]
        for position in positions:
            combined = pd.factorize(combined * coded[position][1] + coded[position][0])[0]
        if combined.max() + 1 >= 0.98 * len(table):
            return positions
    return []
