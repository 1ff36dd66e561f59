"""Mehrotra's predictor-corrector interior-point method for the ε-SVR dual.

It takes about a dozen Cholesky factorisations, however large C is.
"""

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Floats

_SIGNS = np.array([[1.0], [-1.0]])
_MAX_ITERATIONS = 80
_RELATIVE_GAP = 1e-8
_STEP_FRACTION = 0.995


def solve(K: Floats, y: Floats, C: Floats, epsilon: float) -> Floats:
    """The dual weights β, close enough to the optimum for the active-set solver to finish.

    The arguments are as in `svr.solve`. With a large C, rounding error keeps the duality gap from
    closing, so the iterate with the smallest gap is returned rather than the last.
    """
    # Rows 0-1 of `primal` are α and α*, rows 2-3 their distances to C; `dual` has the multipliers.
    y_scale = float(np.abs(y).max()) + epsilon or 1.0
    primal = np.tile(C / 2, (4, 1))
    pull = epsilon - _SIGNS * y
    dual = np.vstack([np.maximum(pull, 0), np.maximum(-pull, 0)]) + 0.1 * y_scale
    best: Floats = np.zeros(len(y))
    bias, best_gap = 0.0, np.inf
    for _ in range(_MAX_ITERATIONS):
        beta = primal[0] - primal[1]
        fitted = K @ beta
        errors = y - fitted - bias
        objective = beta @ fitted / 2 + C @ np.maximum(np.abs(errors) - epsilon, 0)
        bound = y @ beta - beta @ fitted / 2 - epsilon * np.abs(beta).sum()
        gap = float(abs(objective - bound) / (abs(objective) + 1e-12 * y_scale * C.min()))
        if gap < best_gap:
            best, best_gap = _snap_to_bounds(primal, dual, C, y_scale), gap
        mean_product = (primal * dual).mean()
        if gap < _RELATIVE_GAP or not mean_product * primal.size > 1e-12 * abs(objective):
            break
        newton = _Newton(K, primal, dual, epsilon - _SIGNS * errors)
        if newton.factor is None:
            break
        step, dual_step, _ = newton.step(np.zeros_like(primal))
        length = _max_step_length(primal, step, dual, dual_step)
        predicted = ((primal + length * step) * (dual + length * dual_step)).mean()
        centring = predicted**3 / mean_product**2
        step, dual_step, bias_step = newton.step(centring - step * dual_step)
        length = _STEP_FRACTION * _max_step_length(primal, step, dual, dual_step)
        primal, dual = primal + length * step, dual + length * dual_step
        bias += length * bias_step
    return best


class _Newton:
    """The Newton system, reduced to K plus a diagonal."""

    def __init__(self, K: Floats, primal: Floats, dual: Floats, gradient: Floats) -> None:
        self._primal, self._dual, self._gradient = primal, dual, gradient
        curvature = dual / primal
        self._inverse_curvature = 1 / (curvature[:2] + curvature[2:])
        matrix = K.copy()
        # The 1e-13 term keeps a rank-deficient K factorable as the barrier term goes to zero.
        matrix[np.diag_indices(len(K))] += (
            1 / self._inverse_curvature.sum(axis=0) + 1e-13 * K.diagonal()
        )
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        self.factor = None if failed else factor
        self._of_ones = np.ones(len(K)) if failed else self._solve(np.ones(len(K)))

    def _solve(self, vector: Floats) -> Floats:
        return np.asarray(lapack.dpotrs(self.factor, vector, lower=True)[0])

    def step(self, products: Floats) -> tuple[Floats, Floats, float]:
        """The Newton step that moves each primal value times its multiplier to `products`."""
        primal, dual, inverse = self._primal, self._dual, self._inverse_curvature
        aims = products / primal
        push = inverse * (aims[:2] - aims[2:] - self._gradient)
        net, total_inverse = push[0] - push[1], inverse.sum(axis=0)
        change = self._solve(net / total_inverse)
        bias_step = float((change.sum() + (primal[0] - primal[1]).sum()) / self._of_ones.sum())
        change -= bias_step * self._of_ones
        alphas = push - _SIGNS * inverse * (net - change) / total_inverse
        step = np.vstack([alphas, -alphas])
        return step, aims - dual - dual * step / primal, bias_step


def _max_step_length(primal: Floats, step: Floats, dual: Floats, dual_step: Floats) -> float:
    return 1 / max(1.0, float(-(step / primal).min()), float(-(dual_step / dual).min()))


def _snap_to_bounds(primal: Floats, dual: Floats, C: Floats, y_scale: float) -> Floats:
    """β, with the values that are converging to 0 or to C set exactly to that bound."""
    typical = np.abs(primal[0] - primal[1]).mean() or 1.0
    on_bound = primal / typical < dual / y_scale
    alphas = np.where(on_bound[:2], 0, np.where(on_bound[2:], C, primal[:2]))
    return np.asarray(alphas[0] - alphas[1])
