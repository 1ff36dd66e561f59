"""Kernel ridge regression of many outputs at once, on Nyström features and linear ones."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Kernel, Saved
from tsforecast_builtin.solvers.gram import chunks

_ROUNDS = 8
_LINEAR_PENALTY = 0.1


@dataclass(frozen=True)
class MultiOutput(Saved):
    saved_as = "multi_output"

    kernel: Kernel
    centres: Floats
    weights: Floats
    """A column for each output; rows for the centres, the columns of X, and the bias."""

    def predict(self, X: Floats) -> Floats:
        similar = self.kernel(X[:, : self.centres.shape[1]], self.centres)
        return np.asarray(np.hstack([similar, X]) @ self.weights[:-1] + self.weights[-1])


def fit(
    kernel: Kernel, X: Floats, Y: Floats, *, width: int, gamma: float, size: int, absolute: bool
) -> MultiOutput:
    """The kernel sees the first `width` columns of X, and the linear part all."""
    from scipy.linalg import cho_factor, cho_solve

    from tsforecast_builtin.solvers.lssvm import with_ridge
    from tsforecast_builtin.solvers.nystrom import whitening

    chosen = np.random.default_rng(0).choice(len(X), min(size, len(X)), replace=False)
    centres = X[chosen, :width]
    basis = whitening(kernel, centres)
    rank = basis.shape[1]
    features = np.ones((len(X), rank + X.shape[1] + 1))
    features[:, rank:-1] = X
    for rows in chunks(len(X), len(centres)):
        features[rows, :rank] = kernel(X[rows, :width], centres) @ basis
    penalty = np.r_[np.ones(rank), np.full(X.shape[1] + 1, _LINEAR_PENALTY)] / gamma
    factor = cho_factor(with_ridge(features.T @ features, penalty))

    weights = cho_solve(factor, features.T @ (np.clip(Y, -3, 3) if absolute else Y))
    # ADMM reaches the least absolute error with the one factor; reweighting needs one an output.
    carried = np.zeros_like(Y)
    for _ in range(_ROUNDS if absolute else 0):
        fitted = features @ weights
        errors = Y - fitted
        band = np.median(np.abs(errors[:: len(errors) // 2000 + 1]), axis=0)
        previous, carried = carried, np.clip(errors + carried, -band, band)
        weights = cho_solve(factor, features.T @ (fitted + 2 * carried - previous))
    return MultiOutput(kernel, centres, np.vstack([basis @ weights[:rank], weights[rank:]]))
