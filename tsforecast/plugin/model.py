"""The model contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import PrivateAttr

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.panel import Panel
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin.parameters import Contract, param
from tsforecast.plugin.ranges import Choice
from tsforecast.plugin.transform import Chain, Transform


@dataclass(frozen=True, eq=False)
class Plan:
    """Where a backtest forecasts from, and what it refits at each origin.

    Args:
        origins: Forecast origins, ascending. Origin t sees `values[:t]`.
        horizon: How many values to forecast from each origin.
        refit: "model" refits the model at each origin, but keeps the transforms and the decisions
            of `Model.settle` from the first. "all" refits those too. "never" fits only at the
            first origin.
        window: How many of the latest values each fit uses, or None for all of them.
    """

    origins: Ints
    horizon: int
    refit: Literal["model", "all", "never"] = "model"
    window: int | None = None

    def training(self, series: Series, origin: int) -> Series:
        """Select the data that a fit at one origin may use.

        Args:
            series: The whole series.
            origin: The forecast origin.

        Returns:
            The values before the origin: the last `window` of them, if that is set.
        """
        return series.between(max(origin - self.window, 0) if self.window else 0, origin)

    def dropping(self, count: int) -> Plan:
        """Adapt the plan to a series that has lost its first values, as differencing causes.

        Args:
            count: How many values were lost.

        Returns:
            A plan whose origins and window are smaller by `count`.
        """
        if not count:
            return self
        window = self.window - count if self.window else None
        return replace(self, origins=self.origins - count, window=window)


@dataclass(frozen=True)
class Suggestions:
    """The settings that suit some data, by parameter. Each is written as in a study.

    Args:
        defaults: The values of parameters that the study leaves out.
        ranges: The search ranges of parameters that it sets to `tune`.
    """

    defaults: Mapping[str, Any] = field(default_factory=dict)
    ranges: Mapping[str, Any] = field(default_factory=dict)

    def __or__(self, other: Suggestions) -> Suggestions:
        return Suggestions({**self.defaults, **other.defaults}, {**self.ranges, **other.ranges})


class Fitted(Saved, ABC):
    """A fitted model, which `Model.fit` returns. Define `forecast`.

    It must forecast from the history that it is given, which may end later than the data that it
    was fitted on. `Model` has an example, and `Saved` says how to make it storable.

    For the objective `size`, also define a method `size()`. It returns the number of support
    vectors, centres or leaves, or None. `size_of` adds up those of the parts inside a model.
    """

    # `size` has no default here, since a subclass's dataclass field of that name would inherit it.

    @abstractmethod
    def forecast(self, history: Series, horizon: int) -> Floats:
        """Forecast the values that follow a history, without refitting.

        Args:
            history: The series up to the forecast origin.
            horizon: How many values to forecast. It may exceed the horizon given to `Model.fit`.

        Returns:
            The forecasts, shaped (horizon,).
        """

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        """Optional speed-up: what `forecast` would give at each of several origins.

        Args:
            series: The series, at least up to the last origin.
            origins: Forecast origins. The forecast from origin t may use only `series.head(t)`.
            horizon: How many values to forecast from each origin.

        Returns:
            The forecasts, shaped (origins, horizon).
        """
        return np.array([self.forecast(series.head(origin), horizon) for origin in origins])

    def forecast_panel(self, panel: Panel, origins: Sequence[Ints], horizon: int) -> Floats:
        """Optional speed-up for a fit that many series share: forecast them in one call.

        Args:
            panel: The series, each up to its last origin.
            origins: The forecast origins of each series. The forecast of a series from origin t
                may use only its `head(t)`, and nothing later in any other series.
            horizon: How many values to forecast from each origin.

        Returns:
            The forecasts of one series after another, shaped (all origins, horizon).
        """
        pairs = zip(panel, origins, strict=True)
        return np.vstack([self.forecast_many(series, each, horizon) for series, each in pairs])

    def forecast_panel_with_quantiles(
        self, panel: Panel, origins: Sequence[Ints], horizon: int, levels: Floats
    ) -> tuple[Floats, Floats | None]:
        """Optional speed-up beside `forecast_panel`, for a model whose one call gives both.

        Args:
            panel: The series, each up to its last origin.
            origins: The forecast origins of each series.
            horizon: How many values to forecast from each origin.
            levels: Probabilities between 0 and 1, ascending.

        Returns:
            What `forecast_panel` gives, and the quantiles shaped (levels, all origins, horizon).
            With None in their place, `forecast_quantiles_many` is asked for each series.
        """
        return self.forecast_panel(panel, origins, horizon), None

    def forecast_quantiles(self, history: Series, horizon: int, levels: Floats) -> Floats | None:
        """Optional: quantiles of the model's own forecast distribution.

        Args:
            history: The series up to the forecast origin.
            horizon: How many values to forecast.
            levels: Probabilities between 0 and 1, ascending.

        Returns:
            The quantiles, shaped (levels, horizon), or None if the model has no distribution.
        """
        return None

    def forecast_quantiles_many(
        self, series: Series, origins: Ints, horizon: int, levels: Floats
    ) -> Floats | None:
        """Optional speed-up: what `forecast_quantiles` would give at each of several origins.

        Args:
            series: The series, at least up to the last origin.
            origins: Forecast origins. The quantiles from origin t may use only `series.head(t)`.
            horizon: How many values to forecast from each origin.
            levels: Probabilities between 0 and 1, ascending.

        Returns:
            The quantiles, shaped (levels, origins, horizon), or None if there is no distribution.
        """
        each = []
        for origin in origins:
            quantiles = self.forecast_quantiles(series.head(origin), horizon, levels)
            if quantiles is None:
                return None
            if np.shape(quantiles) != (len(levels), horizon):
                raise ValueError(
                    f"{type(self).__name__} returned quantiles of shape {np.shape(quantiles)}, "
                    f"not {(len(levels), horizon)}."
                )
            each.append(quantiles)
        return np.stack(each, axis=1)

    def forecast_components(self, history: Series, horizon: int) -> dict[str, Floats] | None:
        """Optional: the forecast as a sum of named parts.

        Args:
            history: The series up to the forecast origin.
            horizon: How many values to forecast.

        Returns:
            Parts shaped (horizon,) that add up to `forecast`: "level" first, then others such as
            "season 7" or a covariate's name. None if the forecast has no such parts.
        """
        return None

    def input_importance(self) -> dict[str, float] | None:
        """Optional: how much each input matters to the model, for the report and result.json.

        Returns:
            Shares that add up to 1, by the input's name, such as "lag 12" or a covariate's. None if
            the model does not measure them.
        """
        return None


class Model(Contract):
    """A forecasting method. Define `fit`; the other methods are optional.

    The methods get the series after the model's `transforms`, and tsforecast undoes those on the
    forecasts. So to run a model, as a hybrid does with its members, call `fit_model`,
    `settle_model` or `backtest_model` rather than its methods.

    Example:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from tsforecast.plugin import Fitted, Model, Series, fit_model
        >>> @dataclass(frozen=True)
        ... class Line(Fitted):
        ...     saved_as = "example.line"
        ...     slope: float
        ...
        ...     def forecast(self, history, horizon):
        ...         return history.values[-1] + self.slope * np.arange(1, horizon + 1)
        >>> class MedianDrift(Model):
        ...     name = "median_drift"
        ...
        ...     def min_length(self, season, horizon):
        ...         return 2
        ...
        ...     def fit(self, series, horizon):
        ...         return Line(float(np.median(np.diff(series.values))))
        >>> series = Series.of([1, 3, 5, 10])
        >>> fit_model(MedianDrift(), series, 2).forecast(series, 2)
        array([12., 14.])
    """

    kind = "model"

    raw_covariates: ClassVar[bool] = False
    """Set it to get the covariates in their own units, rather than standardised in each series."""
    fitted_across_series: ClassVar[bool] = False
    """Set it if one costly fit serves all series, so that the workers do not each repeat it."""
    cheap_origins: ClassVar[bool] = False
    """Set it if a backtest shares its work between origins, so that validation uses more."""
    passes_series_to: ClassVar[tuple[str, ...]] = ()
    """The parameters whose models forecast the series itself, and so get settings that suit it."""
    starts: ClassVar[Sequence[Mapping[str, Any]]] = ()
    """Settings that worked on other data, which the default strategy tries after the defaults."""

    transforms: tuple[Transform, ...] = param(
        (),
        "Applied to the series in order, and undone on the forecasts.",
        search=Choice([[], ["stabilize"]]),
    )

    _chain: Chain | None = PrivateAttr(default=None)

    @abstractmethod
    def fit(self, series: Series, horizon: int) -> Fitted:
        """Fit the model to a series.

        Args:
            series: The training data, with at least `min_length` values.
            horizon: How many values it will usually be asked to forecast.

        Returns:
            The fitted model.

        Raises:
            InputError: The model cannot be fitted to this data. Give the reason and the remedy.
        """

    @classmethod
    def suggest(cls, history: Series, written: Mapping[str, Any]) -> Suggestions:
        """Optional: choose defaults and search ranges that suit the data. study.yaml shows them.

        To add to a base class's, return `super().suggest(history, written) | Suggestions(...)`.

        Args:
            history: A typical series, up to where validation may begin.
            written: The settings that the study gives, other than `tune`. They are always kept.
        """
        return Suggestions()

    def context(self, season: int) -> int:
        """Return the fewest values of history that the fitted model needs to forecast.

        Args:
            season: The main season's length, or 1 if there is no season.
        """
        return 1

    def min_length(self, season: int, horizon: int) -> int:
        """Return the fewest values that `fit` needs.

        Args:
            season: The main season's length, or 1 if there is no season.
            horizon: The horizon that `fit` will get.

        Raises:
            InputError: No length would do, as for a seasonal model on data without a season.
        """
        return self.context(season)

    def settle(self, series: Series, horizon: int) -> Self:
        """Make the decisions that a backtest takes only once, such as choosing an ARIMA order.

        With `refit: model`, this is called at the first origin, and the result is refitted at every
        origin. Settling a settled model must change nothing.

        Args:
            series: The training data at the first origin.
            horizon: How many values are forecast from each origin.

        Returns:
            A copy with those decisions fixed, or the model itself if there are none.
        """
        return self

    def backtest(self, series: Series, plan: Plan) -> Floats | None:
        """Optional speed-up: compute what refitting at every origin would give.

        It is called on the model that `settle` returned.

        Args:
            series: The series up to the last origin. The forecast from origin t must depend only
                on `plan.training(series, t)`.
            plan: The origins, the horizon and the training window.

        Returns:
            The forecasts, shaped (origins, horizon), or None to be refitted at every origin.
        """
        return None

    def leak(self) -> str | None:
        """Declare that `backtest` uses future values on purpose, as some papers' protocols do.

        Such a backtest gets the whole series, and the study's output is marked as leaking.

        Returns:
            A sentence that tells the user how it leaks, or None if it does not.
        """
        return None


class PanelModel(Model):
    """A global model, of which one fit serves all series. Define `fit_panel`.

    Example:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from tsforecast.plugin import Fitted, PanelModel
        >>> @dataclass(frozen=True)
        ... class Growth(Fitted):
        ...     rate: float
        ...
        ...     def forecast(self, history, horizon):
        ...         return history.values[-1] * self.rate ** np.arange(1, horizon + 1)
        >>> class CommonGrowth(PanelModel):
        ...     name = "common_growth"
        ...
        ...     def fit_panel(self, panel, horizon):
        ...         rates = [series.values[1:] / series.values[:-1] for series in panel]
        ...         return Growth(float(np.median(np.concatenate(rates))))
    """

    fitted_across_series = True

    @abstractmethod
    def fit_panel(self, panel: Panel, horizon: int) -> Fitted:
        """Fit the model to all series together. It is called once for each time of fitting.

        Args:
            panel: The study's series of one season, up to that time. Some may be shorter than
                `min_length`, and those that the transforms reject are left out.
            horizon: How many values it will usually be asked to forecast.

        Returns:
            The fitted model, which forecasts any series.
        """

    def fit(self, series: Series, horizon: int) -> Fitted:
        """Return the fit that this series shares with the others.

        Args:
            series: The training data of one series.
            horizon: How many values it will usually be asked to forecast.
        """
        # The transforms are left out, since `pool` knows what they did to the series.
        settings = {name: value for name, value in self if name != "transforms"}
        key = (type(self), settings, horizon)
        return series.pool(key, lambda peers: self.fit_panel(Panel(peers or [series]), horizon))
