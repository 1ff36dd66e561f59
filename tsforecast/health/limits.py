"""Finds the limits that a series has always kept. Arrays have a value for each origin."""

import re

import numpy as np

from tsforecast._base.arrays import Bools
from tsforecast._base.series import Series

_FEWEST_RISES, _FEWEST_STALLS, _STALL = 12, 12, 0.25
_MANY_RISES, _STALLS_AMONG_MANY = 24, 6
_RETURN_SHARE, _RETURN_SIZE = 0.05, 0.25
_FEWEST_AT_CEILING = 3


def _any_word(words: str) -> re.Pattern[str]:
    return re.compile(rf"(?<![a-z])({'|'.join(words.split())})(?![a-z])", re.IGNORECASE)


_PERCENT_NAME = _any_word("pct percent percentage")
_SHARE_NAME = _any_word("rate share ratio occupancy utili[sz]ation uptime availability coverage")
_TOTAL_NAME = _any_word("cum cumulative running meter odometer lifetime")
# Parts of a name that describe a product and not its unit, as in "Milk 2%" and "Running shoes".
_PRODUCT_WORDS = re.compile(
    r"\d%|%\d|(?<![a-z])\d+[\s_-]*(%|pct|percent)|running(?![\s_-]*(total|sum|count|balance))",
    re.IGNORECASE,
)
_PRODUCT_WORDS_IN_IDS = _any_word("meter lifetime")


def without_product_words(header: str, is_an_id: bool) -> str:
    """What a header says of its values' unit. In a wide table it `is_an_id` too."""
    header = _PRODUCT_WORDS.sub(" ", header)
    return _PRODUCT_WORDS_IN_IDS.sub(" ", header) if is_an_id else header


def is_running_total(series: Series, header: str) -> Bools:
    """It never fell, though it often came close. Steady growth stays well clear of falling.

    A header such as "cumulative" stands in for coming close.
    """
    changes = np.diff(series.values, prepend=series.values[0])
    rises = np.cumsum(changes > 0)
    mean = (series.values - series.values[0]) / np.maximum(np.arange(len(series)), 1)
    stalls = np.cumsum((changes < _STALL * mean) & series.observed)
    needed = np.where(rises >= _MANY_RISES, _STALLS_AMONG_MANY, _FEWEST_STALLS)
    telling = (rises >= _FEWEST_RISES) & ((stalls >= needed) | bool(_TOTAL_NAME.search(header)))
    return _by_origin(telling & (np.minimum.accumulate(changes) >= 0))


def is_percentage(series: Series, header: str, has_signs: bool) -> Bools:
    """It never passed 100, and its signs, its header or its repeated stops at 100 say why."""
    values = series.values
    named = has_signs or "%" in header or bool(_PERCENT_NAME.search(header))
    arrivals = np.cumsum((values == 100) & (np.diff(values, prepend=100) > 0))
    telling = named | (arrivals >= _FEWEST_AT_CEILING)
    return _by_origin(telling & (np.maximum.accumulate(values) <= 100))


def likely_ceiling(series: Series, header: str) -> float:
    """1 or 100 if the header suggests a share and the values kept below it, or else infinity.

    It is too weak a sign to limit a forecast: an exchange rate or a share's price has no ceiling.
    """
    if not (_SHARE_NAME.search(header) or is_percentage(series, header, False)[-1]):
        return np.inf
    return next((top for top in (1.0, 100.0) if series.values.max() <= top), np.inf)


def has_rare_returns(series: Series, is_outlier: Bools) -> Bools:
    """It has negative values, but they are few, single, and small or outliers.

    `is_outlier` marks the values that were far outside the pattern when they were the last.
    """
    values, counts = series.values, np.arange(1, len(series) + 1)
    negative = (values < 0) & series.observed
    large = -values > _RETURN_SIZE * np.cumsum(np.abs(values)) / counts
    lasting = np.r_[False, negative[1:] & negative[:-1]]
    broken = np.maximum.accumulate(negative & ((large & ~is_outlier) | lasting))
    returns = np.cumsum(negative)
    rare = (returns > 0) & (returns <= np.maximum(_RETURN_SHARE * counts, 1))
    # A last value that drifted below zero may be the first of many.
    return _by_origin(rare & ~broken & (~negative | is_outlier))


def _by_origin(up_to_position: Bools) -> Bools:
    return np.asarray(np.r_[False, up_to_position])
