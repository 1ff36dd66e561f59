"""Conditions the Gaussian process on a history, and splits its forecast into components.

With K = LLᵀ, the innovations L⁻¹y are each row's error when it is forecast from the rows before
it. A forecast is a weighted sum of innovations, and leaving out the last few gives the forecast
from an earlier origin. So one factorisation serves many origins.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from tsforecast.plugin import Floats
from tsforecast_builtin.solvers.evidence import cholesky
from tsforecast_builtin.structural.design import COVARIATES, Design
from tsforecast_builtin.structural.kernel import Inputs, Pairs, Part, TimeKernel

# Huber's threshold, in standard deviations of the leave-one-out errors.
_OUTLIER_THRESHOLD = 2.5
# With fewer rows, a peak seen once or a turn at the end is too easily taken for an outlier.
_FEWEST_ROWS_FOR_OUTLIERS = 200
_OUTLIER_ITERATIONS = 30  # proximal gradient steps toward Huber's loss

_PHASES = np.linspace(0, 1, 1000, endpoint=False)  # over which a periodic factor is averaged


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
        """The innovations, after outliers among the first rows are shrunk toward the others.

        A row is suspect if the other rows predict it badly. So a peak that comes every year is not,
        nor is a new level. The suspects get the shifts s that minimise
        (y - s)ᵀK⁻¹(y - s) / 2 + Σ limitᵢ |sᵢ|, which gives them Huber's loss. Later rows, added
        since the first were chosen, count in full.
        """
        innovations = self.whitener @ targets
        count = len(self.precisions)
        if count < _FEWEST_ROWS_FOR_OUTLIERS:
            return innovations
        leading = self.whitener[:count, :count]
        roots = np.sqrt(self.precisions)
        errors = innovations[:count] @ leading / roots  # leave-one-out, standardised
        limit = _OUTLIER_THRESHOLD * np.sqrt(np.pi / 2) * np.abs(errors).mean()
        suspects = np.flatnonzero(np.abs(errors) > limit)
        if not len(suspects):
            return innovations
        effects = self.whitener[:, suspects] / roots[suspects]
        coupling = effects[:count].T @ effects[:count]
        # Proximal gradient steps, short enough to converge by Gershgorin's theorem.
        steps = 1 / np.abs(coupling).sum(axis=1)
        shifts = np.zeros(len(suspects))
        for _ in range(_OUTLIER_ITERATIONS):
            shifts += steps * (errors[suspects] - coupling @ shifts)
            shifts -= np.clip(shifts, -steps * limit, steps * limit)
        return np.asarray(innovations - effects @ shifts)


def components(
    design: Design, kernel: TimeKernel, rows: Inputs, alphas: Floats, wanted: Inputs
) -> dict[str, Floats]:
    """Named terms that add up to the forecast of the warped values, "level" first.

    Args:
        design: The kernel's design.
        kernel: The kernel.
        rows: The inputs that the process is conditioned on.
        alphas: Their weights, K⁻¹y.
        wanted: The inputs to forecast. The trend is counted from the first.
    """
    terms: dict[str, Floats] = defaultdict(lambda: np.zeros(len(wanted.positions)))

    def term(part: Part, inputs: Inputs = wanted) -> Floats:
        return TimeKernel((part,)).gram(Pairs(inputs, rows)) @ alphas

    def add_around_level(name: str, part: Part, inputs: Inputs) -> None:
        # A periodic kernel is positive, so its term holds some of the level too.
        level = term(_averaged(part), inputs)
        terms["level"] += level
        terms[name] += term(part, inputs) - level

    for part in kernel.parts:
        if part.columns or part.name in ("level", "trend"):
            terms[part.name] += term(part)
        elif part.name != COVARIATES:
            add_around_level(part.name, part, wanted)
        else:
            # Start from ordinary values of all covariates, and put in one after another.
            inputs = replace(wanted, features=np.zeros_like(wanted.features))
            season = f"season {design.periods[0]}" if design.periods else "level"
            add_around_level(season, part, inputs)
            for name, group in design.covariates(holidays=False).items():
                before = term(part, inputs)
                columns = group + design.means_of(name)
                inputs.features[:, columns] = wanted.features[:, columns]
                terms[name] += term(part, inputs) - before
    start = terms["trend"][0]
    terms["level"] += start
    terms["trend"] -= start
    return dict(terms)


def _averaged(part: Part) -> Part:
    """The part with each periodic factor replaced by its mean over a period."""
    periodic = [factor for factor in part.factors if factor.period]
    means = [
        np.exp(factor.exponent(factor.distance(factor.period * _PHASES))).mean()
        for factor in periodic
    ]
    others = tuple(factor for factor in part.factors if not factor.period)
    return replace(part, amplitude=part.amplitude * float(np.prod(means)), factors=others)
