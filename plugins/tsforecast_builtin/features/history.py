"""Features of a series' own values: its level, its seasons, and what happened a year earlier."""

from collections.abc import Iterator

import numpy as np

from tsforecast.plugin import Floats, Ints
from tsforecast_builtin.features.averages import Trailing, at, filled, mean, median

Features = Iterator[tuple[str, Floats]]

CYCLES = 8  # how many cycles a seasonal pattern is averaged over
YEARS = 4  # how many earlier years are looked at
LONG = 64  # the longest average, in spans
_MEDIAN_VALUES = 48


def span_of(seasons: tuple[int, ...]) -> int:
    """The unit in which windows are measured: the main season, repeated if it is very short."""
    season = seasons[0] if seasons else 1
    return season * -(-4 // season)


class History:
    """A series as seen from the origins of some rows.

    Args:
        values: The values, with NaN where they were not observed.
        last: For each row, the value to fall back on if none was observed for a long time.
        seasons: The season lengths.
        origins: Each row's origin.
        targets: The position that each row predicts.

    Attributes:
        level: Each row's recent mean.
        scale: Each row's typical distance of a value from the level. 0 if the series is constant.
    """

    def __init__(
        self, values: Floats, last: Floats, seasons: tuple[int, ...], origins: Ints, targets: Ints
    ) -> None:
        self.values, self.seasons, self.origins, self.targets = values, seasons, origins, targets
        self.span = span = span_of(seasons)
        self.period = max(seasons, default=1)
        self._means = means = Trailing(values)
        self._steps = steps = np.arange(len(values))

        self.level = filled(means.mean(origins, 2 * span), means.mean(origins, LONG * span))
        self.level = filled(self.level, last)
        distances = Trailing(np.abs(values - means.mean(steps, 2 * span)))
        self.long_scale = long = filled(distances.mean(origins, LONG * span))
        self.scale = 0.8 * filled(distances.mean(origins, 8 * span), long) + 0.2 * long
        self._distances = distances

        # Each value's pattern comes from earlier cycles only, so one array serves all origins.
        self.adjusted, self._patterns = values, []
        for season in sorted(seasons):
            detrended = self.adjusted - Trailing(self.adjusted).mean(steps + 1, season)
            detrended[: season - 1] = np.nan
            phases, overall = Trailing(detrended, season), Trailing(detrended)
            ahead = phases.mean(self.next_in_phase(season), CYCLES)
            self._patterns.append(filled(ahead - overall.mean(origins, CYCLES * season)))
            pattern = phases.mean(steps, CYCLES) - overall.mean(steps, CYCLES * season)
            self.adjusted = self.adjusted - filled(pattern)
        self._adjusted_means = Trailing(self.adjusted)

    def next_in_phase(self, period: int) -> Ints:
        """For each row, the first position from the origin on that has the target's phase."""
        return self.origins + (self.targets - self.origins) % period

    def in_phase(self, period: int, count: int) -> Ints:
        """For each row, the latest positions before the origin that have the target's phase."""
        return self.next_in_phase(period)[:, None] - period * np.arange(1, count + 1)

    def change(self, difference: Floats) -> Floats:
        """A difference between values in units of the scale, or 0 if it is missing."""
        return filled(difference / np.where(self.scale > 0, self.scale, np.inf))

    def height(self, value: Floats) -> Floats:
        """A value's distance above the level in units of the scale, or 0 if it is missing."""
        return self.change(value - self.level)

    def recent(self) -> Features:
        """The level over windows of several lengths, and how noisy the series is."""
        origins, span, values = self.origins, self.span, self.values
        leads = self.targets - origins + 1
        yield "zero", np.arcsinh(self.height(np.zeros(len(origins))))
        for lag in (1, 2, 3):
            yield f"lag {lag}", self.height(at(self.adjusted, origins - lag))
        yield "last", self.height(values[origins - 1])
        short = self._adjusted_means.mean(origins, max(span // 4, 3))
        yield "mean short", self.height(short)
        for spans in (1, 4, 16, LONG):
            yield f"mean {spans}", self.height(self._means.mean(origins, spans * span))
        distinct, row = np.unique(origins, return_inverse=True)
        for spans in (1, 4):
            back = np.linspace(1, spans * span, min(spans * span, _MEDIAN_VALUES)).astype(int)
            yield f"median {spans}", self.height(median(at(values, distinct[:, None] - back))[row])
        yield "fading last", self.height(self.adjusted[origins - 1]) / leads
        yield "fading short", self.height(short) / np.sqrt(leads)
        yield "volatility", self.change(self._distances.mean(origins, span))
        yield "volatility long", self.change(self.long_scale)
        moves = Trailing(np.abs(np.diff(self.adjusted, prepend=np.nan)))
        yield "noise", self.change(moves.mean(origins, 16 * span))
        zeros = Trailing(np.where(np.isnan(values), np.nan, values == 0))
        yield "zeros", filled(zeros.mean(origins, 4 * span))

    def seasonal(self) -> Features:
        """For each season, the earlier values at the target's phase."""
        for number, season in enumerate(sorted(self.seasons)):
            name, positions = f"season{number}", self.in_phase(season, 2 * CYCLES)
            earlier = at(self.values, positions)
            usual = median(earlier)
            four = filled(median(earlier[:, :4]), usual)
            yield f"{name} pattern", self.change(self._patterns[number])
            yield f"{name} latest", self.height(filled(earlier[:, 0], four))
            yield f"{name} second", self.height(filled(earlier[:, 1], four))
            yield f"{name} median 4", self.height(four)
            yield f"{name} median 16", self.height(usual)
            yield f"{name} mean", self.height(mean(earlier[:, :CYCLES]))
            # How far the series moved from the matching origin to the matching target.
            origins = positions[:, :CYCLES] - (self.targets - self.origins)[:, None]
            moves = earlier[:, :CYCLES] - self._means.mean(origins, 2 * self.span)
            yield f"{name} move", self.change(moves[:, 0])
            yield f"{name} move median", self.change(median(moves))
            step = mean(earlier[:, :CYCLES] - at(self.values, origins - 1))
            yield f"{name} step", self.height(self.values[self.origins - 1] + step)

    def yearly(self, name: str, positions: Ints) -> Features:
        """How the adjusted series moved, in earlier years, from the origin to the target.

        Args:
            name: The start of the features' names.
            positions: The target's counterparts, shaped (rows, years).
        """
        half = self.period // 2 if self.period > 1 else 1
        positions = np.where(positions + half < self.origins[:, None], positions, -1 - half)
        origins = positions - (self.targets - self.origins)[:, None]
        levels = self._means.mean(origins, 2 * self.span)
        around = self._means.mean(positions + half + 1, 2 * half + 1)
        moves = at(self.adjusted, positions) - levels
        yield f"{name} latest", self.change(moves[:, 0])
        yield f"{name} move", self.change(median(moves))
        yield f"{name} around", self.change(mean(around - levels))
        yield f"{name} peak", self.change(median(at(self.adjusted, positions) - around))
        yield f"{name} height", self.height(around[:, 0])
        yield f"{name} count", (~np.isnan(moves)).sum(axis=1).clip(max=2).astype(float)
