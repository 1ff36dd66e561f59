"""Fits an LS-SVM, and all those of a backtest for little more than the cost of one.

A fit solves [0, 1ᵀ; 1, K + diag(ridge)] [b; α] = [0; y], where α holds the weights and b is the
bias. The ridge is 1 / γ: one number, or one for each row.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Bools, Floats, Ints, Kernel, Regressor, Spans
from tsforecast_builtin.solvers.gram import (
    Expansion,
    SpanExpansions,
    full_gram,
    lower_gram,
    nearby_spans,
)

_MAX_UPDATED_ROWS = 128  # how far the ends of spans that share one solution may differ
_MAX_ITERATIONS = 40  # of conjugate gradients; then each span is fitted by itself
_TOLERANCE = 1e-11  # the residual at which they stop, relative to the first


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


def _solve_triangular(factor: Floats, columns: Floats, *, transposed: bool = False) -> Floats:
    return np.asarray(lapack.dtrtrs(factor, columns, lower=True, trans=int(transposed))[0])


def _inside(spans: Spans) -> Bools:
    """A mask of the rows in each expanding span, shaped (rows, spans)."""
    return np.arange(len(spans.y))[:, None] < spans.stops


class SharedFactor:
    """Fits an LS-SVM on every span of a backtest, when all rows have the same ridge.

    The Cholesky factor is kept between calls, so the lead times of a direct forecast share it.

    Args:
        kernel: The kernel.
        ridge: 1 / γ.
    """

    def __init__(self, kernel: Kernel, ridge: float) -> None:
        self._kernel = kernel
        self._ridge = ridge
        self._factored: tuple[Floats, Floats | None] | None = None

    def fit(self, spans: Spans) -> Regressor:
        """A regressor that predicts row i of its input with the fit on span i."""
        factor = None if spans.starts.any() else self._factor(spans.X)
        if factor is not None:
            return _Expanding(self._kernel, factor, spans)
        return spans.fit_groups(nearby_spans(spans, _MAX_UPDATED_ROWS), self._update_core)

    def _factor(self, X: Floats) -> Floats | None:
        if self._factored is None or not np.array_equal(self._factored[0][: len(X)], X):
            self._factored = (X, cholesky(self._kernel, X, self._ridge))
        factor = self._factored[1]
        return None if factor is None else factor[: len(X), : len(X)]

    def _update_core(self, spans: Spans) -> Regressor:
        """Solve once for the rows common to all spans, then add the rest by Schur complement."""
        X = spans.X
        rows = np.arange(len(spans.y))
        in_core = (rows >= spans.starts[-1]) & (rows < spans.stops[0])
        if in_core.all() or not in_core.any():
            return spans.fit_each(lambda X, y: fit(self._kernel, X, y, self._ridge))
        core = rows[in_core]
        edge = rows[~in_core]
        targets = ones_and(spans.y)
        coupling = self._kernel(X[core], X[edge])
        solved = solver(self._kernel, X[core], self._ridge)(np.hstack([targets[core], coupling]))
        core_alone = solved[:, :2]
        influence = solved[:, 2:]
        schur = with_ridge(self._kernel(X[edge], X[edge]), self._ridge)
        schur -= coupling.T @ influence
        remainder = targets[edge] - coupling.T @ core_alone

        on_edge = np.zeros((2, len(spans.stops), len(edge)))
        for index, bounds in enumerate(zip(spans.starts, spans.stops, strict=True)):
            added = slice(*np.searchsorted(edge, bounds))
            on_edge[:, index, added] = np.linalg.solve(schur[added, added], remainder[added]).T
        solutions = np.empty((2, len(spans.stops), len(rows)))
        solutions[:, :, edge] = on_edge
        solutions[:, :, core] = core_alone.T[:, None] - on_edge @ influence.T
        return SpanExpansions(self._kernel, X, *weights_and_bias(*solutions))


class _Expanding:
    """The fits on all spans of an expanding window, from one Cholesky factor L.

    Each span's matrix is a leading block of the whole one, so its factor is the same block of L.
    With u = L⁻¹1 and v = L⁻¹y, a span's bias b is Σuv / Σu² over its rows, and its weights solve
    Lᵀα = v - bu.
    """

    def __init__(self, kernel: Kernel, factor: Floats, spans: Spans) -> None:
        self._kernel = kernel
        self._factor = factor
        self._spans = spans
        u, v = _solve_triangular(factor, ones_and(spans.y)).T
        self._biases = np.cumsum(u * v)[spans.stops - 1] / np.cumsum(u * u)[spans.stops - 1]
        self._inside = _inside(spans)
        self._half_solved = np.where(self._inside, v[:, None] - np.outer(u, self._biases), 0)

    @cached_property
    def _expansions(self) -> SpanExpansions:
        weights = _solve_triangular(self._factor, self._half_solved, transposed=True).T
        return SpanExpansions(self._kernel, self._spans.X, weights, self._biases)

    def predict(self, X: Floats) -> Floats:
        rows = self._spans.X
        stops = self._spans.stops
        following = np.minimum(stops, len(rows) - 1)
        is_next_row = (stops < len(rows)) & (rows[following] == X).all(axis=1)
        if is_next_row.mean() <= 0.5:
            return self._expansions.predict(X)
        # A one-step forecast's input is the next training row, and that row of L is already L⁻¹k,
        # where k is its kernel vector. This saves solving for the weights.
        projected = np.where(self._inside, self._factor.T[:, following], 0)
        if not is_next_row.all():
            similarities = self._kernel(X[~is_next_row], rows).T
            projected[:, ~is_next_row] = _solve_triangular(self._factor, similarities)
        return np.asarray(np.einsum("ij,ij->j", projected, self._half_solved) + self._biases)


def fit_reweighted(
    kernel: Kernel, spans: Spans, ridge_of: Callable[[Floats], Floats]
) -> Regressor | None:
    """Fit a time-weighted LS-SVM on every span of an expanding window.

    A row's ridge differs between spans, so no factor is exact for all. They are solved together by
    conjugate gradients, preconditioned with the factor for the median span's ridge.

    Args:
        kernel: The kernel.
        spans: Spans that all start at row 0.
        ridge_of: Gives the ridge of row i of N from i / N.

    Returns:
        The fits, or None if the matrix is not positive definite or the iteration does not converge.
    """
    numbers = np.arange(1.0, len(spans.y) + 1)
    reference = ridge_of(numbers / np.median(spans.stops))
    factor = cholesky(kernel, spans.X, reference)
    if factor is None:
        return None
    inside = np.tile(_inside(spans), 2)
    shift = inside * (np.tile(ridge_of(numbers[:, None] / spans.stops), 2) - reference[:, None])
    targets = np.repeat(ones_and(spans.y), len(spans.stops), axis=1)
    residual: Floats = np.where(inside, targets, 0.0)
    solution = np.zeros_like(residual)
    direction = np.zeros_like(residual)
    unshifted = np.zeros_like(residual)
    target = None
    previous = None
    for _ in range(_MAX_ITERATIONS):
        half = inside * _solve_triangular(factor, residual)
        size = np.einsum("ij,ij->j", half, half)
        if target is None:
            target = size * _TOLERANCE**2
        if (size <= target).all():
            weights, biases = weights_and_bias(*np.split(solution.T, 2))
            return SpanExpansions(kernel, spans.X, weights, biases)
        carry = 0.0 if previous is None else _ratio(size, previous)
        direction = _solve_triangular(factor, half, transposed=True) + carry * direction
        unshifted = residual + carry * unshifted  # the preconditioner times the direction
        image = unshifted + shift * direction
        length = _ratio(size, np.einsum("ij,ij->j", direction, image))
        solution += length * direction
        residual = residual - length * image
        previous = size
    return None


def _ratio(numerator: Floats, denominator: Floats) -> Floats:
    return np.divide(numerator, denominator, out=np.zeros_like(numerator), where=denominator > 0)
