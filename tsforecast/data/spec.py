"""The `data` section of a study."""

import datetime
from typing import Annotated, Any, Literal, Self, TypeAlias, TypeVar

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

T = TypeVar("T")

NO_HOLIDAYS = "none"
NO_SENTINELS = "none"

ColumnName: TypeAlias = str | int
Columns: TypeAlias = ColumnName | Annotated[tuple[ColumnName, ...], Field(min_length=1)]
Season: TypeAlias = Annotated[int, Field(ge=1, le=10_000_000)]
Marker: TypeAlias = str | Annotated[float, Field(allow_inf_nan=False)]
Builtin: TypeAlias = Literal[
    "sunspots", "nile", "co2", "elnino", "gdp", "elec_equip", "lorenz", "mackey_glass"
]
Layout: TypeAlias = Literal["long", "columns", "rows", "year_by_month", "day_by_time"]
Duplicates: TypeAlias = Literal["mean", "sum", "last"]
Every: TypeAlias = Literal["minute", "hour", "day", "week", "month", "quarter", "year"]
Absent: TypeAlias = Literal["gap", "zero"]
FarTimes: TypeAlias = Literal["error", "keep"]
Feature: TypeAlias = Literal[
    "hour", "weekday", "weekend", "day_of_month", "month_end", "day_of_year", "month", "quarter"
]


def listed(given: T | tuple[T, ...] | None) -> tuple[T, ...]:
    """An option that takes one item or several, as a tuple."""
    if given is None:
        return ()
    return given if isinstance(given, tuple) else (given,)


