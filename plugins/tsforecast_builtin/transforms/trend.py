"""Transforms that remove a trend."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import FittedTransform, Floats, Int, Ints, Series, Transform, param


@dataclass(frozen=True)
class Differences(FittedTransform):
    """Differencing at a distance of `lag` observations, repeated `order` times."""

    saved_as = "differences"

    lag: int
    order: int

    def apply(self, series: Series) -> Floats:
        return self._differenced(series.values, self.order)

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        for order in reversed(range(self.order)):
            values = self._differenced(series.values, order)
            latest = values[origins[:, None] - order * self.lag + np.arange(-self.lag, 0)]
            path = np.hstack([latest, forecasts])
            for column in range(self.lag, path.shape[1]):
                path[:, column] += path[:, column - self.lag]
            forecasts = path[:, self.lag :]
        return forecasts

    def _differenced(self, values: Floats, order: int) -> Floats:
        for _ in range(order):
            values = values[self.lag :] - values[: -self.lag]
        return values


class Difference(Transform):
    """Differencing: subtracts the previous value from each value."""

    name = "difference"

    order: int = param(1, "How many times to difference.", ge=0, le=3, search=Int(0, 2))

    def fit(self, series: Series) -> FittedTransform:
        return Differences(1, self.order)

    def lost(self, season: int) -> int:
        return self.order


@dataclass(frozen=True)
class _Line(FittedTransform):
    saved_as = "line"
    keeps_quantiles = True

    intercept: float
    slope: float

    def apply(self, series: Series) -> Floats:
        return series.values - self._at(series.offset + np.arange(len(series)))

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        return forecasts + self._at(
            series.offset + origins[:, None] + np.arange(forecasts.shape[1])
        )

    def _at(self, positions: Ints) -> Floats:
        return self.intercept + self.slope * positions


class Detrend(Transform):
    """Subtracts a linear trend, fitted by least squares."""

    name = "detrend"

    def fit(self, series: Series) -> FittedTransform:
        positions = series.offset + np.arange(len(series))
        centred = positions - positions.mean()
        slope = float(centred @ (series.values - series.values[0]) / (centred @ centred))
        return _Line(float(series.values.mean() - slope * positions.mean()), slope)

    def min_length(self, season: int) -> int:
        return 2
