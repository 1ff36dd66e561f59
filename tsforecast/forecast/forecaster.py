"""`Forecaster`, a study's final model, which forecasts from newer data too, and `load_model`."""

import dataclasses
import json
import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsforecast._base import progress
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast._base.trust import Trust, imports_in
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.splits import Split
from tsforecast.executors.choice import check_workers
from tsforecast.forecast.ensemble import Ensemble, FittedMember, Forecast
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.forecast.explanation.table import chosen_indexes, explanation_table
from tsforecast.forecast.labels import labelled, require_dates
from tsforecast.forecast.model_files import (
    SavedModel,
    explaining_damage,
    place_to_save,
    read_model,
    save_model,
)
from tsforecast.forecast.new_series import NewSeries
from tsforecast.forecast.serialization import UnsavableError, digest
from tsforecast.forecast.settings import forecast_table
from tsforecast.forecast.tasks import ModelTask, run_members
from tsforecast.forecast.updates import (
    Lineage,
    fresh_notes,
    merged,
    require_history_kept,
    unused_history,
)
from tsforecast.health.cleaning import CleanedPanel, clean
from tsforecast.health.findings import findings
from tsforecast.plugin.running import required_context
from tsforecast.space.fields import check_section
from tsforecast.space.tree import write

_LONGEST_HORIZON = 100_000
_TOLERANCE = 1e-5  # of a series' size; machines differ in rounding


