"""The final model of a study, which forecasts from its own data or from newer data."""

import os
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, RunError, did_you_mean
from tsforecast._base.messages import names
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series, link
from tsforecast.config.parser import Config
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.intervals import Intervals
from tsforecast.forecast.ensemble import Member, combine
from tsforecast.forecast.history import with_history
from tsforecast.forecast.refit import forecast_of
from tsforecast.plugin.running import fit_model, required_context
from tsforecast.search.job import Job
from tsforecast.space.fields import check_section


@dataclass(frozen=True)
class Recipe(Saved):
    """What a forecast needs from the study, besides the data and the fitted members."""

    saved_as = "recipe"

    horizon: int
    gap: int
    windows: tuple[int | None, ...]
    """For each series, how many of its latest values a fit uses; None for all."""
    nonnegative: bool
    intervals: Intervals
    reading: dict[str, Any]
    """The study's `data` keys that also apply to newer data."""

    @classmethod
    def of(cls, config: Config, job: Job, intervals: Intervals) -> Self:
        keys, first_file_only = config.keys, {"path", "dataset", "start", "end"}
        return cls(
            horizon=keys.horizon,
            gap=keys.validation.gap,
            windows=tuple(job.splits.final_plan(len(series)).window for series in job.collection),
            nonnegative=keys.nonnegative,
            intervals=intervals,
            reading=keys.data.model_dump(
                mode="json", exclude_defaults=True, exclude=first_file_only
            ),
        )


class Forecaster:
    """A run's final model, which forecasts from its own data or from newer data.

    Get one from `load_model` or `Result.model`, rather than by calling the class.

    Args:
        dataset: The data that it was fitted on.
        members: The fitted ensemble of each series.
        recipe: The study's horizon, intervals and keys for reading data.
    """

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
        """Forecast from the end of the study's data, or from the end of newer data.

        Args:
            data: Newer data: a path, a pandas Series or DataFrame, or an array. Dated rows that
                overlap or directly follow the study's data are joined to it, unless `start` is
                given. Default: the study's data.
            horizon: How many periods to forecast. Default: the study's.
            refit: Fit again on this data, with the same hyperparameters.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like forecast.csv: `unique_id`, `ds`, `forecast`, and the intervals' bounds.
        """
        recipe = self._recipe
        horizon = recipe.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 100_000:
            raise InputError(f"The horizon is a whole number from 1 to 100000, not {horizon!r}.")
        max_lead = recipe.gap + int(horizon)
        dataset = (
            self._dataset.with_future(max_lead)
            if data is None
            else self._load(data, max_lead, options)
        )
        forecasts = [self._forecast(series, max_lead, refit) for series in link(dataset.series)]
        return forecast_table(dataset, np.array(forecasts)[:, recipe.gap :], recipe)

    def _load(self, data: Any, max_lead: int, options: dict[str, Any]) -> Dataset:
        is_path = isinstance(data, str | os.PathLike)
        keys = self._recipe.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        dataset = load(spec, source=None if is_path else data, future=max_lead, like=self._dataset)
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

    def _forecast(self, series: Series, max_lead: int, refit: bool) -> Floats:
        members = self._fitted(self._members[series.id], series, afresh=refit)
        needed = max(required_context(member.model, series.season) for member in members)
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )
        history = self._recent(series)
        try:
            return combine(
                [member.weight for member in members],
                [
                    forecast_of(m.fitted, history, max_lead, self._recipe.nonnegative)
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
        max_lead = self._recipe.gap + self._recipe.horizon
        return [
            replace(member, fitted=fit_model(member.model, self._recent(series), max_lead))
            if afresh or member.fitted is None
            else member
            for member in members
        ]


def forecast_table(dataset: Dataset, forecasts: Floats, recipe: Recipe) -> pd.DataFrame:
    """`forecasts` has a row for each series."""
    steps = recipe.gap + np.arange(forecasts.shape[1])
    pairs = zip(dataset.series, dataset.calendars, strict=True)
    columns: dict[str, Any] = {
        "unique_id": np.repeat([series.id for series in dataset.series], len(steps)),
        "ds": np.concatenate([calendar.labels(len(series) + steps) for series, calendar in pairs]),
        "forecast": forecasts.ravel(),
    }
    bounds = recipe.intervals.bounds(forecasts, dataset.series, recipe.nonnegative)
    columns |= {name: bound.ravel() for name, bound in bounds.items()}
    return pd.DataFrame(columns)
