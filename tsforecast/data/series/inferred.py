"""The decisions of a first read, which are inferred from the table itself."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from tsforecast._base.arrays import Bools
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.cells.keywords import COUNTER_NAMES, MISSING_MARKERS, header_key, is_time_name
from tsforecast.data.cells.kinds import CellKind
from tsforecast.data.columns.detection import read_layout
from tsforecast.data.columns.layouts import Observations, select_series, time_numbers
from tsforecast.data.columns.times import time_part
from tsforecast.data.covariates.date_features import HolidayFeatures
from tsforecast.data.covariates.encoding import encode_static
from tsforecast.data.covariates.reading import covariate_positions, infer_covariates, infer_static
from tsforecast.data.files.table import Table
from tsforecast.data.schema import Schema
from tsforecast.data.series.build import Reading, require_dates
from tsforecast.data.series.far_times import check_far_times
from tsforecast.data.series.keys import read_keys
from tsforecast.data.series.periods import period_starts
from tsforecast.data.series.sentinels import drop_sentinels
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.series.timing import ClosureFinder, SpacingChooser, Timing
from tsforecast.data.series.window import Window
from tsforecast.data.series.zeros import omits_zeros
from tsforecast.data.spec import NO_HOLIDAYS, DataSpec, listed
from tsforecast.data.time.calendar import Calendar, format_utc_offset
from tsforecast.data.time.frequency import Spacing
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.seasons import default_seasons

_TIME_NUMBERS_KEPT = 60  # at each end of a numeric time column: enough to show its format
_MAX_UNUSED_CHECKED = 50  # columns; each costs a pass over its cells


class InferredDecisions:
    """The `Decisions` of a first read."""

    def read(self, table: Table, spec: DataSpec) -> Reading:
        # These notes wait, because the one on omitted zeros matters more and goes first.
        with collect_notes() as column_notes:
            observations = read_layout(table, spec, covariate_positions(table, spec), [])
            if spec.every:
                require_dates(observations.dated, option("every"))
            if spec.absent == "zero" and observations.times is None:
                raise InputError(
                    f"{option('absent')} needs times. Name them with {option('time')}."
                )
            raw_series = select_series(observations.raw_series, listed(spec.series), "series")
            chosen = replace(observations, raw_series=raw_series)
            ids = [raw.id for raw in raw_series]
            table = drop_sentinels(table, raw_series, spec)
            keys = read_keys(table, chosen)
            static, cells = infer_static(table, spec, raw_series)
            static_values = encode_static(static, cells, ids, saved={})
            covariates = infer_covariates(table, spec, _rows_with_values(table, spec, chosen))
        if spec.absent is None and omits_zeros(table, chosen, spec):
            spec = spec.model_copy(update={"absent": "zero"})
            note(
                "The data looks like sales that leave out the times without one, so those are "
                f"zeros. If their values are unknown, set {option('absent')} to gap.",
                code="omitted-zeros",
            )
        for column_note in column_notes:
            note(column_note)
        return Reading(
            table=table,
            spec=spec,
            schema=_schema_of(table, observations, spec),
            observations=observations,
            chosen=ids if listed(spec.series) else [],
            left_out={raw.id for raw in observations.raw_series}.difference(ids),
            several_series=len(set(ids)) > 1,
            keys=keys,
            covariates=covariates,
            features=spec.exogenous.calendar,
            static=static,
            static_values=static_values,
        )

    def merge(self, reading: Reading) -> None:
        """There are no saved rows."""

    def check(self, reading: Reading, all_series: list[SortedSeries]) -> None:
        if reading.observations.dated:
            check_far_times(all_series, reading.table, reading.spec)
        if reading.spec.end is None:
            _note_unused_future(reading, all_series)

    def timings(
        self, reading: Reading, all_series: list[SortedSeries], zero_grid: Spacing | None
    ) -> list[Timing]:
        spec = reading.spec
        given_seasons = None
        if spec.season is not None:
            given_seasons = tuple(season for season in listed(spec.season) if season > 1)
        chooser = SpacingChooser(reading.observations.times, spec.every)
        chooser.decide_on_weeks(all_series, given_seasons)
        usual = zero_grid or chooser.choose(max(all_series, key=lambda series: len(series.times)))
        finder = None
        if reading.observations.dated and spec.holidays != NO_HOLIDAYS:
            finder = ClosureFinder(spec.holidays, all_series, usual)
        timings = []
        for series in all_series:
            spacing = chooser.choose(series, usual)
            seasons = default_seasons(spacing.frequency) if given_seasons is None else given_seasons
            closures = finder.of(series, spacing) if finder else None
            timings.append(Timing(spacing, seasons, closures))
        return timings

    def align(self, reading: Reading, series: Series, calendar: Calendar) -> Series:
        return series

    def holidays(
        self, spec: DataSpec, all_series: Sequence[Series], calendars: Sequence[Calendar]
    ) -> HolidayFeatures | None:
        """The columns that a model can learn from the longest series."""
        if spec.holidays is None or spec.holidays == NO_HOLIDAYS:
            return None
        require_dates(calendars[0].dated, option("holidays"))
        pairs = list(zip(all_series, calendars, strict=True))
        # One period more on each side, since a date may stand for the days before or after it.
        ends = np.array(
            [calendar.local_times(np.array([-1, len(series)])) for series, calendar in pairs]
        )
        longest, calendar = max(pairs, key=lambda pair: len(pair[0]))
        holidays = Holidays.of(spec.holidays, ends.min(), ends.max())
        features = HolidayFeatures.choose(holidays, calendar, len(longest))
        note(features.describe(calendar), code="holiday-columns")
        return features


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
        omits_zeros=spec.absent == "zero",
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
        ticks = times.ticks[raw.time_indices] if times else np.arange(1, len(raw.rows) + 1)
        order = np.argsort(ticks, kind="stable")
        ticks = period_starts(ticks[order], spec.every) if spec.every else ticks[order]
        early, late = window.outside(ticks)
        has_value[raw.rows[order][~np.isnan(raw.values[order]) & ~early & ~late]] = True
    return has_value


def _note_unused_future(reading: Reading, all_series: Sequence[SortedSeries]) -> None:
    """Point out columns that look like known covariates: they change, and go on past the values."""
    table = reading.table
    roles = reading.observations.roles
    longest = max(all_series, key=lambda series: len(series.rows))
    future = longest.rows[longest.history_end :]
    if not len(future) or not roles:  # Only long tables have roles, and covariates.
        return
    used = {*covariate_positions(table, reading.spec), *chain(*roles.values())}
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
            f"forecast with what is known in advance, add {flags}, or set data.exogenous.known.",
            code="unused-covariates",
        )
