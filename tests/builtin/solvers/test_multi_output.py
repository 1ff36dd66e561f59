import numpy as np
from sklearn.linear_model import QuantileRegressor

from helpers import kernel
from tsforecast_builtin.solvers import multi_output


def test_the_absolute_loss_nears_median_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = X @ [0.5, -0.3] + rng.exponential(size=600)
    best = np.abs(QuantileRegressor(alpha=0).fit(X, y).predict(X) - y).mean()
    fitted = multi_output.fit(
        kernel("linear"), X, y[:, None], width=2, gamma=100, size=5, absolute=True
    )
    assert (
        np.abs(fitted.predict(X)[:, 0] - y).mean()
        < 1.01 * best
        < np.abs(X @ [0.5, -0.3] + 1 - y).mean()
    )
