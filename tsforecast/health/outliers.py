"""Finds one-off spikes and dips, and a last value that is far outside the pattern."""

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.series import Series
from tsforecast.health.edits import FOREVER, Edit, usual_values

# In typical errors, of which normal noise has 1.5 to the standard deviation. Unfinished periods
# are common, so a low last value needs less evidence.
_FAR, _FAR_FOR_A_LOW_LAST, _TAIL = 9.0, 6.0, 4.0
# As multiples of the expected value. Smaller departures do little harm, however rare they are.
_FACTOR, _CLEAR_FACTOR, _LOW_FOR_A_LAST = 1.5, 2.0, 0.75
_INTERMITTENT = 0.1  # the share of values that are zero or not, unlike those a season before
_FAR_FOR_A_RECORD, _RECORD = 3.0, 0.7  # for one below this share of the lowest recent value
# Or for a steady series' deepest fall, if it is this many times as deep as others and this low.
_FAR_FOR_THE_DEEPEST, _DEEPER, _LOW_FOR_THE_DEEPEST = 3.5, 1.3, 0.68
_STEADY = 0.06  # the typical error as a share of the expected root
_ALIKE = 0.4  # a departure of this share of another's size is of the same kind
_FEWEST_BEFORE, _FEWEST_SEASONAL, _SCALE_WINDOW, _MEMORY = 8, 6, 50, 1000
_RECENT = 12
_WIDEST = 2
_VALUES_FOR_A_SECOND, _VALUES_FOR_EACH_MORE = 36, 300


def find_outliers(series: Series, cycles: list[int], skips_gaps: bool = True) -> list[Edit]:
    """The edits of kind `outliers` and `last_value`.

    A peak may recur at the lags `cycles`. `skips_gaps` is as in `Rules`.
    """
    launch = int((series.values != 0).argmax())
    if len(series) - launch <= _FEWEST_BEFORE:
        return []
    departures = _Departures(series.between(launch, len(series)), cycles, skips_gaps)
    return [
        Edit(kind, launch + start, launch + stop, launch + since, launch + until, values)
        for position in departures.candidates().tolist()
        for kind, start, stop, since, until, values in departures.judge(position)
    ]


