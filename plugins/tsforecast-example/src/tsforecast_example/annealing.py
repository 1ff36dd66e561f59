"""A search strategy: simulated annealing."""

import math

import numpy as np

from tsforecast.plugin import Point, Search, Space, Strategy, param


class Annealing(Strategy):
    """Simulated annealing: a random local search that sometimes accepts a worse point.

    As the temperature falls, the moves get shorter and worse points are accepted less often.
    """

    name = "annealing"

    cooling: float = param(0.97, "Multiplies the temperature after each trial.", gt=0, lt=1)

    def start(self, space: Space, seed: int) -> Search:
        return Walk(space, np.random.default_rng(seed), self.cooling)


class Walk(Search):
    """One annealing run. It moves in the unit cube, which `Space` maps to any kind of range."""

    def __init__(self, space: Space, rng: np.random.Generator, cooling: float) -> None:
        self._space = space
        self._rng = rng
        self._cooling = cooling
        self._position = rng.random(len(space.dimensions))
        self._loss = math.inf
        self._temperature = 1.0

    def ask(self, count: int) -> list[Point]:
        spread = 0.05 + 0.4 * self._temperature
        moves = self._rng.normal(0, spread, (count, len(self._position)))
        return [self._space.from_units(np.clip(self._position + move, 0, 1)) for move in moves]

    def tell(self, point: Point, loss: float) -> None:
        # The increase that is accepted is relative to the loss, so its units do not matter.
        tolerated = 0.1 * abs(self._loss) * self._temperature * self._rng.exponential()
        if loss < self._loss + tolerated:
            self._loss = loss
            for axis, dimension in enumerate(self._space.dimensions):
                if dimension.name in point:
                    self._position[axis] = dimension.distribution.to_unit(point[dimension.name])
        self._temperature *= self._cooling
