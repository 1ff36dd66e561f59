"""The rows that a saved model keeps for its updates.

Most rows can be read back from the series. Those that `every` or `duplicates` combine cannot, so
they are stored: a later file may complete a month, or correct one of its days.
"""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.covariates.encoding import Covariate, CovariateColumn
from tsforecast.data.dataset import Dataset
from tsforecast.data.rows import Rows
from tsforecast.data.series.rounding import period_starts
from tsforecast.data.series.window import Window
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.calendar import Calendar


def rows_to_store(
    observations: Observations, covariates: Sequence[CovariateColumn], spec: DataSpec
) -> dict[str, Rows]:
    """Each series' rows from `start` to `end`, if the spec combines rows. By id."""
    times = observations.times
    if times is None or not (spec.every or spec.duplicates):
        return {}
    window = Window(spec, times if times.dated else None)
    is_total = np.zeros(len(times.ticks), bool) if times.summaries is None else times.summaries
    stored = {}
    for raw in observations.raw_series:
        assert raw.time_indices is not None
        order = np.argsort(times.ticks[raw.time_indices], kind="stable")
        indices = raw.time_indices[order]
        ticks = times.ticks[indices]
        early, late = window.outside(period_starts(ticks, spec.every) if spec.every else ticks)
        rows = Rows(
            times=ticks,
            utc_offsets=None if times.utc_offsets is None else times.utc_offsets[indices],
            values=np.where(late, np.nan, raw.values[order]),
            cells=_as_matrix([column.at(raw.rows[order]) for column in covariates], len(order)),
            is_total=is_total[indices],
            combined_by=(spec.every, spec.duplicates),
        )
        stored[raw.id] = rows.take(~early if spec.exogenous.known else ~early & ~late)
    return stored


def saved_rows(saved: Dataset, spec: DataSpec) -> dict[str, Rows]:
    """The rows of each saved series, for a merge with newer data that is read by `spec`. By id."""
    combined_by = (spec.every, spec.duplicates)
    rows = {name: kept for name, kept in saved.rows.items() if kept.combined_by == combined_by}
    for series, calendar in zip(saved.series, saved.calendars, strict=True):
        if series.id not in rows:
            rows[series.id] = _read_back(series, calendar, saved.inputs, spec)
    return rows


def _read_back(
    series: Series, calendar: Calendar, covariates: Sequence[Covariate], spec: DataSpec
) -> Rows:
    has_future = any(covariate.known for covariate in covariates)
    positions = np.arange(len(series.known) if has_future else len(series))
    values = np.full(len(positions), np.nan)
    values[: len(series)] = np.where(series.observed, series.values, np.nan)
    cells = [_decoded(series, covariate, len(positions)) for covariate in covariates]
    times = calendar.local_times(positions)
    return Rows(
        times=times,
        utc_offsets=times - calendar.times(positions) if calendar.zone else None,
        values=values,
        cells=_as_matrix(cells, len(positions)),
        is_total=np.full(len(positions), spec.every is not None),
        combined_by=(spec.every, spec.duplicates),
    )


def _decoded(series: Series, covariate: Covariate, length: int) -> Floats:
    """A covariate's cells as they were before it was encoded."""
    block = series.known if covariate.known else series.past
    described = series.known_columns if covariate.known else series.past_columns
    first = described.index(covariate.columns[0])
    encoded = block[:, first : first + covariate.width]
    cells = np.full(length, np.nan)
    if covariate.categories:
        cells[: len(encoded)] = np.where(encoded.any(axis=1), encoded.argmax(axis=1), -1)
    else:
        cells[: len(encoded)] = encoded[:, 0]
    # What was carried forward into a gap is carried forward anew, from rows that may arrive late.
    was_carried = ~series.observed[1:] & (np.diff(cells[: len(series)]) == 0)
    cells[1 : len(series)][was_carried] = np.nan
    return cells


def _as_matrix(columns: Sequence[Floats], length: int) -> Floats:
    return np.column_stack(columns) if columns else np.empty((length, 0))
