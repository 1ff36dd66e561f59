"""`auto`: profiles the data before its holdout, and asks a preset for a study."""

from __future__ import annotations  # keeps the aliases short in help()

import datetime
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import wraps
from pathlib import Path
from time import monotonic
from typing import Any, TypeAlias, get_args

import numpy as np

from tsforecast._base import progress
from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.panel import MIN_VALUES_TO_HOLD_OUT, by_seasons, current_series
from tsforecast.config.document import Document
from tsforecast.config.include import shorter_holdouts, with_included
from tsforecast.config.keywords import Data, PluginLike, checks_keywords
from tsforecast.config.parser import Config, parse_config
from tsforecast.config.split_sizes import default_holdout
from tsforecast.data import Dataset, DataSpec, find_seasons
from tsforecast.data.hierarchy.summing import holds_totals, with_hierarchy
from tsforecast.data.sampling import MOST_UNSAMPLED
from tsforecast.data.spec import (
    Absent,
    Builtin,
    ColumnName,
    Duplicates,
    Every,
    FarTimes,
    Layout,
    listed,
)
from tsforecast.evaluation.splits import Splits, Validation
from tsforecast.plugin import Metric, Model, Preset, Profile
from tsforecast.plugin.preset import Effort
from tsforecast.problem import with_aggregates
from tsforecast.results.result import Result
from tsforecast.search.resources import leaves_time_for_fits
from tsforecast.search.resume.auto_request import AutoRequest
from tsforecast.space.errors import shown
from tsforecast.space.parser import parse_constant
from tsforecast.space.tree import name_of, write
from tsforecast.study import Study

Columns: TypeAlias = ColumnName | Sequence[ColumnName]

_DECIDED_FIRST = ("data", "hierarchy", "horizon", "holdout", "sample", "seconds")
_MIN_VALUES = 5  # observations before the holdout; with fewer, no model can be validated
_SAMPLES = {"fast": 500, "normal": 1000, "best": 2000}  # series, which fill the global fits' rows


class _AutoStudy(Study):
    """A study whose `run` uses the machine's cores by default."""

    @wraps(Study.run)
    def run(self, *args: Any, workers: int | None = None, **options: Any) -> Result:
        return super().run(*args, workers=workers, **options)


