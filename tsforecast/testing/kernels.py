"""The checks for kernels."""

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.plugin.kernel import Kernel
from tsforecast.testing import common
from tsforecast.testing.common import require, require_close


def _rows(count: int) -> Floats:
    return np.random.default_rng(count).normal(size=(count, 3))


def gram(kernel: Kernel) -> None:
    left = _rows(5)
    right = _rows(7)
    matrix = kernel(left, right)
    require(np.shape(matrix) == (5, 7), f"gram must have shape (5, 7), not {np.shape(matrix)}.")
    require(np.isfinite(matrix).all(), "A value is not finite.")
    require((left == _rows(5)).all() and (right == _rows(7)).all(), "It changes its arguments.")


def symmetric(kernel: Kernel) -> None:
    left = _rows(5)
    right = _rows(7)
    require_close(kernel(left, right), kernel(right, left).T, "k(x, y) differs from k(y, x)")


def no_leak(kernel: Kernel) -> None:
    """A value depends only on its own two rows, because fast backtests pass future rows too."""
    rows = _rows(9)
    alone = kernel(rows[:3], rows[3:5])
    among = kernel(rows, rows)[:3, 3:5]
    require_close(alone, among, "A value depends on the other rows")


def repeatable(kernel: Kernel) -> None:
    first, second = common.twice(lambda: kernel(_rows(5), _rows(7)))
    require_close(first, second, "Two calls on the same rows differ", 1e-12)


def gradient(kernel: Kernel) -> None:
    rows = _rows(6)
    weights = np.random.default_rng(0).normal(size=(6, 6))
    stated = kernel.gram_gradient(rows, weights)
    numerical = Kernel.gram_gradient(kernel, rows, weights)
    require_close(stated, numerical, "gram_gradient differs from finite differences", 1e-4)


CHECKS = (gram, symmetric, no_leak, repeatable, gradient)
