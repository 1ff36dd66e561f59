"""The final model of a study, which forecasts from its own data or from newer data."""

import dataclasses
import json
import os
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsforecast._base import progress
from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast._base.trust import Trust, imports_in
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.forecast.ensemble import Member
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.forecast.explanation.table import chosen_indexes, explanation_table
from tsforecast.forecast.labels import labelled, require_dates
from tsforecast.forecast.member_refits import refit_members
from tsforecast.forecast.members import Combined, Histories
from tsforecast.forecast.model_files import explaining_damage, place_to_save, read_model, save_model
from tsforecast.forecast.new_series import NewSeries
from tsforecast.forecast.recipe import Recipe, forecast_table
from tsforecast.forecast.serialization import UnsavableError, digest
from tsforecast.forecast.updates import (
    Lineage,
    fresh_notes,
    merged,
    require_history_kept,
    unused_history,
)
from tsforecast.health.findings import findings
from tsforecast.health.treated import Treated
from tsforecast.plugin.running import required_context
from tsforecast.search.executors.choice import check_workers
from tsforecast.space.fields import check_section
from tsforecast.space.tree import write

_TOLERANCE = 1e-5  # of a series' size; machines differ in rounding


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
        lineage: Where it comes from, if `dataset` was updated since the study.

    Example:
        >>> import pandas as pd
        >>> from tsforecast import Study, load_model
        >>> study = Study(data={"dataset": "nile"}, horizon=2, model="theta", tracking=False)
        >>> model = study.run("runs/nile").model
        >>> new_rows = pd.DataFrame({"time": [1971, 1972], "nile": [810, 760]})
        >>> model.predict(new_rows, save="latest")["ds"].tolist()
        ['1973', '1974']
        >>> load_model("latest").predict(horizon=1)["ds"].tolist()
        ['1973']
    """

    def __init__(
        self,
        dataset: Dataset,
        members: Sequence[Sequence[Member]],
        recipe: Recipe,
        folder: Path | None = None,
        training: Sequence[Series] | None = None,
        forecasts: Mapping[str, Floats] | None = None,
        lineage: Lineage | None = None,
    ) -> None:
        self._saved_lineage = lineage
        self._dataset, self._recipe = dataset, recipe
        self._folder = folder and folder.absolute()
        self._forecasts = dict(forecasts or {})
        ids = [series.id for series in dataset.series]
        self._windows = dict(zip(ids, recipe.windows, strict=True))
        tuned = {id: own for id, own in zip(ids, members, strict=True) if own}
        self._training = {series.id: series for series in training or dataset.series}
        histories = Histories(list(self._training.values()), self._windows, recipe)
        self._members = {
            id: [m if m.fitted else histories.fitted(m, id) for m in tuned[id]]
            for id in self._training
            if id in tuned
        }

    def predict(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        refit: bool = False,
        save: str | os.PathLike[str] | None = None,
        timestamps: bool | None = None,
        workers: int | None = None,
        replace: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast from the end of the saved data, or from the end of newer data.

        Args:
            data: Newer data: a path, an array, or a pandas, Polars or Arrow frame or series. It
                is read as the study's was, and merged with the saved data by series and time. It
                may hold only some of the series, new ones, corrections, or only the future of known
                covariates. Default: the saved data.
            horizon: How many periods to forecast. Default: the study's.
            refit: Fit again on this data, with the same hyperparameters.
            save: Save the model with the newer data in this folder: a new one, the model's own,
                or one that holds an update of it. The forecast then goes on from that update.
                This object does not change.
            timestamps: Add the column `timestamp`: `ds` as real timestamps. Default: the study's.
            workers: How many processes share a refit. 0 refits in this one. Default: the machine's
                cores, for an ensemble of built-in models on 5,000 values or more.
            replace: Use `data` in place of the saved history of its series, and merge nothing.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like forecast.csv: `unique_id`, `ds`, `forecast`, intervals, quantiles, and then
            the data's key columns.

        Raises:
            InputError: If the data does not fit the model, or saving would lose data or files.
        """
        horizon = self._checked_horizon(horizon)
        timestamps = self._recipe.timestamps if timestamps is None else timestamps
        if timestamps:
            require_dates(self._dataset)
        if workers is not None:
            check_workers(workers)
            if not refit:
                warnings.warn("workers has no effect without refit.", stacklevel=2)
        max_lead = self._recipe.gap + horizon
        if save is None:
            dataset = self._load(data, max_lead, options, replace, rewind=True)
            table = self._forecast(dataset, horizon, refit, workers, data is not None)
            return labelled(table, dataset, timestamps)
        with place_to_save(Path(save), self._folder) as path:
            has_model = (path / "model.json").exists()
            latest = self._latest(path) if has_model else self
            dataset = latest._load(data, max_lead, options, replace, rewind=False)
            if not replace:
                is_cut = options.get("start") is not None
                keeps_source = options.get("end") is not None and not has_model
                require_history_kept(latest._dataset, dataset, is_cut, keeps_source)
            table = latest._forecast(dataset, horizon, refit, workers, data is not None, path)
        return labelled(table, dataset, timestamps)

    @classmethod
    def _open(cls, path: Path, trust: Trust) -> "Forecaster":
        saved = read_model(path, trust)
        with explaining_damage(path):
            return cls(
                saved.dataset,
                saved.members,
                saved.recipe,
                path,
                saved.training,
                saved.forecasts,
                saved.lineage,
            )

    @cached_property
    def _lineage(self) -> Lineage:
        return self._saved_lineage or Lineage(self._dataset.fingerprint())

    def _latest(self, path: Path) -> "Forecaster":
        """This model or the one in `path`, whichever has had all the updates of the other."""
        remedy = "Save in another folder, or delete that one if it is no longer needed."
        try:
            there = self._open(path, trust=imports_in(self._tuned_models))
        except InputError as error:
            raise InputError(f"The model in {path} cannot be updated. {error} {remedy}") from None
        if there._study != self._study or not there._lineage.shares_data(self._lineage):
            raise InputError(f"{path} holds the model of another study or run. {remedy}")
        if self._lineage.includes(there._lineage):
            return self
        if there._lineage.includes(self._lineage):
            return there
        raise InputError(
            f"The model in {path} has had updates that this one lacks, and that saving would "
            "lose. Predict from that folder to add to them, or save in a new one."
        )

    @cached_property
    def _tuned_models(self) -> list[Any]:
        """As a study file gives them. Fallbacks are left out, as a series may outgrow one."""
        new = NewSeries(self._members, {name: len(s) for name, s in self._training.items()})
        tuned = (members for name, members in self._members.items() if not new.has_fallback(name))
        models = {id(member.model): member.model for members in tuned for member in members}
        return [write(model) for model in models.values()]

    @property
    def _study(self) -> tuple[set[str], str]:
        """What the study decided, which no update changes."""
        models = {json.dumps(model, sort_keys=True, default=repr) for model in self._tuned_models}
        return models, digest(dataclasses.replace(self._recipe, windows=()))

    def _forecast(
        self,
        dataset: Dataset,
        horizon: int,
        refit: bool,
        workers: int | None,
        is_newer: bool,
        path: Path | None = None,
    ) -> pd.DataFrame:
        """The forecast table of `dataset`. With `path`, the updated model is saved there."""
        recipe = self._recipe
        max_lead = recipe.gap + horizon
        # A pooled model learns from the saved series too, if the data has only some of them.
        whole, ids = merged(self._dataset, dataset), [series.id for series in dataset.series]
        new, histories = self._histories(whole)
        treated, members = histories.treated, dict(self._members)
        leads = {
            id: calendar.positions_covering(len(treated[id].series), max_lead)
            for id, calendar in zip(ids, dataset.calendars, strict=True)
        }
        for id in ids:
            if refit and new.has_fallback(id) and self._has_outgrown_fallback(treated[id], new):
                del members[id]  # from now on it is fitted as a new series is
        saved = {id: self._saved_ensemble(treated[id].series) for id in ids if id in members}
        offered = {id: new.donor_members for id in ids if id not in members}
        refits, attempts = (
            refit_members(histories, saved, offered, leads, workers) if refit else ({}, {})
        )
        ensembles = saved | {
            id: self._new_ensemble(new, histories, id, leads[id], attempts.get(id))
            for id in offered
        }
        outcomes = [
            refits.get(id) or [histories.forecast(m, id, leads[id]) for m in ensembles[id]]
            for id in ids
        ]
        members |= {id: [each.member for each in own] for id, own in refits.items()}
        combined = [histories.combined(own, id) for id, own in zip(ids, outcomes, strict=True)]
        rows, spreads = [each.forecast for each in combined], [each.spreads for each in combined]
        health = self._news(dataset, treated, combined) if is_newer else []
        for note in new.notes(ids) + health:
            warnings.warn(note, stacklevel=3)
        asked = [treated[id] for id in ids]
        table = forecast_table(dataset, asked, rows, spreads, recipe, horizon)
        unvaried = [s.id for s in dataset.series if s.id not in members and not np.ptp(s.values)]
        if unvaried:
            table.loc[table["unique_id"].isin(unvaried), table.columns[3:]] = np.nan
        if path is not None:
            refitted = {s.id: s for s in dataset.series} if refit else {}
            forecasts, training = dict(zip(ids, rows, strict=True)), self._training | refitted
            self._save(path, whole, members, histories.windows, forecasts, training)
        return table

    def explain(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        series: str | Sequence[str] | None = None,
        replace: bool = False,
        **options: Any,
    ) -> pd.DataFrame:
        """Split the forecast of `predict` into parts that add up to it.

        Args:
            data: Newer data, as for `predict`. Default: the saved data.
            horizon: How many periods to explain. Default: the study's.
            series: The id or ids of the series to explain. Default: all.
            replace: As for `predict`.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like that of `Result.explain`.

        Raises:
            InputError: If the data does not fit the model, or has no such series.
            RunError: If the model cannot forecast with a covariate at its reference value.
        """
        horizon = self._checked_horizon(horizon)
        dataset = self._load(data, self._recipe.gap + horizon, options, replace, rewind=True)
        with progress.shown("Explaining", only_if_slow=True):
            explanations = self._explanations(dataset, chosen_indexes(dataset, series), horizon)
        return labelled(explanation_table(dataset, explanations), dataset, self._recipe.timestamps)

    def _explanations(
        self, dataset: Dataset, indexes: Sequence[int], horizon: int
    ) -> dict[int, Explanation]:
        recipe, explanations = self._recipe, {}
        new, histories = self._histories(merged(self._dataset, dataset))
        statics = np.array([series.static for series in self._training.values()])
        for index in progress.counted(indexes, "series"):
            series, gap = dataset.series[index], recipe.gap
            steps = dataset.calendars[index].open_steps(len(series), gap + horizon)[gap:]
            if series.id in self._members:
                members = self._saved_ensemble(histories.treated[series.id].series)
            else:
                members = self._new_ensemble(new, histories, series.id, int(steps[-1]) + 1)
            seen = [histories.seen_by(member, series.id) for member in members]
            explanations[index] = explain_series(
                members, seen, histories.treated[series.id], statics, steps, gap, recipe.nonnegative
            )
        for note in new.notes([series.id for series in dataset.series]):
            warnings.warn(note, stacklevel=3)
        return explanations

    def _refitted(self, data: Any) -> "Forecaster":
        """The same hyperparameters and weights, fitted on a new history of the same series."""
        dataset = self._load(data, self._recipe.gap + 1, {}, replace=True, rewind=True)
        members = [
            [dataclasses.replace(m, fitted=None) for m in self._members[s.id]]
            for s in dataset.series
        ]
        return Forecaster(dataset, members, self._recipe)

    def _checked_horizon(self, horizon: int | None) -> int:
        horizon = self._recipe.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 100_000:
            raise InputError(f"The horizon is a whole number from 1 to 100000, not {horizon!r}.")
        return int(horizon)

    def _histories(self, whole: Dataset) -> tuple[NewSeries, Histories]:
        """What fits the series that the study never saw, and what the members see of each."""
        new = NewSeries(self._members, {id: len(s) for id, s in self._training.items()})
        ids = [series.id for series in whole.series]
        windows = {id: self._windows[id if id in self._windows else new.donor] for id in ids}
        return new, Histories(whole.series, windows, self._recipe)

    def _saved_ensemble(self, series: Series) -> Sequence[Member]:
        self._require_enough(series)
        return self._members[series.id]

    def _new_ensemble(
        self,
        new: NewSeries,
        histories: Histories,
        id: str,
        max_lead: int,
        attempts: Sequence[Member | str] | None = None,
    ) -> Sequence[Member]:
        """Fitted for a series that has no saved members. A refit has made the `attempts`."""
        attempts = attempts or [histories.attempted(m, id, max_lead) for m in new.donor_members]
        history = histories.treated[id].history(window=histories.windows[id])
        return new.ensemble(history, attempts, self._recipe.gap + self._recipe.horizon)

    def _load(
        self, data: Any, max_lead: int, options: dict[str, Any], replace: bool, rewind: bool
    ) -> Dataset:
        if data is None:
            if options:
                unused = ", ".join(options)
                warnings.warn(f"{unused} has no effect without newer data.", stacklevel=3)
            return self._dataset.with_future(max_lead)
        is_path = isinstance(data, str | os.PathLike)
        keys = self._recipe.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        saved = self._dataset
        source = None if is_path else data
        dataset = load(
            spec, source=source, future=max_lead, like=saved, join=not replace, rewind=rewind
        )
        notes = fresh_notes(saved, dataset)
        if not replace and spec.start is None:
            notes += unused_history(saved, dataset)
        for note in notes:
            warnings.warn(note.removeprefix("Warning: "), stacklevel=3)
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
        recipe = dataclasses.replace(self._recipe, windows=tuple(windows[id] for id in ids))
        expected = {id: f for id, f in {**self._forecasts, **forecasts}.items() if id in members}
        own = [members.get(id, ()) for id in ids]
        try:
            save_model(
                path,
                dataset,
                own,
                recipe,
                expected,
                list(training.values()),
                self._lineage.updated(),
            )
        except UnsavableError as error:
            raise InputError(
                f"The model cannot be saved: no registered name describes {error}. Give a plugin "
                "class a name and pass it to tsforecast.register."
            ) from None

    def _departures(self) -> list[str]:
        """The series whose forecast is no longer the saved one, of a few that cover all plugins."""
        seen: set[type] = set()
        histories, departed = Histories(self._dataset.series, self._windows, self._recipe), []
        for series in self._dataset.series:
            own, expected = self._members.get(series.id, ()), self._forecasts.get(series.id)
            plugins = {type(plugin) for member in own for plugin in member.model.walk()}
            if expected is None or plugins <= seen:
                continue
            seen |= plugins
            max_lead = self._recipe.gap + len(expected)
            try:
                each = [histories.forecast(m, series.id, max_lead, with_spreads=False) for m in own]
                now = histories.combined(each, series.id).forecast
            except Exception:  # `predict` reports it, if it also happens with the data given then
                now = np.full(len(expected), np.nan)
            if not np.allclose(
                now, expected, rtol=0, atol=_TOLERANCE * np.abs(series.values).max()
            ):
                departed.append(series.id)
        return departed

    def _has_outgrown_fallback(self, treated: Treated, new: NewSeries) -> bool:
        trained_on = Treated(self._training[treated.series.id], self._recipe.rules).history()
        max_lead = self._recipe.gap + self._recipe.horizon
        return new.has_outgrown_fallback(trained_on, treated.history(), max_lead)

    def _require_enough(self, series: Series) -> None:
        needed = max(required_context(m.model, series.season) for m in self._members[series.id])
        # One value shows no change, so its intervals would have no width.
        needed = max(needed, min(len(self._training[series.id]), 2))
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )

    def _news(
        self, dataset: Dataset, treated: Mapping[str, Treated], combined: Sequence[Combined]
    ) -> list[str]:
        """The findings on the health of the rows that the saved data lacks."""
        ends = {series.id: series.offset + len(series) for series in self._dataset.series}
        section = findings(
            [treated[series.id] for series in dataset.series],
            [calendar.labels for calendar in dataset.calendars],
            forecasts=[each.forecast for each in combined],
            gap=self._recipe.gap,
            exploded=dict(enumerate(each.exploded for each in combined)),
            since=[ends.get(series.id, 0) - series.offset for series in dataset.series],
        )
        return [finding["message"] for finding in section]
