"""The final model of a study, which forecasts from its own data or from newer data."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base import progress
from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series, link
from tsforecast.config.parser import Config
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.backtest import Backtest, mean_spreads
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.distribution import Outlook
from tsforecast.evaluation.intervals.symmetric import SymmetricIntervals
from tsforecast.forecast.ensemble import Member, combine
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.forecast.explanation.table import chosen_indexes, explanation_table
from tsforecast.forecast.history import (
    fresh_notes,
    merged,
    require_history_kept,
    require_updates_kept,
    unused_history,
)
from tsforecast.forecast.labels import labelled, require_dates
from tsforecast.forecast.model_files import is_updated, place_to_save, read_model, save_model
from tsforecast.forecast.new_series import NewSeries
from tsforecast.forecast.refit import forecast_of, spreads_of
from tsforecast.forecast.serialization import UnsavableError
from tsforecast.health.findings import findings
from tsforecast.health.rules import Rules
from tsforecast.health.treated import Treated, treat
from tsforecast.plugin.running import fit_model, required_context, required_length
from tsforecast.search.job import Job
from tsforecast.space.fields import check_section
from tsforecast.space.tree import name_of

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
    intervals: QuantileColumns | SymmetricIntervals
    reading: dict[str, Any]
    """The study's `data` keys that also apply to newer data."""
    rules: Rules = Rules()  # noqa: RUF009 (it is frozen)
    timestamps: bool = False

    @classmethod
    def of(cls, config: Config, job: Job, intervals: QuantileColumns) -> Self:
        keys, first_file_only = config.keys, {"path", "dataset", "start", "end"}
        return cls(
            horizon=keys.horizon,
            gap=keys.validation.gap,
            windows=tuple(job.splits.final_plan(len(series)).window for series in job.collection),
            nonnegative=job.rules.nonnegative,
            rules=job.rules,
            timestamps=keys.timestamps,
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
            id: self._fitted(tuned[id], treated, afresh=False)
            for id, treated in self._treated(list(self._training.values()), self._windows).items()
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
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast from the end of the saved data, or from the end of newer data.

        Args:
            data: Newer data: a path, an array, or a pandas, Polars or Arrow frame or series. It
                is read as the study's was. Rows with times that overlap or directly follow the
                saved data are joined to it, unless `start` is given. They may hold only some of the
                series, new ones, or only the future of known covariates. Default: the saved data.
            horizon: How many periods to forecast. Default: the study's.
            refit: Fit again on this data, with the same hyperparameters.
            save: Save the model with the newer data in this folder: a new one, or the model's own.
                Open it with `load_model` for the next update. This object does not change.
            timestamps: Add the column `timestamp`: `ds` as real timestamps. Default: the study's.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like forecast.csv: `unique_id`, `ds`, `forecast`, intervals, quantiles, and then
            the data's key columns.

        Raises:
            InputError: If the data does not fit the model, or saving would lose data or files.
        """
        recipe, horizon = self._recipe, self._checked_horizon(horizon)
        timestamps = recipe.timestamps if timestamps is None else timestamps
        if timestamps:
            require_dates(self._dataset)
        path = None if save is None else place_to_save(Path(save), self._folder)
        max_lead = recipe.gap + horizon
        dataset = self._load(data, max_lead, options)
        if path is not None:
            require_history_kept(self._dataset, dataset, is_cut=options.get("start") is not None)

        # A pooled model learns from the saved series too, if the data has only some of them.
        whole, ids = merged(self._dataset, dataset), [series.id for series in dataset.series]
        if path is not None and is_updated(path):
            require_updates_kept(read_model(path, ["dataset"])[0], whole, path)
        new, windows = self._new_series(whole)
        treated = self._treated(whole.series, windows)
        members, forecasts, exploded, spreads = dict(self._members), {}, {}, []
        for index, (id, calendar) in enumerate(zip(ids, dataset.calendars, strict=True)):
            positions = calendar.positions_covering(len(treated[id].series), max_lead)
            if refit and new.has_fallback(id) and self._has_outgrown_fallback(treated[id], new):
                del members[id]  # from now on it is fitted as a new series is
            if id in members:
                self._require_enough(treated[id].series)
                own = members[id] = self._fitted(members[id], treated[id], afresh=refit)
            else:
                history = treated[id].history(window=windows[id])
                own = new.fit(history, recipe.gap + recipe.horizon, positions)
            forecasts[id], exploded[index] = self._forecast(
                own, treated[id], windows[id], positions
            )
            spreads.append(self._spreads(own, treated[id], windows[id], positions))
        rows = list(forecasts.values())
        health = [] if data is None else self._news(dataset, treated, rows, exploded)
        for note in new.notes(ids) + health:
            warnings.warn(note, stacklevel=2)
        asked = [treated[id] for id in ids]
        table = forecast_table(dataset, asked, rows, spreads, recipe, horizon)
        unvaried = [s.id for s in dataset.series if s.id not in members and not np.ptp(s.values)]
        if unvaried:
            table.loc[table["unique_id"].isin(unvaried), table.columns[3:]] = np.nan
        if path is not None:
            refitted = {s.id: s for s in dataset.series} if refit else {}
            self._save(path, whole, members, windows, forecasts, self._training | refitted)
        return labelled(table, dataset, timestamps)

    def explain(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        series: str | Sequence[str] | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Split the forecast of `predict` into parts that add up to it.

        Args:
            data: Newer data, as for `predict`. Default: the saved data.
            horizon: How many periods to explain. Default: the study's.
            series: The id or ids of the series to explain. Default: all.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like that of `Result.explain`.

        Raises:
            InputError: If the data does not fit the model, or has no such series.
            RunError: If the model cannot forecast with a covariate at its reference value.
        """
        horizon = self._checked_horizon(horizon)
        dataset = self._load(data, self._recipe.gap + horizon, options)
        with progress.shown("Explaining", only_if_slow=True):
            explanations = self._explanations(dataset, chosen_indexes(dataset, series), horizon)
        return labelled(explanation_table(dataset, explanations), dataset, self._recipe.timestamps)

    def _explanations(
        self, dataset: Dataset, indexes: Sequence[int], horizon: int
    ) -> dict[int, Explanation]:
        recipe, whole = self._recipe, merged(self._dataset, dataset)
        new, windows = self._new_series(whole)
        every, explanations = self._treated(whole.series, windows), {}
        statics = np.array([series.static for series in self._training.values()])
        for index in progress.counted(indexes, "series"):
            series, gap = dataset.series[index], recipe.gap
            treated, window = every[series.id], windows[series.id]
            steps = dataset.calendars[index].open_steps(len(series), gap + horizon)[gap:]
            if members := self._members.get(series.id):
                self._require_enough(treated.series)
            else:
                history = treated.history(window=window)
                members = new.fit(history, gap + recipe.horizon, int(steps[-1]) + 1)
            histories = [self._history(member, treated, window) for member in members]
            explanations[index] = explain_series(
                members, histories, treated, statics, steps, gap, recipe.nonnegative
            )
        for note in new.notes([series.id for series in dataset.series]):
            warnings.warn(note, stacklevel=3)
        return explanations

    def _refitted(self, data: Any, **options: Any) -> "Forecaster":
        """The same hyperparameters and weights, fitted on newer data of the same series."""
        dataset = self._load(data, self._recipe.gap + 1, options)
        members = [[replace(m, fitted=None) for m in self._members[s.id]] for s in dataset.series]
        return Forecaster(dataset, members, self._recipe)

    def _checked_horizon(self, horizon: int | None) -> int:
        horizon = self._recipe.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= 100_000:
            raise InputError(f"The horizon is a whole number from 1 to 100000, not {horizon!r}.")
        return int(horizon)

    def _new_series(self, whole: Dataset) -> tuple[NewSeries, dict[str, int | None]]:
        """What fits the series that the study never saw, and the window of every series."""
        new = NewSeries(self._members, {id: len(s) for id, s in self._training.items()})
        ids = [series.id for series in whole.series]
        return new, {id: self._windows[id if id in self._windows else new.donor] for id in ids}

    def _load(self, data: Any, max_lead: int, options: dict[str, Any]) -> Dataset:
        if data is None:
            if options:
                unused = ", ".join(options)
                warnings.warn(f"{unused} has no effect without newer data.", stacklevel=3)
            return self._dataset.with_future(max_lead)
        is_path = isinstance(data, str | os.PathLike)
        keys = self._recipe.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        source, saved, join = None if is_path else data, self._dataset, spec.start is None
        dataset = load(spec, source=source, future=max_lead, like=saved, join=join)
        for note in fresh_notes(saved, dataset) + (unused_history(saved, dataset) if join else []):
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
        for treated in self._treated(self._dataset.series, self._windows).values():
            series = treated.series
            own, expected = self._members.get(series.id, ()), self._forecasts.get(series.id)
            plugins = {type(plugin) for member in own for plugin in member.model.walk()}
            if expected is None or plugins <= seen:
                continue
            seen |= plugins
            window, gap = self._windows[series.id], self._recipe.gap
            try:
                now, _ = self._forecast(own, treated, window, gap + len(expected))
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

    def _treated(
        self, collection: Sequence[Series], windows: Mapping[str, int | None]
    ) -> dict[str, Treated]:
        every = treat(link(collection, windows), self._recipe.rules)
        return {treated.series.id: treated for treated in every}

    def _history(self, member: Member, treated: Treated, window: int | None) -> Series:
        """What the member sees: as in the study, the series is cleaned and then cut."""
        if not treated.rules.treatments:
            return treated.history(window=window)
        max_lead = self._recipe.gap + self._recipe.horizon
        needed = required_length(member.model, treated.series.season, max_lead)
        return treated.history(needed, window)

    def _forecast(
        self, members: Sequence[Member], treated: Treated, window: int | None, max_lead: int
    ) -> tuple[Floats, list[str]]:
        """The forecast after the gap, and the names of the members that explode."""
        recipe = self._recipe
        try:
            forecasts = [
                forecast_of(
                    m.fitted, self._history(m, treated, window), max_lead, recipe.nonnegative
                )
                for m in members
                if m.fitted
            ]
        except ArithmeticError as error:
            raise RunError(
                f"Series '{treated.series.id}': {error} Refit, or lower the horizon."
            ) from error
        forecast, exploded = combine(
            members, np.array(forecasts)[:, recipe.gap :], treated, recipe.gap
        )
        return forecast, [name_of(type(members[place].model)) for place in exploded]

    def _spreads(
        self, members: Sequence[Member], treated: Treated, window: int | None, max_lead: int
    ) -> Floats | None:
        gap = self._recipe.gap
        return mean_spreads(
            [
                (m.weight, spreads_of(m.fitted, self._history(m, treated, window), max_lead, gap))
                for m in members
                if m.fitted and isinstance(self._recipe.intervals, QuantileColumns)
            ]
        )

    def _fitted(self, members: Sequence[Member], treated: Treated, afresh: bool) -> list[Member]:
        max_lead = self._recipe.gap + self._recipe.horizon
        window = self._windows[treated.series.id]
        return [
            replace(m, fitted=fit_model(m.model, self._history(m, treated, window), max_lead))
            if afresh or m.fitted is None
            else m
            for m in members
        ]

    def _news(
        self,
        dataset: Dataset,
        treated: Mapping[str, Treated],
        forecasts: Sequence[Floats],
        exploded: Mapping[int, Sequence[str]],
    ) -> list[str]:
        """The findings on the health of the rows that the saved data lacks."""
        ends = {series.id: series.offset + len(series) for series in self._dataset.series}
        section = findings(
            [treated[series.id] for series in dataset.series],
            [calendar.labels for calendar in dataset.calendars],
            forecasts=forecasts,
            gap=self._recipe.gap,
            exploded=exploded,
            since=[ends.get(series.id, 0) - series.offset for series in dataset.series],
        )
        return [finding["message"] for finding in section]


def forecast_table(
    dataset: Dataset,
    collection: Sequence[Treated],
    forecasts: Sequence[Floats],
    own_spreads: Sequence[Floats | None],
    recipe: Recipe,
    horizon: int,
) -> pd.DataFrame:
    """`horizon` rows for each series, from forecasts that follow the gap and cover closed times.

    `collection` has the dataset's series as treated within the whole panel, which may show a doubt
    that they do not show alone.
    """
    intervals, gap, blocks = recipe.intervals, recipe.gap, []
    by_series = zip(collection, dataset.calendars, forecasts, own_spreads, strict=True)
    for treated, calendar, forecast, own in by_series:
        series = treated.series
        if isinstance(intervals, SymmetricIntervals):
            columns = intervals.columns(treated, forecast, gap, recipe.nonnegative)
        else:
            columns = intervals.of(Outlook.of(treated, Backtest.ahead(series, forecast, gap, own)))
        steps = calendar.open_steps(len(series), gap + horizon)[gap:]
        labels = {
            "unique_id": np.full(horizon, series.id),
            "ds": calendar.labels(len(series) + steps),
        }
        numbers = {"forecast": forecast, **columns}
        blocks.append(labels | {name: cells[steps - gap] for name, cells in numbers.items()})
    return pd.DataFrame({name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]})
