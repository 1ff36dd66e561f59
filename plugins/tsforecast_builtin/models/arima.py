"""ARIMA and seasonal ARIMA."""

from importlib import import_module
from typing import Annotated, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field

from tsforecast.plugin import Choice, Fitted, InputError, Model, Series, note, param
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.solvers import sarima

_Order: TypeAlias = Annotated[int, Field(ge=0, le=50)] | Literal["auto"]
_Orders: TypeAlias = tuple[_Order, _Order, _Order] | Literal["auto"]

_AUTO_CONTEXT = 7  # the highest automatic p + d
_AUTO_SEASONS = 3  # the highest automatic P + D
_MIN_LENGTH_FOR_AUTO = 10


class Arima(Model):
    """Seasonal ARIMA from statsmodels, with covariates as regressors.

    Orders set to auto are chosen from the data: D by the strength of the seasonality, d by KPSS
    tests, and the others by a stepwise search for the lowest AICc.
    """

    name = "arima"

    order: _Orders = param(
        "auto",
        "[p, d, q]: the AR order, differences and MA order. Any one, or the whole, may be auto.",
        search=Choice([[p, d, q] for d in (0, 1) for p in range(3) for q in range(3)]),
    )
    seasonal_order: _Orders = param(
        (0, 0, 0), "[P, D, Q]: the seasonal orders. Any one, or the whole, may be auto."
    )
    drift: bool | Literal["auto"] = param(
        "auto",
        "Include a trend: linear, or with d + D above 1, a polynomial of that degree. auto lets "
        "AICc decide if d is auto too, and otherwise means false.",
        search=Choice([False, True]),
    )

    @classmethod
    def warm_up(cls) -> None:
        import_module("statsmodels.tsa.statespace.sarimax")

    def context(self, season: int) -> int:
        given = self._given(season)
        start_up = sarima.start_up(_lowest(given), season)
        if not {"p", "d"} <= given.keys():
            start_up += _AUTO_CONTEXT
        return start_up if {"P", "D"} <= given.keys() else start_up + _AUTO_SEASONS * season

    def min_length(self, season: int, horizon: int) -> int:
        given = self._given(season)
        if season == 1 and any(given[key] for key in "PDQ"):
            raise InputError(
                "seasonal_order needs a season, and the data has none. Set data.season."
            )
        fewest = max(sarima.fewest_values(_lowest(given), season), self.context(season) + 2)
        return (
            fewest
            if len(given) == len(sarima.Orders._fields)
            else max(fewest, _MIN_LENGTH_FOR_AUTO)
        )

    def settle(self, series: Series, horizon: int) -> Self:
        orders = self.orders_for(series)
        update = {"order": orders[:3], "seasonal_order": orders[3:6], "drift": bool(orders.drift)}
        return self.model_copy(update=update)

    def fit(self, series: Series, horizon: int) -> Fitted:
        if np.ptp(series.values) == 0:
            return Naive().fit(series, horizon)
        return sarima.fit(series, self.orders_for(series))

    def orders_for(self, series: Series) -> sarima.Orders:
        """The orders to fit to `series`, with each auto replaced by its chosen value."""
        given = self._given(series.season)
        if len(given) == len(sarima.Orders._fields) or np.ptp(series.values) == 0:
            return _lowest(given)
        orders = sarima.choose_orders(series, given)
        seasonal = str(orders[3:6]) if any(orders[3:6]) else ""
        note(f"arima chose {orders[:3]}{seasonal}{' with drift' if orders.drift else ''}.")
        return orders

    def _given(self, season: int) -> dict[str, int]:
        """The orders that are not automatic."""
        written: dict[str, int | str] = {}
        for keys, orders in (("pdq", self.order), ("PDQ", self.seasonal_order)):
            written |= dict(zip(keys, ("auto",) * 3 if orders == "auto" else orders, strict=True))
        written["drift"] = 0 if self.drift == "auto" and written["d"] != "auto" else self.drift
        if season == 1:
            written |= {key: 0 for key in "PDQ" if written[key] == "auto"}
        return {key: int(value) for key, value in written.items() if value != "auto"}


def _lowest(given: dict[str, int]) -> sarima.Orders:
    """The given orders, with 0 for all others."""
    return sarima.Orders(0, 0, 0, 0, 0, 0, 0)._replace(**given)
