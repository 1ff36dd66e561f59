"""One regression over all series, origins and lead times."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import (
    Choice,
    Fitted,
    Floats,
    InputError,
    Ints,
    LagModel,
    Log,
    Model,
    Regressor,
    Saved,
    Series,
    note,
    param,
    remember,
)
from tsforecast_builtin.features.layout import Layout
from tsforecast_builtin.features.sample import FIRST_ORIGIN, Sample, draw
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.solvers import relevance

_ROWS_AT_ONCE = 50_000
_USUAL_ROWS, _PLUGIN_ROWS = 40_000, 5000
_LEVELS = np.r_[0.001, 0.005, np.arange(1, 100) / 100, 0.995, 0.999]


@dataclass(frozen=True)
class _FittedDirect(Fitted):
    saved_as = "direct"

    layout: Layout
    regressor: Regressor
    errors: Floats
    """The quantiles of the scaled errors at `_LEVELS`, for lead times 1, 2-3, 4-7 and so on."""

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        blocks = np.array_split(
            origins, min(len(origins) * horizon // _ROWS_AT_ONCE + 1, len(origins))
        )
        return np.vstack([self._predict(series, block, horizon)[0] for block in blocks])

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats:
        forecast, scale = self._predict(history, np.array([len(history)]), horizon)
        errors = np.array([np.interp(levels, _LEVELS, row) for row in self.errors])
        groups = np.minimum(np.log2(np.arange(1, horizon + 1)).astype(int), len(errors) - 1)
        return np.asarray(forecast + scale * errors[groups].T)

    def _predict(self, series: Series, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        leads = np.tile(np.arange(1, horizon + 1), len(origins))
        rows = self.layout.rows(series, np.repeat(origins, horizon), leads)
        forecasts = rows.level + rows.scale * np.ravel(self.regressor.predict(rows.X))
        return forecasts.reshape(-1, horizon), rows.scale.reshape(-1, horizon)


class DirectRegression(Model):
    """The base class of `direct` and `boosted`, which differ only in their regressor."""

    raw_covariates = True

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

    @abstractmethod
    def _regress(self, sample: Sample) -> Regressor:
        """Fit the regressor."""

    def _most_rows(self) -> int:
        return self.max_rows or _USUAL_ROWS

    def min_length(self, season: int, horizon: int) -> int:
        return FIRST_ORIGIN + 2

    def fit(self, series: Series, horizon: int) -> Fitted:
        key = (self.model_copy(update={"transforms": ()}).model_dump(), [*self.walk()][1:], horizon)
        return series.pool((type(self).__name__, key), lambda pool: self._learn(pool, horizon))

    def _learn(self, pool: Sequence[Series], horizon: int) -> Fitted:
        layout, most = Layout.of(pool, horizon), self._most_rows()
        sample = remember(("direct rows", layout, pool, most), lambda: draw(layout, pool, most))
        if len(sample.y) < 2:
            note(f"{self.name} found only constant training data, so it repeats the last value.")
            return Naive().fit(pool[0], horizon)
        regressor = self._regress(sample)
        few = slice(None, None, len(sample.y) // 5000 + 1)
        errors = sample.y[few] - np.ravel(regressor.predict(sample.X[few]))
        groups = np.log2(sample.leads[few]).astype(int)
        table = [
            np.quantile(
                errors[groups == group] if (groups == group).sum() > 50 else errors, _LEVELS
            )
            for group in range(groups.max() + 1)
        ]
        return _FittedDirect(layout, regressor, np.array(table))


@dataclass(frozen=True)
class _Standardized(Saved):
    saved_as = "standardized_regressor"

    centre: Floats
    factor: Floats
    regressor: Regressor

    def predict(self, X: Floats) -> Floats:
        return self.regressor.predict((X - self.centre) * self.factor)


class Direct(DirectRegression):
    """One kernel regression over all series, origins and lead times.

    Each training row describes a series at a forecast origin, and the date and covariates of one
    later time. The regressor is a Nyström LS-SVM that learns a width for each feature, or any lag
    model's.
    """

    name = "direct"

    gamma: float = param(
        3.0,
        "Inverse regularisation strength: higher fits the training data more closely.",
        gt=0,
        search=Log(0.3, 30),
    )
    centres: int = param(
        800, "How many rows the Nyström approximation of the kernel is built on.", ge=1, le=5000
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
        own = {key: value for key, value in self.regressor if key not in LagModel.model_fields}
        plain = type(self.regressor)(**own)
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

    def _regress(self, sample: Sample) -> Regressor:
        centre, spread = sample.X.mean(axis=0), sample.X.std(axis=0)
        varies = np.ptp(sample.X, axis=0) > 0
        factor = varies / np.where(varies, spread, 1) / np.sqrt(max(varies.sum(), 1))
        X, y = (sample.X - centre) * factor, sample.y
        if self.regressor is None:
            gamma, absolute = self.gamma / sample.repeats, self.loss == "absolute"
            fitted = relevance.fit(X, y, gamma=gamma, size=self.centres, absolute=absolute)
            return _Standardized(centre, factor, fitted)
        if len(y) < self.regressor.min_rows():
            raise InputError(
                f"direct has {len(y)} training rows, and its regressor needs "
                f"{self.regressor.min_rows()}. Raise max_rows, or give more data."
            )
        return _Standardized(centre, factor, self.regressor.fit_rows(X, y.copy()))
