"""Array types used across the contracts."""

from collections.abc import Iterator
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.floating]
Ints: TypeAlias = NDArray[np.integer]
Bools: TypeAlias = NDArray[np.bool_]


def runs(labels: Ints) -> Iterator[tuple[int, slice]]:
    """Yield each label of a sorted array, with the slice that holds it."""
    starts = np.flatnonzero(np.diff(labels, prepend=-1)).tolist()
    stops = [*starts[1:], len(labels)]
    for start, stop in zip(starts, stops, strict=False):
        yield int(labels[start]), slice(start, stop)
