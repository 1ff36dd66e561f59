"""Tunes an LS-SVM's γ and a width for each feature, by the gradient of the evidence."""

import numpy as np

from tsforecast.plugin import Floats, InputError, Kernel
from tsforecast_builtin.solvers.evidence import evidence_loss, minimise

_STEPS = 40
# The prior's standard deviations, in logarithms.
_GAMMA_SPREAD, _WIDTH_SPREAD = 3.0, 1.5
# The bias is unpenalised. A constant this many times the kernel's size stands for it.
_BIAS_VARIANCE = 10.0
# Added to the ridge, as a share of the kernel's size, so that the Cholesky factor exists.
_JITTER = 1e-10


def loss(
    kernel: Kernel, X: Floats, y: Floats, gammas: Floats, bias_variance: float, point: Floats
) -> tuple[float, Floats]:
    """Minus the log evidence and its gradient. `point` is the log of γ's factor and the widths."""
    ridge, rows = 1 / (gammas * np.exp(point[0])), X / np.exp(point[1:])
    covariance = kernel(rows, rows) + bias_variance
    np.fill_diagonal(covariance, covariance.diagonal() * (1 + _JITTER) + ridge)
    value, slopes = evidence_loss(covariance, y[:, None])
    by_width = -kernel.weight * kernel.gram_gradient(rows, slopes)
    return value, np.r_[-ridge @ slopes.diagonal(), by_width]


def tune(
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
            lambda point: loss(kernel, X, y - y.mean(), gammas, bias_variance, point),
            np.log(np.r_[1.0, widths]),
            np.r_[_GAMMA_SPREAD, np.full(len(widths), _WIDTH_SPREAD)],
            _STEPS,
        )
    except np.linalg.LinAlgError as error:
        raise InputError(
            f"tuning: evidence needs a positive definite kernel, and {kernel.name} is not on this "
            "data. Use one such as rbf, or tuning: study."
        ) from error
    return float(np.exp(best[0])), np.exp(best[1:])
