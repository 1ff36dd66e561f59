"""Which features a set of series gets, and their values for any origins and lead times."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Bools, Floats, Ints, Saved, Series
from tsforecast_builtin.features import covariates, dates
from tsforecast_builtin.features.history import CYCLES, LONGEST_SPANS, Feature, History, span_of

Flag = tuple[int, int]  # a column of the known covariates, and its value: 0 or 1

_FEWEST_CLOSED_TIMES = 3  # times that a series must have been zero under a flag
_CLOSING_P_VALUE = 0.002  # the highest chance that those zeros fell under the flag by accident

_YEARS = 4  # earlier years in which the target's date is looked up
_MONTHS = 6  # earlier months in which the target's day is looked up
DECIMALS = 7  # of the features; further digits are rounding noise


def closing_flags(pool: Sequence[Series]) -> tuple[Flag, ...]:
    """The known flags that mean "closed": every series has always been zero under them."""
    columns = pool[0].known_columns
    if not columns:
        return ()
    # How many zeros and other values fell under each flag, by its value and its column.
    zeros = np.zeros((2, len(columns)))
    others = np.zeros((2, len(columns)))
    zero_count = 0
    value_count = 0
    for series in pool:
        known = series.known[: len(series)]
        zero = series.observed & (series.values == 0)
        for value in (0, 1):
            zeros[value] += (known[zero] == value).sum(axis=0)
            others[value] += (known[series.observed & ~zero] == value).sum(axis=0)
        zero_count += int(zero.sum())
        value_count += int(series.observed.sum())
    # Series close together, so a panel's zeros are counted as those of one series.
    times = zeros / len(pool)
    share_elsewhere = (zero_count - zeros + 0.5) / (value_count - zeros + 1)
    closes = (
        (others == 0)
        & (times >= _FEWEST_CLOSED_TIMES)
        & (share_elsewhere**times < _CLOSING_P_VALUE)
    )
    return tuple((int(column), int(value)) for value, column in np.argwhere(closes))


def _closed(known: Floats, flags: Sequence[Flag]) -> Bools:
    """For each row of the known covariates, whether one of the flags is raised."""
    raised = np.zeros(len(known), dtype=bool)
    for column, value in flags:
        if column < known.shape[1]:  # otherwise the forecast refuses the series
            raised |= known[:, column] == value
    return raised


def side_by_side(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Arrays that end together, as columns with zeros on top. The first is the longest."""
    table = np.zeros((len(arrays[0]), len(arrays)), dtype=arrays[0].dtype)
    for column, array in zip(table.T, arrays, strict=True):
        column[len(column) - len(array) :] = array
    return table


@dataclass(frozen=True)
class Rows:
    """Features, and for each row the level and scale that turn a predicted target into a value."""

    features: tuple[Feature, ...]
    level: Floats
    scale: Floats

    @property
    def X(self) -> Floats:
        """The features' values, shaped (rows, features). A batch has a row for each series too."""
        columns = np.empty((len(self.features), *self.level.shape))
        for column, feature in zip(columns, self.features, strict=True):
            column.T[:] = feature.values.T  # a date's features are the same for all series
        # Rounded, or a tree could split between values that differ only by rounding errors.
        return columns.round(DECIMALS, out=columns).reshape(len(columns), -1).T


