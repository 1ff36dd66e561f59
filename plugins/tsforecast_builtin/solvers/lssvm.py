"""Fits one LS-SVM, by solving [0, 1ᵀ; 1, K + diag(ridge)] [b; α] = [0; y].

α holds the weights and b is the bias. The ridge is 1 / γ: one number, or one for each row.
"""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Floats, Ints, Kernel
from tsforecast_builtin.solvers.gram import Expansion, full_gram, lower_gram


def with_ridge(gram: Floats, ridge: float | Floats) -> Floats:
    """Add `ridge` to the diagonal of `gram` in place, and return it."""
    gram[np.diag_indices(len(gram))] += ridge
    return gram


def cholesky(kernel: Kernel, X: Floats, ridge: float | Floats) -> Floats | None:
    """The lower Cholesky factor of K + diag(ridge), or None if it is not positive definite.

    Its upper triangle holds arbitrary values.
    """
    matrix = with_ridge(lower_gram(kernel, X), ridge)
    factor, failed = lapack.dpotrf(matrix, lower=True, clean=False, overwrite_a=True)
    return None if failed else np.asarray(factor)


def solver(kernel: Kernel, X: Floats, ridge: float | Floats) -> Callable[[Floats], Floats]:
    """A function that solves (K + diag(ridge)) x = columns, by Cholesky or else by LU."""
    factor = cholesky(kernel, X, ridge)
    if factor is not None:
        return lambda columns: lapack.dpotrs(factor, columns, lower=True)[0]
    lu, pivots, singular = lapack.dgetrf(with_ridge(full_gram(kernel, X), ridge))
    if singular:
        raise np.linalg.LinAlgError("The LS-SVM system is singular. Lower gamma.")
    return lambda columns: lapack.dgetrs(lu, pivots, columns)[0]


def weights_and_bias(of_ones: Floats, of_targets: Floats) -> tuple[Floats, Floats]:
    """α and b, from (K + diag(ridge))⁻¹ times 1 and times y. Rows run along the last axis."""
    bias = of_targets.sum(axis=-1) / of_ones.sum(axis=-1)
    return of_targets - bias[..., None] * of_ones, bias


def ones_and(y: Floats) -> Floats:
    """The two right-hand sides of the system, as columns: all ones, and y."""
    return np.column_stack([np.ones(len(y)), y])


def fit(kernel: Kernel, X: Floats, y: Floats, ridge: float | Floats) -> Expansion:
    """The LS-SVM fitted to the rows X and the targets y."""
    weights, bias = weights_and_bias(*solver(kernel, X, ridge)(ones_and(y)).T)
    return Expansion(kernel, X, weights, float(bias))


def predict_held_out(kernel: Kernel, X: Floats, y: Floats, ridge: float, folds: Ints) -> Floats:
    """Predict each row from the rows of the other folds, without refitting.

    The cross-validation errors follow in closed form from the inverse of the system's matrix.
    `folds` gives each row's fold.
    """
    inverse = solver(kernel, X, ridge)(np.eye(len(y)))
    sums = inverse.sum(axis=1)
    inverse -= np.outer(sums, sums / sums.sum())
    weights = inverse @ y
    errors = weights / inverse.diagonal()
    labels, sizes = np.unique(folds, return_counts=True)
    for fold in labels[sizes > 1]:
        held = np.flatnonzero(folds == fold)
        errors[held] = np.linalg.solve(inverse[np.ix_(held, held)], weights[held])
    return np.asarray(y - errors)
