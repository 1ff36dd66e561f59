"""Sort each series by time, and resolve duplicate times, including those of a clock change."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Observations, RawSeries, id_hint
from tsforecast.data.files.table import Table
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.rounding import EVENTS_HINT
from tsforecast.data.series.window import Window
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import format_times, label_unit
from tsforecast.data.time.ticks import DAY, HOUR

# Clocks change in the small hours of a Sunday, in spring or autumn of either hemisphere.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


@dataclass
class SortedSeries:
    """One series' observations in time order."""

    id: str
    times: Ints
    """Strictly increasing: UTC if there are offsets, else as the data gave them."""
    values: Floats
    rows: Ints
    """The table's row of each value, or -1 for a zero that `absent: zero` added."""
    utc_offsets: Ints | None = None
    wall_times: Ints | None = None
    """The times as written, if `times` was shifted to run evenly through clock changes."""
    zero_span: tuple[int, int] | None = None
    """With `absent: zero`, the first and last wall-clock time of the range to fill with zeros."""

    @property
    def local(self) -> Ints:
        return self.times if self.utc_offsets is None else self.times + self.utc_offsets

    def take(self, which: Ints | Bools | slice) -> "SortedSeries":
        utc_offsets, wall_times = (
            None if a is None else a[which] for a in (self.utc_offsets, self.wall_times)
        )
        return SortedSeries(
            self.id,
            self.times[which],
            self.values[which],
            self.rows[which],
            utc_offsets,
            wall_times,
            self.zero_span,
        )


