"""Turns a series into rows of lagged values, and row predictions back into forecasts."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin.regressor import Regressor

Target = Literal["level", "change", "percent_change"]


@dataclass(frozen=True)
class Rows:
    """Training rows in time order. Row i is what a forecast from `origins[i]` would see."""

    X: Floats
    y: Floats
    origins: Ints


@dataclass(frozen=True)
class Windows(Saved):
    """The columns of a lag model's rows, and what it predicts.

    The columns are, in order: lags (latest first), seasonal lags, known covariates at the
    target's time, and lags of the past covariates.
    """

    saved_as = "windows"

    lags: tuple[int, ...]
    seasonal_lags: tuple[int, ...]
    input_lags: int
    target: Target

    @property
    def context(self) -> int:
        return max(*self.lags, *self.seasonal_lags, self.input_lags)

    def rows(self, series: Series, step: int) -> Rows:
        """The training rows for lead time `step`, without those whose target is a filled gap."""
        origins: Ints = np.arange(self.context, len(series) - step + 1)
        origins = origins[series.observed[origins + step - 1]]
        lagged = series.values[origins[:, None] - self._lags_for(step)]
        X = self._with_covariates(lagged, series, origins, 0, step)
        last, actual = series.values[origins - 1], series.values[origins + step - 1]
        return Rows(X, self._encode(actual, last, series), origins)

    def names(self, series: Series) -> list[str]:
        """The input that each column of the rows for lead time 1 comes from."""
        lags = [f"lag {lag}" for lag in self._lags_for(1)]
        known, past = series.known_columns, series.past_columns * self.input_lags
        return lags + [column.name for column in (*known, *past)]

    def roll(
        self, regressors: Sequence[Regressor], series: Series, origins: Ints, horizon: int
    ) -> Floats:
        """Forecast from all origins at once, shaped (origins, horizon).

        Regressor i predicts lead time i + 1. If the horizon is longer, their forecasts are appended
        to the history and they are used again, so a single regressor gives recursive forecasts.
        """
        context = self.context
        if origins.min() < context:
            raise InputError(f"A forecast needs {context} values of history, not {origins.min()}.")
        path = np.empty((len(origins), context + horizon))
        path[:, :context] = series.values[origins[:, None] + np.arange(-context, 0)]
        for ahead in range(horizon):
            index = ahead % len(regressors)
            fed_back = ahead - index
            lagged = path[:, context + fed_back - self._lags_for(index + 1)]
            X = self._with_covariates(lagged, series, origins, fed_back, index + 1)
            predicted = np.asarray(regressors[index].predict(X), dtype=np.float64).reshape(len(X))
            path[:, context + ahead] = self.decode(
                predicted, path[:, context + fed_back - 1], series
            )
        return path[:, context:]

    def decode(self, predicted: Floats, last: Floats, series: Series) -> Floats:
        """Turn predictions of `target` into values, given the value that each one starts from."""
        if self.target == "level":
            return predicted
        if self.target == "change":
            return last + predicted
        values: Floats = _untransformed(last, series) * (1 + predicted / 100)
        for scale in series._scales or ():
            values = scale.forward(values)
        return values

    def _encode(self, actual: Floats, last: Floats, series: Series) -> Floats:
        if self.target == "level":
            return actual
        if self.target == "change":
            return actual - last
        raw_last = _untransformed(last, series)
        # Undoing a scaler turns an exact zero into rounding noise.
        if np.any(np.abs(raw_last) <= 1e-12 * np.maximum.accumulate(np.abs(raw_last))):
            raise InputError("target: percent_change is undefined after a zero. Use change.")
        return 100 * (_untransformed(actual, series) / raw_last - 1)

    def _lags_for(self, step: int) -> Ints:
        # A seasonal lag counts back from the target, in multiples of itself until the value lies
        # before the origin. The result counts back from the origin, like the other lags.
        seasonal = [-step % lag + 1 for lag in self.seasonal_lags]
        return np.array(
            [*self.lags, *(lag for lag in seasonal if step > 1 or lag not in self.lags)]
        )

    def _with_covariates(
        self, lagged: Floats, series: Series, origins: Ints, fed_back: int, step: int
    ) -> Floats:
        if not (series.known.shape[1] or series.past.shape[1]):
            return lagged
        columns = [lagged, series.known_at(origins + fed_back + step - 1)]
        for lag in range(1, self.input_lags + 1):
            # After the origin a past covariate is unknown, so its last value is carried forward.
            columns.append(series.past[origins + min(fed_back - lag, -1)])
        return np.hstack(columns)


def _untransformed(values: Floats, series: Series) -> Floats:
    if series._scales is None:
        raise InputError(
            "target: percent_change is computed from the raw levels, so it takes only transforms "
            "that map each value on its own (standardize, minmax, log, sqrt, boxcox)."
        )
    for scale in reversed(series._scales):
        values = scale.backward(values)
    return values
