"""Adds the columns that say which series and time a row is about: keys, and timestamps."""

from collections import defaultdict

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tsforecast._base.arrays import Ints, runs
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast.data import Dataset
from tsforecast.data.time.calendar import format_times

_UTC_OFFSET = r"\d\d:\d\d.*[+-]\d\d:\d\d$"


def labelled(table: pd.DataFrame, dataset: Dataset, timestamps: bool = False) -> pd.DataFrame:
    """A copy of a table of series, with the data's keys as further columns.

    Args:
        table: A table with the column `unique_id`. Without it, nothing is added.
        dataset: The data that the series come from.
        timestamps: Also give `ds` as real timestamps, in the column `timestamp`.
    """
    table = table.copy()
    if "unique_id" not in table:
        return table
    if timestamps and "ds" in table:
        table[_unused("timestamp", {*table})] = _timestamps(table["ds"], dataset).array
    codes, ids = pd.factorize(table["unique_id"])
    names = {key.name for key in dataset.keys}
    for key in dataset.keys:
        name = _unused(key.name, {*table, *names}) if key.name in table else key.name
        table[name] = key.values(list(ids)).take(codes).array
    return table


def without_totals(table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    """The rows of a table of series, apart from those of the aggregates that a hierarchy added."""
    if not dataset.hierarchy:
        return table
    return _rows_of(table, {*(dataset.series[i].id for i in dataset.listed), *dataset.launches})


def only_totals(table: pd.DataFrame, dataset: Dataset) -> pd.DataFrame:
    require_hierarchy(dataset)
    return _rows_of(table, set(dataset.forecast_ids[dataset.bottom_count :]) - {*dataset.launches})


def _rows_of(table: pd.DataFrame, ids: set[str]) -> pd.DataFrame:
    return table[table["unique_id"].isin(ids)].reset_index(drop=True)


def require_hierarchy(dataset: Dataset) -> None:
    if not dataset.hierarchy:
        raise InputError(
            "The study has no hierarchy, and so no totals. Run it with one, such as "
            "hierarchy: [region] (--hierarchy region)."
        )


def time_labels(dataset: Dataset, series: Ints, positions: Ints) -> NDArray[np.object_]:
    """The times of positions as text. `series` gives each one's series, and is sorted."""
    labels = np.empty(len(series), dtype=object)
    times = np.empty(len(series), dtype=np.int64)
    rows_by_format = defaultdict(list)
    for index, rows in runs(series):
        calendar = dataset.calendars[index]
        times[rows] = calendar.times(positions[rows])
        rows_by_format[calendar.unit, calendar.zone].append(np.arange(rows.start, rows.stop))
    for (unit, zone), parts in rows_by_format.items():
        alike = np.concatenate(parts)
        distinct, which = np.unique(times[alike], return_inverse=True)
        labels[alike] = format_times(distinct, unit, zone).astype(object)[which]
    return labels


def require_dates(dataset: Dataset) -> None:
    if not dataset.calendars[0].dated:
        raise InputError(
            f"The data has no dates to give as timestamps. Name them with {option('time')}."
        )


def _unused(name: str, taken: set[str]) -> str:
    while name in taken:
        name += "_key"
    return name


def _timestamps(labels: pd.Series, dataset: Dataset) -> pd.Series:
    """In the data's time zone. If it states only UTC offsets, and they vary, in UTC."""
    codes, distinct = pd.factorize(labels)
    texts = pd.Series(distinct, dtype=str)
    stated = texts.str.contains(_UTC_OFFSET).to_numpy(dtype=bool)
    # NumPy reads every label, and holds years that nanoseconds cannot.
    local = pd.Series(np.array(texts.where(~stated, texts.str[:-6]).tolist(), "datetime64[us]"))
    zones = [calendar.zone.name or "UTC" for calendar in dataset.calendars if calendar.zone]
    zone = dataset.schema.zone or next(iter(zones), "")
    if not zone:
        return local.take(codes)
    times = local.dt.tz_localize(
        zone, ambiguous=np.ones(len(local), bool), nonexistent="shift_forward"
    ).copy()
    if stated.any():
        offsets = pd.to_timedelta(texts[stated].str[-6:] + ":00").dt.as_unit("us")
        times[stated] = (local[stated] - offsets).dt.tz_localize("UTC").dt.tz_convert(zone)
    return times.take(codes)
