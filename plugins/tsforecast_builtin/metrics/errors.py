"""Forecast error measures. Each is written for a panel, and one series is a panel of one."""

from abc import abstractmethod
from itertools import islice
from weakref import WeakKeyDictionary

import numpy as np

from tsforecast.plugin import (
    Floats,
    InputError,
    Ints,
    Metric,
    Panel,
    PanelLosses,
    Series,
    note,
    param,
)

_ROUNDING = 1e-13  # a scale this small, relative to the values, is rounding error
_FEWEST_SINCE_LAUNCH = 4  # errors, for a late launch to have a scale
_DECILES = tuple(tenths / 10 for tenths in range(1, 10))

_naive_scales: WeakKeyDictionary[Panel, dict[float, Floats]] = WeakKeyDictionary()


class _MeanLoss(Metric):
    """A metric whose score is the mean of a loss for each forecast, or the root of that mean."""

    @abstractmethod
    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        """Each forecast's loss, before any scaling."""

    def panel_losses(
        self, actual: Floats, forecast: Floats, series: Ints, histories: Panel
    ) -> PanelLosses:
        return PanelLosses(self._losses(actual, forecast))

    def pointwise_losses(self, actual: Floats, forecast: Floats, history: Series) -> Floats:
        series = np.zeros(len(actual), dtype=np.int64)
        return self.panel_losses(actual, forecast, series, Panel([history])).losses

    def score(self, actual: Floats, forecast: Floats, history: Series) -> float:
        mean = self.pointwise_losses(actual, forecast, history).mean()
        return float(np.sqrt(mean) if self.root_of_mean else mean)


class _Errors(_MeanLoss):
    """Its loss is the absolute or squared error or, with `quantile_levels`, the quantile loss."""

    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        if not self.quantile_levels:
            return np.asarray(np.abs(actual - forecast) ** self.error_power)
        errors = actual[:, None] - forecast.reshape(len(actual), -1)  # a point is every quantile
        pinball = errors * (np.array(self.quantile_levels) - (errors < 0))
        return np.asarray(2 * pinball.mean(axis=1))


class Mse(_Errors):
    """Mean squared error."""

    name = "mse"
    error_power = 2
    scale_dependent = True


class Rmse(_Errors):
    """Root mean squared error."""

    name = "rmse"
    error_power = 2
    root_of_mean = True
    scale_dependent = True


class Mae(_Errors):
    """Mean absolute error."""

    name = "mae"
    scale_dependent = True


class Mape(_MeanLoss):
    """Mean absolute percentage error. The series must have no zeros."""

    name = "mape"

    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        return 100 * np.abs((actual - forecast) / actual)

    def panel_losses(
        self, actual: Floats, forecast: Floats, series: Ints, histories: Panel
    ) -> PanelLosses:
        in_history = (index for index, each in enumerate(histories) if not each.values.all())
        with_zeros = [*series[actual == 0][:1], *islice(in_history, 1)]
        if with_zeros:
            raise InputError(
                "MAPE divides by the actual values, and series "
                f"'{histories[min(with_zeros)].id}' has zeros. Use mase, mae or smape."
            )
        return PanelLosses(self._losses(actual, forecast))


class Smape(_MeanLoss):
    """Symmetric mean absolute percentage error, from 0 to 200.

    Each absolute error is divided by the mean of |actual| and |forecast|. Where both are zero, the
    error counts as zero.
    """

    name = "smape"

    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        size = np.abs(actual) + np.abs(forecast)
        return np.asarray(200 * np.abs(actual - forecast) / np.where(size == 0, 1, size))


class _Scaled(_Errors):
    """Divides the errors by those of a simple forecast, so that the data's unit cancels."""

    def _scales(self, actual: Floats, series: Ints, histories: Panel) -> Floats:
        """Each series' mean loss of the simple forecast, or 0 if it has none to speak of."""
        # Every trial and metric of a study gets the same histories.
        by_power = _naive_scales.setdefault(histories, {})
        power = self.error_power
        if power not in by_power:
            by_power[power] = np.array([_naive_scale(each, power) for each in histories])
        return by_power[power].copy()

    def _mean_losses(self, errors: Floats, series: Ints, sizes: Floats) -> Floats:
        """By series. It is 0 where the errors are only rounding, beside values of these sizes."""
        totals = np.bincount(series, np.abs(errors) ** self.error_power, len(sizes))
        counts = np.maximum(np.bincount(series, minlength=len(sizes)), 1)
        is_real = _largest(errors, series, len(sizes)) > _ROUNDING * sizes
        return np.where(is_real, totals / counts, 0.0)

    def has_scale(self, actual: Floats, history: Series) -> bool:
        return bool(self._scales(actual, np.zeros(len(actual), np.int64), Panel([history]))[0])

    def panel_losses(
        self, actual: Floats, forecast: Floats, series: Ints, histories: Panel
    ) -> PanelLosses:
        scales = self._scales(actual, series, histories)
        has_scale = scales > 0
        if not has_scale.any():
            note(
                "Where a scale is zero or rests on too few values, scaled metrics such as mase "
                "divide the errors by the size of the series' values instead.",
                code="no-scale",
            )
        for index in np.flatnonzero(~has_scale).tolist():
            start, stop = np.searchsorted(series, [index, index + 1])
            values = np.r_[histories[index].values, actual[start:stop]]
            # A series of zeros has no unit.
            scales[index] = (np.abs(values) ** self.error_power).mean() or 1
        return PanelLosses(self._losses(actual, forecast) / scales[series], has_scale)


