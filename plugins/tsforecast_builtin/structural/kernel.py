"""A kernel on time and covariates that is a sum of parts, and its gradient."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Literal

import numpy as np

from tsforecast.plugin import Floats, Ints, Saved

DATES = 365  # 29 February shares the date of the 28th
# Added to the noise, as a share of the signal's variance, so that the Cholesky factor exists.
_JITTER = 1e-8
# Smaller exponents give subnormal products, on which processors are many times slower.
_LOWEST_EXPONENT = -60.0


@dataclass(frozen=True, eq=False)
class Inputs:
    """The kernel's inputs, a row for each time.

    Args:
        positions: Positions in the series, shaped (n,).
        dates: The day of the year, from 0 to 364, shaped (n,).
        features: Covariates and features of the calendar, shaped (n, features).
    """

    positions: Ints
    dates: Ints
    features: Floats

    def __getitem__(self, rows: Ints | slice) -> "Inputs":
        return Inputs(self.positions[rows], self.dates[rows], self.features[rows])


@dataclass(frozen=True)
class Distance(Saved):
    """One way in which two inputs differ, where Δ is the difference of their positions.

    Args:
        kind: "lag" is Δ, and "squared lag" Δ². "wave" is sin²(πΔ/period), and "peak" its square
            root. "date" is the like of "peak" for the days of the year. "features" is the squared
            Euclidean distance in `columns`.
        rate: How fast the kernel falls with this distance.
        period: The season's length, for "wave" and "peak".
        columns: Which features, for "features".
    """

    saved_as = "structural.distance"

    kind: Literal["lag", "squared lag", "wave", "peak", "date", "features"]
    rate: float
    period: float = 1.0
    columns: tuple[int, ...] = ()

    def at(self, differences: Floats) -> Floats:
        """The distance at differences of position, or of date."""
        if self.kind in ("lag", "squared lag"):
            return differences if self.kind == "lag" else differences**2
        sines = np.sin(np.pi * differences / (DATES if self.kind == "date" else self.period))
        return sines**2 if self.kind == "wave" else np.abs(sines)


@dataclass(frozen=True)
class Part(Saved):
    """amplitude · exp(-Σ rate · distance), times the dot product of `columns` if there are any."""

    saved_as = "structural.part"

    name: str
    amplitude: float
    distances: tuple[Distance, ...] = ()
    columns: tuple[int, ...] = ()

    def of_kind(self, *kinds: str) -> list[Distance]:
        return [distance for distance in self.distances if distance.kind in kinds]

    @cached_property
    def in_time(self) -> list[Distance]:
        return self.of_kind("lag", "squared lag", "wave", "peak")

    @property
    def stationary(self) -> bool:
        """Whether it depends on Δ alone."""
        return not self.columns and len(self.in_time) == len(self.distances)

    @property
    def linear(self) -> bool:
        """Whether it is a dot product and nothing else."""
        return bool(self.columns) and not self.distances


class Pairs:
    """All pairs of two sets of inputs, with what every evaluation of a kernel on them shares."""

    def __init__(self, left: Inputs, right: Inputs) -> None:
        self.left, self.right = left, right
        self.lags = _differences(left.positions, right.positions)
        self.each_lag = np.arange(self.lags.max(initial=0) + 1.0)
        self._distances: dict[tuple[str, float], Floats] = {}

    @cached_property
    def days(self) -> Ints:
        return _differences(self.left.dates, self.right.dates)

    def distance(self, distance: Distance) -> Floats:
        """The distance at each difference of position, or of date."""
        key = (distance.kind, distance.period)
        if key not in self._distances:
            dated = distance.kind == "date"
            self._distances[key] = distance.at(np.arange(float(DATES)) if dated else self.each_lag)
        return self._distances[key]

    def table(self, distances: list[Distance]) -> Floats:
        """exp(-Σ rate · distance) at each difference of position, or of date."""
        if not distances:
            return np.ones(len(self.each_lag))
        return _decayed(-np.sum([each.rate * self.distance(each) for each in distances], axis=0))

    def gram(self, part: Part) -> Floats:
        """One part's Gram matrix."""
        return reduce(lambda total, factor: np.multiply(total, factor, total), self._factors(part))

    def _factors(self, part: Part) -> Iterator[Floats]:
        yield (part.amplitude * self.table(part.in_time)).take(self.lags)
        if dates := part.of_kind("date"):
            yield self.table(dates).take(self.days)
        if part.columns:
            yield self.left.features[:, part.columns] @ self.right.features[:, part.columns].T
        if groups := part.of_kind("features"):
            columns = [column for group in groups for column in group.columns]
            roots = np.sqrt([group.rate for group in groups for _ in group.columns])
            a, b = (side.features[:, columns] * roots for side in (self.left, self.right))
            # -|a - b|² as one matrix product.
            a = np.column_stack([2 * a, -(a**2).sum(axis=1), np.ones(len(a))])
            b = np.column_stack([b, np.ones(len(b)), -(b**2).sum(axis=1)])
            yield _decayed(a @ b.T)

    def sum_by_lag(self, matrix: Floats) -> Floats:
        return np.bincount(self.lags.ravel(), matrix.ravel(), len(self.each_lag)).astype(float)


