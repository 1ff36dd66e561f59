"""A global model: one kernel regression fitted on the normalised windows of all series."""

from bisect import bisect_right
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
    Panel,
    PanelModel,
    Regressor,
    Series,
    fit_model,
    note,
    param,
    size_of,
)
from tsforecast_builtin.kernels import USUAL_KERNELS
from tsforecast_builtin.models.batches import in_batches
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.models.priors import learned_starts
from tsforecast_builtin.solvers import ridge
from tsforecast_builtin.solvers.shapes import Shaper, Shapes
from tsforecast_builtin.transforms.covariates import RemoveCovariates

_MIN_CONTEXT = 3  # values before an origin; fewer give no level and scale
_LATER_SCALE_SHARE = 0.75  # of the scale just after a target, which it is at least divided by
_MAX_CELLS = 100_000_000  # 800 MB of features and targets


def _shapes(shaper: Shaper, series: Series, origins: Ints, logged: bool) -> Shapes:
    """The normalised window at each origin, with any covariates appended to its inputs.

    Only models saved in format 1 get known covariates here. `Pooled.fit` removes them first.
    """
    values = series.values[: origins.max()]
    shapes = shaper.shapes(np.log(values) if logged else values, origins, logged)
    if not (series.known.shape[1] or series.past.shape[1]):
        return shapes
    ahead = np.minimum(origins[:, None] + np.arange(shaper.horizon), len(series.known) - 1)
    # A window is centred on its last cycle's mean, which already includes the covariates' effect in
    # that cycle. So use each known covariate's difference from its own mean over that cycle.
    recent = np.maximum(origins[:, None] + np.arange(-series.season, 0), 0)
    known = series.known_at(ahead) - series.known_at(recent).mean(axis=1, keepdims=True)
    covariates = np.hstack([series.past[origins - 1], known.reshape(len(origins), -1)])
    return replace(
        shapes, inputs=np.hstack([shapes.inputs, covariates * shapes.scale_ratio[:, None]])
    )


@dataclass(frozen=True)
class FittedPool(Fitted):
    """A fit of `pooled`, which forecasts any series. Past its horizon it feeds forecasts back."""

    saved_as = "pooled"

    shaper: Shaper
    regressor: Regressor
    log: bool
    uses_covariates: bool = True

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        if not self.uses_covariates:
            series = Series.of(series.values, seasons=series.seasons)
        series.known_at(origins + horizon - 1)  # raises if future covariate values are missing
        positive = np.minimum.accumulate(series.values)[origins - 1] > 0
        forecasts = np.empty((len(origins), self.shaper.horizon))
        for logged in (False, True):
            rows = (positive & self.log) == logged
            if rows.any():
                shapes = _shapes(self.shaper, series, origins[rows], logged)
                ahead = shapes.ahead(self.regressor.predict(shapes.inputs))
                forecasts[rows] = np.exp(ahead) if logged else ahead
        remaining = horizon - self.shaper.horizon
        if remaining <= 0:
            return forecasts[:, :horizon]
        histories = map(_extended, map(series.head, origins), forecasts)
        return np.hstack([forecasts, [self.forecast(history, remaining) for history in histories]])

    def forecast_panel(self, panel: Panel, origins: Sequence[Ints], horizon: int) -> Floats:
        def key(series: Series) -> object:
            has_covariates = self.uses_covariates and (series.known_columns or series.past_columns)
            return (has_covariates or horizon > self.shaper.horizon) and id(series), len(series)

        def forecast(batch: list[Series], origins: Ints) -> Floats:
            if len(batch) == 1:
                return self.forecast_many(batch[0], origins, horizon)[None]
            values = np.array([series.values for series in batch])
            return self._ahead(values, origins)[..., :horizon]

        return in_batches(panel, origins, horizon, key, forecast)

    def _ahead(self, values: Floats, origins: Ints) -> Floats:
        """For a batch of series without covariates, shaped (series, origins, lead times)."""
        is_logged = self.log & (np.minimum.accumulate(values, axis=1)[:, origins - 1] > 0)
        forecasts = np.empty((*is_logged.shape, self.shaper.horizon))
        for logged in (False, True):
            wanted = is_logged == logged
            given = values[wanted.any(axis=1)]
            if len(given):
                # What follows a value that has no logarithm is not wanted.
                given = np.log(np.where(given > 0, given, 1)) if logged else given
                shapes = self.shaper.shapes(given, origins, logged)
                outputs = self.regressor.predict(np.concatenate(shapes.inputs))
                ahead = shapes.ahead(outputs.reshape(shapes.base.shape))[wanted[wanted.any(axis=1)]]
                forecasts[wanted] = np.exp(ahead) if logged else ahead
        return forecasts

    def size(self) -> int | None:
        return size_of(self.regressor)


