"""The final model of a study, which forecasts from its own data or from newer data."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series, link
from tsforecast.config.parser import Config
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.intervals import Intervals
from tsforecast.forecast.ensemble import Member, combine
from tsforecast.forecast.history import merged, require_history_kept, unused_history
from tsforecast.forecast.model_files import place_to_save, save_model
from tsforecast.forecast.new_series import NewSeries
from tsforecast.forecast.refit import forecast_of
from tsforecast.forecast.serialization import UnsavableError
from tsforecast.plugin.running import fit_model, required_context
from tsforecast.search.job import Job
from tsforecast.space.fields import check_section

_TOLERANCE = 1e-5  # of a series' size; machines differ in rounding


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
        dataset: The data that it forecasts from.
        members: The fitted ensemble of each series. Empty for one that the study never saw.
        recipe: The study's horizon, intervals and keys for reading data.
        folder: The model/ that it is saved in.
        training: The series that the members were fitted on, if `dataset` was updated since.
        forecasts: By id, the forecasts that were saved with it.
    """

    def __init__(
        self,
        dataset: Dataset,
        members: Sequence[Sequence[Member]],
        recipe: Recipe,
        folder: Path | None = None,
        training: Sequence[Series] | None = None,
        forecasts: Mapping[str, Floats] | None = None,
    ) -> None:
        self._dataset, self._recipe = dataset, recipe
        self._folder = folder and folder.absolute()
        self._forecasts = dict(forecasts or {})
        ids = [series.id for series in dataset.series]
        self._windows = dict(zip(ids, recipe.windows, strict=True))
        tuned = {id: own for id, own in zip(ids, members, strict=True) if own}
        self._training = {series.id: series for series in training or dataset.series}
        self._members = {
            series.id: self._fitted(tuned[series.id], series, afresh=False)
            for series in link(list(self._training.values()), self._windows)
            if series.id in tuned
        }

    def predict(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        refit: bool = False,
        save: str | os.PathLike[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast from the end of the saved data, or from the end of newer data.

        Args:
            data: Newer data: a path, a pandas Series or DataFrame, or an array. It is read as the
                study's was. Rows with times that overlap or directly follow the saved data are
                joined to it, unless `start` is given. They may hold only some of the series, new
                ones, or only the future of known covariates. Default: the saved data.
            horizon: How many periods to forecast. Default: the study's.
            refit: Fit again on this data, with the same hyperparameters.
            save: Save the model with the newer data in this folder: a new one, or the model's own.
                Open it with `load_model` for the next update. This object does not change.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like forecast.csv: `unique_id`, `ds`, `forecast`, and the intervals' bounds.

        Raises:
            InputError: If the data does not fit the model, or saving would lose data or files.
        """
        recipe = self._recipe
        horizon = recipe.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 100_000:
            raise InputError(f"The horizon is a whole number from 1 to 100000, not {horizon!r}.")
        path = None if save is None else place_to_save(Path(save), self._folder)
        max_lead = recipe.gap + int(horizon)
        if data is None:
            dataset = self._dataset.with_future(max_lead)
        else:
            dataset = self._load(data, max_lead, options)
        if path is not None:
            require_history_kept(self._dataset, dataset, is_cut=options.get("start") is not None)

        # A pooled model learns from the saved series too, if the data has only some of them.
        whole, ids = merged(self._dataset, dataset), [series.id for series in dataset.series]
        new = NewSeries(self._members, {id: len(s) for id, s in self._training.items()})
        windows = {
            s.id: self._windows[s.id if s.id in self._windows else new.donor] for s in whole.series
        }
        linked = {series.id: series for series in link(whole.series, windows)}
        members, forecasts = dict(self._members), {}
        reaches = {
            s.id: c.reach(len(s), max_lead)
            for s, c in zip(dataset.series, dataset.calendars, strict=True)
        }
        for id in ids:
            history, reach = _recent(linked[id], windows[id]), reaches[id]
            if id in members:
                self._require_enough(linked[id])
                own = members[id] = self._fitted(members[id], linked[id], afresh=refit)
            else:
                own = new.fit(history, recipe.gap + recipe.horizon, reach)
            forecasts[id] = self._forecast(own, history, reach)[recipe.gap :]
        for note in new.notes(ids):
            warnings.warn(note, stacklevel=2)
        table = forecast_table(dataset, list(forecasts.values()), recipe, int(horizon))
        unvaried = [s.id for s in dataset.series if s.id not in members and not np.ptp(s.values)]
        if unvaried:
            table.loc[table["unique_id"].isin(unvaried), table.columns[3:]] = np.nan
        if path is not None:
            refitted = {s.id: s for s in dataset.series} if refit else {}
            self._save(path, whole, members, windows, forecasts, self._training | refitted)
        return table

    def _load(self, data: Any, max_lead: int, options: dict[str, Any]) -> Dataset:
        is_path = isinstance(data, str | os.PathLike)
        keys = self._recipe.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        source, saved, join = None if is_path else data, self._dataset, spec.start is None
        dataset = load(spec, source=source, future=max_lead, like=saved, join=join)
        # The frequency is always the saved one.
        notes = [
            n for n in dataset.notes if n not in saved.notes and not n.startswith("Frequency:")
        ]
        for note in notes + (unused_history(saved, dataset) if join else []):
            warnings.warn(note, stacklevel=3)
        return dataset

    def _save(
        self,
        path: Path,
        dataset: Dataset,
        members: Mapping[str, Sequence[Member]],
        windows: Mapping[str, int | None],
        forecasts: Mapping[str, Floats],
        training: Mapping[str, Series],
    ) -> None:
        """New series are saved without members, so each update fits them on all their values."""
        ids = [series.id for series in dataset.series]
        recipe = replace(self._recipe, windows=tuple(windows[id] for id in ids))
        expected = {id: f for id, f in {**self._forecasts, **forecasts}.items() if id in members}
        own = [members.get(id, ()) for id in ids]
        try:
            save_model(path, dataset, own, recipe, expected, list(training.values()))
        except UnsavableError as error:
            raise InputError(
                f"The model cannot be saved: no registered name describes {error}. Give a plugin "
                "class a name and pass it to tsforecast.register."
            ) from None

    def _departures(self) -> list[str]:
        """The series whose forecast is no longer the saved one, of a few that cover all plugins."""
        seen: set[type] = set()
        departed = []
        for series in link(self._dataset.series, self._windows):
            own, expected = self._members.get(series.id, ()), self._forecasts.get(series.id)
            plugins = {type(plugin) for member in own for plugin in member.model.walk()}
            if expected is None or plugins <= seen:
                continue
            seen |= plugins
            history, gap = _recent(series, self._windows[series.id]), self._recipe.gap
            try:
                now = self._forecast(own, history, gap + len(expected))[gap:]
            except Exception:  # `predict` reports it, if it also happens with the data given then
                now = np.full(len(expected), np.nan)
            if not np.allclose(
                now, expected, rtol=0, atol=_TOLERANCE * np.abs(series.values).max()
            ):
                departed.append(series.id)
        return departed

    def _require_enough(self, series: Series) -> None:
        needed = max(required_context(m.model, series.season) for m in self._members[series.id])
        # One value shows no change, so its intervals would have no width.
        needed = max(needed, min(len(self._training[series.id]), 2))
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )

    def _forecast(self, members: Sequence[Member], history: Series, max_lead: int) -> Floats:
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
            raise RunError(
                f"Series '{history.id}': {error} Refit, or lower the horizon."
            ) from error

    def _fitted(self, members: Sequence[Member], series: Series, afresh: bool) -> list[Member]:
        max_lead = self._recipe.gap + self._recipe.horizon
        history = _recent(series, self._windows[series.id])
        return [
            replace(member, fitted=fit_model(member.model, history, max_lead))
            if afresh or member.fitted is None
            else member
            for member in members
        ]


def _recent(series: Series, window: int | None) -> Series:
    return series.between(max(len(series) - window, 0), len(series)) if window else series


def forecast_table(
    dataset: Dataset, by_series: Sequence[Floats], recipe: Recipe, horizon: int
) -> pd.DataFrame:
    """`horizon` rows for each series, from forecasts that follow the gap and cover closed times."""
    pairs, gap = list(zip(dataset.series, dataset.calendars, strict=True)), recipe.gap
    steps = np.array([c.open_steps(len(s), gap + horizon)[gap:] for s, c in pairs])
    width = max(map(len, by_series))
    forecasts = np.array([np.append(own, np.full(width - len(own), own[-1])) for own in by_series])
    columns: dict[str, Any] = {
        "unique_id": np.repeat([series.id for series in dataset.series], horizon),
        "ds": np.concatenate(
            [c.labels(len(s) + own) for (s, c), own in zip(pairs, steps, strict=True)]
        ),
    }
    bounds = recipe.intervals.bounds(forecasts, dataset.series, recipe.nonnegative)
    numbers = {"forecast": forecasts, **bounds}
    for name, cells in numbers.items():
        columns[name] = np.take_along_axis(cells.reshape(-1, width), steps - gap, axis=1).ravel()
    return pd.DataFrame(columns)
