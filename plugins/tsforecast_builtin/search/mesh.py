"""Generalised pattern search around one start, in the unit cube."""

import numpy as np

from tsforecast.plugin import Floats


class Mesh:
    """Polls along each axis. The mesh grows after a better point and shrinks after none."""

    def __init__(
        self, centre: Floats, loss: float, size: float, grow: float, shrink: float
    ) -> None:
        self.centre, self.loss, self.size = centre, loss, size
        self._largest, self._grow, self._shrink = max(size, 0.5), grow, shrink

    def moved(self, axis: int, distance: float) -> Floats:
        position = self.centre.copy()
        position[axis] = min(max(position[axis] + distance, 0.0), 1.0)
        return position

    def update(self, polled: list[Floats], losses: list[float]) -> None:
        if losses and min(losses) < self.loss:
            best = int(np.argmin(losses))
            self.centre, self.loss = polled[best], losses[best]
            self.size = min(self.size * self._grow, self._largest)
        else:
            self.size *= self._shrink