@checks_keywords("auto", 'To set a key of the study, write overrides={{"{key}": ...}}.')
def auto(
    data: Data | None,
    horizon: int,
    *,
    holdout: int | float | None = None,
    hierarchy: str | Sequence[str | Sequence[str]] | bool | None = None,
    overrides: Mapping[str, Any] | None = None,
    preset: PluginLike[Preset] = "default",
    include: PluginLike[Model] | Sequence[PluginLike[Model]] = (),
    effort: Effort = "normal",
    seconds: float | None = None,
    time: Columns | None = None,
    value: Columns | None = None,
    id: Columns | None = None,
    series: Columns | None = None,
    season: int | Sequence[int] | None = None,
    known: Columns | None = None,
    past: Columns | None = None,
    static: Columns | None = None,
    exogenous: Mapping[str, Any] | None = None,
    plan: str | Sequence[str] | None = None,
    holidays: str | None = None,
    start: int | str | datetime.date | None = None,
    end: int | str | datetime.date | None = None,
    missing: str | float | Sequence[str | float] | None = None,
    every: Every | None = None,
    duplicates: Duplicates | None = None,
    absent: Absent | None = None,
    far_times: FarTimes | None = None,
    layout: Layout | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    sheet: ColumnName | None = None,
    table: int | None = None,
    dataset: Builtin | None = None,
    path: str | os.PathLike[str] | None = None,
    frame: Data | None = None,
) -> Study:
    """Write a study that suits the data. Call its `run` to get the forecast.

    No choice depends on a value in the holdout. The arguments from `time` on are the keys of a
    study's `data`, and most are detected if they are left out. A column is given by its header,
    or by its number from 1.

    Args:
        data: A file, a folder of Parquet files, an array, or a pandas, Polars, Arrow or Dask
            frame or series. None if a keyword gives it.
        horizon: How many periods to forecast.
        holdout: How many of the last observations the search never sees, or their share if below
            1. Default: from the data's length.
        hierarchy: Keys to add the series up by, such as `["State/Region", "Purpose"]`: nested with
            a slash, and crossed with the other items. By default, any totals that the data holds
            are made to agree with their parts, which False turns off.
        overrides: Values for dotted keys of the study, such as `{"tracking": False}`.
        preset: The plugin that chooses the models, the search and the validation.
        include: More models for the portfolio, such as `["chronos"]`: names, classes, or mappings
            with a name and settings.
        effort: "fast", "normal" or "best". The work follows from it and from the data's size,
            so the same call gives the same forecast on any machine.
        seconds: A time limit for the whole run, final fits included. If it cuts anything short, a
            note says so, and there is still a forecast.
        time: The time column, or its parts in order, such as `["year", "month"]`.
        value: The column to forecast, or several for a series each.
        id: The column or columns that name each series.
        series: The ids of the series to keep.
        season: The season lengths, the main one first; 1 for none.
        known: Covariates known in advance. Rows after the last value give their future.
        past: Covariates known only up to the present.
        static: Covariates that are constant within each series.
        exogenous: The same three as the keys of a mapping, and `calendar` features.
        plan: Columns with forecasts made elsewhere, such as the company's. Each is a baseline.
        holidays: A calendar of public holidays, such as "DE" or "US-CA".
        start: The first date, year or observation number to keep.
        end: The last one to keep.
        missing: Numbers or words that stand for a missing value.
        every: The period to round times down to, before `duplicates` applies.
        duplicates: How to combine values that share a time.
        absent: Whether a time without a row is a gap or an observed zero.
        far_times: "keep" if a lone time far from the others is right, and no mistyped year.
        layout: How the series are arranged in the table.
        encoding: A text file's encoding.
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2024 is 1 February.
        sheet: A workbook's sheet or a zip archive's file.
        table: Which of the tables that stand one below another to read, from 1.
        dataset: A built-in data set, in place of `data`.
        path: A file, in place of `data`.
        frame: Data in memory, in place of `data`.

    Raises:
        InputError: If the data cannot be read or is too short.

    Example:
        >>> from tsforecast import auto
        >>> study = auto([12, 15, 14, 18, 21, 20, 24, 27, 26, 30], 2, overrides={"tracking": False})
        >>> study.run("runs/example").forecast["ds"].tolist()
        ['11', '12']
    """
    given = dict(locals())
    started = monotonic()
    if effort not in get_args(Effort):
        raise InputError(f"effort is fast, normal or best, not {shown(effort)}.")
    options = {key: given[key] for key in DataSpec.model_fields if given[key] is not None}
    groups = {key: given[key] for key in ("known", "past", "static") if given[key] is not None}
    twice = [key for key in groups if key in (exogenous or {})]
    if twice:
        raise InputError(f"Give {twice[0]} either as an argument or in exogenous, not in both.")
    if groups:
        options["exogenous"] = {**(exogenous or {}), **groups}
    if frame is not None:
        options["frame"] = frame
    chosen: Preset = parse_constant(preset, Preset, ("preset",))
    file = os.fspath(data) if isinstance(data, str | os.PathLike) else None
    source = ({"frame": data} if file is None else {"path": file}) | options
    # Overrides that say which data there is, and which part is held out, come before any decision.
    overrides = dict(overrides or {})
    is_season_final = "data.season" in overrides
    request = Document({"data": source, "horizon": horizon, "holdout": holdout, "model": "naive"})
    if seconds is not None:
        request.override("seconds", seconds)
    if hierarchy is not None:
        request.override("hierarchy", hierarchy)
    for key in list(overrides):
        if key.partition(".")[0] in _DECIDED_FIRST:
            request.override(key, overrides.pop(key))
    included = list(include) if isinstance(include, list | tuple) else [include]
    # A column of the data may have blanks and is not searched, so it joins as a partner.
    columns = [m for m in included if (m.get("name") if isinstance(m, Mapping) else m) == "column"]
    if columns:
        overrides["ensemble.partners"] = [*overrides.get("ensemble.partners", ()), *columns]
        included = [each for each in included if each not in columns]
    plans = _plans_in(overrides)
    if plans:  # or else they could be taken for the value
        named = request.content["data"].get("plan") or []
        request.override("data.plan", [*([named] if isinstance(named, str) else named), *plans])
    draft = parse_config(request, Path.cwd())
    if draft.frame is not None:  # a lazy frame is computed only once
        Document(request.content).override("data.frame", draft.frame)
    usual_sample = 0 if overrides.get("tuning") == "each" else _SAMPLES[effort]
    with progress.shown("Reading the data", only_if_slow=True):
        loaded = with_aggregates(draft.keys, draft.load_data(0, usual_sample))
    if "hierarchy" not in request.content and not loaded.sample and holds_totals(loaded):
        with suppress(InputError):  # they only look like totals, so they stay series of their own
            loaded = with_hierarchy(loaded, None, draft.keys.horizon)
            request.override("hierarchy", True)
    if draft.keys.sample is None and usual_sample and loaded.series_count > MOST_UNSAMPLED:
        request.override("sample", usual_sample)
    loaded = loaded.with_sample(request.content.get("sample"))
    with collect_notes() as notes:
        gap = _gap_in(overrides)
        holdout_size = _holdout(draft, loaded, gap)
        profile = _profile(draft, loaded, holdout_size, gap, is_season_final)
        profile = replace(profile, overridden=tuple(overrides), metric=_metric_in(overrides))
        profile = replace(profile, effort=effort, seconds=draft.keys.seconds)
        design = _checked_design(chosen, chosen.design(profile), request.content)
        if included:
            holdouts = shorter_holdouts(holdout_size, draft.keys.horizon + gap)
            holdouts = holdouts if draft.keys.holdout is None else [holdout_size]
            design, holdout_size = with_included(design, included, profile, holdouts, gap)
    if profile.seasons not in {series.seasons for series in loaded.series}:
        Document(request.content).override("data.season", list(profile.seasons))
    name = Path(file or "").name.partition(".")[0].strip("-") or "auto"
    auto_keys = {**request.content, "name": name, "holdout": holdout_size}
    del auto_keys["model"]
    document = Document(auto_keys | design)
    for key, override in overrides.items():
        document.override(key, override)
    config = replace(parse_config(document, draft.base, draft.stdin), notes=tuple(notes))
    has_holdout = draft.keys.holdout is not None
    has_season = draft.keys.data.season is not None
    asked = AutoRequest(
        write(chosen), overrides, has_holdout, has_season, effort, draft.keys.seconds, included
    )
    return _AutoStudy._of(config, replace(asked, seconds_spent=monotonic() - started))


