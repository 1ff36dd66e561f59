"""The median of the latest values, which is hard to beat on intermittent demand."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Fitted, Floats, Int, Model, Series, param
from tsforecast_builtin.models.ignored import note_ignored_covariates


@dataclass(frozen=True)
class _RecentMedian(Fitted):
    saved_as = "recent_median"

    window: int

    def forecast(self, history: Series, horizon: int) -> Floats:
        observed = history.values[history.observed] if history.observed.any() else history.values
        return np.full(horizon, np.median(observed[-self.window :]))


class RecentMedian(Model):
    """Forecasts the median of the latest observed values, at every lead time.

    It has the least absolute error on a series without a pattern. Covariates are not used.
    """

    name = "recent_median"

    window: int = param(24, "How many of the latest values it uses.", ge=1, search=Int(6, 120))

    def fit(self, series: Series, horizon: int) -> Fitted:
        note_ignored_covariates(self.name, series)
        return _RecentMedian(self.window)