class Forecaster:
    """A run's final model, which forecasts from its own data or from newer data.

    Get one from `load_model` or `Result.model`, rather than by calling the class.

    Args:
        saved: Its data, its fitted members and the study's settings.
        folder: The model/ that it is saved in.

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

    def __init__(self, saved: SavedModel, folder: Path | None = None) -> None:
        self._saved = saved
        self._dataset = saved.dataset
        self._settings = saved.settings
        self._folder = folder and folder.absolute()
        ids = [series.id for series in saved.dataset.series]
        self._windows = dict(zip(ids, saved.settings.windows, strict=True))
        self._training = {series.id: series for series in saved.training or saved.dataset.series}
        by_id = zip(ids, saved.members, strict=True)
        self._members = {name: members for name, members in by_id if members}
        self._new_series = NewSeries(
            self._members, {name: len(s) for name, s in self._training.items()}
        )
        self._members.update(self._restored_fits())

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
        timestamps = self._settings.timestamps if timestamps is None else timestamps
        if timestamps:
            require_dates(self._dataset)
        if workers is not None:
            check_workers(workers)
            if not refit:
                warnings.warn("workers has no effect without refit.", stacklevel=2)
        workers = workers if refit else 0
        with _notes_as_warnings(), ExitStack() as stack:
            path = None
            if save is not None:
                path = stack.enter_context(place_to_save(Path(save), self._folder))
            is_update = path is not None and (path / "model.json").exists()
            model = self._latest(path) if path and is_update else self
            dataset = model._load(data, horizon, options, replace, rewind=path is None)
            if path and not replace:
                is_cut = options.get("start") is not None
                keeps_source = options.get("end") is not None and not is_update
                require_history_kept(model._dataset, dataset, is_cut, keeps_source)
            prediction = model._predict(dataset, horizon, refit, workers)
            if data is not None:
                model._note_health(prediction)
            table = model._table(prediction, horizon)
            if path:
                model._save(path, prediction, refit)
        return labelled(table, dataset, timestamps)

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
        with _notes_as_warnings():
            dataset = self._load(data, horizon, options, replace, rewind=True)
            with progress.shown("Explaining", only_if_slow=True):
                explanations = self._explanations(dataset, chosen_indexes(dataset, series), horizon)
        return labelled(
            explanation_table(dataset, explanations), dataset, self._settings.timestamps
        )

    @classmethod
    def _open(cls, path: Path, trust: Trust) -> "Forecaster":
        saved = read_model(path, trust)
        with explaining_damage(path):
            return cls(saved, path)

    @cached_property
    def _lineage(self) -> Lineage:
        return self._saved.lineage or Lineage(self._dataset.fingerprint())

    def _latest(self, path: Path) -> "Forecaster":
        """This model or the one in `path`, whichever has had all the updates of the other."""
        remedy = "Save in another folder, or delete that one if it is no longer needed."
        try:
            there = self._open(path, trust=imports_in(self._tuned_models))
        except InputError as error:
            raise InputError(f"The model in {path} cannot be updated. {error} {remedy}") from None
        if there._design != self._design or not there._lineage.shares_data(self._lineage):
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
        tuned = (
            members
            for name, members in self._members.items()
            if not self._new_series.has_fallback(name)
        )
        models = {id(member.model): member.model for members in tuned for member in members}
        return [write(model) for model in models.values()]

    @property
    def _design(self) -> tuple[set[str], str]:
        """What the study decided, which no update changes."""
        models = {json.dumps(model, sort_keys=True, default=repr) for model in self._tuned_models}
        rules = dataclasses.replace(self._settings.rules, skips_gaps=True)
        settings = dataclasses.replace(
            self._settings, rules=rules, windows=(), pools_until_end=False
        )
        return models, digest(settings)

    def _checked_horizon(self, horizon: int | None) -> int:
        horizon = self._settings.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= _LONGEST_HORIZON:
            raise InputError(
                f"The horizon is a whole number from 1 to {_LONGEST_HORIZON}, not {horizon!r}."
            )
        return int(horizon)

    def _load(
        self, data: Any, horizon: int, options: dict[str, Any], replace: bool, rewind: bool
    ) -> Dataset:
        """The series to forecast: those of the newer data merged with the saved ones, or all."""
        max_lead = self._settings.gap + horizon
        saved = self._dataset
        if data is None:
            if options:
                note(f"{', '.join(options)} has no effect without newer data.", code="no-effect")
            dataset = saved.with_future(max_lead)
            for made in fresh_notes(saved, dataset):
                note(made)
            return dataset
        is_path = isinstance(data, str | os.PathLike)
        keys = self._settings.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        source = None if is_path else data
        dataset = load(
            spec, source=source, future=max_lead, like=saved, join=not replace, rewind=rewind
        )
        notes = fresh_notes(saved, dataset)
        if not replace and spec.start is None:
            notes += unused_history(saved, dataset)
        for made in notes:
            note(made)
        return dataset

    def _cleaned(self, collection: Sequence[Series]) -> CleanedPanel:
        ids = (s.id if s.id in self._windows else self._new_series.donor for s in collection)
        rules = self._settings.rules
        if not rules.skips_gaps and _gap_count(collection) > _gap_count(self._dataset.series):
            # A model of an earlier format keeps its intervals only until it meets a new gap.
            rules = dataclasses.replace(rules, skips_gaps=True)
        return clean(collection, rules, [self._windows[name] for name in ids])

    def _restored_fits(self) -> dict[str, list[FittedMember]]:
        """The ensembles that have a member without a saved state, fitted as the study did."""
        collection = list(self._training.values())
        lacking = {
            index: self._members[series.id]
            for index, series in enumerate(collection)
            if any(member.fitted is None for member in self._members.get(series.id, ()))
        }
        if not lacking:
            return {}
        settings = self._settings
        split = Split.final(
            collection, dict.fromkeys(lacking, settings.gap + 1), settings.gap, settings.max_lead
        )
        split = split if settings.pools_until_end else dataclasses.replace(split, cutoff=None)
        fitted = _forecast(
            lacking, set(lacking), self._cleaned(collection), split, with_spreads=False
        )
        return {collection[index].id: each for index, each in fitted.ensemble.by_series().items()}

    def _predict(
        self, dataset: Dataset, horizon: int, refit: bool, workers: int | None
    ) -> "_Prediction":
        # A global model learns from the saved series too, if the data has only some of them.
        whole = merged(self._dataset, dataset)
        data = self._cleaned(whole.series)
        index_of = {series.id: index for index, series in enumerate(whole.series)}
        indexes = [index_of[series.id] for series in dataset.series]
        members = {}
        tuned = set()
        for index, series in zip(indexes, dataset.series, strict=True):
            if series.id not in self._members or (
                refit and self._has_outgrown_fallback(data, index)
            ):
                members[index] = self._new_series.members
                continue
            self._require_enough(series)
            tuned.add(index)
            members[index] = [
                dataclasses.replace(member, fitted=None) if refit else member
                for member in self._members[series.id]
            ]
        new = [whole.series[index].id for index in indexes if index not in tuned]
        if new:
            self._new_series.note_fitted(new, [series.id for series in dataset.series])
        settings = self._settings
        leads = dict(zip(indexes, dataset.leads_covering(settings.gap + horizon), strict=True))
        split = Split.final(whole.series, leads, settings.gap, settings.max_lead)
        pairs = zip(self._dataset.series, whole.series, strict=False)
        if any(now.clock[-1] < saved.clock[-1] for saved, now in pairs):
            # An earlier view of the data must not learn from the later values of other series.
            split = dataclasses.replace(split, cutoff=max(int(s.clock[-1]) for s in dataset.series))
        with_spreads = isinstance(settings.intervals, QuantileColumns)
        forecast = _forecast(members, tuned, data, split, with_spreads, workers)
        return _Prediction(whole, data, indexes, tuned, forecast)

    def _table(self, prediction: "_Prediction", horizon: int) -> pd.DataFrame:
        """In the order of the newer data."""
        whole, data, indexes, tuned, forecast = prediction
        table = forecast_table(whole, data, forecast, self._settings, horizon)
        blocks = np.searchsorted(forecast.backtest.series, indexes)
        rows = (blocks[:, None] * horizon + np.arange(horizon)).ravel()
        table = table.iloc[rows].reset_index(drop=True)
        new = [whole.series[index] for index in indexes if index not in tuned]
        constant = [series.id for series in new if not np.ptp(series.values)]
        if constant:
            table.loc[table["unique_id"].isin(constant), table.columns[3:]] = np.nan
            note(
                f"Series {names(constant)}: there are no intervals, because the values have never "
                "changed.",
                code="no-intervals",
                series=constant,
            )
        return table

    def _note_health(self, prediction: "_Prediction") -> None:
        """The findings on the health of the rows that the saved data lacks."""
        whole, data, indexes, _, forecast = prediction
        ends = {series.id: series.offset + len(series) for series in self._dataset.series}
        section = findings(
            data,
            {index: whole.calendars[index].labels for index in indexes},
            forecasts=forecast.rows(),
            gap=self._settings.gap,
            exploded=forecast.exploded,
            since={index: ends.get(s.id, 0) - s.offset for index, s in enumerate(whole.series)},
        )
        for finding in section:
            note(finding["message"], code=finding["kind"])

    def _save(self, path: Path, prediction: "_Prediction", refit: bool) -> None:
        """New series are saved without members, so each update fits them on all their values."""
        whole, data, indexes, tuned, forecast = prediction
        members = [self._members.get(series.id, ()) for series in whole.series]
        forecasts = dict(self._saved.forecasts)
        training = dict(self._training)
        fitted = forecast.ensemble.by_series()
        rows = forecast.rows()
        for index in indexes:
            series = whole.series[index]
            if index in tuned:
                members[index] = fitted[index]
                forecasts[series.id] = rows[index]
            else:
                members[index] = ()
                forecasts.pop(series.id, None)
            if refit:
                training[series.id] = series
        settings = dataclasses.replace(
            self._settings,
            rules=data.rules,
            windows=tuple(cleaned.window for cleaned in data),
            pools_until_end=self._settings.pools_until_end or refit,
        )
        lineage = self._lineage.updated()
        try:
            save_model(
                path,
                SavedModel(whole, members, settings, forecasts, list(training.values()), lineage),
            )
        except UnsavableError as error:
            raise InputError(
                f"The model cannot be saved: no registered name describes {error}. Give a plugin "
                "class a name and pass it to tsforecast.register."
            ) from None

    def _explanations(
        self, dataset: Dataset, indexes: Sequence[int], horizon: int
    ) -> dict[int, Explanation]:
        """By the series' index in `dataset`."""
        whole = merged(self._dataset, dataset)
        data = self._cleaned(whole.series)
        index_of = {series.id: index for index, series in enumerate(whole.series)}
        members = {index_of[name]: each for name, each in self._members.items()}
        if any(dataset.series[index].id not in self._members for index in indexes):
            members |= self._predict(dataset, horizon, False, 0).forecast.ensemble.by_series()
        statics = np.array([series.static for series in self._training.values()])
        gap = self._settings.gap
        explanations = {}
        for index in progress.counted(indexes, "series"):
            series = dataset.series[index]
            if series.id in self._members:
                self._require_enough(series)
            steps = dataset.calendars[index].open_steps(len(series), gap + horizon)[gap:]
            in_whole = index_of[series.id]
            explanations[index] = explain_series(
                members[in_whole], data, in_whole, statics, steps, gap, self._settings.max_lead
            )
        return explanations

    def _refitted(self, data: Any) -> "Forecaster":
        """The same hyperparameters and weights, fitted on a new history of the same series."""
        with _notes_as_warnings():
            dataset = self._load(data, 1, {}, replace=True, rewind=True)
        members = [
            [dataclasses.replace(member, fitted=None) for member in self._members[series.id]]
            for series in dataset.series
        ]
        return Forecaster(SavedModel(dataset, members, self._settings, {}))

    def _changed_forecasts(self) -> list[str]:
        """The ids whose forecast is no longer the saved one. It tries a series for each plugin."""
        collection = self._dataset.series
        data = self._cleaned(collection)
        settings = self._settings
        seen: set[type] = set()
        changed = []
        for index, series in enumerate(collection):
            members = self._members.get(series.id, ())
            expected = self._saved.forecasts.get(series.id)
            plugins = {type(plugin) for member in members for plugin in member.model.walk()}
            if expected is None or plugins <= seen:
                continue
            seen |= plugins
            split = Split.final(
                collection, {index: settings.gap + len(expected)}, settings.gap, settings.max_lead
            )
            try:
                forecast = _forecast({index: members}, {index}, data, split, with_spreads=False)
                now = forecast.rows()[index]
            except (InputError, RunError):  # `predict` reports it, if it happens with its data too
                now = np.full(len(expected), np.nan)
            tolerance = _TOLERANCE * np.abs(series.values).max()
            if not np.allclose(now, expected, rtol=0, atol=tolerance):
                changed.append(series.id)
        return changed

    def _has_outgrown_fallback(self, data: CleanedPanel, index: int) -> bool:
        cleaned = data[index]
        if not self._new_series.has_fallback(cleaned.series.id):
            return False
        trained_on = clean([self._training[cleaned.series.id]], self._settings.rules)[0].history()
        now = cleaned.seen_at(len(cleaned.series))
        return self._new_series.has_outgrown_fallback(trained_on, now, self._settings.max_lead)

    def _require_enough(self, series: Series) -> None:
        needed = max(required_context(m.model, series.season) for m in self._members[series.id])
        # One value shows no change, so its intervals would have no width.
        needed = max(needed, min(len(self._training[series.id]), 2))
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )


