"""Which series are like one without a history, by their keys and static covariates."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast.data import Dataset

_STRENGTHS = (16.0, 8.0, 4.0, 2.0, 1.0, 0.0)  # tried for each trait; the first wins a tie
_MOST_ALIKE = 100  # series behind one forecast, which bounds the paths that are drawn
_OFFSET = 0.1  # of the expected size: small beside a sale, and keeps a zero from being an outlier
_BARRED = -1e6  # the strength at which only series that differ in a trait count


@dataclass(frozen=True)
class Likeness:
    """Series are numbered as the data's bottom series, and then its launches."""

    traits: Floats
    """A row for each key and static covariate: a category's code, or a standardised number."""
    is_category: Bools
    strengths: Floats
    """By trait, how much a difference in it lowers a series' weight."""
    is_unseen: Bools
    """The traits in which the launch is new. Its backtests may not use a category either."""

    @classmethod
    def of(cls, dataset: Dataset) -> Self:
        traits, is_category = zip(*_traits(dataset), strict=True)
        strengths = np.full(len(traits), _STRENGTHS[0])
        return cls(np.array(traits), np.array(is_category), strengths, np.zeros(len(traits), bool))

    def unseen(self, launch: int, donors: Bools) -> Bools:
        seen = self.traits[:, np.flatnonzero(donors)] == self.traits[:, [launch]]
        return np.asarray(self.is_category & ~seen.any(axis=1))

    def weights(self, targets: Ints, donors: Bools) -> Floats:
        """A row for each target, which adds up to 1 over the other `donors`."""
        distances = np.zeros((len(targets), len(donors)))
        for trait, cells in enumerate(self.traits):
            differences = cells[targets, None] - cells[: len(donors)]
            squares = (differences != 0) if self.is_category[trait] else differences**2
            distances += (_BARRED if self.is_unseen[trait] else self.strengths[trait]) * squares
        distances[:, ~donors] = np.inf
        distances[targets[:, None] == np.arange(len(donors))] = np.inf
        nearest = distances.min(axis=1, keepdims=True)
        weights = np.exp(np.where(np.isinf(nearest), 0, nearest) - distances)
        return np.asarray(weights / weights.sum(axis=1, keepdims=True).clip(1))

    def nearest(self, launch: int, donors: Bools) -> Floats:
        """As `weights`, for only the most alike."""
        weights = self.weights(np.array([launch]), donors)[0]
        weights[np.argsort(-weights, kind="stable")[_MOST_ALIKE:]] = 0
        return np.asarray(weights / weights.sum())

    def tuned(self, targets: Ints, donors: Bools, recent: Floats, is_signed: bool) -> Self:
        """With the strengths at which each target's `recent` values are nearest to the others'."""

        def error(likeness: Self) -> float:
            expected = weighted_mean(likeness.weights(targets, donors), recent)
            return float(np.nansum(departures(recent[targets], expected, is_signed) ** 2))

        best = self
        for trait in 2 * np.flatnonzero(~self.is_unseen).tolist():
            is_trait = np.arange(len(self.traits)) == trait
            tried = (np.where(is_trait, strength, best.strengths) for strength in _STRENGTHS)
            best = min((replace(best, strengths=strengths) for strengths in tried), key=error)
        return best


def _traits(dataset: Dataset) -> Iterator[tuple[Floats, bool]]:
    """Each with whether it is a category. Without keys, the id is the only one."""
    bottom = dataset.series[: dataset.bottom_count]
    ids = [*(series.id for series in bottom), *dataset.launches]
    for cells in [[key.cells.get(id, "") for id in ids] for key in dataset.keys] or [ids]:
        yield pd.factorize(np.array(cells))[0].astype(float), True
    of_launches = [launch.static for launch in dataset.launches.values()]
    statics = np.array([series.static for series in bottom] + of_launches)
    start = 0
    for covariate in dataset.static:
        block = statics[:, start : start + covariate.encoding.width]
        start += covariate.encoding.width
        if covariate.encoding.categories:
            yield block @ (1.0 + np.arange(block.shape[1])), True
        else:
            yield block[:, 0] / (block.std() or 1), False


def weighted_mean(weights: Floats, values: Floats) -> Floats:
    """Over the series that have a value at each time. NaN if none has."""
    totals = weights @ ~np.isnan(values)
    return np.asarray(weights @ np.nan_to_num(values) / np.where(totals > 0, totals, np.nan))


def offsets(expected: Floats) -> Floats:
    """What is added to both sides of a ratio, so that a zero has a logarithm. By row."""
    sizes = np.nansum(expected, axis=-1) / (~np.isnan(expected)).sum(axis=-1).clip(1)
    return np.asarray(_OFFSET * sizes[..., None])


def departures(values: Floats, expected: Floats, is_signed: bool) -> Floats:
    """Log ratios for amounts, and differences for data with negative values."""
    if is_signed:
        return values - expected
    offset = offsets(expected)
    offset[offset == 0] = np.nan
    return np.asarray(np.log((values + offset) / (expected + offset)))
