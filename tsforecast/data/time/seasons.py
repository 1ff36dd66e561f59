"""Finds seasons that the calendar does not give."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats

_MOST_SERIES, _MOST_VALUES, _LONGEST_PERIOD = 50, 5000, 400
_FEWEST_CYCLES = 3
_MAIN_STRENGTH, _SECOND_STRENGTH = 0.25, 0.05
_STANDARD_ERRORS = 5
_WEEK_LENGTHS = (5, 7)


def find_seasons(histories: Sequence[Floats], known: Sequence[int]) -> tuple[int, ...]:
    """The known seasons or else the main one, then a week of such days if the data shows one."""
    stride = -(-len(histories) // _MOST_SERIES)
    sample = [values[-_MOST_VALUES:] for values in histories[::stride]]
    seasons = tuple(known) or _main_season([np.diff(values) for values in sample])
    if len(seasons) != 1 or seasons[0] <= 12:
        return seasons
    day = seasons[0]
    changes = [values[day:] - values[:-day] for values in sample]
    strengths = {day * days: _strength(changes, day * days) for days in _WEEK_LENGTHS}
    week = max(strengths, key=strengths.__getitem__)
    return (day, week) if strengths[week] > _SECOND_STRENGTH else seasons


def _main_season(changes: Sequence[Floats]) -> tuple[int, ...]:
    longest = min(
        int(np.median([len(each) for each in changes])) // _FEWEST_CYCLES, _LONGEST_PERIOD
    )
    strengths = {period: _strength(changes, period) for period in range(2, longest + 1)}
    best = max(strengths.values(), default=0)
    if best < _MAIN_STRENGTH:
        return ()
    # Every multiple of a season fits as well as the season itself.
    return (next(period for period, own in strengths.items() if own >= 0.8 * best),)


def _strength(collection: Sequence[Floats], period: int) -> float:
    """The share of the variance that the phase explains, beyond chance; 0 if it could be chance.

    Unlike an autocorrelation, it stays low for a cycle that drifts, such as the sunspots'.
    """
    shares, variances = [], []
    for values in collection:
        count = len(values)
        if count < _FEWEST_CYCLES * period or np.ptp(values) <= 1e-9 * np.abs(values).max():
            continue
        centred, phases = values - values.mean(), np.arange(count) % period
        explained = (np.bincount(phases, centred) ** 2 / np.bincount(phases)).sum()
        shares.append(1 - (1 - explained / (centred @ centred)) * (count - 1) / (count - period))
        variances.append(2 * (period - 1) / ((count - period) * (count + 1)))
    if not shares or sum(shares) < _STANDARD_ERRORS * np.sqrt(sum(variances)):
        return 0.0
    return float(np.mean(shares))
