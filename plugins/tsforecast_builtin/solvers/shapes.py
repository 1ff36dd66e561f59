"""Strips windows of their series' level, season and size, so that any series' can be compared.

All that is worked out for an origin uses only the values before it.
"""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Floats, Ints, Saved

_TRAIT_WEIGHT = 0.5
_LONG_MEMORY = 0.9
_SMALLEST_RELATIVE_SIZE = 1e-9
_FAMILIAR_GROWTH = 2.0
_FEWEST_TO_KNOW_A_SIZE = 6


def _fading_mean(values: Floats, memory: float) -> Floats:
    """The mean so far along the first axis, each value weighing `memory` times the next."""
    from scipy.signal import lfilter

    weights = (1 - memory ** np.arange(1, len(values) + 1)) / (1 - memory)
    return np.asarray((lfilter([1], [1, -memory], values, axis=0).T / weights).T)


def _after_zeros(count: int, values: Floats) -> Floats:
    return np.concatenate([np.zeros(count), values])  # np.r_ takes five times as long


def _trailing_mean(values: Floats, width: int) -> Floats:
    """The first `width` values all get their common mean."""
    totals = _after_zeros(1, values.cumsum())
    ends = np.maximum(np.arange(1, len(values) + 1), width)
    return np.asarray((totals[ends] - totals[ends - width]) / width)


class _Season:
    """A season's running profile, trusted as far as it has predicted the seasons so far."""

    def __init__(self, values: Floats, period: int, memory: float) -> None:
        count, self._period = len(values), period
        deviations = values - _trailing_mean(values, period)
        by_phase = np.concatenate([deviations, np.zeros(-count % period)]).reshape(-1, period)
        self._profile = _fading_mean(by_phase, memory).ravel()[:count]
        # A trend lifts every deviation alike.
        self._lift = _trailing_mean(self._profile, period)
        before = self._lift[period - 1 : -1]
        expected, came = self._profile[:-period] - before, deviations[period:] - before
        slow = _LONG_MEMORY ** (1 / period)
        hits, sizes = (_fading_mean(expected * other, slow) for other in (came, expected))
        self.trust = _after_zeros(period + 1, (hits / np.maximum(sizes, 1e-300)).clip(0, 1))
        """By origin."""
        self.trust[: period + period // 2 + 1] = 0
        self.rest = values - _after_zeros(period, expected * self.trust[period:-1])

    def around(self, origins: Ints, offsets: Ints) -> Floats:
        cycle = np.maximum(origins[:, None] + np.arange(-self._period, 0), 0)
        profile = (self._profile[cycle] - self._lift[origins - 1, None]) * self.trust[origins, None]
        return np.asarray(profile[:, offsets % self._period])


@dataclass(frozen=True)
class Shapes:
    """A row for each origin."""

    inputs: Floats
    base: Floats
    size: Floats
    calm: Floats
    """The all-time size over the present one."""
    unchanged: Floats
    """The last seasonally adjusted value, with the season put back."""
    familiar: Floats
    """1, falling to 0 after a break that no finished window has shown the sequel of."""

    def ahead(self, outputs: Floats) -> Floats:
        learned = self.base + self.size[:, None] * outputs
        return self.unchanged + self.familiar[:, None] * (learned - self.unchanged)


@dataclass(frozen=True)
class Shaper(Saved):
    saved_as = "shaper"

    lags: int
    horizon: int
    seasons: tuple[int, ...]
    season_memory: float
    scale_memory: float

    def shapes(self, values: Floats, origins: Ints, logged: bool) -> Shapes:
        first, main = values[0], self._main
        values = values - first  # keeps running sums accurate
        offsets = np.arange(-max(self.lags, main), self.horizon)
        positions = np.maximum(origins[:, None] + offsets[: -self.horizon], 0)
        seasonal, trust, rest = (
            np.zeros((len(origins), len(offsets))),
            np.zeros(len(origins)),
            values,
        )
        for period in sorted(self.seasons):
            if len(values) > period:
                season = _Season(rest, period, self.season_memory)
                seasonal += season.around(origins, offsets)
                trust, rest = trust + season.trust[origins], season.rest
        window = values[positions] - seasonal[:, : -self.horizon]
        # Before the series starts, its first adjusted value stands in.
        earliest = np.maximum(window.shape[1] - origins, 0)
        padded = np.arange(window.shape[1]) < earliest[:, None]
        window = np.where(padded, window[np.arange(len(origins)), earliest, None], window)
        centre = window[:, -main:].mean(axis=1)

        magnitude = np.ones(len(origins))
        if not logged:
            magnitude = np.maximum.accumulate(np.abs(values + first))[origins - 1] + 1e-300
        earlier = origins - self.horizon - main
        both = self.sizes(values, np.concatenate([origins, np.maximum(earlier, 1)]))
        (size, size_before), (usual, usual_before) = (each.reshape(2, -1) for each in both)
        moves = size > _SMALLEST_RELATIVE_SIZE * magnitude
        divisor = np.where(moves, size, magnitude)
        long_run = _fading_mean(values, _LONG_MEMORY ** (1 / main))[origins - 1]
        traits = [
            np.arcsinh(centre * main / origins / divisor),
            np.arcsinh((long_run - centre) / divisor),
            np.log(divisor / magnitude) + 2.5,
            np.log(origins / main) - 2,
            trust,
        ]
        lagged = np.arcsinh((window[:, -self.lags :] - centre[:, None]) / divisor[:, None])
        inputs = np.column_stack([lagged / np.sqrt(self.lags), _TRAIT_WEIGHT * np.array(traits).T])
        base = first + centre[:, None] + seasonal[:, -self.horizon :]
        unchanged = first + window[:, -1:] + seasonal[:, -self.horizon :]
        known = earlier > max(2 * main, _FEWEST_TO_KNOW_A_SIZE)
        bearable = _FAMILIAR_GROWTH * np.maximum(size_before, usual_before)
        familiar = np.where(known, np.minimum(bearable / divisor, 1) ** 2, 1.0)
        return Shapes(inputs, base, size * moves, usual / divisor, unchanged, familiar)

    @property
    def _main(self) -> int:
        return self.seasons[0] if self.seasons else 1

    def sizes(self, values: Floats, origins: Ints) -> tuple[Floats, Floats]:
        """The present and the all-time mean absolute change over a season, or at first a step."""
        season = self._main
        recent, usual = np.zeros((2, len(origins)))
        for lag in dict.fromkeys((1, season)):
            ready = origins > lag + lag // 2
            changes, last = np.abs(values[lag:] - values[:-lag]), origins[ready] - lag - 1
            if ready.any():
                recent[ready] = _fading_mean(changes, self.scale_memory ** (1 / season))[last]
                usual[ready] = np.cumsum(changes)[last] / (last + 1)
        # The all-time part keeps a quiet spell from blowing up what follows it.
        return 0.9 * recent + 0.1 * usual, usual
