"""A kernel on time and covariates that is a sum of parts, and its gradient.

Most factors depend only on how far apart two times or two dates are. They are computed once for
each difference and then looked up, and the gradient sums its weights by difference.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from tsforecast.plugin import Floats, Ints, Saved

DATES = 365  # 29 February shares the date of the 28th
_BLOCK_ROWS = 64  # a block and its temporaries stay in the processor's cache
# Added to the noise, as a share of the signal's variance, so that the Cholesky factor exists.
_JITTER = 1e-9
# Smaller exponents lead to subnormal numbers, on which processors are many times slower.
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


@dataclass(frozen=True)
class Factor(Saved):
    """One factor of a part. It is 1 for equal inputs, and falls as they differ.

    Args:
        kind: With Δ the difference of positions and r the rate, "decay" is exp(-rΔ), and "smooth"
            (1 + rΔ) exp(-rΔ). "wave" is exp(-r sin²(πΔ/period)). "peak" has |sin| for sin², which
            keeps peaks sharp, and "date" is a "peak" on the day of the year. "features" is
            exp(-r |x - x'|²) on the features in `columns`.
        rate: How fast it falls.
        period: The season's length, for "wave", "peak" and "date".
        columns: Which features, for "features".
    """

    saved_as = "structural.factor"

    kind: Literal["decay", "smooth", "wave", "peak", "date", "features"]
    rate: float
    period: float = 0.0
    columns: tuple[int, ...] = ()

    def distance(self, differences: Floats) -> Floats:
        """What the rate multiplies, at some differences of position or of date."""
        if not self.period:
            return differences
        sines = np.sin(np.pi * differences / self.period)
        return sines**2 if self.kind == "wave" else np.abs(sines)

    def exponent(self, distances: Floats) -> Floats:
        """The factor's logarithm."""
        scaled = self.rate * distances
        return np.log1p(scaled) - scaled if self.kind == "smooth" else -scaled

    def slope(self, distances: Floats) -> Floats:
        """The derivative of `exponent` by the logarithm of the rate."""
        scaled = self.rate * distances
        return -(scaled**2) / (1 + scaled) if self.kind == "smooth" else -scaled


@dataclass(frozen=True)
class Part(Saved):
    """An amplitude times some factors, and times the dot product of `columns` if there are any."""

    saved_as = "structural.part"

    name: str
    amplitude: float
    factors: tuple[Factor, ...] = ()
    columns: tuple[int, ...] = ()

    def of_kind(self, kind: str) -> list[Factor]:
        return [factor for factor in self.factors if factor.kind == kind]

    @property
    def in_time(self) -> list[Factor]:
        """The factors that depend on Δ."""
        return [factor for factor in self.factors if factor.kind not in ("date", "features")]

    @property
    def stationary(self) -> bool:
        """Whether it depends on Δ alone."""
        return not self.columns and len(self.in_time) == len(self.factors)

    @property
    def linear(self) -> bool:
        """Whether it is a dot product and nothing else."""
        return bool(self.columns) and not self.factors


@dataclass(frozen=True)
class _Block:
    """Some rows and columns of a Gram matrix, with each pair's index into the tables of factors."""

    rows: slice
    columns: slice
    lags: Ints
    days: Ints


class Pairs:
    """Pairs of inputs, with what every evaluation of a kernel on them shares.

    Args:
        left: The inputs of a Gram matrix' rows.
        right: Those of its columns. Without them the matrix is that of `left` with itself, and
            only its upper triangle is computed.
    """

    def __init__(self, left: Inputs, right: Inputs | None = None) -> None:
        self.left = left
        self.right = right or left
        self.shape = (len(left.positions), len(self.right.positions))
        spans = [
            (slice(start, start + _BLOCK_ROWS), slice(0 if right else start, None))
            for start in range(0, self.shape[0], _BLOCK_ROWS)
        ]
        lags = [
            np.abs(left.positions[rows, None] - self.right.positions[columns])
            for rows, columns in spans
        ]
        # Rows can lie years apart, so the tables hold only the differences that occur.
        occurs = np.zeros(max((each.max() for each in lags), default=0) + 1, dtype=bool)
        for each in lags:
            occurs[each] = True
        indices = np.cumsum(occurs) - 1
        self.lags = np.flatnonzero(occurs).astype(np.float64)
        self.blocks = [
            _Block(
                rows,
                columns,
                indices.take(each),
                np.abs(left.dates[rows, None] - self.right.dates[columns]),
            )
            for (rows, columns), each in zip(spans, lags, strict=True)
        ]
        self._distances: dict[tuple[str, float], Floats] = {}

    def distances(self, factor: Factor) -> Floats:
        """The factor's distance at each difference of position, or of date."""
        key = (factor.kind, factor.period)
        if key not in self._distances:
            dated = factor.kind == "date"
            self._distances[key] = factor.distance(np.arange(float(DATES)) if dated else self.lags)
        return self._distances[key]

    def table(self, factors: Sequence[Factor]) -> Floats:
        """The product of some factors at each difference of position, or of date."""
        if not factors:
            return np.ones(len(self.lags))
        return _exp(np.asarray(sum(each.exponent(self.distances(each)) for each in factors)))

    def evaluator(self, part: Part) -> Callable[[_Block], Floats]:
        """A function that gives a block of the part's Gram matrix."""
        by_lag = part.amplitude * self.table(part.in_time)
        dates = part.of_kind("date")
        by_day = self.table(dates)
        groups = part.of_kind("features")
        left = self.left.features[:, part.columns]
        right = self.right.features[:, part.columns]
        if groups:
            columns = [column for group in groups for column in group.columns]
            roots = np.sqrt([group.rate for group in groups for _ in group.columns])
            # -|a - b|² as one matrix product.
            a = self.left.features[:, columns] * roots
            b = self.right.features[:, columns] * roots
            a = np.column_stack([2 * a, -(a**2).sum(axis=1), np.ones(len(a))])
            b = np.column_stack([b, np.ones(len(b)), -(b**2).sum(axis=1)])

        def evaluate(block: _Block) -> Floats:
            values = by_lag.take(block.lags)
            if dates:
                values *= by_day.take(block.days)
            if part.columns:
                values *= left[block.rows] @ right[block.columns].T
            if groups:
                values *= _exp(a[block.rows] @ b[block.columns].T)
            return values

        return evaluate


def _exp(exponents: Floats) -> Floats:
    return np.exp(np.maximum(exponents, _LOWEST_EXPONENT, out=exponents), out=exponents)


def _sums(indices: Ints, weights: Floats, count: int) -> Floats:
    return np.asarray(np.bincount(indices.ravel(), weights.ravel(), count), dtype=np.float64)


@dataclass(frozen=True)
class TimeKernel(Saved):
    """A sum of parts, and the variance of the noise, which is the LS-SVM's 1/γ."""

    saved_as = "structural.kernel"

    parts: tuple[Part, ...]
    noise: float = 0.0

    @property
    def log_parameters(self) -> Floats:
        """The logarithms of the noise, then of each part's amplitude and rates."""
        values = [self.noise]
        for part in self.parts:
            values += [part.amplitude, *(factor.rate for factor in part.factors)]
        return np.log(values)

    def at(self, log_parameters: Floats) -> TimeKernel:
        """The same kernel with other `log_parameters`."""
        values = iter(np.exp(log_parameters).tolist())
        noise = next(values)
        parts = []
        for part in self.parts:
            amplitude = next(values)
            factors = tuple(replace(factor, rate=next(values)) for factor in part.factors)
            parts.append(replace(part, amplitude=amplitude, factors=factors))
        return TimeKernel(tuple(parts), noise)

    def gram(self, pairs: Pairs, kept: dict[int, list[Floats]] | None = None) -> Floats:
        """The Gram matrix, without the noise.

        Args:
            pairs: The inputs.
            kept: Receives the blocks that `gradient` needs, by their part's index.
        """
        by_lag = np.zeros(len(pairs.lags))
        weights = np.zeros(pairs.left.features.shape[1])
        others = {}
        for index, part in enumerate(self.parts):
            if part.stationary:
                by_lag += part.amplitude * pairs.table(part.in_time)
            elif part.linear:
                weights[list(part.columns)] += part.amplitude
            else:
                others[index] = pairs.evaluator(part)
        weighted = pairs.left.features * weights
        gram = np.zeros(pairs.shape)
        for block in pairs.blocks:
            total = weighted[block.rows] @ pairs.right.features[block.columns].T
            total += by_lag.take(block.lags)
            for index, evaluate in others.items():
                values = evaluate(block)
                total += values
                if kept is not None:
                    kept.setdefault(index, []).append(values)
            gram[block.rows, block.columns] = total
        return gram

    def covariance(self, pairs: Pairs, kept: dict[int, list[Floats]] | None = None) -> Floats:
        """`gram` plus the noise, for some inputs with themselves."""
        covariance = self.gram(pairs, kept)
        np.fill_diagonal(covariance, self.variances(pairs.left))
        return covariance

    def variances(self, inputs: Inputs) -> Floats:
        """The diagonal of `covariance`."""
        weights = np.zeros(inputs.features.shape[1])
        for part in self.parts:
            weights[list(part.columns)] += part.amplitude
        constant = sum(part.amplitude for part in self.parts if not part.columns)
        return np.asarray((constant + inputs.features**2 @ weights) * (1 + _JITTER) + self.noise)

    def gradient(self, pairs: Pairs, slopes: Floats, kept: dict[int, list[Floats]]) -> Floats:
        """The gradient of sum(slopes * covariance) by `log_parameters`.

        Args:
            pairs: Some inputs with themselves.
            slopes: Shaped (n, n), and zero below the diagonal.
            kept: What `covariance` kept. It is overwritten.
        """
        features = pairs.left.features
        blocks = [np.ascontiguousarray(slopes[each.rows, each.columns]) for each in pairs.blocks]
        slopes_by_lag = _totals(pairs, Part("", 1.0), blocks)["lags"]
        by_feature = (features * (slopes @ features)).sum(axis=0)
        gradient = [self.noise * np.trace(slopes)]
        for index, part in enumerate(self.parts):
            if part.linear:
                gradient.append(part.amplitude * by_feature[list(part.columns)].sum())
                continue
            if part.stationary:
                totals = {"lags": part.amplitude * pairs.table(part.in_time) * slopes_by_lag}
            else:
                weighted = [np.multiply(a, b, a) for a, b in zip(kept[index], blocks, strict=True)]
                totals = _totals(pairs, part, weighted)
            gradient.append(totals["lags"].sum())
            for factor in part.factors:
                if factor.kind == "features":
                    gradient.append(-factor.rate * totals["features"][list(factor.columns)].sum())
                else:
                    weights = totals["days" if factor.kind == "date" else "lags"]
                    gradient.append(weights @ factor.slope(pairs.distances(factor)))
        return np.array(gradient)


def _totals(pairs: Pairs, part: Part, weights: Sequence[Floats]) -> dict[str, Floats]:
    """Blocks of weights summed by lag and by days apart, and times each feature's (x - x')²."""
    features = pairs.left.features
    dated = part.of_kind("date")
    columns = [column for group in part.of_kind("features") for column in group.columns]
    by_lag = np.zeros(len(pairs.lags))
    by_day = np.zeros(DATES)
    by_feature = np.zeros(features.shape[1])
    used = features[:, columns]
    for block, weight in zip(pairs.blocks, weights, strict=True):
        by_lag += _sums(block.lags, weight, len(by_lag))
        if dated:
            by_day += _sums(block.days, weight, DATES)
        if columns:
            a = used[block.rows]
            b = used[block.columns]
            squares = weight.sum(axis=1) @ a**2 + weight.sum(axis=0) @ b**2
            by_feature[columns] += squares - 2 * (a * (weight @ b)).sum(axis=0)
    return {"lags": by_lag, "days": by_day, "features": by_feature}
