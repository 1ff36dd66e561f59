"""Opens a saved model, and saves it with newer data so that no earlier update is lost."""

import copy
import dataclasses
import json
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes
from tsforecast._base.trust import Trust, imports_in
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.counts import Demand
from tsforecast.forecast.model_files import (
    explaining_damage,
    read_model,
    save_model,
)
from tsforecast.forecast.prediction import Prediction, Predictor
from tsforecast.forecast.serialization import UnsavableError, digest
from tsforecast.forecast.settings import ForecastSettings
from tsforecast.forecast.track_record import TrackRecord, ends_of, placed
from tsforecast.forecast.updates import Lineage
from tsforecast.space.tree import write


def open_model(path: Path, trust: Trust) -> Predictor:
    saved = read_model(path, trust)
    with explaining_damage(path):
        return Predictor(saved)


def latest(model: Predictor, path: Path) -> Predictor:
    """`model` or the one in `path`, whichever has had all the updates of the other."""
    remedy = "Save in another folder, or delete that one if it is no longer needed."
    try:
        there = open_model(path, trust=imports_in(_tuned_models(model)))
    except InputError as error:
        raise InputError(f"The model in {path} cannot be updated. {error} {remedy}") from None
    ours = lineage_of(model)
    theirs = lineage_of(there)
    is_retuned = ours.retunes or theirs.retunes
    is_related = ours.shares_root(theirs) if is_retuned else _design(there) == _design(model)
    if not (is_related and ours.shares_data(theirs)):
        raise InputError(f"{path} holds the model of another study or run. {remedy}")
    if ours.includes(theirs):
        return model
    if theirs.includes(ours):
        return there
    raise InputError(
        f"The model in {path} has had updates that this one lacks, and that saving would "
        "lose. Predict from that folder to add to them, or save in a new one."
    )


def _tuned_models(model: Predictor) -> list[Any]:
    """As a study file gives them. Fallbacks are left out, as a series may outgrow one."""
    tuned = (
        members
        for name, members in model.members.items()
        if not model.new_series.has_fallback(name)
    )
    models = {id(member.model): member.model for members in tuned for member in members}
    return [write(model) for model in models.values()]


def _design(model: Predictor) -> tuple[set[str], str]:
    """What the study decided, which no update changes."""
    models = {json.dumps(model, sort_keys=True, default=repr) for model in _tuned_models(model)}
    rules = dataclasses.replace(model.settings.rules, skips_gaps=True)
    settings = dataclasses.replace(model.settings, rules=rules, windows=(), pools_until_end=False)
    return models, digest(_stretched(settings, 1.0))


def with_track_record(model: Predictor, prediction: Prediction) -> Predictor:
    """The model with a track record, and with intervals that follow it up to the newer data."""
    record = model.saved.record
    if record is None:
        record = TrackRecord(ends_of(model.dataset), ends_of(model.dataset), {})
        horizon = model.settings.horizon
        # An update that an earlier release saved may lack the covariates for a whole horizon.
        with collect_notes(), suppress(InputError):
            first = model.predict(
                model.dataset.with_future(model.settings.max_lead), horizon, False, 0
            )
            table = model.table(first, horizon, needs_totals=False)
            record = record.with_issued(_issued(model, first, table))
    model = copy.copy(model)
    model.saved = dataclasses.replace(model.saved, record=record)
    levels = model.settings.intervals.levels
    if record.columns and levels:
        lengths = prediction.data.panel.lengths
        are_counts = Demand.of(prediction.data, np.arange(len(lengths)), lengths).applies[:, 0]
        stretch = record.stretch(prediction.whole, min(levels), is_left_out=are_counts)
        model.settings = _stretched(model.settings, stretch)
    return model


def _stretched(settings: ForecastSettings, stretch: float) -> ForecastSettings:
    """The intervals of format 1 stay as they are."""
    if not isinstance(settings.intervals, QuantileColumns):
        return settings
    stack = dataclasses.replace(settings.intervals.stack, stretch=stretch)
    intervals = dataclasses.replace(settings.intervals, stack=stack)
    return dataclasses.replace(settings, intervals=intervals)


def _issued(model: Predictor, prediction: Prediction, table: pd.DataFrame) -> pd.DataFrame:
    intervals = model.settings.intervals
    stretch = intervals.stack.stretch if isinstance(intervals, QuantileColumns) else 1.0
    table = placed(table, prediction.whole, prediction.indexes, prediction.forecast.backtest)
    return table.assign(stretch=stretch)


def save_update(
    model: Predictor, path: Path, prediction: Prediction, table: pd.DataFrame, refit: bool
) -> None:
    """Save a model `with_track_record`, which gains the forecast in `table`.

    New series are saved without members, so each update fits them on all their values.
    """
    whole, data, indexes, tuned, forecast = prediction
    members = [model.members.get(series.id, ()) for series in whole.series]
    forecasts = dict(model.saved.forecasts)
    training = dict(model.training)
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
        if refit or (index in tuned and model.has_other_parts(series)):
            training[series.id] = series
    settings = dataclasses.replace(
        model.settings,
        rules=data.rules,
        windows=tuple(cleaned.window for cleaned in data),
        pools_until_end=model.settings.pools_until_end or refit,
    )
    assert model.saved.record
    record = model.saved.record.with_issued(_issued(model, prediction, table))
    if refit:
        record = dataclasses.replace(record, fitted_ends=ends_of(whole))
    updated = dataclasses.replace(
        model.saved,
        dataset=whole,
        members=members,
        settings=settings,
        forecasts=forecasts,
        training=list(training.values()),
        lineage=lineage_of(model).updated(),
        record=record,
    )
    try:
        save_model(path, updated)
    except UnsavableError as error:
        raise InputError(
            f"The model cannot be saved: no registered name describes {error}. Give a plugin "
            "class a name and pass it to tsforecast.register."
        ) from None


def lineage_of(model: Predictor) -> Lineage:
    saved = model.saved
    return saved.lineage or Lineage(saved.dataset.fingerprint(), root=digest(dict(saved.forecasts)))
