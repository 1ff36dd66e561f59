"""A study as an sktime forecaster. `make test-sktime` runs the rest of sktime's own checks."""

import doctest
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sktime.utils import check_estimator

from helpers import wave
from tsforecast import InputError, Int, Study
from tsforecast.adapters import sktime as adapter
from tsforecast.adapters.sktime import StudyForecaster

pytestmark = pytest.mark.filterwarnings("ignore")

MONTHS = pd.period_range("2015-01", periods=70, freq="M")
X = pd.DataFrame({"price": np.random.default_rng(3).normal(size=70)}, MONTHS)
Y = pd.Series(wave(70) + 9 * X["price"], name="units")
MODEL = {"name": "lssvm", "kernel": "linear", "lags": Int(1, 2)}
KEYS = {"holdout": 0, "validation": {"origins": 6}, "search": "grid"}


def table(observed, rows):
    units = Y[:observed].reindex(MONTHS[:rows]).to_numpy()
    months = MONTHS[:rows].to_timestamp()
    return pd.DataFrame({"month": months, "units": units, "price": X["price"].to_numpy()[:rows]})


@pytest.fixture(scope="module")
def direct(tmp_path_factory):
    """The same study, run without sktime."""
    data = {"frame": table(60, 63), "value": "units", "exogenous": {"known": ["price"]}}
    study = Study(data=data, model=MODEL, horizon=3, quantiles=[0.33], tracking=False, **KEYS)
    return study.run(tmp_path_factory.mktemp("direct"), workers=0, report=False)


@pytest.fixture
def fitted():
    return StudyForecaster(MODEL, KEYS).fit(Y[:60], X[:60], fh=[1, 3])


def test_it_forecasts_as_the_study_does(fitted, direct):
    expected = direct.forecast.iloc[[0, 2]]
    forecast = fitted.predict(X=X[60:])
    assert list(forecast.index) == list(MONTHS[[60, 62]]) and forecast.name == "units"
    assert forecast.to_numpy() == pytest.approx(expected["forecast"].to_numpy())
    interval = fitted.predict_interval(X=X[60:], coverage=0.8).to_numpy()
    assert interval == pytest.approx(expected[["lo_80", "hi_80"]].to_numpy())
    between = fitted.predict_quantiles(X=X[60:], alpha=0.33).to_numpy().ravel()
    assert between == pytest.approx(expected["q0.33"].to_numpy(), abs=0.03 * np.ptp(interval[0]))
    assert fitted.best_params_ == direct.best_params
    assert not list(Path().iterdir())


@pytest.mark.parametrize("refit", [False, True])
def test_update_forecasts_from_the_new_values(fitted, direct, refit):
    forecast = fitted.update(Y[60:65], X[60:65], update_params=refit).predict(X=X[65:])
    expected = direct.model.predict(table(65, 68), refit=refit)["forecast"].to_numpy()
    assert forecast.to_numpy() == pytest.approx(expected[[0, 2]])


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(100, 130),
        pd.date_range("2020-01-31", periods=30, freq="ME"),
        pd.date_range("2020-01-01", periods=30, freq="B"),
        pd.date_range("2020-03-28", periods=30, freq="h", tz="Europe/Berlin"),
    ],
)
def test_an_earlier_cutoff_sees_no_later_value(index):
    y = pd.Series(wave(30), index)
    forecaster = StudyForecaster("naive", KEYS, out="kept").fit(y, fh=[2])
    forecast = forecaster.update(y.iloc[20:25], update_params=False).predict()
    assert forecast.to_dict() == {index[26]: y.iloc[24]}
    assert len(list(Path("kept").glob("*/model"))) == 1


def test_without_a_model_auto_chooses():
    keys = {"holdout": 0, "search.trials": 1, "model": None}
    with pytest.raises(InputError, match="Leave model out"):
        StudyForecaster(study=keys).fit(Y[:12], fh=[1])
    del keys["model"]
    line = pd.Series(np.arange(12.0) + 5)
    assert StudyForecaster(study=keys).fit_predict(line, fh=[1])[12] == pytest.approx(17, abs=1)


def test_mistakes_are_explained(fitted):
    with pytest.raises(InputError, match="a row for each time from 2020-01 to 2020-03"):
        fitted.predict(X=X[60:61])
    with pytest.raises(InputError, match="add it to the study's `quantiles`"):
        fitted.predict_quantiles(X=X[60:], alpha=0.0001)


def test_the_quicker_of_sktimes_own_checks():
    # Each of these fits for every combination of indexes, lead times or series.
    slow = [
        *("test_predict_time_index", "test_predict_time_index_with_X"),
        *("test_update_predict_predicted_index", "test_hierarchical_with_exogenous"),
    ]
    forecaster = StudyForecaster.create_test_instance()
    results = check_estimator(forecaster, tests_to_exclude=slow, verbose=False)
    assert len(results) > 100
    assert {name: result for name, result in results.items() if result != "PASSED"} == {}


def test_the_docstring_example():
    failed, attempted = doctest.testmod(adapter)
    assert attempted and not failed
