"""Kernels that depend on the distance between rows."""

from typing import Literal

import numpy as np

from tsforecast.plugin import Choice, Floats, Kernel, Log, param

# exp(-100) is as good as zero, and smaller values breed subnormal numbers that slow LAPACK down.
_LOWEST_EXPONENT = -100.0


def _decay(exponents: Floats) -> Floats:
    np.clip(exponents, _LOWEST_EXPONENT, 0, out=exponents)
    return np.exp(exponents, out=exponents)


def _distances(left: Floats, right: Floats, metric: str) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(left, right, metric))


class _Distance(Kernel):
    sigma: float = param(2.0, "The width, in the inputs' units.", gt=0, search=Log(0.1, 30))


class Rbf(_Distance):
    """exp(-|x - x'|² / (2 sigma²))."""

    name = "rbf"

    def gram(self, left: Floats, right: Floats) -> Floats:
        # Centring keeps the expanded square accurate on unscaled data.
        left, right = (left - right[0]) / self.sigma, (right - right[0]) / self.sigma
        halves = [np.einsum("ij,ij->i", rows, rows)[:, None] / -2 for rows in (left, right)]
        left = np.hstack([left, halves[0], np.ones_like(halves[0])])
        right = np.hstack([right, np.ones_like(halves[1]), halves[1]])
        return _decay(left @ right.T)


class Laplacian(_Distance):
    """exp(-|x - x'|₁ / sigma)."""

    name = "laplacian"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return _decay(_distances(left, right, "cityblock") / -self.sigma)


class Matern(_Distance):
    """The Matérn kernel: rougher than rbf, the more so the lower nu."""

    name = "matern"

    nu: Literal[0.5, 1.5, 2.5] = param(1.5, "Smoothness.", search=Choice([0.5, 1.5, 2.5]))  # type: ignore[valid-type]

    def gram(self, left: Floats, right: Floats) -> Floats:
        reach = _distances(left, right, "euclidean") * (np.sqrt(2 * self.nu) / self.sigma)
        gram = _decay(-reach)
        if self.nu > 0.5:
            gram *= 1 + reach + (reach**2 / 3 if self.nu > 1.5 else 0)
        return gram
