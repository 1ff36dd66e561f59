"""Grid search and random search, whose points do not depend on any loss."""

from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from tsforecast.plugin import Dimension, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.rounds import key_of

_MAX_DEFAULT_TRIALS = 100_000  # points; a larger grid is not counted to its end

_DRAWS_FOR_A_NEW_POINT = 1000  # after these, the space is taken to be used up and a point repeats


class _GridSearch(Search):
    def __init__(self, points: Iterator[Point]) -> None:
        self._tried: set[object] = set()
        self._points = (point for point in points if key_of(point) not in self._tried)

    def ask(self, count: int) -> list[Point]:
        return list(islice(self._points, count))

    def tell_prior(self, point: Point, losses: Sequence[float], exact: bool) -> None:
        if exact:
            self._tried.add(key_of(point))


class Grid(Strategy):
    """Grid search: tries every combination of hyperparameter values, in order."""

    name = "grid"

    points: int = param(
        5, "How many grid values each real-valued search range gets.", ge=2, le=100_000
    )

    def start(self, space: Space, seed: int) -> Search:
        return _GridSearch(self._completions({}, space.dimensions))

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search:
        return self.start(space, seed)  # its points do not depend on any loss

    def default_trials(self, space: Space) -> int:
        return sum(1 for _ in islice(self._completions({}, space.dimensions), _MAX_DEFAULT_TRIALS))

    def _completions(self, point: Point, rest: Sequence[Dimension]) -> Iterator[Point]:
        """Every way to extend `point` with values for the active dimensions in `rest`."""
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


class RandomSearch(Search):
    """Draws points from `space` at random, avoiding repeats for as long as it can."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space = space
        self._rng = np.random.default_rng(seed)
        self._seen: set[object] = set()

    def ask(self, count: int) -> list[Point]:
        return [self._draw() for _ in range(count)]

    def tell(self, point: Point, loss: float) -> None:
        self.mark_tried(point)

    def mark_tried(self, point: Point) -> bool:
        """Record a point as used, and return whether it was new."""
        is_new = key_of(point) not in self._seen
        self._seen.add(key_of(point))
        return is_new

    def _draw(self) -> Point:
        for _ in range(_DRAWS_FOR_A_NEW_POINT):
            point = self._space.sample(self._rng)
            if self.mark_tried(point):
                break
        return point


class Random(Strategy):
    """Random search: draws each point at random from the search ranges, avoiding repeats."""

    name = "random"

    def start(self, space: Space, seed: int) -> Search:
        return RandomSearch(space, seed)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search:
        return self.start(space, seed)  # its points do not depend on any loss