class Exogenous(BaseModel):
    """The covariates: other variables that help to forecast the value."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    known: tuple[ColumnName, ...] = Field(
        default=(),
        description="Covariates known in advance. Rows after the last value supply their future.",
    )
    past: tuple[ColumnName, ...] = Field(
        default=(), description="Covariates known only up to the present, which models use lagged."
    )
    static: tuple[ColumnName, ...] = Field(
        default=(), description="Covariates that are constant within each series, such as a region."
    )
    calendar: tuple[Feature, ...] = Field(
        default=(), description="Covariates derived from the dates."
    )

    @field_validator("known", "past", "static", "calendar", mode="before")
    @classmethod
    def _one_is_a_list(cls, given: object) -> object:
        return (given,) if isinstance(given, str | int) else given


class DataSpec(BaseModel):
    """Where the data is and how to read it: the `data` section of a study.

    Every argument is optional, and what is left out is detected. A column is given by its header or
    by its number from 1.

    Args:
        dataset: The name of a built-in data set. Give this or `path`.
        path: A data file, or "-" for standard input.
        time: The time column, or its parts in order, such as `("year", "month")`.
        value: The column to forecast, or several columns for one series each.
        id: The column or columns that name each series.
        series: The ids of the series to keep.
        season: Season lengths, the main one first; 1 for none.
        start: The first date, year or observation number to keep.
        end: The last date, year or observation number to keep.
        missing: Numbers or words that stand for a missing value. With "none" among them, codes
            such as -9999 are not detected.
        every: The period to round times down to, such as "day", before `duplicates` applies.
        duplicates: How to combine values that share a time: "mean", "sum" or "last".
        absent: Whether a time without a row is a "gap" or an observed "zero".
        far_times: Whether a lone time far from the others is an "error", or right: "keep".
        exogenous: The covariates, under the keys `known`, `past`, `static` and `calendar`.
        plan: Columns with forecasts made elsewhere. A study compares its model with each.
        holidays: A calendar of public holidays, such as "DE" or "US-CA". With "none", forecasts
            do not skip the times at which the history is closed.
        layout: The table's shape: "long", "columns", "rows", "year_by_month" or "day_by_time".
        encoding: A text file's encoding, such as "cp1252".
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2024 is 1 February.
        sheet: A workbook's sheet or a zip archive's file, by name or number from 1.
        table: Which of the tables that stand one below another to read, from 1.
    """

    model_config = ConfigDict(frozen=True, extra="forbid")

    dataset: Builtin | None = Field(default=None, description="A built-in data set.")
    path: str | None = Field(default=None, description="A data file, or - for standard input.")
    time: Columns | None = Field(
        default=None, description="The time column, or its parts in order, such as [year, month]."
    )
    value: Columns | None = Field(
        default=None, description="The column to forecast, or several columns for one series each."
    )
    id: Columns | None = Field(
        default=None, description="The column or columns that name each series."
    )
    series: Columns | None = Field(default=None, description="Keep only the series with these ids.")
    season: Season | tuple[Season, ...] | None = Field(
        default=None,
        description="Season lengths, the main one first; 1 for none. Default: from the frequency.",
    )
    start: int | str | None = Field(
        default=None, description="The first date, year or observation number to keep."
    )
    end: int | str | None = Field(
        default=None, description="The last date, year or observation number to keep."
    )
    missing: Marker | tuple[Marker, ...] | None = Field(
        default=None,
        description="Numbers or words that stand for a missing value. With none among them, "
        "codes such as -9999 are not detected.",
    )
    every: Every | None = Field(
        default=None, description="Round times down to this period, and then apply duplicates."
    )
    duplicates: Duplicates | None = Field(
        default=None, description="How to combine values that share a time."
    )
    absent: Absent | None = Field(
        default=None,
        description="How to read a time without a row: as a gap, or as zero, as in sales data. "
        "Default: a gap, unless the data looks like sales that omit their zeros.",
    )
    far_times: FarTimes = Field(
        default="error",
        description="What to do with a lone time far from the others, as a mistyped year gives.",
    )
    exogenous: Exogenous = Field(
        default=Exogenous(), description="Covariates: other variables that help to forecast."
    )
    plan: str | tuple[str, ...] | None = Field(
        default=None,
        description="The headers of forecasts made elsewhere, such as the company's plan. Each is "
        "a baseline.",
    )
    holidays: str | None = Field(
        default=None,
        min_length=1,
        description="A calendar of public holidays, such as DE or US-CA. With none, forecasts "
        "do not skip the times at which the history is closed.",
    )
    layout: Layout | None = Field(
        default=None,
        description="long: a row for each time; columns: every numeric column is a series; "
        "rows: every row is a series; year_by_month: a row for each year; "
        "day_by_time: a row for each day, and a column for each time of day. Default: detected.",
    )
    encoding: str | None = Field(
        default=None,
        description="A text file's encoding, such as gbk or cp1252. Default: detected.",
    )
    decimal: Literal[".", ","] | None = Field(
        default=None,
        description="The decimal mark, for numbers such as 1.234 or 1,234. Default: detected.",
    )
    day_first: bool | None = Field(
        default=None, description="Whether 01/02/2024 is 1 February. Default: detected."
    )
    sheet: ColumnName | None = Field(
        default=None,
        description="A workbook's sheet or a zip archive's file, by name or number from 1.",
    )
    table: Annotated[int, Field(ge=1)] | None = Field(
        default=None,
        description="Which of the tables that stand one below another to read, from 1.",
    )

    def written(self) -> dict[str, Any]:
        """Return the keys for a study file: those that are set, and always `absent`.

        A stored study without `absent` is from an earlier release, where that meant "gap".
        """
        return self.model_dump(mode="json", exclude_defaults=True) | {"absent": self.absent}

    @field_validator("path", mode="before")
    @classmethod
    def _path_as_text(cls, given: object) -> object:
        return given.__fspath__() if hasattr(given, "__fspath__") else given

    @field_validator("start", "end", mode="before")
    @classmethod
    def _date_as_text(cls, given: object) -> object:
        return given.isoformat() if isinstance(given, datetime.date) else given

    @field_validator("holidays", mode="before")
    @classmethod
    def _holidays_in_one_spelling(cls, given: object) -> object:
        if given is False or str(given).lower() == NO_HOLIDAYS:
            return None if given is None else NO_HOLIDAYS
        return given.upper() if isinstance(given, str) else given

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.dataset is not None and self.path is not None:
            raise ValueError("give either 'dataset' or 'path', not both")
        return self
