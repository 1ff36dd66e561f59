"""`Predictor`: forecasts with a saved model, from its own data or from newer data."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tsforecast._base import progress
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.data import Dataset, DataSpec, load
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.plans import plan_name, require_future
from tsforecast.evaluation.splits import Split
from tsforecast.forecast.ensemble import Ensemble, FittedMember, Forecast
from tsforecast.forecast.explanation.parts import Explanation, explain_series
from tsforecast.forecast.explanation.table import with_launches
from tsforecast.forecast.model_files import (
    SavedModel,
)
from tsforecast.forecast.new_series import NewSeries
from tsforecast.forecast.settings import forecast_table
from tsforecast.forecast.tasks import ModelTask, run_members
from tsforecast.forecast.updates import (
    fresh_notes,
    merged,
    unused_history,
    with_newer_totals,
)
from tsforecast.health.cleaning import CleanedPanel, clean, clean_with_sample
from tsforecast.health.findings import findings
from tsforecast.plugin.running import required_context
from tsforecast.space.fields import check_section

_LONGEST_HORIZON = 100_000
_TOLERANCE = 1e-5  # of a series' size; machines differ in rounding
_BY_CHANCE = ("last_value", "outliers", "closures")  # findings that a large panel has every week
_USUAL_SHARE = 0.02  # of the series; up to so many of those findings are no news


class Prediction(NamedTuple):
    whole: Dataset
    """The saved series, with the newer ones in their place or added."""
    data: CleanedPanel
    indexes: list[int]
    """In `whole`, of the series that were asked for."""
    tuned: set[int]
    """Those of them that the study chose an ensemble for."""
    forecast: Forecast


class Predictor:
    """The work behind a `Forecaster`. It reports with notes, and its tables have no keys yet."""

    def __init__(self, saved: SavedModel) -> None:
        self.saved = saved
        self.dataset = saved.dataset
        self.settings = saved.settings
        ids = [series.id for series in saved.dataset.series]
        self._windows = dict(zip(ids, saved.settings.windows, strict=True))
        self.training = {series.id: series for series in saved.training or saved.dataset.series}
        by_id = zip(ids, saved.members, strict=True)
        self.members = {name: members for name, members in by_id if members}
        self.new_series = NewSeries(
            self.members, {name: len(s) for name, s in self.training.items()}
        )
        self.members.update(self._restored_fits())

    @property
    def is_partitioned(self) -> bool:
        """Whether the study's data was a folder, of which the model holds only the sample."""
        return bool(self.settings.sample and self.settings.sample.is_partitioned)

    def checked_horizon(self, horizon: int | None) -> int:
        horizon = self.settings.horizon if horizon is None else horizon
        if not isinstance(horizon, int | np.integer) or not 1 <= horizon <= _LONGEST_HORIZON:
            raise InputError(
                f"The horizon is a whole number from 1 to {_LONGEST_HORIZON}, not {horizon!r}."
            )
        return int(horizon)

    def load(
        self, data: Any, horizon: int, options: dict[str, Any], replace: bool, rewind: bool
    ) -> Dataset:
        """The series to forecast: those of the newer data merged with the saved ones, or all."""
        max_lead = self.settings.gap + horizon
        saved = self.dataset
        if self.is_partitioned and (data is None or not replace):
            raise InputError(
                "The model holds only a sample of a folder's series. Give predict a folder with "
                "their whole history (--data), or that of some in a file, with --replace "
                "(replace=True in Python)."
            )
        if data is None:
            if options:
                note(f"{', '.join(options)} has no effect without newer data.", code="no-effect")
            dataset = saved.with_future(max_lead)
            for made in fresh_notes(saved, dataset):
                note(made)
            return dataset
        is_path = isinstance(data, str | os.PathLike)
        keys = self.settings.reading | options | ({"path": os.fspath(data)} if is_path else {})
        spec = check_section(DataSpec, keys, ("data",))
        source = None if is_path else data
        given = saved.given or saved
        dataset = load(spec, source=source, like=given, join=not replace, rewind=rewind)
        unused = [] if replace or spec.start is not None else unused_history(given, dataset)
        if saved.hierarchy:
            dataset = with_newer_totals(saved, dataset)
        dataset = dataset.with_future(max_lead, is_update=True)
        for made in (*fresh_notes(saved, dataset), *unused):
            note(made)
        if dataset.launches and "series" not in options:  # they are forecast from all the others
            dataset = merged(saved, dataset).with_future(max_lead)
            if dataset.launches.keys() - saved.launches:
                self.settings.launch_model(dataset, horizon).note(known=saved.launches)
        return dataset

    def _cleaned(self, collection: Sequence[Series]) -> CleanedPanel:
        ids = (s.id if s.id in self._windows else self.new_series.donor for s in collection)
        rules = self.settings.rules
        if not rules.skips_gaps and _gap_count(collection) > _gap_count(self.dataset.series):
            # A model of an earlier format keeps its intervals only until it meets a new gap.
            rules = dataclasses.replace(rules, skips_gaps=True)
        windows = [self._windows[name] for name in ids]
        sample = self.settings.sample
        return clean_with_sample(collection, rules, windows, sample.ids if sample else ())

    def _restored_fits(self) -> dict[str, list[FittedMember]]:
        """The ensembles that have a member without a saved state, fitted as the study did."""
        collection = list(self.training.values())
        lacking = {
            index: self.members[series.id]
            for index, series in enumerate(collection)
            if any(member.fitted is None for member in self.members.get(series.id, ()))
        }
        if not lacking:
            return {}
        settings = self.settings
        split = Split.final(
            collection, dict.fromkeys(lacking, settings.gap + 1), settings.gap, settings.max_lead
        )
        split = split if settings.pools_until_end else dataclasses.replace(split, cutoff=None)
        fitted = _forecast(
            lacking, set(lacking), self._cleaned(collection), split, with_spreads=False
        )
        return {collection[index].id: each for index, each in fitted.ensemble.by_series().items()}

    def predict(
        self, dataset: Dataset, horizon: int, refit: bool, workers: int | None
    ) -> Prediction:
        # A global model learns from the saved series too, if the data has only some of them.
        whole = merged(self.dataset, dataset)
        data = self._cleaned(whole.series)
        index_of = {series.id: index for index, series in enumerate(whole.series)}
        indexes = [index_of[series.id] for series in dataset.series]
        members = {}
        tuned = set()
        for index, series in zip(indexes, dataset.series, strict=True):
            if series.id not in self.members or (
                refit and self._has_outgrown_fallback(data, index)
            ):
                members[index] = self.new_series.members
                continue
            self._require_enough(series)
            tuned.add(index)
            is_refitted = refit or self.has_other_parts(series)
            members[index] = [
                dataclasses.replace(member, fitted=None) if is_refitted else member
                for member in self.members[series.id]
            ]
        new = [whole.series[index].id for index in indexes if index not in tuned]
        new = [name for name in new if name in self.members or name not in self._windows]
        if new:  # those that an earlier update has saved were named then
            self.new_series.note_fitted(new, [series.id for series in dataset.series])
        settings = self.settings
        plans = {plan_name(member.model) for each in members.values() for member in each}
        require_future(sorted(plans), data.panel, settings.max_lead)
        leads = dict(zip(indexes, dataset.leads_covering(settings.gap + horizon), strict=True))
        split = Split.final(whole.series, leads, settings.gap, settings.max_lead)
        pairs = zip(self.dataset.series, whole.series, strict=False)
        if any(now.clock[-1] < saved.clock[-1] for saved, now in pairs):
            # An earlier view of the data must not learn from the later values of other series.
            split = dataclasses.replace(split, cutoff=max(int(s.clock[-1]) for s in dataset.series))
        with_spreads = isinstance(settings.intervals, QuantileColumns)
        is_new = (
            refit or horizon > settings.horizon or whole.fingerprint() != self.dataset.fingerprint()
        )
        forecast = _forecast(members, tuned, data, split, with_spreads, workers, is_new)
        if settings.reconciler and whole.hierarchy:
            forecast = settings.reconciler.forecast(forecast, data, whole.hierarchy)
        return Prediction(whole, data, indexes, tuned, forecast)

    def has_other_parts(self, series: Series) -> bool:
        """Whether an aggregate has gained series since its fit, and so has another history."""
        fitted_on = self.training[series.id]._node
        return bool(fitted_on and series._node and fitted_on.parts != series._node.parts)

    def table(self, prediction: Prediction, horizon: int, needs_totals: bool) -> pd.DataFrame:
        """`forecast_table`, in the order of the newer data."""
        whole, data, indexes, tuned, forecast = prediction
        table = forecast_table(whole, data, forecast, self.settings, horizon, needs_totals)
        blocks = np.searchsorted(forecast.backtest.series, indexes)
        rows = (blocks[:, None] * horizon + np.arange(horizon)).ravel()
        launches = np.arange(len(rows), len(table))
        table = table.iloc[np.r_[rows, launches]].reset_index(drop=True)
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

    def note_health(self, prediction: Prediction) -> None:
        """The findings on the health of the rows that the saved data lacks."""
        whole, data, indexes, _, forecast = prediction
        ends = {series.id: series.offset + len(series) for series in self.dataset.series}
        section = findings(
            data,
            {index: whole.calendars[index].labels for index in indexes},
            forecasts=forecast.rows(),
            gap=self.settings.gap,
            exploded=forecast.exploded,
            since={index: ends.get(s.id, 0) - s.offset for index, s in enumerate(whole.series)},
        )
        for finding in section:
            if finding["kind"] not in _BY_CHANCE or finding["count"] > _USUAL_SHARE * len(indexes):
                note(finding["message"], code=finding["kind"])

    def explanations(
        self, dataset: Dataset, indexes: Sequence[int], horizon: int
    ) -> dict[int, Explanation]:
        """By the series' index in `dataset`."""
        whole = merged(self.dataset, dataset)
        data = self._cleaned(whole.series)
        index_of = {series.id: index for index, series in enumerate(whole.series)}
        members = {index_of[name]: each for name, each in self.members.items()}
        forecast = None
        if whole.hierarchy or any(dataset.series[i].id not in self.members for i in indexes):
            forecast = self.predict(dataset, horizon, False, 0).forecast
            members |= forecast.ensemble.by_series()
        statics = np.array([series.static for series in self.training.values()])
        gap = self.settings.gap
        explanations = {}
        for index in progress.counted(indexes, "series"):
            series = dataset.series[index]
            if series.id in self.members:
                self._require_enough(series)
            steps = dataset.calendars[index].open_steps(len(series), gap + horizon)[gap:]
            in_whole = index_of[series.id]
            explanations[index] = explain_series(
                members[in_whole], data, in_whole, statics, steps, gap, self.settings.max_lead
            ).reconciled_as(forecast, in_whole)
        if forecast and whole.launch_totals:
            table = forecast_table(whole, data, forecast, self.settings, horizon)
            for index, row in enumerate(table["forecast"].to_numpy().reshape(-1, horizon)):
                if index in explanations and whole.series[index].id in whole.launch_totals:
                    explanations[index] = with_launches(explanations[index], row)
        return explanations

    def changed_forecasts(self) -> list[str]:
        """The ids whose forecast is no longer the saved one. It tries a series for each plugin."""
        collection = self.dataset.series
        data = self._cleaned(collection)
        settings = self.settings
        seen: set[type] = set()
        changed = []
        for index, series in enumerate(collection):
            members = self.members.get(series.id, ())
            expected = self.saved.forecasts.get(series.id)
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
        if not self.new_series.has_fallback(cleaned.series.id):
            return False
        trained_on = clean([self.training[cleaned.series.id]], self.settings.rules)[0].history()
        now = cleaned.seen_at(len(cleaned.series))
        return self.new_series.has_outgrown_fallback(trained_on, now, self.settings.max_lead)

    def _require_enough(self, series: Series) -> None:
        needed = max(required_context(m.model, series.season) for m in self.members[series.id])
        # One value shows no change, so its intervals would have no width.
        needed = max(needed, min(len(self.training[series.id]), 2))
        if len(series) < needed:
            raise InputError(
                f"Series '{series.id}' has {len(series)} values, and the model forecasts from the "
                f"last {needed}. Give the history too, not only the new rows."
            )


def _forecast(
    members: Mapping[int, Sequence[FittedMember]],
    tuned: set[int],
    data: CleanedPanel,
    split: Split,
    with_spreads: bool,
    workers: int | None = 0,
    is_new: bool = False,
) -> Forecast:
    """Fit the members that have no fit, and forecast. Unless it `is_new`, it is the saved one."""
    ensemble = Ensemble.of_series(members)
    tasks = [
        ModelTask(
            member.model,
            split.only(member.weights),
            with_spreads,
            fits=member.fits,
            tuned=frozenset(tuned.intersection(member.weights)),
            is_alone=len(ensemble.members) == 1,
            keeps_explosions=not is_new,
        )
        for member in ensemble.members
    ]
    return ensemble.forecast(run_members(tasks, data, workers), data, split)


def _gap_count(collection: Sequence[Series]) -> int:
    return sum(int(np.count_nonzero(~series.observed)) for series in collection)
