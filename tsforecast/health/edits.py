"""Edits to what models see of a series, the usual values that they put in, and gap filling."""

import sys
from dataclasses import dataclass
from statistics import median

import numpy as np

from tsforecast._base.arrays import Bools, Floats
from tsforecast._base.series import Series

FOREVER = sys.maxsize
FEWEST_JUDGED = 6  # values, before anything is judged by them
RECENT = 12  # values that show the recent level and steps
FEWEST_REPEATS = 3  # of a coincidence, such as a rise to the same value, before it is no chance
FLAT_SHARE = 0.25  # of the usual change; a smaller one counts as none
SERIES_SAMPLED = 200  # of a panel, which show what most of its series do

_DAYS_IN_WEEK = 7
_DAYS_IN_YEAR = 365.25
_STEPS_TIMED = 210  # steps whose mean length is measured: whole weeks of 5, 6 or 7 days
PATTERN_SEASONS = 3  # seasons whose median is the usual pattern, so that one odd season is ignored
_LEVEL_VALUES = 5  # latest values that set the level of that pattern
_MAX_GROWTH = 4  # factor by which they may raise or lower it
_MIN_GAP = 3  # values; in a shorter gap, repeating the last value does little harm
_GAP_SEASONS = 4  # seasons before a gap that must show a seasonal pattern


@dataclass(frozen=True, eq=False)
class Edit:
    """Replaces `values[start:stop]` at the origins from `since` up to, but not at, `until`.

    Whether it holds at an origin, and what it puts before that origin, depend only on earlier
    values. So one pass over a series serves all of its origins.
    """

    kind: str
    """The key of `cleaning` that switches it, or "disruptions"."""
    start: int
    stop: int
    since: int
    until: int
    values: Floats

    def holds(self, origin: int) -> bool:
        return self.since <= origin < self.until


def days_per_value(series: Series) -> float | None:
    """The mean time between values, or None without dates."""
    steps = min(len(series) - 1, _STEPS_TIMED)
    times = series.times(np.array([0, steps]))
    if times is None or not steps:
        return None
    return float((times[1] - times[0]) / np.timedelta64(1, "D")) / steps


def cycles_of(series: Series) -> list[int]:
    """The lags at which an event may recur: the seasons, and with dates the week and the year."""
    lags = set(series.seasons)
    days = days_per_value(series)
    if days:
        lags |= {round(_DAYS_IN_WEEK / days), round(_DAYS_IN_YEAR / days)}
    return sorted(lag for lag in lags if lag > 1)


def usual_values(before: Floats, season: int, count: int) -> Floats:
    """What would ordinarily follow `before`: its recent seasonal pattern, at its latest level."""
    recent = before[-_LEVEL_VALUES:]
    if season == 1 or len(before) < season:
        return np.full(count, median(recent[-3:].tolist()) or recent.mean())
    cycles = min(max((len(before) - _LEVEL_VALUES) // season, 1), PATTERN_SEASONS)
    # The same cycles predict the recent values too, which shows how the level has changed since.
    known = min(len(before) - cycles * season, _LEVEL_VALUES)
    lags = season * np.arange(1, cycles + 1)[:, None]
    positions = len(before) + np.arange(-known, season) - lags
    # On so few values, Python's median is many times as quick as NumPy's.
    usual = [median(phase) for phase in before[positions].T.tolist()]
    pairs = zip(before[len(before) - known :].tolist(), usual[:known], strict=True)
    growth = median([now / then for now, then in pairs if now > 0 and then > 0] or [1.0])
    pattern = np.array(usual[known:]) * min(max(growth, 1 / _MAX_GROWTH), _MAX_GROWTH)
    return np.asarray(pattern[np.arange(count) % season])


def runs_of(mask: Bools) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def find_gaps(series: Series) -> list[Edit]:
    """Fill long gaps by the season. Loading repeats the last value, which flattens a pattern."""
    season = series.season
    if season == 1 or series.observed.all():
        return []
    values = series.values.copy()
    edits = []
    for start, stop in runs_of(~series.observed):
        if stop - start < _MIN_GAP or start < 2 * season:
            continue
        recent = values[:start][-_GAP_SEASONS * season :]
        in_phase, out_of_phase = (
            np.abs(recent[lag:] - recent[:-lag]).mean() for lag in (season, season // 2)
        )
        if in_phase < out_of_phase:
            usual = values[start:stop] = usual_values(values[:start], season, stop - start)
            edits.append(Edit("gaps", start, stop, start + _MIN_GAP, FOREVER, usual))
    return edits
