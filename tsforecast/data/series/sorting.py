"""Each series' observations in time order, with one value for each time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import option, quote
from tsforecast.data.columns.layouts import Reading, Track
from tsforecast.data.files.table import Table
from tsforecast.data.series.notes import Remarks
from tsforecast.data.series.window import Window
from tsforecast.data.spec import DataSpec
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import label, label_unit
from tsforecast.data.time.ticks import DAY, HOUR

# Clocks change in the small hours of a Sunday, in spring or autumn of either hemisphere.
_CHANGE_MONTHS = (3, 4, 9, 10, 11)


@dataclass
class Ordered:
    id: str
    times: Ints
    """Rising strictly. UTC if there are leads, else wall-clock times or observation numbers."""
    values: Floats
    rows: Ints
    leads: Ints | None = None
    walls: Ints | None = None
    """The times as written, if clock changes were taken out of `times`."""
    span: tuple[int, int] | None = None
    """The first and last wall-clock time at which no row means zero, if it does."""

    @property
    def local(self) -> Ints:
        return self.times if self.leads is None else self.times + self.leads

    def take(self, which: Ints | Bools | slice) -> "Ordered":
        leads, walls = (None if a is None else a[which] for a in (self.leads, self.walls))
        return Ordered(
            self.id,
            self.times[which],
            self.values[which],
            self.rows[which],
            leads,
            walls,
            self.span,
        )


class Orderer:
    def __init__(self, table: Table, spec: DataSpec, reading: Reading, remarks: Remarks) -> None:
        self._table, self._spec, self._reading, self._remarks = table, spec, reading, remarks
        self._dated = reading.times is not None and reading.times.dated
        self._window = Window(spec, reading.times if self._dated else None)

    @cached_property
    def _likely_ids(self) -> list[int]:
        return self._reading.likely_ids()

    def order(self, track: Track) -> Ordered | None:
        """None if no value is left."""
        series = self._sorted(track)
        if self._reading.last is not None and not np.isnan(series.values).all():
            local = series.local
            first = int(local[np.isnan(series.values).argmin()])
            series.span = self._window.clip(local, first, self._reading.last)
        if not self._window.is_open:
            early, late = self._window.outside(series.local)
            # Rows after the end still supply the future of known inputs.
            series.values = np.where(late, np.nan, series.values)
            series = series.take(~early if self._spec.exogenous.known else ~early & ~late)
        if np.isnan(series.values).all():
            return None
        if track.moments is not None and not np.diff(series.times).all():
            series = self._without_repeats(series)
        return _without_empty_weekends(series) if self._dated and not series.span else series

    def _sorted(self, track: Track) -> Ordered:
        times = self._reading.times
        if times is None or track.moments is None:
            return Ordered(track.id, np.arange(1, len(track.values) + 1), track.values, track.rows)
        series = Ordered(track.id, times.ticks[track.moments], track.values, track.rows)
        if times.leads is not None and _needs_zone(series.times, times.leads[track.moments]):
            series.leads = times.leads[track.moments]
            series.times = series.times - series.leads
        gaps = np.diff(series.times)
        if (gaps < 0).any():
            self._remarks.add("The rows were not in time order, and were sorted.", track.id)
            if (gaps < 0).sum() > 0.9 * np.count_nonzero(gaps) and not self._spec.duplicates:
                series = series.take(slice(None, None, -1))
            series = series.take(np.argsort(series.times, kind="stable"))
        return series

    def _without_repeats(self, series: Ordered) -> Ordered:
        if self._dated and series.leads is None:
            series = self._through_clock_changes(series)
        repeated = np.flatnonzero(np.diff(series.times) == 0)
        if not len(repeated):
            return series
        how = self._spec.duplicates
        if how is None and (conflict := _first_conflict(series.times, series.values)):
            raise self._conflict(series, *conflict)
        if how is None and 4 * len(repeated) > len(series.times) and self._likely_ids:
            raise self._conflict(series, int(repeated[0]), int(repeated[0]) + 1)
        if how is None and (doubtful := _first_doubtful(series.times, series.values)):
            raise self._doubt(series, len(repeated), *doubtful)
        repeated = repeated[np.diff(repeated, prepend=-2) > 1]  # Each time is listed once.
        self._remarks.add(
            f"Combined values that share a time by their {how}: {{examples}}."
            if how
            else "Dropped rows that only repeat another: {examples}. If each row counts, set "
            f"{option('duplicates')} to sum.",
            series.id,
            len(repeated),
            lambda: self._labels(series, repeated[:8]),
        )
        kept, values = _combine(series.times, series.values, how or "last")
        return replace(series.take(kept), values=values)

    def _through_clock_changes(self, series: Ordered) -> Ordered:
        walls = series.times
        again = _second_pass(walls)
        if not again.any():
            return series
        starts = walls[again][np.diff(walls[again], prepend=walls[0] - DAY) > HOUR]
        gaps = np.diff(walls)
        skips = walls[1:][_skipped_by_clocks(walls, ticks.commonest(gaps[gaps > 0]))]
        hours = np.searchsorted(starts + HOUR, walls, "right") + again
        times = walls + (hours - np.searchsorted(skips, walls, "right")) * HOUR
        for template, found in (
            ("Kept the hour that a clock change repeats as two observations: {examples}.", starts),
            ("The hour that a clock change skips is not a gap: before {examples}.", skips),
        ):
            self._remarks.add(template, series.id, len(found), label(found[:8], "s").tolist)
        return replace(series, times=times, walls=walls).take(np.argsort(times, kind="stable"))

    def _labels(self, series: Ordered, positions: Ints) -> list[str]:
        times = (series.times if series.walls is None else series.walls)[positions]
        if series.leads is not None:
            times = times + series.leads[positions]
        return list(label(times, label_unit(times) if self._dated else "").tolist())

    def _conflict(self, series: Ordered, first: int, second: int) -> InputError:
        table = self._table
        places = " and ".join(
            f"{series.values[at]:.10g} on {table.where(series.rows[at])}" for at in (first, second)
        )
        remedy = f"set {option('duplicates')} to mean, sum or last to combine them."
        if ids := self._likely_ids:
            remedy = f"{table.titles(ids)} looks like the id: set {option('id')} to it, or {remedy}"
        else:
            remedy = f"If they are different series, set {option('id')}; otherwise {remedy}"
        time = self._labels(series, np.array([first]))[0]
        return InputError(
            f"The time {time} is repeated in {quote(series.id)}, with the values {places}. {remedy}"
        )

    def _doubt(self, series: Ordered, amount: int, first: int, second: int) -> InputError:
        places = " and ".join(self._table.where(series.rows[at]) for at in (first, second))
        return InputError(
            f"{quote(series.id)} repeats both time and value in {amount:,} of its "
            f"{len(series.times):,} rows, as on {places}. Set {option('duplicates')} to sum if "
            "each row counts, as a sale does, or to mean or last if they are copies."
        )


def _needs_zone(walls: Ints, leads: Ints) -> bool:
    """False for days and opening hours, which keep to the wall clock when the offset changes."""
    local = len(pd.unique(walls % DAY))
    if local > 1 and np.ptp(walls) < 2 * DAY:
        return True
    return local > 1 and local >= len(pd.unique((walls - leads) % DAY))


def _without_empty_weekends(series: Ordered) -> Ordered:
    """Some banks list every day of the week, with no value on Saturdays and Sundays."""
    empty = np.isnan(series.values)
    if empty.sum() < 4 or ticks.commonest(np.diff(series.times)) != DAY:
        return series
    weekend = ticks.weekdays(series.times) >= 5
    given = np.flatnonzero(~empty)
    within = weekend[given[0] : given[-1]].sum()
    return series.take(~weekend) if within >= 4 and empty[weekend].all() else series


def _when_clocks_change(times: Ints) -> Bools:
    in_season = np.isin(ticks.months_of(times) % 12 + 1, _CHANGE_MONTHS)
    return np.asarray(in_season & (ticks.weekdays(times) == 6) & (times % DAY < 4 * HOUR))


def _second_pass(times: Ints) -> Bools:
    """Which of these sorted wall-clock times are the second pass through a clock change."""
    found = np.zeros(len(times), dtype=bool)
    gaps = np.diff(times)
    repeats = np.flatnonzero(gaps == 0) + 1
    if not gaps.any() or (stride := ticks.commonest(gaps[gaps > 0])) > HOUR:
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


def _skipped_by_clocks(times: Ints, stride: int) -> Bools:
    """Which steps jump the hour that a clock change leaves out."""
    return np.asarray((np.diff(times) == HOUR + stride) & _when_clocks_change(times[:-1] + stride))


def _first_conflict(times: Ints, values: Floats) -> tuple[int, int] | None:
    """Two positions with the same time and different values."""
    present = np.flatnonzero(~np.isnan(values))
    clash = (np.diff(times[present]) == 0) & (np.diff(values[present]) != 0)
    if not clash.any():
        return None
    return int(present[clash.argmax()]), int(present[clash.argmax() + 1])


def _first_doubtful(times: Ints, values: Floats) -> tuple[int, int] | None:
    """Two positions with the same time and value, if such rows may be events and not copies."""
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
