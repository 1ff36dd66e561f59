"""`Dataset`: the loaded series, with their calendars and covariates."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, quote
from tsforecast._base.notes import Level, Note
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.data.covariates.date_features import (
    HolidayFeatures,
    calendar_features,
    feature_columns,
)
from tsforecast.data.covariates.encoding import Covariate, StaticCovariate
from tsforecast.data.nodes import Hierarchy
from tsforecast.data.sampling import Sample, chosen_ids
from tsforecast.data.schema import Key, Launch, Rows, Schema
from tsforecast.data.time.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Dataset(Saved):
    """One or more series with their calendars, as `load` returns them.

    Args:
        series: The series, each regularly spaced and with its gaps filled.
        calendars: The calendar of each series.
        notes: The decisions taken in reading the data, as sentences for the user. From `load`,
            each is a `Note` with a `code` and a `level`.
        inputs: How each covariate is encoded: the known ones, then the past ones.
        features: The names of the calendar features. In `Series.known`, their columns follow those
            of the known covariates.
        lacking: For each series, the name of the known covariate whose future values end first, for
            error messages.
        static: How each static covariate is encoded.
        holidays: The holiday calendar and its columns, which come last in `Series.known`.
        schema: The roles and formats of the columns, by which newer data is read.
        percent: The ids of the series whose values had percent signs.
        keys: The columns that name the series, unless that is `unique_id` alone.
        rows: By id, the rows that `every` or `duplicates` combined, to merge newer rows with.
        hierarchy: How the series add up, if a study has added their aggregates after them.
        given: With a hierarchy, the data as it was loaded.
        launches: By id, the series that have only future rows. They are not among `series`.
        sample: The series that a study learns from, if those are not all.
    """

    saved_as = "dataset"

    series: tuple[Series, ...]
    calendars: tuple[Calendar, ...]
    notes: tuple[str, ...] = ()
    inputs: tuple[Covariate, ...] = ()
    features: tuple[str, ...] = ()
    lacking: tuple[str, ...] = ()
    static: tuple[StaticCovariate, ...] = ()
    holidays: HolidayFeatures | None = None
    schema: Schema = field(default_factory=Schema)
    percent: tuple[str, ...] = ()
    keys: tuple[Key, ...] = ()
    rows: dict[str, Rows] = field(default_factory=dict)
    hierarchy: Hierarchy | None = None
    given: Dataset | None = None
    launches: dict[str, Launch] = field(default_factory=dict)
    sample: Sample | None = None

    def __post_init__(self) -> None:
        # Each series gets its calendar, and the names of its covariates' columns.
        known = [column for each in self.inputs if each.known for column in each.columns]
        past = [column for each in self.inputs if not each.known for column in each.columns]
        holidays = self.holidays.columns if self.holidays else []
        described = {
            "known_columns": (*known, *feature_columns(self.features), *holidays),
            "static_columns": tuple(c for each in self.static for c in each.encoding.columns),
            "past_columns": tuple(past),
            "_holidays": self.holidays.holidays if self.holidays else None,
        }
        placed = tuple(
            replace(series, _calendar=calendar, _calendar_offset=series.offset, **described)  # type: ignore[arg-type]
            for series, calendar in zip(self.series, self.calendars, strict=True)
        )
        object.__setattr__(self, "series", placed)

    @property
    def bottom_count(self) -> int:
        """How many series come before the aggregates."""
        return self.hierarchy.parents.shape[1] if self.hierarchy else len(self.series)

    @property
    def listed(self) -> list[int]:
        """The indexes of the series in the forecast's table, which has no added aggregates."""
        return [*range(self.bottom_count), *(self.hierarchy.given_totals if self.hierarchy else ())]

    @property
    def series_count(self) -> int:
        """How many series the data has, with those that stay in their files."""
        return self.sample.series_count if self.sample else len(self.series)

    @property
    def sampled(self) -> list[int]:
        """The indexes of the series that a study learns from."""
        ids = set(self.sample.ids if self.sample else ())
        return [index for index, series in enumerate(self.series) if not ids or series.id in ids]

    def with_sample(self, size: int | None) -> Dataset:
        """Return the same data with a `sample`, unless it has one or too few series.

        Args:
            size: How many series. None or 0 for all.
        """
        if self.sample or not size or size >= len(self.series):
            return self
        levels = self.hierarchy.level_of.tolist() if self.hierarchy else []
        ids = chosen_ids([series.id for series in self.series], size, levels)
        return replace(self, sample=Sample(ids, len(self.series)))

    @property
    def forecast_ids(self) -> list[str]:
        """Those of the series, then of the launches, then of aggregates of launches alone."""
        ids = [*(each.id for each in self.series), *self.launches, *self.launch_totals]
        return list(dict.fromkeys(ids))

    @property
    def launch_totals(self) -> dict[str, None]:
        """The ids of the aggregates that have launches among their parts."""
        return dict.fromkeys(name for launch in self.launches.values() for name in launch.totals)

    def fingerprint(self) -> str:
        """Return a SHA-256 digest of the ids, values, gaps, times and covariates.

        The future values of known covariates are left out, so the horizon does not change it.
        """
        digest = hashlib.sha256()
        for series, calendar in zip(self.series, self.calendars, strict=True):
            size = len(series)
            shape = (series.id, size, series.known.shape[1], series.past.shape[1], calendar.dated)
            digest.update(ascii(shape).encode())
            times = calendar.times(np.arange(size))
            for array in (series.values, series.observed, times, series.known[:size], series.past):
                digest.update(array.tobytes())
            digest.update(series.static.tobytes())
        return digest.hexdigest()

    def leads_covering(self, steps: int) -> list[int]:
        """Return how many periods each series needs to cover a horizon, closed ones included.

        Args:
            steps: The horizon, without closed times.
        """
        pairs = zip(self.series, self.calendars, strict=True)
        return [calendar.positions_covering(len(series), steps) for series, calendar in pairs]

    def with_future(self, steps: int, is_update: bool = False) -> Dataset:
        """Return the same data with known covariates that cover a forecast horizon.

        Calendar features and holidays are computed as far as needed. Other known covariates must
        already have values that far ahead, unless the series has ended while others go on.

        Args:
            steps: The horizon, counted from the end of each series, without closed times.
            is_update: Whether it is a model's newer data. A series may then lack future rows that
                others have, as one does in its last weeks before it is discontinued.

        Raises:
            InputError: If a known covariate ends too early.
        """
        if not (self.features or self.holidays or any(column.known for column in self.inputs)):
            return self
        width = sum(column.width for column in self.inputs if column.known)
        extended = []
        filled = []
        for index, lead in enumerate(self.leads_covering(steps)):
            series = self.series[index]
            rows = max(len(series) + lead, len(series.known))
            parts = [series.known[:, :width]] if width else []
            if width and rows > len(series.known):
                filled.append(index)
                absent = np.tile(self._absent_row(parts[0]), (rows - len(series.known), 1))
                parts = [np.vstack([parts[0], absent])]
            if self.features:
                parts.append(calendar_features(self.calendars[index], self.features, rows))
            if self.holidays:
                parts.append(self.holidays.values(self.calendars[index], rows))
            extended.append(replace(series, known=np.hstack(parts)))
        if is_update and len(filled) < len(self.series):
            # A stop in sales is named once, and is no news after that.
            filled = [index for index in filled if not ends_in_zeros(self.series[index], steps)]
        elif filled:
            self._require_ended(filled, steps)
        if not filled:
            return replace(self, series=tuple(extended))
        ids = [self.series[index].id for index in filled]
        text = (
            f"the known covariates have no future for {names(ids)}, whose rows or sales have "
            "ended. They keep their last values, or are none where a blank means none."
        )
        warning = Note("ended-without-future", text, Level.WARNING, ids)
        return replace(self, series=tuple(extended), notes=(*self.notes, warning))

    def _absent_row(self, given: Floats) -> Floats:
        """The known covariates of a time without a row after these, as a gap would have them."""
        row = np.array(given[-1])
        start = 0
        for column in self.inputs:
            if column.known and column.blank is not None:
                is_blank = np.arange(column.width) == column.blank
                row[start : start + column.width] = is_blank if column.categories else column.blank
            start += column.width
        return row

    def _require_ended(self, indexes: list[int], steps: int) -> None:
        """Only series that have stopped while others go on may lack future covariates."""
        last = max(range(len(self.series)), key=lambda index: self.series[index].clock[-1])
        latest = self.series[last]
        now = self.calendars[last].times(np.array([len(latest) - 1]))[0]
        has_plans = len(indexes) < len(self.series)
        for index in indexes:
            series = self.series[index]
            calendar = self.calendars[index]
            given = len(series.known)
            # Series without times end together, whatever their observations' numbers.
            ends_early = series.clock[-1] < latest.clock[-1]
            if ends_early and calendar.times(np.array([given]))[0] <= now:
                continue
            if has_plans and ends_in_zeros(series, steps):
                continue
            time = calendar.labels(given + calendar.open_steps(given, 1))[0]
            raise InputError(
                f"The known covariate {quote(self.lacking[index])} has no value for series "
                f"{quote(series.id)} at {time}. Forecasting {count(steps, 'step')} needs a row "
                "for each, with the covariates filled in and the value empty. If the column is not "
                "known in advance, move it to data.exogenous.past."
            )


def ends_in_zeros(series: Series, steps: int) -> bool:
    """Whether it ends in its longest run of zeros, of at least `steps`, as stopped sales do."""
    runs = np.diff(np.r_[-1, np.flatnonzero(series.values), len(series)]) - 1
    return bool(runs[-1] >= steps and runs[-1] > runs[1:-1].max(initial=0))
