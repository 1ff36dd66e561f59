"""Forecast error measures."""

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from tsforecast.plugin import Floats, InputError, Metric, Series, note, param

_ROUNDING = 1e-13  # a scale this small, relative to the values, is rounding error
_FEWEST_SINCE_LAUNCH = 4
_DECILES = tuple(tenths / 10 for tenths in range(1, 10))


class _MeanLoss(Metric):
    """A metric whose score is the mean of a loss for each forecast, or the root of that mean."""

    @abstractmethod
    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats: ...

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        mean = self.pointwise_losses(actual, forecast, history).mean()
        return float(np.sqrt(mean) if self.root_of_mean else mean)


class Mse(_MeanLoss):
    """Mean squared error."""

    name = "mse"
    error_power = 2
    scale_dependent = True

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return np.square(actual - forecast)


class Rmse(_MeanLoss):
    """Root mean squared error."""

    name = "rmse"
    error_power = 2
    root_of_mean = True
    scale_dependent = True

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return np.square(actual - forecast)


class Mae(_MeanLoss):
    """Mean absolute error."""

    name = "mae"
    scale_dependent = True

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return np.abs(actual - forecast)


class Mape(_MeanLoss):
    """Mean absolute percentage error. The series must have no zeros."""

    name = "mape"

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        if not (actual.all() and history.values.all()):
            raise InputError(
                f"MAPE divides by the actual values, and series '{history.id}' has zeros. "
                "Use mase, mae or smape."
            )
        return 100 * np.abs((actual - forecast) / actual)


class Smape(_MeanLoss):
    """Symmetric mean absolute percentage error, from 0 to 200.

    Each absolute error is divided by the mean of |actual| and |forecast|. Where both are zero, the
    error counts as zero.
    """

    name = "smape"

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        size = np.abs(actual) + np.abs(forecast)
        return np.asarray(200 * np.abs(actual - forecast) / np.where(size == 0, 1, size))


class _Scaled(_MeanLoss):
    """Divides the errors by those of a simple forecast, so that the data's unit cancels."""

    _power: ClassVar[int] = 1

    def _reference_errors(self, actual: Floats, history: Series) -> Floats:
        return _naive_errors(history)

    def has_scale(self, actual: Floats, history: Series) -> bool:
        return bool(self._reference_errors(actual, history).any())

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return np.asarray(np.abs(actual - forecast) ** self._power / self._scale(actual, history))

    def _scale(self, actual: Floats, history: Series) -> float:
        reference = self._reference_errors(actual, history)
        if not reference.any():
            note(
                "Where a scale is zero or rests on too few values, scaled metrics such as mase "
                "divide the errors by the size of the series' values instead."
            )
            reference = np.r_[history.values, actual]
        return float((np.abs(reference) ** self._power).mean()) or 1.0  # zeros have no unit


class Mase(_Scaled):
    """Mean absolute scaled error: MAE divided by the in-sample MAE of the seasonal naive forecast.

    The divisor comes from the data before the first forecast origin. Without a season it is that of
    the naive forecast.
    """

    name = "mase"


class Rmsse(_Scaled):
    """Root mean squared scaled error: like MASE, with RMSE in place of MAE."""

    name = "rmsse"
    error_power = _power = 2
    root_of_mean = True


class Arv(_Scaled):
    """Average relative variance (NMSE): MSE divided by the variance of the actual values."""

    name = "arv"
    error_power = _power = 2

    def _reference_errors(self, actual: Floats, history: Series) -> Floats:
        return _unless_rounding(actual - actual.mean(), actual)


class Sql(_Scaled):
    """Scaled quantile loss: the quantile loss, divided as in MASE.

    The quantile loss is twice the pinball loss, averaged over the levels 0.1, 0.2, ..., 0.9.
    """

    name = "sql"
    quantile_levels = _DECILES

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        losses = _quantile_losses(actual, forecast, self.quantile_levels)
        return losses / self._scale(actual, history)


class _Weighted(_MeanLoss):
    """Divides the total loss of all series by their total of absolute actual values."""

    def divisor(self, actual: Floats) -> float:
        return float(np.abs(actual).sum())

    def _weighted(self, losses: Floats, actual: Floats) -> Floats:
        return losses * len(actual) / (self.divisor(actual) or 1)


class Wape(_Weighted):
    """Weighted absolute percentage error: the total absolute error over the total of |actual|.

    It is a fraction, and the totals run over all series, so large series count for more.
    """

    name = "wape"

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return self._weighted(np.abs(actual - forecast), actual)


class Wql(_Weighted):
    """Weighted quantile loss: like WAPE, with the quantile loss of `sql` in place of the error."""

    name = "wql"
    quantile_levels = _DECILES

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        return self._weighted(_quantile_losses(actual, forecast, self.quantile_levels), actual)


class Credibility(_MeanLoss):
    """The percentage of forecasts whose relative error is below a tolerance. Higher is better."""

    name = "credibility"
    higher_is_better = True

    tolerance: float = param(0.01, "The relative error to stay below: 0.01 is 1%.", gt=0)

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        error = np.abs(actual - forecast)
        return np.asarray(100.0 * ((error < self.tolerance * np.abs(actual)) | (error == 0)))


def _quantile_losses(actual: Floats, quantiles: Floats, levels: tuple[float, ...]) -> Floats:
    errors = actual[:, None] - quantiles.reshape(len(actual), -1)  # a point stands for all levels
    return np.asarray(2 * (errors * (np.array(levels) - (errors < 0))).mean(axis=1))


def _naive_errors(history: Series) -> Floats:
    """In-sample errors of the seasonal naive forecast, leaving out those at filled gaps.

    A history that is mostly leading zeros is a late launch. Those zeros would shrink the scale
    towards nothing, so only the errors since the launch count, and only if there are a few.
    """
    values, lag = history.values, history.season if len(history) > history.season else 1
    errors, usable = values[lag:] - values[:-lag], history.observed[lag:] & history.observed[:-lag]
    launch = int(np.argmax(values != 0)) if len(values) else 0
    if 2 * launch > len(values):
        usable[: max(launch - lag, 0)] = False
        if usable.sum() < _FEWEST_SINCE_LAUNCH:
            return np.zeros(1)
    return _unless_rounding(errors[usable], values)


def _unless_rounding(errors: Floats, values: Floats) -> Floats:
    real = len(errors) and np.abs(errors).max() > _ROUNDING * np.abs(values).max()
    return errors if real else np.zeros(1)
