"""The forecasters of sktime, which is an optional dependency."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import (
    Fitted,
    Floats,
    InputError,
    Ints,
    Model,
    Series,
    WrapsEstimators,
    param,
)
from tsforecast_builtin.models.foreign import (
    covariates,
    fewest_values,
    is_same_data,
    note_refit,
    usable_covariates,
)
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.models.scikit import repeatable, sklearn_classes

# A list rather than sktime's registry, because some forecasters run code from their parameters:
# FhPlexForecaster evaluates a string, and others load pickles or download models.
_MODULES = {
    "forecasting.arar": ("ARARForecaster",),
    "forecasting.ardl": ("ARDL",),
    "forecasting.arima": ("StatsModelsARIMA",),
    "forecasting.auto_reg": ("AutoREG",),
    "forecasting.compose": (
        "DirectTabularRegressionForecaster",
        "EnsembleForecaster",
        "ForecastingPipeline",
        "RecursiveTabularRegressionForecaster",
        "TransformedTargetForecaster",
    ),
    "forecasting.croston": ("Croston",),
    "forecasting.ets": ("AutoETS",),
    "forecasting.exp_smoothing": ("ExponentialSmoothing",),
    "forecasting.naive": ("NaiveForecaster",),
    "forecasting.sarimax": ("SARIMAX",),
    "forecasting.structural": ("UnobservedComponents",),
    "forecasting.theta": ("ThetaForecaster",),
    "forecasting.trend": ("PolynomialTrendForecaster", "STLForecaster", "TrendForecaster"),
    "forecasting.tsb": ("TSB",),
    "transformations.boxcox": ("BoxCoxTransformer", "LogTransformer"),
    "transformations.detrend": ("Deseasonalizer", "Detrender"),
    "transformations.difference": ("Differencer",),
}


@cache
def _classes() -> dict[str, str]:
    own = {name: f"sktime.{module}" for module, names in _MODULES.items() for name in names}
    return sklearn_classes() | own


class Sktime(WrapsEstimators, Model):
    """A forecaster from sktime, which the extra `sktime` installs.

    A forecaster that is given by name gets the data's season as its `sp`. Known covariates go to
    the forecasters that take them.
    """

    name = "sktime"
    estimator_keys = ("model", "params")
    libraries = ("sktime",)
    raw_covariates = True

    model: Any = param(
        "NaiveForecaster",
        "A forecaster's name, {class: NAME, ...} with its parameters or, from Python, an instance.",
    )
    params: dict[str, Any] = param(
        {}, "The forecaster's own parameters. Any of them may be a search range."
    )

    @model_validator(mode="after")
    def _is_buildable(self) -> Self:
        if not isinstance(self.build(2), import_module("sktime.forecasting.base").BaseForecaster):
            raise ValueError(f"model must be a forecaster of sktime, not {self.model!r}")
        return self

    @classmethod
    def known_classes(cls) -> Mapping[str, str]:
        if find_spec("sktime") is None:
            raise InputError(
                "The model sktime needs the package sktime, which is not installed. Run: "
                "pip install sktime"
            )
        return _classes()

    @classmethod
    def warm_up(cls) -> None:
        cls.known_classes()
        import_module("sktime.forecasting.base")

    def build(self, season: int) -> Any:
        """The library's forecaster, unfitted, for data with this season."""
        return repeatable(self.build_estimator(self.model, self.params, {"sp": season}))

    def context(self, season: int) -> int:
        return fewest_values(self.build(season).get_params())

    def fit(self, series: Series, horizon: int) -> Fitted:
        if np.ptp(series.values) == 0:  # most of the library's fits fail on it
            return Naive().fit(series, horizon)
        built = self.build(series.season)
        takes_covariates = built.get_tag("capability:exogenous")
        columns = usable_covariates(type(built).__name__, series, takes_covariates)
        fitted = self.fitted_on(series, columns, horizon)
        return _FittedSktime(self, fitted, replace(series, _panel=None), columns, horizon)

    def fitted_on(self, series: Series, columns: Ints, horizon: int) -> Any:
        """The library's forecaster, fitted with these columns of the known covariates."""
        import pandas as pd

        y, X = pd.Series(series.values.copy()), _frame(series, columns, 0, len(series))
        with self.seeded():
            return self.build(series.season).fit(y, X=X, fh=np.arange(1, horizon + 1))


@dataclass(frozen=True)
class _FittedSktime(Fitted):
    """It has no `saved_as`, so it is fitted again on loading: sktime saves only pickles."""

    plugin: Sktime
    fitted: Any
    trained_on: Series
    columns: Ints
    horizon: int

    def forecast(self, history: Series, horizon: int) -> Floats:
        if not is_same_data(history, self.trained_on):
            note_refit(type(self.fitted).__name__)
        return self._call("predict", history, horizon).reshape(horizon)

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats | None:
        if not self.fitted.get_tag("capability:pred_int"):
            return None
        quantiles = self._call("predict_quantiles", history, horizon, alpha=levels.tolist())
        return np.sort(quantiles.T, axis=0)

    def _call(self, method: str, history: Series, horizon: int, **keywords: Any) -> Floats:
        # `update(update_params=False)` is no way to a later origin: many forecasters only move
        # their cutoff, and ignore the new values.
        fitted, count = self.fitted, len(history)
        is_other_horizon = horizon != self.horizon and fitted.get_tag("requires-fh-in-fit")
        if is_other_horizon or not is_same_data(history, self.trained_on):
            fitted = self.plugin.fitted_on(history, self.columns, horizon)
        future = _frame(history, self.columns, count, count + horizon)
        with self.plugin.seeded():
            table = getattr(fitted, method)(fh=np.arange(1, horizon + 1), X=future, **keywords)
        return np.asarray(table, dtype=np.float64)


def _frame(series: Series, columns: Ints, start: int, stop: int) -> Any:
    import pandas as pd

    X = covariates(series, columns, start, stop)
    names = [f"x{place}" for place in columns]
    return None if X is None else pd.DataFrame(X, pd.RangeIndex(start, stop), names)
