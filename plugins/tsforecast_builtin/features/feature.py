"""One column of the training rows, with what a regression needs to know about it."""

from collections.abc import Iterator
from typing import Literal, NamedTuple

from tsforecast.plugin import Floats


class Feature(NamedTuple):
    """A feature's value in each row.

    Args:
        name: Unique among the features.
        values: Shaped (rows,), without NaN.
        kind: "scaled" if it is in the target's units, "estimate" if it is also a forecast of the
            target by itself, and otherwise "plain".
        prior: Its weight in the starting forecast before any data is seen, or None if the starting
            forecast does not use it.
    """

    name: str
    values: Floats
    kind: Literal["plain", "scaled", "estimate"] = "plain"
    prior: float | None = None


Features = Iterator[Feature]
