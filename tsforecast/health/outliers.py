"""Finds one-off spikes, dips and disruptions, and an odd last value, in a series or a panel."""

from collections.abc import Sequence
from functools import cached_property
from statistics import median

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import (
    FEWEST_JUDGED,
    FOREVER,
    PATTERN_SEASONS,
    RECENT,
    SERIES_SAMPLED,
    Edit,
    cycles_of,
    runs_of,
    usual_values,
)

# Distances from the expected value, in typical errors. Normal noise has 1.5 of them to the
# standard deviation.
_OUTLIER_ERRORS = 9.0
_LOW_LAST_ERRORS = 6.0  # unfinished periods are common, so a low last value needs less evidence
_TAIL_ERRORS = 4.0  # many residuals of this size mean heavy tails, not outliers
_DIP_ERRORS = 3.5  # enough for the deepest dip of a steady series
_RECORD_LOW_ERRORS = 3.0  # enough for a record low

# Multiples of the expected value. Smaller departures do little harm, however rare they are.
_CLEAR_RATIO = 2.0  # an outlier is this many times too high or too low
_MIN_RATIO = 1.5  # enough at twice _OUTLIER_ERRORS
_LOW_LAST_RATIO = 0.75  # a low last value is at most this
_DIP_RATIO = 0.68  # and a deepest dip at most this

_DIP_DEPTH_RATIO = 1.3  # times the second deepest recent dip
_RECORD_LOW_RATIO = 0.7  # times the lowest recent value
_STEADY_NOISE = 0.06  # a steady series' typical error, as a share of the expected root
_INTERMITTENT_SHARE = 0.1  # of values that are zero or not, unlike those a season before
_SIMILAR_SHARE = 0.4  # a residual of this share of another's size is of the same kind

# Numbers of values.
_MIN_HISTORY = 8  # before the noise can be measured
_SCALE_WINDOW = 50  # that give the typical error
_MEMORY = 1000  # searched for similar residuals, which bounds the time for a long series
_MAX_WIDTH = 2  # in one outlier; a longer departure is a shift of level
_VALUES_FOR_A_SECOND = 36  # before a series may have two similar outliers
_VALUES_FOR_EACH_MORE = 300  # for each further one

# For a fall that the series of a panel share.
_LOW_SERIES_RATIO = 0.9  # a series is low below this multiple of its usual value
_MIN_LOW_SHARE = 0.7  # of the series must be low, so that a few large ones do not decide
_MAX_ENDED_SHARE = 0.1  # of the total may be in series that end just before the fall


def find_outliers(series: Series, cycles: list[int], skips_gaps: bool = True) -> list[Edit]:
    """The edits of kind `outliers`, `last_value` and `disruptions`.

    A peak may recur at the lags `cycles`. `skips_gaps` is as in `Rules`.
    """
    launch = int((series.values != 0).argmax())
    if len(series) - launch <= _MIN_HISTORY:
        return []
    residuals = _Residuals(series.between(launch, len(series)), cycles, skips_gaps)
    return [
        Edit(kind, launch + start, launch + stop, launch + since, launch + until, values)
        for position in residuals.candidates().tolist()
        for judge in (residuals.judge, residuals.disruption)
        for kind, start, stop, since, until, values in judge(position)
    ]


