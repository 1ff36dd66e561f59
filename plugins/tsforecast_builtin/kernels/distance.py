"""Kernels that depend only on the distance between two inputs."""

from collections.abc import Mapping
from typing import ClassVar, Literal

import numpy as np

from tsforecast.plugin import Choice, Floats, Kernel, Log, param

# exp(-100) is practically zero. Smaller values lead to subnormal numbers, which slow LAPACK down.
_LOWEST_EXPONENT = -100.0
_MOST_HALF_SQUARED_DISTANCE = 1e4  # in units of sigma; rounding then stays near 1e-12


def _clipped_exp(exponents: Floats, out: Floats | None = None) -> Floats:
    np.clip(exponents, _LOWEST_EXPONENT, 0, out=exponents)
    return np.exp(exponents, out=exponents if out is None else out)


def _distances(left: Floats, right: Floats, metric: str) -> Floats:
    from scipy.spatial.distance import cdist

    return np.asarray(cdist(left, right, metric))


class _Distance(Kernel):
    sigma: float = param(
        2.0,
        "The width (length scale), in the units of the model's inputs.",
        gt=0,
        search=Log(0.1, 30),
    )


class Rbf(_Distance):
    """The Gaussian radial basis function kernel, exp(-|x - x'|² / (2 sigma²))."""

    name = "rbf"
    key_hints: ClassVar[Mapping[str, str]] = {
        "gamma": "Its width is sigma. For scikit-learn's gamma, sigma = 1 / sqrt(2 gamma)."
    }

    def gram(self, left: Floats, right: Floats) -> Floats:
        left, right = self._factors(left, right)
        return _clipped_exp(left @ right.T)

    def fill_leading_columns(self, rows: Floats, gram: Floats, block_rows: int) -> int:
        """Fill the upper triangle of the Gram matrix of `rows`, preparing the rows only once.

        It stops at the first row that is too far from row 0 for that to be accurate.

        Args:
            rows: Rows shaped (n, features).
            gram: The matrix to fill, shaped (n, n).
            block_rows: How many rows to fill at once. Blocks on the diagonal are filled whole.

        Returns:
            How many columns were filled.
        """
        left, right = self._factors(rows, rows)
        near = right[:, -1] > -_MOST_HALF_SQUARED_DISTANCE
        count = len(rows) if near.all() else int(near.argmin())
        for start in range(0, count, block_rows):
            block = gram[start : start + block_rows, start:count]
            _clipped_exp(left[start : start + block_rows] @ right[start:count].T, out=block)
            if self.weight != 1:
                block *= self.weight
        return count

    def _factors(self, left: Floats, right: Floats) -> tuple[Floats, Floats]:
        # One matrix product gives -|x - x'|²/2 as x·x' - |x|²/2 - |x'|²/2. Centring first avoids
        # cancellation between those terms when the data lie far from zero.
        left, right = (left - right[0]) / self.sigma, (right - right[0]) / self.sigma
        halves = [np.einsum("ij,ij->i", rows, rows)[:, None] / -2 for rows in (left, right)]
        left = np.hstack([left, halves[0], np.ones_like(halves[0])])
        right = np.hstack([right, np.ones_like(halves[1]), halves[1]])
        return left, right

    def gram_gradient(self, rows: Floats, weights: Floats) -> Floats:
        if type(self).gram is not Rbf.gram:  # a subclass with a formula of its own
            return super().gram_gradient(rows, weights)
        weighted, scaled = weights * self.gram(rows, rows), (rows - rows[0]) / self.sigma
        # -Σ weighted (x - x')², with the square multiplied out.
        margins = weighted.sum(axis=0) + weighted.sum(axis=1)
        return np.asarray(2 * (scaled * (weighted @ scaled)).sum(axis=0) - margins @ scaled**2)


class Laplacian(_Distance):
    """The Laplacian kernel, exp(-|x - x'|₁ / sigma)."""

    name = "laplacian"

    def gram(self, left: Floats, right: Floats) -> Floats:
        return _clipped_exp(_distances(left, right, "cityblock") / -self.sigma)


class Matern(_Distance):
    """The Matérn kernel, which fits rougher functions than rbf."""

    name = "matern"

    nu: Literal[0.5, 1.5, 2.5] = param(  # type: ignore[valid-type]
        1.5, "Smoothness: lower is rougher.", search=Choice([0.5, 1.5, 2.5])
    )

    def gram(self, left: Floats, right: Floats) -> Floats:
        scaled = _distances(left, right, "euclidean") * (np.sqrt(2 * self.nu) / self.sigma)
        gram = _clipped_exp(-scaled)
        if self.nu > 0.5:
            gram *= 1 + scaled + (scaled**2 / 3 if self.nu > 1.5 else 0)
        return gram
