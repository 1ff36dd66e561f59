import numpy as np
import pytest
from sklearn.linear_model import LinearRegression, QuantileRegressor

from helpers import kernel
from tsforecast_builtin.solvers import ridge


def test_the_absolute_loss_nears_median_regression():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 2))
    y = X @ [0.5, -0.3] + rng.exponential(size=600)
    best = np.abs(QuantileRegressor(alpha=0).fit(X, y).predict(X) - y).mean()
    fitted = ridge.fit_multi_output(
        kernel("linear"), X, y[:, None], width=2, gamma=100, size=5, absolute=True
    )
    assert (
        np.abs(fitted.predict(X)[:, 0] - y).mean()
        < 1.01 * best
        < np.abs(X @ [0.5, -0.3] + 1 - y).mean()
    )


@pytest.mark.parametrize(
    ("absolute", "reference"), [(False, LinearRegression()), (True, QuantileRegressor(alpha=0))]
)
def test_row_weights_act_as_in_scikit_learn(absolute, reference):
    rng = np.random.default_rng(0)
    X, is_heavy = rng.normal(size=(600, 1)), np.arange(600) < 150
    y = np.where(is_heavy, 0.4, -0.4) * X[:, 0] + rng.normal(0, 0.5, 600)
    weights = np.where(is_heavy, 3.4, 0.2)
    fitted = ridge.fit_multi_output(
        kernel("linear"),
        *(X, y[:, None]),
        **{"width": 1, "gamma": 1e4, "size": 5, "absolute": absolute, "row_weights": weights},
    )
    expected = reference.fit(X, y, sample_weight=weights).predict(X)
    assert fitted.predict(X)[:, 0] == pytest.approx(expected, abs=0.1 if absolute else 1e-4)