class _Residuals:
    """How far each value lies from what the values before it suggest.

    It works on square roots, which steady the noise of counts and of growing series, and unlike
    logarithms allow zeros.
    """

    def __init__(self, series: Series, cycles: list[int], skips_gaps: bool) -> None:
        self._series = series
        self._cycles = cycles
        roots = _signed_roots(series.values)
        self._roots = roots
        season = series.season
        positions = np.arange(len(series))
        level = _median_of_earlier(roots, 1)
        level[:3] = np.sort(roots[:5])[2]  # their median
        self._from_level = roots - level
        low = level
        high = level
        window = max(_SCALE_WINDOW, 2 * season)
        counted = series.observed | (not skips_gaps)
        scale = _typical_error(self._from_level, counted, window)
        if 1 < season < len(series):
            last_cycle = np.concatenate([level[:season], roots[:-season]])
            pattern = np.where(
                positions < 3 * season, last_cycle, _median_of_earlier(roots, season)
            )
            seasonal = pattern + _median_of_earlier(roots - pattern, 1)
            seasonal_scale = _typical_error(
                roots - seasonal, counted & (positions >= season), window
            )
            better = (positions >= season + FEWEST_JUDGED) & (seasonal_scale < scale)
            # The pattern as it was counts too: a past closure or shift distorts its adjustment.
            # Growth that has lasted is no distortion, so it lifts that pattern towards the level.
            growth = _least_of_earlier(np.where(positions < season, np.inf, roots - pattern))
            grown = np.maximum(pattern, np.minimum(pattern + growth, level))
            low = np.where(better, np.minimum(seasonal, grown), level)
            high = np.where(better, np.maximum(seasonal, pattern), level)
            scale = np.where(better, seasonal_scale, scale)
        # The first values are judged later, by the noise of those that follow them.
        later_scale = scale[2 * _MIN_HISTORY] if len(scale) > 2 * _MIN_HISTORY else 0
        scale[:_MIN_HISTORY] = later_scale or np.inf
        self._expected = roots.clip(low, high)
        self._residuals = np.where(series.observed, roots - self._expected, 0)
        self._scale = scale
        self._disrupted_until = 0
        ratios = series.values / np.where(self._expected > 0, self._expected, np.nan) ** 2
        self._ratios = np.where(self._residuals == 0, 1, ratios)

    def candidates(self) -> Ints:
        """The positions worth judging. An intermittent series has none."""
        matters = (self._ratios >= _MIN_RATIO) | (self._ratios <= _LOW_LAST_RATIO)
        is_zero = self._series.values == 0
        season = self._series.season
        if is_zero.any():
            switches = np.r_[np.zeros(season), is_zero[season:] != is_zero[:-season]]
            counts = np.arange(len(is_zero))
            earlier_switches = np.r_[0, np.cumsum(switches)][counts]
            matters &= earlier_switches <= np.maximum(_INTERMITTENT_SHARE * counts, 2)
        return np.flatnonzero(
            matters & (np.abs(self._residuals) > _RECORD_LOW_ERRORS * self._scale)
        )

    def judge(self, at: int) -> list[tuple[str, int, int, int, int, Floats]]:
        """The fields of the edits for one candidate."""
        series = self._series
        size = self._residuals[at]
        if at and self._residuals[at - 1] / size >= _SIMILAR_SHARE:
            return []  # it continues a departure
        is_far = abs(size) > _LOW_LAST_ERRORS * self._scale[at]
        until = self._origin_when_common(at) if is_far else 0
        if until <= at + 1 and not (self._is_record_low(at) or self._is_deepest_fall(at)):
            return []
        if self._has_precedent(at):
            if not self._is_below_precedents(at):
                return []
            until = 0  # so it is doubted only while it is the last value
        if self._covariate_explains(at):
            return []
        until = min([until, *(later + 1 for later in self._repeats(at, 1))])
        before = series.values[:at] if at >= 3 else series.values[:5]
        usual = usual_values(before, series.season, _MAX_WIDTH + 1)
        if usual[0] <= 0 or self._is_a_usual_step(at):
            return []
        ratio = series.values[at] / usual[0]
        far = abs(size) > _OUTLIER_ERRORS * self._scale[at]
        edits = []
        if at >= _MIN_HISTORY and (ratio <= _LOW_LAST_RATIO or (far and ratio >= _CLEAR_RATIO)):
            edits.append(("last_value", at, at + 1, at + 1, at + 2, usual[:1]))
        factor = _MIN_RATIO if abs(size) > 2 * _OUTLIER_ERRORS * self._scale[at] else _CLEAR_RATIO
        is_outlier = far and not 1 / factor < ratio < factor
        stop = self._back_to_normal(at, usual) if is_outlier else None
        if stop:
            since = stop + 1 if at >= _MIN_HISTORY else 2 * _MIN_HISTORY + 1
            # In the first cycle, only the next one can tell an outlier from a seasonal peak.
            since = max([since, *(at + lag + 2 for lag in series.seasons if at < lag)])
            edits.append(("outliers", at, stop, since, until, usual[: stop - at]))
        return edits

    def disruption(self, at: int) -> list[tuple[str, int, int, int, int, Floats]]:
        """Like `judge`, for a departure that is too long for an outlier, and has ended.

        It needs the longest cycle before it, to show that it is no yearly event.
        """
        series = self._series
        size = self._residuals[at]
        cycle = max([RECENT, *self._cycles])
        is_far = abs(size) > _TAIL_ERRORS * self._scale[at]
        if not is_far or not cycle <= at < len(series) - _MIN_HISTORY:
            return []
        if self._residuals[at + 1] / size < _SIMILAR_SHARE:
            return []
        # Its first values may have been too close to the pattern to be noticed.
        start = at - _MAX_WIDTH
        pattern = usual_values(series.values[:start], series.season, series.season)
        usual = pattern[(np.arange(len(series)) - start) % series.season]
        expected = np.sqrt(np.where(usual > 0, usual, np.nan))
        departures = np.nan_to_num(np.sign(size) * (self._roots / expected - 1))
        noise = self._scale[at] / np.sqrt(max(pattern.mean(), 0) or np.nan)

        depths = np.maximum.accumulate(departures[at:])
        is_back = np.abs(departures[at:]) < np.maximum(
            depths * _SIMILAR_SHARE / 2, _TAIL_ERRORS * noise
        )
        calm = [(a, b) for a, b in runs_of(is_back) if b - a >= _MIN_HISTORY]
        # After longer, the earlier pattern is too old to stand in.
        if not calm or not _MAX_WIDTH < calm[0][0] <= PATTERN_SEASONS * cycle:
            return []
        back = at + calm[0][0]
        since = back + _MIN_HISTORY
        if at < self._disrupted_until <= since:
            return []  # it is part of the last one
        depth = departures[at:back].mean()
        ratio = (1 + np.sign(size) * depth) ** 2
        is_clear = depth > _LOW_LAST_ERRORS * noise and not 1 / _MIN_RATIO < ratio < _MIN_RATIO
        if not is_clear or not series.values[at:back].any():  # zeros alone are a closure
            return []
        # Each stretch as long, by its first position.
        totals = np.r_[0, np.cumsum(departures)]
        length = back - at
        alike = np.flatnonzero(totals[length:] - totals[:-length] > _SIMILAR_SHARE * depth * length)
        alike = alike[np.abs(alike - at) < 2 * cycle + length]
        if (alike + length <= at).any() or self._covariate_explains(at):
            return []
        until = min((alike[alike >= back] + length).tolist(), default=FOREVER)
        self._disrupted_until = since
        # The end of the recovery is replaced too, and the level moves evenly to that after it.
        stop = since - _MIN_HISTORY // 2
        growth = (1 + np.sign(size) * np.median(departures[stop:since])) ** 2
        values = usual[start:stop] * np.linspace(1, growth, stop - start)
        return [("disruptions", start, stop, since, until, values)]

    def _is_record_low(self, at: int) -> bool:
        """Whether it is far below every recent value that is not zero. Noise seldom is."""
        value = self._series.values[at]
        season = self._series.season
        recent = self._series.values[max(at - max(_SCALE_WINDOW, season), 0) : at]
        if at < RECENT or self._residuals[at] > 0 or (value <= 0 and recent.min() <= 0):
            return False
        return bool(recent.any() and value < _RECORD_LOW_RATIO * recent[recent != 0].min())

    def _is_deepest_fall(self, at: int) -> bool:
        """Whether it is far deeper than the recent dips, of which one may be an outlier itself."""
        size = self._residuals[at]
        scale = self._scale[at]
        is_steady = scale < _STEADY_NOISE * self._expected[at]
        if at < RECENT or not is_steady or size > -_DIP_ERRORS * scale:
            return False
        earlier = np.sort(self._residuals[max(at - _SCALE_WINDOW, 0) : at])
        return bool(0 < self._ratios[at] <= _DIP_RATIO and size < _DIP_DEPTH_RATIO * earlier[1])

    def _is_a_usual_step(self, at: int) -> bool:
        """Near zero, roots make much of a small change, so it must be large in itself too."""
        values = self._series.values
        if at < _MIN_HISTORY:
            return False
        lags = [lag for lag in (1, self._series.season) if lag < at]
        recent = {lag: values[:at][-RECENT - lag :] for lag in lags}
        usual = min(
            median(np.abs(window[lag:] - window[:-lag]).tolist()) for lag, window in recent.items()
        )
        return any(abs(values[at] - values[at - lag]) < 2 * usual for lag in lags)

    def _origin_when_common(self, at: int) -> int:
        """The origin from which similar residuals (lumpy orders, say) are too many for outliers."""
        first = max(at - _MEMORY, 0)
        origin = FOREVER
        shares = self._residuals[first : at + _MEMORY] / self._residuals[at]
        # Heavy tails show in smaller residuals too, in either direction.
        in_tail = np.clip(
            _TAIL_ERRORS * self._scale[at] / abs(self._residuals[at]),
            _SIMILAR_SHARE / 2,
            _SIMILAR_SHARE,
        )
        for alike, spare in ((shares >= _SIMILAR_SHARE, 0), (np.abs(shares) >= in_tail, 2)):
            starts = first + np.flatnonzero(alike & ~np.r_[False, alike[:-1]])
            counted = (j for j in starts.tolist() if not self._is_seasonal(j, at))
            for count, j in enumerate(counted, 1):
                if count > spare + _most_outliers(max(j, at)):
                    origin = min(origin, j + 1)
                    break
            if origin <= at + 1:
                break
        return origin

    def _back_to_normal(self, at: int, usual: Floats) -> int | None:
        """Where the series is back to normal, or None if it is not soon, as after a level shift."""
        normal = _signed_roots(usual)
        for stop in range(at + 1, min(at + _MAX_WIDTH + 1, len(self._roots))):
            if (self._roots[stop] - normal[stop - at]) / self._residuals[at] < _SIMILAR_SHARE:
                return stop
        return None

    def _is_seasonal(self, position: int, now: int) -> bool:
        """Whether a departure in the first cycle, which nothing could foresee, was repeated."""
        season = self._series.season
        if not position < season < now - position or season == 1:
            return False
        change = self._roots[position + season] - self._roots[position]
        return bool(abs(change) < abs(self._residuals[position]) / 2)

    def _repeats(self, at: int, direction: int) -> list[int]:
        """Similar departures from the level at the same time of an earlier or later cycle."""
        departure = (
            self._from_level[at] if self._from_level[at] * self._residuals[at] > 0 else np.inf
        )
        positions = []
        for lag in self._cycles:
            slack = (lag >= 12) + (lag >= 360)  # feasts move, and weekdays do within the year
            positions += [at + direction * lag + shift for shift in range(-slack, slack + 1)]
        return [
            j
            for j in positions
            if 0 <= j < len(self._roots) and self._from_level[j] / departure >= 0.5
        ]

    def _has_precedent(self, at: int) -> bool:
        """Whether it happened a cycle ago, or only undoes a recent or last cycle's departure."""
        season = self._series.season
        recent = self._residuals[max(at - RECENT, 0) : at] / self._residuals[at]
        undoes = ((recent < -0.5) & (recent > -2)).any() or (recent[-3:] < -0.5).sum() > 1
        echoes = 1 < season <= at and self._residuals[at - season] / self._residuals[at] < -0.5
        return bool(undoes or echoes or self._repeats(at, -1))

    def _is_below_precedents(self, at: int) -> bool:
        """Whether it is too low to be a return to the old level, or last cycle's dip again."""
        values = self._series.values
        if at < RECENT or self._residuals[at] > 0:
            return False
        earlier = [at - lag for lag in self._cycles if lag <= at] + self._repeats(at, -1)
        lowest = min([median(values[at - RECENT : at].tolist()), *values[earlier]])
        return bool(0 <= values[at] < _LOW_LAST_RATIO * lowest)

    def _covariate_explains(self, at: int) -> bool:
        """Whether a known covariate has an unusual value here, such as a promotion's flag."""
        # A flag that has often been up with no such effect explains nothing.
        return any(
            len(same) < 3 or self._from_level[same].mean() / self._residuals[at] > 0.1
            for same in _unusual_covariates(self._series, at)
        )


