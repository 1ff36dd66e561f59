"""Parse a column of text into dates and times of day, with one format for the whole column.

A range, such as "12.01.2024 00:00 - 12.01.2024 01:00", is dated by its start. Numbered weeks are
ISO's, or those of a calendar that puts week 53 elsewhere.
"""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.cells.arrow import Column, factorize, matches
from tsforecast.data.cells.kinds import (
    CLOCK,
    THROUGH,
    DateFields,
    fiscal_year,
    parse_date,
    range_start,
    with_century,
)
from tsforecast.data.time import ticks
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, MONTHS_IN, NO_TIME, SECOND, WEEK

_AFTER_HOUR = re.compile(
    r"([0-5]\d)(?::([0-5]\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\.?)?\s*([a-z]{1,4})?\s*"
    r"(?:([+-])(\d\d?):?(\d\d)?)?(?:\s*(?:[a-z]{3,4}|\[.*\]))?",
    re.IGNORECASE,
)
# Hours ahead of UTC.
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "BST": 1, "CET": 1, "CEST": 2}
_ZONES |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
_ZONES |= {"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7}
# Where the year, the month and the day stand among a date's three numbers.
_ORDERS = {"day first": (2, 1, 0), "month first": (2, 0, 1), "year first": (0, 1, 2)}
# Rare spellings of a time of day, and the usual ones that replace them.
_REWRITES = (
    (r"^(\w{3} \w{3} +\d+) ([\d:]+(?: \S+)?) (\d{4})$", r"\1 \3 \2"),
    (r"\s*(\d{1,2})[时時]$", r" \1:00"),
    (r"\s*(\d{1,2})[时時](\d\d)分$", r" \1:\2"),
    (r"^(\d{8}|\d{4}-\d\d-\d\d)[T ](\d\d)$", r"\1 \2:00"),
    (r"^(\d{8})[T ](\d\d)(\d\d)(\d\d)(Z?)$", r"\1 \2:\3:\4\5"),
)
_SAMPLE_SIZE = 40  # cells, by which a column is judged to hold ranges
_CLOCK_RANGE = (
    r"(?i)^(.*?\d:\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?(?:Z|[+-]\d\d:\d\d|\+\d{4})?)"
    rf"(?: ?\(?[a-z]{{3,4}}\)?)??\s*{THROUGH}.*\d:\d\d.*$"
)
_OFFSET = re.compile(r"^[^:]*:[\d:.]+ ?(?:[A-Za-z]{2,3} ?)?-(\d\d?:\d\d)(?: ?[A-Z]{3,4}|\[.*\])?$")
CONSECUTIVE = "as consecutive weeks"

_FIRST_WEEKDAYS = {"Sunday": 6, "Monday": 0}  # on which a week may begin, as `ticks` numbers them
# In a calendar of whole weeks, a year of 53 comes only every five or six years.
_YEARS_BETWEEN_LONG_YEARS = 5


@dataclass
class ParsedTimes:
    """A parsed time column, with what its format revealed."""

    ticks: Ints
    """Wall-clock times or observation numbers; NO_TIME where a cell is not a time."""
    dated: bool = True
    unit: str | None = None
    """`Y` or `M` if only years or months were written."""
    utc_offsets: Ints | None = None
    """Each time's offset from UTC, if the data states it."""
    zone: str = ""
    """The time zone's name, if the source has one."""
    read_as: str = ""
    """How an ambiguous format was read, such as "day first", for the notes."""
    summaries: Bools | None = None
    """Marks the rows for whole years or quarters in a column of shorter periods."""
    fiscal: bool = False
    """Whether the times are fiscal years, such as 2012/13."""
    period: str = ""
    """What each time names, if it is not a day or less: "week", or a key of `MONTHS_IN`."""
    number_form: Literal["packed", "years", "unix"] | None = None
    """How plain numbers spell the dates: as 20240131, as years with any fraction, or from 1970."""
    split_weeks: bool = False
    """Whether the week of New Year has two numbers, which were given one date."""

    @property
    def is_summary(self) -> Bools:
        """As `summaries`, but all False if there are none."""
        return np.zeros(len(self.ticks), dtype=bool) if self.summaries is None else self.summaries

    def with_summaries(self, summaries: Bools) -> "ParsedTimes":
        """Spread the times over the rows that `summaries` does not mark."""
        # A marked row borrows a neighbour's time, so that every row has one within the data's span.
        rows = np.maximum(np.cumsum(~summaries) - 1, 0)
        offsets = None if self.utc_offsets is None else self.utc_offsets[rows]
        return replace(self, ticks=self.ticks[rows], utc_offsets=offsets, summaries=summaries)


def read_dates(
    text: Column, day_first: bool | None, describe_cell: Callable[[int], str]
) -> ParsedTimes:
    """Parse a column of dates. `describe_cell(row)` names a cell in an error message."""
    try:
        # Try a sample first, because Arrow is slow on each cell that fails.
        pc.cast(text[:: len(text) // 100 + 1], pa.timestamp("us"))
        return ParsedTimes(ticks.from_dates(pc.cast(text, pa.timestamp("us")).to_numpy()))
    except pa.ArrowInvalid:
        pass  # The column is not all ISO, so it takes the general path below.
    if not pc.all(pc.string_is_ascii(text)).as_py():
        text = pc.utf8_normalize(text, "NFKC")
    starts = _range_starts(text)
    times = _read_written(text if starts is None else starts, day_first, describe_cell)
    if starts is not None:
        times.read_as += f"{', ' if times.read_as else ''}by the start of each range"
    return times


def _read_written(
    text: Column, day_first: bool | None, describe_cell: Callable[[int], str]
) -> ParsedTimes:
    for pattern, replacement in _REWRITES:
        if matches(text[:50], pattern).any():
            text = pc.replace_substring_regex(text, pattern, replacement)
    timed = matches(text, CLOCK)
    if not timed.any():
        return _read_days(text, day_first, describe_cell)
    if not timed.all():
        text = pc.if_else(timed, text, pc.binary_join_element_wise(text, "00:00", " "))
    # Split into day, hour and the rest: each has few distinct texts, which are parsed only once.
    halves = pc.split_pattern(text, ":", max_splits=1)
    head = pc.list_element(halves, 0)
    rest = pc.list_element(halves, 1)
    del halves
    days = pc.ascii_rtrim(pc.ascii_rtrim(head, "0123456789"), "T_, \t")
    times = _read_days(days, day_first, describe_cell)
    of_day, utc_offsets = _times_of_day(pc.utf8_slice_codeunits(head, -2), rest)
    stated = utc_offsets != NO_TIME
    wrong = (times.ticks == NO_TIME) | (of_day == NO_TIME)
    if stated.any() and not wrong.any():
        if not stated.all():
            raise InputError(
                f"{describe_cell(int(stated.argmin()))} has no known offset from UTC, though other "
                "times have one. Write all times in one way."
            )
        times.utc_offsets = utc_offsets
    times.ticks = np.where(wrong, NO_TIME, times.ticks + of_day)
    times.unit = None
    return times


def _times_of_day(hours: Column, rest: Column) -> tuple[Ints, Ints]:
    """Ticks since midnight and UTC offsets, from the text before and after the first colon."""
    codes, texts = factorize(hours)
    numbers = [re.search(r"\d+$", text) for text in texts]
    hour = np.array([int(found[0]) if found else 99 for found in numbers])[codes]
    codes, texts = factorize(rest)
    # CST means US Central only if CDT occurs too. Alone it may be China's, so it gets no offset.
    zones = _ZONES | ({"CST": -6} if any("CDT" in text for text in texts) else {})
    parsed = np.array([_after_hour(text, zones) for text in texts], dtype=np.int64)
    within = parsed[codes, 0]
    half_day = parsed[codes, 1]
    wrong = (within == NO_TIME) | (hour > 24) | ((half_day >= 0) & (hour > 12))
    hour = np.where(half_day < 0, hour, hour % 12 + half_day)
    return np.where(wrong, NO_TIME, hour * HOUR + within), parsed[codes, 2]


def _after_hour(text: str, zones: dict[str, int]) -> tuple[int, int, int]:
    """Parse what follows "HH:".

    Returns the ticks within the hour, 0 for AM or 12 for PM (else -1), and the UTC offset.
    """
    found = _AFTER_HOUR.fullmatch(text)
    if found is None:
        return NO_TIME, -1, NO_TIME
    minute, second, half, zone, sign, offset_hours, offset_minutes = found.groups()
    within = int(minute) * MINUTE + round(float((second or "0").replace(",", ".")) * SECOND)
    utc_offset = zones[zone.upper()] * HOUR if zone and zone.upper() in zones else NO_TIME
    if sign:
        size = int(offset_hours) * HOUR + int(offset_minutes or 0) * MINUTE
        utc_offset = -size if sign == "-" else size
    return within, {"a": 0, "p": 12, "": -1}[(half or "").lower()], utc_offset


def _read_days(
    text: Column, day_first: bool | None, describe_cell: Callable[[int], str]
) -> ParsedTimes:
    codes, texts = factorize(text)
    starts = np.array([fiscal_year(item) or 0 for item in texts])
    # In monthly data at most one month a year, such as 2011-12, looks like a fiscal year.
    if len(texts) > 1 and np.mean(starts > 0) > 2 / 3:
        found = from_fields(starts, np.ones_like(starts), 1, "year")
        index = int((starts > 0).argmax())
        read_as = f"as fiscal years, so that {quote(texts[index])} is {starts[index]}"
        return ParsedTimes(found[codes], unit="Y", read_as=read_as, fiscal=True)
    parsed = [parse_date(item) or DateFields("", 0) for item in texts]
    forms = np.array([item.form for item in parsed])
    numbers = np.array([item[1:] for item in parsed], dtype=np.int64).T
    fields = numbers[:3]
    short = numbers[3].astype(bool)
    periods = np.where(forms == "either", "day", forms)
    period = _main_period(periods)
    if period is None:
        return ParsedTimes(np.full(len(codes), NO_TIME))
    # 2016-05 is a week in a column that goes on through most of 2016-13 to 2016-52.
    if period == "week" or (period == "month" and len(set(fields[1][fields[1] > 12])) > 20):
        return from_weeks(np.where(periods == period, fields[0], 0)[codes], fields[1][codes])
    either = forms == "either"
    read_as = ""

    def read(order: str) -> Ints:
        year, part, day = np.where(either, fields[list(_ORDERS[order])], fields)
        found = from_fields(_with_century(year, short), part, day, period)
        return np.where(periods == period, found, NO_TIME)

    order = "year first"
    if either.any():
        orders = ["day first", "month first", *(["year first"] if short[either].all() else [])]
        if day_first is not None:
            orders = ["day first" if day_first else "month first"]
        candidates = {order: read(order) for order in orders}
        order = _best_order(candidates, lambda index: describe_cell(int((codes == index).argmax())))
        read_as = order
    if short.any():
        # In "Jan-01, Jan-02, Jan-03" the month stays the same, so the numbers are days.
        if period == "month" and len(texts) > 3 and np.mean(np.diff(fields[1]) == 0) > 0.5:
            raise InputError(f"{describe_cell(0)} has no year. Write the dates in full.")
        read_as += f"{', ' if read_as else ''}with two-digit years taken to end before 2050"
    return ParsedTimes(
        read(order)[codes],
        unit={"year": "Y", "month": "M"}.get(period),
        read_as=read_as,
        period="" if period == "day" else period,
    )


def _main_period(periods: NDArray[np.str_]) -> str | None:
    """What a column's dates name, such as "day" or "quarter". None if it holds no date."""
    kinds, counts = np.unique(periods[periods != ""], return_counts=True)
    if not len(kinds):
        return None
    period = str(kinds[counts.argmax()])
    if period not in MONTHS_IN:
        return period
    # Years may outnumber the months that they sum up, so take the shortest that fills a year.
    for shorter, months in MONTHS_IN.items():
        if months < MONTHS_IN[period] and (periods == shorter).sum() * months >= 12:
            return shorter
    return period


def from_fields(year: Ints, part: Ints, day: Ints | int, period: str) -> Ints:
    """Ticks from a date's numbers, with NO_TIME for an invalid date.

    `part` is the month, or the quarter or half year if `period` names one of those.
    """
    valid = (year >= 1) & (year <= 9999) & (part >= 1)
    year = np.where(valid, year, 1970)
    month = (part - 1) * (MONTHS_IN[period] if period in ("quarter", "half") else 1) + 1
    valid &= (month <= 12) & (day >= 1) & (day <= 31)
    months = ticks.month_number(year, np.where(valid, month, 1))
    found = ticks.month_starts(months) + (day - 1) * DAY
    return np.where(valid & (found < ticks.month_starts(months + 1)), found, NO_TIME)


def _with_century(year: Ints, short: Bools) -> Ints:
    """Expand two-digit years into one unbroken run that ends between 1950 and 2049."""
    if not short.any():
        return year
    distinct = np.unique(year[short])
    last = distinct[np.diff(distinct, append=distinct[0] + 100).argmax()]
    end = with_century(last)
    return np.where(short, end - (last - year) % 100, year)


def _best_order(candidates: dict[str, Ints], describe_cell: Callable[[int], str]) -> str:
    """Choose the order of day, month and year: the fewest invalid dates, then the most even."""
    failures = {order: int((found == NO_TIME).sum()) for order, found in candidates.items()}
    fitting = [order for order in candidates if failures[order] == min(failures.values())]
    if len(fitting) == 1 or failures[fitting[0]]:
        return fitting[0]
    unevenness = {order: _unevenness(candidates[order]) for order in fitting}
    best, second = sorted(fitting, key=unevenness.__getitem__)[:2]
    differing = candidates[best] != candidates[second]
    if not differing.any() or 2 * unevenness[best] < unevenness[second] - 0.5:
        return best
    full_years = " For the year first, write it in full." if "year first" in (best, second) else ""
    raise InputError(
        f"{describe_cell(int(differing.argmax()))} may be {best} or {second}, and both fit all the "
        f"dates. Set {option('day_first')} to true, or to false (--month-first).{full_years}"
    )


def _unevenness(times: Ints) -> float:
    """By how many times an interval is longer or shorter than the usual: 0 for even dates."""
    distinct = np.unique(times)
    if len(distinct) < 3:
        return 0.0
    days = ticks.days_of_month(distinct)
    intervals = np.diff(ticks.months_of(distinct) if (days == days[0]).all() else distinct)
    ratios = intervals / ticks.most_common(intervals)
    return float(np.maximum(ratios, 1 / ratios).mean() - 1)


def _range_starts(text: Column) -> Column | None:
    """The start of each cell's range, or None if the column does not mostly hold ranges."""
    head = text[: _SAMPLE_SIZE // 2]
    spread = text[:: len(text) // _SAMPLE_SIZE + 1]
    sample = pa.concat_arrays([head, spread])
    cells = sample.to_pylist()
    if matches(sample, _CLOCK_RANGE).mean() > 0.5:
        # 08:00-09:00 may be a time with its offset from UTC, but offsets take few values.
        ends = [found[1] for found in map(_OFFSET.match, cells) if found]
        if ends and not _are_ends(ends, cells):
            return None
        return pc.replace_substring_regex(text, _CLOCK_RANGE, r"\1")
    if 2 * sum(range_start(cell) is not None for cell in cells) <= len(cells):
        return None
    codes, texts = factorize(text)
    return pa.array([range_start(cell) or cell for cell in texts]).take(codes)


def _are_ends(ends: list[str], cells: list[str]) -> bool:
    """Whether what follows each time changes with the time of day, as an offset would not."""
    clocks = (re.search(r"\d?\d:\d\d", cell) for cell in cells)
    starts = [found[0] for found in clocks if found]
    pairs = set(zip(starts, ends, strict=False))
    return len(pairs) == len(set(starts)) == len(set(ends)) > 2


def from_weeks(year: Ints, week: Ints) -> ParsedTimes:
    """Date weeks as ISO does, unless that would give two of them one date."""
    valid = (year >= 1) & (year <= 9999) & (week >= 0) & (week <= 54)
    keys, codes = np.unique(year[valid] * 100 + week[valid], return_inverse=True)
    weeks = _date_distinct_weeks(keys // 100, keys % 100)
    found = np.full(len(year), NO_TIME)
    found[valid] = weeks.ticks[codes]
    return replace(weeks, ticks=found, period="week")


def _date_distinct_weeks(year: Ints, week: Ints) -> ParsedTimes:
    iso = _week_starts(year, week, _FIRST_WEEKDAYS["Monday"], january_day=4)
    clashes = np.diff(iso) <= 0
    if not clashes.any() and not (week == 54).any():
        return ParsedTimes(iso, read_as="as years and ISO weeks")
    long_years = year[week == 53]
    if np.isin(week, (0, 54)).any() or (np.diff(long_years) < _YEARS_BETWEEN_LONG_YEARS).any():
        return _split_at_new_year(year, week)
    counted = 52 * year + np.searchsorted(long_years, year) + week
    return ParsedTimes(
        iso[0] + (counted - counted[0]) * WEEK,
        read_as=f"{CONSECUTIVE} from the Monday of the first, since {year[clashes.argmax()]} has a "
        "week 53 here but not in the ISO calendar",
    )


def _split_at_new_year(year: Ints, week: Ints) -> ParsedTimes:
    """Date weeks that are numbered afresh on 1 January, as by Excel's WEEKNUM or strftime's %U."""
    candidates = {}
    for name, weekday in _FIRST_WEEKDAYS.items():
        starts = _week_starts(year, week, weekday, 7 if (week == 0).any() else 1)
        in_year = (ticks.years_of(starts) <= year) & (ticks.years_of(starts + 6 * DAY) >= year)
        misfits = (~in_year).sum() + (np.diff(starts) > WEEK).sum()
        candidates[name] = misfits, np.where(in_year, starts, NO_TIME)
    best = min(candidates, key=lambda name: candidates[name][0])
    read_as = f"as weeks from {best} that are numbered afresh on 1 January"
    return ParsedTimes(candidates[best][1], read_as=read_as, split_weeks=True)


def _week_starts(year: Ints, week: Ints, weekday: int, january_day: int) -> Ints:
    """The weeks' first days, if weeks begin on `weekday` and week 1 holds `january_day`."""
    held = ticks.month_starts(ticks.month_number(year)) + (january_day - 1) * DAY
    return held - (ticks.weekdays(held) - weekday) % 7 * DAY + (week - 1) * WEEK
