"""The transform contract, and the chain that fits, applies and undoes a model's transforms."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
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

    has_long_memory: ClassVar[bool] = False
    """Set it if a transformed value depends on more earlier ones than `Transform.lost` says. A
    backtest with a window then transforms each window by itself, which is slower."""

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

    raw_covariates: ClassVar[bool] = False
    """Set it to get the covariates in their own units, as the first of a model's transforms."""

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


@dataclass(frozen=True)
class _CovariateScaling(Saved):
    saved_as = "input_scaling"

    centre: Floats
    spread: Floats

    @classmethod
    def learn(cls, columns: Floats) -> _CovariateScaling:
        varies = np.ptp(columns, axis=0) > 0
        return cls(columns.mean(axis=0), np.where(varies, columns.std(axis=0), 1.0))

    def __call__(self, columns: Floats) -> Floats:
        return (columns - self.centre) / self.spread


@dataclass(frozen=True)
class Chain(Saved):
    """A model's fitted transforms, and the standardisation of its covariates.

    `sources` are the transforms as configured, and `steps` the same ones fitted.
    """

    saved_as = "chain"

    sources: tuple[Transform, ...]
    steps: tuple[FittedTransform, ...]
    known_scaling: _CovariateScaling | None
    past_scaling: _CovariateScaling | None

    @classmethod
    def learn(cls, transforms: Sequence[Transform], series: Series, raw_covariates: bool) -> Chain:
        if not (transforms or series.known.shape[1] or series.past.shape[1]):
            return _NO_STEPS
        known = series.known[: len(series)]
        past = series.past
        scaling = cls(
            (),
            (),
            _CovariateScaling.learn(known) if known.shape[1] and not raw_covariates else None,
            _CovariateScaling.learn(past) if past.shape[1] and not raw_covariates else None,
        )
        # A transform is fitted on the covariates in the units that it is later applied to.
        steps = []
        for count, transform in enumerate(transforms):
            if count == _unscaled(transforms):
                series = scaling._standardised(series)
            steps.append(transform.fit(series))
            if len(steps) < len(transforms):
                series = _apply(steps[-1], series)
        return cls(tuple(transforms), tuple(steps), scaling.known_scaling, scaling.past_scaling)

    def _standardised(self, series: Series) -> Series:
        if self.known_scaling:
            series = series._with(known=self.known_scaling(series.known))
        if self.past_scaling:
            series = series._with(past=self.past_scaling(series.past))
        return series

    def stages(self, series: Series) -> list[Series]:
        """The input of each transform, followed by the series as the model sees it."""
        unscaled = _unscaled(self.sources)
        stages = [series, _apply(self.steps[0], series)] if unscaled else [series]
        stages[-1] = self._standardised(stages[-1])
        for step in self.steps[unscaled:]:
            stages.append(_apply(step, stages[-1]))
        peers = series._panel
        if peers and (self.steps or self.known_scaling or self.past_scaling):
            raw_covariates = not (self.known_scaling or self.past_scaling)
            step_of_peers = _PooledSeriesTransform(self.sources, raw_covariates)
            peers = replace(peers, steps=(*peers.steps, step_of_peers))
            stages[-1] = stages[-1]._with(_panel=peers)
        return stages

    def invert(self, forecasts: Floats, stages: Sequence[Series], origins: Ints) -> Floats:
        """Map forecasts, shaped (origins, horizon), back to the units of `stages[0]`."""
        for step, before in zip(self.steps[::-1], stages[-2::-1], strict=True):
            forecasts = step.invert(forecasts, before, origins - (len(stages[0]) - len(before)))
        return forecasts


_NO_STEPS = Chain((), (), None, None)  # one for all series of a panel, which is saved only once


@dataclass(frozen=True)
class _PooledSeriesTransform:
    """Fits and applies transforms to another series of a pool; None if they reject that series."""

    transforms: tuple[Transform, ...]
    raw_covariates: bool

    def __call__(self, peer: Series) -> Series | None:
        if len(peer) < length_before(self.transforms, 1, peer.season):
            return None
        try:
            return Chain.learn(self.transforms, peer, self.raw_covariates).stages(peer)[-1]
        except InputError:
            # The error is not lost: it is raised again when that series itself is forecast.
            return None


def length_before(transforms: Sequence[Transform], length_after: int, season: int) -> int:
    """The fewest untransformed values that leave `length_after` values after the transforms."""
    for transform in reversed(transforms):
        length_after = max(length_after + transform.lost(season), transform.min_length(season))
    return length_after


def _unscaled(transforms: Sequence[Transform]) -> int:
    """How many of the transforms come before the covariates are standardised: 0 or 1."""
    return int(bool(transforms) and transforms[0].raw_covariates)


def _apply(step: FittedTransform, series: Series) -> Series:
    values = step.apply(series)
    scales = None
    if isinstance(step, Pointwise) and series._scales is not None:
        scales = (*series._scales, step)
    if step.removes_known_covariates:
        series = replace(series, known=series.known[:, :0])
    if len(values) < len(series):
        series = series.between(len(series) - len(values), len(series))
    return series._with(values=values, _scales=scales)
