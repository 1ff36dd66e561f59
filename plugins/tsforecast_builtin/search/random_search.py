"""Random search."""

import numpy as np

from tsforecast.plugin import Point, Search, Space, Strategy
from tsforecast_builtin.search.rounds import key_of

_DRAWS_FOR_A_NEW_POINT = 1000


class RandomSearch(Search):
    """Draws points from `space` at random, avoiding repeats for as long as it can."""

    def __init__(self, space: Space, seed: int) -> None:
        self._space, self._rng = space, np.random.default_rng(seed)
        self._seen: set[object] = set()

    def ask(self, count: int) -> list[Point]:
        return [self._draw() for _ in range(count)]

    def tell(self, point: Point, loss: float) -> None:
        self.claim(point)

    def claim(self, point: Point) -> bool:
        """Record a point as used, and return whether it was new."""
        is_new = key_of(point) not in self._seen
        self._seen.add(key_of(point))
        return is_new

    def _draw(self) -> Point:
        for _ in range(_DRAWS_FOR_A_NEW_POINT):
            if self.claim(point := self._space.sample(self._rng)):
                break
        return point


class Random(Strategy):
    """Random search: draws each point at random from the search ranges, avoiding repeats."""

    name = "random"

    def start(self, space: Space, seed: int) -> Search:
        return RandomSearch(space, seed)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search:
        return self.start(space, seed)  # its points do not depend on any loss
