"""Ridge regression with the squared or the absolute loss."""

import numpy as np

from tsforecast.plugin import Floats

# Toward the least absolute error; each is one more solve with the same factor.
_ADMM_ITERATIONS = 10


def solve(features: Floats, y: Floats, penalty: Floats, absolute: bool) -> Floats:
    """The weights w that minimise the loss of `features @ w` plus wᵀ penalty w.

    ADMM approaches the least absolute error while reusing one Cholesky factor. It scales that loss
    by twice the median error, so that a penalty has about the same effect with both losses.
    The large products keep the precision of `features`.
    """
    from scipy.linalg import cho_factor, cho_solve

    factor = cho_factor(features.T @ features + penalty, check_finite=False)

    def fit(targets: Floats) -> Floats:
        moments = targets.astype(features.dtype) @ features
        return np.asarray(cho_solve(factor, moments, check_finite=False), dtype=features.dtype)

    weights = fit(y)
    dual = np.zeros(len(y))
    for _ in range(_ADMM_ITERATIONS if absolute else 0):
        fitted = features @ weights
        threshold = np.median(np.abs(y - fitted))
        previous = dual
        dual = np.clip(y - fitted + dual, -threshold, threshold)
        weights = fit(fitted + 2 * dual - previous)
    return weights.astype(float)
