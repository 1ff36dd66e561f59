"""The yardsticks that every forecast should beat."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Fitted, Floats, Ints, Model, Plan, Series, param
from tsforecast_builtin.transforms.seasonal import season_length


@dataclass(frozen=True)
class _Repeat(Fitted):
    saved_as = "repeat"

    period: int
    slope: float = 0.0

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        steps = np.arange(horizon)
        repeated = series.values[origins[:, None] - self.period + steps % self.period]
        return np.asarray(repeated + self.slope * (steps + 1))


class _Repeating(Model):
    def fit(self, series: Series, horizon: int) -> Fitted:
        return _Repeat(self.context(series.season))

    def backtest(self, series: Series, plan: Plan) -> Floats:
        return self.fit(series, plan.horizon).forecast_many(series, plan.origins, plan.horizon)


class Naive(_Repeating):
    """Repeats the last value."""

    name = "naive"


class SeasonalNaive(_Repeating):
    """Repeats the last season."""

    name = "seasonal_naive"

    period: int | None = param(None, "The season's length, if not the data's.", ge=2)

    def context(self, season: int) -> int:
        return season_length(self.name, self.period, season)


class Drift(Model):
    """Carries the last value on at the average slope so far."""

    name = "drift"

    def fit(self, series: Series, horizon: int) -> Fitted:
        return _Repeat(1, float(series.values[-1] - series.values[0]) / (len(series) - 1))

    def min_length(self, season: int, horizon: int) -> int:
        return 2
