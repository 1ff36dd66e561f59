"""Kernels that depend only on the dot product of two inputs."""

import numpy as np

from tsforecast.plugin import Float, Floats, Int, Kernel, Log, param


class Linear(Kernel):
    """The linear kernel, x·x'."""

    name = "linear"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return left @ right.T

    def gram_gradient(self, rows: Floats, weights: Floats) -> Floats:
        if type(self).gram is not Linear.gram:  # a subclass with a formula of its own
            return super().gram_gradient(rows, weights)
        return np.asarray(2 * (rows * (weights @ rows)).sum(axis=0))


class Polynomial(Kernel):
    """The polynomial kernel, (scale x·x' + offset)^degree."""

    name = "polynomial"

    degree: int = param(2, "The degree of the polynomial.", ge=1, le=20, search=Int(1, 4))
    scale: float = param(1.0, "Multiplies the dot product.", gt=0, search=Log(1e-2, 10))
    offset: float = param(1.0, "Added to the dot product.", search=Float(0, 4))

    def gram(self, left: Floats, right: Floats) -> Floats:
        base = (self.scale * left) @ right.T + self.offset
        gram = base.copy()
        for _ in range(self.degree - 1):  # many times faster than np.power
            gram *= base
        return gram


class Sigmoid(Kernel):
    """The sigmoid kernel, tanh(scale x·x' + offset), which is not positive definite."""

    name = "sigmoid"

    scale: float = param(0.1, "Multiplies the dot product.", gt=0, search=Log(1e-3, 1))
    offset: float = param(0.0, "Added to the dot product.", search=Float(-2, 2))

    def gram(self, left: Floats, right: Floats) -> Floats:
        return np.tanh((self.scale * left) @ right.T + self.offset)
