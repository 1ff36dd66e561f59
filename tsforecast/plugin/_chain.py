"""Fits a model's transforms one after another, applies them, and undoes them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.plugin.transform import FittedTransform, Pointwise, Transform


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
        known, past = series.known[: len(series)], series.past
        scaling = cls(
            (),
            (),
            _CovariateScaling.learn(known) if known.shape[1] and not raw_covariates else None,
            _CovariateScaling.learn(past) if past.shape[1] and not raw_covariates else None,
        )
        # A transform is fitted on the covariates in the units that it is later applied to.
        series, steps = scaling._standardised(series), []
        for transform in transforms:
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
        stages = [self._standardised(series)]
        for step in self.steps:
            stages.append(_apply(step, stages[-1]))
        if (panel := series._panel) and (self.steps or self.known_scaling or self.past_scaling):
            raw_covariates = not (self.known_scaling or self.past_scaling)
            step_of_peers = _PooledSeriesTransform(self.sources, raw_covariates)
            panel = replace(panel, steps=(*panel.steps, step_of_peers))
            stages[-1] = stages[-1]._with(_panel=panel)
        return stages

    def invert(self, forecasts: Floats, stages: Sequence[Series], origins: Ints) -> Floats:
        """Map forecasts, shaped (origins, horizon), back to the units of `stages[0]`."""
        for step, before in zip(self.steps[::-1], stages[-2::-1], strict=True):
            forecasts = step.invert(forecasts, before, origins - (len(stages[0]) - len(before)))
        return forecasts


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
