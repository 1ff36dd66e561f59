"""Detect seasonal periods from a series' values, where its frequency does not imply them."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats

_MAX_SERIES, _MAX_VALUES, _MAX_PERIOD = 50, 5000, 400
_MIN_CYCLES = 3
_MAIN_STRENGTH, _SECOND_STRENGTH = 0.25, 0.05
_STANDARD_ERRORS = 5
_WEEK_LENGTHS = (5, 7)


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
    stride = -(-len(histories) // _MAX_SERIES)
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
    shares, variances = [], []
    for values in collection:
        count = len(values)
        if count < _MIN_CYCLES * period or np.ptp(values) <= 1e-9 * np.abs(values).max():
            continue
        centred, phases = values - values.mean(), np.arange(count) % period
        explained = (np.bincount(phases, centred) ** 2 / np.bincount(phases)).sum()
        shares.append(1 - (1 - explained / (centred @ centred)) * (count - 1) / (count - period))
        variances.append(2 * (period - 1) / ((count - period) * (count + 1)))
    if not shares or sum(shares) < _STANDARD_ERRORS * np.sqrt(sum(variances)):
        return 0.0
    return float(np.mean(shares))