class _Departures:
    """How far each value lies from what the values before it suggest.

    It works on square roots, which steady the noise of counts and of growing series, and unlike
    logarithms allow zeros.
    """

    def __init__(self, series: Series, cycles: list[int], skips_gaps: bool) -> None:
        self._series, self._cycles = series, cycles
        self._roots = roots = _signed_roots(series.values)
        season, positions = series.season, np.arange(len(series))
        level = _median_of_earlier(roots, 1)
        level[:3] = np.median(roots[:5])
        self._from_level = roots - level
        low, high = level, level
        window = max(_SCALE_WINDOW, 2 * season)
        counted = series.observed | (not skips_gaps)
        scale = _typical(self._from_level, counted, window)
        if 1 < season < len(series):
            last_cycle = np.r_[level[:season], roots[:-season]]
            pattern = np.where(
                positions < 3 * season, last_cycle, _median_of_earlier(roots, season)
            )
            seasonal = pattern + _median_of_earlier(roots - pattern, 1)
            seasonal_scale = _typical(roots - seasonal, counted & (positions >= season), window)
            better = (positions >= season + _FEWEST_SEASONAL) & (seasonal_scale < scale)
            # The pattern as it was counts too: a past closure or shift distorts its adjustment.
            # Growth that has lasted is no distortion, so it lifts that pattern towards the level.
            growth = _least_of_earlier(np.where(positions < season, np.inf, roots - pattern))
            grown = np.maximum(pattern, np.minimum(pattern + growth, level))
            low = np.where(better, np.minimum(seasonal, grown), level)
            high = np.where(better, np.maximum(seasonal, pattern), level)
            scale = np.where(better, seasonal_scale, scale)
        # The first values are judged later, by the noise of those that follow them.
        scale[:_FEWEST_BEFORE] = scale[2 * _FEWEST_BEFORE :][:1].sum() or np.inf
        self._expected = roots.clip(low, high)
        self._sizes = np.where(series.observed, roots - self._expected, 0)
        self._scale = scale
        ratios = series.values / np.where(self._expected > 0, self._expected, np.nan) ** 2
        self._ratios = np.where(self._sizes == 0, 1, ratios)

    def candidates(self) -> Ints:
        matters = (self._ratios >= _FACTOR) | (self._ratios <= _LOW_FOR_A_LAST)
        is_zero, season = self._series.values == 0, self._series.season
        if is_zero.any():
            switches = np.r_[np.zeros(season), is_zero[season:] != is_zero[:-season]]
            counts = np.arange(len(is_zero))
            earlier_switches = np.r_[0, np.cumsum(switches)][counts]
            matters &= earlier_switches <= np.maximum(_INTERMITTENT * counts, 2)
        return np.flatnonzero(matters & (np.abs(self._sizes) > _FAR_FOR_A_RECORD * self._scale))

    def judge(self, at: int) -> list[tuple[str, int, int, int, int, Floats]]:
        """The fields of the edits for one candidate."""
        series, size = self._series, self._sizes[at]
        if at and self._sizes[at - 1] / size >= _ALIKE:
            return []  # it continues a departure
        is_far = abs(size) > _FAR_FOR_A_LOW_LAST * self._scale[at]
        until = self._common_from(at) if is_far else 0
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
        usual = usual_values(before, series.season, _WIDEST + 1)
        if usual[0] <= 0 or self._is_a_usual_step(at):
            return []
        ratio, far, edits = series.values[at] / usual[0], abs(size) > _FAR * self._scale[at], []
        if at >= _FEWEST_BEFORE and (ratio <= _LOW_FOR_A_LAST or (far and ratio >= _CLEAR_FACTOR)):
            edits.append(("last_value", at, at + 1, at + 1, at + 2, usual[:1]))
        factor = _FACTOR if abs(size) > 2 * _FAR * self._scale[at] else _CLEAR_FACTOR
        if far and not 1 / factor < ratio < factor and (stop := self._end(at, usual)):
            since = stop + 1 if at >= _FEWEST_BEFORE else 2 * _FEWEST_BEFORE + 1
            # In the first cycle, only the next one can tell an outlier from a seasonal peak.
            since = max([since, *(at + lag + 2 for lag in series.seasons if at < lag)])
            edits.append(("outliers", at, stop, since, until, usual[: stop - at]))
        return edits

    def _is_record_low(self, at: int) -> bool:
        """Whether it is far below every recent value but closed days', which noise seldom is."""
        value, season = self._series.values[at], self._series.season
        recent = self._series.values[max(at - max(_SCALE_WINDOW, season), 0) : at]
        if at < _RECENT or self._sizes[at] > 0 or (value <= 0 and recent.min() <= 0):
            return False
        return bool(recent.any() and value < _RECORD * recent[recent != 0].min())

    def _is_deepest_fall(self, at: int) -> bool:
        """Whether it is well beyond the recent falls, but for one that may be an outlier."""
        size, scale = self._sizes[at], self._scale[at]
        is_steady = scale < _STEADY * self._expected[at]
        if at < _RECENT or not is_steady or size > -_FAR_FOR_THE_DEEPEST * scale:
            return False
        earlier = np.sort(self._sizes[max(at - _SCALE_WINDOW, 0) : at])
        return bool(0 < self._ratios[at] <= _LOW_FOR_THE_DEEPEST and size < _DEEPER * earlier[1])

    def _is_a_usual_step(self, at: int) -> bool:
        """Near zero, roots make much of a small change, so it must be large in itself too."""
        values = self._series.values
        if at < _FEWEST_BEFORE:
            return False
        lags = [lag for lag in (1, self._series.season) if lag < at]
        recent = {lag: values[:at][-_RECENT - lag :] for lag in lags}
        usual = min(np.median(np.abs(own[lag:] - own[:-lag])) for lag, own in recent.items())
        return any(abs(values[at] - values[at - lag]) < 2 * usual for lag in lags)

    def _common_from(self, at: int) -> int:
        """The origin from which like departures are too many for outliers, as lumpy orders are."""
        first, origin = max(at - _MEMORY, 0), FOREVER
        shares = self._sizes[first : at + _MEMORY] / self._sizes[at]
        # Heavy tails show in smaller departures too, in either direction.
        in_tail = np.clip(_TAIL * self._scale[at] / abs(self._sizes[at]), _ALIKE / 2, _ALIKE)
        for alike, spare in ((shares >= _ALIKE, 0), (np.abs(shares) >= in_tail, 2)):
            starts = first + np.flatnonzero(alike & ~np.r_[False, alike[:-1]])
            counted = (j for j in starts.tolist() if not self._is_seasonal(j, at))
            for count, j in enumerate(counted, 1):
                if count > spare + _most_outliers(max(j, at)):
                    origin = min(origin, j + 1)
                    break
            if origin <= at + 1:
                break
        return origin

    def _end(self, at: int, usual: Floats) -> int | None:
        """Where the series is back to normal, or None if it is not soon, as after a level shift."""
        normal = _signed_roots(usual)
        for stop in range(at + 1, min(at + _WIDEST + 1, len(self._roots))):
            if (self._roots[stop] - normal[stop - at]) / self._sizes[at] < _ALIKE:
                return stop
        return None

    def _is_seasonal(self, position: int, now: int) -> bool:
        """Whether a departure in the first cycle, which nothing could foresee, was repeated."""
        season = self._series.season
        if not position < season < now - position or season == 1:
            return False
        change = self._roots[position + season] - self._roots[position]
        return bool(abs(change) < abs(self._sizes[position]) / 2)

    def _repeats(self, at: int, direction: int) -> list[int]:
        """The like departures from the level at the same time of an earlier or later cycle."""
        own = self._from_level[at] if self._from_level[at] * self._sizes[at] > 0 else np.inf
        places = []
        for lag in self._cycles:
            slack = (lag >= 12) + (lag >= 360)  # feasts move, and weekdays do within the year
            places += [at + direction * lag + shift for shift in range(-slack, slack + 1)]
        return [j for j in places if 0 <= j < len(self._roots) and self._from_level[j] / own >= 0.5]

    def _has_precedent(self, at: int) -> bool:
        """Whether it happened a cycle ago, or only undoes a recent or last cycle's departure."""
        season = self._series.season
        recent = self._sizes[max(at - _RECENT, 0) : at] / self._sizes[at]
        undoes = ((recent < -0.5) & (recent > -2)).any() or (recent[-3:] < -0.5).sum() > 1
        echoes = 1 < season <= at and self._sizes[at - season] / self._sizes[at] < -0.5
        return bool(undoes or echoes or self._repeats(at, -1))

    def _is_below_precedents(self, at: int) -> bool:
        """Whether it is too low to be a return to the old level, or last cycle's dip again."""
        values = self._series.values
        if at < _RECENT or self._sizes[at] > 0:
            return False
        earlier = [at - lag for lag in self._cycles if lag <= at] + self._repeats(at, -1)
        lowest = min([np.median(values[at - _RECENT : at]), *values[earlier]])
        return bool(0 <= values[at] < _LOW_FOR_A_LAST * lowest)

    def _covariate_explains(self, at: int) -> bool:
        """Whether a known covariate has an unusual value here, such as a promotion's flag."""
        # A flag that has often been up with no such effect explains nothing.
        return any(
            len(same) < 3 or self._from_level[same].mean() / self._sizes[at] > 0.1
            for same in unusual_covariates(self._series, at)
        )


