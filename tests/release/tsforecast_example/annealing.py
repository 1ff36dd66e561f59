"""A search strategy."""

import math

import numpy as np

from tsforecast.plugin import Point, Search, Space, Strategy, param


class Annealing(Strategy):
    """Simulated annealing: random steps that shrink, and now and then go uphill."""

    name = "annealing"

    cooling: float = param(0.97, "Multiplies the temperature after each trial.", gt=0, lt=1)

    def start(self, space: Space, seed: int) -> Search:
        return Walk(space, np.random.default_rng(seed), self.cooling)


class Walk(Search):
    """Works in the unit cube, which covers integer, log and conditional dimensions alike."""

    def __init__(self, space: Space, rng: np.random.Generator, cooling: float) -> None:
        self._space, self._rng, self._cooling = space, rng, cooling
        self._position = rng.random(len(space.dimensions))
        self._loss, self._temperature = math.inf, 1.0

    def ask(self, count: int) -> list[Point]:
        reach = 0.05 + 0.4 * self._temperature
        steps = self._rng.normal(0, reach, (count, len(self._position)))
        return [self._space.from_units(np.clip(self._position + step, 0, 1)) for step in steps]

    def tell(self, point: Point, loss: float) -> None:
        # Relative to the loss, so that the metric's units do not matter.
        tolerated = 0.1 * abs(self._loss) * self._temperature * self._rng.exponential()
        if loss < self._loss + tolerated:
            self._loss = loss
            for axis, dimension in enumerate(self._space.dimensions):
                if dimension.name in point:
                    self._position[axis] = dimension.distribution.to_unit(point[dimension.name])
        self._temperature *= self._cooling
