"""The mesh of a pattern search, shared by the `pattern` strategy and by `local_svr`."""

import numpy as np

from tsforecast.plugin import Floats


class Mesh:
    """The state of one pattern search in the unit cube: its best position and its mesh size.

    Args:
        centre: The starting position.
        loss: The loss there.
        size: The initial mesh size, which is the distance from the centre to the positions polled.
        grow: Multiplies the size after a poll that finds a lower loss.
        shrink: Multiplies the size after a poll that does not.
    """

    def __init__(
        self, centre: Floats, loss: float, size: float, grow: float, shrink: float
    ) -> None:
        self.centre, self.loss, self.size = centre, loss, size
        self._largest, self._grow, self._shrink = max(size, 0.5), grow, shrink

    def moved(self, axis: int, distance: float) -> Floats:
        """The centre moved by `distance` along `axis`, and clipped to the unit cube."""
        position = self.centre.copy()
        position[axis] = min(max(position[axis] + distance, 0.0), 1.0)
        return position

    def update(self, polled: list[Floats], losses: list[float]) -> None:
        """Move to the best of the `polled` positions and grow if it is better, or else shrink."""
        if losses and min(losses) < self.loss:
            best = int(np.argmin(losses))
            self.centre, self.loss = polled[best], losses[best]
            self.size = min(self.size * self._grow, self._largest)
        else:
            self.size *= self._shrink