def _metric_in(overrides: Mapping[str, Any]) -> Metric | None:
    """The metric that the user names, by itself or as the first among the objectives."""
    document = Document({"data": {"dataset": "nile"}, "model": "naive"})
    if "metric.name" in overrides:
        document.override("metric", overrides["metric.name"])
    for key in {"metric", "objectives"}.intersection(overrides):
        document.override(key, overrides[key])
    return parse_config(document, Path()).metric if len(document.content) > 2 else None


def _plans_in(overrides: Mapping[str, Any]) -> tuple[str, ...]:
    """The columns that the user's baselines and members read."""
    document = Document({"data": {"dataset": "nile"}, "model": "naive"})
    for key in ("model", "baselines", "ensemble", "ensemble.partners"):
        if key in overrides:
            document.override(key, overrides[key])
    return listed(parse_config(document, Path()).keys.data.plan)


def _gap_in(overrides: Mapping[str, Any]) -> int:
    """The `validation.gap` that the holdout must leave room for. The study checks it later."""
    document = Document({})
    for key in ("validation", "validation.gap"):
        if key in overrides:
            document.override(key, overrides[key])
    validation = document.content.get("validation")
    gap = validation.get("gap") if isinstance(validation, Mapping) else 0
    return gap if isinstance(gap, int) else 0


