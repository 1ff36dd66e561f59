"""Infer on a first read what a saved model later reads newer data by."""

from collections.abc import Sequence
from itertools import chain

import numpy as np

from tsforecast._base.arrays import Bools
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast._base.notes import note
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.cells.keywords import COUNTER_NAMES, MISSING_MARKERS, header_key, is_time_name
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.layouts import Observations, time_numbers
from tsforecast.data.columns.times import time_part
from tsforecast.data.covariates.reading import covariate_positions, infer_covariates, infer_static
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.schema import Schema
from tsforecast.data.series.keys import read_keys
from tsforecast.data.series.periods import period_starts
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.series.window import Window
from tsforecast.data.series.zeros import omits_zeros
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.calendar import format_utc_offset

_TIME_NUMBERS_KEPT = 60  # at each end of a numeric time column: enough to show its format
_MAX_UNUSED_CHECKED = 50  # columns; each costs a pass over its cells


def infer_description(table: Table, spec: DataSpec, observations: Observations) -> Dataset:
    """A dataset without series, which has the schema, the keys and the covariates' encoding."""
    if spec.absent == "zero" and observations.times is None:
        raise InputError(f"{option('absent')} needs times. Name them with {option('time')}.")
    return Dataset(
        series=(),
        calendars=(),
        keys=read_keys(table, observations),
        static=infer_static(table, spec, observations.raw_series),
        inputs=infer_covariates(table, spec, _rows_with_values(table, spec, observations)),
        features=spec.exogenous.calendar,
        schema=_schema_of(table, observations, spec),
    )


def _schema_of(table: Table, observations: Observations, spec: DataSpec) -> Schema:
    """Record the roles and formats, by which newer data will be read."""

    def headers(role: str) -> tuple[str, ...]:
        return tuple(table.name(position) for position in observations.roles.get(role, ()))

    kept: list[float] = []
    numbers = time_numbers(table, observations)
    if numbers is not None:
        distinct = np.unique(numbers)
        kept = np.union1d(distinct[:_TIME_NUMBERS_KEPT], distinct[-_TIME_NUMBERS_KEPT:]).tolist()
    times = observations.times
    return Schema(
        layout=observations.layout,
        time=headers("time"),
        value=headers("value"),
        id=headers("id"),
        read_as=times.read_as if times else "",
        time_numbers=tuple(kept),
        decimal=table.decimal,
        separator=table.separator,
        zone=_zone_name(times),
        averages_covariates=True,
        omits_zeros=omits_zeros(table, observations, spec),
    )


def _zone_name(times: ParsedTimes | None) -> str:
    if times is None or times.utc_offsets is None:
        return ""
    if times.zone or np.ptp(times.utc_offsets):
        return times.zone
    return format_utc_offset(int(times.utc_offsets[0]))


def _rows_with_values(table: Table, spec: DataSpec, observations: Observations) -> Bools:
    """Which of the table's rows have a value to forecast, from `start` to `end`."""
    has_value = np.zeros(len(table), dtype=bool)
    if not (spec.exogenous.known or spec.exogenous.past):
        return has_value  # Only covariates need this.
    times = observations.times
    window = Window(spec, times)
    for raw in observations.raw_series:
        ordered = raw.in_time_order(times.ticks) if times else raw
        ticks = times.ticks[ordered.time_indices] if times else np.arange(1, len(raw.rows) + 1)
        early, late = window.outside(period_starts(ticks, spec.every))
        has_value[ordered.rows[~np.isnan(ordered.values) & ~early & ~late]] = True
    return has_value


def note_unused_future(
    table: Table, spec: DataSpec, observations: Observations, all_series: Sequence[SortedSeries]
) -> None:
    """Point out columns that look like known covariates: they change, and go on past the values."""
    roles = observations.roles
    longest = max(all_series, key=lambda series: len(series.rows))
    future = longest.rows[longest.history_end :]
    if not len(future) or not roles:  # Only long tables have roles, and covariates.
        return
    used = {*covariate_positions(table, spec), *chain(*roles.values())}
    unused = [position for position in table.positions if position not in used]
    found = []
    for position in unused[:_MAX_UNUSED_CHECKED]:
        name = table.header[position]
        is_time = table.kind(position) is CellKind.TIME or is_time_name(name)
        if not name or is_time or time_part(table, position) or header_key(name) in COUNTER_NAMES:
            continue
        codes, texts = table.labels(position)
        is_filled = any(texts[code].lower() not in MISSING_MARKERS for code in codes[future])
        if is_filled and np.ptp(codes[longest.rows[longest.rows >= 0]]):
            found.append(position)
    if found:
        headers = [table.name(position) for position in found[:5]]
        arguments = [name if name.isidentifier() else f'"{name}"' for name in headers]
        flags = " ".join(f"--known {argument}" for argument in arguments)
        note(
            f"Not used, though filled in after the last value: {table.titles(found, 5)}. To "
            f"forecast with what is known in advance, add {flags}, or set data.exogenous.known. "
            f"To compare with a forecast of your own, name it with {option('plan')}.",
            code="unused-covariates",
        )
