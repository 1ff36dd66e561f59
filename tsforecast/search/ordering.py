"""Orders a batch of trials so that the workers finish it at about the same time."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.plugin.ranges import Choice, Point, Space
from tsforecast.search.store import Trial

_MOST_REMEMBERED = 64
_NEIGHBOURS = 3
_SECONDS_WORTH_ORDERING = 0.05


def longest_first(
    batch: Sequence[tuple[int, Point]], done: Sequence[Trial], space: Space
) -> list[tuple[int, Point]]:
    """The numbered points, with those first whose nearest finished trials took longest.

    A slow trial that starts last keeps the other workers waiting. The order changes no score.
    """
    done = done[-_MOST_REMEMBERED:]
    seconds = np.array([trial.outcome.seconds for trial in done])
    if not (batch and done) or seconds.max() < _SECONDS_WORTH_ORDERING:
        return list(batch)
    known = _positions([trial.point for trial in done], space)
    is_choice = np.array([isinstance(d.distribution, Choice) for d in space.dimensions])

    def expected_seconds(item: tuple[int, Point]) -> float:
        gaps = np.abs(known - _positions([item[1]], space))
        # Another model or kernel says less than any change of a number does.
        distances = np.where(is_choice, (gaps > 0) * len(is_choice), gaps).sum(axis=1)
        nearest = np.argsort(distances)[:_NEIGHBOURS]
        return float(np.average(seconds[nearest], weights=1 / (distances[nearest] + 0.01)))

    return sorted(batch, key=expected_seconds, reverse=True)


def _positions(points: Sequence[Point], space: Space) -> Floats:
    """In the unit cube, and -1 where a dimension is inactive or a value outside its range."""
    return np.array(
        [
            [
                d.distribution.to_unit(point[d.name])
                if d.name in point and point[d.name] in d.distribution
                else -1
                for d in space.dimensions
            ]
            for point in points
        ]
    )
