"""Fitted models whose forecast distribution is normal."""

from abc import abstractmethod

import numpy as np

from tsforecast.plugin import Fitted, Floats, Ints, Series


class NormalForecasts(Fitted):
    """Supplies the forecasts and the quantiles from `moments`."""

    @abstractmethod
    def moments(self, series: Series, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        """The means and the standard deviations, each shaped (origins, horizon)."""

    def forecast(self, history: Series, horizon: int) -> Floats:
        return self.forecast_many(history, np.array([len(history)]), horizon).reshape(horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        return self.moments(series, origins, horizon)[0]

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats:
        origins = np.array([len(history)])
        return self.forecast_quantiles_many(history, origins, horizon, levels)[:, 0]

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats:
        from scipy.special import ndtri

        means, deviations = self.moments(series, origins, horizon)
        return np.asarray(means + ndtri(levels)[:, None, None] * deviations)
