"""Seasonal periods: those that a frequency implies, and those that a series' values show."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import IRREGULAR, TRADING_DAY
from tsforecast.data.time.ticks import DAY, HOUR, MINUTE, SECOND, WEEK

_MAX_SERIES = 50  # sampled evenly from a panel, to bound the cost
_MAX_VALUES = 5000  # the latest of each series, for the same reason
_MAX_PERIOD = 400  # observations: a little over a year of days
_MIN_CYCLES = 3  # whole seasons that a series needs to show one
_MAIN_STRENGTH = 0.25  # the adjusted R² that the main season must reach
_SECOND_STRENGTH = 0.05  # the same for a week, in what the day leaves unexplained
_STANDARD_ERRORS = 5  # above no effect; strict, because hundreds of periods are tried
_WEEK_LENGTHS = (5, 7)  # days


def default_seasons(frequency: Frequency) -> tuple[int, ...]:
    """The seasonal periods that a frequency implies, such as (24, 168) for hourly data."""
    stride = frequency.stride
    if frequency.kind == "number" or frequency.name in (IRREGULAR, TRADING_DAY):
        return ()
    if frequency.kind == "months":
        return (12 // stride,) if stride < 12 and 12 % stride == 0 else ()
    if frequency.kind == "fiscal":
        return (12,)
    if frequency.kind == "month_days":
        return (12 * len(frequency.slots),)
    if frequency.kind == "slots":
        # Days of unequal length have no daily season.
        lengths = Counter((frequency.slots // DAY).tolist()).values()
        per_day = max(lengths) if len(set(lengths)) == 1 else 1
        seasons = dict.fromkeys((per_day, len(frequency.slots)))
        return tuple(season for season in seasons if season > 1)
    cycles = []
    if stride % WEEK == 0:
        cycles = [52 * WEEK]
    elif stride >= 5 * MINUTE:
        cycles = [DAY, WEEK]
    elif stride >= MINUTE:
        cycles = [HOUR, DAY]
    elif stride >= SECOND:
        cycles = [MINUTE, HOUR]
    return tuple(cycle // stride for cycle in cycles if cycle % stride == 0 and cycle > stride)


def find_seasons(histories: Sequence[Floats], known: Sequence[int]) -> tuple[int, ...]:
    """Detect the seasonal periods that a set of series shares.

    If none is known, the main period is searched for. A single period above 12 may be a day of
    intraday data, so a week of 5 or 7 such days is added if the data shows one.

    Args:
        histories: The values of each series, without gaps.
        known: The periods already known from the frequency, if any.

    Returns:
        The periods, the main one first. Empty if the data is not seasonal.
    """
    stride = math.ceil(len(histories) / _MAX_SERIES)
    sample = [values[-_MAX_VALUES:] for values in histories[::stride]]
    seasons = tuple(known) or _main_season([np.diff(values) for values in sample])
    if len(seasons) != 1 or seasons[0] <= 12:
        return seasons
    day = seasons[0]
    changes = [values[day:] - values[:-day] for values in sample]
    strengths = {day * days: _seasonal_strength(changes, day * days) for days in _WEEK_LENGTHS}
    week = max(strengths, key=strengths.__getitem__)
    return (day, week) if strengths[week] > _SECOND_STRENGTH else seasons


def _main_season(changes: Sequence[Floats]) -> tuple[int, ...]:
    longest = min(int(np.median([len(each) for each in changes])) // _MIN_CYCLES, _MAX_PERIOD)
    strengths = {period: _seasonal_strength(changes, period) for period in range(2, longest + 1)}
    best = max(strengths.values(), default=0)
    if best < _MAIN_STRENGTH:
        return ()
    # Every multiple of a season fits as well as the season itself, so take the shortest.
    return (next(period for period, strength in strengths.items() if strength >= 0.8 * best),)


def _seasonal_strength(collection: Sequence[Floats], period: int) -> float:
    """The adjusted R² of the seasonal means, averaged over series; 0 if it is not significant.

    Unlike an autocorrelation, it stays low for a cycle whose length drifts, such as the sunspots'.
    """
    shares = []
    variances = []
    for values in collection:
        count = len(values)
        if count < _MIN_CYCLES * period or np.ptp(values) <= 1e-9 * np.abs(values).max():
            continue
        centred = values - values.mean()
        phases = np.arange(count) % period
        explained = (np.bincount(phases, centred) ** 2 / np.bincount(phases)).sum()
        shares.append(1 - (1 - explained / (centred @ centred)) * (count - 1) / (count - period))
        variances.append(2 * (period - 1) / ((count - period) * (count + 1)))
    if not shares or sum(shares) < _STANDARD_ERRORS * np.sqrt(sum(variances)):
        return 0.0
    return float(np.mean(shares))
