"""The evidence of an LS-SVM, and the tuning of kernel parameters by its gradient.

An LS-SVM is the mean of a Gaussian process whose covariance K is the Gram matrix plus 1/γ on the
diagonal. The evidence is that process' marginal likelihood. Here the covariance is taken as known
only up to a factor, which is set to its best value for each column of targets.
"""

from collections.abc import Callable

import numpy as np

from tsforecast.plugin import Floats

# No parameter moves further from its start than this, in natural logarithms, or than this many of
# its prior's standard deviations if that is more.
_LARGEST_MOVE, _MOST_DEVIATIONS = 9.0, 5
_TINY = 1e-300


def cholesky(covariance: Floats) -> Floats:
    """The lower Cholesky factor of a symmetric matrix, from its upper triangle. It is overwritten.

    Raises:
        LinAlgError: The matrix is not positive definite.
    """
    from scipy.linalg.lapack import dpotrf

    # LAPACK wants columns contiguous, and the transpose of a symmetric matrix spares it a copy.
    factor, failed = dpotrf(covariance.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
    return np.asarray(factor)


def evidence_loss(covariance: Floats, targets: Floats) -> tuple[float, Floats]:
    """Minus the log evidence, up to a constant, and its derivative by the covariance.

    Args:
        covariance: K, shaped (n, n). Only its upper triangle is read, and it is overwritten.
        targets: Independent columns that share K, shaped (n, columns).

    Returns:
        The loss, and a matrix W such that a symmetric change dK changes the loss by sum(W * dK).
        W is zero below the diagonal.
    """
    from scipy.linalg import cho_solve
    from scipy.linalg.blas import dsyrk
    from scipy.linalg.lapack import dpotri

    count, columns = targets.shape
    factor = cholesky(covariance)
    alphas = cho_solve((factor, True), targets, check_finite=False)
    variances = np.maximum((alphas * targets).mean(axis=0), _TINY)
    loss = columns * np.log(factor.diagonal()).sum() + count / 2 * np.log(variances).sum()
    # One triangle of K⁻¹ - ααᵀ stands for both, which is the gradient's factor of one half.
    inverse, _ = dpotri(factor, lower=True, overwrite_c=True)
    scaled = alphas / np.sqrt(variances)
    slopes = dsyrk(-1.0, scaled, beta=columns, c=inverse, lower=True, overwrite_c=True)
    slopes[np.diag_indices(count)] /= 2
    return float(loss), slopes.T


def minimise(
    loss: Callable[[Floats], tuple[float, Floats]],
    centre: Floats,
    spread: Floats | float,
    steps: int,
) -> Floats:
    """Minimise a loss plus a Gaussian prior by L-BFGS.

    Args:
        loss: Takes the logarithms of the parameters, and returns the loss and its gradient.
        centre: The prior's mean, where the search starts.
        spread: The prior's standard deviation.
        steps: About how many times to evaluate the loss.

    Returns:
        The logarithms of the best parameters found.
    """
    from scipy.optimize import minimize

    if not steps:
        return centre
    unit = 0.0

    def penalised(point: Floats) -> tuple[float, Floats]:
        nonlocal unit
        value, gradient = loss(point)
        pull = (point - centre) / spread**2
        # With bounds, the first step is as long as the gradient. Make that length 1.
        unit = unit or max(float(np.linalg.norm(gradient + pull)), 1.0)
        return float(value + pull @ (point - centre) / 2) / unit, (gradient + pull) / unit

    extent = np.maximum(_LARGEST_MOVE, _MOST_DEVIATIONS * spread)
    bounds = np.column_stack([centre - extent, centre + extent])
    options = {"maxfun": steps, "maxiter": steps, "maxcor": 20, "ftol": 1e-7}
    found = minimize(penalised, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(found.x)
