"""Which parts and features a series' kernel has, and where their tuning starts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tsforecast.plugin import Column, Floats, Ints, Saved, Series
from tsforecast_builtin.structural.kernel import Distance, Inputs, Part, TimeKernel

YEAR = 365.25
_FIRST_DATES = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MONTH_HARMONICS = 3


@dataclass(frozen=True)
class Design(Saved):
    """What the kernel is built for. The series that are tuned together share it.

    Args:
        seasons: The season lengths.
        columns: What the known covariates are.
        length: The length of the longest series, as far as a fit reaches back.
        year: The number of values in a year, or 0 if the calendar's year is not modelled.
        monthly: Whether the day of the month is modelled.
    """

    saved_as = "structural.design"

    seasons: tuple[int, ...]
    columns: tuple[Column, ...]
    length: int
    year: float
    monthly: bool

    @classmethod
    def of(cls, series: Series, max_rows: int, calendar: bool) -> "Design":
        year, monthly = 0.0, False
        times = series.times(np.array([0, len(series) - 1])) if calendar else None
        if times is not None and len(series) > 1:
            days = float((times[1] - times[0]) / np.timedelta64(1, "D"))
            per_day = (len(series) - 1) / days
            if days > YEAR - 14 and per_day > 1 / 20:
                year = YEAR * per_day
            monthly = 0.5 < per_day < 1.5 and days > 120
        return cls(series.seasons, series.known_columns, min(len(series), max_rows), year, monthly)

    def inputs(self, series: Series, positions: Ints, covariates: Floats, end: int) -> Inputs:
        """The kernel's inputs at some positions of a series.

        Args:
            series: The series, for its dates.
            positions: The positions.
            covariates: The scaled known covariates at these positions.
            end: The position from which time is counted.
        """
        features = [covariates, (positions[:, None] - end) / self.length + 0.5]
        features += [covariates[:, group].sum(1, keepdims=True) for group in self._holidays()]
        dates = np.zeros(len(positions), dtype=np.int64)
        if self.year or self.monthly:
            times = series.times(positions)
            assert times is not None
            month, day, days_in_month = _month_and_day(times)
            dates = _FIRST_DATES[month] + day - ((month == 1) & (day == 28))
            if self.monthly:
                features += _month_features(day, days_in_month)
        return Inputs(positions - end, dates, np.hstack(features))

    def kernel(self) -> TimeKernel:
        """The kernel, with starting values for a target of unit variance."""
        season = min(self.seasons, default=1)
        parts = [
            Part("level", 1.0),
            Part("level", 0.15, (Distance("lag", 0.5 / season**0.5),)),
            Part("level", 0.4, (Distance("lag", 1 / (40 * season)),)),
        ]
        parts.append(Part("trend", 0.05, columns=(len(self.columns),)))
        parts.append(Part("trend", 0.05, (Distance("squared lag", (4 / self.length) ** 2),)))
        for period in self.seasons:
            shape = Distance("peak" if period > 30 else "wave", 10 if period >= 100 else 3, period)
            parts.append(
                Part(f"season {period}", 0.25, (shape, Distance("lag", 1 / (20 * period))))
            )
        return TimeKernel((*parts, *self._calendar_parts(), *self._covariate_parts()), 0.1)

    def _by_phase(self, rate: float) -> tuple[Distance, ...]:
        """Lets an effect differ over the shortest season, as by the hour of the day."""
        shortest = min(self.seasons, default=0)
        if not shortest or (self.year and shortest > self.year / 2):
            return ()
        return (Distance("wave", rate, shortest),)

    def _calendar_parts(self) -> list[Part]:
        parts = []
        if self.year:
            fading = Distance("lag", 1 / (20 * self.year))
            parts += [
                Part("year", 0.05, (Distance("wave", 2, self.year), fading)),
                Part("year", 0.05, (Distance("date", 20), fading, *self._by_phase(0.2))),
            ]
        if self.monthly:
            first = len(self.columns) + 1 + len(self._holidays())
            for width in (2 * _MONTH_HARMONICS, 31, 1):
                parts.append(Part("month", 0.003, columns=tuple(range(first, first + width))))
                first += width
        return parts

    def _covariate_parts(self) -> list[Part]:
        groups = _by_name(self.columns, holidays=False)
        parts = [Part(name, 0.05, columns=group) for name, group in groups.items()]
        if groups:
            distances = [
                Distance("features", 0.2 / len(groups), columns=g) for g in groups.values()
            ]
            fading = Distance("lag", 1 / (200 * min(self.seasons, default=1)))
            parts.append(Part("covariates", 0.2, (*distances, *self._by_phase(0.3), fading)))
        # Holidays stay out of the smooth part, where their many columns would swamp the others.
        holidays = _by_name(self.columns, holidays=True)
        for place, (name, group) in enumerate(holidays.items(), len(self.columns) + 1):
            parts += [Part(name, 0.2, columns=group), Part(name, 0.2, columns=(place,))]
        return parts

    def _holidays(self) -> list[tuple[int, ...]]:
        return list(_by_name(self.columns, holidays=True).values())


def _by_name(columns: Sequence[Column], holidays: bool) -> dict[str, tuple[int, ...]]:
    groups: dict[str, tuple[int, ...]] = {}
    for place, column in enumerate(columns):
        if (column.kind == "holiday") == holidays:
            groups[column.name] = (*groups.get(column.name, ()), place)
    return groups


def _month_and_day(times: NDArray[np.datetime64]) -> tuple[Ints, Ints, Ints]:
    """The month and the day of the month, both from 0, and the month's length."""
    months = times.astype("datetime64[M]")
    first, following = ((months + ahead).astype("datetime64[D]") for ahead in (0, 1))
    day = (times.astype("datetime64[D]") - first).astype(np.int64)
    return months.astype(np.int64) % 12, day, (following - first).astype(np.int64)


def _month_features(day: Ints, days_in_month: Ints) -> list[Floats]:
    """Waves over the month, a column for each of its days, and one for its last day."""
    angles = 2 * np.pi * (day / days_in_month)[:, None] * np.arange(1, _MONTH_HARMONICS + 1)
    last = (day == days_in_month - 1)[:, None]
    return [np.sin(angles), np.cos(angles), np.eye(31)[day], last.astype(np.float64)]
