"""The final model of a study, which forecasts from its own data or from newer data."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, RunError, did_you_mean
from tsforecast._base.messages import names
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series, link
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.backtest import checked
from tsforecast.evaluation.intervals import Intervals, error_scales
from tsforecast.forecast.history import with_history
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.running import fit_model, required_context
from tsforecast.space.fields import check_section


@dataclass(frozen=True)
class Member(Saved):
    """One model's share in one series' forecast."""

    saved_as = "member"

    weight: float
    model: Model
    fitted: Fitted | None
    """None if it exports no state, and has yet to be refitted from the stored data."""


@dataclass(frozen=True)
class Recipe(Saved):
    saved_as = "recipe"

    horizon: int
    gap: int
    windows: tuple[int | None, ...]
    """For each series, how many of its latest values a fit uses; None for all."""
    nonnegative: bool
    intervals: Intervals
    reading: dict[str, Any]
    """The study's `data` keys that also apply to newer data."""


class Forecaster:
    """A fitted model, as `load_model` and `Result.model` give it."""

    def __init__(
        self, dataset: Dataset, members: Sequence[Sequence[Member]], recipe: Recipe
    ) -> None:
        self._dataset, self._recipe = dataset, recipe
        self._windows = dict(zip((s.id for s in dataset.series), recipe.windows, strict=True))
        self._members = {
            series.id: self._fitted(own, series, afresh=False)
            for series, own in zip(link(dataset.series), members, strict=True)
        }

    def predict(
        self, data: Any = None, *, horizon: int | None = None, refit: bool = False, **options: Any
    ) -> pd.DataFrame:
        """The table of forecast.csv, from the study's data or from a newer path, frame or array.

        Dated rows that overlap or directly follow the study's data get its history in front,
        unless `start` is given. `refit` fits again with the same hyperparameters. `options` are
        keys of a study's `data`, for a file that is laid out differently.
        """
        recipe = self._recipe
        horizon = recipe.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 100_000:
            raise InputError(f"The horizon is a whole number from 1 to 100000, not {horizon!r}.")
        reach = recipe.gap + int(horizon)
        dataset = (
            self._dataset.with_future(reach) if data is None else self._load(data, reach, options)
        )
        forecasts = [self._forecast(series, reach, refit) for series in link(dataset.series)]
        return forecast_table(dataset, np.array(forecasts)[:, recipe.gap :], recipe)

    def _load(self, data: Any, reach: int, options: dict[str, Any]) -> Dataset:
        is_path = isinstance(data, str | os.PathLike)
        keys = self._recipe.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        dataset = load(spec, source=None if is_path else data, future=reach, like=self._dataset)
        for series in dataset.series:
            self._require_known(series.id)
        notes = [note for note in dataset.notes if note not in self._dataset.notes]
        if spec.start is None:
            dataset, joins = with_history(dataset, self._dataset)
            notes += joins
        for note in notes:
            warnings.warn(note, stacklevel=3)
        return dataset

    def _require_known(self, given: str) -> None:
        if given in self._members:
            return
        ids = list(self._members)
        hint = did_you_mean(given, ids)
        if padded := [known for known in ids if known.lstrip("0") == given.lstrip("0")]:
            hint = f"Did you mean '{padded[0]}'? An id that is read as a number loses its zeros. "
        raise InputError(
            f"The model was not fitted on a series '{given}'. It knows {names(ids)}. {hint}"
            "Correct the id, leave the series out, or run the study on the new data."
        )

    def _forecast(self, series: Series, reach: int, refit: bool) -> Floats:
        members = self._fitted(self._members[series.id], series, afresh=refit)
        needed = max(required_context(member.model, series.season) for member in members)
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )
        history = self._recent(series)
        try:
            return blend(
                [member.weight for member in members],
                [
                    forecast_of(m.fitted, history, reach, self._recipe.nonnegative)
                    for m in members
                    if m.fitted
                ],
            )
        except ArithmeticError as error:
            raise RunError(f"Series '{series.id}': {error} Refit, or lower the horizon.") from error

    def _recent(self, series: Series) -> Series:
        window = self._windows[series.id]
        return series.between(max(len(series) - window, 0), len(series)) if window else series

    def _fitted(self, members: Sequence[Member], series: Series, afresh: bool) -> list[Member]:
        reach = self._recipe.gap + self._recipe.horizon
        return [
            replace(member, fitted=fit_model(member.model, self._recent(series), reach))
            if afresh or member.fitted is None
            else member
            for member in members
        ]


def forecast_of(fitted: Fitted, history: Series, reach: int, nonnegative: bool) -> Floats:
    forecast = fitted.forecast(history, reach)[None]
    return checked(forecast, history, np.array([len(history)]), nonnegative).reshape(reach)


def blend(weights: Sequence[float], forecasts: Sequence[Floats]) -> Floats:
    return np.asarray(np.average(forecasts, axis=0, weights=weights))


def forecast_table(dataset: Dataset, forecasts: Floats, recipe: Recipe) -> pd.DataFrame:
    """`forecasts` has a row for each series."""
    steps = recipe.gap + np.arange(forecasts.shape[1])
    scales = np.concatenate([error_scales(s, np.array([len(s)])) for s in dataset.series])
    pairs = zip(dataset.series, dataset.calendars, strict=True)
    columns: dict[str, Any] = {
        "unique_id": np.repeat([series.id for series in dataset.series], len(steps)),
        "ds": np.concatenate([calendar.labels(len(series) + steps) for series, calendar in pairs]),
        "forecast": forecasts.ravel(),
    }
    floors = [0 if recipe.nonnegative and s.values.min() >= 0 else -np.inf for s in dataset.series]
    for name, bound in recipe.intervals.bounds(forecasts, scales).items():
        columns[name] = np.maximum(bound, np.array(floors)[:, None]).ravel()
    return pd.DataFrame(columns)