def _holdout(draft: Config, dataset: Dataset, gap: int) -> int:
    horizon = draft.keys.horizon + gap
    sampled = [dataset.series[index] for index in dataset.sampled]
    current = current_series(sampled, horizon)
    lengths = [len(series) for series in current]
    typical = int(np.median(lengths))
    holdout = draft.keys.holdout
    if isinstance(holdout, float):
        holdout = max(round(holdout * typical), 1)
    elif holdout is None:
        # The preset has yet to choose, so assume the cheap backtests that the default one uses.
        validation = Validation(refit="never").model_copy(update={"gap": max(gap, 0)})
        search = Splits(draft.keys.horizon, 0, validation, MIN_VALUES_TO_HOLD_OUT)
        holdout = default_holdout(current, search, dataset.series_count - len(sampled))
        if typical - holdout - horizon < MIN_VALUES_TO_HOLD_OUT:
            holdout = 0
            note(
                "The data is too short to spare a holdout, so nothing here is unbiased.",
                code="no-holdout",
            )
        forecasts = (holdout - horizon + 1) * draft.keys.horizon
        seconds = draft.keys.seconds
        if (
            holdout > horizon
            and seconds
            and not leaves_time_for_fits(seconds, dataset.series_count, forecasts)
        ):
            holdout = horizon
            note(
                f"To end within {seconds:g} s, the holdout is one horizon: "
                "too short for a verdict.",
                code="holdout-shortened",
            )
    if max(lengths) - holdout < _MIN_VALUES:
        raise InputError(
            f"The data has {max(lengths)} observations, and {_MIN_VALUES + holdout} are needed. "
            f"Give more history{', or lower the holdout' if holdout else ''}."
        )
    return holdout


def _profile(
    draft: Config, dataset: Dataset, holdout: int, gap: int, is_season_final: bool
) -> Profile:
    max_lead = draft.keys.horizon + gap
    sampled = [dataset.series[index] for index in dataset.sampled]
    validation, _ = Splits(max_lead, holdout, Validation(), 1).of_panel(sampled)
    # The study's sizes must suit the series that are tested, however long the ended ones were.
    current = [len(series) for series in current_series(sampled, max_lead)]
    lengths = validation.stops.tolist()
    histories = [
        series.head(length) for series, length in zip(sampled, lengths, strict=True) if length > 1
    ]
    commonest, *others = by_seasons(sampled)
    seasons = commonest[0].seasons
    calendar = dataset.calendars[[series.id for series in dataset.series].index(commonest[0].id)]
    # Where the user or the calendar says that there is no season, none is looked for.
    has_none = not seasons and (draft.keys.data.season is not None or calendar.dated)
    # A season that is found applies to all series, so it cannot serve mixed frequencies.
    if not (has_none or is_season_final or others):
        found = find_seasons([history.values for history in histories], seasons)
        if found != seasons:
            note(
                f"The values show a season of {' and of '.join(map(str, found))}.",
                code="season-found",
            )
            seasons = found
            histories = [replace(each, seasons=found) for each in histories]
    return Profile(
        series=tuple(histories),
        series_count=dataset.series_count,
        length=max(int(np.median(current)) - holdout, _MIN_VALUES),
        horizon=draft.keys.horizon,
        seasons=seasons,
        frequency=calendar.step,
    )


def _checked_design(preset: Preset, design: object, request: Mapping[str, Any]) -> dict[str, Any]:
    """An error in the preset's keys is reported as the preset's."""
    owner = f"The preset {name_of(type(preset))}"
    if not isinstance(design, Mapping):
        raise InputError(f"{owner} must return a mapping of study keys, not {shown(design)}.")
    taken = [key for key in dict.fromkeys([*request, "name"]) if key in design and key != "model"]
    if taken:
        raise InputError(f"{owner} sets {', '.join(taken)}, which only auto may. Leave that out.")
    try:
        parse_config(Document({**design, "data": {"dataset": "nile"}}), Path())
    except InputError as error:
        raise InputError(f"{owner} wrote an invalid study. {error}") from None
    return dict(design)
