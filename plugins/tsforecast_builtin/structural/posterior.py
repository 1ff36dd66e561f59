"""Conditions the machine on a history, one row after another.

With K = LLᵀ, the innovations L⁻¹y are each row's error when it is forecast from the rows before
it. A forecast is a weighted sum of innovations, and leaving out the last few gives the forecast
from an earlier origin. So one factorisation serves many origins.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats
from tsforecast_builtin.solvers.evidence import cholesky
from tsforecast_builtin.structural.kernel import Inputs, Pairs, TimeKernel

# Huber's threshold, in standard deviations of the leave-one-out errors.
_OUTLIER_THRESHOLD = 2.5
# With fewer rows, a peak seen once or a turn at the end is too easily taken for an outlier.
_FEWEST_ROWS_FOR_OUTLIERS = 200
_OUTLIER_ITERATIONS = 30


@dataclass(frozen=True)
class Factorisation:
    """All that conditioning needs besides the targets.

    Args:
        whitener: L⁻¹, lower triangular, shaped (rows, rows).
        loadings: The effect of each innovation on each wanted value, shaped (rows, wanted).
        precisions: The diagonal of K⁻¹ for the first rows alone, among which outliers are sought.
    """

    whitener: Floats
    loadings: Floats
    precisions: Floats

    @classmethod
    def of(cls, kernel: TimeKernel, rows: Inputs, wanted: Inputs, first: int) -> Factorisation:
        from scipy.linalg.blas import dtrmm
        from scipy.linalg.lapack import dtrtri

        if not len(rows.positions):  # LAPACK refuses an empty matrix
            return cls(np.empty((0, 0)), np.empty((0, len(wanted.positions))), np.empty(0))
        whitener, _ = dtrtri(cholesky(kernel.covariance(Pairs(rows))), lower=True, overwrite_c=True)
        loadings = dtrmm(1.0, whitener, kernel.gram(Pairs(wanted, rows)).T, lower=True)
        leading = whitener[:first, :first]
        return cls(whitener, loadings, np.einsum("ij,ij->j", leading, leading))

    def robust_innovations(self, targets: Floats) -> Floats:
        """The innovations, after outliers among the first rows are drawn in.

        A row is suspect if the other rows predict it badly. So a peak that comes every year is not,
        nor is a new level. The suspects get the shifts s that minimise
        (y - s)ᵀK⁻¹(y - s) / 2 + Σ limitᵢ |sᵢ|, which gives them Huber's loss.
        """
        innovations, count = self.whitener @ targets, len(self.precisions)
        if count < _FEWEST_ROWS_FOR_OUTLIERS:
            return innovations
        leading, roots = self.whitener[:count, :count], np.sqrt(self.precisions)
        errors = innovations[:count] @ leading / roots  # leave-one-out, standardised
        limit = _OUTLIER_THRESHOLD * np.sqrt(np.pi / 2) * np.abs(errors).mean()
        suspects = np.flatnonzero(np.abs(errors) > limit)
        if not len(suspects):
            return innovations
        effects = self.whitener[:, suspects] / roots[suspects]
        coupling = effects[:count].T @ effects[:count]
        # Proximal gradient steps, short enough to converge by Gershgorin's theorem.
        steps, shifts = 1 / np.abs(coupling).sum(axis=1), np.zeros(len(suspects))
        for _ in range(_OUTLIER_ITERATIONS):
            shifts += steps * (errors[suspects] - coupling @ shifts)
            shifts -= np.clip(shifts, -steps * limit, steps * limit)
        return np.asarray(innovations - effects @ shifts)
