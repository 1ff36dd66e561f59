"""Support vector regression."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np

from tsforecast.plugin import Floats, Kernel, LagModel, Log, Regressor, Spans, note, param
from tsforecast_builtin.kernels import USUAL_KERNELS


class EpsilonMachine(LagModel):
    """The base class of `svr` and `local_svr`, which holds their shared hyperparameters."""

    key_hints: ClassVar[Mapping[str, str]] = {
        "gamma": "scikit-learn's gamma is the kernel's width here: write kernel: {name: rbf, "
        "sigma: ...}, with sigma = 1 / sqrt(2 gamma). What lssvm calls gamma is C here.",
        "sigma": "The width belongs to the kernel: write kernel: {name: rbf, sigma: ...}.",
    }

    C: float = param(
        1.0,
        "The penalty on errors beyond epsilon: higher fits the training data more closely.",
        gt=0,
        search=Log(1e-2, 1e4),
    )
    epsilon: float = param(
        0.01,
        "Errors up to this size are not penalised. In the units of the transformed target.",
        ge=0,
        search=Log(1e-4, 0.5),
    )
    kernel: Kernel = param(
        "rbf", "The kernel, which measures the similarity of two lag windows.", search=USUAL_KERNELS
    )

    @classmethod
    def warm_up(cls) -> None:
        from tsforecast_builtin.solvers import svr

        # Solving a tiny problem makes Numba compile the solver.
        svr.leave_one_out(np.eye(3), np.arange(3.0), np.ones(3), 0.1)


class Svr(EpsilonMachine):
    """Support vector regression (ε-SVR) on lag windows.

    Errors within epsilon cost nothing, and larger ones cost in proportion to their excess. In a
    backtest, each fit starts from the solution at the previous origin.
    """

    name = "svr"

    max_rows: int = param(
        5000, "The most training rows to fit on. With more, the oldest are left out.", ge=2
    )

    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        from tsforecast_builtin.solvers import svr

        self._note_if_cut(len(y))
        return svr.fit(self.kernel, X[-self.max_rows :], y[-self.max_rows :], self.C, self.epsilon)

    def fit_spans(self, steps: Iterable[Spans]) -> list[Regressor]:
        from tsforecast_builtin.solvers import svr

        fits = []
        for spans in steps:
            self._note_if_cut(int((spans.stops - spans.starts).max()))
            latest = replace(spans, starts=np.maximum(spans.starts, spans.stops - self.max_rows))
            fits.append(svr.fit_spans(self.kernel, latest, self.C, self.epsilon))
        return fits

    def _note_if_cut(self, rows: int) -> None:
        if rows > self.max_rows:
            note(f"svr fits on only the latest {self.max_rows:,} rows (max_rows).")
