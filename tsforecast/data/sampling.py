"""Chooses the series of a large panel that a study learns from."""

import hashlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

from tsforecast._base.saved import Saved

MOST_UNSAMPLED = 2000  # series; up to here a default sample would save too little time
USUAL_SAMPLE = 1000  # series, which fill the rows of the global models' fits


@dataclass(frozen=True)
class Sample(Saved):
    """The series that the search, the weights and the global fits see."""

    saved_as = "series_sample"

    ids: tuple[str, ...]
    """In an order that does not depend on the data's."""
    series_count: int
    """Of all the data."""
    is_partitioned: bool = False
    """Whether the other series stay in their files, so that the dataset holds only these."""


def chosen_ids(ids: Sequence[str], size: int, levels: Sequence[int] = ()) -> tuple[str, ...]:
    """Those with the lowest hashes, so that neither the rows' order nor their files matter.

    With the `levels` of a hierarchy, the levels take turns, so that the few top series are there.
    """
    hashes = [hashlib.sha256(name.encode()).digest() for name in ids]
    taken = Counter[int]()
    turns = {}
    for index in sorted(range(len(ids)), key=hashes.__getitem__):
        level = levels[index] if levels else 0
        taken[level] += 1
        turns[ids[index]] = taken[level]
    return tuple(sorted(turns, key=turns.__getitem__)[:size])
