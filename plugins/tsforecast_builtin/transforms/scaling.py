"""Transforms that shift and stretch the values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import Floats, Pointwise, Series, Transform, param


@dataclass(frozen=True)
class Affine(Pointwise):
    saved_as = "affine"

    centre: float
    spread: float

    def forward(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread

    def backward(self, values: Floats) -> Floats:
        return values * self.spread + self.centre


def _spread_or_size(spread: float, values: Floats) -> float:
    """A constant series has only rounding noise for a spread, so its size serves instead."""
    size = float(np.abs(values).max())
    return spread if spread > 1e-13 * size else size or 1.0


class Identity(Transform):
    """Leaves the values as they are: the "none" of a choice."""

    name = "identity"

    def fit(self, series: Series) -> Affine:
        return Affine(0.0, 1.0)


class Standardize(Transform):
    """Subtracts the mean and divides by the standard deviation."""

    name = "standardize"

    def fit(self, series: Series) -> Affine:
        values = series.values
        return Affine(float(values.mean()), _spread_or_size(float(values.std()), values))


class MinMax(Transform):
    """Maps the training values onto [low, high]."""

    name = "minmax"

    low: float = param(0.0, "Where the smallest value goes.")
    high: float = param(1.0, "Where the largest value goes.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        return self

    def fit(self, series: Series) -> Affine:
        values = series.values
        spread = _spread_or_size(float(np.ptp(values)), values) / (self.high - self.low)
        return Affine(float(values.min()) - self.low * spread, spread)
