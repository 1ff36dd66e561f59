"""The models of statsforecast."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from importlib import import_module
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import Fitted, Floats, Ints, Model, Series, WrapsEstimators, param
from tsforecast_builtin.models.foreign import (
    covariates,
    fewest_values,
    is_same_data,
    note_refit,
    usable_covariates,
)
from tsforecast_builtin.models.naive import Naive

_UNOBSERVED_COMPONENTS = ("UCM", "LocalLevel", "LocalLinearTrend", "SmoothTrend")
_WITH_QUANTILES = (
    *("AutoARIMA", "ARIMA", "AutoRegressive", "AutoETS", "Holt", "HoltWinters", "AutoCES"),
    *("AutoTheta", "Theta", "OptimizedTheta", "DynamicTheta", "DynamicOptimizedTheta"),
    *("AutoTBATS", "TBATS", "MSTL", "GARCH", "ARCH"),
    *_UNOBSERVED_COMPONENTS,
    *("SimpleExponentialSmoothing", "SimpleExponentialSmoothingOptimized"),
    *("Naive", "SeasonalNaive", "RandomWalkWithDrift", "HistoricAverage"),
)
# These have no intervals, or none that can be used: those of the seasonal smoothers fail unless
# the horizon is one season, and those of ConformalSeasonalPool differ from call to call.
_WITHOUT_QUANTILES = (
    *("SeasonalExponentialSmoothing", "SeasonalExponentialSmoothingOptimized"),
    *("ConformalSeasonalPool", "MFLES", "AutoMFLES", "WindowAverage", "SeasonalWindowAverage"),
    *("ADIDA", "IMAPA", "TSB", "CrostonClassic", "CrostonOptimized", "CrostonSBA"),
    *("ConstantModel", "ZeroModel"),
)
_WITH_MANY_SEASONS = ("MSTL", "AutoTBATS", "TBATS", "MFLES", "AutoMFLES")
_CLASSES = dict.fromkeys((*_WITH_QUANTILES, *_WITHOUT_QUANTILES), "statsforecast.models")
_CLASSES |= dict.fromkeys(_UNOBSERVED_COMPONENTS, "statsforecast.ucm")


class StatsForecast(WrapsEstimators, Model):
    """A model from statsforecast, such as AutoCES, AutoARIMA, MSTL or CrostonSBA.

    A model that is given by name gets the data's season as its `season_length`. Known covariates
    go to the models that take them.
    """

    name = "statsforecast"
    estimator_keys = ("model", "params")
    raw_covariates = True

    model: Any = param(
        "AutoETS", "The name of a class in statsforecast.models or, from Python, an instance."
    )
    params: dict[str, Any] = param(
        {}, "The model's own parameters. Any of them may be a search range."
    )

    @model_validator(mode="after")
    def _is_buildable(self) -> Self:
        built = self.build((2,))
        if isinstance(built, type) or not hasattr(built, "uses_exog"):
            raise ValueError(f"model must be a model of statsforecast, not {self.model!r}")
        return self

    @classmethod
    def known_classes(cls) -> Mapping[str, str]:
        return _CLASSES

    @classmethod
    def warm_up(cls) -> None:
        import_module("statsforecast.models")

    def build(self, seasons: tuple[int, ...]) -> Any:
        """The library's model, unfitted, for data with these seasons."""
        takes_many = isinstance(self.model, str) and self.model.endswith(_WITH_MANY_SEASONS)
        season = list(seasons) if takes_many and len(seasons) > 1 else (*seasons, 1)[0]
        return self.build_estimator(self.model, self.params, {"season_length": season})

    def context(self, season: int) -> int:
        return fewest_values({**vars(self.build((season,))), **self.params})

    def fit(self, series: Series, horizon: int) -> Fitted:
        built = self.build(series.seasons)
        # Most of the library's fits fail on a constant series.
        if np.ptp(series.values) == 0 and not hasattr(built, "constant"):
            return Naive().fit(series, horizon)
        columns = usable_covariates(type(built).__name__, series, built.uses_exog)
        X = covariates(series, columns, 0, len(series))
        with self.seeded():
            built.fit(series.values.copy(), X)
        return _FittedStatsForecast(self, built, replace(series, _panel=None), columns)


@dataclass(frozen=True)
class _FittedStatsForecast(Fitted):
    """It has no `saved_as`, so it is fitted again on loading: the library's state is no format."""

    plugin: StatsForecast
    fitted: Any
    trained_on: Series
    columns: Ints

    def forecast(self, history: Series, horizon: int) -> Floats:
        if not self._can_go_forward() and not is_same_data(history, self.trained_on):
            note_refit(type(self.fitted).__name__)
        return np.asarray(self._predict(history, horizon, None)["mean"], dtype=np.float64)

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats | None:
        kinds = (kind.__name__ for kind in type(self.fitted).__mro__)
        if not any(kind in _WITH_QUANTILES for kind in kinds):
            return None
        # The library gives central intervals, by their coverage in percent.
        widths = [round(abs(200 * float(level) - 100), 10) for level in levels]
        found = self._predict(history, horizon, sorted(set(widths) - {0}) or None)
        keys = [
            f"{'lo' if level < 0.5 else 'hi'}-{width}" if width else "mean"
            for level, width in zip(levels, widths, strict=True)
        ]
        # Simulated bounds can lie on the wrong side of the point forecast.
        return np.sort(np.array([found[key] for key in keys], dtype=np.float64), axis=0)

    def _can_go_forward(self) -> bool:
        # Theta's `forward` forgets an additive decomposition.
        is_additive = getattr(self.fitted, "decomposition_type", None) == "additive"
        inner = getattr(self.fitted, "trend_forecaster", self.fitted)
        return hasattr(self.fitted, "forward") and hasattr(inner, "forward") and not is_additive

    def _predict(self, history: Series, horizon: int, level: list[float] | None) -> Any:
        count = len(history)
        future = covariates(history, self.columns, count, count + horizon)
        with self.plugin.seeded():
            if is_same_data(history, self.trained_on):
                return self.fitted.predict(horizon, X=future, level=level)
            aligned = self._from_first_state(history) if self._can_go_forward() else None
            if aligned is not None:
                values, X = aligned
                return self.fitted.forward(values, horizon, X=X, X_future=future, level=level)
            X = covariates(history, self.columns, 0, count)
            refitted = self.plugin.build(history.seasons).fit(history.values.copy(), X)
            return refitted.predict(horizon, X=future, level=level)

    def _from_first_state(self, history: Series) -> tuple[Floats, Floats | None] | None:
        """The values and covariates from the start of the training data to the history's end.

        `forward` applies the fitted initial states to its first value, so another start would put
        the season out of phase. None if the history does not reach the training data.
        """
        trained, delay = self.trained_on, history.offset - self.trained_on.offset
        if delay > len(trained) or len(history) + delay < self.plugin.context(history.season):
            return None
        before, skipped = max(delay, 0), max(-delay, 0)
        values = np.r_[trained.values[:before], history.values[skipped:]]
        known = np.r_[trained.known[:before], history.known[skipped : len(history)]]
        return values, known[:, self.columns] if len(self.columns) else None
