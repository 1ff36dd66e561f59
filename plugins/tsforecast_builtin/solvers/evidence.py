"""The evidence of an LS-SVM, and the tuning of γ and kernel parameters by its gradient.

An LS-SVM is the mean of a Gaussian process whose covariance K is the Gram matrix plus 1/γ on the
diagonal. The evidence is that process' marginal likelihood. Here the covariance is taken as known
only up to a factor, which is set to its best value for each column of targets.
"""

from collections.abc import Callable

import numpy as np

from tsforecast.plugin import Floats, InputError, Kernel

# A parameter stays within the larger of these two distances from its start.
_LARGEST_MOVE = 9.0  # in natural logarithms
_MOST_DEVIATIONS = 5  # in standard deviations of its prior
_TINY = 1e-300  # a floor for variances, so that their logarithms are finite

_LSSVM_STEPS = 40  # evaluations of the loss by L-BFGS; each factorises the Gram matrix
_GAMMA_SPREAD = 3.0  # the prior's standard deviation of log γ
_WIDTH_SPREAD = 1.5  # the prior's standard deviation of each log width
# The bias is unpenalised. A constant this many times the kernel's size stands for it.
_BIAS_VARIANCE = 10.0
# Added to the ridge, as a share of the kernel's size, so that the Cholesky factor exists.
_JITTER = 1e-10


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
    first_length = 0.0

    def penalised(point: Floats) -> tuple[float, Floats]:
        nonlocal first_length
        value, gradient = loss(point)
        prior_gradient = (point - centre) / spread**2
        # With bounds, the first step is as long as the gradient. Make that length 1.
        first_length = first_length or max(float(np.linalg.norm(gradient + prior_gradient)), 1.0)
        return float(value + prior_gradient @ (point - centre) / 2) / first_length, (
            gradient + prior_gradient
        ) / first_length

    extent = np.maximum(_LARGEST_MOVE, _MOST_DEVIATIONS * spread)
    bounds = np.column_stack([centre - extent, centre + extent])
    options = {"maxfun": steps, "maxiter": steps, "maxcor": 20, "ftol": 1e-7}
    found = minimize(penalised, centre, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
    return np.asarray(found.x)


def lssvm_loss(
    kernel: Kernel, X: Floats, y: Floats, gammas: Floats, bias_variance: float, point: Floats
) -> tuple[float, Floats]:
    """Minus the log evidence and its gradient. `point` is the log of γ's factor and the widths."""
    ridge = 1 / (gammas * np.exp(point[0]))
    rows = X / np.exp(point[1:])
    covariance = kernel(rows, rows) + bias_variance
    np.fill_diagonal(covariance, covariance.diagonal() * (1 + _JITTER) + ridge)
    value, slopes = evidence_loss(covariance, y[:, None])
    by_width = -kernel.weight * kernel.gram_gradient(rows, slopes)
    return value, np.r_[-ridge @ slopes.diagonal(), by_width]


def tune_lssvm(
    kernel: Kernel, X: Floats, y: Floats, gammas: Floats, widths: Floats
) -> tuple[float, Floats]:
    """Maximise the evidence, with a weak prior around the starting values.

    Args:
        kernel: The kernel, which gets each feature divided by its width.
        X: Features, shaped (rows, features).
        y: Targets, shaped (rows,).
        gammas: Each row's starting γ.
        widths: Each feature's starting width.

    Returns:
        The factor to multiply `gammas` by, and the widths.

    Raises:
        InputError: The kernel is not positive definite, so there is no evidence.
    """
    if not np.ptp(y):
        return 1.0, widths
    bias_variance = _BIAS_VARIANCE * float(kernel(X / widths, X / widths).diagonal().mean())
    try:
        best = minimise(
            lambda point: lssvm_loss(kernel, X, y - y.mean(), gammas, bias_variance, point),
            np.log(np.r_[1.0, widths]),
            np.r_[_GAMMA_SPREAD, np.full(len(widths), _WIDTH_SPREAD)],
            _LSSVM_STEPS,
        )
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"tuning: evidence needs a positive definite kernel, and {kernel.name} is not on this "
            "data. Use one such as rbf, or tuning: study."
        ) from error
    return float(np.exp(best[0])), np.exp(best[1:])
