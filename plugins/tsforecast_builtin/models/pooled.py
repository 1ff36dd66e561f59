"""One kernel model over the normalised windows of all of a study's series."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Literal

import numpy as np

from tsforecast.plugin import (
    Choice,
    Fitted,
    Float,
    Floats,
    Int,
    Ints,
    Kernel,
    Log,
    Model,
    Regressor,
    Series,
    note,
    param,
)
from tsforecast_builtin.kernels import USUAL_KERNELS
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.solvers import multi_output
from tsforecast_builtin.solvers.shapes import Shaper, Shapes

_FEWEST_VALUES = 3
_LATER_SIZE_SHARE = 0.75
_MOST_CELLS = 100_000_000  # 800 MB of features and targets


def _shapes(shaper: Shaper, series: Series, origins: Ints, logged: bool) -> Shapes:
    values = series.values[: origins.max()]
    shapes = shaper.shapes(np.log(values) if logged else values, origins, logged)
    if not (series.known.shape[1] or series.past.shape[1]):
        return shapes
    ahead = np.minimum(origins[:, None] + np.arange(shaper.horizon), len(series.known) - 1)
    # The level that a window is centred on already holds the inputs' effect over its last season.
    recent = np.maximum(origins[:, None] + np.arange(-series.season, 0), 0)
    known = series.known_at(ahead) - series.known_at(recent).mean(axis=1, keepdims=True)
    outside = np.hstack([series.past[origins - 1], known.reshape(len(origins), -1)])
    return replace(shapes, inputs=np.hstack([shapes.inputs, outside * shapes.calm[:, None]]))


@dataclass(frozen=True)
class _FittedPool(Fitted):
    saved_as = "pooled"

    shaper: Shaper
    regressor: Regressor
    log: bool

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        series.known_at(origins + horizon - 1)  # raises if the inputs' future is missing
        positive = np.minimum.accumulate(series.values)[origins - 1] > 0
        forecasts = np.empty((len(origins), self.shaper.horizon))
        for logged in (False, True):
            if (rows := (positive & self.log) == logged).any():
                shapes = _shapes(self.shaper, series, origins[rows], logged)
                ahead = shapes.ahead(self.regressor.predict(shapes.inputs))
                forecasts[rows] = np.exp(ahead) if logged else ahead
        further = horizon - self.shaper.horizon
        if further <= 0:
            return forecasts[:, :horizon]
        histories = map(_continued, map(series.head, origins), forecasts)
        return np.hstack([forecasts, [self.forecast(history, further) for history in histories]])


def _continued(history: Series, forecast: Floats) -> Series:
    past = np.vstack([history.past, np.repeat(history.past[-1:], len(forecast), axis=0)])
    values = np.r_[history.values, forecast]
    return Series.of(values, seasons=history.seasons, known=history.known, past=past)


class Pooled(Model):
    """One kernel model for all series, on windows stripped of level, season and size."""

    name = "pooled"

    lags: int = param(12, "The window's length.", ge=1, le=10_000, search=Int(2, 24))
    gamma: float = param(0.3, "Regularisation: higher fits closer.", gt=0, search=Log(0.03, 10))
    kernel: Kernel = param("rbf", "Added to a linear part.", search=USUAL_KERNELS)
    loss: Literal["absolute", "squared"] = param(
        "absolute", "The error that the fit minimises.", search=Choice(["absolute", "squared"])
    )
    log: bool = param(
        True, "Work on the logarithm of each positive series.", search=Choice([False, True])
    )
    season_memory: float = param(
        0.75,
        "A season's weight in the profile, to the next's.",
        gt=0,
        lt=1,
        search=Float(0.5, 0.95),
    )
    scale_memory: float = param(
        0.6, "The same for the size of a series' changes.", gt=0, lt=1, search=Float(0.4, 0.95)
    )
    max_rows: int = param(20_000, "With more windows, a random sample is fitted.", ge=2)
    centres: int = param(300, "The size of the Nyström approximation.", ge=1, le=5000)

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.signal")

    def context(self, season: int) -> int:
        return _FEWEST_VALUES

    def min_length(self, season: int, horizon: int) -> int:
        return _FEWEST_VALUES + 1

    def fit(self, series: Series, horizon: int) -> Fitted:
        key = (self.model_copy(update={"transforms": ()}).model_dump(), self.kernel, horizon)
        return series.pool(key, lambda pool: self._learn(pool, series.seasons, horizon))

    def _learn(self, pool: Sequence[Series], seasons: tuple[int, ...], horizon: int) -> Fitted:
        longest = max(map(len, pool), default=0)
        # Where the series are short, fewer steps are learned and the forecasts fed back in.
        steps = max(min(horizon, (longest - _FEWEST_VALUES) // 2), 1)
        shaper = Shaper(self.lags, steps, seasons, self.season_memory, self.scale_memory)
        inputs, outputs = [], []
        for series, origins in zip(pool, self._sample(pool, steps), strict=True):
            if not len(origins):
                continue
            logged = bool(self.log and series.values.min() > 0)
            shapes = _shapes(shaper, series, origins, logged)
            values = np.log(series.values) if logged else series.values
            changes = values[origins[:, None] + np.arange(steps)] - shapes.base
            # In units of the calm before it, a jump would be learned as huge, and then scaled up
            # again by the size that it left behind.
            later, _ = shaper.sizes(values, origins + steps)
            size, moves = np.maximum(shapes.size, _LATER_SIZE_SHARE * later), shapes.size > 0
            inputs.append(shapes.inputs[moves])
            outputs.append(changes[moves] / size[moves, None])
        if not sum(map(len, inputs)):
            note("pooled found no window with any change in it, so it repeats the last value.")
            return Naive().fit(pool[0], horizon)
        X = np.vstack(inputs)
        regressor = multi_output.fit(
            self.kernel,
            X,
            np.vstack(outputs),
            width=X.shape[1] - steps * pool[0].known.shape[1],
            gamma=self.gamma,
            size=self.centres,
            absolute=self.loss == "absolute",
        )
        return _FittedPool(shaper, regressor, self.log)

    def _sample(self, pool: Sequence[Series], steps: int) -> list[Ints]:
        """Each series' origins to learn from."""
        usable = []
        for series in pool:
            first = max(min(2 * series.season, (len(series) - steps) // 2), _FEWEST_VALUES)
            origins = np.arange(first, len(series) - steps + 1)
            gaps = np.r_[0, np.cumsum(~series.observed)]
            # A few filled targets are borne, or scattered gaps would leave no long window.
            usable.append(origins[gaps[origins + steps] - gaps[origins] <= steps // 5])
        counts = np.array([len(origins) for origins in usable])
        width = self.centres + self.lags + steps * (5 + pool[0].known.shape[1])
        most = min(self.max_rows, _MOST_CELLS // width)
        if counts.sum() <= most:
            return usable
        kept = np.random.default_rng(0).permutation(counts.sum()) < most
        masks = np.split(kept, np.cumsum(counts)[:-1])
        return [origins[mask] for origins, mask in zip(usable, masks, strict=True)]
