"""The contract for a plain regressor on lag windows."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, PrivateAttr

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.plugin._windows import Rows, Target, Windows
from tsforecast.plugin.model import Fitted, Model, Plan
from tsforecast.plugin.parameters import param
from tsforecast.plugin.ranges import Choice, Int
from tsforecast.plugin.regressor import Regressor, Spans
from tsforecast.plugin.size import size_of
from tsforecast.plugin.transform import Transform

_MOST_LAGS = 100_000
_ROWS_FOR_IMPORTANCE = 200
_SLOPE_STEP = 0.01  # in standard deviations of the feature


class LagModel(Model):
    """A model that forecasts by regression on lagged values.

    Define `fit_rows`. The base class builds the rows from lags and covariates, and makes multi-step
    forecasts. It also declares the parameters for this, which every subclass inherits.

    Example:
        >>> from sklearn.linear_model import Ridge
        >>> from tsforecast.plugin import LagModel, Log, Series, fit_model, param
        >>> class RidgeLags(LagModel):
        ...     name = "ridge_lags"
        ...     alpha: float = param(1e-6, "The penalty.", gt=0, search=Log(1e-6, 10))
        ...
        ...     def fit_rows(self, X, y):
        ...         return Ridge(self.alpha).fit(X, y)
        >>> series = Series.of(range(20))
        >>> fit_model(RidgeLags(lags=2), series, 3).forecast(series, 3).round(2)
        array([20., 21., 22.])
    """

    transforms: tuple[Transform, ...] = param(
        ("standardize",), "Applied to the series in order, and undone on the forecasts."
    )
    lags: int = param(
        4,
        "How many lagged values to use (the embedding dimension).",
        ge=1,
        le=_MOST_LAGS,
        search=Int(1, 16),
    )
    delay: int = param(
        1, "The spacing of the lags: 2 gives lags 1, 3, 5, ...", ge=1, search=Int(1, 4)
    )
    seasonal_lags: (
        Annotated[int, Field(ge=0, le=_MOST_LAGS)] | tuple[Annotated[int, Field(ge=1)], ...]
    ) = param(0, "Extra lags: how many whole seasons back, or a list of lags.", search=Int(0, 2))
    input_lags: int = param(
        1, "How many lags of each past covariate to use.", ge=1, search=Int(1, 4)
    )
    target: Target = param(
        "level",
        "What is predicted: the value, or its change from the last one.",
        search=Choice(["level", "change"]),
    )
    multistep: Literal["recursive", "direct"] = param(
        "recursive",
        "recursive feeds one-step forecasts back in; direct fits a regressor for each lead time.",
        search=Choice(["recursive", "direct"]),
    )

    _by_lead_time: tuple["LagModel", ...] = PrivateAttr(default=())  # what `settle` tuned

    @abstractmethod
    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        """Fit a regressor.

        Args:
            X: Features in time order, shaped (rows, features). The columns are the lags (latest
                first), seasonal lags, known covariates and lags of past covariates.
            y: Targets, shaped (rows,).

        Returns:
            Any object with `predict(X)`, such as a fitted scikit-learn estimator.
        """

    def min_rows(self) -> int:
        """Return the fewest rows that `fit_rows` needs."""
        return 2

    def row_tuner(self) -> Callable[[Floats, Floats], Self] | None:
        """Optional: a function that tunes the model's own parameters on its training rows.

        With `refit: model`, a backtest calls it only at the first origin, for each lead time.
        The results show how much each lag matters to a model that is tuned this way.

        Returns:
            A function of `X` and `y`, as for `fit_rows`, that returns a copy of the model with
            nothing left to tune. None if the model does not tune itself.
        """
        return None

    def fit_spans(self, steps: Iterable[Spans]) -> list[Regressor]:
        """Optional speed-up: do all the fits of a backtest together.

        The results must equal those of calling `fit_rows` on each span.

        Args:
            steps: The training rows for each lead time. Recursive forecasts have only one.

        Returns:
            A regressor for each lead time. Its `predict` gets one row for each span, and must
            predict row i with the fit on span i.
        """
        return [spans.fit_each(self._checked_fit) for spans in steps]

    def predict_held_out(self, X: Floats, y: Floats, folds: Ints) -> Floats:
        """Optional speed-up: predict each row from a fit on the rows of all other folds.

        K-fold and leave-one-out validation call this.

        Args:
            X: Features, shaped (rows, features).
            y: Targets, shaped (rows,).
            folds: Each row's fold number, shaped (rows,).

        Returns:
            The predictions, shaped (rows,).
        """
        predicted = np.empty(len(y))
        for fold in np.unique(folds):
            held = folds == fold
            predicted[held] = self._checked_fit(X[~held], y[~held]).predict(X[held])
        return predicted

    def context(self, season: int) -> int:
        return windows_of(self, season).context

    def min_length(self, season: int, horizon: int) -> int:
        return self.context(season) + self._lead_times(horizon)[-1] - 1 + self.min_rows()

    def settle(self, series: Series, horizon: int) -> Self:
        tune = self.row_tuner()
        if tune is None or self._by_lead_time:
            return self
        windows, tuned = windows_of(self, series.season), []
        for step in self._lead_times(horizon):
            rows = windows.rows(series, step)
            self._require_rows(len(rows.y))
            tuned.append(tune(rows.X, rows.y))
        settled = self.model_copy()
        settled._by_lead_time = tuple(tuned)
        return settled

    def fit(self, series: Series, horizon: int) -> Fitted:
        windows = windows_of(self, series.season)
        tuned = LagModel.settle(self, series, horizon)._by_lead_time
        regressors, importance = [], {}
        for step in self._lead_times(horizon):
            rows = windows.rows(series, step)
            self._require_rows(len(rows.y))
            regressors.append((tuned[step - 1] if tuned else self)._checked_fit(rows.X, rows.y))
            if tuned and step == 1:
                importance = _importance(regressors[0], rows.X, windows.names(series))
        return _FittedLags(windows, tuple(regressors), importance)

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        windows = windows_of(self, series.season)
        steps = (
            self._spans(windows.rows(series, step), step, windows.context, plan)
            for step in self._lead_times(plan.horizon)
        )
        if self._by_lead_time:
            pairs = zip(self._by_lead_time, steps, strict=False)
            regressors = [model.fit_spans([spans])[0] for model, spans in pairs]
        else:
            regressors = self.fit_spans(steps)
        return windows.roll(regressors, series, plan.origins, plan.horizon)

    def _checked_fit(self, X: Floats, y: Floats) -> Regressor:
        # Otherwise a forgotten `return` fails later, where no traceback leads to the plugin.
        regressor: Regressor | None = self.fit_rows(X, y)
        if regressor is None:
            raise TypeError(
                f"{type(self).__name__}.fit_rows must return an object with predict(X), "
                "but returned nothing."
            )
        return regressor

    def _spans(self, rows: Rows, step: int, context: int, plan: Plan) -> Spans:
        stops = np.searchsorted(rows.origins, plan.origins - step, side="right")
        starts = np.zeros_like(stops)
        if plan.window:
            starts = np.searchsorted(rows.origins, plan.origins - plan.window + context)
        self._require_rows(int((stops - starts).min()))
        return Spans(rows.X, rows.y, starts, stops)

    def _lead_times(self, horizon: int) -> range:
        return range(1, horizon + 1 if self.multistep == "direct" else 2)

    def _require_rows(self, count: int) -> None:
        if count < self.min_rows():
            raise InputError(
                f"Missing values leave {count} rows to fit on, and {self.min_rows()} are needed. "
                "Lower lags, or give more data."
            )


def windows_of(model: LagModel, season: int) -> Windows:
    seasonal = model.seasonal_lags
    if isinstance(seasonal, int):
        if seasonal and season == 1:
            raise InputError(
                "seasonal_lags counts seasons, but the data has none. Set data.season, or list "
                "the lags, such as seasonal_lags: [12]."
            )
        seasonal = tuple(season * count for count in range(1, seasonal + 1))
    lags = tuple(range(1, model.lags * model.delay + 1, model.delay))
    return Windows(lags, seasonal, model.input_lags, model.target)


def _importance(regressor: Regressor, X: Floats, names: list[str]) -> dict[str, float]:
    """Each input's share of the regressor's mean squared slope, on the latest rows."""
    steps, latest = np.diag(_SLOPE_STEP * X.std(axis=0)), X[-_ROWS_FOR_IMPORTANCE:]
    predicted, squares = regressor.predict(latest), dict.fromkeys(names, 0.0)
    for name, step in zip(names, steps, strict=True):
        squares[name] += float(np.mean((regressor.predict(latest + step) - predicted) ** 2))
    total = sum(squares.values())
    return {name: square / total for name, square in squares.items()} if total else {}


@dataclass(frozen=True)
class _FittedLags(Fitted):
    saved_as = "lags"

    windows: Windows
    regressors: tuple[Regressor, ...]
    importance: dict[str, float] = field(default_factory=dict)

    def input_importance(self) -> dict[str, float] | None:
        return self.importance or None

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        return self.windows.roll(self.regressors, series, origins, horizon)

    def size(self) -> int | None:
        return size_of(*self.regressors)
