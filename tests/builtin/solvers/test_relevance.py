import numpy as np
import pytest
from sklearn.linear_model import QuantileRegressor

from tsforecast_builtin.solvers import relevance, ridge

RNG = np.random.default_rng(0)
X = RNG.normal(size=(2500, 6)) / 6**0.5
Y = np.sin(5 * X[:, 0]) + 0.1 * RNG.normal(size=2500)


def test_with_every_row_a_centre_it_is_the_exact_solution():
    A, y = X[:150], Y[:150]
    fitted = relevance.fit(A, y, np.ones(6), 5.0, 150, absolute=False)
    kernel = np.exp(-np.sqrt(((X[:300, None] - A) ** 2).sum(axis=2) + 1e-3) / 6)
    kernel -= kernel[:150].mean(axis=0)
    kernel -= kernel.mean(axis=1, keepdims=True)
    kernel += 0.1 * X[:300] @ A.T + 1
    exact = kernel @ np.linalg.solve(kernel[:150] + np.eye(150) / 5, y)
    assert fitted.predict(X[:300]) == pytest.approx(exact, abs=5e-3)


def test_slopes_equal_finite_differences():
    fitted = relevance.fit(X, Y, np.linspace(0.5, 2, 6), 5.0, 50, absolute=True)
    changes = [fitted.predict(X[:9] + d) - fitted.predict(X[:9] - d) for d in 1e-6 * np.eye(6)]
    assert fitted.slopes(X[:9]) == pytest.approx(np.array(changes).T / 2e-6, abs=1e-5)


def test_learned_widths_find_the_feature_that_matters():
    learned = relevance.learn_relevances(X[:2100], Y[:2100], 0.35, 1.0)
    fits = [
        relevance.fit(X[:2100], Y[:2100], each, 10.0, 100, absolute=False)
        for each in (learned, np.ones(6))
    ]
    own, equal = (np.abs(fit.predict(X[2100:]) - Y[2100:]).mean() for fit in fits)
    assert learned[0] > 4 * learned[1:].max() and own < 0.6 * equal


def test_the_absolute_loss_nears_its_linear_programme():
    A = np.column_stack([X[:400], np.ones(400)])
    y = A[:, 0] + np.random.default_rng(1).exponential(size=400) ** 2
    exact = QuantileRegressor(alpha=0, fit_intercept=False).fit(A, y).coef_
    weights = ridge.solve(A, y, 1e-9 * np.eye(7), absolute=True)
    assert np.abs(y - A @ weights).mean() < 1.005 * np.abs(y - A @ exact).mean()
