"""`Forecaster`, a study's final model, which forecasts from newer data too, and `load_model`."""

import dataclasses
import os
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pandas as pd

from tsforecast._base import progress
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names
from tsforecast._base.notes import collect_notes
from tsforecast._base.trust import Trust
from tsforecast.executors.choice import check_workers
from tsforecast.forecast.explanation.table import chosen_indexes, explanation_table
from tsforecast.forecast.feed import on_shared_dates, require_plausible
from tsforecast.forecast.labels import (
    labelled,
    only_totals,
    require_dates,
    require_hierarchy,
    without_totals,
)
from tsforecast.forecast.model_files import (
    SavedModel,
    model_path,
    place_to_save,
)
from tsforecast.forecast.partitions import folder_of, predict_folder
from tsforecast.forecast.prediction import Predictor
from tsforecast.forecast.saving import latest, open_model, save_update, with_track_record
from tsforecast.forecast.sums import cumulative_table, sample_table
from tsforecast.forecast.updates import (
    require_history_kept,
)


class Forecaster:
    """A run's final model, which forecasts from its own data or from newer data.

    Get one from `load_model` or `Result.model`, rather than by calling the class.

    Args:
        predictor: Its data, its fitted members and the study's settings.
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

    def __init__(self, predictor: Predictor, folder: Path | None = None) -> None:
        self._predictor = predictor
        self._folder = folder and folder.absolute()

    def predict(
        self,
        data: Any = None,
        *,
        horizon: int | None = None,
        refit: bool = False,
        save: str | os.PathLike[str] | None = None,
        timestamps: bool | None = None,
        workers: int | None = None,
        scheduler: Any = None,
        replace: bool = False,
        accept: bool = False,
        totals: bool = False,
        cumulative: bool = False,
        samples: int | None = None,
        seed: int = 0,
        **options: Any,
    ) -> pd.DataFrame:
        """Forecast from the end of the saved data, or from the end of newer data.

        Args:
            data: Newer data: a path, an array, or a pandas, Polars or Arrow frame or series. It
                is read as the study's was, and merged with the saved data by series and time. It
                may hold only some of the series, new ones, corrections, or only the future of known
                covariates. Default: the saved data. After a study on a large folder, it is a
                folder or a Dask frame with the whole history, and every series is refitted.
            horizon: How many periods to forecast. Default: the study's.
            refit: Fit again on this data, with the same hyperparameters.
            save: Save the model with the newer data in this folder: a new one, the model's own,
                or one that holds an update of it. The forecast then goes on from that update.
                It covers all running series, and joins the track record that `monitor` scores.
                This object does not change.
            timestamps: Add the column `timestamp`: `ds` as real timestamps. Default: the study's.
            workers: How many processes share a refit. 0 refits in this one. Default: the machine's
                cores, for an ensemble of built-in models on 5,000 values or more.
            scheduler: A Dask scheduler's address or a `distributed.Client`, for such a folder.
            replace: Use `data` in place of the saved history of its series, and merge nothing.
            accept: Save new values even if they are wildly outside the model's intervals.
            totals: Add the rows of a hierarchy's aggregates, after those of its series.
            cumulative: Give the table of `cumulative` instead.
            samples: Give the table of `samples` instead, with this many paths.
            seed: Of those paths.
            **options: Keys of a study's `data`, for a file that is laid out differently.

        Returns:
            A table like forecast.csv: `unique_id`, `ds`, `forecast`, intervals, quantiles, and then
            the data's key columns.

        Raises:
            InputError: If the data does not fit the model, or saving would lose data or files, or
                would keep wild values.
        """
        horizon = self._predictor.checked_horizon(horizon)
        timestamps = self._predictor.settings.timestamps if timestamps is None else timestamps
        if timestamps:
            require_dates(self._predictor.dataset)
        if cumulative and samples is not None:
            raise InputError("cumulative and samples give different tables. Ask for one at a time.")
        if totals:
            require_hierarchy(self._predictor.dataset)
        if self._predictor.is_partitioned and save is not None:
            raise InputError("The history is in the folder, so there is nothing to save.")
        folder = folder_of(data) if self._predictor.is_partitioned and samples is None else None
        if folder:
            with _notes_as_warnings():
                asked = (horizon, cumulative, timestamps)
                return predict_folder(self._predictor, folder, options, *asked, workers, scheduler)
        if scheduler is not None:
            warnings.warn("scheduler has no effect without a large folder.", stacklevel=2)
        if workers is not None:
            check_workers(workers)
            if workers and not refit:
                warnings.warn("workers has no effect without refit.", stacklevel=2)
        workers = workers if refit else 0
        with _notes_as_warnings(), ExitStack() as stack:
            path = None
            if save is not None:
                path = stack.enter_context(place_to_save(Path(save), self._folder))
            is_update = path is not None and (path / "model.json").exists()
            model = latest(self._predictor, path) if path and is_update else self._predictor
            dataset = model.load(data, horizon, options, replace, rewind=path is None)
            if path and not replace:
                is_cut = options.get("start") is not None
                keeps_source = options.get("end") is not None and not is_update
                require_history_kept(model.dataset, dataset, is_cut, keeps_source)
            if data is not None and not (replace or any(map(options.get, ("end", "series")))):
                max_lead = model.settings.gap + horizon
                dataset = on_shared_dates(model.dataset, dataset, max_lead, is_update=bool(path))
            if path and not accept:
                require_plausible(model, dataset)
            prediction = model.predict(dataset, horizon, refit, workers)
            if path:
                model = with_track_record(model, prediction)
            if data is not None:
                model.note_health(prediction)
            needs_totals = totals or len(dataset.listed) > dataset.bottom_count
            issued = model.table(prediction, horizon, needs_totals)
            table = issued
            if cumulative:
                table = cumulative_table(table, prediction, model.settings)
            if samples is not None:
                table = sample_table(table, prediction, model.settings, samples, seed)
            if path:
                save_update(model, path, prediction, issued, refit)
        return labelled(table if totals else without_totals(table, dataset), dataset, timestamps)

    def cumulative(self, data: Any = None, **options: Any) -> pd.DataFrame:
        """Forecast the sum over lead times 1 to h, for each h, as `Result.cumulative` does.

        Args:
            data: Newer data, as for `predict`. Default: the saved data.
            **options: The keywords of `predict`, such as `horizon`, `refit` and `totals`.

        Raises:
            InputError: As `predict` does, or if an earlier release saved the model.
        """
        return self.predict(data, cumulative=True, **options)

    def samples(self, count: int, data: Any = None, **options: Any) -> pd.DataFrame:
        """Draw joint sample paths, as `Result.samples` does.

        Args:
            count: How many.
            data: Newer data, as for `predict`. Default: the saved data.
            **options: The keywords of `predict`, such as `horizon`, `seed` and `totals`.

        Raises:
            InputError: As `predict` does, or if an earlier release saved the model.
        """
        return self.predict(data, samples=count, **options)

    @property
    def totals(self) -> pd.DataFrame:
        """The forecast of a hierarchy's aggregates from the saved data, as in `Result.totals`.

        Raises:
            InputError: If the study has no hierarchy.
        """
        return only_totals(self.predict(totals=True), self._predictor.dataset)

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
        horizon = self._predictor.checked_horizon(horizon)
        with _notes_as_warnings():
            dataset = self._predictor.load(data, horizon, options, replace, rewind=True)
            with progress.shown("Explaining", only_if_slow=True):
                explanations = self._predictor.explanations(
                    dataset, chosen_indexes(dataset, series), horizon
                )
        return labelled(
            explanation_table(dataset, explanations), dataset, self._predictor.settings.timestamps
        )

    def _refitted(self, data: Any) -> "Forecaster":
        """The same hyperparameters and weights, fitted on a new history of the same series."""
        with _notes_as_warnings():
            dataset = self._predictor.load(data, 1, {}, replace=True, rewind=True)
        members = [
            [
                dataclasses.replace(member, fitted=None)
                for member in self._predictor.members[series.id]
            ]
            for series in dataset.series
        ]
        return Forecaster(Predictor(SavedModel(dataset, members, self._predictor.settings, {})))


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
    path = model_path(folder)
    predictor = open_model(path, trust)
    changed = predictor.changed_forecasts()
    if changed:
        warnings.warn(
            f"The model in {path} no longer gives its saved forecast for {names(changed)}. The "
            "code of a plugin has changed, or its fit is not repeatable. The forecast uses today's "
            "code, with the tuning and intervals of the old. Run the study again with another "
            "--out.",
            stacklevel=2,
        )
    return Forecaster(predictor, path)


@contextmanager
def _notes_as_warnings() -> Iterator[None]:
    """A forecast has no summary to hold its notes. They are given even if it fails."""
    with collect_notes() as notes:
        try:
            yield
        finally:
            for made in notes:
                warnings.warn(made.text, stacklevel=4)