def load_model(folder: str | os.PathLike[str], *, trust: Trust = ()) -> Forecaster:
    """Open the final model of a finished run. Loading runs no code from the folder.

    It warns if the installed plugins no longer give the forecast that the model was saved with.

    Args:
        folder: The run's folder, the model/ inside it, or a folder that `predict` saved.
        trust: The modules, classes and functions that the model may import for its estimators,
            such as `["lightgbm"]`. By default it imports none.

    Raises:
        InputError: If the folder holds no model, or needs a plugin that is not installed or an
            estimator that is not trusted.

    Example:
        >>> from tsforecast import Study, load_model
        >>> _ = Study(data={"dataset": "nile"}, model="drift", tracking=False).run("nile")
        >>> load_model("nile").predict(horizon=2)["ds"].tolist()
        ['1971', '1972']
    """
    path = Path(folder)
    path = path / "model" if (path / "model").is_dir() else path
    if not (path / "model.json").is_file():
        raise InputError(f"{path} holds no saved model (model.json). Give a finished run's folder.")
    forecaster = Forecaster._open(path, trust)
    changed = forecaster._changed_forecasts()
    if changed:
        warnings.warn(
            f"The model in {path} no longer gives its saved forecast for {names(changed)}. The "
            "code of a plugin has changed, or its fit is not repeatable. The forecast uses today's "
            "code, with the tuning and intervals of the old. Run the study again with another "
            "--out.",
            stacklevel=2,
        )
    return forecaster


