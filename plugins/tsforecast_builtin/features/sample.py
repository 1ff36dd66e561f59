"""Draws the training rows from a set of series."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Series
from tsforecast_builtin.features.layout import Layout

FIRST_ORIGIN = 2
_ROWS_PER_VALUE = 6
_LATEST_TARGETS = 50_000  # of each series
_TARGET_LIMIT = 12.0


@dataclass(frozen=True)
class Sample:
    """Training rows, in the order of their targets' times.

    Args:
        names: The features' names.
        X: The features.
        y: The targets: each value's distance above its row's level, in units of its scale.
        leads: Each row's lead time.
        repeats: How many rows predict the same value, on average.
    """

    names: tuple[str, ...]
    X: Floats
    y: Floats
    leads: Ints
    repeats: float


def draw(layout: Layout, pool: Sequence[Series], most: int) -> Sample:
    """Draw at most `most` rows. Recent values are more often their targets."""
    rng = np.random.default_rng(0)
    candidates = [_targets(series) for series in pool]
    size = min(most, _ROWS_PER_VALUE * sum(map(len, candidates)))
    longest = min(max(map(len, pool)), _LATEST_TARGETS)
    weights = [
        np.exp(2 * (targets - len(series)) / longest)
        for series, targets in zip(pool, candidates, strict=True)
    ]
    # Systematic sampling gives each value its share of the rows, to within one.
    totals = np.cumsum(np.concatenate([[0.0], *weights]))
    counts = np.diff(np.floor(totals * size / max(totals[-1], 1e-300) + 0.5)).astype(int)
    shares = np.split(counts, np.cumsum([len(targets) for targets in candidates])[:-1])
    names: tuple[str, ...] = ()
    parts, distinct = [], 0
    for series, targets, share in zip(pool, candidates, shares, strict=True):
        if not share.any():
            continue
        targets = np.repeat(targets, share)
        leads = rng.integers(1, np.minimum(layout.horizon, targets - FIRST_ORIGIN + 1) + 1)
        rows = layout.rows(series, targets - leads + 1, leads)
        varies, names = rows.scale > 1e-9 * np.abs(rows.level), rows.names
        y = (series.values[targets] - rows.level)[varies] / rows.scale[varies]
        parts.append((rows.X[varies], y, leads[varies], series.clock[targets[varies]]))
        distinct += len(np.unique(targets[varies]))
    if not distinct:
        return Sample(names, np.empty((0, 0)), np.empty(0), np.empty(0, dtype=int), 1.0)
    X, y, leads, clock = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(clock, kind="stable")
    y = np.clip(y[order], -_TARGET_LIMIT, _TARGET_LIMIT)
    return Sample(names, X[order], y, leads[order], len(y) / distinct)


def _targets(series: Series) -> Ints:
    first = max(FIRST_ORIGIN, len(series) - _LATEST_TARGETS)
    return first + np.flatnonzero(series.observed[first:])
