"""Checks the rows of an update: for series that they leave behind, and for wild values."""

import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.data import Calendar, Dataset
from tsforecast.data.sampling import chosen_ids
from tsforecast.forecast.prediction import Predictor
from tsforecast.forecast.track_record import ends_of, placed, values_at
from tsforecast.forecast.updates import merged, observed_length
from tsforecast.health.edits import usual_values

_PATIENCE = 4  # horizons without a value, after which a series has ended
_CHANCE_WIDTHS = 2.0  # further half-widths of an interval, by which one value may be off by chance
_WILD_FACTOR = 1.8  # demand can fall by 40% in a week; doubled rows or pounds for kilos are more
_MOST_CHECKED = 500  # series, which show well enough what most values of a larger file do


def on_shared_dates(saved: Dataset, new: Dataset, max_lead: int, is_update: bool) -> Dataset:
    """The newer data, with gaps up to its last time in the running series that end before it.

    Args:
        saved: The model's data.
        new: The series of the newer data, merged with their saved rows.
        max_lead: The longest lead time to forecast.
        is_update: Whether it is to be saved. It then gains the running series that it lacks.
    """
    whole = merged(saved, new)
    before = _last_times(saved)
    now = _last_times(whole)
    if new.hierarchy or not (is_update or now != before):  # a hierarchy is aligned as it is summed
        return new
    saved_ends = {series.id: series.clock[-1] for series in saved.series}
    entries = zip(whole.series, whole.calendars, whole.lacking, strict=True)
    by_id = {entry[0].id: entry for entry in entries}
    chosen = {series.id: by_id[series.id] for series in new.series}
    behind = []
    ended = []
    for name, (series, calendar, lacking) in by_id.items():
        last_saved = before.get(calendar.step, now[calendar.step])
        if series.clock[-1] < now[calendar.step]:
            was_running = saved_ends.get(name) == last_saved
            silence = calendar.position(last_saved) + 1 - observed_length(series)
            if silence <= _PATIENCE * max_lead and (was_running or name not in saved_ends):
                series = _with_gaps(series, calendar, now[calendar.step], max_lead)
            elif was_running:
                series = series.head(observed_length(series))
                ended.append(name)
            else:
                continue
        if is_update or name in chosen:
            chosen[name] = (series, calendar, lacking)
        gaps = np.arange(observed_length(series), len(series))
        if len(gaps) and not calendar.closed(gaps).all():
            behind.append(name)
    if behind:
        done = "They are forecast for the same dates as the others."
        if not chosen.keys() >= set(behind):
            done = "Series that the data lacks are forecast only if the update is saved."
        text = f"The latest values of {names(behind)} are missing or blank. {done}"
        note(text, code="series-behind", series=behind)
    if ended:
        text = f"Series {names(ended)}: no value for over {_PATIENCE} horizons, so it has ended."
        note(text, code="series-ended", series=ended)
    collection, calendars, lackings = zip(*chosen.values(), strict=True)
    new = replace(new, series=collection, calendars=calendars, lacking=lackings, rows=whole.rows)
    return new.with_future(max_lead)


def _last_times(dataset: Dataset) -> dict[str, int]:
    """By frequency."""
    ends = pd.Series([series.clock[-1] for series in dataset.series])
    return dict(ends.groupby([calendar.step for calendar in dataset.calendars]).max())


def _with_gaps(series: Series, calendar: Calendar, end: int, max_lead: int) -> Series:
    """The series up to a time. Covariates that are not given so far keep their last values."""
    times = calendar.times(np.arange(len(series), calendar.position(end) + 1))
    times = times[times <= end]
    length = len(series) + len(times)
    known_rows = max(length + calendar.positions_covering(length, max_lead), len(series.known))
    return replace(
        series,
        values=np.r_[series.values, usual_values(series.values, series.season, len(times))],
        observed=np.pad(series.observed, (0, len(times))),
        clock=np.r_[series.clock, times],
        known=series.known[np.arange(known_rows).clip(max=len(series.known) - 1)],
        past=series.past[np.arange(length).clip(max=len(series) - 1)],
    )


