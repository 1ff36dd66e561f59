"""`every`: round times down to a period, so that `duplicates` can combine the rows in each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Observations, id_hint
from tsforecast.data.covariates.encoding import CovariateColumn
from tsforecast.data.files.table import Table
from tsforecast.data.spec import DataSpec, Every
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import fixed_frequency
from tsforecast.data.time.ticks import DAY, FIRST_MONDAY, HOUR, MINUTE, NO_TIME, WEEK

EVENTS_HINT = (
    "If the rows are single events, such as orders, round them to the day with --every day "
    "--duplicates sum --absent zero (in a study, these are keys of data)."
)

_TICKS = {"minute": MINUTE, "hour": HOUR, "day": DAY, "week": WEEK}
_MONTHS = {"month": 1, "quarter": 3, "year": 12}


def frequency_of(every: Every) -> Frequency:
    if every in _MONTHS:
        return Frequency(every, "months", _MONTHS[every])
    return fixed_frequency(_TICKS[every])


def period_starts(times: Ints, every: Every) -> Ints:
    """The start of each time's period, by the wall clock. Weeks start on Monday."""
    if every in _MONTHS:
        months = ticks.months_of(times)
        return ticks.month_starts(months - months % _MONTHS[every])
    return times - (times - FIRST_MONDAY) % _TICKS[every]


def round_times(table: Table, observations: Observations, spec: DataSpec, notes: list[str]) -> None:
    """Move each time to the start of its period."""
    times = observations.times
    every = spec.every
    assert times is not None and every is not None
    valid = times.ticks != NO_TIME
    rounded = times.ticks.copy()
    rounded[valid] = period_starts(times.ticks[valid], every)
    for raw in observations.raw_series:
        assert raw.time_indices is not None
        # Sorted now, because `duplicates: last` goes by the times that rounding erases.
        order = np.argsort(times.ticks[raw.time_indices], kind="stable")
        raw.values = raw.values[order]
        raw.rows = raw.rows[order]
        raw.time_indices = raw.time_indices[order]
        if spec.duplicates is None and not np.diff(rounded[raw.time_indices]).all():
            raise InputError(
                f"{quote(raw.id)} has several rows in one {every}. {id_hint(table, observations)}"
                f"Set {option('duplicates')} to sum for amounts such as sales, or to mean or last "
                "for readings."
            )
    notes.append(f"Times are rounded down to the {every}.")
    whole_days = _TICKS.get(every, DAY) >= DAY
    observations.times = replace(
        times, ticks=rounded, utc_offsets=None if whole_days else times.utc_offsets
    )


def average_covariates(
    observations: Observations, covariates: Sequence[CovariateColumn], every: Every | None
) -> None:
    """Give the rows that `duplicates` will combine their mean covariates. Call it before rounding.

    In a week or more, each day counts once. Otherwise a promotion would weigh by the number of
    orders that it brought, which is not known in advance.
    """
    times = observations.times
    if times is None or not covariates:
        return
    all_series = observations.raw_series
    rows = np.concatenate([raw.rows for raw in all_series])
    owners = np.repeat(np.arange(len(all_series)), [len(raw.rows) for raw in all_series])
    given = np.concatenate([times.ticks[raw.time_indices] for raw in all_series])
    periods = period_starts(given, every) if every else given
    parts = given if every in (None, "minute", "hour", "day") else period_starts(given, "day")
    groups = pd.Series(rows).groupby([owners, periods]).ngroup().to_numpy()
    if groups.max() + 1 == len(rows):
        return
    for column in covariates:
        by_part = pd.DataFrame(column.encode(column.at(rows))).groupby([groups, parts]).mean()
        column.assign(rows, groups, by_part.groupby(level=0).mean().to_numpy())
