"""Forecast error measures."""

import numpy as np

from tsforecast.plugin import Floats, InputError, Metric, Series, note, param


class Mse(Metric):
    """Mean squared error."""

    name = "mse"
    error_power = 2

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        return float(np.square(actual - forecast).mean())


class Rmse(Metric):
    """Root mean squared error."""

    name = "rmse"
    error_power = 2

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        return float(np.sqrt(np.square(actual - forecast).mean()))


class Mae(Metric):
    """Mean absolute error."""

    name = "mae"

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        return float(np.abs(actual - forecast).mean())


class Mape(Metric):
    """Mean absolute percentage error. The series must have no zeros."""

    name = "mape"

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        if not (actual.all() and history.values.all()):
            raise InputError(
                f"MAPE divides by the actual values, and series '{history.id}' has zeros. "
                "Use mase, mae or smape."
            )
        return float(100 * np.abs((actual - forecast) / actual).mean())


class Smape(Metric):
    """Symmetric mean absolute percentage error, from 0 to 200.

    Each absolute error is divided by the mean of |actual| and |forecast|. Where both are zero, the
    error counts as zero.
    """

    name = "smape"

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        size = np.abs(actual) + np.abs(forecast)
        return float(200 * (np.abs(actual - forecast) / np.where(size == 0, 1, size)).mean())


class Mase(Metric):
    """Mean absolute scaled error: MAE divided by the in-sample MAE of the seasonal naive forecast.

    The divisor comes from the data before the first forecast origin. Without a season it is that of
    the naive forecast.
    """

    name = "mase"

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        scale = np.abs(_naive_errors(history)).mean()
        return _scaled(float(np.abs(actual - forecast).mean()), float(scale), "MASE", "MAE")


class Rmsse(Metric):
    """Root mean squared scaled error: like MASE, with RMSE in place of MAE."""

    name = "rmsse"
    error_power = 2

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        scale = np.sqrt(np.square(_naive_errors(history)).mean())
        error = np.sqrt(np.square(actual - forecast).mean())
        return _scaled(float(error), float(scale), "RMSSE", "RMSE")


class Arv(Metric):
    """Average relative variance (NMSE): MSE divided by the variance of the actual values."""

    name = "arv"
    error_power = 2

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        variance = float(actual.var()) if np.ptp(actual) else 0.0
        return _scaled(float(np.square(actual - forecast).mean()), variance, "ARV", "MSE")


class Credibility(Metric):
    """The percentage of forecasts whose relative error is below a tolerance. Higher is better."""

    name = "credibility"
    higher_is_better = True

    tolerance: float = param(0.01, "The relative error to stay below: 0.01 is 1%.", gt=0)

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        error = np.abs(actual - forecast)
        return float(100 * ((error < self.tolerance * np.abs(actual)) | (error == 0)).mean())


def _naive_errors(history: Series) -> Floats:
    """In-sample errors of the seasonal naive forecast, leaving out those at filled gaps."""
    lag = history.season if len(history) > history.season else 1
    errors = history.values[lag:] - history.values[:-lag]
    errors = errors[history.observed[lag:] & history.observed[:-lag]]
    return errors if len(errors) else np.zeros(1)


def _scaled(error: float, scale: float, metric: str, unscaled: str) -> float:
    if scale == 0:
        note(f"{metric}'s scale is zero, so the unscaled {unscaled} is used instead.")
        return error
    return error / scale
