"""Fits ε-SVR by the active-set method, with an interior-point start for hard problems.

In a backtest, each fit is warm-started from the previous origin's.
"""

import warnings

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Floats, Kernel, Regressor, Spans
from tsforecast_builtin.solvers import svr_active_set
from tsforecast_builtin.solvers.gram import Expansion, SpanExpansions, full_gram, nearby_spans

# An active-set iteration gets slower as more weights lie strictly inside their bounds (are free).
# Beyond about this many, the interior-point method's dozen factorisations are cheaper.
_FREE_SET_LIMIT = 250
_FREE_SHARE_LIMIT = 0.2  # of the rows; it replaces _FREE_SET_LIMIT if it is more
_LIBSVM_ITERATIONS = 5_000_000  # at most, since it may not converge with an indefinite kernel
_ORIGINS_ON_ONE_GRAM = 500  # at most; with more, each fit would carry many rows it leaves out

_SIGNS = np.array([[1.0], [-1.0]])  # of α and α* in β = α - α*
_INTERIOR_ITERATIONS = 80  # at most; about a dozen are usual
_RELATIVE_GAP = 1e-8  # the duality gap at which the interior-point method stops
_STEP_FRACTION = 0.995  # of the way to the boundary, so that the iterate stays inside


def solve(K: Floats, y: Floats, C: Floats, epsilon: float) -> tuple[Floats, float]:
    """Solve the ε-SVR dual problem.

    The active-set method is tried first. If it gives up, the interior-point method finds it a start
    near the optimum. An indefinite K goes to libsvm instead.

    Args:
        K: The Gram matrix.
        y: The targets.
        C: The penalty of each row.
        epsilon: The size of error that is not penalised.

    Returns:
        The dual weights β and the bias. The fitted values are Kβ + bias.

    Raises:
        ArithmeticError: If no solver converges.
    """
    beta: Floats = np.zeros(len(y))
    most_free = max(_FREE_SET_LIMIT, int(_FREE_SHARE_LIMIT * len(y)))
    bias = svr_active_set.solve(K, y, C, epsilon, beta, most_free)
    if not np.isnan(bias):
        return beta, bias
    if not _is_semidefinite(K):
        return _libsvm(K, y, C, epsilon)
    beta = interior_point(K, y, C, epsilon)
    bias = svr_active_set.solve(K, y, C, epsilon, beta, len(y))
    if np.isnan(bias):
        raise ArithmeticError("The SVR did not converge. Lower C, or standardize the series.")
    return beta, bias


def leave_one_out(K: Floats, y: Floats, C: Floats, epsilon: float) -> Floats:
    """Predict each row from all others, or NaN if that fit fails. Arguments are as in `solve`."""
    return svr_active_set.leave_one_out(K, y, C, epsilon, solve(K, y, C, epsilon)[0])


def fit(kernel: Kernel, X: Floats, y: Floats, C: float, epsilon: float) -> Expansion:
    """The SVR fitted to the rows X and the targets y. It keeps only the support vectors."""
    beta, bias = solve(full_gram(kernel, X), y, np.full(len(y), C), epsilon)
    support = np.flatnonzero(beta) if beta.any() else [0]
    return Expansion(kernel, X[support], beta[support], bias)


def fit_spans(kernel: Kernel, spans: Spans, C: float, epsilon: float) -> Regressor:
    """Fit an SVR on every span of a backtest, each starting from the previous solution."""

    def fit_group(group: Spans) -> Regressor:
        K = full_gram(kernel, group.X)
        # With an indefinite kernel there are many local optima, and a warm start could end at
        # another one than a fresh fit does.
        warm = _is_semidefinite(K)
        betas = np.zeros((len(group.stops), len(K)))
        biases = np.full(len(group.stops), np.nan)
        for index, rows in enumerate(map(slice, group.starts, group.stops)):
            bounds = np.zeros(len(K))
            bounds[rows] = C
            if warm and index:
                betas[index] = betas[index - 1]
                biases[index] = svr_active_set.solve(
                    K, group.y, bounds, epsilon, betas[index], len(K)
                )
            if np.isnan(biases[index]):
                span_gram = np.ascontiguousarray(K[rows, rows])
                betas[index, rows], biases[index] = solve(
                    span_gram, group.y[rows], bounds[rows], epsilon
                )
        return SpanExpansions(kernel, group.X, betas, biases)

    return spans.fit_groups(nearby_spans(spans, _ORIGINS_ON_ONE_GRAM), fit_group)


