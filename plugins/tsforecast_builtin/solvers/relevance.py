"""A Nyström LS-SVM that learns a width for each feature from the slopes of small first fits."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Saved
from tsforecast_builtin.solvers.gram import chunks

_LENGTH = 6.0
_PILOTS = 3
_SLOPE_POWER = 0.35


def _distances(A: Floats, B: Floats) -> Floats:
    squares = A @ (-2 * B.T)
    squares += (A * A).sum(axis=1)[:, None]
    squares += (B * B).sum(axis=1) + 1e-3  # rounds the kernel's peak, so that it has a slope
    return np.asarray(np.sqrt(np.abs(squares, out=squares), out=squares))


def _kernel(distances: Floats) -> Floats:
    return np.asarray(np.exp(distances * (-1 / _LENGTH)))


@dataclass(frozen=True)
class RelevanceMachine(Saved):
    """f(x) = bias + Σ weightsᵢ exp(-|x relevances - centresᵢ| / 6)."""

    saved_as = "relevance_machine"

    relevances: Floats
    centres: Floats
    weights: Floats
    bias: float

    def predict(self, X: Floats) -> Floats:
        sums = [
            _kernel(_distances(X[rows] * self.relevances, self.centres)) @ self.weights
            for rows in chunks(len(X), 8 * len(self.centres))
        ]
        return np.concatenate(sums) + self.bias

    def slopes(self, X: Floats) -> Floats:
        """The gradient of the prediction at each row."""
        Z = X * self.relevances
        distances = _distances(Z, self.centres)
        pulls = _kernel(distances) / distances * (self.weights / _LENGTH)
        return np.asarray((pulls @ self.centres - pulls.sum(axis=1)[:, None] * Z) * self.relevances)


def fit(X: Floats, y: Floats, *, gamma: float, size: int, absolute: bool) -> RelevanceMachine:
    """Fit to features whose variances add up to 1, with `size` centres."""
    from threadpoolctl import threadpool_limits

    relevances = np.ones(X.shape[1])
    few = slice(None, None, len(X) // 8000 + 1)
    with threadpool_limits(1):
        for _ in range(_PILOTS):
            pilot = _solve(X[few], y[few], relevances, gamma, min(size, 300), False)
            squares = (pilot.slopes(X[:: len(X) // 2000 + 1]) ** 2).mean(axis=0) + 1e-12
            relevances = squares**_SLOPE_POWER
            relevances /= np.sqrt((relevances**2).mean())
        return _solve(X, y, relevances, gamma, size, absolute)


def _solve(
    X: Floats, y: Floats, relevances: Floats, gamma: float, size: int, absolute: bool
) -> RelevanceMachine:
    Z = X * relevances
    centres = Z[np.random.default_rng(0).choice(len(Z), min(size, len(Z)), replace=False)]
    gram = _kernel(_distances(centres, centres)) + 1e-6 * np.eye(len(centres))
    columns = _kernel(_distances(Z, centres))
    means = columns.mean(axis=0)
    columns = np.column_stack([columns - means, np.ones(len(Z))])
    inverse = np.linalg.inv(columns.T @ columns + np.pad(gram, (0, 1)) / gamma)
    weights, carried = inverse @ (y @ columns), np.zeros(len(y))
    for _ in range(8 if absolute else 0):
        fitted = columns @ weights
        band = np.median(np.abs(y - fitted))
        previous, carried = carried, np.clip(y - fitted + carried, -band, band)
        weights = inverse @ ((fitted + 2 * carried - previous) @ columns)
    bias = float(weights[-1] - means @ weights[:-1])
    return RelevanceMachine(relevances, centres, weights[:-1], bias)
