"""`direct` and `boosted`: one regression over all series, origins and lead times."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from importlib import import_module
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import (
    Choice,
    Fitted,
    Floats,
    InputError,
    Int,
    Ints,
    LagModel,
    Log,
    Panel,
    PanelModel,
    Regressor,
    Series,
    note,
    param,
    remember,
    size_of,
)
from tsforecast_builtin.features.layout import Layout
from tsforecast_builtin.features.sample import FIRST_ORIGIN, Sample, draw
from tsforecast_builtin.models.batches import in_batches
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.models.priors import learned_starts
from tsforecast_builtin.solvers import relevance, staged, trees

_ROWS_AT_ONCE = 20_000  # rows whose features are held in memory while forecasting
_USUAL_ROWS = 40_000  # training rows, unless `max_rows` is set
_PLUGIN_ROWS = 5000  # the same, for a regressor plugin, which may take cubic time
_SLOPE_POWER = 0.35  # the power of its mean squared slope that gives a feature's relevance
_SLOPE_VALUES = 3000  # training values at which that power is halved


@cache
def _thread_pools() -> Any:
    from threadpoolctl import ThreadpoolController

    import_module("scipy.linalg")  # a controller knows only the libraries loaded before it
    return ThreadpoolController()


@dataclass(frozen=True)
class _FittedDirect(Fitted):
    saved_as = "direct"

    layout: Layout
    names: tuple[str, ...]
    regression: staged.Staged

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        return self._forecasts(self._predicted([series], origins, horizon)[0])

    def forecast_panel(self, panel: Panel, origins: Sequence[Ints], horizon: int) -> Floats:
        return self._forecasts(self._predicted_for_panel(panel, origins, horizon))

    def forecast_panel_with_quantiles(
        self, panel: Panel, origins: Sequence[Ints], horizon: int, levels: Floats
    ) -> tuple[Floats, Floats]:
        predicted = self._predicted_for_panel(panel, origins, horizon)
        return self._forecasts(predicted), self._quantiles(predicted, levels)

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats:
        origins = np.array([len(history)])
        return self.forecast_quantiles_many(history, origins, horizon, levels)[:, 0]

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats:
        return self._quantiles(self._predicted([series], origins, horizon)[0], levels)

    def _forecasts(self, predicted: Floats) -> Floats:
        level, scale, centre = predicted.T
        return np.asarray(level + scale * self.regression.expanded(centre)).T

    def _quantiles(self, predicted: Floats, levels: Floats) -> Floats:
        origins, horizon, _ = predicted.shape
        level, scale, centre = predicted.reshape(-1, 3).T
        leads = np.tile(np.arange(1, horizon + 1), origins)
        quantiles = level + scale * self.regression.quantiles(centre, leads, levels)
        return np.reshape(quantiles, (len(levels), origins, horizon))

    def _predicted_for_panel(self, panel: Panel, origins: Sequence[Ints], horizon: int) -> Floats:
        key = partial(self.layout.batch_key, horizon=horizon)
        return in_batches(panel, origins, horizon, key, partial(self._predicted, horizon=horizon))

    def _predicted(self, batch: Sequence[Series], origins: Ints, horizon: int) -> Floats:
        """The level, the scale and the prediction, shaped (series, origins, horizon, 3)."""
        size = max(_ROWS_AT_ONCE // horizon, 1)
        parts = []
        for start in range(0, len(origins), size):
            block = origins[start : start + size]
            leads = np.tile(np.arange(1, horizon + 1), len(block))
            rows = self.layout.batch_rows(batch, np.repeat(block, horizon), leads)
            if tuple(feature.name for feature in rows.features) != self.names:
                raise InputError(
                    f"Series '{batch[0].id}' does not have the dates and covariates that the model "
                    "was fitted with. Give it the same columns, or fit the model again."
                )
            centre = self.regression.centre(rows.X)
            parts.append(np.column_stack([rows.level.ravel(), rows.scale.ravel(), centre]))
        return np.vstack(parts).reshape(len(origins), horizon, len(batch), 3).transpose(2, 0, 1, 3)

    def size(self) -> int | None:
        return size_of(self.regression.regressor)


class _DirectRegression(PanelModel):
    """The base class of `direct` and `boosted`, which differ only in their regressor."""

    raw_covariates = True
    _wide_start: ClassVar[bool] = False

    loss: Literal["absolute", "squared"] = param(
        "absolute",
        "The error that the fit minimises: absolute forecasts the median, squared the mean.",
        search=Choice(["absolute", "squared"]),
    )
    max_rows: int | None = param(
        None,
        "The most training rows to draw. By default 40,000; with a regressor plugin, its own "
        "max_rows, or 5,000 if it has none.",
        ge=10,
    )
    seed: int = param(0, "Draws the training rows, and seeds their fit.", ge=0, role="seed")

    @abstractmethod
    def _regress(self, sample: Sample, X: Floats, y: Floats, evidence: float) -> Regressor:
        """Fit the second stage. `staged.fit` describes the arguments."""

    def _most_rows(self) -> int:
        return self.max_rows or _USUAL_ROWS

    def min_length(self, season: int, horizon: int) -> int:
        return FIRST_ORIGIN + 2

    def fit_panel(self, panel: Panel, horizon: int) -> Fitted:
        pool = panel.series
        layout = Layout.of(pool, horizon)
        max_rows = self._most_rows()
        sample = remember(
            ("direct rows", layout, pool, max_rows, self.seed),
            lambda: draw(layout, pool, max_rows, self.seed),
        )
        if sample is None:
            note(
                f"{self.name} found only constant training data, so it repeats the last value.",
                code="constant-data",
            )
            return Naive().fit(pool[0], horizon)
        names = tuple(feature.name for feature in sample.features)
        return _FittedDirect(layout, names, self._fit_stages(sample))

    def _fit_stages(self, sample: Sample) -> staged.Staged:
        regress = partial(self._regress, sample)
        absolute = self.loss == "absolute"
        # Sums over several threads are rounded differently, which could change the fit.
        with _thread_pools().limit(limits=1):
            return staged.fit(sample, regress, absolute=absolute, wide=self._wide_start)


class Direct(_DirectRegression):
    """One kernel regression over all series, origins and lead times.

    Each training row describes a series at a forecast origin, and the date and covariates of one
    later time. The regressor is a Nyström LS-SVM that learns a width for each feature, or any lag
    model's.
    """

    name = "direct"
    starts = learned_starts(name)

    gamma: float = param(
        10.0,
        "Inverse regularisation strength: higher fits the training data more closely. With little "
        "data it is scaled down.",
        gt=0,
        search=Log(1, 60),
    )
    centres: int = param(
        800,
        "The most rows that the Nyström approximation of the kernel is built on.",
        ge=1,
        le=5000,
    )
    regressor: LagModel | None = param(
        None, "A lag model, such as svr or sklearn, whose regressor replaces the Nyström LS-SVM."
    )

    @model_validator(mode="after")
    def _has_no_unused_setting(self) -> Self:
        if self.regressor is None:
            return self
        for key in ("loss", "gamma", "centres"):
            if getattr(self, key) != type(self).model_fields[key].default:
                raise ValueError(
                    f"{key} belongs to direct's own regressor, so it has no effect on another. "
                    "Remove it, and set the parameters of the regressor"
                )
        regressor_settings = {
            key: value for key, value in self.regressor if key not in LagModel.model_fields
        }
        plain = type(self.regressor)(**regressor_settings)
        for key in LagModel.model_fields:
            if getattr(self.regressor, key) != getattr(plain, key):
                raise ValueError(
                    f"direct builds its own features, so the regressor's {key} has no effect. "
                    + ("Give them to direct itself" if key == "transforms" else "Remove it")
                )
        return self

    def min_length(self, season: int, horizon: int) -> int:
        return FIRST_ORIGIN + (max(self.regressor.min_rows(), 2) if self.regressor else 2)

    def _most_rows(self) -> int:
        if self.regressor is None or self.max_rows:
            return super()._most_rows()
        return int(getattr(self.regressor, "max_rows", None) or _PLUGIN_ROWS)

    def _regress(self, sample: Sample, X: Floats, y: Floats, evidence: float) -> Regressor:
        if self.regressor is None:
            # Little data gives noisy slopes, so the widths then stay nearly equal.
            power = _SLOPE_POWER * sample.values / (sample.values + _SLOPE_VALUES)
            relevances = relevance.learn_relevances(X, y, power, sample.repeats)
            gamma = self.gamma * evidence / sample.repeats
            size = min(self.centres, max(sample.values // 4, 50))
            absolute = self.loss == "absolute"
            return relevance.fit(X, y, relevances, gamma, size, absolute=absolute, seed=self.seed)
        if len(y) < self.regressor.min_rows():
            raise InputError(
                f"direct has {len(y)} training rows, and its regressor needs "
                f"{self.regressor.min_rows()}. Raise max_rows, or give more data."
            )
        return self.regressor.fit_rows(X, y)


class Boosted(_DirectRegression):
    """Gradient-boosted trees over all series, origins and lead times.

    It has the training rows and features of `direct`. The trees are grown by scikit-learn's
    histogram gradient boosting.
    """

    name = "boosted"
    starts = learned_starts(name)
    _wide_start = True

    rounds: int = param(200, "How many trees to grow.", ge=1, search=Int(50, 500), role="fidelity")
    learning_rate: float = param(
        0.07,
        "Each tree's prediction is multiplied by this. With little data it is scaled down.",
        gt=0,
        le=1,
        search=Log(0.02, 0.2),
    )
    leaves: int = param(31, "The most leaves in a tree.", ge=2, search=Int(8, 64))

    @classmethod
    def warm_up(cls) -> None:
        import_module("sklearn.ensemble")
        # Fitting a tiny problem makes Numba compile the trees' evaluation.
        trees.fit(np.eye(2), np.arange(2.0), max_iter=1)

    def _regress(self, sample: Sample, X: Floats, y: Floats, evidence: float) -> Regressor:
        return trees.fit(
            X,
            y,
            loss=f"{self.loss}_error",
            max_iter=self.rounds,
            learning_rate=self.learning_rate * evidence**0.5,
            max_leaf_nodes=self.leaves,
            min_samples_leaf=round(10 * sample.repeats),
            max_features=0.5,
            max_bins=63,
            random_state=self.seed,
        )
