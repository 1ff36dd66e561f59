"""All the LS-SVM fits of a backtest for little more than the cost of one."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from tsforecast.plugin import Bools, Floats, Kernel, Regressor, Spans
from tsforecast_builtin.solvers import lssvm
from tsforecast_builtin.solvers.gram import SpanExpansions, nearby_spans

_MAX_UPDATED_ROWS = 128
_MAX_ITERATIONS = 40
_TOLERANCE = 1e-11


def _solve(factor: Floats, columns: Floats, *, transposed: bool = False) -> Floats:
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
        self._kernel, self._ridge = kernel, ridge
        self._factored: tuple[Floats, Floats | None] | None = None

    def fit(self, spans: Spans) -> Regressor:
        """A regressor that predicts row i of its input with the fit on span i."""
        factor = None if spans.starts.any() else self._factor(spans.X)
        if factor is not None:
            return _Expanding(self._kernel, factor, spans)
        return spans.fit_groups(nearby_spans(spans, _MAX_UPDATED_ROWS), self._update_core)

    def _factor(self, X: Floats) -> Floats | None:
        if self._factored is None or not np.array_equal(self._factored[0][: len(X)], X):
            self._factored = (X, lssvm.cholesky(self._kernel, X, self._ridge))
        factor = self._factored[1]
        return None if factor is None else factor[: len(X), : len(X)]

    def _update_core(self, spans: Spans) -> Regressor:
        """Solve once for the rows in all spans, then add each span's own by Schur complement."""
        X, rows = spans.X, np.arange(len(spans.y))
        in_core = (rows >= spans.starts[-1]) & (rows < spans.stops[0])
        if in_core.all() or not in_core.any():
            return spans.fit_each(lambda X, y: lssvm.fit(self._kernel, X, y, self._ridge))
        core, edge = rows[in_core], rows[~in_core]
        targets = lssvm.ones_and(spans.y)
        coupling = self._kernel(X[core], X[edge])
        solved = lssvm.solver(self._kernel, X[core], self._ridge)(
            np.hstack([targets[core], coupling])
        )
        core_alone, influence = solved[:, :2], solved[:, 2:]
        schur = lssvm.with_ridge(self._kernel(X[edge], X[edge]), self._ridge)
        schur -= coupling.T @ influence
        remainder = targets[edge] - coupling.T @ core_alone

        on_edge = np.zeros((2, len(spans.stops), len(edge)))
        for index, bounds in enumerate(zip(spans.starts, spans.stops, strict=True)):
            own = slice(*np.searchsorted(edge, bounds))
            on_edge[:, index, own] = np.linalg.solve(schur[own, own], remainder[own]).T
        solutions = np.empty((2, len(spans.stops), len(rows)))
        solutions[:, :, edge] = on_edge
        solutions[:, :, core] = core_alone.T[:, None] - on_edge @ influence.T
        return SpanExpansions(self._kernel, X, *lssvm.weights_and_bias(*solutions))


class _Expanding:
    """The fits on all spans of an expanding window, from one Cholesky factor L.

    Each span's matrix is a leading block of the whole one, so its factor is the same block of L.
    With u = L⁻¹1 and v = L⁻¹y, a span's bias b is Σuv / Σu² over its rows, and its weights solve
    Lᵀα = v - bu.
    """

    def __init__(self, kernel: Kernel, factor: Floats, spans: Spans) -> None:
        self._kernel, self._factor, self._spans = kernel, factor, spans
        u, v = _solve(factor, lssvm.ones_and(spans.y)).T
        self._biases = np.cumsum(u * v)[spans.stops - 1] / np.cumsum(u * u)[spans.stops - 1]
        self._inside = _inside(spans)
        self._half_solved = np.where(self._inside, v[:, None] - np.outer(u, self._biases), 0)

    @cached_property
    def _expansions(self) -> SpanExpansions:
        weights = _solve(self._factor, self._half_solved, transposed=True).T
        return SpanExpansions(self._kernel, self._spans.X, weights, self._biases)

    def predict(self, X: Floats) -> Floats:
        rows, stops = self._spans.X, self._spans.stops
        following = np.minimum(stops, len(rows) - 1)
        is_next_row = (stops < len(rows)) & (rows[following] == X).all(axis=1)
        if is_next_row.mean() <= 0.5:
            return self._expansions.predict(X)
        # A one-step forecast's input is the next training row, and that row of L is already L⁻¹k,
        # where k is its kernel vector. This saves solving for the weights.
        projected = np.where(self._inside, self._factor.T[:, following], 0)
        if not is_next_row.all():
            similarities = self._kernel(X[~is_next_row], rows).T
            projected[:, ~is_next_row] = _solve(self._factor, similarities)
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
    factor = lssvm.cholesky(kernel, spans.X, reference)
    if factor is None:
        return None
    inside = np.tile(_inside(spans), 2)
    shift = inside * (np.tile(ridge_of(numbers[:, None] / spans.stops), 2) - reference[:, None])
    targets = np.repeat(lssvm.ones_and(spans.y), len(spans.stops), axis=1)
    residual: Floats = np.where(inside, targets, 0.0)
    solution, direction, unshifted = (np.zeros_like(residual) for _ in range(3))
    target, previous = None, None
    for _ in range(_MAX_ITERATIONS):
        half = inside * _solve(factor, residual)
        size = np.einsum("ij,ij->j", half, half)
        target = size * _TOLERANCE**2 if target is None else target
        if (size <= target).all():
            weights, biases = lssvm.weights_and_bias(*np.split(solution.T, 2))
            return SpanExpansions(kernel, spans.X, weights, biases)
        carry = 0.0 if previous is None else _ratio(size, previous)
        direction = _solve(factor, half, transposed=True) + carry * direction
        unshifted = residual + carry * unshifted  # the preconditioner times the direction
        image = unshifted + shift * direction
        length = _ratio(size, np.einsum("ij,ij->j", direction, image))
        solution += length * direction
        residual = residual - length * image
        previous = size
    return None


def _ratio(above: Floats, below: Floats) -> Floats:
    return np.divide(above, below, out=np.zeros_like(above), where=below > 0)
