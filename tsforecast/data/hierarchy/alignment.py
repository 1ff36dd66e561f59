"""Put the bottom series on one calendar with one end, so that they add up at every time."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, names, option, quote
from tsforecast._base.notes import Level, note
from tsforecast._base.series import Series
from tsforecast.data.dataset import Dataset
from tsforecast.data.nodes import Node
from tsforecast.data.time import ticks
from tsforecast.data.time.calendar import Calendar
from tsforecast.data.time.closures import Closures
from tsforecast.health.edits import usual_values

_FEWEST_OPEN = 0.5  # share of the others' times; with fewer, a series has another frequency


def aligned(dataset: Dataset, patience: int) -> Dataset:
    """Every series runs to the last time of any, and has the same dates to forecast.

    Args:
        dataset: The bottom series.
        patience: How many of the latest periods a series may lack and still count as running.
            Those are gaps. One that lacks more has ended, and is zero from its end on.
    """
    clock = np.unique(np.concatenate([series.clock for series in dataset.series]))
    spans = [np.searchsorted(clock, series.clock) for series in dataset.series]
    finest = max(range(len(spans)), key=lambda i: (_density(spans[i]), len(spans[i])))
    reference = dataset.calendars[finest]
    times = _shared_times(dataset, spans, finest)
    shares_closures = len({_closed_days(calendar) for calendar in dataset.calendars}) == 1
    collection = []
    calendars = []
    lacking = []
    for series, calendar, positions in zip(dataset.series, dataset.calendars, spans, strict=True):
        closures = None if shares_closures else calendar.closures
        if calendar.gapless or calendar.step != reference.step or _density(positions) < 1:
            closures = _with_closed_weekdays(calendar, reference)
            shared = replace(reference, listed=times[positions[0] :])
            length = int(positions[-1] - positions[0]) + 1
            series = _with_zeros_when_closed(series, calendar, shared, length)
            series = replace(series, seasons=dataset.series[finest].seasons)
            calendar = shared
        if not (shares_closures or calendar.gapless):
            calendar = replace(calendar, closures=None)
        later = np.arange(len(series), len(clock) - positions[0])
        is_closed = (closures or Closures()).cover(calendar.local_times(later))
        lacking.append(int((~is_closed).sum()))
        has_ended = lacking[-1] > patience
        node = Node(closures=closures, end=series.offset + len(series) if has_ended else None)
        series = _extended(series, is_closed | has_ended)
        collection.append(replace(series, clock=clock[positions[0] :], _node=node))
        calendars.append(calendar)
    _report_early_ends(dataset, lacking, patience)
    dataset = replace(dataset, series=tuple(collection), calendars=tuple(calendars))
    rows = max(len(series.known) - len(series) for series in dataset.series)
    pairs = zip(dataset.series, lacking, strict=True)
    planned = (_with_future_rows(series, rows, periods > 0) for series, periods in pairs)
    return replace(dataset, series=tuple(planned))


def _density(positions: Ints) -> float:
    """The share of the shared times in its span that a series has."""
    return len(positions) / int(positions[-1] - positions[0] + 1)


def _shared_times(dataset: Dataset, spans: Sequence[Ints], finest: int) -> Ints:
    """All series' times. Raises InputError unless one series' calendar can serve them all."""
    times = np.zeros(max(positions[-1] for positions in spans) + 1, dtype=np.int64)
    for calendar, positions in zip(dataset.calendars, spans, strict=True):
        times[positions] = calendar.times(np.arange(len(positions)))
    sparsest = min(range(len(spans)), key=lambda index: _density(spans[index]))
    if _density(spans[finest]) < 1 or _density(spans[sparsest]) <= _FEWEST_OPEN:
        other = finest if finest != sparsest else sparsest - 1
        first, second = (
            f"{quote(dataset.series[index].id)} ({dataset.calendars[index].step})"
            for index in (other, sparsest)
        )
        raise InputError(
            f"{first} and {second} have different times, so they cannot be added up. Sum them to "
            f"one period with {option('every')} and {option('duplicates')}."
        )
    return times


def _report_early_ends(dataset: Dataset, lacking: list[int], patience: int) -> None:
    [(commonest, series_count)] = Counter(lacking).most_common(1)
    pairs = list(zip(dataset.series, lacking, strict=True))
    if commonest > patience and series_count > len(lacking) / 2:
        ahead = [series.id for series, periods in pairs if not periods]
        raise InputError(
            f"Most series end {count(commonest, 'period')} before {names(ahead)}, so their totals "
            f"are unknown. Give the later rows of all series, with zeros for those that have "
            f"ended, or cut the data with {option('end')}."
        )
    late = [series.id for series, periods in pairs if 0 < periods <= patience]
    ended = [series.id for series, periods in pairs if periods > patience]
    for code, ids, text in (
        ("late-part", late, "the latest values are missing, so the totals count usual ones there."),
        ("ended-part", ended, "the data ended over a horizon ago, so it is zero from then on."),
    ):
        if ids:
            note(f"Series {names(ids)}: {text}", code=code, level=Level.WARNING, series=ids)


def _closed_days(calendar: Calendar) -> tuple[object, ...]:
    closures = calendar.closures or Closures()
    times = (closures.slots.tobytes(), closures.exceptions.tobytes())
    return (calendar.step, closures.names, closures.dates, *times)


def _with_closed_weekdays(calendar: Calendar, finest: Calendar) -> Closures:
    """A series' closures, and the times of the week that only the finest calendar has."""
    closures = calendar.closures or Closures()
    if calendar.rule.kind != "slots":
        return closures
    start = finest.times(np.zeros(1, dtype=np.int64))
    week = np.arange(finest.rule.between(start, start + ticks.WEEK)[0])
    slots = np.setdiff1d(ticks.times_of_week(finest.local_times(week)), calendar.rule.slots)
    return replace(closures, slots=np.union1d(closures.slots, slots))


