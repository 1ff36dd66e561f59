"""Generalised pattern search over mixed and conditional spaces. `local_svr` shares its mesh."""

from itertools import count

import numpy as np

from tsforecast.plugin import Choice, Floats, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.rounds import Rounds, RoundSearch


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
        self.centre = centre
        self.loss = loss
        self.size = size
        self._largest = max(size, 0.5)
        self._grow = grow
        self._shrink = shrink

    def moved(self, axis: int, distance: float) -> Floats:
        """The centre moved by `distance` along `axis`, and clipped to the unit cube."""
        position = self.centre.copy()
        position[axis] = min(max(position[axis] + distance, 0.0), 1.0)
        return position

    def update(self, polled: list[Floats], losses: list[float]) -> None:
        """Move to the best of the `polled` positions and grow if it is better, or else shrink."""
        if losses and min(losses) < self.loss:
            best = int(np.argmin(losses))
            self.centre = polled[best]
            self.loss = losses[best]
            self.size = min(self.size * self._grow, self._largest)
        else:
            self.size *= self._shrink


class Pattern(Strategy):
    """Generalised pattern search, a derivative-free local search with restarts.

    A descent starts at the best point of a Latin hypercube sample, and tries one move up and one
    down in each hyperparameter (a poll). If one is better, it moves there and enlarges the mesh
    size, which is the length of a move. Otherwise it reduces the mesh size.
    """

    name = "pattern"

    samples: int = param(
        16,
        "How many random points are tried to choose the start of each descent.",
        ge=1,
        le=100_000,
    )
    mesh: float = param(
        0.25,
        "The initial mesh size (the length of a move), as a fraction of each search range.",
        gt=0,
        le=1,
    )
    expand: float = param(1.5, "Multiplies the mesh size when a better point is found.", ge=1)
    contract: float = param(
        0.5, "Multiplies the mesh size when no better point is found.", gt=0, lt=1
    )
    tolerance: float = param(0.02, "A descent ends when the mesh size falls below this.", gt=0)
    restarts: int | None = param(
        None, "Stop after this many restarts. Default: restart until the budget is spent.", ge=0
    )

    def start(self, space: Space, seed: int) -> Search:
        return _Descents(self, space, np.random.default_rng(seed))


class _Descents(RoundSearch[float]):
    def __init__(self, settings: Pattern, space: Space, rng: np.random.Generator) -> None:
        super().__init__()
        self._settings = settings
        self._space = space
        self._rng = rng

    def rounds(self) -> Rounds[float]:
        settings = self._settings
        space = self._space
        for descent in count() if settings.restarts is None else range(settings.restarts + 1):
            if descent == 0 and self.starts:
                positions = [self._position_of(point) for point, _ in self.starts]
                losses = [loss for _, loss in self.starts]
            else:
                positions = self._latin_hypercube()
                losses = yield [space.from_units(position) for position in positions]
            best = int(np.argmin(losses))
            mesh = Mesh(
                positions[best], losses[best], settings.mesh, settings.expand, settings.contract
            )
            while mesh.size >= settings.tolerance:
                polled = self._poll(mesh)
                if not polled:
                    break
                losses = yield [space.from_units(position) for position in polled]
                mesh.update(polled, losses)

    def _latin_hypercube(self) -> list[Floats]:
        samples = self._settings.samples
        width = len(self._space.dimensions)
        strata = self._rng.permuted(np.tile(np.arange(samples), (width, 1)), axis=1).T
        return list((strata + self._rng.random(strata.shape)) / samples)

    def _position_of(self, point: Point) -> Floats:
        dimensions = self._space.dimensions
        return np.array(
            [
                dimension.distribution.to_unit(point[dimension.name])
                if dimension.name in point
                else 0.5
                for dimension in dimensions
            ]
        )

    def _poll(self, mesh: Mesh) -> list[Floats]:
        """The positions to try: a move down and up on each active range, and each other option."""
        point = self._space.from_units(mesh.centre)
        polled = []
        for axis, dimension in enumerate(self._space.dimensions):
            if dimension.name not in point:
                continue
            distribution = dimension.distribution
            value = point[dimension.name]
            if isinstance(distribution, Choice):
                targets = list(distribution.values)
            else:
                units = (mesh.moved(axis, sign * mesh.size)[axis] for sign in (-1, 1))
                targets = [distribution.from_unit(float(unit)) for unit in units]
                values = distribution.values
                if values is not None:
                    # However small the mesh, a discrete value moves at least to the adjacent one.
                    index = values.index(value)
                    targets[0] = min(targets[0], values[max(index - 1, 0)])
                    targets[1] = max(targets[1], values[min(index + 1, len(values) - 1)])
            for target in targets:
                if target != value:
                    polled.append(
                        mesh.moved(axis, distribution.to_unit(target) - mesh.centre[axis])
                    )
        return polled