def unusual_covariates(series: Series, at: int) -> list[Ints]:
    """For each known covariate that is unusual at a position: where it had that value before."""
    first = max(at - _MEMORY, 0)
    unusual: list[Ints] = []
    for place, column in enumerate(series.known_columns):
        if column.kind == "calendar":
            continue
        cells = series.known[first : max(at, _FEWEST_BEFORE) + 1, place]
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
    padded = np.r_[np.zeros(3 * lag), values]
    a, b, c = (padded[back * lag :][: len(values)] for back in range(3))
    return np.asarray(np.maximum(np.minimum(a, b), np.minimum(np.maximum(a, b), c)))


def _least_of_earlier(values: Floats) -> Floats:
    """The least of the recent values before each position."""
    padded = np.r_[np.full(_RECENT, np.inf), values[:-1]]
    return np.asarray(np.lib.stride_tricks.sliding_window_view(padded, _RECENT).min(axis=1))


def _typical(errors: Floats, counted: Bools, window: int) -> Floats:
    """The size of the counted errors before each position.

    It is a mean of roots, which outliers barely move.
    """
    totals = np.r_[0, np.cumsum(np.sqrt(np.abs(errors[counted])))]
    stops: Ints = np.cumsum(counted) - counted
    starts = np.maximum(stops - window, 0)
    return np.asarray(((totals[stops] - totals[starts]) / np.maximum(stops - starts, 1)) ** 2)
