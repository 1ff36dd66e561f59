"""Least-squares support vector machines."""

from collections.abc import Iterable
from importlib import import_module

import numpy as np

from tsforecast.plugin import (
    Float,
    Floats,
    Ints,
    Kernel,
    LagModel,
    Log,
    Regressor,
    Spans,
    note,
    param,
)
from tsforecast_builtin.kernels import USUAL_KERNELS


class LsSvm(LagModel):
    """Least-squares SVM with a bias term."""

    name = "lssvm"

    gamma: float = param(10.0, "Regularisation: higher fits closer.", gt=0, search=Log(1e-2, 1e6))
    kernel: Kernel = param("rbf", "The kernel.", search=USUAL_KERNELS)
    max_rows: int = param(5000, "With more rows, the Nyström approximation is used.", ge=2)
    centres: int = param(500, "The size of the Nyström approximation.", ge=1)

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.linalg")

    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        from tsforecast_builtin.solvers import lssvm, nystrom

        gammas = self._gammas(np.arange(1, len(y) + 1) / len(y))
        if len(y) <= self.max_rows:
            return lssvm.fit(self.kernel, X, y, 1 / gammas)
        self._note_approximation()
        return nystrom.fit(self.kernel, X, y, gammas, self.centres)

    def fit_spans(self, steps: Iterable[Spans]) -> list[Regressor]:
        from tsforecast_builtin.solvers import lssvm_spans, nystrom

        gamma = self._constant_gamma()
        shared = lssvm_spans.SharedFactor(self.kernel, 1 / gamma) if gamma else None

        def fit_group(spans: Spans) -> Regressor:
            exact, expanding = spans.stops[0] <= self.max_rows, not spans.starts.any()
            fitted: Regressor | None = None
            if exact and shared:
                fitted = shared.fit(spans)
            elif exact and expanding:
                fitted = lssvm_spans.fit_reweighted(
                    self.kernel, spans, lambda at: 1 / self._gammas(at)
                )
            elif gamma and expanding:
                self._note_approximation()
                fitted = nystrom.fit_expanding(self.kernel, spans, gamma, self.centres)
            return fitted or spans.fit_each(self.fit_rows)

        def method_labels(spans: Spans) -> Ints:
            lengths = (spans.stops - spans.starts).tolist()
            return np.array([nystrom.centre_range(n) if n > self.max_rows else 0 for n in lengths])

        return [spans.fit_groups(method_labels(spans), fit_group) for spans in steps]

    def predict_held_out(self, X: Floats, y: Floats, folds: Ints) -> Floats:
        from tsforecast_builtin.solvers import lssvm

        gamma = self._constant_gamma()
        if gamma is None or len(y) > self.max_rows:
            return super().predict_held_out(X, y, folds)
        return lssvm.predict_held_out(self.kernel, X, y, 1 / gamma, folds)

    def _gammas(self, positions: Floats) -> Floats:
        """Each row's γ, from its relative position i / N."""
        return np.full(positions.shape, self.gamma)

    def _constant_gamma(self) -> float | None:
        first, last = self._gammas(np.array([0.0, 1.0]))
        return float(first) if first == last else None

    def _note_approximation(self) -> None:
        note(
            f"{self.name} has more than {self.max_rows:,} rows (max_rows), so it uses the Nyström "
            f"approximation with {self.centres:,} centres."
        )


class WeightedLsSvm(LsSvm):
    """LS-SVM that trusts recent rows more: row i of N has γ exp(ρ i / N + β)."""

    name = "weighted_lssvm"

    rho: float = param(1.0, "How fast the weights rise.", ge=-50, le=50, search=Float(0, 5))
    beta: float = param(0.0, "The log of the first weight.", ge=-50, le=50, search=Float(-12, 4))

    def _gammas(self, positions: Floats) -> Floats:
        return self.gamma * np.exp(self.rho * positions + self.beta)
