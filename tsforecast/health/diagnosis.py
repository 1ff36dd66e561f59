"""All that is found in one series, for each of its origins, whether or not it is treated."""

from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import (
    FEWEST_REPEATS,
    FLAT_SHARE,
    Edit,
    cycles_of,
    days_per_value,
    find_gaps,
)
from tsforecast.health.outliers import SharedFalls, find_outliers
from tsforecast.health.rules import PERCENT_NAME, SHARE_NAME, TOTAL_NAME, Rules
from tsforecast.health.zeros import (
    RecentZeroPeriods,
    ZeroFlag,
    ZeroPeriods,
    find_closures,
    find_zero_flags,
    find_zero_periods,
)

# How long a closure must last to be taken for the series' end.
_STOPPED_ZEROS = 3
_STOPPED_DAYS = 14
_STOPPED_UNDATED_ZEROS = 6

_EXPLAINED_CYCLES = 4  # latest cycles in which a flag must cover a phase to be its zeros' cause

# A running total rises, and stalls often enough that it would have fallen if it could.
_MIN_RISES = 12
_MIN_STALLS = 12
_MANY_RISES = 24  # after which fewer stalls are needed
_STALLS_AMONG_MANY = 6

_RETURN_SHARE = 0.05  # of the values may be negative and still count as rare returns
_RETURN_SIZE = 0.25  # of the mean absolute value; a larger negative one must be an outlier
_VALUES_BELOW = 3  # a capacity is more frequent than so many values below it together; no tail is


