"""Transforms that shift and rescale the values."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from pydantic import model_validator

from tsforecast.plugin import Floats, Pointwise, Series, Transform, param


@dataclass(frozen=True)
class Affine(Pointwise):
    """A fitted scaler, which maps x to (x - centre) / spread."""

    saved_as = "affine"

    centre: float
    spread: float

    def forward(self, values: Floats) -> Floats:
        return (values - self.centre) / self.spread

    def backward(self, values: Floats) -> Floats:
        return values * self.spread + self.centre


def _safe_spread(spread: float, values: Floats) -> float:
    """The spread, unless it is mere rounding noise: then the largest absolute value, or 1."""
    size = float(np.abs(values).max())
    return spread if spread > 1e-13 * size else size or 1.0


class Identity(Transform):
    """Leaves the values unchanged. Put it in a choice to make another transform optional."""

    name = "identity"

    def fit(self, series: Series) -> Affine:
        return Affine(0.0, 1.0)


class Standardize(Transform):
    """Subtracts the mean and divides by the standard deviation."""

    name = "standardize"

    def fit(self, series: Series) -> Affine:
        values = series.values
        return Affine(float(values.mean()), _safe_spread(float(values.std()), values))


class MinMax(Transform):
    """Rescales linearly, so that the training values span [low, high]."""

    name = "minmax"

    low: float = param(0.0, "What the smallest training value becomes.")
    high: float = param(1.0, "What the largest training value becomes.")

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        if self.low >= self.high:
            raise ValueError(f"low ({self.low}) must be below high ({self.high})")
        return self

    def fit(self, series: Series) -> Affine:
        values = series.values
        spread = _safe_spread(float(np.ptp(values)), values) / (self.high - self.low)
        return Affine(float(values.min()) - self.low * spread, spread)
