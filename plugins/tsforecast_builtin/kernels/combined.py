"""Kernels made of other kernels."""

from functools import reduce
from typing import Annotated

import numpy as np
from pydantic import Field

from tsforecast.plugin import Floats, InputError, Kernel, param


class _Combined(Kernel):
    kernels: tuple[Kernel, ...] = param(("rbf", "linear"), "The kernels to combine.", min_length=1)


class Sum(_Combined):
    """The sum of several kernels, each multiplied by its own `weight`."""

    name = "sum"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return reduce(np.add, (kernel(left, right) for kernel in self.kernels))

    def gram_gradient(self, rows: Floats, weights: Floats) -> Floats:
        if type(self).gram is not Sum.gram:  # a subclass with a formula of its own
            return super().gram_gradient(rows, weights)
        gradients = (each.weight * each.gram_gradient(rows, weights) for each in self.kernels)
        return reduce(np.add, gradients)


class Product(_Combined):
    """The product of several kernels."""

    name = "product"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return reduce(np.multiply, (kernel(left, right) for kernel in self.kernels))


class Ard(Kernel):
    """Another kernel with a width for each feature (automatic relevance determination)."""

    name = "ard"

    kernel: Kernel = param("rbf", "The kernel, which gets each feature divided by its width.")
    widths: tuple[Annotated[float, Field(gt=0)], ...] = param(
        (), "A width for each feature. A wide feature matters little. Empty leaves all as they are."
    )

    def gram(self, left: Floats, right: Floats) -> Floats:
        if self.widths and len(self.widths) != left.shape[1]:
            raise InputError(
                f"The ard kernel has {len(self.widths)} widths, but the model has {left.shape[1]} "
                "features. Give a width for each lag and each covariate."
            )
        widths = np.array(self.widths or 1.0)
        return self.kernel(left / widths, right / widths)
