"""An LS-SVM on time and known covariates, whose kernel is a sum of level, seasons and more."""

from collections.abc import Sequence
from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from tsforecast.plugin import Choice, Fitted, Floats, Ints, Model, Series, param, remember
from tsforecast_builtin.solvers.evidence import cholesky
from tsforecast_builtin.structural.design import Design
from tsforecast_builtin.structural.kernel import Inputs, Pairs, TimeKernel
from tsforecast_builtin.structural.rows import block_length, chosen_rows
from tsforecast_builtin.structural.scaling import CovariateScaling, Warp
from tsforecast_builtin.structural.tuning import tuned

_MOST_SERIES_TUNED_ON = 200


def _factors(kernel: TimeKernel, rows: Inputs, wanted: Inputs) -> tuple[Floats, Floats]:
    """The Cholesky factor L of the rows' covariance, and L⁻¹ times their kernel with `wanted`."""

    def compute() -> tuple[Floats, Floats]:
        factor = cholesky(kernel.covariance(Pairs(rows, rows)))
        return factor, _solve(factor, kernel.gram(Pairs(rows, wanted)))

    return remember(("structural factors", kernel, rows, wanted), compute)


def _solve(factor: Floats, right: Floats, transposed: bool = False) -> Floats:
    from scipy.linalg import solve_triangular

    return np.asarray(solve_triangular(factor, right, int(transposed), True, check_finite=False))


@dataclass(frozen=True)
class _Posterior:
    """The machine given some rows. Cut to its first k rows, it is the machine given those."""

    positions: Ints
    rows: Inputs
    wanted: Inputs
    factor: Floats
    innovations: Floats  # each row's error when forecast from the earlier rows, standardised
    loadings: Floats  # the effect of each innovation on each wanted value


@dataclass(frozen=True)
class _FittedStructural(Fitted):
    saved_as = "structural"

    design: Design
    kernel: TimeKernel
    warp: Warp
    scaling: CovariateScaling
    end: int  # of the training data, as a position in the original series
    max_rows: int
    horizon: int

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        means = np.empty((len(origins), horizon))
        blocks = self._block_starts(series, origins)
        for start in np.unique(blocks):
            members = np.flatnonzero(blocks == start)
            ahead = origins[members, None] + np.arange(horizon)
            wanted, places = np.unique(ahead, return_inverse=True)
            posterior = self._posterior(series.head(int(origins[members].max())), wanted)
            seen = posterior.positions < origins[members, None]
            every = (seen * posterior.innovations) @ posterior.loadings
            means[members] = np.take_along_axis(every, places.reshape(ahead.shape), axis=1)
        return self.warp.backward(means)

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats:
        from scipy.special import ndtri

        posterior = self._posterior(history, len(history) + np.arange(horizon))
        squares = posterior.innovations**2
        scale = (squares.mean() + squares[-100:].mean()) / 2 if len(squares) else 1.0
        variances = self.kernel.variances(posterior.wanted) - (posterior.loadings**2).sum(axis=0)
        spreads = np.sqrt(scale * np.maximum(variances, 0))
        means = posterior.innovations @ posterior.loadings
        return self.warp.backward(means + ndtri(levels)[:, None] * spreads)

    def forecast_components(self, history: Series, horizon: int) -> dict[str, Floats]:
        posterior = self._posterior(history, len(history) + np.arange(horizon))
        alphas = _solve(posterior.factor, posterior.innovations, transposed=True)
        pairs = Pairs(posterior.wanted, posterior.rows)
        parts: dict[str, Floats] = {}
        for part in self.kernel.parts:
            parts[part.name] = parts.get(part.name, 0) + pairs.gram(part) @ alphas
        totals = self.warp.backward(np.cumsum(list(parts.values()), axis=0))
        return dict(zip(parts, np.diff(totals, axis=0, prepend=0), strict=True))

    def inputs(self, series: Series, positions: Ints) -> Inputs:
        covariates = self.scaling(series.known_at(positions))
        return self.design.inputs(series, positions, covariates, self.end - series.offset)

    def _block_starts(self, series: Series, origins: Ints) -> Ints:
        since_fit = origins + series.offset - self.end
        return np.asarray(np.maximum(origins - since_fit % block_length(self.max_rows), 0))

    def _posterior(self, history: Series, wanted: Ints) -> _Posterior:
        start = int(self._block_starts(history, np.array([len(history)]))[0])
        older = chosen_rows(history, start, self.design, self.max_rows, self.horizon)
        positions = np.r_[older, start + np.flatnonzero(history.observed[start:])]
        rows, ahead = self.inputs(history, positions), self.inputs(history, wanted)
        factor, loadings = _factors(self.kernel, rows, ahead)
        innovations = _solve(factor, self.warp.forward(history.values[positions]))
        return _Posterior(positions, rows, ahead, factor, innovations, loadings)


class Structural(Model):
    """An LS-SVM on time and known covariates, with a kernel for level, trend, seasons and calendar.

    It uses no lags, so it skips missing values. Its kernel's parameters are tuned within the fit,
    by the gradient of the evidence, and the series of a study share them.
    """

    name = "structural"
    raw_covariates = True

    max_rows: int = param(
        1200, "The most values of a series to fit on. Time grows with its cube.", ge=10, le=10_000
    )
    steps: int = param(20, "How many gradient steps tune the kernel. 0 leaves it untuned.", ge=0)
    calendar: bool = param(
        True,
        "Model the time of year and the day of the month, if the dates cover enough of them.",
        search=Choice([False, True]),
    )

    _tuned: tuple[Design, TimeKernel] | None = PrivateAttr(default=None)

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.optimize")

    def settle(self, series: Series, horizon: int) -> Self:
        settled = self.model_copy()
        settled._tuned = self._design_and_kernel(series, horizon)
        return settled

    def fit(self, series: Series, horizon: int) -> Fitted:
        return self._scaled(series, horizon, *self._design_and_kernel(series, horizon))[0]

    def _scaled(
        self, series: Series, horizon: int, design: Design, kernel: TimeKernel
    ) -> tuple[_FittedStructural, Ints]:
        rows = chosen_rows(series, len(series), design, self.max_rows, horizon)
        rows = rows if len(rows) else np.arange(len(series))
        warp = Warp.learn(series.values[rows])
        scaling = CovariateScaling.learn(series.known[rows], series.known_columns)
        end = series.offset + len(series)
        return _FittedStructural(design, kernel, warp, scaling, end, self.max_rows, horizon), rows

    def _design_and_kernel(self, series: Series, horizon: int) -> tuple[Design, TimeKernel]:
        key = (self.name, self.max_rows, self.steps, self.calendar, horizon)
        return self._tuned or series.pool(key, lambda pool: self._tune(pool or [series], horizon))

    def _tune(self, pool: Sequence[Series], horizon: int) -> tuple[Design, TimeKernel]:
        design = Design.of(max(pool, key=len), self.max_rows, self.calendar)
        kernel, samples = design.kernel(), []
        for index in np.random.default_rng(0).permutation(len(pool))[:_MOST_SERIES_TUNED_ON]:
            fitted, rows = self._scaled(series := pool[index], horizon, design, kernel)
            samples.append((fitted.inputs(series, rows), fitted.warp.forward(series.values[rows])))
        return design, tuned(kernel, samples, self.steps, self.max_rows)
