import numpy as np
import pytest
from scipy.spatial.distance import cdist

from tsforecast_builtin.kernels import Rbf
from tsforecast_builtin.solvers.gram import full_gram, lower_gram


@pytest.mark.parametrize("jump_at", [1, 64, 100, 150])
def test_the_rbf_shortcut_gives_the_kernel_whatever_comes_later(jump_at):
    X = np.random.default_rng(0).normal(size=(150, 3))
    calm = np.tril(lower_gram(Rbf(sigma=1.5, weight=2), X))
    X[jump_at:] += 1e7  # about the first row, these rows' distances would drown in rounding
    gram = full_gram(Rbf(sigma=1.5, weight=2), X)
    exact = 2 * np.exp(-cdist(X, X, "sqeuclidean") / (2 * 1.5**2))
    np.testing.assert_allclose(gram, exact, atol=1e-12)
    np.testing.assert_allclose(np.tril(gram)[:jump_at], calm[:jump_at], rtol=1e-14)


def test_a_subclass_keeps_its_own_formula():
    class Doubled(Rbf):
        def gram(self, left, right):
            return 2 * super().gram(left, right)

    assert full_gram(Doubled(), np.eye(3)).diagonal() == pytest.approx(2)
