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
class _InputScaling(Saved):
    saved_as = "input_scaling"

    centre: Floats
    spread: Floats

    @classmethod
    def learn(cls, columns: Floats) -> _InputScaling:
        varies = np.ptp(columns, axis=0) > 0
        return cls(columns.mean(axis=0), np.where(varies, columns.std(axis=0), 1.0))

    def __call__(self, columns: Floats) -> Floats:
        return (columns - self.centre) / self.spread


@dataclass(frozen=True)
class Chain(Saved):
    """A model's transforms, learned. Outside inputs are always standardised."""

    saved_as = "chain"

    sources: tuple[Transform, ...]
    steps: tuple[FittedTransform, ...]
    known_scaling: _InputScaling | None
    past_scaling: _InputScaling | None

    @classmethod
    def learn(cls, transforms: Sequence[Transform], series: Series) -> Chain:
        known, past = series.known[: len(series)], series.past
        steps = []
        for transform in transforms:
            steps.append(transform.fit(series))
            if len(steps) < len(transforms):
                series = _step(steps[-1], series)
        return cls(
            tuple(transforms),
            tuple(steps),
            _InputScaling.learn(known) if known.shape[1] else None,
            _InputScaling.learn(past) if past.shape[1] else None,
        )

    def stages(self, series: Series) -> list[Series]:
        """The series before each step, and last as the model sees it."""
        if self.known_scaling:
            series = replace(series, known=self.known_scaling(series.known))
        if self.past_scaling:
            series = replace(series, past=self.past_scaling(series.past))
        stages = [series]
        for step in self.steps:
            stages.append(_step(step, stages[-1]))
        if (panel := series._panel) and (self.steps or self.known_scaling or self.past_scaling):
            panel = replace(panel, steps=(*panel.steps, _PeerStep(self.sources)))
            stages[-1] = replace(stages[-1], _panel=panel)
        return stages

    def invert(self, forecasts: Floats, stages: Sequence[Series], origins: Ints) -> Floats:
        for step, before in zip(self.steps[::-1], stages[-2::-1], strict=True):
            forecasts = step.invert(forecasts, before, origins - (len(stages[0]) - len(before)))
        return forecasts


@dataclass(frozen=True)
class _PeerStep:
    """Transforms another series of a pool. One that they cannot take stays out of the pool."""

    transforms: tuple[Transform, ...]

    def __call__(self, peer: Series) -> Series | None:
        if len(peer) < length_before(self.transforms, 1, peer.season):
            return None
        try:
            return Chain.learn(self.transforms, peer).stages(peer)[-1]
        except InputError:
            # That series reports the same error when its own turn comes.
            return None


def length_before(transforms: Sequence[Transform], length_after: int, season: int) -> int:
    """The fewest raw values that leave `length_after` transformed ones."""
    for transform in reversed(transforms):
        length_after = max(length_after + transform.lost(season), transform.min_length(season))
    return length_after


def _step(step: FittedTransform, series: Series) -> Series:
    values = step.apply(series)
    scales = None
    if isinstance(step, Pointwise) and series._scales is not None:
        scales = (*series._scales, step)
    if len(values) < len(series):
        series = series.between(len(series) - len(values), len(series))
    return replace(series, values=values, _scales=scales)
