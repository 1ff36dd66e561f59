"""Support vector regression."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from tsforecast.plugin import Floats, Kernel, LagModel, Log, Regressor, Spans, note, param
from tsforecast_builtin.kernels import USUAL_KERNELS


class EpsilonMachine(LagModel):
    C: float = param(1.0, "The penalty on errors: higher fits closer.", gt=0, search=Log(1e-2, 1e4))
    epsilon: float = param(
        0.01, "Errors up to this size are free, in the target's units.", ge=0, search=Log(1e-4, 0.5)
    )
    kernel: Kernel = param("rbf", "The kernel.", search=USUAL_KERNELS)

    @classmethod
    def warm_up(cls) -> None:
        from tsforecast_builtin.solvers import svr

        svr.leave_one_out(np.eye(3), np.arange(3.0), np.ones(3), 0.1)


class Svr(EpsilonMachine):
    """ε-insensitive support vector regression."""

    name = "svr"

    max_rows: int = param(5000, "With more rows, only this many of the latest are used.", ge=2)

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