class _Prediction(NamedTuple):
    whole: Dataset
    """The saved series, with the newer ones in their place or added."""
    data: CleanedPanel
    indexes: list[int]
    """In `whole`, of the series that were asked for."""
    tuned: set[int]
    """Those of them that the study chose an ensemble for."""
    forecast: Forecast


def _forecast(
    members: Mapping[int, Sequence[FittedMember]],
    tuned: set[int],
    data: CleanedPanel,
    split: Split,
    with_spreads: bool,
    workers: int | None = 0,
) -> Forecast:
    """Fit the members that have no fit, and forecast with all."""
    ensemble = Ensemble.of_series(members)
    tasks = [
        ModelTask(
            member.model,
            split.only(member.weights),
            with_spreads,
            fits=member.fits,
            tuned=frozenset(tuned.intersection(member.weights)),
        )
        for member in ensemble.members
    ]
    return ensemble.forecast(run_members(tasks, data, workers), data, split)


def _gap_count(collection: Sequence[Series]) -> int:
    return sum(int(np.count_nonzero(~series.observed)) for series in collection)


@contextmanager
def _notes_as_warnings() -> Iterator[None]:
    """A forecast has no summary to hold its notes. They are given even if it fails."""
    with collect_notes() as notes:
        try:
            yield
        finally:
            for made in notes:
                warnings.warn(made.text, stacklevel=4)
