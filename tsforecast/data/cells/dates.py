"""Dates and times of day written as text."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells.arrow import Column, factorize, matches
from tsforecast.data.cells.kinds import CLOCK, Written, fiscal_year, with_century, written_date
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, NO_TIME, SECOND, WEEK

_AFTER_HOUR = re.compile(
    r"([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*([a-z]{1,4})?\s*"
    r"(?:([+-])(\d\d?):?(\d\d)?)?(?:\s*(?:[a-z]{3,4}|\[.*\]))?",
    re.IGNORECASE,
)
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
_RESPELLINGS = (
    (r"^(\w{3} \w{3} +\d+) ([\d:]+(?: \S+)?) (\d{4})$", r"\1 \3 \2"),
    (r"\s*(\d{1,2})[时時]$", r" \1:00"),
    (r"\s*(\d{1,2})[时時](\d\d)分$", r" \1:\2"),
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[T ](\d\d)$", r"\1 \2:00"),
    (r"^(\d{8})[T ](\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
)


@dataclass
class Times:
    ticks: Ints
    """Wall-clock times or observation numbers; NO_TIME where a cell is not a time."""
    dated: bool = True
    unit: str | None = None
    """`Y` or `M` if only years or months were written."""
    leads: Ints | None = None
    """Each time's lead over UTC, if the data states it."""
    zone: str = ""
    reading: str = ""
    """The decision taken, for the notes."""
    summaries: Bools | None = None
    """Rows for whole years or quarters, in a column of shorter periods."""
    fiscal: bool = False
    """Whether each time is a year that runs on into the next, such as 2012/13."""