class SeriesSorter:
    """Sorts each series, cuts it to `start` and `end`, and leaves one value for each time."""

    def __init__(
        self, table: Table, spec: DataSpec, observations: Observations, series_notes: SeriesNotes
    ) -> None:
        self._table, self._spec = table, spec
        self._observations, self._series_notes = observations, series_notes
        self._dated = observations.times is not None and observations.times.dated
        self._window = Window(spec, observations.times if self._dated else None)

    @cached_property
    def _id_hint(self) -> str:
        return id_hint(self._table, self._observations).rstrip()

    def sort(self, raw: RawSeries) -> SortedSeries | None:
        """The sorted series, or None if it has no value in the window."""
        series = self._sorted(raw)
        if self._observations.zeros_until is not None and not np.isnan(series.values).all():
            local = series.local
            first = int(local[np.isnan(series.values).argmin()])
            series.zero_span = self._window.clip(local, first, self._observations.zeros_until)
        if not self._window.is_unbounded:
            early, late = self._window.outside(series.local)
            # Rows after the end still supply the future values of known covariates.
            series.values = np.where(late, np.nan, series.values)
            series = series.take(~early if self._spec.exogenous.known else ~early & ~late)
        if np.isnan(series.values).all():
            return None
        if raw.time_indices is not None and not np.diff(series.times).all():
            series = self._resolve_duplicates(series)
        return _without_empty_weekends(series) if self._dated and not series.zero_span else series

    def _sorted(self, raw: RawSeries) -> SortedSeries:
        times = self._observations.times
        if times is None or raw.time_indices is None:
            return SortedSeries(raw.id, np.arange(1, len(raw.values) + 1), raw.values, raw.rows)
        series = SortedSeries(raw.id, times.ticks[raw.time_indices], raw.values, raw.rows)
        if times.utc_offsets is not None and _needs_zone(
            series.times, times.utc_offsets[raw.time_indices]
        ):
            series.utc_offsets = times.utc_offsets[raw.time_indices]
            series.times = series.times - series.utc_offsets
        intervals = np.diff(series.times)
        if (intervals < 0).any():
            self._series_notes.add("The rows were not in time order, and were sorted.", raw.id)
            if (intervals < 0).sum() > 0.9 * np.count_nonzero(
                intervals
            ) and not self._spec.duplicates:
                series = series.take(slice(None, None, -1))
            series = series.take(np.argsort(series.times, kind="stable"))
        return series

    def _resolve_duplicates(self, series: SortedSeries) -> SortedSeries:
        if self._dated and series.utc_offsets is None and not self._spec.every:
            series = self._resolve_clock_changes(series)
        repeated = np.flatnonzero(np.diff(series.times) == 0)
        if not len(repeated):
            return series
        how = self._spec.duplicates
        if how is None and (conflict := _first_conflict(series.times, series.values)):
            raise self._conflict_error(series, *conflict)
        if how is None and 4 * len(repeated) > len(series.times) and self._id_hint:
            raise self._conflict_error(series, int(repeated[0]), int(repeated[0]) + 1)
        if how is None and (ambiguous := _first_ambiguous(series.times, series.values)):
            raise self._ambiguity_error(series, len(repeated), *ambiguous)
        repeated = repeated[np.diff(repeated, prepend=-2) > 1]  # Each time is listed once.
        self._series_notes.add(
            f"Combined values that share a time by their {how}: {{examples}}."
            if how
            else "Dropped rows that only repeat another: {examples}. If each row counts, set "
            f"{option('duplicates')} to sum.",
            series.id,
            len(repeated),
            lambda: self._labels(series, repeated[:8]),
        )
        if how and self._spec.id is None and self._id_hint:
            hint = self._id_hint.replace("{", "{{").replace("}", "}}")
            self._series_notes.add(f"The combined rows may be of different series. {hint}", "")
        kept, values = _combine(series.times, series.values, how or "last")
        return replace(series.take(kept), values=values)

    def _resolve_clock_changes(self, series: SortedSeries) -> SortedSeries:
        """Shift local times so that an hour repeated or skipped by daylight saving runs evenly."""
        wall_times = series.times
        again = _repeated_by_clocks(wall_times)
        if not again.any():
            return series
        starts = wall_times[again][np.diff(wall_times[again], prepend=wall_times[0] - DAY) > HOUR]
        intervals = np.diff(wall_times)
        skips = wall_times[1:][
            skipped_by_clocks(wall_times, ticks.most_common(intervals[intervals > 0]))
        ]
        hours = np.searchsorted(starts + HOUR, wall_times, "right") + again
        times = wall_times + (hours - np.searchsorted(skips, wall_times, "right")) * HOUR
        for template, found in (
            ("Kept the hour that a clock change repeats as two observations: {examples}.", starts),
            ("The hour that a clock change skips is not a gap: before {examples}.", skips),
        ):
            self._series_notes.add(
                template, series.id, len(found), format_times(found[:8], "s").tolist
            )
        return replace(series, times=times, wall_times=wall_times).take(
            np.argsort(times, kind="stable")
        )

    def _labels(self, series: SortedSeries, positions: Ints) -> list[str]:
        times = (series.times if series.wall_times is None else series.wall_times)[positions]
        if series.utc_offsets is not None:
            times = times + series.utc_offsets[positions]
        return list(format_times(times, label_unit(times) if self._dated else "").tolist())

    def _conflict_error(self, series: SortedSeries, first: int, second: int) -> InputError:
        table = self._table
        places = " and ".join(
            f"{series.values[at]:.10g} on {table.where(series.rows[at])}" for at in (first, second)
        )
        remedy = self._id_hint or (
            f"If they are different series, set {option('id')}; otherwise set "
            f"{option('duplicates')} to mean, sum or last to combine them, or correct a "
            "mistyped time."
        )
        # Evenly spaced times are readings, which a sum by day would add across series.
        intervals = np.diff(np.unique(series.times))
        if (
            self._dated
            and np.ptp(series.times % DAY)
            and np.mean(intervals == intervals.min()) < 0.5
        ):
            remedy += f" {EVENTS_HINT}"
        time = self._labels(series, np.array([first]))[0]
        return InputError(
            f"The time {time} is repeated in {quote(series.id)}, with the values {places}. {remedy}"
        )

    def _ambiguity_error(
        self, series: SortedSeries, amount: int, first: int, second: int
    ) -> InputError:
        places = " and ".join(self._table.where(series.rows[at]) for at in (first, second))
        return InputError(
            f"{quote(series.id)} repeats both time and value in {amount:,} of its "
            f"{len(series.times):,} rows, as on {places}. Set {option('duplicates')} to sum if "
            "each row counts, as a sale does, or to mean or last if they are copies."
        )


