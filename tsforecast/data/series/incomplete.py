"""Periods of `every` whose rows cover only a part of them, so that their sum is too low."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.messages import option
from tsforecast.data.columns.layouts import Observations, RawSeries
from tsforecast.data.series.notes import SeriesNotes
from tsforecast.data.series.rounding import frequency_of, period_starts
from tsforecast.data.series.sorting import skipped_by_clocks
from tsforecast.data.spec import DataSpec, Every
from tsforecast.data.time.calendar import format_times, label_unit
from tsforecast.data.time.frequency import IRREGULAR, find_spacing
from tsforecast.data.time.ticks import HOUR, WEEK

# The share of its readings that a period needs for its sum to be scaled up: six days of seven.
_LEAST_SHARE = 0.85
# The share of its working days that a month has if it ends on a public holiday.
_SHARE_WITH_A_HOLIDAY = 0.95
# The share of a grid's times that have a row, if the rows are readings and not events.
_REGULAR_SHARE = 0.75
# Where a log usually has this many events, chance leaves it empty less than once in a hundred.
_USUAL_EVENTS = 5
_WEEKS_COMPARED = 8


@dataclass(frozen=True)
class _Coverage:
    """Each period's start, and the share of its usual times that have a value."""

    periods: Ints
    shares: Floats
    cut_short: list[int]
    """The first and the last period, if the rows begin or end within them."""


def treat_incomplete_periods(
    observations: Observations, spec: DataSpec, series_notes: SeriesNotes
) -> int | None:
    """Blank the values of periods that lack many rows, and scale up those that lack a few.

    Returns:
        The last time before the last period, if the data ends within that period.
    """
    times = observations.times
    every = spec.every
    assert times is not None and every is not None
    is_total = np.zeros(len(times.ticks), bool) if times.summaries is None else times.summaries

    def given(raw: RawSeries) -> Ints:
        indices = np.asarray(raw.time_indices)
        return np.sort(times.ticks[indices[~np.isnan(raw.values) & ~is_total[indices]]])

    pooled = np.sort(np.concatenate([given(raw) for raw in observations.raw_series]))
    if not len(pooled):
        return None
    whole = _coverage(np.unique(pooled), every)
    cut_short = whole.cut_short if whole else _cut_short_in_log(pooled, every)
    for raw in observations.raw_series:
        factors = dict.fromkeys(cut_short, np.nan)
        readings = given(raw)
        # A repeated time shows a log of events, unless it is the odd change of the clocks.
        is_log = len(np.unique(readings)) < 0.99 * len(readings)
        coverage = (
            None if spec.absent == "zero" or is_log else _coverage(np.unique(readings), every)
        )
        if coverage:
            lacking = coverage.shares < 1
            shares = np.where(coverage.shares < _LEAST_SHARE, np.nan, coverage.shares)[lacking]
            factors = (
                dict(zip(coverage.periods[lacking].tolist(), 1 / shares, strict=True)) | factors
            )
            factors |= dict.fromkeys(coverage.cut_short, np.nan)
        _scale(
            raw, period_starts(times.ticks[raw.time_indices], every), factors, every, series_notes
        )
    last = int(period_starts(pooled[-1:], every)[0])
    return last - 1 if last in cut_short else None


def _scale(
    raw: RawSeries, periods: Ints, factors: dict[int, float], every: Every, notes: SeriesNotes
) -> None:
    """Multiply the values in some periods by a factor, which is NaN to blank them."""
    starts = np.intersect1d(np.array(list(factors), dtype=np.int64), periods[~np.isnan(raw.values)])
    if not len(starts):
        return
    by_start = np.array([factors[start] for start in starts.tolist()])
    is_scaled = np.isin(periods, starts)
    raw.values = raw.values.copy()
    raw.values[is_scaled] *= by_start[np.searchsorted(starts, periods[is_scaled])]
    templates = {
        f"Left out the sum of each {every} that the rows cover only in part: {{examples}}. If "
        "there was nothing at the other times, add a row with 0 at the first or last of them, "
        f"and set {option('absent')} to zero.": starts[np.isnan(by_start)],
        f"Scaled up the sum of each {every} that lacks a few rows: {{examples}}. If no row means "
        f"zero, set {option('absent')} to zero.": starts[~np.isnan(by_start)],
    }
    for template, found in templates.items():
        notes.add(template, raw.id, len(found), format_times(found[:8], label_unit(found)).tolist)


def _coverage(times: Ints, every: Every) -> _Coverage | None:
    """How fully distinct, ascending times cover their periods. None if they keep to no grid."""
    if not len(times):
        return None
    spacing = find_spacing(times, dated=True, unit=None)
    rule = spacing.frequency
    if rule.name == IRREGULAR or rule.phase is not None:
        return None
    start = period_starts(times[:1], every)
    stop = frequency_of(every).advance(period_starts(times[-1:], every), np.array([1]))
    steps = int(rule.between(times[:1], times[-1:])[0]) + 1
    if len(times) < _REGULAR_SHARE * steps:
        return None
    earlier = rule.advance(times[:1], -np.arange(rule.between(start, times[:1])[0] + 1, 0, -1))
    later = rule.advance(times[-1:], np.arange(1, rule.between(times[-1:], stop)[0] + 2))
    earlier = earlier[earlier >= start]
    later = later[later < stop]
    # On a timetable with holidays, an absent day is a closure and no gap.
    within = times if spacing.by_observation else rule.advance(times[:1], np.arange(steps))
    for before in times[:-1][skipped_by_clocks(times, rule.stride)] if rule.stride <= HOUR else ():
        within = within[(within <= before) | (within > before + HOUR)]
    periods, counts = np.unique(period_starts(times, every), return_counts=True)
    usual = period_starts(np.concatenate([earlier, within, later]), every)
    usual_counts = np.searchsorted(usual, periods, "right") - np.searchsorted(usual, periods)
    shares = counts / np.maximum(usual_counts, counts)
    if spacing.by_observation:
        shares[shares >= _SHARE_WITH_A_HOLIDAY] = 1
    ends = [end for end, beyond in ((0, earlier), (-1, later)) if len(beyond) and shares[end] < 1]
    return _Coverage(periods, shares, periods[ends].tolist())


def _cut_short_in_log(times: Ints, every: Every) -> list[int]:
    """The first and last period, if other weeks show that events are lacking at their ends."""
    first, last = period_starts(times[[0, -1]], every).tolist()
    stop = int(frequency_of(every).advance(np.array([last]), np.array([1]))[0])
    # A minute or an hour is compared with its neighbours, as its log may not span a week.
    cycle = frequency_of(every).stride if every in ("minute", "hour") else WEEK
    lacks_beginning = _usual_events(-times[::-1], 1 - first, cycle) >= _USUAL_EVENTS
    lacks_end = _usual_events(times, stop, cycle) >= _USUAL_EVENTS
    return [first] * lacks_beginning + [last] * lacks_end


def _usual_events(times: Ints, stop: int, cycle: int) -> float:
    """How many events earlier cycles had in the span from the last event to `stop`, on average."""
    shifts = cycle * (np.arange(_WEEKS_COMPARED) + 1 + (stop - times[-1] - 1) // cycle)
    shifts = shifts[times[-1] - shifts >= times[0]]
    before_span = np.searchsorted(times, times[-1] - shifts, side="right")
    counts = np.searchsorted(times, stop - shifts) - before_span
    return float(counts.mean()) if len(counts) else 0.0
