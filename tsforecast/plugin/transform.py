"""The transform contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin.parameters import Contract


class FittedTransform(Saved, ABC):
    """A fitted transform, which `Transform.fit` returns. Define `apply` and `invert`.

    If it maps each value on its own, subclass `Pointwise` instead. `Saved` says how to make it
    storable.
    """

    removes_known_covariates: ClassVar[bool] = False
    """Set it if `apply` takes out their effect, so that later steps do not get them again."""

    keeps_quantiles: ClassVar[bool] = False
    """Set it if `invert` maps each forecast on its own and never reverses their order. A model's
    quantiles then pass through it. Undoing a difference sums forecasts, and does not qualify."""

    @abstractmethod
    def apply(self, series: Series) -> Floats:
        """Transform a series. No transformed value may depend on a later value.

        Args:
            series: The series, which may start or end later than the one that was fitted on.

        Returns:
            The transformed values, without the first `Transform.lost`: shaped (n - lost,).
        """

    @abstractmethod
    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        """Undo the transform on forecasts.

        Args:
            forecasts: Forecasts of the transformed values, shaped (origins, horizon).
            series: The series before this transform. Row i may use only `series.head(origins[i])`.
            origins: Each row's forecast origin, as a position in `series`.

        Returns:
            The forecasts in the units of `series`, shaped (origins, horizon).
        """


class Pointwise(FittedTransform):
    """A fitted transform that maps each value on its own, such as a logarithm or a scaling.

    Define `forward` and `backward`; `apply` and `invert` are supplied. `Transform` has an example.
    A transform that uses neighbouring values or positions subclasses `FittedTransform` instead.
    """

    keeps_quantiles = True

    @abstractmethod
    def forward(self, values: Floats) -> Floats:
        """Transform values, element by element.

        Args:
            values: An array of any shape, which must not be changed.

        Returns:
            The transformed values, in the same shape.
        """

    @abstractmethod
    def backward(self, values: Floats) -> Floats:
        """Undo `forward`.

        Args:
            values: An array of any shape. These are often forecasts, so they may lie outside the
                range that was fitted on.

        Returns:
            The untransformed values, in the same shape.
        """

    def apply(self, series: Series) -> Floats:
        return self.forward(series.values)

    def invert(self, forecasts: Floats, series: Series, origins: Ints) -> Floats:
        return self.backward(forecasts)


class Transform(Contract):
    """A change made to a series before a model sees it, and undone on the forecasts.

    Define `fit`. If the transform drops values from the start, define `lost` too.

    Example:
        >>> from dataclasses import dataclass
        >>> import numpy as np
        >>> from tsforecast.plugin import Pointwise, Series, Transform
        >>> @dataclass(frozen=True)
        ... class Shift(Pointwise):
        ...     saved_as = "example.shift"
        ...     by: float
        ...
        ...     def forward(self, values):
        ...         return values - self.by
        ...
        ...     def backward(self, values):
        ...         return values + self.by
        >>> class Centre(Transform):
        ...     name = "centre"
        ...
        ...     def fit(self, series):
        ...         return Shift(float(np.median(series.values)))
        >>> series = Series.of([1, 2, 6])
        >>> Centre().fit(series).apply(series)
        array([-1.,  0.,  4.])
    """

    kind = "transform"

    @abstractmethod
    def fit(self, series: Series) -> FittedTransform:
        """Learn the transform from training data.

        Args:
            series: The training data, after any earlier transforms.

        Returns:
            The fitted transform.

        Raises:
            InputError: The transform cannot take these values. Give the reason and the remedy.
        """

    def lost(self, season: int) -> int:
        """Return how many values `apply` drops from the start, such as 1 for differencing.

        Args:
            season: The main season's length, or 1 if there is no season.
        """
        return 0

    def min_length(self, season: int) -> int:
        """Return the fewest values that `fit` needs.

        Args:
            season: The main season's length, or 1 if there is no season.
        """
        return self.lost(season) + 1
