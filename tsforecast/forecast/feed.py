"""Checks the rows of an update: for series that they leave behind, and for wild values."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.panel import Panel
from tsforecast._base.series import Series
from tsforecast.data import Calendar, Dataset
from tsforecast.forecast.prediction import Predictor
from tsforecast.forecast.track_record import ends_of, placed, values_at
from tsforecast.forecast.updates import merged, observed_length
from tsforecast.health.edits import usual_values

_PATIENCE = 4  # horizons without a value, after which a series has ended
_CHANCE_WIDTHS = 2.0  # further half-widths of an interval, by which one value may be off by chance
_WILD_FACTOR = (
    1.8  # demand can fall by 40% in a week, and doubled rows or pounds for kilos are more
)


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
    table = _new_values(model, merged(model.dataset, new))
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
        f"{names(table['unique_id'][is_outside].unique().tolist(), 3)}: they add up to "
        f"{actual.sum():,.6g}, where {forecast.sum():,.6g} was expected."
    )
    if 2 * is_wild.sum() >= len(table):
        raise InputError(
            f"{text} Nothing was saved. Check their unit, and that no rows are lost or doubled. If "
            "the change is real, save it with --accept (accept=True in Python)."
        )
    note(f"{text} Check the data, and run `tsforecast monitor`.", code="outside-intervals")


def _new_values(model: Predictor, whole: Dataset) -> pd.DataFrame:
    """The values that are new or lately corrected, each beside its forecast from before them.

    It is made afresh, so that it covers any skipped periods and knows the actual covariates.
    """
    saved = model.dataset
    settings = model.settings
    panel = Panel(whole.series[: saved.bottom_count])
    ends = ends_of(whole)[: len(panel)]
    ages = panel.offsets[panel.owners + 1] - np.arange(len(panel.values))
    positions = ends[panel.owners] - ages
    is_new = panel.observed & (positions >= ends_of(saved)[panel.owners] - settings.max_lead)
    is_new &= np.array([series.id in model.members for series in panel])[panel.owners]
    is_new[is_new] = ~np.isclose(
        panel.values[is_new], values_at(saved, panel.owners[is_new], positions[is_new])
    )
    if not is_new.any():
        return pd.DataFrame()
    periods = int(pd.Series(ages[is_new]).groupby(panel.owners[is_new]).max().median())
    earlier = _cut(model, whole, np.unique(panel.owners[is_new]), periods + settings.gap)
    try:
        with collect_notes():  # those of the update's own forecast follow
            prediction = model.predict(earlier, periods, refit=False, workers=0)
            table = model.table(prediction, periods)
    except (InputError, RunError) as error:
        note(f"The new values could not be checked. {error}", code="feed-unchecked")
        return pd.DataFrame()
    table = placed(table, prediction.whole, prediction.indexes, prediction.forecast.backtest)
    table = table[table["position"] < ends[table["series"]]]
    series = table["series"].to_numpy()
    flat = panel.offsets[series + 1] - (ends[series] - table["position"].to_numpy())
    table = table.assign(actual=panel.values[flat])[is_new[flat]]

    # Intermittent demand is mostly zero in any unit, and a sale is no surprise however rare it is.
    sizes = pd.Series(np.abs(panel.values)).where(~is_new & (panel.values != 0))
    sales = table["series"].map(sizes.groupby(panel.owners).mean())
    low = table.filter(regex="^lo_").min(axis=1)
    high = table.filter(regex="^hi_").max(axis=1)
    may_be_zero = ~((low > 0) | (high < 0))
    half_width = (high - low) / 2
    half_width = half_width.mask(may_be_zero, np.fmax(half_width, sales))
    is_informative = sales.notna() & ~(may_be_zero & (table["actual"] == 0))
    return table.assign(half_width=half_width)[is_informative]


def _cut(model: Predictor, whole: Dataset, indexes: Ints, periods: int) -> Dataset:
    """Some series without their last periods. A hierarchy is reconciled, and so needs all."""
    if whole.hierarchy:
        all_indexes = {series.id: index for index, series in enumerate(whole.series)}
        indexes = np.array([all_indexes[series.id] for series in model.dataset.series])
    return replace(
        whole,
        series=tuple(whole.series[i].head(max(len(whole.series[i]) - periods, 1)) for i in indexes),
        calendars=tuple(whole.calendars[index] for index in indexes),
        lacking=tuple(whole.lacking[index] for index in indexes),
        hierarchy=None,
    )
