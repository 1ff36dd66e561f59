"""The pipeline from a table to a `Dataset`, and the decisions that it needs on the way."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, option, some
from tsforecast._base.notes import Level, note
from tsforecast._base.series import Series
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.covariates.date_features import HolidayFeatures
from tsforecast.data.covariates.encoding import CovariateColumn, StaticCovariate
from tsforecast.data.dataset import Dataset
from tsforecast.data.files.table import Table
from tsforecast.data.schema import Key, Schema
from tsforecast.data.series.assembly import SeriesAssembler
from tsforecast.data.series.findings import merge_findings
from tsforecast.data.series.merging import rows_to_store
from tsforecast.data.series.periods import (
    average_covariates,
    frequency_of,
    round_times,
    treat_incomplete_periods,
)
from tsforecast.data.series.sorting import SortedSeries, note_totals, sort_series
from tsforecast.data.series.timing import Timing
from tsforecast.data.series.zeros import common_grid, last_time
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.frequency import Spacing

_MAX_FREQUENCIES_NOTED = 5  # so that the note stays one line


@dataclass
class Reading:
    """A table whose columns have their roles, and have been parsed and encoded."""

    table: Table
    spec: DataSpec
    """The user's spec, with the options that the decisions add to it."""
    schema: Schema
    observations: Observations
    """All series, also those that `data.series` leaves out."""
    chosen: list[str]
    """The ids that `data.series` asks for, in its order. Empty if all series are kept."""
    left_out: set[str]
    several_series: bool
    """Whether there is more than one series, counting those of a saved model."""
    keys: tuple[Key, ...]
    covariates: list[CovariateColumn]
    features: tuple[str, ...]
    """The names of the calendar features."""
    static: tuple[StaticCovariate, ...]
    static_values: dict[str, Floats]
    """The encoded static covariates, by id."""


class Decisions(Protocol):
    """What a table leaves open. It is inferred on a first read, or taken from a saved model."""

    def read(self, table: Table, spec: DataSpec) -> Reading:
        """Decide the columns' roles, formats and encodings, and parse the table with them."""

    def merge(self, reading: Reading) -> None:
        """Add the saved rows, if there are any, to the reading's observations and covariates."""

    def check(self, reading: Reading, all_series: list[SortedSeries]) -> None:
        """Stop at what seems mistyped, and note what seems overlooked."""

    def timings(
        self, reading: Reading, all_series: list[SortedSeries], zero_grid: Spacing | None
    ) -> list[Timing]:
        """Decide each series' spacing, seasons and closures.

        `zero_grid` is the spacing of the whole table if absent times are zeros.
        """

    def align(self, reading: Reading, series: Series, calendar: Calendar) -> Series:
        """Give a series the `offset` that keeps its seasons in phase with a saved model's."""

    def holidays(
        self, spec: DataSpec, all_series: Sequence[Series], calendars: Sequence[Calendar]
    ) -> HolidayFeatures | None:
        """Decide the holiday columns."""


def build_dataset(table: Table, spec: DataSpec, decisions: Decisions) -> Dataset:
    """Turn a table into regular series with their calendars and covariates."""
    reading = decisions.read(table, spec)
    table = reading.table
    spec = reading.spec
    observations = reading.observations
    if reading.features:
        require_dates(observations.dated, "data.exogenous.calendar")

    with merge_findings(reading.several_series):
        # All series take part at first, so that `data.series` does not change any one of them.
        decisions.merge(reading)
        rows = rows_to_store(observations, reading.covariates, spec)
        zero_grid = _round_to_periods(reading)
        _keep_chosen(reading)

        sorted_series = sort_series(table, spec, observations)
        decisions.check(reading, sorted_series)
        note_totals(sorted_series)
        timings = decisions.timings(reading, sorted_series, zero_grid)

        assembler = SeriesAssembler(observations.times, reading.covariates, spec)
        all_series = []
        calendars = []
        first_to_end = []
        for observed, timing in zip(sorted_series, timings, strict=True):
            static = _static_values(reading, observed.id)
            series, calendar, covariate = assembler.assemble(observed, timing, static)
            all_series.append(decisions.align(reading, series, calendar))
            calendars.append(calendar)
            first_to_end.append(covariate)

        holidays = decisions.holidays(spec, all_series, calendars)
        _note_frequencies(all_series, calendars)

    return Dataset(
        series=tuple(all_series),
        calendars=tuple(calendars),
        inputs=tuple(column.encoding for column in reading.covariates),
        features=reading.features,
        lacking=tuple(first_to_end),
        static=reading.static,
        holidays=holidays,
        schema=reading.schema,
        percent=tuple(raw.id for raw in observations.raw_series if raw.percent),
        keys=reading.keys,
        rows={name: kept for name, kept in rows.items() if name not in reading.left_out},
    )


def require_dates(is_dated: bool, setting: str) -> None:
    """Raise an InputError if a setting that needs dates is used on data without them."""
    if not is_dated:
        raise InputError(f"{setting} needs dates. Name them with {option('time')}.")


def _round_to_periods(reading: Reading) -> Spacing | None:
    """Apply `every`. With `absent: zero`, return the grid to fill with zeros."""
    spec = reading.spec
    observations = reading.observations
    if spec.duplicates in ("sum", "mean") and reading.schema.averages_covariates:
        average_covariates(observations, reading.covariates, spec.every)
    complete_until = None
    if spec.every and spec.duplicates == "sum":
        complete_until = treat_incomplete_periods(observations, spec)
    if spec.every:
        round_times(reading.table, observations, spec)
    if spec.absent != "zero":
        return None
    last_value = last_time(observations, keep_far=spec.far_times == "keep")
    ends = (observations.zeros_until, complete_until, last_value)
    observations.zeros_until = max((end for end in ends if end is not None), default=None)
    return Spacing(frequency_of(spec.every)) if spec.every else common_grid(observations)


def _keep_chosen(reading: Reading) -> None:
    """Apply `data.series`. Saved series that the merge has added follow the chosen ones."""
    if not reading.chosen:
        return
    observations = reading.observations
    by_id = {raw.id: raw for raw in observations.raw_series if raw.id not in reading.left_out}
    observations.raw_series = [by_id[name] for name in dict.fromkeys([*reading.chosen, *by_id])]


def _static_values(reading: Reading, series: str) -> Floats:
    if series in reading.static_values:
        return reading.static_values[series]
    return np.concatenate([[], *(covariate.encode(None) for covariate in reading.static)])


def _note_frequencies(all_series: Sequence[Series], calendars: Sequence[Calendar]) -> None:
    pairs = zip(all_series, calendars, strict=True)
    kinds = Counter((calendar.step, series.seasons) for series, calendar in pairs)
    described = []
    for (frequency, seasons), number in kinds.most_common(_MAX_FREQUENCIES_NOTED):
        season = f"season {some(seasons)}" if seasons else "no season"
        share = f" ({count(number, 'series')})" if len(kinds) > 1 else ""
        described.append(f"{frequency}, with {season}{share}")
    note(
        f"Frequency: {'; '.join(described)}. {option('season')} sets the season.",
        code="frequency",
        level=Level.DETAIL,
    )