@dataclass(frozen=True)
class Layout(Saved):
    """The choices that fix a model's features.

    A saved model computes its features anew at each forecast. So a change to any feature needs a
    new field here, whose default keeps the old features.

    Args:
        seasons: The season lengths, ascending.
        horizon: The longest lead time learned. Longer ones are treated like it.
        step_days: The mean time between values, in days. 0 if the series have no dates.
        history_days: The time that the longest training series covers.
        delays: For each past covariate, how many steps later it shows in the series, or 0.
        closing: The flags that mean "closed". Such times are forecast as zero, and otherwise count
            as missing, because their zeros would hide the level and the pattern of the open ones.
        no_category: The number of a blank or unseen category, where categories are numbered from 0.
    """

    saved_as = "direct_layout"

    seasons: tuple[int, ...]
    horizon: int
    step_days: float
    history_days: float
    delays: tuple[int, ...]
    closing: tuple[Flag, ...] = ()
    no_category: float = 0.0

    @classmethod
    def of(cls, pool: Sequence[Series], horizon: int) -> "Layout":
        """The layout for these training series."""
        longest = max(pool, key=len)
        ends = longest.times(np.array([0, len(longest)]))
        history_days = 0.0 if ends is None else float((ends[1] - ends[0]) / dates.DAY)
        step_days = history_days / len(longest)
        # A year of days or weeks is no whole number of steps, so the yearly features replace it.
        seasons = {s for s in longest.seasons if step_days > 20 or not 350 < s * step_days < 380}
        return cls(
            tuple(sorted(seasons)),
            max(min(horizon, len(longest) // 2), 1),
            step_days,
            history_days,
            covariates.delays_of(pool, max(seasons, default=1)),
            closing_flags(pool),
            no_category=-1.0,
        )

    def usable(self, series: Series) -> Bools:
        """Which values were observed at an open time."""
        return series.observed & ~_closed(series.known[: len(series)], self.closing)

    @property
    def _yearly(self) -> bool:
        """Whether the data is weekly or finer, and has seen a date again."""
        return self.step_days <= 20 and self.history_days >= 400

    @property
    def memory(self) -> int:
        """The longest window that a feature averages over."""
        days = 0.0
        if self._yearly:
            days = (_YEARS + 0.1) * dates.YEAR_DAYS
        elif self._monthly:
            days = 32 * _MONTHS
        return max(LONGEST_SPANS * span_of(self.seasons), round(days / (self.step_days or 1)))

    @property
    def _monthly(self) -> bool:
        """Whether the data is about daily, and covers three months."""
        return 0.9 <= self.step_days < 6 and self.history_days >= 90

    def rows(self, series: Series, origins: Ints, leads: Ints) -> Rows:
        """The row for each origin and lead time, from the values before that origin only."""
        # This raises if future covariate values are missing.
        is_open = ~_closed(series.known_at(origins + leads - 1), self.closing)
        start = self._first_needed(origins, leads)
        series = series.between(start, int(origins.max()))
        origins = origins - start
        history = History(
            series.values, self.usable(series), self.seasons, origins, origins + leads - 1
        )
        table = series.known[: history.targets.max() + 2]
        columns = series.known_columns
        dated, by_date = self._dated(series, history)
        by_name = covariates.holiday_peak(history, table, columns, self.memory)
        # Peak days are too few for a regression with the absolute loss to learn their whole effect,
        # so the level includes it. A holiday on a fixed date is found twice, and counts once.
        peak = np.where(np.abs(by_name) > np.abs(by_date), by_name, by_date)
        features = (
            *self._without_covariates(history, dated, peak),
            *covariates.known(history, table, columns, self.memory, self.no_category),
            *covariates.past(history, series.past, self.delays, self.memory),
            *covariates.static(series.static, series.static_columns, len(leads), self.no_category),
        )
        level = np.where(is_open, history.level + peak, 0.0)
        scale = np.where(is_open, history.scale, 0.0)
        return Rows(features, level, scale)

    def batch_key(self, series: Series, horizon: int) -> Hashable:
        """What series must share for `batch_rows`: their times, but if daily, not their starts."""
        if series.known_columns or series.past_columns or series.static_columns:
            return id(series)
        times = series.times(np.append(0, len(series) + np.arange(-1, horizon + 1)))
        if times is None or not self.step_days:
            return len(series), series.offset
        is_daily = times[1] - times[0] == (len(series) - 1) * dates.DAY and self.step_days == 1
        return times[1:].tobytes(), is_daily or series.clock.tobytes()

    def batch_rows(self, batch: Sequence[Series], origins: Ints, leads: Ints) -> Rows:
        """`rows` for series that have the same `batch_key`. The first is the longest."""
        if len(batch) == 1:
            return self.rows(batch[0], origins, leads)
        start = self._first_needed(origins, leads)
        longest = batch[0].between(start, len(batch[0]))
        starts = np.maximum([len(longest) - len(series) for series in batch], 0)
        values = side_by_side([series.values for series in batch])[start:]
        observed = side_by_side([series.observed for series in batch])[start:]
        origins = origins - start
        history = History(values, observed, self.seasons, origins, origins + leads - 1, starts)
        dated, peak = self._dated(longest, history)
        features = tuple(self._without_covariates(history, dated, peak))
        return Rows(features, history.level + peak, history.scale)

    def _first_needed(self, origins: Ints, leads: Ints) -> int:
        """No feature reaches further back than this, which bounds the work on a long series."""
        extent = self.memory + (2 * CYCLES + 2) * (sum(self.seasons) + 4) + int(leads.max())
        return max(int(origins.min()) - extent - max(self.delays, default=0), 0)

    def _without_covariates(
        self, history: History, dated: list[Feature], peak: Floats
    ) -> list[Feature]:
        return [
            Feature("lead time", np.log(np.minimum(history.leads, self.horizon))),
            history.change("peak", peak, prior=0),
            *history.recent(),
            *history.seasonal(),
            *dated,
        ]

    def _dated(self, series: Series, history: History) -> tuple[list[Feature], Floats]:
        """The features of each target's time, and the peak that has recurred on its date."""
        targets = history.targets
        features: list[Feature] = []
        peak: Floats = np.zeros(history.level.shape)
        times = series.times(np.arange(targets.max() + 2)) if self.step_days else None
        if times is None:
            for season in self.seasons:
                features += dates.cycle(f"phase {season}", (series.offset + targets) / season)
            return features, peak
        features += dates.calendar(
            times[targets], times[targets + 1], self.step_days, self.history_days
        )
        if self._monthly:
            earlier = dates.same_date(times, targets, np.arange(1, _MONTHS + 1), daily=True)
            peak = history.monthly_peak(earlier)
        if self._yearly:
            earlier = dates.same_date(times, targets, 12 * np.arange(1, _YEARS + 1), self._monthly)
            peak = peak + history.yearly_peak(earlier, peak)
            features += history.yearly(earlier, peak)
        return features, peak
