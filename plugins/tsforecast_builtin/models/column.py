"""Forecasts that are already in the data."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Fitted, Floats, Ints, Model, Plan, Series, param


@dataclass(frozen=True)
class _Lookup(Fitted):
    saved_as = "column_lookup"

    column: str

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        planned = series.plan_at(self.column, origins[:, None] + np.arange(horizon))
        return np.where(np.isnan(planned), series.values[origins[:, None] - 1], planned)


class PlanColumn(Model):
    """Forecasts that are already in a column of the data, such as the company's plan.

    A baseline is not scored where the column is blank, and an ensemble uses its other members
    there. Without any, it repeats the last value.
    """

    name = "column"

    column: str = param("plan", "The column's header.")

    def fit(self, series: Series, horizon: int) -> Fitted:
        return _Lookup(self.column)

    def backtest(self, series: Series, plan: Plan) -> Floats:
        return _Lookup(self.column).forecast_many(series, plan.origins, plan.horizon)
