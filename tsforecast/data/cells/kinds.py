"""Classify a cell of text as a number, a time, a blank or a word, and split dates into fields."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable
from enum import Enum, auto
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from tsforecast.data.cells.keywords import MISSING_MARKERS, MONTHS, unaccented

CURRENCY = r"(?:US|R|A|C|HK|NZ)?[$€£¥₹₩₽元]|USD|EUR|GBP|CHF|CNY|RMB|JPY|INR|CAD|AUD|kr\.?|zł|Rs\.?"
ACCOUNTING_ZERO = rf"^(?:(?:{CURRENCY})\s*[-−–—]+|[-−–—]+\s*(?:{CURRENCY}))$"
CLOCK = r"[\sT_]\d{1,2}:\d\d"
BOUND = r"^(?:[<>]=?|[≤≥])\s*"
"""What marks a number as only a limit, as in <1."""
THROUGH = r"(?:[-–—~～〜/]|\.\.|to|bis|until|through|至| (?:[aà]|a[lu]|hasta|till) )"
"""What stands between the two ends of a range."""
EXCEL_MIDNIGHT = (
    r"^(?:(?:1900-01-01|0?1[./]0?1[./]1900|1904-01-02)(?:[ T]0?0:00(?::00)?)?|1 day, 0:00:00)$"
)
"""Excel holds 24:00 as the number 1, which is also the first day of its calendar."""

_DIGITS = r"\d+|\d{1,3}(?:[.,'’ ]\d{2,3})*[.,'’ ]\d{3}|(?=[.,]\d)"
_NUMBER = re.compile(
    rf"(?:{BOUND})?[(+\-−–]?\s?(?:{CURRENCY})?\s?[+\-−]?(?:{_DIGITS})"
    rf"(?:[.,]\d*)?(?:[eE][+-]?\d+)?(?:[KMBk万亿]|\s?(?:%|{CURRENCY}))?[)-]?"
)
_FISCAL = re.compile(r"(?:fy ?(\d\d)|(?:fy ?)?([12]\d{3})) ?[-–/] ?(\d\d|\d{4})", re.IGNORECASE)
_YEAR = re.compile(r"(1[5-9]|2[01])\d\d")
_FLAGGED = re.compile(r"(:|-?[\d.]+) [a-z]{1,3}")
_HOURS = r"\d{1,2}:\d\d(:\d\d([.,]\d+)?)?( ?[ap]m)?"
_TIME_OF_DAY = re.compile(rf"{_HOURS}(\s*{THROUGH}\s*{_HOURS})?", re.IGNORECASE)
# Words in a date that add nothing to it: weekdays, ordinal endings and prefixes of years.
_NOISE = re.compile(
    r"\b(mon|tues?|wed(nes)?|thu(rs?)?|fri|sat(ur)?|sun)(day)?\b|(?<=\d)(st|nd|rd|th|er)\b"
    r"|\b(of|de)\b|(星期|周)[一二三四五六日天]|\[yr\d+\]|^(x|y|yr|fy) ?(?=\d{4})"
)
_TOKEN = re.compile(r"\d+|[^\W\d_]+")
_DATE_CHARACTERS = re.compile(r"[\w\s.,/:'()-]+")
# Words that name a date's parts, with the period that each implies, if any.
_UNITS = {"年": "", "月": "", "日": "", "份": "", "月份": "", "년": "", "월": "", "일": ""}
_UNITS |= {"m": "", "mm": ""}
_UNITS |= dict.fromkeys(("q", "qtr", "quarter", "quartal", "t", "季度"), "quarter")
_UNITS |= dict.fromkeys(("h", "s"), "half") | dict.fromkeys(("w", "kw", "week"), "week")


class CellKind(Enum):
    BLANK = auto()
    NUMBER = auto()
    TIME = auto()
    TEXT = auto()


_PREFERRED = (CellKind.TIME, CellKind.NUMBER, CellKind.TEXT)  # in a tie, the first wins


class DateFields(NamedTuple):
    """The numbers of a date as written. `form` says what each of them means."""

    form: str
    """`day`, `month`, `quarter`, `half`, `week` or `year`, whose numbers run from the year down.

    Or `either`, for a date such as 01/02/2024, whose numbers stay in their written order.
    """
    first: int
    second: int = 1
    third: int = 1
    short_year: bool = False


@lru_cache(maxsize=2**14)
def kind_of(cell: str) -> CellKind:
    if len(cell) > 60:
        return CellKind.TEXT
    text = unicodedata.normalize("NFKC", cell).strip()
    if text.lower() in MISSING_MARKERS or not text.strip("*"):
        return CellKind.BLANK
    if _NUMBER.fullmatch(text) or re.match(ACCOUNTING_ZERO, text):
        return CellKind.NUMBER
    day = re.split(CLOCK + r"|\d{1,2}[时時]", text)[0]
    if parse_date(day) or fiscal_year(text) or parse_month(text) or _TIME_OF_DAY.fullmatch(text):
        return CellKind.TIME
    if re.fullmatch(r"\w{3} \w{3} +\d+ [\d:]+ (\S+ )?\d{4}", text):
        return CellKind.TIME
    if _FLAGGED.fullmatch(text):
        return CellKind.BLANK if text[0] == ":" else CellKind.NUMBER
    return CellKind.TEXT


def majority_kind(cells: Iterable[str]) -> CellKind:
    """The most frequent kind among the cells that are not blank."""
    found = [(cell, kind_of(cell)) for cell in cells if kind_of(cell) is not CellKind.BLANK]
    kinds: list[CellKind] = [kind for _, kind in found]
    numbers = [cell for cell, kind in found if kind is CellKind.NUMBER]
    if all(re.match(BOUND, cell) for cell in numbers) and len(set(found)) > 1:
        # Without a plain number among them, <18 and >65 are classes.
        kinds = [CellKind.TEXT if kind is CellKind.NUMBER else kind for kind in kinds]
    elif kinds.count(CellKind.TIME) >= 4 and all(map(_YEAR.fullmatch, numbers)):
        return CellKind.TIME  # Years among months or quarters.
    return max(_PREFERRED, key=kinds.count) if kinds else CellKind.BLANK


def parse_month(name: str) -> int | None:
    """The number of a month from its name or abbreviation, or None."""
    return MONTHS.get(unaccented(name).rstrip("."))


def with_century(short_year: int) -> int:
    return short_year + (2000 if short_year < 50 else 1900)


def fiscal_year(cell: str) -> int | None:
    """The first year of a span such as 2012/13, or None.

    2011-12 also matches, although it may be December. The caller decides from the whole column.
    """
    found = _FISCAL.fullmatch(cell)
    if found is None:
        return None
    short, full, following = found.groups()
    year = int(full) if full else with_century(int(short))
    return year if str(year + 1).endswith(following) else None


def is_time_of_day(cell: str) -> bool:
    return bool(_TIME_OF_DAY.fullmatch(cell))


def parse_date(cell: str) -> DateFields | None:
    """The fields of a date without a time of day, or None if the cell is not one."""
    text = _NOISE.sub(" ", unaccented(cell))
    if "季" in text:
        text = text.replace("第", "").translate(str.maketrans("一二三四", "1234"))
    if not _DATE_CHARACTERS.fullmatch(text):
        return None
    counted = re.fullmatch(r"([1-9])-(0[1-9]|1[0-2])", text)
    if counted:
        return DateFields("month", int(counted[1]), int(counted[2]))  # Years counted from 1.
    numbers: list[str] = []
    month = None
    unit = ""
    for token in _TOKEN.findall(text):
        if token.isdecimal() and len(token) <= 8:
            numbers.append(token)
        elif token in _UNITS:
            unit = _UNITS[token] or unit
        elif token in MONTHS and month is None:
            month = MONTHS[token]
        else:
            return None
    if month is not None:
        return None if unit else _with_month_name(numbers, month)
    return _with_period_unit(numbers, unit) if unit else _all_numbers(numbers)


def range_start(cell: str) -> str | None:
    """The first date of a range of days or periods, or None if the cell is not a range.

    What the start leaves out comes from the end: "30 Dec - 5 Jan 2025" starts on "30 dec 2024".
    """
    if not re.search(r"\d\d", cell) or parse_date(cell) or fiscal_year(cell):
        return None
    for mark in re.finditer(THROUGH, cell):
        start = cell[: mark.start()].strip()
        end = cell[mark.end() :].strip()
        first = parse_date(start)
        last = parse_date(end)
        if first and last and (first.form, first.short_year) == (last.form, last.short_year):
            return start
        completed = _completed_start(start, end)
        if completed:
            return completed
    return None


def is_range(cell: str) -> bool:
    """Whether a cell is a range of dates. Bare years are more often a class, as in 1000-1999."""
    return 8 < len(cell) <= 60 and len(range_start(cell) or "") > len("1999")


def _completed_start(start: str, end: str) -> str | None:
    """Give a start such as "Jan 1", "1" or "01.01." the month and year that only the end states."""
    head = _TOKEN.findall(_NOISE.sub(" ", unaccented(start)))
    tail = _TOKEN.findall(_NOISE.sub(" ", unaccented(end)))
    if not head or len(tail) < 2 or not re.fullmatch(r"[12]\d{3}", tail[-1]):
        return None
    if head[0] in MONTHS and len(head) == len(tail) == 2:
        tail = [head[0], *tail]  # Jan 1-7, 2024
    if len(head) >= len(tail) or head[0].isdecimal() != tail[0].isdecimal():
        return None
    start = " ".join(head + tail[len(head) : -1])
    first = parse_date(f"{start} {tail[-1]}")
    last = parse_date(" ".join(tail))
    if not first or not last or first.form != last.form:
        return None
    if first.form == "either":  # Whichever number is the month, December has turned to January.
        year_before = (12, 1) in zip(first[1:3], last[1:3], strict=True) and min(first[1:3]) == 12
    else:
        year_before = first.second > last.second
    return f"{start} {int(tail[-1]) - year_before}"


def _with_month_name(numbers: list[str], month: int) -> DateFields | None:
    if len(numbers) == 1 and len(numbers[0]) in (2, 4):
        return DateFields("month", int(numbers[0]), month, 1, len(numbers[0]) == 2)
    if len(numbers) != 2:
        return None
    year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
    if len(year) not in (2, 4):
        return None
    return DateFields("day", int(year), month, int(day), len(year) == 2)


def _with_period_unit(numbers: list[str], unit: str) -> DateFields | None:
    if len(numbers) != 2:
        return None
    part, year = sorted(numbers, key=len)
    if len(year) == 4 or (len(year) == 2 and len(part) == 1 and unit == "quarter"):
        return DateFields(unit, int(year), int(part), 1, len(year) == 2)
    return None


def _all_numbers(numbers: list[str]) -> DateFields | None:
    lengths = [len(number) for number in numbers]
    values = [int(number) for number in numbers]
    match lengths:
        case [4]:
            return DateFields("year", values[0])
        case [8]:
            return DateFields("day", values[0] // 10000, values[0] // 100 % 100, values[0] % 100)
        case [4, 1 | 2]:
            return DateFields("month", values[0], values[1])
        case [1 | 2, 4]:
            return DateFields("month", values[1], values[0])
        case [4, 1 | 2, 1 | 2]:
            return DateFields("day", values[0], values[1], values[2])
        case [1 | 2, 1 | 2, 2 | 4]:
            return DateFields("either", values[0], values[1], values[2], lengths[2] == 2)
    return None


def time_headers(header: list[str]) -> list[int]:
    """The positions of the headers that form a run of dates or years, as in a wide table."""
    dates = [col for col, cell in enumerate(header) if _is_date(cell)]
    years = [col for col, cell in enumerate(header) if _YEAR.fullmatch(cell)]
    if len({header[col] for col in dates}) >= 2:
        return dates
    if sum(map(is_range, header[:50])) > 2:
        return [col for col, cell in enumerate(header) if is_range(cell)]
    # Each year may head several columns, one for each measure.
    uses = Counter(int(header[col]) for col in years)
    numbers = list(uses) if len(set(uses.values())) == 1 else list(uses.elements())
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    in_order = bool(steps) and (min(steps) > 0 or max(steps) < 0) and max(map(abs, steps)) <= 10
    if in_order and (len(numbers) >= 3 or (steps == {1} and years[0] > 0)):
        others = (cell for col, cell in enumerate(header[years[0] :], years[0]) if col not in years)
        if not any(kind_of(cell) is CellKind.NUMBER for cell in others):
            return years
    return []


def _is_date(cell: str) -> bool:
    if re.fullmatch(r"(19|20)\d\d(0[1-9]|1[0-2])([0-3]\d)?", cell):
        return True
    return kind_of(cell) is CellKind.TIME and parse_month(cell) is None
