"""An LS-SVM on time and known covariates, whose kernel is a sum of level, seasons and more."""

from collections.abc import Iterator
from dataclasses import dataclass
from importlib import import_module
from typing import Self

import numpy as np
from pydantic import PrivateAttr

from tsforecast.plugin import (
    Bools,
    Choice,
    Fitted,
    Floats,
    Ints,
    Model,
    Series,
    note,
    param,
    remember,
)
from tsforecast_builtin.structural.design import Design
from tsforecast_builtin.structural.kernel import Inputs, TimeKernel
from tsforecast_builtin.structural.posterior import Factorisation, components
from tsforecast_builtin.structural.scaling import CovariateScaling, Warp
from tsforecast_builtin.structural.tuning import Tuned, chosen_rows, training_rows, tune

# After a fit, later values are added to its rows. When they number this share of `max_rows`, the
# rows are chosen anew. The origins in between form a block, and share one factorisation.
_BLOCK_SHARE = 1 / 8
_RECENT_ERRORS = 100  # one-step errors that measure the current volatility


@dataclass(frozen=True)
class _Conditioned:
    """The Gaussian process conditioned on a history, and the `wanted` inputs to forecast."""

    positions: Ints
    rows: Inputs
    targets: Floats
    wanted: Inputs
    factors: Factorisation
    innovations: Floats

    def means(self, seen: Bools) -> Floats:
        """The wanted values' forecasts, for each row of a mask of the first rows."""
        return (seen * self.innovations) @ self.factors.loadings

    def scales(self, counts: Ints) -> Floats:
        """The factor on the kernel's variance, from the one-step errors of the first rows.

        The recent errors count for half, so that the width follows a change of volatility.
        """
        totals = np.r_[0, np.cumsum((self.factors.whitener @ self.targets) ** 2)]
        recent = np.minimum(counts, _RECENT_ERRORS)
        overall = totals[counts] / np.maximum(counts, 1)
        lately = (totals[counts] - totals[counts - recent]) / np.maximum(recent, 1)
        return np.where(counts > 0, (overall + lately) / 2, 1.0)


