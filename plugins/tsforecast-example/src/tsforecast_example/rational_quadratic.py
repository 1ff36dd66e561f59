"""A kernel: the rational quadratic."""

import numpy as np

from tsforecast.plugin import Floats, Kernel, Log, param


class RationalQuadratic(Kernel):
    """The rational quadratic kernel, a mixture of RBF kernels of all widths.

    k(x, x') = (1 + |x - x'|² / (2 alpha sigma²))^-alpha.
    """

    name = "rational_quadratic"

    sigma: float = param(1.0, "The typical width.", gt=0, search=Log(0.05, 10))
    alpha: float = param(
        1.0, "The higher it is, the closer the kernel is to rbf.", gt=0, search=Log(0.1, 10)
    )

    def gram(self, left: Floats, right: Floats) -> Floats:
        lengths = np.square(left).sum(axis=1)[:, None] + np.square(right).sum(axis=1)
        squares = np.maximum(lengths - 2 * left @ right.T, 0)
        return np.asarray((1 + squares / (2 * self.alpha * self.sigma**2)) ** -self.alpha)
