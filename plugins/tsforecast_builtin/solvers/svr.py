"""Fits ε-SVR with the best-suited solver, and warm-starts it from one origin to the next."""

import warnings

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Floats, Kernel, Regressor, Spans
from tsforecast_builtin.solvers import svr_active_set, svr_interior
from tsforecast_builtin.solvers.gram import Expansion, SpanExpansions, full_gram, nearby_spans

# An active-set iteration gets slower as more weights lie strictly inside their bounds (are free).
# Beyond about this many, the interior-point method's dozen factorisations are cheaper.
_FREE_SET_LIMIT = 250
_FREE_SHARE_LIMIT = 0.2
_LIBSVM_ITERATIONS = 5_000_000
_ORIGINS_ON_ONE_GRAM = 500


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
    beta = svr_interior.solve(K, y, C, epsilon)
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
        betas, biases = np.zeros((len(group.stops), len(K))), np.full(len(group.stops), np.nan)
        for index, rows in enumerate(map(slice, group.starts, group.stops)):
            bounds = np.zeros(len(K))
            bounds[rows] = C
            if warm and index:
                betas[index] = betas[index - 1]
                biases[index] = svr_active_set.solve(
                    K, group.y, bounds, epsilon, betas[index], len(K)
                )
            if np.isnan(biases[index]):
                own = np.ascontiguousarray(K[rows, rows])
                betas[index, rows], biases[index] = solve(own, group.y[rows], bounds[rows], epsilon)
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