class Diagnosis:
    """Each part is worked out when it is first asked for. Arrays are indexed by origin."""

    def __init__(self, series: Series, rules: Rules, shared: SharedFalls | None) -> None:
        self._series = series
        self._rules = rules
        self._shared = shared

    @cached_property
    def edits(self) -> list[Edit]:
        series = self._series
        outliers = find_outliers(series, cycles_of(series), self._rules.skips_gaps)
        doubted = {edit.start for edit in outliers if edit.kind == "last_value"}
        shared = self._shared.edits(series) if self._shared else []
        outliers += [edit for edit in shared if edit.start not in doubted]
        edits = find_gaps(series) + outliers + self._zero_runs
        treatments = self._rules.treatments
        if "outliers" in treatments and "disruptions" not in treatments:  # an earlier release's
            return [edit for edit in edits if edit.kind != "disruptions"]
        # Later edits prevail, and the others may have taken their values from a disruption.
        return sorted(edits, key=lambda edit: edit.kind == "disruptions")

    @cached_property
    def has_zeros(self) -> bool:
        return not self._series.values.all()

    @cached_property
    def has_limits(self) -> bool:
        """Whether anything found limits a forecast at any origin. For most series nothing does."""
        values = self._series.values
        has_ceiling = self.percentage.any() or np.isfinite(self.capacity).any()
        return bool(values.min() <= 0 or self.running_total.any() or has_ceiling)

    @cached_property
    def running_total(self) -> Bools:
        return _is_running_total(self._series, self._rules.header_of(self._series.id))

    @cached_property
    def percentage(self) -> Bools:
        header = self._rules.header_of(self._series.id)
        return _is_percentage(self._series, header, self._series.id in self._rules.percent)

    @cached_property
    def capacity(self) -> Floats:
        return _capacity(self._series)

    @cached_property
    def rare_returns(self) -> Bools:
        if self._series.values.min() >= 0:
            return _at_all_origins(self._series, False)
        is_outlier = np.zeros(len(self._series), dtype=bool)
        is_outlier[[edit.start for edit in self.edits if edit.kind == "last_value"]] = True
        return _has_rare_returns(self._series, is_outlier)

    @cached_property
    def zero_periods(self) -> list[ZeroPeriods | RecentZeroPeriods]:
        return [each for each in find_zero_periods(self._series) if each.ever_holds()]

    @cached_property
    def zero_flags(self) -> list[ZeroFlag]:
        return list(find_zero_flags(self._series))

    def always_zero(self, origins: Ints, max_lead: int, back: int = 0) -> Bools:
        """Which lead times fall on a period or flag that always meant zero, for each origin.

        The first `back` columns are the positions before the origin.
        """
        if not (self.zero_periods or self.zero_flags):
            return np.zeros((len(origins), back + max_lead), dtype=bool)
        positions = np.maximum(origins[:, None] + np.arange(-back, max_lead), 0)
        zero = np.zeros(positions.shape, dtype=bool)
        for periods in self.zero_periods:
            always = periods.at(origins, positions)
            if self.zero_flags and always.any():
                always &= ~self._exceptionally_open(periods.lag, origins, positions)
            zero |= always
        for flag in self.zero_flags:
            raised = np.r_[flag.raised, False][np.minimum(positions, len(flag.raised))]
            zero |= flag.holds[origins, None] & raised
        return zero

    def _exceptionally_open(self, lag: int, origins: Ints, positions: Ints) -> Bools:
        """Where the flag that explains a phase's zeros is off, as on a Sunday that is open."""
        ahead = positions - origins[:, None]
        latest = positions - lag * (ahead // lag + 1)
        earlier = latest[..., None] - lag * np.arange(_EXPLAINED_CYCLES)
        opened = np.zeros(positions.shape, dtype=bool)
        for flag in self.zero_flags:
            explains = (flag.raised[earlier.clip(0)] | (earlier < 0)).all(axis=-1)
            is_lowered = ~np.r_[flag.raised, True][np.minimum(positions, len(flag.raised))]
            opened |= flag.holds[origins, None] & explains & is_lowered
        return opened & (ahead >= 0)

    def closure_at(self, origin: int) -> Edit | None:
        """The closure that is going on at an origin, unless a known flag says when it ends."""
        for edit in self._zero_runs:
            if edit.kind == "closures" and edit.holds(origin) and origin <= edit.stop:
                flags = (flag for flag in self.zero_flags if flag.holds[origin])
                # Its first zeros may be ordinary ones, such as a Sunday's.
                later_half = slice((edit.start + origin) // 2, origin)
                return None if any(flag.raised[later_half].all() for flag in flags) else edit
        return None

    def has_stopped(self, origin: int) -> bool:
        """Whether a closure is going on that is long, and longer than any that ended."""
        closure = self.closure_at(origin)
        if closure is None:
            return False
        length = origin - closure.start
        days = days_per_value(self._series)
        ended = (e for e in self._zero_runs if e.kind == "closures" and e.stop < closure.start)
        fewest = max(_STOPPED_ZEROS, _STOPPED_DAYS / days) if days else _STOPPED_UNDATED_ZEROS
        return length >= fewest and all(length > e.stop - e.start for e in ended)

    def still_closed(self, origins: Ints, max_lead: int) -> Bools:
        """Which lead times are zero: as many as a closure has lasted, or all if it is the end."""
        zero = np.zeros((len(origins), max_lead), dtype=bool)
        for row, origin in enumerate(origins.tolist() if self._zero_runs else ()):
            closure = self.closure_at(origin)
            if closure:
                zero[row, : max_lead if self.has_stopped(origin) else origin - closure.start] = True
        return zero

    @cached_property
    def _zero_runs(self) -> list[Edit]:
        return find_closures(self._series)


def _is_running_total(series: Series, header: str) -> Bools:
    """By origin: whether it never fell, though it often came close, as steady growth does not.

    A header such as "cumulative" stands in for coming close.
    """
    first = series.values[: _MIN_RISES + 1]
    if (first[1:] < first[:-1]).any():  # as in most series, which spares the rest
        return _at_all_origins(series, False)
    changes = np.diff(series.values, prepend=series.values[0])
    rises = np.cumsum(changes > 0)
    mean = (series.values - series.values[0]) / np.maximum(np.arange(len(series)), 1)
    stalls = np.cumsum((changes < FLAT_SHARE * mean) & series.observed)
    needed = np.where(rises >= _MANY_RISES, _STALLS_AMONG_MANY, _MIN_STALLS)
    has_evidence = (rises >= _MIN_RISES) & ((stalls >= needed) | bool(TOTAL_NAME.search(header)))
    return _by_origin(has_evidence & (np.minimum.accumulate(changes) >= 0))


def _is_percentage(series: Series, header: str, has_signs: bool) -> Bools:
    """By origin: whether it never passed 100, and has % signs, such a header, or stops at 100."""
    values = series.values
    named = has_signs or "%" in header or bool(PERCENT_NAME.search(header))
    if not (named or 100 in values):
        return _at_all_origins(series, False)
    arrivals = np.cumsum((values == 100) & (np.diff(values, prepend=100) > 0))
    has_evidence = named | (arrivals >= FEWEST_REPEATS)
    return _by_origin(has_evidence & (np.maximum.accumulate(values) <= 100))


def _capacity(series: Series) -> Floats:
    """By origin: the highest value if the values pile up at it, or else infinity."""
    values = series.values
    highest = np.maximum.accumulate(values)
    hits = np.flatnonzero((values == highest) & series.observed)
    is_arrival = np.diff(values, prepend=values[0]) > 0
    capacity = np.full(len(series) + 1, np.inf)
    fewest = 2 * _VALUES_BELOW + 1
    tops, counts = np.unique(values[hits], return_counts=True)
    for top in tops[counts >= fewest]:
        at = hits[values[hits] == top]
        # Judged whenever the hits have doubled, since each look is another chance of an accident.
        for count in fewest * 2 ** np.arange((len(at) // fewest).bit_length()):
            origin = at[count - 1] + 1
            below = np.unique(values[:origin], return_counts=True)[1][:-1][-_VALUES_BELOW:]
            is_piled_up = len(below) == _VALUES_BELOW and count > below.sum()
            if is_piled_up and is_arrival[at[:count]].sum() >= FEWEST_REPEATS:
                capacity[origin:][highest[origin - 1 :] == top] = top
                break
    return capacity if np.isfinite(capacity).any() else _at_all_origins(series, np.inf)


def likely_ceiling(series: Series, header: str) -> float:
    """1 or 100 if the header suggests a share and the values kept below it, or else infinity.

    It is too weak a sign to limit a forecast: an exchange rate or a share's price has no ceiling.
    """
    if not (SHARE_NAME.search(header) or _is_percentage(series, header, False)[-1]):
        return np.inf
    return next((top for top in (1.0, 100.0) if series.values.max() <= top), np.inf)


def _has_rare_returns(series: Series, is_outlier: Bools) -> Bools:
    """By origin: whether it has negative values, and they are few, single, and small or outliers.

    `is_outlier` marks the values that were far outside the pattern when they were the last.
    """
    values = series.values
    counts = np.arange(1, len(series) + 1)
    negative = (values < 0) & series.observed
    large = -values > _RETURN_SIZE * np.cumsum(np.abs(values)) / counts
    lasting = np.r_[False, negative[1:] & negative[:-1]]
    broken = np.maximum.accumulate(negative & ((large & ~is_outlier) | lasting))
    returns = np.cumsum(negative)
    rare = (returns > 0) & (returns <= np.maximum(_RETURN_SHARE * counts, 1))
    # A last value that drifted below zero may be the first of many.
    return _by_origin(rare & ~broken & (~negative | is_outlier))


def _at_all_origins(series: Series, value: float) -> np.ndarray:
    """It takes no memory. Most series of a large panel have nothing else."""
    return np.broadcast_to(value, len(series) + 1)


def _by_origin(up_to_position: Bools) -> Bools:
    """What held up to one position is known at the origin after it."""
    return np.asarray(np.r_[False, up_to_position])