def _extended(history: Series, forecast: Floats) -> Series:
    """The history with the forecast appended. Past covariates keep their last value."""
    past = np.vstack([history.past, np.repeat(history.past[-1:], len(forecast), axis=0)])
    values = np.r_[history.values, forecast]
    return Series.of(values, seasons=history.seasons, known=history.known, past=past)


class Pooled(PanelModel):
    """A global kernel model, fitted on the normalised lag windows of all series together.

    Each window is seasonally adjusted, centred on its recent level and divided by the typical size
    of its series' changes, so that series of any scale can share one model. A kernel ridge
    regression with a linear part predicts all lead times at once. Level, seasonality and scale are
    then restored. Known covariates act through the transform `remove_covariates`.
    """

    name = "pooled"
    starts = learned_starts(name)

    lags: int = param(
        12, "How many past values each window holds.", ge=1, le=10_000, search=Int(2, 24)
    )
    gamma: float = param(
        0.3,
        "Inverse regularisation strength: higher fits the training data more closely.",
        gt=0,
        search=Log(0.03, 10),
    )
    kernel: Kernel = param(
        "rbf", "The kernel. A linear term is always added to it.", search=USUAL_KERNELS
    )
    loss: Literal["absolute", "squared"] = param(
        "absolute", "The error that the fit minimises.", search=Choice(["absolute", "squared"])
    )
    log: bool = param(
        True,
        "Take the logarithm of each series whose values are all positive.",
        search=Choice([False, True]),
    )
    season_memory: float = param(
        0.75,
        "Decay of the seasonal pattern: each cycle counts this fraction as much as the next.",
        gt=0,
        lt=1,
        search=Float(0.5, 0.95),
    )
    scale_memory: float = param(
        0.6,
        "Decay of the scale estimate: each cycle counts this fraction as much as the next.",
        gt=0,
        lt=1,
        search=Float(0.4, 0.95),
    )
    summary_weight: float = param(
        0.5,
        "How much the summaries of a series, such as its growth and age, count beside its lags.",
        ge=0,
        search=Float(0.1, 0.7),
    )
    roughness: bool = param(
        False,
        "Add the size and the autocorrelation of the series' first differences to the inputs.",
        search=Choice([False, True]),
    )
    equal_series: bool = param(
        False,
        "Let each series count equally in the fit, as it does in the score. Otherwise each window "
        "does, and long series dominate.",
        search=Choice([False, True]),
    )
    max_rows: int = param(
        20_000, "The most windows to fit on. With more, a random sample is used.", ge=2
    )
    centres: int = param(
        300, "How many windows the Nyström approximation of the kernel is built on.", ge=1, le=5000
    )
    seed: int = param(0, "Draws the windows and the centres.", ge=0, role="seed")

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.signal")

    def context(self, season: int) -> int:
        return _MIN_CONTEXT

    def min_length(self, season: int, horizon: int) -> int:
        return _MIN_CONTEXT + 1

    def fit(self, series: Series, horizon: int) -> Fitted:
        if series.known.shape[1]:
            # A window holds all lead times at once, and would let each one's covariates act on the
            # others.
            adjusted = type(self)(**dict(self) | {"transforms": (RemoveCovariates(),)})
            return fit_model(adjusted, series, horizon)
        return super().fit(series, horizon)

    def fit_panel(self, panel: Panel, horizon: int) -> Fitted:
        pool = panel.series
        seasons = pool[0].seasons
        longest = max(map(len, pool), default=0)
        # If the series are too short for the full horizon, learn fewer lead times and forecast the
        # rest recursively.
        direct_horizon = max(min(horizon, (longest - _MIN_CONTEXT) // 2), 1)
        shaper = Shaper(
            lags=self.lags,
            horizon=direct_horizon,
            seasons=seasons,
            season_memory=self.season_memory,
            scale_memory=self.scale_memory,
            summary_weight=self.summary_weight,
            roughness=self.roughness,
        )
        inputs = []
        outputs = []
        for series, origins in zip(pool, self._sample(pool, direct_horizon), strict=True):
            if not len(origins):
                continue
            logged = bool(self.log and series.values.min() > 0)
            shapes = _shapes(shaper, series, origins, logged)
            values = np.log(series.values) if logged else series.values
            changes = values[origins[:, None] + np.arange(direct_horizon)] - shapes.base
            # Divide the targets by at least a share of the scale measured after them. Otherwise a
            # level shift after a quiet period becomes a huge target, which a forecast then
            # multiplies by the larger scale that the shift itself caused.
            later, _ = shaper.sizes(values, origins + direct_horizon)
            size = np.maximum(shapes.size, _LATER_SCALE_SHARE * later)
            varies = shapes.size > 0
            inputs.append(shapes.inputs[varies])
            outputs.append(changes[varies] / size[varies, None])
        if not sum(map(len, inputs)):
            note(
                "pooled found only constant training windows, so it repeats the last value.",
                code="constant-data",
            )
            return Naive().fit(pool[0], horizon)
        X = np.vstack(inputs)
        regressor = ridge.fit_multi_output(
            self.kernel,
            X,
            np.vstack(outputs),
            width=X.shape[1],
            gamma=self.gamma,
            size=self.centres,
            absolute=self.loss == "absolute",
            row_weights=_equal_shares([len(rows) for rows in inputs])
            if self.equal_series
            else None,
            seed=self.seed,
        )
        return FittedPool(shaper, regressor, self.log)

    def _sample(self, pool: Sequence[Series], direct_horizon: int) -> list[Ints]:
        """For each series, the origins whose windows become training rows."""
        usable = []
        for series in pool:
            first = max(min(2 * series.season, (len(series) - direct_horizon) // 2), _MIN_CONTEXT)
            origins = np.arange(first, len(series) - direct_horizon + 1)
            gaps = np.r_[0, np.cumsum(~series.observed)]
            # Allow a fifth of the targets to be filled gaps. Requiring none would leave no training
            # rows when the horizon is long and gaps are scattered.
            usable.append(
                origins[gaps[origins + direct_horizon] - gaps[origins] <= direct_horizon // 5]
            )
        counts = np.array([len(origins) for origins in usable])
        width = self.centres + self.lags + 5 * direct_horizon
        most = min(self.max_rows, _MAX_CELLS // width)
        rng = np.random.default_rng(self.seed)
        if self.equal_series and counts.sum() > most:
            quota = _quota(counts, most)
            usable = [np.sort(rng.permutation(origins)[:quota]) for origins in usable]
            counts = np.minimum(counts, quota)
        if counts.sum() <= most:
            return usable
        kept = rng.permutation(counts.sum()) < most
        masks = np.split(kept, np.cumsum(counts)[:-1])
        return [origins[mask] for origins, mask in zip(usable, masks, strict=True)]


def _quota(counts: Ints, most: int) -> int:
    """The most windows that any series may give, if all together may give `most`. At least 1."""
    quotas = range(1, int(counts.max()) + 1)
    return max(bisect_right(quotas, most, key=lambda quota: np.minimum(counts, quota).sum()), 1)


def _equal_shares(counts: Sequence[int]) -> Floats:
    """Row weights that average 1, and add up to the same for each series with these rows."""
    weights = np.repeat(1 / np.maximum(counts, 1), counts)
    return np.asarray(weights / weights.mean())
