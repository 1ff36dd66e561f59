import numpy as np
import pytest

from helpers import model, wave
from tsforecast.plugin import LagModel, Series, fit_model, settle_model

SERIES = Series.of(wave())


def forecast(tree, series=SERIES):
    return fit_model(tree, series, 3).forecast(series, 3)


@pytest.mark.parametrize(("combine", "average"), [("mean", np.mean), ("median", np.median)])
def test_averages(combine, average):
    names = ["naive", "ar", "lssvm"]
    expected = average([forecast(model(name)) for name in names], axis=0)
    assert forecast(model("ensemble", members=names, combine=combine)) == pytest.approx(expected)


def test_learned_weights_favour_the_better_member():
    line = Series.of(3.0 * np.arange(80))
    ours = forecast(model("ensemble", members=["naive", "drift"], combine="weights"), line)
    assert ours == pytest.approx([240, 243, 246])


class Recorder(LagModel):
    def fit_rows(self, X, y):
        RECORDED.append((X, y))
        return self

    def predict(self, X):
        return np.zeros(len(X))


RECORDED = []
ARIMA = {"name": "arima", "order": [2, 1, 0]}


def test_only_the_in_sample_combiner_learns_from_fitted_values():
    memoriser = {"name": "lssvm", "gamma": 1e9, "kernel": {"name": "rbf", "sigma": 0.1}}
    errors = {}
    for train_on in ("in_sample", "out_of_sample"):
        forecast(model("ensemble", members=[memoriser], combine=Recorder(), train_on=train_on))
        X, y = RECORDED[-1]
        errors[train_on] = np.abs(X[:, 0] - y).mean()
    assert errors["in_sample"] < 1e-4 and errors["out_of_sample"] > 0.3


def test_hybrids_do_not_train_on_arimas_start_up_residuals():
    high = Series.of(1e4 + wave())  # an uninitialised first fit would be off by 10,000
    forecast(model("ensemble", members=[ARIMA], combine=Recorder(), train_on="in_sample"), high)
    X, y = RECORDED[-1]
    assert np.abs(X[:, 0] - y).max() < 2
    forecast(model("residual", base=ARIMA, corrector=Recorder(transforms=())), high)
    assert np.abs(RECORDED[-1][0]).max() < 15


def test_lags_follow_the_arima_order():
    tree = model("ensemble", members=[ARIMA, {"name": "lssvm", "lags": 9}], lags_from_arima=True)
    assert settle_model(tree, SERIES, 1).members[1].lags == 2


def test_the_corrector_forecasts_the_base_errors():
    line = Series.of(3.0 * np.arange(80))
    assert forecast(model("residual", base="naive", corrector="naive"), line)[0] == 240
