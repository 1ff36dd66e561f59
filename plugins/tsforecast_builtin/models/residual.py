"""A hybrid in which a second model forecasts the residuals of the first."""

from dataclasses import dataclass
from typing import Self

from tsforecast.plugin import (
    Fitted,
    Floats,
    Ints,
    Model,
    Series,
    fit_model,
    param,
    required_context,
    required_length,
    size_of,
)
from tsforecast_builtin.models import members as run


def _errors(base: Fitted, series: Series, start_up: int) -> Series:
    return series.derive(series.values[start_up:] - run.one_step_fits(base, series, start_up))


@dataclass(frozen=True)
class _FittedResidual(Fitted):
    saved_as = "residual"

    base: Fitted
    corrector: Fitted
    start_up: int

    def forecast(self, history: Series, horizon: int) -> Floats:
        errors = _errors(self.base, history, self.start_up)
        return self.base.forecast(history, horizon) + self.corrector.forecast(errors, horizon)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        errors = _errors(self.base, series, self.start_up)
        corrections = self.corrector.forecast_many(errors, origins - self.start_up, horizon)
        return self.base.forecast_many(series, origins, horizon) + corrections

    def size(self) -> int | None:
        return size_of(self.base, self.corrector)


class Residual(Model):
    """A base model, plus a second model that forecasts its residuals.

    The corrector is fitted to the base model's one-step errors on the training data, and the two
    forecasts are added.
    """

    name = "residual"

    base: Model = param("arima", "The model that forecasts the series.")
    corrector: Model = param("lssvm", "The model that forecasts the base model's residuals.")

    def context(self, season: int) -> int:
        return required_context(self.base, season) + required_context(self.corrector, season)

    def min_length(self, season: int, horizon: int) -> int:
        return max(
            required_length(self.base, season, horizon),
            required_context(self.base, season) + required_length(self.corrector, season, horizon),
        )

    def settle(self, series: Series, horizon: int) -> Self:
        base = run.settled(self.base, series, horizon)
        start_up = required_context(base, series.season)
        errors = _errors(run.fitted(base, series, horizon), series, start_up)
        corrector = run.settled(self.corrector, errors, horizon)
        return self.model_copy(update={"base": base, "corrector": corrector})

    def fit(self, series: Series, horizon: int) -> Fitted:
        base = run.settled(self.base, series, horizon)
        start_up = required_context(base, series.season)
        fit = run.fitted(base, series, horizon)
        corrector = fit_model(self.corrector, _errors(fit, series, start_up), horizon)
        return _FittedResidual(fit, corrector, start_up)