def _with_zeros_when_closed(series: Series, old: Calendar, new: Calendar, length: int) -> Series:
    """The series on a calendar with more times. Covariates keep their latest row at those."""
    old_times = old.times(np.arange(max(len(series.known), len(series))))
    new_times = new.times(np.arange(new.position(int(old_times[-1])) + 1))
    latest = np.searchsorted(old_times, new_times, "right") - 1
    past = latest[:length]
    is_closed = old_times[past] != new_times[:length]
    plans = {}
    for name, (start, cells) in series._plans.items():
        times = old.times(start - series.offset + np.arange(len(cells)))
        positions = np.array([new.position(time) for time in times.tolist()])
        moved = np.zeros(np.ptp(positions) + 1)
        moved[positions - positions[0]] = cells
        plans[name] = (series.offset + int(positions[0]), moved)
    return replace(
        series,
        values=np.where(is_closed, 0, series.values[past]),
        observed=is_closed | series.observed[past],
        known=series.known[latest],
        past=series.past[past],
        _plans=plans,
    )


def _extended(series: Series, is_zero: Bools) -> Series:
    """The series with more values: each is a known zero, or else a gap."""
    periods = len(is_zero)
    if not periods:
        return series
    added = np.where(is_zero, 0, usual_values(series.values, series.season, periods))
    return replace(
        series,
        values=np.r_[series.values, added],
        observed=np.r_[series.observed, is_zero],
        known=_repeating_last(series.known, len(series) + periods - len(series.known)),
        past=_repeating_last(series.past, periods),
    )


def _with_future_rows(series: Series, rows: int, ends_early: bool) -> Series:
    """Known covariates need no rows for a series that ends early, nor for its closed times."""
    assert series._node
    absent = np.arange(len(series.known), len(series) + rows)
    is_excused = ends_early | series._node.is_zero(series, absent, absent)
    return replace(series, known=_repeating_last(series.known, int(is_excused.cumprod().sum())))


def _repeating_last(table: Floats, rows: int) -> Floats:
    return np.pad(table, ((0, rows), (0, 0)), "edge") if rows > 0 else table