def read_dates(text: Column, day_first: bool | None, cell: Callable[[int], str]) -> Times:
    """`cell` describes a row's cell for an error."""
    try:
        pc.cast(text[:: len(text) // 100 + 1], pa.timestamp("us"))  # Each failing cell is slow.
        return Times(ticks.from_dates(pc.cast(text, pa.timestamp("us")).to_numpy()))
    except pa.ArrowInvalid:
        pass  # Not all plain ISO, which is only the quick case.
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    for pattern, replacement in _RESPELLINGS:
        if matches(text[:50], pattern).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    timed = matches(text, CLOCK)
    if not timed.any():
        return _days(text, day_first, cell)
    if not timed.all():
        text = pc.if_else(timed, text, pc.binary_join_element_wise(text, "00:00", " "))
    # Days, hours and the rest each have few distinct texts, however long the column is.
    halves = pc.split_pattern(text, ":", max_splits=1)
    head, rest = pc.list_element(halves, 0), pc.list_element(halves, 1)
    del halves
    days = pc.ascii_rtrim(pc.ascii_rtrim(head, "0123456789"), "T_, \t")
    times = _days(days, day_first, cell)
    of_day, leads = _times_of_day(pc.utf8_slice_codeunits(head, -2), rest)
    stated = leads != NO_TIME
    wrong = (times.ticks == NO_TIME) | (of_day == NO_TIME)
    if stated.any() and not wrong.any():
        if not stated.all():
            raise InputError(
                f"{cell(int(stated.argmin()))} has no known offset from UTC, though other times "
                "have one. Write all times in one way."
            )
        times.leads = leads
    times.ticks, times.unit = np.where(wrong, NO_TIME, times.ticks + of_day), None
    return times


def _times_of_day(hours: Column, rest: Column) -> tuple[Ints, Ints]:
    codes, texts = factorize(hours)
    numbers = [re.search(r"\d+$", text) for text in texts]
    hour = np.array([int(found[0]) if found else 99 for found in numbers])[codes]
    codes, texts = factorize(rest)
    # CST is Chicago's only beside CDT; alone it may be China's, and is left as local time.
    zones = _ZONES | ({"CST": -6} if any("CDT" in text for text in texts) else {})
    parsed = np.array([_after_hour(text, zones) for text in texts], dtype=np.int64)
    within, half_day = parsed[codes, 0], parsed[codes, 1]
    wrong = (within == NO_TIME) | (hour > 24) | ((half_day >= 0) & (hour > 12))
    hour = np.where(half_day < 0, hour, hour % 12 + half_day)
    return np.where(wrong, NO_TIME, hour * HOUR + within), parsed[codes, 2]


def _after_hour(text: str, zones: dict[str, int]) -> tuple[int, int, int]:
    """Ticks within the hour, 0 or 12 for AM or PM (else -1), and the lead over UTC."""
    found = _AFTER_HOUR.fullmatch(text)
    if found is None:
        return NO_TIME, -1, NO_TIME
    minute, second, half, zone, sign, lead_hours, lead_minutes = found.groups()
    within = int(minute) * MINUTE + round(float((second or "0").replace(",", ".")) * SECOND)
    lead = zones[zone.upper()] * HOUR if zone and zone.upper() in zones else NO_TIME
    if sign:
        lead = int(f"{sign}1") * (int(lead_hours) * HOUR + int(lead_minutes or 0) * MINUTE)
    return within, {"a": 0, "p": 12, "": -1}[(half or "").lower()], lead


def _days(text: Column, day_first: bool | None, cell: Callable[[int], str]) -> Times:
    codes, texts = factorize(text)
    starts = np.array([fiscal_year(item) or 0 for item in texts])
    # Of a year's months at most one looks like a fiscal year, so months never make a majority.
    if len(texts) > 1 and np.mean(starts > 0) > 2 / 3:
        found = from_fields(starts, np.ones_like(starts), 1, "year")
        at = int((starts > 0).argmax())
        manner = f"as fiscal years, so that {quote(texts[at])} is {starts[at]}"
        return Times(found[codes], unit="Y", reading=manner, fiscal=True)
    written = [written_date(item) or Written("", 0) for item in texts]
    forms = np.array([item.form for item in written])
    numbers = np.array([item[1:] for item in written], dtype=np.int64).T
    fields, short = numbers[:3], numbers[3].astype(bool)
    periods = np.where(forms == "either", "day", forms)
    kinds, counts = np.unique(periods[periods != ""], return_counts=True)
    if not len(kinds):
        return Times(np.full(len(codes), NO_TIME))
    period = str(kinds[counts.argmax()])
    either, reading = forms == "either", ""

    def read(order: str) -> Ints:
        year, part, day = np.where(either, fields[list(_ORDERS[order])], fields)
        found = from_fields(_with_century(year, short), part, day, period)
        return np.where(periods == period, found, NO_TIME)

    order = "year first"
    if either.any():
        orders = ["day first", "month first", *(["year first"] if short[either].all() else [])]
        if day_first is not None:
            orders = ["day first" if day_first else "month first"]
        readings = {order: read(order) for order in orders}
        order = _best_order(readings, lambda at: cell(int((codes == at).argmax())))
        reading = order
    if short.any():
        if period == "month" and len(texts) > 3 and np.mean(np.diff(fields[1]) == 0) > 0.5:
            raise InputError(f"{cell(0)} has no year. Write the dates in full.")
        reading += f"{', ' if reading else ''}with two-digit years taken to end before 2050"
    times = Times(read(order)[codes], unit={"year": "Y", "month": "M"}.get(period), reading=reading)
    longer = np.isin(forms, {"month": ["year", "quarter"], "quarter": ["year"]}.get(period, []))
    if longer.sum() >= 3:
        times.summaries = longer[codes]
        times.ticks[times.summaries] = times.ticks.max()
    return times


def from_fields(year: Ints, part: Ints, day: Ints | int, period: str) -> Ints:
    """`part` counts months, or the quarters, halves or ISO weeks that `period` names."""
    valid = (year >= 1) & (year <= 9999) & (part >= 1)
    year = np.where(valid, year, 1970)
    if period == "week":
        fourth = ticks.month_starts(ticks.month_number(year)) + 3 * DAY
        found = fourth - ticks.weekdays(fourth) * DAY + (part - 1) * WEEK
        return np.where(valid & (part <= 53), found, NO_TIME)
    month = (part - 1) * {"quarter": 3, "half": 6}.get(period, 1) + 1
    valid &= (month <= 12) & (day >= 1) & (day <= 31)
    months = ticks.month_number(year, np.where(valid, month, 1))
    found = ticks.month_starts(months) + (day - 1) * DAY
    return np.where(valid & (found < ticks.month_starts(months + 1)), found, NO_TIME)


def _with_century(year: Ints, short: Bools) -> Ints:
    """Two-digit years as one unbroken run that ends between 1950 and 2049."""
    if not short.any():
        return year
    distinct = np.unique(year[short])
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    end = with_century(last)
    return np.where(short, end - (last - year) % 100, year)


def _best_order(readings: dict[str, Ints], cell: Callable[[int], str]) -> str:
    faults = {order: int((found == NO_TIME).sum()) for order, found in readings.items()}
    fitting = [order for order in readings if faults[order] == min(faults.values())]
    if len(fitting) == 1 or faults[fitting[0]]:
        return fitting[0]
    unevenness = {order: _unevenness(readings[order]) for order in fitting}
    best, second = sorted(fitting, key=unevenness.__getitem__)[:2]
    differing = readings[best] != readings[second]
    if not differing.any() or 2 * unevenness[best] < unevenness[second] - 0.5:
        return best
    raise InputError(
        f"{cell(int(differing.argmax()))} may be {best} or {second}, and both fit all the dates. "
        f"Set {option('day_first')} to true, or to false (--month-first)."
    )


def _unevenness(times: Ints) -> float:
    """The share of steps that the dates leave out, in days or in months, plus their disorder."""
    distinct = np.unique(times)
    if len(distinct) < 3:
        return 0.0
    days = ticks.days_of_month(distinct)
    steps = np.diff(ticks.months_of(distinct) if (days == days[0]).all() else distinct)
    return float(steps.sum() / ticks.commonest(steps) / len(steps) - 1)