def _unusual_covariates(series: Series, at: int) -> list[Ints]:
    """For each known covariate that is unusual at a position: where it had that value before."""
    first = max(at - _MEMORY, 0)
    unusual: list[Ints] = []
    for index, column in enumerate(series.known_columns):
        if column.kind == "calendar":
            continue
        cells = series.known[first : max(at, _MIN_HISTORY) + 1, index]
        deviations = np.abs(cells - np.median(cells))
        if deviations[at - first] > 2 * deviations.mean():
            unusual.append(first + np.flatnonzero(cells[: at - first] == cells[at - first]))
    return unusual


def _most_outliers(length: int) -> int:
    return 1 + (length >= _VALUES_FOR_A_SECOND) + min(length, _MEMORY) // _VALUES_FOR_EACH_MORE


def _signed_roots(values: Floats) -> Floats:
    return np.asarray(np.sign(values) * np.sqrt(np.abs(values)))


def _median_of_earlier(values: Floats, lag: int) -> Floats:
    """The median of the values 1, 2 and 3 lags earlier, with zeros before the first value."""
    padded = np.concatenate([np.zeros(3 * lag), values])
    a, b, c = (padded[back * lag :][: len(values)] for back in range(3))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def _least_of_earlier(values: Floats) -> Floats:
    """The least of the recent values before each position."""
    padded = np.concatenate([np.full(RECENT, np.inf), values[:-1]])
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, len(values)).min(axis=0))


