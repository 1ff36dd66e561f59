"""Normalises lag windows for `pooled`, by removing their level, seasonality and scale.

What remains, the window's shape, is comparable between series. Everything computed for an origin
uses only the values before it. A batch of series of one length is an array with a row for each, and
all that is computed from it has that first axis too.
"""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Saved

_LONG_MEMORY = 0.9  # each cycle's weight relative to the next, in long-run means
_SHORT_MEMORY = 0.8  # the same, in the size of the recent first differences
_MIN_RELATIVE_SCALE = 1e-9  # of the values' size; a smaller scale is rounding noise
_MAX_SCALE_GROWTH = 2.0  # within a season plus a horizon; more is taken for a structural break
_MIN_LENGTH_FOR_SCALE = 6  # values; an earlier scale from fewer is too noisy to compare with


def _exponential_mean(values: Floats, memory: float) -> Floats:
    """The running mean along the last axis. Each value counts `memory` times the next."""
    from scipy.signal import lfilter

    weights = (1 - memory ** np.arange(1, values.shape[-1] + 1)) / (1 - memory)
    return np.asarray(lfilter([1], [1, -memory], values) / weights)


def _prepend_zeros(count: int, values: Floats) -> Floats:
    return np.concatenate([np.zeros((*values.shape[:-1], count)), values], axis=-1)


def _trailing_mean(values: Floats, width: int) -> Floats:
    """The mean of the last `width` values. The first `width` positions share one mean."""
    totals = _prepend_zeros(1, values.cumsum(axis=-1))
    ends = np.maximum(np.arange(1, values.shape[-1] + 1), width)
    return np.asarray((totals.take(ends, axis=-1) - totals.take(ends - width, axis=-1)) / width)