def require_plausible(model: Predictor, new: Dataset) -> None:
    """Refuse newer data most of whose new values are wildly off, and note a smaller surprise."""
    table = _beside_forecasts(model, merged(model.dataset, new))
    if table.empty:
        return
    actual = table["actual"]
    forecast = table["forecast"]
    errors = (actual - forecast).abs()
    is_outside = errors > table["half_width"] * (1 + _CHANCE_WIDTHS / np.sqrt(len(table)))
    is_wild = is_outside & (errors > (_WILD_FACTOR - 1) * np.minimum(actual.abs(), forecast.abs()))
    if 2 * is_outside.sum() < len(table):
        return
    text = (
        f"The new values are far outside the model's intervals, in "
        f"{names(table['unique_id'][is_outside].unique().tolist(), 3)}: those that were checked "
        f"add up to {actual.sum():,.6g}, where {forecast.sum():,.6g} was expected."
    )
    if 2 * is_wild.sum() >= len(table):
        raise InputError(
            f"{text} Nothing was saved. Check their unit, and that no rows are lost or doubled. If "
            "the change is real, save it with --accept (accept=True in Python)."
        )
    note(f"{text} Check the data, and run `tsforecast monitor`.", code="outside-intervals")


def _new_values(saved: Dataset, whole: Dataset, max_lead: int) -> pd.DataFrame:
    """Those that are new or lately corrected: `series`, `position`, `actual`, and `age` from 1."""
    ends = ends_of(whole)[: saved.bottom_count]
    counts = (ends - ends_of(saved) + max_lead).clip(0)
    series = np.repeat(np.arange(len(ends)), counts)
    ages = counts.cumsum()[series] - np.arange(len(series))
    positions = ends[series] - ages
    actual = values_at(whole, series, positions)
    is_new = ~np.isnan(actual) & ~np.isclose(actual, values_at(saved, series, positions))
    table = pd.DataFrame({"series": series, "position": positions, "age": ages, "actual": actual})
    return table[is_new]


def _beside_forecasts(model: Predictor, whole: Dataset) -> pd.DataFrame:
    """The new values, each beside its forecast from before them.

    It is made afresh, so that it covers any skipped periods and knows the actual covariates.
    """
    settings = model.settings
    new = _new_values(model.dataset, whole, settings.max_lead)
    index_of = {whole.series[index].id: index for index in new["series"].unique().tolist()}
    checked = chosen_ids([name for name in index_of if name in model.members], _MOST_CHECKED)
    indexes = sorted(index_of[name] for name in checked)
    new = new[new["series"].isin(indexes)]
    if new.empty:
        return new
    periods = int(new.groupby("series")["age"].max().median())
    earlier = _cut(whole, indexes, periods + settings.gap)
    # Reconciling would need the forecasts of all series, and moves none of them wildly.
    model = copy.copy(model)
    model.settings = replace(settings, reconciler=None)
    try:
        with collect_notes():  # those of the update's own forecast follow
            prediction = model.predict(earlier, periods, refit=False, workers=0)
            table = model.table(prediction, periods, needs_totals=False)
    except (InputError, RunError) as error:
        note(f"The new values could not be checked. {error}", code="feed-unchecked")
        return pd.DataFrame()
    table = placed(table, prediction.whole, prediction.indexes, prediction.forecast.backtest)
    table = table.merge(new, on=["series", "position"])

    # Intermittent demand is mostly zero in any unit, and a sale is no surprise however rare it is.
    sales = table["series"].map({i: _mean_sale(model.dataset.series[i]) for i in indexes})
    low = table.filter(regex="^lo_").min(axis=1)
    high = table.filter(regex="^hi_").max(axis=1)
    may_be_zero = ~((low > 0) | (high < 0))
    half_width = (high - low) / 2
    half_width = half_width.mask(may_be_zero, np.fmax(half_width, sales))
    is_informative = sales.notna() & ~(may_be_zero & (table["actual"] == 0))
    return table.assign(half_width=half_width)[is_informative]


def _mean_sale(series: Series) -> float:
    sales = series.values[series.values != 0]
    return float(np.abs(sales).mean()) if len(sales) else np.nan


def _cut(whole: Dataset, indexes: list[int], periods: int) -> Dataset:
    """Some series without their last periods."""
    return replace(
        whole,
        series=tuple(whole.series[i].head(max(len(whole.series[i]) - periods, 1)) for i in indexes),
        calendars=tuple(whole.calendars[index] for index in indexes),
        lacking=tuple(whole.lacking[index] for index in indexes),
        hierarchy=None,
    )
