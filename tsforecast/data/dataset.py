"""`Dataset`: the loaded series, with their calendars and covariates."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, quote
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.data.covariates.date_features import (
    HolidayFeatures,
    calendar_features,
    feature_columns,
)
from tsforecast.data.covariates.encoding import Covariate, StaticCovariate
from tsforecast.data.schema import Key, Rows, Schema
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

    def __post_init__(self) -> None:
        # Each series gets its calendar, and the names of its covariates' columns.
        known = [column for each in self.inputs if each.known for column in each.columns]
        past = [column for each in self.inputs if not each.known for column in each.columns]
        holidays = self.holidays.columns if self.holidays else []
        described = {
            "known_columns": (*known, *feature_columns(self.features), *holidays),
            "static_columns": tuple(c for each in self.static for c in each.encoding.columns),
            "past_columns": tuple(past),
        }
        placed = tuple(
            replace(series, _calendar=calendar, _calendar_offset=series.offset, **described)  # type: ignore[arg-type]
            for series, calendar in zip(self.series, self.calendars, strict=True)
        )
        object.__setattr__(self, "series", placed)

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

    def with_future(self, steps: int) -> Dataset:
        """Return the same data with known covariates that cover a forecast horizon.

        Calendar features and holidays are computed as far as needed. Other known covariates must
        already have values that far ahead.

        Args:
            steps: The horizon, counted from the end of each series, without closed times.

        Raises:
            InputError: If a known covariate ends too early.
        """
        if not (self.features or self.holidays or any(column.known for column in self.inputs)):
            return self
        extended = (self._extend_covariates(index, steps) for index in range(len(self.series)))
        return replace(self, series=tuple(extended))

    def _extend_covariates(self, index: int, steps: int) -> Series:
        series = self.series[index]
        calendar = self.calendars[index]
        width = sum(column.width for column in self.inputs if column.known)
        rows = max(len(series) + calendar.positions_covering(len(series), steps), len(series.known))
        if width and rows > len(series.known):
            time = calendar.labels(len(series.known) + calendar.open_steps(len(series.known), 1))[0]
            raise InputError(
                f"The known covariate {quote(self.lacking[index])} has no value for series "
                f"{quote(series.id)} at {time}. Forecasting {count(steps, 'step')} needs a row "
                "for each, with the covariates filled in and the value empty. If the column is not "
                "known in advance, move it to data.exogenous.past."
            )
        parts = [series.known[:, :width]] if width else []
        if self.features:
            parts.append(calendar_features(calendar, self.features, rows))
        if self.holidays:
            parts.append(self.holidays.values(calendar, rows))
        return replace(series, known=np.hstack(parts))