def _needs_zone(wall_times: Ints, utc_offsets: Ints) -> bool:
    """Whether to convert to UTC.

    Not for daily data or opening hours, which follow the wall clock when the UTC offset changes.
    """
    local = len(pd.unique(wall_times % DAY))
    if local > 1 and np.ptp(wall_times) < 2 * DAY:
        return True
    return local > 1 and local >= len(pd.unique((wall_times - utc_offsets) % DAY))


def _without_empty_weekends(series: SortedSeries) -> SortedSeries:
    """Drop the weekend rows of daily data if all are empty, as in some banks' exports."""
    empty = np.isnan(series.values)
    if empty.sum() < 4 or ticks.most_common(np.diff(series.times)) != DAY:
        return series
    weekend = ticks.weekdays(series.times) >= 5
    given = np.flatnonzero(~empty)
    within = weekend[given[0] : given[-1]].sum()
    return series.take(~weekend) if within >= 4 and empty[weekend].all() else series


def _when_clocks_change(times: Ints) -> Bools:
    in_season = np.isin(ticks.months_of(times) % 12 + 1, _CHANGE_MONTHS)
    return np.asarray(in_season & (ticks.weekdays(times) == 6) & (times % DAY < 4 * HOUR))


def _repeated_by_clocks(times: Ints) -> Bools:
    """Which of these sorted wall-clock times are the repeat of an hour when the clocks go back."""
    found = np.zeros(len(times), dtype=bool)
    intervals = np.diff(times)
    repeats = np.flatnonzero(intervals == 0) + 1
    if not intervals.any() or (stride := ticks.most_common(intervals[intervals > 0])) > HOUR:
        return found
    likely = repeats[_when_clocks_change(times[repeats])]
    if len(repeats) - len(likely) > len(times) / 20:
        return found
    days = times[likely] // DAY
    for day in np.unique(days):
        hour = likely[days == day]
        if len(hour) == HOUR // stride and (np.diff(times[hour]) == stride).all():
            found[hour] = True
    return found


def skipped_by_clocks(times: Ints, stride: int) -> Bools:
    """Which intervals between times span the hour that is lost when the clocks go forward."""
    return np.asarray((np.diff(times) == HOUR + stride) & _when_clocks_change(times[:-1] + stride))


def _first_conflict(times: Ints, values: Floats) -> tuple[int, int] | None:
    """The first two positions with the same time and different values, or None."""
    present = np.flatnonzero(~np.isnan(values))
    clash = (np.diff(times[present]) == 0) & (np.diff(values[present]) != 0)
    if not clash.any():
        return None
    return int(present[clash.argmax()]), int(present[clash.argmax() + 1])


def _first_ambiguous(times: Ints, values: Floats) -> tuple[int, int] | None:
    """The first two positions with equal time and value, if they may be separate events.

    None if such rows are rare enough to be copies, as from overlapping exports.
    """
    # Every way of combining gives the same for zeros and blanks.
    counted = np.flatnonzero(~np.isnan(values) & (values != 0))
    amounts = values[counted]
    again = np.flatnonzero(np.diff(times[counted]) == 0)
    if not len(again):
        return None
    common = len(again) > 2 and 5 * len(again) > len(times)
    # A log of sales has the same quantity on most rows, however rarely two share a time.
    usual = amounts == amounts[again[0]]
    is_log = usual[again].all() and 2 * usual.sum() > len(times)
    return (int(counted[again[0]]), int(counted[again[0] + 1])) if common or is_log else None


def _combine(times: Ints, values: Floats, how: str) -> tuple[Ints, Floats]:
    """For each distinct time, the position of its last value, and the combined value."""
    groups = pd.Series(values).groupby(times, sort=False)
    combined = groups.sum(min_count=1) if how == "sum" else groups.agg(how)
    starts = np.flatnonzero(np.diff(times, prepend=times[0] - 1))
    with_value = np.where(np.isnan(values), -1, np.arange(len(values)))
    return np.maximum(np.maximum.reduceat(with_value, starts), starts), combined.to_numpy()
