"""Sort each series by time, and resolve duplicate times, including those of a clock change."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast._base.notes import Level
from tsforecast.data.cells.keywords import is_total_name
from tsforecast.data.columns.layouts import Observations, RawSeries, id_hint
from tsforecast.data.files.table import Table
from tsforecast.data.series.findings import MAX_EXAMPLES, literal, note_finding
from tsforecast.data.series.window import Window
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import format_times, time_labels
from tsforecast.data.time.ticks import DAY, HOUR

EVENTS_HINT = (
    "If the rows are single events, such as orders, round them to the day with --every day "
    "--duplicates sum --absent zero (in a study, these are keys of data)."
)

# Clocks change in the small hours of a Sunday, in spring or autumn of either hemisphere.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)
# Rows come newest first if more than this share of the steps between their times go back.
_REVERSED_SHARE = 0.9
# Series named like a total that are checked. Each check costs a pass over all the data.
_MAX_TOTALS_CHECKED = 3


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

    @property
    def written(self) -> Ints:
        """The wall-clock times, in which a clock change may repeat an hour."""
        return self.local if self.wall_times is None else self.wall_times

    @property
    def history_end(self) -> int:
        """The index after the last value. Later rows hold only the future of covariates."""
        return len(self.values) - int(np.isnan(self.values[::-1]).argmin())

    def time_key(self) -> Hashable:
        """Equal for series with the same times, which can share all that depends only on those."""
        return (
            self.times.tobytes(),
            None if self.utc_offsets is None else self.utc_offsets.tobytes(),
            None if self.wall_times is None else self.wall_times.tobytes(),
            self.zero_span is None,
        )

    def take(self, which: Ints | Bools | slice) -> "SortedSeries":
        return replace(
            self,
            times=self.times[which],
            values=self.values[which],
            rows=self.rows[which],
            utc_offsets=None if self.utc_offsets is None else self.utc_offsets[which],
            wall_times=None if self.wall_times is None else self.wall_times[which],
        )


class NoValuesError(InputError):
    """No series of a table has a value. In a part of a folder, that is no fault."""


def sort_series(table: Table, spec: DataSpec, observations: Observations) -> list[SortedSeries]:
    """Sort each series, cut it to `start` and `end`, and leave one value for each time."""
    name, uses = Counter(raw.id for raw in observations.raw_series).most_common(1)[0]
    if uses > 1:
        raise InputError(f"{uses} series are named {quote(name)}. Rename all but one.")
    sorter = _Sorter(table, spec, observations)
    all_series = []
    for raw in observations.raw_series:
        series = sorter.sort(raw)
        if series is None:
            note_finding("Left out series without values: {examples}.", raw.id, code="empty-series")
        else:
            all_series.append(series)
    if not all_series:
        is_cut = spec.start is not None or spec.end is not None
        where = f" from {option('start')} to {option('end')}" if is_cut else ""
        raise NoValuesError(f"{quote(observations.raw_series[0].id)} has no values{where}.")
    return all_series


class _Sorter:
    def __init__(self, table: Table, spec: DataSpec, observations: Observations) -> None:
        self._table = table
        self._spec = spec
        self._observations = observations
        self._dated = observations.dated
        self._window = Window(spec, observations.times)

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
        if not np.diff(series.times).all():
            series = self._resolve_duplicates(series)
        return _without_empty_weekends(series) if self._dated and not series.zero_span else series

    def _sorted(self, raw: RawSeries) -> SortedSeries:
        times = self._observations.times
        if times is None:
            return SortedSeries(raw.id, np.arange(1, len(raw.values) + 1), raw.values, raw.rows)
        series = SortedSeries(raw.id, times.ticks[raw.time_indices], raw.values, raw.rows)
        if times.utc_offsets is not None:
            utc_offsets = times.utc_offsets[raw.time_indices]
            if _needs_zone(series.times, utc_offsets):
                series.utc_offsets = utc_offsets
                series.times = series.times - utc_offsets
        intervals = np.diff(series.times)
        backward = np.count_nonzero(intervals < 0)
        if not backward:
            return series
        note_finding("The rows were not in time order, and were sorted.", raw.id, code="sorted")
        is_newest_first = backward > _REVERSED_SHARE * np.count_nonzero(intervals)
        if is_newest_first and not self._spec.duplicates:
            # Reversing puts the two rows of an hour that a clock change repeats in their order.
            series = series.take(slice(None, None, -1))
        return series.take(np.argsort(series.times, kind="stable"))

    def _resolve_duplicates(self, series: SortedSeries) -> SortedSeries:
        if self._dated and series.utc_offsets is None and not self._spec.every:
            series = self._resolve_clock_changes(series)
        repeated = np.flatnonzero(np.diff(series.times) == 0)
        if not len(repeated):
            return series
        how = self._spec.duplicates
        if how is None:
            self._require_copies(series, repeated)
        repeated = repeated[np.diff(repeated, prepend=-2) > 1]  # Each time is listed once.

        def examples() -> list[str]:
            return time_labels(series.written[repeated[:MAX_EXAMPLES]], self._dated)

        if how is None:
            note_finding(
                "Dropped rows that only repeat another: {examples}. If each row counts, set "
                f"{option('duplicates')} to sum.",
                series.id,
                len(repeated),
                examples,
                code="repeated-rows",
            )
        else:
            note_finding(
                f"Combined values that share a time by their {how}: {{examples}}.",
                series.id,
                len(repeated),
                examples,
                code="combined-rows",
                level=Level.DETAIL,
            )
        if how and self._spec.id is None and self._id_hint:
            note_finding(
                f"The combined rows may be of different series. {literal(self._id_hint)}",
                "",
                code="likely-id",
            )
        kept, values = _combine(series.times, series.values, how or "last")
        return replace(series.take(kept), values=values)

    def _require_copies(self, series: SortedSeries, repeated: Ints) -> None:
        """Raise an InputError unless the `repeated` rows are only copies of others."""
        conflict = _first_conflict(series.times, series.values)
        if conflict:
            raise self._conflict_error(series, *conflict)
        if 4 * len(repeated) > len(series.times) and self._id_hint:
            raise self._conflict_error(series, int(repeated[0]), int(repeated[0]) + 1)
        ambiguous = _first_ambiguous(series.times, series.values)
        if ambiguous:
            raise self._ambiguity_error(series, len(repeated), *ambiguous)

    def _resolve_clock_changes(self, series: SortedSeries) -> SortedSeries:
        """Shift local times so that an hour repeated or skipped by daylight saving runs evenly."""
        wall_times = series.times
        is_repeat = _repeated_by_clocks(wall_times)
        if not is_repeat.any():
            return series
        repeats = wall_times[is_repeat]
        repeated_hours = repeats[np.diff(repeats, prepend=wall_times[0] - DAY) > HOUR]
        intervals = np.diff(wall_times)
        stride = ticks.most_common(intervals[intervals > 0])
        skips = wall_times[1:][skipped_by_clocks(wall_times, stride)]
        hours_gained = np.searchsorted(repeated_hours + HOUR, wall_times, "right") + is_repeat
        hours_lost = np.searchsorted(skips, wall_times, "right")
        times = wall_times + (hours_gained - hours_lost) * HOUR
        note_finding(
            "Kept the hour that a clock change repeats as two observations: {examples}.",
            series.id,
            len(repeated_hours),
            format_times(repeated_hours[:MAX_EXAMPLES], "s").tolist,
            code="repeated-hour",
        )
        note_finding(
            "The hour that a clock change skips is not a gap: before {examples}.",
            series.id,
            len(skips),
            format_times(skips[:MAX_EXAMPLES], "s").tolist,
            code="skipped-hour",
        )
        shifted = replace(series, times=times, wall_times=wall_times)
        return shifted.take(np.argsort(times, kind="stable"))

    def _conflict_error(self, series: SortedSeries, first: int, second: int) -> InputError:
        table = self._table
        cells = " and ".join(
            f"{series.values[index]:.10g} on {table.where(series.rows[index])}"
            for index in (first, second)
        )
        remedy = self._id_hint or (
            f"If they are different series, set {option('id')}; otherwise set "
            f"{option('duplicates')} to mean, sum or last to combine them, or correct a "
            "mistyped time."
        )
        # Evenly spaced times are readings, which a sum by day would add across series.
        intervals = np.diff(np.unique(series.times))
        has_times_of_day = self._dated and np.ptp(series.times % DAY)
        if has_times_of_day and np.mean(intervals == intervals.min()) < 0.5:
            remedy += f" {EVENTS_HINT}"
        time = time_labels(series.written[[first]], self._dated)[0]
        return InputError(
            f"The time {time} is repeated in {quote(series.id)}, with the values {cells}. {remedy}"
        )

    def _ambiguity_error(
        self, series: SortedSeries, amount: int, first: int, second: int
    ) -> InputError:
        cells = " and ".join(self._table.where(series.rows[index]) for index in (first, second))
        return InputError(
            f"{quote(series.id)} repeats both time and value in {amount:,} of its "
            f"{len(series.times):,} rows, as on {cells}. Set {option('duplicates')} to sum if "
            "each row counts, as a sale does, or to mean or last if they are copies."
        )


def _needs_zone(wall_times: Ints, utc_offsets: Ints) -> bool:
    """Whether to convert to UTC.

    Not for daily data or opening hours, which follow the wall clock when the UTC offset changes.
    """
    local_hours = len(pd.unique(wall_times % DAY))
    if local_hours <= 1:
        return False
    utc_hours = len(pd.unique((wall_times - utc_offsets) % DAY))
    return bool(np.ptp(wall_times) < 2 * DAY) or local_hours >= utc_hours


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
    if not intervals.any():
        return found
    stride = ticks.most_common(intervals[intervals > 0])
    if stride > HOUR:
        return found
    likely = repeats[_when_clocks_change(times[repeats])]
    if len(repeats) - len(likely) > len(times) / 20:
        return found  # Times repeat all year round, so the clocks are not the cause.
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


def note_totals(all_series: list[SortedSeries]) -> None:
    """Note any series that is named like a total and equals the sum of the others."""
    if len(all_series) < 3:
        return
    candidates = [series for series in all_series if is_total_name(series.id)]
    for total in candidates[:_MAX_TOTALS_CHECKED]:
        if _is_sum(total, [series for series in all_series if series is not total]):
            note_finding(
                "{examples} is the sum of the other series, and is forecast and scored as one "
                "more. To make the forecasts add up, set hierarchy: true, as auto does. To leave "
                f"it out, list the others in {option('series')}.",
                total.id,
                code="total-series",
            )


def _is_sum(total: SortedSeries, others: list[SortedSeries]) -> bool:
    times = np.concatenate([series.times for series in others])
    values = np.nan_to_num(np.concatenate([series.values for series in others]))
    indices = np.minimum(np.searchsorted(total.times, times), len(total.times) - 1)
    shared = total.times[indices] == times
    sums = np.bincount(indices[shared], values[shared], minlength=len(total.times))
    given = ~np.isnan(total.values) & (total.values != 0)
    # Published parts are rounded, and a few may be withheld.
    close = np.isclose(sums[given], total.values[given], rtol=0.01, atol=0)
    return bool(given.any() and close.mean() >= 0.9)
