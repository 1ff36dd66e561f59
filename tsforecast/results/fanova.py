"""Functional ANOVA on a random forest (Hutter, Hoos and Leyton-Brown, 2014).

A forest learns the loss as a function on the unit cube. An input's main effect is the variance of
that function once all other inputs are averaged out, which the leaves' boxes give exactly.

Optuna's version gives the same shares, but importing its forest takes longer than a small study.
"""

from collections.abc import Iterator

import numpy as np

from tsforecast._base.arrays import Floats, Ints

_TREES = 12
_MOST_LEAVES = 50  # about; it limits the time, whatever the number of trials
_GRID = (np.arange(240) + 0.5) / 240  # where the averaged function is evaluated


def main_effects(X: Floats, y: Floats) -> Floats:
    """The variance that each column of X explains on its own. X lies in the unit cube."""
    rng, width = np.random.default_rng(0), X.shape[1]
    marginals = np.zeros((width, len(_GRID)))
    for _ in range(_TREES):
        rows = rng.integers(len(y), size=len(y))
        cube = np.array([np.zeros(width), np.ones(width)])
        leaves = list(_leaves(X, y, rows, cube, 2 * len(y) // _MOST_LEAVES, rng))
        lows, highs = np.array([box for box, _ in leaves]).transpose(1, 2, 0)  # (inputs, leaves)
        sides = highs - lows
        masses = np.array([mean for _, mean in leaves]) * sides.prod(axis=0) / sides
        inside = (lows[..., None] <= _GRID) & (highs[..., None] > _GRID)
        marginals += np.einsum("il,ilg->ig", masses, inside) / _TREES
    return np.asarray(marginals.var(axis=1))


def _leaves(
    X: Floats, y: Floats, rows: Ints, box: Floats, largest_leaf: int, rng: np.random.Generator
) -> Iterator[tuple[Floats, float]]:
    """Grow a regression tree on `rows`, and give each leaf's box and mean."""
    waiting = [(rows, box)]
    while waiting:
        rows, box = waiting.pop()
        split = _best_split(X[rows], y[rows], rng) if len(rows) > max(largest_leaf, 1) else None
        if split is None:
            yield box, float(y[rows].mean())
            continue
        column, threshold = split
        below, lower, upper = X[rows, column] < threshold, box.copy(), box.copy()
        lower[1, column] = upper[0, column] = threshold
        waiting += [(rows[below], lower), (rows[~below], upper)]


def _best_split(X: Floats, y: Floats, rng: np.random.Generator) -> tuple[int, float] | None:
    """The column and threshold that most reduce the squared error, or None if none does."""
    order = X.argsort(axis=0)
    values, counts = np.take_along_axis(X, order, axis=0), np.arange(1, len(y))
    sums = (y - y.mean())[order].cumsum(axis=0)[:-1]
    gains = sums**2 / (counts * counts[::-1])[:, None] * (values[1:] - values[:-1] > 1e-9)
    if not gains.any() or np.ptp(y) == 0:
        return None
    # Several columns often split a few rows equally well, and the first must not always win.
    ties = np.argwhere(gains >= (1 - 1e-9) * gains.max())
    row, column = ties[rng.integers(len(ties))]
    return int(column), float(values[row, column] + values[row + 1, column]) / 2
