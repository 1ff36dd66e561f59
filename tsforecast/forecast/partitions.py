"""Forecasts a folder's series part by part, with the ensemble that a study chose on its sample."""

import os
from collections.abc import Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple

import pandas as pd

from tsforecast._base import progress
from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.messages import count, names, some
from tsforecast._base.notes import Level, Note, collect_notes, note
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.data.files.folders import ParquetFolder, is_dask_frame
from tsforecast.data.partitions import PART_VALUES, Part, Partitions, id_columns
from tsforecast.data.schema import Key
from tsforecast.data.series.sorting import NoValuesError
from tsforecast.evaluation.model_run import ModelRun
from tsforecast.evaluation.scores import AllScores, all_scores
from tsforecast.evaluation.splits import Split, Splits
from tsforecast.executors.base import Lost, map_until
from tsforecast.executors.choice import open_executor
from tsforecast.forecast.bias import factors_at
from tsforecast.forecast.ensemble import Ensemble, FittedMember
from tsforecast.forecast.labels import labelled
from tsforecast.forecast.prediction import Prediction, Predictor
from tsforecast.forecast.settings import ForecastSettings, forecast_table
from tsforecast.forecast.sums import cumulative_table
from tsforecast.forecast.tasks import ModelTask
from tsforecast.forecast.updates import merged
from tsforecast.health.cleaning import CleanedPanel, clean, clean_with_sample
from tsforecast.plugin import Metric, Model
from tsforecast.search.resources import affordable_workers
from tsforecast.space.fields import check_section

_GUIDE = "\0"  # starts the id of a series that only shows a part how to be read


class Holdout(NamedTuple):
    """How a study tests every part."""

    splits: Splits
    metric: Metric
    baselines: Mapping[str, Model]
    bias_rates: Floats | None
    """As they were known before the holdout."""


class Outcome(NamedTuple):
    """What one part gives, or all together."""

    ids: list[str]
    keys: tuple[Key, ...]
    table: pd.DataFrame
    scores: list[AllScores]
    """Of the ensemble, and then of each baseline. Empty without a holdout."""
    notes: list[Note]


@dataclass(frozen=True)
class PartForecaster:
    """Sent to each worker once. Nothing in a series' forecast depends on the rest of its part."""

    sample: Dataset
    """What global models learn from."""
    spec: DataSpec
    members: Sequence[FittedMember]
    settings: ForecastSettings
    horizon: int
    is_cumulative: bool = False
    holdout: Holdout | None = None
    clock: Dataset | None = None
    """The sample as the folder has it, if that is not `sample` itself."""

    def warm_up(self) -> None:
        """A worker calls this before its first task. There is nothing to load beforehand."""

    def run(self, folder: ParquetFolder, workers: int, scheduler: Any) -> Outcome:
        """Forecast every part, and pass on one note of each kind."""
        parts = Partitions.of(folder, id_columns(self.sample)).parts()
        tasks = [partial(PartForecaster.attempt, part=part) for part in parts]
        progress.expect(sum(len(part.ids) for part in parts), "series")
        outcomes = {}
        empty: list[Part] = []
        with closing(open_executor(self, workers, scheduler, len(parts))) as executor:
            for index, outcome in map_until(executor, tasks):
                files = some(sorted({group.path for group in parts[index].groups}), 2)
                if isinstance(outcome, NoValuesError) and len(empty) + 1 < len(parts):
                    empty.append(parts[index])
                elif isinstance(outcome, InputError):
                    raise InputError(f"In {files}: {outcome}")
                elif isinstance(outcome, Lost):
                    raise RunError(f"The series in {files} were not forecast. {outcome.reason}")
                else:
                    outcomes[index] = outcome
                progress.advance(len(parts[index].ids))
        joined = _joined([outcomes[index] for index in sorted(outcomes)])
        left_out = sorted(name for part in empty for name in part.ids)
        if left_out:
            text = f"Left out series without values: {names(left_out)}."
            joined.notes.append(Note("empty-series", text, series=left_out))
        return joined

    def attempt(self, part: Part) -> Outcome | InputError:
        """The error is returned, since a worker would report it as a failure of its own."""
        try:
            with collect_notes() as notes:
                return self._forecast(part)._replace(notes=notes)
        except InputError as error:
            return error

    @cached_property
    def _window(self) -> int | None:
        return max(filter(None, self.settings.windows), default=None)

    @cached_property
    def _pool(self) -> CleanedPanel | None:
        """The same object for every part, so that a worker fits each global model once."""
        assert self.settings.sample
        series = self.sample.series
        windows = [self._window] * len(series)
        return clean_with_sample(
            series, self.settings.rules, windows, self.settings.sample.ids
        ).pool

    @cached_property
    def _guides(self) -> Dataset:
        """For each frequency, the sample's series that runs furthest, under an id of no other."""
        sample = self.clock or self.sample
        rows = sorted(
            zip(sample.series, sample.calendars, sample.lacking, strict=True),
            key=lambda row: (row[0].clock[-1], len(row[0].known) - len(row[0]), len(row[0])),
        )
        series, calendars, lacking = zip(*{row[1].step: row for row in rows}.values(), strict=True)
        renamed = tuple(replace(each, id=_GUIDE + each.id) for each in series)
        return replace(sample, series=renamed, calendars=calendars, lacking=lacking, rows={})

    def _forecast(self, part: Part) -> Outcome:
        settings = self.settings
        loaded = part.load(self.spec, self._guides)
        # With the guides it shows which series have ended, and so need no future covariates.
        dataset = replace(merged(self._guides, loaded), notes=loaded.notes)
        dataset = dataset.with_future(settings.gap + self.horizon)
        for made in dataset.notes:
            if isinstance(made, Note) and made.level is not Level.DETAIL:
                note(made)
        indexes = list(range(len(self._guides.series), len(dataset.series)))
        windows = [self._window] * len(dataset.series)
        data = clean(dataset.series, settings.rules, windows, self._pool)
        leads = dataset.leads_covering(settings.gap + self.horizon)
        wanted = {index: leads[index] for index in indexes}
        split = Split.final(dataset.series, wanted, settings.gap, settings.max_lead)
        ensemble = self._ensemble(data, indexes, settings.bias_rates, split.stops)
        forecast = ensemble.forecast(_runs(ensemble, data, split), data, split)
        table = forecast_table(dataset, data, forecast, settings, self.horizon)
        if self.is_cumulative:
            prediction = Prediction(dataset, data, indexes, set(), forecast)
            table = cumulative_table(table, prediction, settings)
        scores = self._scores(self.holdout, data, indexes) if self.holdout else []
        return Outcome([series.id for series in loaded.series], loaded.keys, table, scores, [])

    def _ensemble(
        self, data: CleanedPanel, indexes: list[int], bias_rates: Floats | None, stops: Ints
    ) -> Ensemble:
        factors = {} if bias_rates is None else factors_at(bias_rates, data.panel, stops)
        return replace(Ensemble.of_series(dict.fromkeys(indexes, self.members)), factors=factors)

    def _scores(self, holdout: Holdout, data: CleanedPanel, indexes: list[int]) -> list[AllScores]:
        validation, split = holdout.splits.of_panel(data.panel.series, self.sample.series)
        split = split.only(indexes)
        tested = [(self._ensemble(data, indexes, holdout.bias_rates, validation.stops), data)]
        for name, model in holdout.baselines.items():
            alone = Ensemble.of_series(dict.fromkeys(indexes, (FittedMember(1.0, model, None),)))
            tested.append((replace(alone, title=f"The baseline {name}"), data.uncleaned))
        scores = []
        for ensemble, seen in tested:
            backtest = ensemble.backtest(_runs(ensemble, seen, split, False), seen, split)
            scores.append(all_scores(backtest, data.panel, holdout.metric).only(indexes))
        return scores


