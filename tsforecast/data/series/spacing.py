"""Choose each series' spacing, from its own times and those of the file or of a saved model."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.messages import option
from tsforecast.data.cells.dates import ParsedTimes
from tsforecast.data.series.sorting import SortedSeries
from tsforecast.data.time import timetables
from tsforecast.data.time.calendar import Frequency
from tsforecast.data.time.frequency import (
    IRREGULAR,
    OBSERVATION,
    Spacing,
    find_grid,
    find_spacing,
    on_slots,
)
from tsforecast.data.time.ticks import DAY

# A series with fewer times than this takes the frequency of the others, if it fits.
_FEW_TIMES = 12
# Up to this share of rows may fall on a weekend without adding a day to every week.
_FEW_STRAYS = 0.01


@dataclass
class SpacingChooser:
    """Chooses the spacing of one series after another."""

    times: ParsedTimes | None
    every: Frequency | None = None
    """The period that the times were rounded to."""
    usual_is_saved: bool = False
    whole_weeks: bool = False
    """Whether the absent days of a five-day week have positions. Otherwise it is trading days."""
    _most_strays: float = _FEW_STRAYS
    _found: dict[bytes, Spacing] = field(default_factory=dict)

    def decide_on_weeks(
        self, collection: Sequence[SortedSeries], seasons: tuple[int, ...] | None, notes: list[str]
    ) -> None:
        """Set `whole_weeks` by the user's `seasons`, or else by the values."""
        owned = ((series, self._own(series)) for series in collection)
        trading = [pair for pair in owned if timetables.counts_trading_days(pair[1])]
        if not trading:
            return
        week = len(trading[0][1].frequency.slots)
        if seasons is not None:
            # Any further day in the week would make the user's season slip.
            self.whole_weeks, self._most_strays = week in seasons, 1.0
            return
        pairs = [(series.local, series.values) for series, _ in trading]
        self.whole_weeks = timetables.has_weekly_pattern(pairs)
        if self.whole_weeks:
            notes.append(
                "The values follow a weekly pattern, so absent days keep their place in the week. "
                f"To count only the days with rows, set {option('season')} to 1."
            )

    def choose(self, series: SortedSeries, usual: Spacing | None = None) -> Spacing:
        """The series' own spacing, or `usual` if its times fit that and say little themselves.

        `usual` is the spacing of the longest series, or of the data that a model was fitted on.
        """
        own = self._own(series)
        chosen = own if usual is None or own is usual else _own_or_usual(series, own, usual)
        if usual and self.usual_is_saved and _continues(series, own.frequency, usual):
            return usual
        if chosen.frequency.kind == "slots" and not chosen.by_observation:
            return chosen if on_slots(chosen.frequency, series.times).all() else own
        if timetables.counts_trading_days(chosen) and not self.whole_weeks:
            return chosen
        return timetables.in_whole_weeks(chosen, series.times, self._most_strays)

    def _own(self, series: SortedSeries) -> Spacing:
        if self.times is None:
            return Spacing(OBSERVATION)
        key = series.times.tobytes()
        if key not in self._found:
            self._found[key] = self._find(series, self.times)
        return self._found[key]

    def _find(self, series: SortedSeries, parsed: ParsedTimes) -> Spacing:
        times = series.times
        if series.zero_span and self.every:
            return Spacing(self.every)
        if series.zero_span:
            set_days = timetables.days_of_month(times) if parsed.dated else None
            return set_days or find_grid(times, parsed.dated, parsed.unit)
        found = find_spacing(times, parsed.dated, parsed.unit)
        if parsed.dated and parsed.period == "week" and timetables.lacks_week_53(times):
            return replace(found, by_observation=True)
        if parsed.dated and found.frequency.kind == "slots":
            # An empty row on a closed day does not open it.
            times = times[on_slots(found.frequency, times) | ~np.isnan(series.values)]
            found = found if len(times) == len(series.times) else find_spacing(times, True, None)
        found = timetables.refine(found, times) if parsed.dated else found
        is_timetable = found.frequency.kind == "slots"
        if self.every and not (is_timetable and found.frequency.stride == self.every.stride):
            return Spacing(self.every)
        return found


def _own_or_usual(series: SortedSeries, own: Spacing, usual: Spacing) -> Spacing:
    if series.zero_span and (usual.by_observation or usual.frequency.kind == "slots"):
        return own  # That frequency skips times that must be zeros.
    few = len(series.times) < _FEW_TIMES
    if own.frequency.kind == usual.frequency.kind == "months" and len(series.times) > 1:
        stride = usual.frequency.stride
        if few and own.frequency.stride % stride == 0:
            return replace(
                own, frequency=replace(own.frequency, name=usual.frequency.name, stride=stride)
            )
        return own
    same_stride = own.frequency.stride == usual.frequency.stride and usual.frequency.kind == "slots"
    if (few or same_stride or own.frequency.name == IRREGULAR) and usual.fits(series.times):
        return replace(usual, by_observation=usual.by_observation or own.by_observation)
    return own


def _continues(series: SortedSeries, own: Frequency, saved: Spacing) -> bool:
    """Whether newer times take the saved spacing, though they may show a timetable of their own."""
    frequency = saved.frequency
    if frequency.name == IRREGULAR:  # The model counts observations, whatever timetable they show.
        return own.kind in ("slots", "month_days")
    if saved.by_observation:
        is_alike = frequency.kind == "slots" and own.stride == frequency.stride
        return is_alike and saved.fits(series.times)
    if frequency.stride > DAY:
        return False
    if frequency.kind != "slots":
        return own.kind == "slots" and own.stride == frequency.stride and saved.fits(series.times)
    alike = len(series.times) < _FEW_TIMES or own.stride == frequency.stride
    return bool((alike or own.name == IRREGULAR) and on_slots(frequency, series.times).mean() > 0.7)