def _typical_error(errors: Floats, counted: Bools, window: int) -> Floats:
    """The size of the counted errors before each position.

    It is a mean of roots, which outliers barely move.
    """
    totals = np.concatenate([[0], np.sqrt(np.abs(errors[counted])).cumsum()])
    stops: Ints = counted.cumsum() - counted
    starts = np.maximum(stops - window, 0)
    return np.asarray(((totals[stops] - totals[starts]) / np.maximum(stops - starts, 1)) ** 2)


class SharedFalls:
    """The times at which the total was far below its pattern, and most series were low too.

    An unfinished period does that. Noise hides it in single series, but cancels in their total.
    """

    def __init__(self, collection: Sequence[Series]) -> None:
        self._collection = collection

    def edits(self, series: Series) -> list[Edit]:
        """The edits of kind `last_value` for one of the series."""
        edits = []
        for time in self._times:
            compared = _against_usual(series, time)
            if compared:
                at, usual = compared
                if series.values[at] < usual[0]:
                    edits.append(Edit("last_value", at, at + 1, at + 1, at + 2, usual))
        return edits

    @cached_property
    def _times(self) -> list[int]:
        collection = self._collection
        # Without dates, nothing says that the series' values belong to the same periods.
        if len(collection) < 2 or collection[0].times(np.array([0])) is None:
            return []
        clock, time_indices = np.unique(
            np.concatenate([s.clock for s in collection]), return_inverse=True
        )
        # Adding up roots keeps the noise of one large series from hiding the others.
        roots = [np.sqrt(np.maximum(s.values, 0)) for s in collection]
        total = np.bincount(time_indices, np.concatenate(roots))
        ends: Ints = np.searchsorted(clock, [s.clock[-1] for s in collection])
        ended = np.bincount(ends, [of_series[-1] for of_series in roots])
        summed = Series.of(total**2, seasons=collection[0].seasons)
        return [
            int(clock[edit.start])
            for edit in find_outliers(summed, cycles_of(collection[0]))
            if edit.kind == "last_value"
            and summed.values[edit.start] < edit.values[0]
            and ended[edit.start - 1] <= _MAX_ENDED_SHARE * total[edit.start - 1]
            and self._most_are_low(int(clock[edit.start]))
        ]

    def _most_are_low(self, time: int) -> bool:
        is_low = []
        for series in self._collection:
            compared = _against_usual(series, time)
            if compared:
                at, usual = compared
                is_low.append(series.values[at] < _LOW_SERIES_RATIO * usual[0])
            if len(is_low) == SERIES_SAMPLED:
                break
        return len(is_low) > 1 and sum(is_low) >= _MIN_LOW_SHARE * len(is_low)


def _against_usual(series: Series, time: int) -> tuple[int, Floats] | None:
    """A time's position and its usual value, unless the series has nothing to compare there."""
    at = int(np.searchsorted(series.clock, time))
    launch = int((series.values != 0).argmax())
    if not launch < at < len(series) or series.clock[at] != time or not series.observed[at]:
        return None
    usual = usual_values(series.values[launch:at], series.season, 1)
    return (at, usual) if usual[0] > 0 and not _unusual_covariates(series, at) else None