class Mase(_Scaled):
    """Mean absolute scaled error: MAE divided by the in-sample MAE of the seasonal naive forecast.

    The divisor comes from the data before the first forecast origin. Without a season it is that of
    the naive forecast.
    """

    name = "mase"


class Rmsse(_Scaled):
    """Root mean squared scaled error: like MASE, with RMSE in place of MAE."""

    name = "rmsse"
    error_power = 2
    root_of_mean = True


class Arv(_Scaled):
    """Average relative variance (NMSE): MSE divided by the variance of the actual values."""

    name = "arv"
    error_power = 2

    def _scales(self, actual: Floats, series: Ints, histories: Panel) -> Floats:
        means = np.bincount(series, actual)[series] / np.bincount(series)[series]
        return self._mean_losses(actual - means, series, _largest(actual, series, len(histories)))


class Sql(_Scaled):
    """Scaled quantile loss: the quantile loss, divided as in MASE.

    The quantile loss is twice the pinball loss, averaged over the levels 0.1, 0.2, ..., 0.9.
    """

    name = "sql"
    quantile_levels = _DECILES


class _Weighted(_Errors):
    """Divides the total loss of all series by their total of absolute actual values."""

    def divisor(self, actual: Floats) -> float:
        return float(np.abs(actual).sum())

    def panel_losses(
        self, actual: Floats, forecast: Floats, series: Ints, histories: Panel
    ) -> PanelLosses:
        divisors = np.bincount(series, np.abs(actual), len(histories)).astype(float)
        factors = np.bincount(series, minlength=len(histories)) / np.where(divisors, divisors, 1)
        return PanelLosses(self._losses(actual, forecast) * factors[series], divisors=divisors)


class Wape(_Weighted):
    """Weighted absolute percentage error: the total absolute error over the total of |actual|.

    It is a fraction, and the totals run over all series, so large series count for more.
    """

    name = "wape"


class Wql(_Weighted):
    """Weighted quantile loss: like WAPE, with the quantile loss of `sql` in place of the error."""

    name = "wql"
    quantile_levels = _DECILES


class Bias(_Weighted):
    """The total of forecast minus actual, over the total of |actual|. -0.1 is 10% too low.

    The totals run over all series. It is reported, and cannot be the study's metric.
    """

    name = "bias"
    signed = True

    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        return forecast - actual


class Credibility(_MeanLoss):
    """The percentage of forecasts whose relative error is below a tolerance. Higher is better."""

    name = "credibility"
    higher_is_better = True

    tolerance: float = param(0.01, "The relative error to stay below: 0.01 is 1%.", gt=0)

    def _losses(self, actual: Floats, forecast: Floats) -> Floats:
        error = np.abs(actual - forecast)
        return np.asarray(100.0 * ((error < self.tolerance * np.abs(actual)) | (error == 0)))


def _naive_scale(history: Series, power: float) -> float:
    """The mean loss of the seasonal naive forecast in sample, or 0 if it is only rounding.

    Errors at filled gaps do not count. A history that is mostly leading zeros is a late launch. Its
    zeros would shrink the scale towards nothing, so only the errors since then count, if there are
    a few.
    """
    values = history.values
    lag = history.season if len(values) > history.season else 1
    launch = int((values != 0).argmax()) if len(values) else 0
    is_late = 2 * launch > len(values)
    usable = history.observed[lag:] & history.observed[:-lag]
    if is_late:
        usable[: max(launch - lag, 0)] = False
    errors = np.abs(values[lag:] - values[:-lag])[usable]
    if len(errors) < (_FEWEST_SINCE_LAUNCH if is_late else 1):
        return 0.0
    is_real = errors.max() > _ROUNDING * np.abs(values).max()
    return float((errors**power).sum() / len(errors)) if is_real else 0.0


def _largest(values: Floats, series: Ints, count: int) -> Floats:
    """The largest absolute value of each of `count` series."""
    largest = np.zeros(count)
    np.maximum.at(largest, series, np.abs(values))
    return largest
