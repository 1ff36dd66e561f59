"""Draws the training rows from a set of series. Filled gaps and closed times are no targets."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Series
from tsforecast_builtin.features.history import LIMIT, Feature, span_of
from tsforecast_builtin.features.layout import Layout, side_by_side

FIRST_ORIGIN = 2  # two values give the first scale
_ROWS_PER_VALUE = 6  # on average at most; further lead times of one target add little
_LATEST_TARGETS = 50_000  # values of each series; bounds the work on a very long one
_RECENCY = 2.0  # the latest value is a target exp(2) times as often as the oldest
# Series that share their rows' times are much quicker. So many batches still vary the times enough.
_FEWEST_BATCHES = 64


@dataclass(frozen=True)
class Sample:
    """Training rows, in the order of their targets' times.

    Args:
        features: What each column holds, without its values.
        X: The features' values.
        y: The targets: each value's distance above its row's level, in units of its scale.
        leads: Each row's lead time.
        values: How many different values the rows predict.
    """

    features: tuple[Feature, ...]
    X: Floats
    y: Floats
    leads: Ints
    values: int

    @property
    def repeats(self) -> float:
        """How many rows predict the same value, on average. Together they count as one."""
        return len(self.y) / self.values


def draw(layout: Layout, pool: Sequence[Series], most: int, seed: int = 0) -> Sample | None:
    """Draw at most `most` rows. Return None if no series varies before any target."""
    rng = np.random.default_rng(seed)
    # The earliest origins have too little history to resemble those that will be forecast from.
    first = max(FIRST_ORIGIN, min(max(map(len, pool)) // 5, 8 * span_of(layout.seasons)))
    parts = []
    values = 0
    for batch, targets in _batches(layout, pool, _targets(layout, pool, first, most, seed)):
        leads = rng.integers(1, np.minimum(layout.horizon, targets - first + 1) + 1)
        origins = targets - leads + 1
        rows = layout.batch_rows(batch, origins, leads)
        actual = side_by_side([series.values for series in batch])[targets]
        kept = side_by_side([layout.usable(series) for series in batch])[targets]
        kept &= origins[:, None] >= [len(batch[0]) - len(series) + first for series in batch]
        kept &= rows.scale.reshape(kept.shape) > 0
        row, column = kept.nonzero()
        cells = kept.ravel()
        y = (actual.ravel() - rows.level.ravel())[cells] / rows.scale.ravel()[cells]
        parts.append((rows.X[cells], y, leads[row], batch[0].clock[targets[row]]))
        values += len(np.unique(targets[row] * len(batch) + column))
    if not values:
        return None
    X, y, leads, clock = map(np.concatenate, zip(*parts, strict=True))
    order = np.argsort(clock, kind="stable")
    features = tuple(feature._replace(values=np.empty(0)) for feature in rows.features)
    return Sample(features, X[order], np.clip(y[order], -LIMIT, LIMIT), leads[order], values)


def _batches(
    layout: Layout, pool: Sequence[Series], targets: Sequence[Ints]
) -> Iterator[tuple[list[Series], Ints]]:
    """Series that share their rows' times, the longest first, with the targets of that one."""
    size = max(len(pool) // _FEWEST_BATCHES, 1)
    groups = defaultdict(list)
    for index, series in enumerate(pool):
        if len(targets[index]):
            groups[layout.batch_key(series, 0) if size > 1 else index].append(index)
    for group in groups.values():
        group.sort(key=lambda index: -len(pool[index]))
        for start in range(0, len(group), size):
            indexes = group[start : start + size]
            yield [pool[index] for index in indexes], targets[indexes[0]]


def _targets(
    layout: Layout, pool: Sequence[Series], first: int, most: int, seed: int
) -> list[Ints]:
    """For each series, the position that each of its rows predicts."""
    candidates: list[Ints] = []
    for series in pool:
        start = max(first, len(series) - _LATEST_TARGETS)
        candidates.append(start + np.flatnonzero(layout.usable(series)[start:]))
    ages = np.concatenate(
        [len(series) - positions for series, positions in zip(pool, candidates, strict=True)]
    )
    if not len(ages):
        return candidates
    # Systematic sampling gives each value its share of the rows, to within one. The random order
    # keeps a regular stride from meeting only some phases of a season.
    order = np.random.default_rng(seed).permutation(len(ages))
    totals = np.cumsum(np.exp(-_RECENCY * ages[order] / ages.max()))
    counts = np.empty(len(ages), dtype=int)
    size = min(most, _ROWS_PER_VALUE * len(ages))
    counts[order] = np.diff(np.rint(totals * size / totals[-1]), prepend=0)
    shares = np.split(counts, np.cumsum([len(positions) for positions in candidates])[:-1])
    return [
        np.repeat(positions, share) for positions, share in zip(candidates, shares, strict=True)
    ]
