"""The transform contract."""

from __future__ import annotations

from abc import ABC, abstractmethod

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin.parameters import Contract


class FittedTransform(Saved, ABC):
    @abstractmethod
    def apply(self, series: Series) -> Floats:
        """The transformed values, less any lost at the start. None may depend on a later one."""

    @abstractmethod
    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        """Map forecasts, a row for each origin, back to the units of the untransformed `series`."""


class Pointwise(FittedTransform):
    """A fitted transform that maps each value on its own, such as a logarithm or a scaling.

    Subclass it, define `forward` and `backward`, and return an instance from `Transform.fit`, with
    whatever that learned as its fields. `apply` and `invert` are supplied. A transform that looks
    at neighbouring values or at positions subclasses `FittedTransform` instead.
    """

    @abstractmethod
    def forward(self, values: Floats) -> Floats:
        """Transform an array of any shape, element by element, without changing it in place."""

    @abstractmethod
    def backward(self, values: Floats) -> Floats:
        """The inverse of `forward`. It gets forecasts, which may lie outside the fitted range."""

    def apply(self, series: Series) -> Floats:
        return self.forward(series.values)

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        return self.backward(forecasts)


class Transform(Contract):
    kind = "transform"

    @abstractmethod
    def fit(self, series: Series) -> FittedTransform:
        """Learn from the past. Raise InputError for values that the transform cannot take."""

    def lost(self, season: int) -> int:
        """How many values `apply` drops from the start."""
        return 0

    def min_length(self, season: int) -> int:
        """The fewest values that `fit` needs."""
        return self.lost(season) + 1
