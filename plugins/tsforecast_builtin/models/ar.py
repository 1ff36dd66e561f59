"""Autoregression by least squares."""

from dataclasses import dataclass
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field

from tsforecast.plugin import (
    Fitted,
    Floats,
    Int,
    LagModel,
    Model,
    Plan,
    Regressor,
    Saved,
    Series,
    note,
    param,
)

_LJUNG_BOX_LEVEL = 0.05  # the p-value below which an order leaves autocorrelation
_EXTRA_TESTED_LAGS = 10  # beyond the order: the test's degrees of freedom


@dataclass(frozen=True)
class _Linear(Saved):
    saved_as = "linear"

    coefficients: Floats
    intercept: float

    def predict(self, X: Floats) -> Floats:
        return X @ self.coefficients + self.intercept


def _least_squares(X: Floats, y: Floats) -> _Linear:
    centre = X.mean(axis=0)
    centred = X - centre
    spread = np.sqrt(np.square(centred).mean(axis=0))
    spread[spread <= 1e-13 * np.abs(centre)] = np.inf  # a constant column explains nothing
    coefficients = np.linalg.lstsq(centred / spread, y - y.mean(), rcond=1e-10)[0] / spread
    return _Linear(coefficients, float(y.mean() - centre @ coefficients))


class _LinearLags(LagModel):
    def fit_rows(self, X: Floats, y: Floats) -> Regressor:
        return _least_squares(X, y)


def _passes_ljung_box(residuals: Floats, order: int) -> bool:
    """Whether the residuals of an autoregression of this order look like white noise."""
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags = min(order + _EXTRA_TESTED_LAGS, len(residuals) - 1)
    if lags <= order or np.ptp(residuals) == 0:
        return True
    p_value = acorr_ljungbox(residuals, lags=[lags], model_df=order)["lb_pvalue"].item()
    return not p_value < _LJUNG_BOX_LEVEL


class Ar(Model):
    """Autoregression with an intercept, by least squares."""

    name = "ar"

    order: Annotated[int, Field(ge=1, le=10_000)] | Literal["auto"] = param(
        "auto",
        "The number of lags. auto takes the lowest AIC among the orders whose residuals pass a "
        "Ljung-Box test.",
        search=Int(1, 12),
    )
    max_order: int = param(12, "The highest order that auto tries.", ge=1)

    def context(self, season: int) -> int:
        return self.max_order if self.order == "auto" else self.order

    def min_length(self, season: int, horizon: int) -> int:
        return 2 * self.context(season) + 2

    def settle(self, series: Series, horizon: int) -> Self:
        return self.model_copy(update={"order": self._order_for(series)})

    def fit(self, series: Series, horizon: int) -> Fitted:
        return _LinearLags(lags=self._order_for(series)).fit(series, horizon)

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        return _LinearLags(lags=self.context(series.season)).backtest(series, plan)

    def _order_for(self, series: Series) -> int:
        if self.order != "auto":
            return self.order
        windows = np.lib.stride_tricks.sliding_window_view(series.values, self.max_order + 1)
        lagged = windows[:, -2::-1]
        y = windows[:, -1]
        noise_floor = 1e-20 * float(y.var()) + 1e-300  # keeps an exact fit's AIC finite
        residuals = {}
        aics = {}
        for order in range(1, self.max_order + 1):
            X = lagged[:, :order]
            residuals[order] = y - _least_squares(X, y).predict(X)
            variance = np.square(residuals[order]).mean() + noise_floor
            aics[order] = len(y) * np.log(variance) + 2 * order
        best_first = sorted(aics, key=aics.__getitem__)
        for order in best_first:
            if _passes_ljung_box(residuals[order], order):
                return order
        note(
            "No AR order passed the Ljung-Box test, so AIC alone chose it.", code="ar-order-by-aic"
        )
        return best_first[0]