class _Season:
    """A running estimate of one seasonal pattern, shrunk by how well it has predicted so far.

    Attributes:
        strength: The shrinkage factor at each origin, from 0 to 1: the slope of a regression of the
            actual seasonal deviations on those that the pattern predicted.
        adjusted: The values with the shrunk pattern removed.
    """

    def __init__(self, values: Floats, period: int, memory: float) -> None:
        *batch, count = values.shape
        self._period = period
        deviations = values - _trailing_mean(values, period)
        by_cycle = np.concatenate([deviations, np.zeros((*batch, -count % period))], axis=-1)
        by_phase = by_cycle.reshape(*batch, -1, period).swapaxes(-1, -2)
        profile = _exponential_mean(by_phase, memory).swapaxes(-1, -2)
        self._profile = profile.reshape(*batch, -1)[..., :count]
        # A trend shifts all deviations from a trailing mean equally, so centre the pattern.
        self._profile_mean = _trailing_mean(self._profile, period)
        before = self._profile_mean[..., period - 1 : -1]
        expected = self._profile[..., :-period] - before
        actual = deviations[..., period:] - before
        memory_per_step = _LONG_MEMORY ** (1 / period)
        products = _exponential_mean(expected * actual, memory_per_step)
        squares = _exponential_mean(expected * expected, memory_per_step)
        slopes = products / np.maximum(squares, 1e-300)
        self.strength = _prepend_zeros(period + 1, slopes.clip(0, 1))
        self.strength[..., : period + period // 2 + 1] = 0
        self.adjusted = values - _prepend_zeros(period, expected * self.strength[..., period:-1])

    def around(self, origins: Ints, offsets: Ints) -> Floats:
        """The seasonal component as estimated at each origin, at these offsets from it."""
        cycle = np.maximum(origins[:, None] + np.arange(-self._period, 0), 0)
        centred = self._profile[..., cycle] - self._profile_mean[..., origins - 1, None]
        profile = centred * self.strength[..., origins, None]
        return np.asarray(profile[..., offsets % self._period])


@dataclass(frozen=True)
class Shapes:
    """Normalised windows, a row for each origin, and what is needed to undo the normalisation.

    Attributes:
        inputs: The regression's inputs: the normalised lags, then summaries of the series.
        base: The recent level plus the seasonal component, at each lead time.
        size: The current scale (see `Shaper.sizes`), or 0 if the series has been constant.
        scale_ratio: The long-run scale divided by the current one.
        unchanged: The no-change forecast: the last seasonally adjusted value plus the seasonal
            component, at each lead time.
        learned_weight: The weight of the regression's forecast against `unchanged`. It is normally
            1, and falls towards 0 if the scale has jumped too recently for any training window to
            show what follows. So a product launch or a price change is not forecast to recur.
    """

    inputs: Floats
    base: Floats
    size: Floats
    scale_ratio: Floats
    unchanged: Floats
    learned_weight: Floats

    def ahead(self, outputs: Floats) -> Floats:
        """Convert the regression's normalised `outputs` to forecasts."""
        learned = self.base + self.size[..., None] * outputs
        return self.unchanged + self.learned_weight[..., None] * (learned - self.unchanged)


@dataclass(frozen=True)
class Shaper(Saved):
    """The settings that turn a series into `Shapes`.

    Attributes:
        lags: How many past values each window holds.
        horizon: How many lead times are forecast.
        seasons: The seasonal periods, the main one first.
        season_memory: How much each cycle counts in the seasonal pattern, relative to the next.
        scale_memory: How much each cycle counts in the current scale, relative to the next.
        summary_weight: What the five summaries of the series are multiplied by.
        roughness: Whether the inputs end with two measures of how rough the series is.
    """

    saved_as = "shaper"

    lags: int
    horizon: int
    seasons: tuple[int, ...]
    season_memory: float
    scale_memory: float
    summary_weight: float = 0.5
    roughness: bool = False

    def shapes(self, values: Floats, origins: Ints, logged: bool) -> Shapes:
        """Normalise the window before each origin.

        Args:
            values: The series, or a batch.
            origins: Forecast origins. Origin t sees `values[:t]`.
            logged: Whether the values are logarithms, whose changes are already relative.
        """
        first = values[..., :1]
        main_period = self._main_period
        values = values - first  # keeps running sums accurate
        offsets = np.arange(-max(self.lags, main_period), self.horizon)
        positions = np.maximum(origins[:, None] + offsets[: -self.horizon], 0)
        shape = (*values.shape[:-1], len(origins))
        seasonal = np.zeros((*shape, len(offsets)))
        strength = np.zeros(shape)
        adjusted = values
        for period in sorted(self.seasons):
            if values.shape[-1] > period:
                season = _Season(adjusted, period, self.season_memory)
                seasonal += season.around(origins, offsets)
                strength = strength + season.strength[..., origins]
                adjusted = season.adjusted
        window = values[..., positions] - seasonal[..., : -self.horizon]
        # Pad a window that begins before the series with the first seasonally adjusted value.
        earliest = np.maximum(window.shape[-1] - origins, 0)
        padded = np.arange(window.shape[-1]) < earliest[:, None]
        window = np.where(padded, window[..., np.arange(len(origins)), earliest, None], window)
        centre = window[..., -main_period:].mean(axis=-1)

        magnitude = np.ones(shape)
        if not logged:
            largest = np.maximum.accumulate(np.abs(values + first), axis=-1)
            magnitude = largest[..., origins - 1] + 1e-300
        earlier = origins - self.horizon - main_period
        # One call gives the scales at the origins and at the earlier positions.
        current, long_term = self.sizes(values, np.concatenate([origins, np.maximum(earlier, 1)]))
        size, size_before = np.split(current, 2, axis=-1)
        usual, usual_before = np.split(long_term, 2, axis=-1)
        varies = size > _MIN_RELATIVE_SCALE * magnitude
        divisor = np.where(varies, size, magnitude)
        long_run = _exponential_mean(values, _LONG_MEMORY ** (1 / main_period))[..., origins - 1]
        # Give the regression what normalising hides: the mean growth so far, the distance from the
        # long-run mean, the relative scale, the series' length and its seasonal strength.
        summaries = [
            np.arcsinh(centre * main_period / origins / divisor),
            np.arcsinh((long_run - centre) / divisor),
            np.log(divisor / magnitude) + 2.5,
            np.broadcast_to(np.log(origins / main_period) - 2, shape),
            strength,
        ]
        lagged = np.arcsinh((window[..., -self.lags :] - centre[..., None]) / divisor[..., None])
        columns = [lagged / np.sqrt(self.lags), self.summary_weight * np.stack(summaries, axis=-1)]
        if self.roughness:
            columns.append(np.stack(self._roughness(values, origins, divisor), axis=-1))
        inputs = np.concatenate(columns, axis=-1)
        base = (first + centre)[..., None] + seasonal[..., -self.horizon :]
        unchanged = (first + window[..., -1])[..., None] + seasonal[..., -self.horizon :]
        has_earlier_scale = earlier > max(2 * main_period, _MIN_LENGTH_FOR_SCALE)
        max_scale = _MAX_SCALE_GROWTH * np.maximum(size_before, usual_before)
        learned_weight = np.where(has_earlier_scale, np.minimum(max_scale / divisor, 1) ** 2, 1.0)
        return Shapes(inputs, base, size * varies, usual / divisor, unchanged, learned_weight)

    def _roughness(self, values: Floats, origins: Ints, scale: Floats) -> list[Floats]:
        """The size of the first differences against the scale, and their autocorrelation.

        They tell noise, which should be averaged away, from movement that goes on.
        """
        changes = np.diff(values, prepend=values[..., :1])
        short = _SHORT_MEMORY ** (1 / self._main_period)
        long = _LONG_MEMORY ** (1 / self._main_period)
        previous = _prepend_zeros(1, changes[..., :-1])
        sizes = _exponential_mean(np.abs(changes), short)[..., origins - 1]
        products = _exponential_mean(changes * previous, long)[..., origins - 1]
        squares = _exponential_mean(changes * changes, long)[..., origins - 1]
        # The constant terms keep the rounding errors of a flat series from counting.
        correlations = products / (squares + (1e-6 * scale) ** 2 + 1e-300)
        return [0.5 * np.log(sizes / scale + 0.05), correlations]

    @property
    def _main_period(self) -> int:
        return self.seasons[0] if self.seasons else 1

    def sizes(self, values: Floats, origins: Ints) -> tuple[Floats, Floats]:
        """The current and the long-run scale of the series at each origin.

        The scale is the mean absolute seasonal difference, or first difference until one and a half
        cycles are known. The current scale gives more weight to recent values.
        """
        season = self._main_period
        recent = np.zeros((*values.shape[:-1], len(origins)))
        usual = np.zeros(recent.shape)
        is_seasonal = origins > season + season // 2
        for lag, ready in ((1, ~is_seasonal & (origins > 1)), (season, is_seasonal)):
            if ready.any():
                changes = np.abs(values[..., lag:] - values[..., :-lag])
                last = origins[ready] - lag - 1
                memory = self.scale_memory ** (1 / season)
                recent[..., ready] = _exponential_mean(changes, memory)[..., last]
                usual[..., ready] = changes.cumsum(axis=-1)[..., last] / (last + 1)
        # Mix in the long-run scale, or a quiet period would make the divisor nearly zero.
        return 0.9 * recent + 0.1 * usual, usual
