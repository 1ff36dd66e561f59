"""Puts a series' values and covariates on the scale that the kernel expects."""

from dataclasses import dataclass

import numpy as np

from tsforecast.plugin import Column, Floats, Saved


@dataclass(frozen=True)
class Warp(Saved):
    """asinh((value - pivot) / width), standardised. It draws in values far from the pivot."""

    saved_as = "structural.warp"

    pivot: float
    width: float
    mean: float = 0.0
    spread: float = 1.0

    @classmethod
    def learn(cls, values: Floats) -> "Warp":
        pivot = float(np.median(values))
        if not np.ptp(values):
            return cls(pivot, abs(pivot) or 1.0)
        width = float(values.std())
        warped = cls(pivot, width).forward(values)
        return cls(pivot, width, float(warped.mean()), float(warped.std()))

    def forward(self, values: Floats) -> Floats:
        return (np.arcsinh((values - self.pivot) / self.width) - self.mean) / self.spread

    def backward(self, targets: Floats) -> Floats:
        return self.pivot + self.width * np.sinh(self.mean + self.spread * targets)


@dataclass(frozen=True)
class CovariateScaling(Saved):
    """Standardises numbers. Flags, categories and holidays keep a step of 1."""

    saved_as = "structural.covariate_scaling"

    centre: Floats
    spread: Floats

    @classmethod
    def learn(cls, covariates: Floats, columns: tuple[Column, ...]) -> "CovariateScaling":
        centre, spread = np.zeros(len(columns)), np.ones(len(columns))
        for place, (values, column) in enumerate(zip(covariates.T, columns, strict=True)):
            if column.kind != "number":
                continue
            distinct = np.unique(values)
            if len(distinct) > 2:
                centre[place], spread[place] = values.mean(), values.std()
            else:
                centre[place] = distinct[0]
                spread[place] = np.ptp(distinct) or abs(distinct[0]) or 1.0
        return cls(centre, spread)

    def __call__(self, covariates: Floats) -> Floats:
        return (covariates - self.centre) / self.spread
