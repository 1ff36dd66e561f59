import numpy as np
import pytest
from sklearn.gaussian_process.kernels import Matern
from sklearn.metrics import pairwise

from helpers import kernel

A, B = np.split(np.random.default_rng(0).normal(size=(12, 3)), [5])


@pytest.mark.parametrize(
    ("ours", "expected"),
    [
        (kernel("rbf", sigma=1.5), pairwise.rbf_kernel(A, B, 1 / (2 * 1.5**2))),
        (kernel("linear", weight=3), 3 * A @ B.T),
        (kernel("polynomial", degree=3), pairwise.polynomial_kernel(A, B, 3, 1, 1)),
        (kernel("polynomial", scale=0.5, offset=2), pairwise.polynomial_kernel(A, B, 2, 0.5, 2)),
        (kernel("sigmoid", scale=0.3, offset=1), pairwise.sigmoid_kernel(A, B, 0.3, 1)),
        (kernel("laplacian", sigma=4), pairwise.laplacian_kernel(A, B, 0.25)),
        *((kernel("matern", nu=nu), Matern(2, nu=nu)(A, B)) for nu in (0.5, 1.5, 2.5)),
        (kernel("sum"), pairwise.rbf_kernel(A, B, 1 / 8) + A @ B.T),
        (kernel("product"), pairwise.rbf_kernel(A, B, 1 / 8) * (A @ B.T)),
    ],
)
def test_kernels_match_scikit_learn(ours, expected):
    assert ours(A, B) == pytest.approx(expected, abs=1e-12)
