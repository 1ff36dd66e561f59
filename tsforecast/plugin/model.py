"""The model contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Literal, Self

import numpy as np
from pydantic import PrivateAttr

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin._chain import Chain
from tsforecast.plugin.parameters import Contract, param
from tsforecast.plugin.transform import Transform


@dataclass(frozen=True, eq=False)
class Plan:
    """Where a backtest forecasts from, and what it refits there."""

    origins: Ints
    """Rising counts of the values known."""
    horizon: int
    refit: Literal["model", "all", "never"] = "model"
    window: int | None = None
    """Fit on this many of the latest values; None for all."""

    def training(self, series: Series, origin: int) -> Series:
        """The data that a fit at this origin may use."""
        return series.between(max(origin - self.window, 0) if self.window else 0, origin)

    def dropping(self, count: int) -> Plan:
        """The same plan for a series that has lost `count` values at the start of each window."""
        window = self.window - count if self.window else None
        return replace(self, origins=self.origins - count, window=window)


class Fitted(Saved, ABC):
    """Forecasts from any history of the series, without a refit."""

    @abstractmethod
    def forecast(self, history: Series, horizon: int) -> Floats:
        """The next `horizon` values, which may be more than the model was fitted for."""

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        """A row for each origin. Override this only to be faster."""
        return np.array([self.forecast(series.head(origin), horizon) for origin in origins])


class Model(Contract):
    """A forecasting method. Only `fit` is required.

    Every method sees the series after `transforms`; forecasts are mapped back for it. A model that
    holds other models runs them through `fit_model`, `settle_model` and `backtest_model`.
    """

    kind = "model"

    transforms: tuple[Transform, ...] = param((), "Applied in order, and undone on the forecasts.")

    _chain: Chain | None = PrivateAttr(default=None)

    @abstractmethod
    def fit(self, series: Series, horizon: int) -> Fitted: ...

    def context(self, season: int) -> int:
        """The fewest values that a fitted model needs to forecast from."""
        return 1

    def min_length(self, season: int, horizon: int) -> int:
        """The fewest values that `fit` needs. Raise InputError if no length would do."""
        return self.context(season)

    def settle(self, series: Series, horizon: int) -> Self:
        """Fix what `refit: model` decides only once, such as an automatic order.

        It sees the data before the first origin. Settling twice must change nothing.
        """
        return self

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        """A faster equal of fitting afresh at each origin, or None if there is none for this plan.

        It is called on the settled model. Row i must depend on nothing after origin i.
        """
        return None

    def leak(self) -> str | None:
        """If `backtest` looks at the future on purpose, a sentence that says how."""
        return None