def _is_semidefinite(K: Floats) -> bool:
    shifted = K + np.diag(1e-9 * np.abs(K.diagonal()) + 1e-300)
    return not lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)[1]


def _libsvm(K: Floats, y: Floats, C: Floats, epsilon: float) -> tuple[Floats, float]:
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.svm import SVR

    machine = SVR(kernel="precomputed", C=1.0, epsilon=epsilon, max_iter=_LIBSVM_ITERATIONS)
    global_state = np.random.get_state()  # scikit-learn draws a seed that regression never uses
    with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
        machine.fit(K, y, sample_weight=C)
    np.random.set_state(global_state)
    if machine.fit_status_:
        raise ArithmeticError("The SVR did not converge with this indefinite kernel. Lower C.")
    beta = np.zeros(len(y))
    beta[machine.support_] = machine.dual_coef_[0]
    return beta, float(machine.intercept_[0])


def interior_point(K: Floats, y: Floats, C: Floats, epsilon: float) -> Floats:
    """The dual weights β, close enough to the optimum for the active-set solver to finish.

    This is Mehrotra's predictor-corrector method, which takes about a dozen Cholesky factorisations
    however large C is. The arguments are as in `solve`. With a large C, rounding error keeps the
    duality gap from closing, so the iterate with the smallest gap is returned rather than the last.
    """
    # Rows 0-1 of `primal` are α and α*, rows 2-3 their distances to C; `dual` has the multipliers.
    y_scale = float(np.abs(y).max()) + epsilon or 1.0
    primal = np.tile(C / 2, (4, 1))
    linear_term = epsilon - _SIGNS * y
    dual = np.vstack([np.maximum(linear_term, 0), np.maximum(-linear_term, 0)]) + 0.1 * y_scale
    best: Floats = np.zeros(len(y))
    bias = 0.0
    best_gap = np.inf
    for _ in range(_INTERIOR_ITERATIONS):
        beta = primal[0] - primal[1]
        fitted = K @ beta
        errors = y - fitted - bias
        objective = beta @ fitted / 2 + C @ np.maximum(np.abs(errors) - epsilon, 0)
        bound = y @ beta - beta @ fitted / 2 - epsilon * np.abs(beta).sum()
        gap = float(abs(objective - bound) / (abs(objective) + 1e-12 * y_scale * C.min()))
        if gap < best_gap:
            best = _snap_to_bounds(primal, dual, C, y_scale)
            best_gap = gap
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
        primal = primal + length * step
        dual = dual + length * dual_step
        bias += length * bias_step
    return best


class _Newton:
    """The Newton system, reduced to K plus a diagonal."""

    def __init__(self, K: Floats, primal: Floats, dual: Floats, gradient: Floats) -> None:
        self._primal = primal
        self._dual = dual
        self._gradient = gradient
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
        primal = self._primal
        dual = self._dual
        inverse = self._inverse_curvature
        target_duals = products / primal
        unconstrained = inverse * (target_duals[:2] - target_duals[2:] - self._gradient)
        net = unconstrained[0] - unconstrained[1]
        total_inverse = inverse.sum(axis=0)
        change = self._solve(net / total_inverse)
        bias_step = float((change.sum() + (primal[0] - primal[1]).sum()) / self._of_ones.sum())
        change -= bias_step * self._of_ones
        alphas = unconstrained - _SIGNS * inverse * (net - change) / total_inverse
        step = np.vstack([alphas, -alphas])
        return step, target_duals - dual - dual * step / primal, bias_step


def _max_step_length(primal: Floats, step: Floats, dual: Floats, dual_step: Floats) -> float:
    return 1 / max(1.0, float(-(step / primal).min()), float(-(dual_step / dual).min()))


def _snap_to_bounds(primal: Floats, dual: Floats, C: Floats, y_scale: float) -> Floats:
    """β, with the values that are converging to 0 or to C set exactly to that bound."""
    typical = np.abs(primal[0] - primal[1]).mean() or 1.0
    on_bound = primal / typical < dual / y_scale
    alphas = np.where(on_bound[:2], 0, np.where(on_bound[2:], C, primal[:2]))
    return np.asarray(alphas[0] - alphas[1])