def _differences(left: Ints, right: Ints) -> Ints:
    differences = left[:, None] - right
    return np.asarray(np.abs(differences, out=differences))


def _decayed(exponents: Floats) -> Floats:
    return np.exp(np.maximum(exponents, _LOWEST_EXPONENT, out=exponents), out=exponents)


@dataclass(frozen=True)
class TimeKernel(Saved):
    """A sum of parts, and the variance of the noise, 1/γ."""

    saved_as = "structural.kernel"

    parts: tuple[Part, ...]
    noise: float

    @property
    def log_parameters(self) -> Floats:
        """The logarithms of the noise, then of each part's amplitude and rates."""
        values = [self.noise]
        for part in self.parts:
            values += [part.amplitude, *(distance.rate for distance in part.distances)]
        return np.log(values)

    def at(self, log_parameters: Floats) -> "TimeKernel":
        """The same kernel with other `log_parameters`."""
        values = iter(np.exp(log_parameters).tolist())
        noise = next(values)
        parts = [
            Part(
                part.name,
                next(values),
                tuple(Distance(d.kind, next(values), d.period, d.columns) for d in part.distances),
                part.columns,
            )
            for part in self.parts
        ]
        return replace(self, parts=tuple(parts), noise=noise)

    def gram(self, pairs: Pairs, kept: dict[int, Floats] | None = None) -> Floats:
        """The Gram matrix, without the noise.

        Args:
            pairs: The inputs.
            kept: Is given the matrices that `gradient` needs, by their part's index.
        """
        by_lag = np.zeros(len(pairs.each_lag))
        weights = np.zeros(pairs.left.features.shape[1])
        others = {}
        for index, part in enumerate(self.parts):
            if part.stationary:
                by_lag += part.amplitude * pairs.table(part.in_time)
            elif part.linear:
                weights[list(part.columns)] += part.amplitude
            else:
                others[index] = part
        total = by_lag.take(pairs.lags)
        if weights.any():
            total += (pairs.left.features * weights) @ pairs.right.features.T
        for index, part in others.items():
            total += (matrix := pairs.gram(part))
            if kept is not None:
                kept[index] = matrix
        return total

    def covariance(self, pairs: Pairs, kept: dict[int, Floats] | None = None) -> Floats:
        """The Gram matrix of some inputs with themselves, plus the noise."""
        total = self.gram(pairs, kept)
        np.fill_diagonal(total, self.variances(pairs.left))
        return total

    def variances(self, inputs: Inputs) -> Floats:
        """The diagonal of `covariance`."""
        weights = np.zeros(inputs.features.shape[1])
        for part in self.parts:
            weights[list(part.columns)] += part.amplitude
        constant = sum(part.amplitude for part in self.parts if not part.columns)
        return np.asarray((constant + inputs.features**2 @ weights) * (1 + _JITTER) + self.noise)

    def gradient(self, pairs: Pairs, slopes: Floats, kept: dict[int, Floats]) -> Floats:
        """The gradient of sum(slopes * covariance) by `log_parameters`.

        Args:
            pairs: Some inputs with themselves.
            slopes: Shaped (n, n).
            kept: What `covariance` kept. It is overwritten.
        """
        features = pairs.left.features
        slopes_by_lag = pairs.sum_by_lag(slopes)
        by_feature = (features * (slopes @ features)).sum(axis=0)
        gradient = [self.noise * np.trace(slopes)]
        for index, part in enumerate(self.parts):
            if part.linear:
                gradient.append(part.amplitude * by_feature[list(part.columns)].sum())
                continue
            if part.stationary:
                by_lag = part.amplitude * pairs.table(part.in_time) * slopes_by_lag
            else:
                weighted = np.multiply(kept[index], slopes, out=kept[index])
                by_lag = pairs.sum_by_lag(weighted)
            if part.of_kind("features"):
                margins = weighted.sum(axis=0) + weighted.sum(axis=1)
                by_column = margins @ features**2 - 2 * (features * (weighted @ features)).sum(0)
            gradient.append(by_lag.sum())
            for distance in part.distances:
                if distance.kind == "features":
                    total = by_column[list(distance.columns)].sum()
                elif distance.kind == "date":
                    by_day = np.bincount(pairs.days.ravel(), weighted.ravel(), DATES)
                    total = by_day @ pairs.distance(distance)
                else:
                    total = by_lag @ pairs.distance(distance)
                gradient.append(-distance.rate * total)
        return np.array(gradient)
