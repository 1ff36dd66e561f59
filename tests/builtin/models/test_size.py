from dataclasses import dataclass

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVR

from helpers import model, wave
from tsforecast.plugin import Fitted, Series, fit_model, size_of
from tsforecast_builtin.solvers import trees

SERIES = Series.of(wave(100))
LSSVM = {"name": "lssvm", "lags": 4}  # 96 rows
STUMPS = {"n_estimators": 5, "max_depth": 1}


def size(name, horizon=1, **parameters):
    return size_of(fit_model(model(name, **parameters), SERIES, horizon))


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        (LSSVM, 96),
        (LSSVM | {"max_rows": 50, "centres": 20}, 20),
        (LSSVM | {"multistep": "direct", "horizon": 2}, 96 + 95),
        ({"name": "local_svr", "lags": 4}, 96),
        ({"name": "direct", "centres": 30}, 30),
        ({"name": "pooled", "centres": 30}, 30),
        ({"name": "ensemble", "members": [LSSVM, LSSVM | {"lags": 10}, "naive"]}, 96 + 90),
        ({"name": "residual", "base": "naive", "corrector": LSSVM}, 95),
        ({"name": "sklearn", "estimator": "RandomForestRegressor", "params": STUMPS}, 10),
        ({"name": "sklearn", "estimator": "GradientBoostingRegressor", "params": STUMPS}, 10),
        ({"name": "sklearn", "estimator": "KernelRidge", "lags": 4}, 96),
        ({"name": "sklearn", "estimator": "Ridge"}, None),
        ({"name": "ar"}, None),
        ({"name": "naive"}, None),
    ],
)
def test_size_counts_centres_and_leaves(settings, expected):
    assert size(**settings) == expected


@pytest.mark.parametrize("epsilon", [0.1, 0.5])
def test_svr_has_as_many_support_vectors_as_libsvm(epsilon):
    libsvm = SVR(kernel="linear", epsilon=epsilon, tol=1e-8)
    expected = size("sklearn", estimator=libsvm)
    assert 0 < expected < 90
    assert size("svr", kernel="linear", epsilon=epsilon) == expected


def test_boosted_trees_count_their_leaves():
    X = np.random.default_rng(0).random((200, 2))
    booster = HistGradientBoostingRegressor(max_iter=3, max_leaf_nodes=4)
    pipeline = make_pipeline(StandardScaler(), booster).fit(X, X.sum(axis=1))
    assert size_of(pipeline) == size_of(trees.export(booster, X)) == 12


def test_a_histogram_tree_has_as_many_leaves_as_distinct_predictions():
    X = np.random.default_rng(0).random((200, 2))
    booster = HistGradientBoostingRegressor(max_iter=1).fit(X, X.sum(axis=1))
    assert size_of(booster) == len(np.unique(booster.predict(X))) > 2


def test_a_plugin_may_still_have_a_field_called_size():
    @dataclass(frozen=True)
    class Window(Fitted):
        size: int
        level: float

        def forecast(self, history, horizon):
            return np.full(horizon, self.level)

    assert size_of(Window(3, 1.0)) is None
