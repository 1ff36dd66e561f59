"""Random and grid search, which cleverer strategies should beat."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from tsforecast.plugin import Dimension, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.rounds import key_of

_DRAWS_FOR_A_NEW_POINT = 1000
_LARGEST_DEFAULT_GRID = 100_000


class RandomSearch(Search):
    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._rng = space, np.random.default_rng(seed)
        self._seen: set[object] = set()

    def ask(self, count: int) -> list[Point]:
        return [self._draw() for _ in range(count)]

    def tell(self, point: Point, loss: float) -> None:
        self.claim(point)

    def claim(self, point: Point) -> bool:
        """Mark a point as taken. False if it already was."""
        is_new = key_of(point) not in self._seen
        self._seen.add(key_of(point))
        return is_new

    def _draw(self) -> Point:
        for _ in range(_DRAWS_FOR_A_NEW_POINT):
            if self.claim(point := self._space.sample(self._rng)):
                break
        return point


class Random(Strategy):
    """Independent random points."""

    name = "random"

    def start(self, space: Space, seed: int) -> Search:
        return RandomSearch(space, seed)


class _GridSearch(Search):
    def __init__(self, points: Iterator[Point]) -> None:
        self._points = points

    def ask(self, count: int) -> list[Point]:
        return list(islice(self._points, count))


class Grid(Strategy):
    """Every combination, in order."""

    name = "grid"

    points: int = param(5, "How many values a continuous range gets.", ge=2, le=100_000)

    def start(self, space: Space, seed: int) -> Search:
        return _GridSearch(self._completions({}, space.dimensions))

    def default_trials(self, space: Space) -> int:
        return sum(
            1 for _ in islice(self._completions({}, space.dimensions), _LARGEST_DEFAULT_GRID)
        )

    def _completions(self, point: Point, rest: Sequence[Dimension]) -> Iterator[Point]:
        index = next((i for i, dimension in enumerate(rest) if dimension.is_active(point)), None)
        if index is None:
            yield point
            return
        for value in self._values(rest[index]):
            yield from self._completions({**point, rest[index].name: value}, rest[index + 1 :])

    def _values(self, dimension: Dimension) -> Sequence[Any]:
        distribution = dimension.distribution
        units = np.linspace(0, 1, self.points).tolist()
        return distribution.values or [distribution.from_unit(unit) for unit in units]
