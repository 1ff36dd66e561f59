"""Puts a series' values and covariates on the scale that the kernel expects."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from tsforecast.plugin import Column, Floats, Saved

Shape = Literal["linear", "asinh", "log"]


@dataclass(frozen=True)
class Warp(Saved):
    """asinh((value - pivot) / width), standardised.

    Beyond the training values, whose asinh is `low` to `high`, it goes on as a straight line, so
    that a trend cannot explode.
    """

    saved_as = "structural.warp"

    pivot: float
    width: float
    low: float = 0.0
    high: float = 0.0
    mean: float = 0.0
    spread: float = 1.0

    @classmethod
    def learn(cls, values: Floats, shape: Shape) -> Warp:
        """The warp of some values.

        Args:
            values: The training values.
            shape: "linear" only standardises. "asinh" compresses both tails. "log" is a logarithm
                that allows zeros, so effects multiply; with a negative value it is "asinh".
        """
        if not np.ptp(values):
            return cls(float(values[0]), abs(float(values[0])) or 1.0)
        if shape == "linear":
            return cls(float(values.mean()), float(values.std()))
        if shape == "log" and values.min() >= 0:
            pivot = 0.0
            width = 0.5 * float(values.mean())
        else:
            pivot = float(np.median(values))
            width = 0.8 * float(values.std())
        warped = np.arcsinh((values - pivot) / width)
        return cls(
            pivot,
            width,
            low=float(warped.min()),
            high=float(warped.max()),
            mean=float(warped.mean()),
            spread=float(warped.std()),
        )

    def forward(self, values: Floats) -> Floats:
        scaled = (values - self.pivot) / self.width
        inside = np.clip(scaled, np.sinh(self.low), np.sinh(self.high))
        warped = np.arcsinh(inside) + (scaled - inside) / np.hypot(inside, 1)
        return np.asarray((warped - self.mean) / self.spread)

    def backward(self, targets: Floats) -> Floats:
        warped = self.mean + self.spread * targets
        inside = np.clip(warped, self.low, self.high)
        scaled = np.sinh(inside) + (warped - inside) * np.cosh(inside)
        return np.asarray(self.pivot + self.width * scaled)


@dataclass(frozen=True)
class CovariateScaling(Saved):
    """Standardises numbers. Flags, categories and holidays keep a step of 1, however rare."""

    saved_as = "structural.covariate_scaling"

    centre: Floats
    spread: Floats

    @classmethod
    def learn(cls, covariates: Floats, columns: tuple[Column, ...]) -> CovariateScaling:
        centre = np.zeros(len(columns))
        spread = np.ones(len(columns))
        for index, (values, column) in enumerate(zip(covariates.T, columns, strict=True)):
            if column.kind != "number":
                continue
            distinct = np.unique(values)
            if len(distinct) > 2:
                centre[index] = values.mean()
                spread[index] = values.std()
            else:
                centre[index] = distinct[0]
                spread[index] = np.ptp(distinct) or abs(distinct[0]) or 1.0
        return cls(centre, spread)

    def __call__(self, covariates: Floats) -> Floats:
        return (covariates - self.centre) / self.spread
