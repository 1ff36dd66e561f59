"""The compiled loop that evaluates trees. It is apart so that Numba is imported only on use."""

import numpy as np

from tsforecast.plugin import Floats, Ints
from tsforecast_builtin.solvers.compiling import compiled

_BLOCK_ROWS = 128  # rows that descend a tree together; they stay in the processor's cache


@compiled()
def add_leaves(
    X: Floats,
    roots: Ints,
    depths: Ints,
    features: Ints,
    thresholds: Floats,
    children: Ints,
    values: Floats,
    totals: Floats,
) -> None:
    """Add to each row's total the leaf that it reaches in each tree. `Trees` has the arguments."""
    nodes = np.empty(_BLOCK_ROWS, dtype=np.uint32)
    for start in range(0, len(X), _BLOCK_ROWS):
        block = X[start : start + _BLOCK_ROWS]
        for tree in range(len(roots)):
            nodes[:] = roots[tree]
            # A block of rows descends level by level, so the processor has no branch to guess.
            for _ in range(depths[tree]):
                for row in range(len(block)):
                    node = nodes[row]
                    above = block[row, features[node]] > thresholds[node]
                    nodes[row] = children[node, np.uint32(above)]
            for row in range(len(block)):
                totals[start + row] += values[nodes[row]]
