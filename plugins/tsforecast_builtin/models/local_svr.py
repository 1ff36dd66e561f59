"""An SVR fitted afresh for each query, on its nearest rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsforecast.plugin import Choice, Float, Floats, Int, Ints, Regressor, Saved, param
from tsforecast_builtin.models.svr import EpsilonMachine
from tsforecast_builtin.search.mesh import Mesh

_LOG_REACH = 4.0  # a query's own σ, C and ε lie within e⁴ times the model's, up or down
_FIRST_MESH, _LAST_MESH = 1 / 8, 1 / 64
_MOST_POLLS = 30


def grey_grades(query: Floats, rows: Floats, zeta: float) -> Floats:
    gaps = np.abs(rows - query)
    damping = zeta * gaps.max()
    if damping == 0:
        return np.ones(len(rows))
    return np.asarray(((gaps.min() + damping) / (gaps + damping)).mean(axis=1))


def best_factors(loss_of: Callable[[Floats], float]) -> Floats:
    """Pattern search for the three factors on σ, C and ε with the lowest loss."""
    losses: dict[bytes, float] = {}

    def factors(position: Floats) -> Floats:
        return np.asarray(np.exp(_LOG_REACH * (2 * position - 1)))

    def loss_at(position: Floats) -> float:
        if (key := position.tobytes()) not in losses:
            # Rounded, so that the noise on a plateau does not pass for progress.
            losses[key] = float(f"{loss_of(factors(position)):.6g}")
        return losses[key]

    centre = np.full(3, 0.5)
    mesh = Mesh(centre, loss_at(centre), _FIRST_MESH, grow=2.0, shrink=0.5)
    for _ in range(_MOST_POLLS):
        polled = [mesh.moved(axis, sign * mesh.size) for axis in range(3) for sign in (1, -1)]
        mesh.update(polled, [loss_at(position) for position in polled])
        if mesh.size < _LAST_MESH:
            break
    return factors(mesh.centre)


class LocalSvr(EpsilonMachine):
    """An SVR for each query on its k nearest rows, weighted by grey grade or by distance."""

    name = "local_svr"

    neighbours: int = param(
        20, "How many rows each fit uses (k).", ge=2, le=2000, search=Int(10, 30)
    )
    weighting: Literal["grey", "distance", "none"] = param(
        "grey",
        "What scales each row's C: grey grade (GL-SVR) or inverse distance (DL-SVR).",
        search=Choice(["grey", "distance", "none"]),
    )
    nearest: Literal["euclidean", "grey"] = param(
        "euclidean", "How the neighbours are chosen.", search=Choice(["euclidean", "grey"])
    )
    zeta: float = param(
        0.5, "The grey distinguishing coefficient.", gt=0, le=1, search=Float(0.1, 1)
    )
    tuning: Literal["study", "query"] = param(
        "study",
        "query: refine the kernel's width, C and epsilon for each query, by leave-one-out.",
        search=Choice(["study", "query"]),
    )

    def min_rows(self) -> int:
        return self.neighbours

    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        return _Memory(self, X, y)

    def neighbourhood(self, query: Floats, rows: Floats) -> tuple[Ints, Floats]:
        """The nearest rows' indices, and their weights, which average 1."""
        distances = np.sqrt(np.square(rows - query).sum(axis=1))
        grades = grey_grades(query, rows, self.zeta)
        # Rounded data is full of ties. Single precision keeps noise from deciding them.
        order = (distances if self.nearest == "euclidean" else -grades).astype(np.float32)
        nearest = np.argsort(order, kind="stable")[: self.neighbours]
        weights = grades[nearest] if self.weighting == "grey" else np.ones(len(nearest))
        if self.weighting == "distance" and distances[nearest].any():
            weights = 1 / np.maximum(distances[nearest], 1e-3 * distances[nearest].mean())
        return nearest, weights / weights.mean()


@dataclass(frozen=True)
class _Memory(Saved):
    saved_as = "local_svr"

    model: LocalSvr
    X: Floats
    y: Floats

    def predict(self, X: Floats) -> Floats:
        return np.array([self._predict_one(query) for query in X])

    def _predict_one(self, query: Floats) -> float:
        from tsforecast_builtin.solvers import svr

        model = self.model
        nearest, weights = model.neighbourhood(query, self.X)
        rows, y = self.X[nearest], self.y[nearest]

        def problem(factors: Floats) -> tuple[Floats, Floats, Floats, float]:
            # Shrinking the inputs widens any kernel.
            gram = np.ascontiguousarray(model.kernel(rows / factors[0], rows / factors[0]))
            return gram, y, model.C * factors[1] * weights, model.epsilon * float(factors[2])

        def leave_one_out_error(factors: Floats) -> float:
            error = float(np.square(svr.leave_one_out(*problem(factors)) - y).mean())
            return np.inf if np.isnan(error) else error

        factors = best_factors(leave_one_out_error) if model.tuning == "query" else np.ones(3)
        beta, bias = svr.solve(*problem(factors))
        return float(model.kernel(query[None] / factors[0], rows / factors[0])[0] @ beta + bias)
