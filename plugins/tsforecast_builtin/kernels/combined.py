"""Kernels made of other kernels."""

from functools import reduce

import numpy as np

from tsforecast.plugin import Floats, Kernel, param


class _Combined(Kernel):
    kernels: tuple[Kernel, ...] = param(("rbf", "linear"), "The kernels to combine.", min_length=1)


class Sum(_Combined):
    """The sum of several kernels, each multiplied by its own `weight`."""

    name = "sum"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return reduce(np.add, (kernel(left, right) for kernel in self.kernels))


class Product(_Combined):
    """The product of several kernels."""

    name = "product"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return reduce(np.multiply, (kernel(left, right) for kernel in self.kernels))