def _runs(
    ensemble: Ensemble, data: CleanedPanel, split: Split, with_spreads: bool = True
) -> list[ModelRun]:
    runs = []
    for member in ensemble.members:
        run, notes = ModelTask(member.model, split, with_spreads)(SimpleNamespace(data=data))
        runs.append(run)
        for made in notes:
            note(made)
    return runs


def _joined(outcomes: Sequence[Outcome]) -> Outcome:
    ids = [name for outcome in outcomes for name in outcome.ids]
    keys = tuple(
        first.extended({name: cell for key in others for name, cell in key.cells.items()})
        for first, *others in zip(*(outcome.keys for outcome in outcomes), strict=True)
    )
    sizes = [len(outcome.ids) for outcome in outcomes]
    by_model = zip(*(outcome.scores for outcome in outcomes), strict=True)
    by_code: dict[str, list[Note]] = {}
    for outcome in outcomes:
        for made in outcome.notes:
            by_code.setdefault(made.code, []).append(made)
    notes = []
    for first, *others in by_code.values():
        alike = set(others) - {first}
        more = f" The folder's parts gave {count(len(alike), 'more note')} like it." * bool(alike)
        notes.append(Note(first.code, first.text + more, first.level, first.series))
    table = pd.concat([outcome.table for outcome in outcomes], ignore_index=True)
    return Outcome(ids, keys, table, [AllScores.joined(each, sizes) for each in by_model], notes)


def folder_of(data: object) -> ParquetFolder | None:
    """The data of `predict`, if it is a folder or a Dask frame."""
    if isinstance(data, str | os.PathLike):
        return ParquetFolder.at(data, Path())
    return ParquetFolder.of_dask(data) if is_dask_frame(data) else None


def predict_folder(
    model: Predictor,
    folder: ParquetFolder,
    options: dict[str, Any],
    horizon: int,
    is_cumulative: bool,
    timestamps: bool,
    workers: int | None,
    scheduler: Any,
) -> pd.DataFrame:
    """Fit the study's ensemble again on a folder's series, with the sample as it is there now."""
    spec = check_section(DataSpec, model.settings.reading | options, ("data",))
    saved = model.dataset
    max_lead = model.settings.gap + horizon
    part = Partitions.of(folder, id_columns(saved)).part([series.id for series in saved.series])
    newer = load(spec, source=part.read(), like=saved) if part.ids else saved
    newer = replace(newer, sample=saved.sample, launches={}).with_future(max_lead)
    members = model.new_series.members
    forecaster = PartForecaster(
        merged(saved, newer), spec, members, model.settings, horizon, is_cumulative, clock=newer
    )
    if workers is None:
        workers = 1 if scheduler else affordable_workers(PART_VALUES)
    with progress.shown("Forecasting", only_if_slow=True):
        outcome = forecaster.run(folder, workers, scheduler)
    for made in outcome.notes:
        note(made)
    return labelled(outcome.table, replace(newer, keys=outcome.keys), timestamps)
