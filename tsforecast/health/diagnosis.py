"""All that is found in one series, for each of its origins, whether or not it is treated."""

from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Bools, Ints
from tsforecast._base.series import Series
from tsforecast.health import limits
from tsforecast.health.closures import find_closures
from tsforecast.health.edits import Edit, cycles_of, days_per_value
from tsforecast.health.gaps import find_gaps
from tsforecast.health.outliers import find_outliers
from tsforecast.health.rules import Rules
from tsforecast.health.shared_falls import SharedFalls
from tsforecast.health.structural_zeros import (
    RecentZeroPeriods,
    ZeroFlag,
    ZeroPeriods,
    find_zero_flags,
    find_zero_periods,
)

# How long a closure must last to be taken for the end.
_FEWEST_ZEROS, _FEWEST_DAYS, _FEWEST_UNDATED = 3, 14, 6
_EXPLAINED_CYCLES = 4


class Diagnosis:
    """Each part is worked out when it is first asked for. Arrays are indexed by origin."""

    def __init__(self, series: Series, rules: Rules, shared: SharedFalls | None) -> None:
        self._series = series
        self._rules = rules
        self._shared = shared

    @cached_property
    def edits(self) -> list[Edit]:
        series = self._series
        own = find_outliers(series, cycles_of(series), self._rules.skips_gaps)
        doubted = {edit.start for edit in own if edit.kind == "last_value"}
        shared = self._shared.edits(series) if self._shared else []
        own += [edit for edit in shared if edit.start not in doubted]
        return find_gaps(series) + own + self._zero_runs

    @cached_property
    def has_zeros(self) -> bool:
        return not self._series.values.all()

    @cached_property
    def has_limits(self) -> bool:
        """Whether anything found limits a forecast at any origin. For most series nothing does."""
        values = self._series.values
        return bool(values.min() <= 0 or self.running_total.any() or self.percentage.any())

    @cached_property
    def running_total(self) -> Bools:
        return limits.is_running_total(self._series, self._rules.header_of(self._series.id))

    @cached_property
    def percentage(self) -> Bools:
        header = self._rules.header_of(self._series.id)
        return limits.is_percentage(self._series, header, self._series.id in self._rules.percent)

    @cached_property
    def rare_returns(self) -> Bools:
        is_outlier = np.zeros(len(self._series), dtype=bool)
        is_outlier[[edit.start for edit in self.edits if edit.kind == "last_value"]] = True
        return limits.has_rare_returns(self._series, is_outlier)

    @cached_property
    def zero_periods(self) -> list[ZeroPeriods | RecentZeroPeriods]:
        return list(find_zero_periods(self._series))

    @cached_property
    def zero_flags(self) -> list[ZeroFlag]:
        return list(find_zero_flags(self._series))

    def always_zero(self, origins: Ints, max_lead: int, back: int = 0) -> Bools:
        """Which lead times fall on a period or flag that always meant zero, for each origin.

        The first `back` columns are the positions before the origin.
        """
        positions = np.maximum(origins[:, None] + np.arange(-back, max_lead), 0)
        zero = np.zeros(positions.shape, dtype=bool)
        for periods in self.zero_periods:
            always = periods.at(origins, positions)
            if self.zero_flags and always.any():
                always &= ~self._opened(periods.lag, origins, positions)
            zero |= always
        for flag in self.zero_flags:
            raised = np.r_[flag.raised, False][np.minimum(positions, len(flag.raised))]
            zero |= flag.holds[origins, None] & raised
        return zero

    def _opened(self, lag: int, origins: Ints, positions: Ints) -> Bools:
        """Where a flag is lowered that has lately explained the phase's zeros: an open Sunday."""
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
        if (closure := self.closure_at(origin)) is None:
            return False
        length, days = origin - closure.start, days_per_value(self._series)
        ended = (e for e in self._zero_runs if e.kind == "closures" and e.stop < closure.start)
        fewest = max(_FEWEST_ZEROS, _FEWEST_DAYS / days) if days else _FEWEST_UNDATED
        return length >= fewest and all(length > e.stop - e.start for e in ended)

    def still_closed(self, origins: Ints, max_lead: int) -> Bools:
        """A closure is expected to last as long again, and a series that has stopped for good."""
        zero = np.zeros((len(origins), max_lead), dtype=bool)
        for row, origin in enumerate(origins.tolist() if self._zero_runs else ()):
            if closure := self.closure_at(origin):
                zero[row, : max_lead if self.has_stopped(origin) else origin - closure.start] = True
        return zero

    @cached_property
    def _zero_runs(self) -> list[Edit]:
        return find_closures(self._series)