@dataclass(frozen=True)
class _FittedStructural(Fitted):
    saved_as = "structural"

    design: Design
    kernel: TimeKernel
    warp: Warp
    scaling: CovariateScaling
    end: int  # of the training data, as a position in the original series
    max_rows: int
    same_inputs: bool

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        return self.warp.backward(self._moments(series, origins, horizon)[0].copy())

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats:
        origins = np.array([len(history)])
        return self.forecast_quantiles_many(history, origins, horizon, levels)[:, 0]

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats:
        from scipy.special import stdtrit

        means, spreads, counts = self._moments(series, origins, horizon)
        deviates = stdtrit(np.maximum(counts[:, 0] - 1, 2), levels[:, None])[:, :, None]
        return self.warp.backward(means + deviates * spreads)

    def _moments(self, series: Series, origins: Ints, horizon: int) -> Floats:
        """The warped means and spreads, and how many rows they rest on, each (origins, horizon).

        The forecasts and their quantiles share them, and so the factorisations.
        """

        def compute() -> Floats:
            moments = np.empty((3, len(origins), horizon))
            for block, conditioned, seen, indices in self._blocks(series, origins, horizon):
                variances = (
                    self.kernel.variances(conditioned.wanted)
                    - seen @ conditioned.factors.loadings**2
                )
                counts = seen.sum(axis=1)
                spreads = np.sqrt(conditioned.scales(counts)[:, None] * np.maximum(variances, 0))
                moments[0, block] = np.take_along_axis(conditioned.means(seen), indices, axis=1)
                moments[1, block] = np.take_along_axis(spreads, indices, axis=1)
                moments[2, block] = counts[:, None]
            return moments

        return remember((self, series, origins, horizon), compute)

    def forecast_components(self, history: Series, horizon: int) -> dict[str, Floats]:
        # The history's last time comes first, for the trend to start from.
        conditioned = self._condition_on(history, len(history) + np.arange(-1, horizon))
        alphas = conditioned.innovations @ conditioned.factors.whitener
        terms = components(self.design, self.kernel, conditioned.rows, alphas, conditioned.wanted)
        totals = self.warp.backward(np.cumsum(list(terms.values()), axis=0)[:, 1:])
        return dict(zip(terms, np.diff(totals, axis=0, prepend=0), strict=True))

    def _blocks(
        self, series: Series, origins: Ints, horizon: int
    ) -> Iterator[tuple[Ints, _Conditioned, Bools, Ints]]:
        """Condition on each block of origins.

        Yields:
            The indices of the block's origins; the process given the last of them; which of its
            rows each origin sees; and where each origin's lead times are among its wanted values.
        """
        starts = np.array([self._block_start(series, origin) for origin in origins])
        for start in np.unique(starts):
            block = np.flatnonzero(starts == start)
            ahead = origins[block, None] + np.arange(horizon)
            wanted, indices = np.unique(ahead, return_inverse=True)
            conditioned = self._condition_on(series.head(int(origins[block].max())), wanted)
            yield (
                block,
                conditioned,
                conditioned.positions < origins[block, None],
                indices.reshape(ahead.shape),
            )

    def _block_start(self, series: Series, origin: int) -> int:
        since_fit = origin + series.offset - self.end
        return max(int(origin - since_fit % int(_BLOCK_SHARE * self.max_rows)), 0)

    def _inputs(self, series: Series, positions: Ints) -> Inputs:
        return self.design.inputs(series, positions, self.scaling, self.end - series.offset)

    def _condition_on(self, history: Series, ahead: Ints) -> _Conditioned:
        start = self._block_start(history, len(history))
        chosen = chosen_rows(history, start, self.design, self.max_rows)
        positions = np.r_[chosen, start + np.flatnonzero(history.observed[start:])]
        rows = self._inputs(history, positions)
        wanted = self._inputs(history, ahead)
        key = (self.kernel, rows, wanted, len(chosen))
        if self.same_inputs:
            factors = remember(("structural", key), lambda: Factorisation.of(*key))
        else:  # no other series can reuse it, so caching would only push out other results
            factors = Factorisation.of(*key)
        targets = self.warp.forward(history.values[positions])
        innovations = factors.robust_innovations(targets)
        return _Conditioned(positions, rows, targets, wanted, factors, innovations)


class Structural(Model):
    """An LS-SVM on time and known covariates, with a kernel for level, trend, seasons and calendar.

    It uses no lags, so it skips missing values. Its kernel's parameters are tuned within the fit,
    by the gradient of the evidence, and the series of a study share them.
    """

    name = "structural"
    raw_covariates = True
    fitted_across_series = True

    max_rows: int = param(
        1200, "The most values of a series to fit on. Time grows with its cube.", ge=10, le=10_000
    )
    steps: int = param(20, "How many gradient steps tune the kernel. 0 leaves it untuned.", ge=0)
    calendar: bool = param(
        True,
        "Model the time of year, the day of the month and days off, where the dates allow it.",
        search=Choice([False, True]),
    )

    _settled: Tuned | None = PrivateAttr(default=None)

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.optimize")

    def settle(self, series: Series, horizon: int) -> Self:
        settled = self.model_copy()
        settled._settled = self._tuned(series, horizon)
        return settled

    def fit(self, series: Series, horizon: int) -> Fitted:
        ignored = dict.fromkeys(
            column.name for column in series.past_columns + series.static_columns
        )
        if ignored:
            names = ", ".join(ignored)
            note(
                f"structural uses no past or static covariates, so it ignores {names}.",
                code="unused-covariates",
            )
        tuned = self._tuned(series, horizon)
        rows = training_rows(series, tuned.design, self.max_rows)
        return _FittedStructural(
            tuned.design,
            tuned.kernel,
            Warp.learn(series.values[rows], tuned.shape),
            CovariateScaling.learn(series.known[rows], series.known_columns),
            series.offset + len(series),
            self.max_rows,
            tuned.same_inputs,
        )

    def _tuned(self, series: Series, horizon: int) -> Tuned:
        settings = (horizon, self.max_rows, self.steps, self.calendar)
        key = (self.name, settings, series.seasons, series.known_columns)
        return self._settled or series.pool(key, lambda pool: tune(pool or [series], *settings))
