"""Which parts and features the kernel has, and where their tuning starts."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tsforecast.plugin import Bools, Column, Floats, InputError, Ints, Saved, Series
from tsforecast_builtin.features.averages import Trailing
from tsforecast_builtin.structural.kernel import DATES, Factor, Inputs, Part, TimeKernel
from tsforecast_builtin.structural.scaling import CovariateScaling

COVARIATES = "covariates"  # the name of the part that is smooth in all covariates together
_DAYS_IN_YEAR = 365.25  # on average, with leap years
# The day of the year on which each month starts, from 0.
_FIRST_DATES = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_MONTH_HARMONICS = 3  # sine and cosine pairs for a smooth pattern over the month
_MONTH_WIDTHS = (2 * _MONTH_HARMONICS, 31, 1)  # of the groups of `_month_features`
_ANY_HOLIDAY = "any holiday"  # the label of the column that all holidays share
_AVERAGED_HOURS = (4, 24)  # the windows of the numeric covariates' trailing means


@dataclass(frozen=True)
class Design(Saved):
    """What the kernel is built for. Series that are tuned together share it.

    The features are the known covariates, then time, then those of the month or of the week, then
    the trailing means of the numeric covariates.

    Args:
        seasons: The season lengths.
        columns: What the known covariates are.
        span: How many positions the rows of a fit reach back. It is the trend's unit of time.
        year: How many values a year has, or 0 if the time of year is not modelled.
        month: Whether the day of the month is modelled.
        days_off: Whether weekends and holidays have a daily pattern of their own.
        horizon: How far ahead the rows from earlier years should reach.
        windows: The lengths of the trailing means. A building, say, follows the last day's weather.
    """

    saved_as = "structural.design"

    seasons: tuple[int, ...]
    columns: tuple[Column, ...]
    span: int
    year: float = 0.0
    month: bool = False
    days_off: bool = False
    horizon: int = 1
    windows: tuple[int, ...] = ()

    @classmethod
    def of(cls, series: Series, calendar: bool) -> Design:
        """The design for a series, with the calendar's parts that its dates cover."""
        times = series.times(np.array([0, len(series) - 1]))
        days = 0.0 if times is None else float((times[1] - times[0]) / np.timedelta64(1, "D"))
        if not days:
            return cls(series.seasons, series.known_columns, len(series))
        step = days / (len(series) - 1)
        lengths = {round(hours / 24 / step) for hours in _AVERAGED_HOURS}
        windows = tuple(sorted(length for length in lengths if length > 1))
        plain = cls(series.seasons, series.known_columns, len(series), windows=windows)
        if not calendar:
            return plain
        return replace(
            plain,
            # From two weeks short of a year, the forecast reaches dates that have been seen.
            year=_DAYS_IN_YEAR / step if days > _DAYS_IN_YEAR - 14 and step < 20 else 0.0,
            month=0.7 < step < 2 and days > 120,
            days_off=step < 0.7 and days > 14 and bool(series.seasons),
        )

    @property
    def periods(self) -> list[int]:
        """The seasons, shortest first, without one that the calendar's year stands for."""
        return sorted(each for each in self.seasons if abs(each - self.year) > 0.02 * self.year)

    def inputs(
        self, series: Series, positions: Ints, scaling: CovariateScaling, end: int
    ) -> Inputs:
        """The kernel's inputs at some positions of a series.

        Args:
            series: The series, for its dates.
            positions: The positions.
            scaling: Of the known covariates.
            end: The position at which the training data ended.

        Raises:
            InputError: The design needs dates, and the series has none.
        """
        covariates = scaling(series.known_at(positions))
        features = [covariates, (positions[:, None] - end) / self.span + 0.5]
        dates: Ints = np.zeros(len(positions), dtype=np.int64)
        if self.year or self.month or self.days_off:
            times = series.times(positions)
            following = series.times(positions + 1)
            if times is None or following is None:
                raise InputError(
                    f"structural was fitted with the calendar, but series '{series.id}' has no "
                    "dates. Give its dates, or fit with calendar: false."
                )
            month, day, days_in_month = _month_and_day(times)
            if self.year:
                dates = _FIRST_DATES[month] + day - ((month == 1) & (day == 28))
            if self.month:
                # For a Monday-to-Friday business, a month may end on the 29th.
                last = _month_and_day(following)[0] != month
                features += _month_features(day, days_in_month, last)
            if self.days_off:
                marks = [column.label == _ANY_HOLIDAY for column in self.columns]
                features.append(_days_off(times, covariates @ np.array(marks, float) > 0))
        if self.windows and self._numbers:
            first = max(int(positions.min(initial=len(series))) - max(self.windows), 0)
            stretch = scaling(series.known[first : positions.max(initial=0) + 1])
            means = Trailing(stretch[:, self._numbers])
            features += [means.mean(positions - first + 1, window) for window in self.windows]
        return Inputs(positions - end, dates, np.hstack(features))

    @property
    def _numbers(self) -> list[int]:
        """The columns of the numeric covariates."""
        return [index for index, column in enumerate(self.columns) if column.kind == "number"]

    def means_of(self, name: str) -> tuple[int, ...]:
        """The features that are a covariate's trailing means."""
        first = len(self.columns) + 1 + self.month * sum(_MONTH_WIDTHS) + self.days_off * 2
        names = [self.columns[index].name for index in self._numbers] * len(self.windows)
        return tuple(first + index for index, each in enumerate(names) if each == name)

    def kernel(self) -> TimeKernel:
        """The kernel, with starting values for a target of unit variance."""
        parts = [
            Part("level", 1.0),
            Part("level", 0.15, (Factor("decay", 0.5 / self._cycle**0.5),)),
            Part("level", 1.0, (self._fading(40),)),
            Part("trend", 0.5, columns=(len(self.columns),)),
            Part("trend", 0.3, (Factor("smooth", 3 / self.span),)),
            *self._season_parts(),
            *self._calendar_parts(),
            *self._covariate_parts(),
        ]
        return TimeKernel(tuple(parts), noise=0.1)

    @property
    def _cycle(self) -> int:
        return min(self.seasons, default=1)

    def _fading(self, cycles: float) -> Factor:
        return Factor("decay", 1 / (cycles * self._cycle))

    def _by_phase(self, rate: float) -> tuple[Factor, ...]:
        """Lets an effect differ over the shortest season, as by the hour of the day."""
        return tuple(Factor("wave", rate, period) for period in self.periods[:1])

    def _season_parts(self) -> list[Part]:
        parts: list[Part] = []
        for period in self.periods:
            shape = Factor("peak" if period > 30 else "wave", 10 if period >= 100 else 3, period)
            factors = (shape, Factor("decay", 1 / (20 * period)))
            within = self._by_phase(1.0) if parts else ()
            parts.append(Part(f"season {period}", 0.15, factors + within))
        return parts

    def _calendar_parts(self) -> list[Part]:
        parts = []
        first = len(self.columns) + 1
        if self.year:
            fading = Factor("decay", 1 / (20 * self.year))
            parts.append(Part("year", 0.05, (Factor("wave", 2, self.year), fading)))
            same_date = (Factor("date", 20, DATES), fading)
            parts.append(Part("year", 0.05, same_date))
            parts += [Part("year", 0.02, (*same_date, phase)) for phase in self._by_phase(3.0)]
        if self.month:
            for width in _MONTH_WIDTHS:
                parts.append(Part("month", 0.001, columns=tuple(range(first, first + width))))
                first += width
        if self.days_off:
            day_off = Factor("features", 1.0, columns=(first,))
            sunday = Factor("features", 0.3, columns=(first + 1,))
            factors = (day_off, sunday, *self._by_phase(5.0), self._fading(100))
            parts.append(Part("days off", 0.1, factors))
        return parts

    def _covariate_parts(self) -> list[Part]:
        groups = self.covariates(holidays=False)
        parts = [Part(name, 0.05, columns=group) for name, group in groups.items()]
        if groups:
            widths = [
                Factor("features", 0.2 / len(groups), columns=group) for group in groups.values()
            ]
            for name in groups:
                means = self.means_of(name)
                widths += [
                    Factor("features", 0.1 / len(groups), columns=(column,)) for column in means
                ]
                if means:
                    parts.append(Part(name, 0.02, columns=means))
            parts.append(Part(COVARIATES, 0.2, (*widths, *self._by_phase(0.3), self._fading(200))))
        # Holidays stay out of the smooth part, where their many columns would swamp the others.
        for name, group in self.covariates(holidays=True).items():
            parts.append(Part(name, 0.2, columns=group))
            parts += [Part(name, 0.05, (phase,), group) for phase in self._by_phase(3.0)]
        return parts

    def covariates(self, holidays: bool) -> dict[str, tuple[int, ...]]:
        """The columns of each covariate, by its name: those of holidays, or all others."""
        groups: dict[str, tuple[int, ...]] = {}
        for index, column in enumerate(self.columns):
            if (column.kind == "holiday") == holidays:
                groups[column.name] = (*groups.get(column.name, ()), index)
        return groups


def _month_and_day(times: NDArray[np.datetime64]) -> tuple[Ints, Ints, Ints]:
    """The month and the day of the month, both from 0, and the month's length."""
    months = times.astype("datetime64[M]")
    first = months.astype("datetime64[D]")
    following = (months + 1).astype("datetime64[D]")
    day = (times.astype("datetime64[D]") - first).astype(np.int64)
    return months.astype(np.int64) % 12, day, (following - first).astype(np.int64)


def _month_features(day: Ints, days_in_month: Ints, last: Bools) -> list[Floats]:
    """Waves over the month, a column for each of its days, and one for its last day."""
    angles = 2 * np.pi * (day / days_in_month)[:, None] * np.arange(1, _MONTH_HARMONICS + 1)
    return [np.sin(angles), np.cos(angles), np.eye(31)[day], last[:, None].astype(np.float64)]


def _days_off(times: NDArray[np.datetime64], holiday: NDArray[np.bool_]) -> Floats:
    """A column for weekends and one for Sundays. A holiday counts as a Sunday."""
    days = times.astype("datetime64[D]")
    flags = [np.is_busday(days, weekmask=mask) | holiday for mask in ("Sat Sun", "Sun")]
    return np.column_stack(flags).astype(np.float64)
