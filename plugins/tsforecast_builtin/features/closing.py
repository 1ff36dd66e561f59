"""Finds the known flags that mean "closed": every series has always been zero under them."""

from collections.abc import Sequence

import numpy as np

from tsforecast.plugin import Bools, Floats, Series

Flag = tuple[int, int]  # a column of the known covariates, and its value: 0 or 1

_FEWEST_TIMES = 3
_CHANCE = 0.002  # that so many of the other zeros would fall under a flag by accident


def closing_flags(pool: Sequence[Series]) -> tuple[Flag, ...]:
    columns = pool[0].known_columns
    if not columns:
        return ()
    zeros, others = np.zeros((2, 2, len(columns)))
    zero_count = value_count = 0
    for series in pool:
        known, zero = series.known[: len(series)], series.observed & (series.values == 0)
        for value in (0, 1):
            zeros[value] += (known[zero] == value).sum(axis=0)
            others[value] += (known[series.observed & ~zero] == value).sum(axis=0)
        zero_count += int(zero.sum())
        value_count += int(series.observed.sum())
    # Series close together, so a panel's zeros are counted as those of one series.
    times = zeros / len(pool)
    share_elsewhere = (zero_count - zeros + 0.5) / (value_count - zeros + 1)
    closes = (others == 0) & (times >= _FEWEST_TIMES) & (share_elsewhere**times < _CHANCE)
    return tuple((int(place), int(value)) for value, place in np.argwhere(closes))


def closed(known: Floats, flags: Sequence[Flag]) -> Bools:
    """For each row of the known covariates, whether one of the flags is raised."""
    raised = np.zeros(len(known), dtype=bool)
    for place, value in flags:
        if place < known.shape[1]:  # otherwise the forecast refuses the series
            raised |= known[:, place] == value
    return raised
