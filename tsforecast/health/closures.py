"""Finds runs of zeros that are not demand: before a launch, in a closure, and after the end."""

import math
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import FOREVER, Edit, cycles_of, usual_values

_CHANCE = 0.01  # that ordinary zeros would make such a run anywhere in the series
_TIMES_LONGEST = 2  # an unusual run is more than this many times as long as any ordinary one
_FEWEST_BEFORE = 6
_FOLLOWING, _PARTIAL = 3, 0.7
_NEGLIGIBLE = 0.1  # all sales before a launch, as a share of one period's after it
_RECENT, _FAR_FROM_ZERO = 12, 0.4  # two zeros are enough after values so steady


def runs_of(mask: Bools) -> list[tuple[int, int]]:
    """The start and stop of each run of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))


def find_closures(series: Series) -> list[Edit]:
    """The edits of kind `launch` and `closures`. A closure may last to the series' end."""
    is_zero = series.values == 0
    if is_zero.all() or not is_zero.any():
        return []
    runs, launch = runs_of(is_zero), int(is_zero.argmin())
    cycles, filled = cycles_of(series), series.values.copy()
    seen: Ints = np.r_[0, np.cumsum(series.observed)]
    ordinary = is_zero & series.observed
    edits: list[Edit] = []
    # Runs that are unusual unless they recur, with the place of each one's edit.
    suspects: dict[tuple[int, int], int | None] = {runs.pop(0): None} if launch else {}
    launch_until = FOREVER
    zeros = run_count = longest = closed = 0
    for start, stop in runs:
        before = start - launch - closed
        stages = [(longest, FOREVER)]
        if recurrence := _recurrence(list(suspects), start, stop, cycles, longest):
            earlier, origin = recurrence
            if (place := suspects.pop(earlier)) is None:
                launch_until = origin
            else:
                edits[place] = replace(edits[place], until=origin)
            stages = [(longest, origin), (max(longest, earlier[1] - earlier[0]), FOREVER)]
        earliest = 0
        for longest, until in stages:
            if before >= _FEWEST_BEFORE and stop - start > max(_TIMES_LONGEST * longest, 1):
                needed = _unusual_length(before, zeros, run_count, stop - start)
                recent = filled[max(start - _RECENT, launch) : start]
                if not zeros and recent.min() > _FAR_FROM_ZERO * recent.mean() > 1:
                    needed = 2
                needed = max(needed, _TIMES_LONGEST * longest + 1, 2)
                since = max(int(np.searchsorted(seen, seen[start] + needed)), earliest)
                if since <= stop and since < until:
                    usual = usual_values(filled[launch:start], series.season, stop - start)
                    edits.append(Edit("closures", start, stop, since, until, usual))
                    ordinary[since - 1 : stop] = False
            earliest = until
        if edits and edits[-1].start == start and edits[-1].until == FOREVER:
            suspects[start, stop] = len(edits) - 1
            filled[start:stop] = edits[-1].values
            closed += stop - start
        elif length := int(seen[stop] - seen[start]):
            zeros, run_count, longest = zeros + length, run_count + 1, max(longest, length)
    launches = _launch(series, launch, ordinary, launch_until)
    for stop in _after_trial_sales(series, runs):
        for edit in _launch(series, stop, ordinary, FOREVER):
            launches.append(replace(edit, since=max(edit.since, stop + _FOLLOWING)))
    return launches + edits


def _after_trial_sales(series: Series, runs: list[tuple[int, int]]) -> list[int]:
    """The ends of long runs of zeros before which next to nothing was sold, as in a test order."""
    sold = np.cumsum(np.abs(series.values))
    return [
        stop
        for start, stop in runs
        if stop - start >= _FEWEST_BEFORE
        and stop + _FOLLOWING <= len(series)
        and sold[start] < _NEGLIGIBLE * series.values[stop : stop + _FOLLOWING].min()
    ]


def _unusual_length(values: int, zeros: int, runs: int, most: int) -> int:
    """How long a run must be to stand out from the ordinary zeros, or over `most` if none does."""
    # The chance of each further zero. Zeros may come in spells, as dry days do, and each one
    # raises the estimate of their share.
    so_far = np.arange(most)
    chances = np.maximum(
        (zeros + so_far + 0.5) / (values + so_far + 1), (zeros - runs) / (zeros + 1)
    )
    return 1 + int((values * np.cumprod(chances) >= _CHANCE).sum())


def _recurrence(
    suspects: list[tuple[int, int]], start: int, stop: int, cycles: list[int], longest: int
) -> tuple[tuple[int, int], int] | None:
    """An earlier run that this one repeats a cycle later, and the origin from which that shows."""
    found = []
    for first, last in suspects:
        overlap = min(max(longest + 1, 2), last - first)
        for lag in cycles:
            origin = max(start, first + lag) + overlap
            if last - first < lag and origin <= min(stop, last + lag):
                found.append((origin, (first, last)))
    return min(found)[::-1] if found else None


def _launch(series: Series, launch: int, ordinary: Bools, until: int) -> list[Edit]:
    """The leading zeros are dropped while the later values make such a run unlikely."""
    if launch < 2:
        return []
    later = ordinary[launch:]
    counts = np.arange(1, len(later) + 1)
    zeros = np.cumsum(later)
    streaks: Ints = zeros - np.maximum.accumulate(np.where(later, 0, zeros))
    unlikely = launch * np.log((zeros + 0.5) / (counts + 1)) < math.log(_CHANCE)
    unlikely &= launch > _TIMES_LONGEST * np.maximum.accumulate(streaks)
    # A first period that began late would look like the start of steep growth, so it goes too.
    first, following = series.values[launch], series.values[launch + 1 : launch + 1 + _FOLLOWING]
    is_partial = (counts > _FOLLOWING) & (0 < first < _PARTIAL * following.min(initial=np.inf))
    return [
        Edit(
            "launch",
            0,
            stop,
            launch + 1 + since,
            min(launch + 1 + end, until),
            np.full(stop, series.values[stop]),
        )
        for stop, holds in ((launch, unlikely & ~is_partial), (launch + 1, unlikely & is_partial))
        for since, end in runs_of(holds)
    ]
