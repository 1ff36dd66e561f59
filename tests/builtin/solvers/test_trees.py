import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingRegressor

from tsforecast.testing.common import reloaded
from tsforecast_builtin.solvers import trees

X = np.random.default_rng(0).integers(0, 9, size=(900, 4)).astype(float)
Y = X[:, 0] * (X[:, 1] > 4) + np.sin(X[:, 2])


@pytest.mark.parametrize("loss", ["absolute_error", "squared_error"])
def test_saved_trees_predict_as_the_library_does(loss):
    booster = HistGradientBoostingRegressor(loss=loss, max_iter=20).fit(X, Y)
    saved = reloaded(trees.export(booster, X))
    rows = np.random.default_rng(1).integers(-4, 24, size=(700, 4)) / 2  # some lie on thresholds
    assert saved.predict(rows) == pytest.approx(booster.predict(rows), abs=1e-12)


def test_trees_that_are_stored_in_another_way_are_a_clear_error():
    booster = HistGradientBoostingRegressor(max_iter=2).fit(X, Y)
    predict = booster.predict
    booster.predict = lambda rows: predict(rows) + 0.01
    with pytest.raises(RuntimeError, match="cannot read the trees"):
        trees.export(booster, X)
    del booster._predictors
    with pytest.raises(RuntimeError, match="cannot read the trees"):
        trees.export(booster, X)
