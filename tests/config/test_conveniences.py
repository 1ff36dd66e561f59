"""What a Python or command-line user tries first."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from helpers import cli, run, study
from tsforecast import Choice, InputError, Log
from tsforecast.config.document import read_document


@pytest.mark.parametrize(
    "given",
    [np.arange(1, 4), range(1, 4), (1, 2, 3), list(np.arange(1, 4)), pd.Series([1, 2, 3])],
)
def test_a_choice_holds_plain_numbers(given):
    assert json.dumps(Choice(given).values) == "[1, 2, 3]"


@pytest.mark.parametrize("given", [np.array([]), np.array(3), "abc", {1, 2}])
def test_what_is_no_choice(given):
    with pytest.raises(InputError, match="at least one option"):
        Choice(given)


def test_a_study_of_numpy_ranges_runs_and_is_saved():
    gamma = Log(np.int64(1), np.float32(10), bits=np.int64(1))
    result = run(model={"name": "lssvm", "lags": Choice(np.arange(1, 4)), "gamma": gamma})
    saved = read_document(Path("run/study.yaml")).content["model"]
    assert len(result.trials) == 6
    assert (saved["lags"], saved["gamma"]) == ({"choice": [1, 2, 3]}, {"log": [1, 10], "bits": 1})


@pytest.mark.parametrize("given", [Ridge(), Ridge, {"name": Ridge()}, Choice(["naive", Ridge()])])
def test_a_bare_regressor_points_to_sklearn(given):
    with pytest.raises(InputError, match=r'\{"name": "sklearn", "estimator": Ridge\('):
        study(model=given)


def test_auto_takes_covariates(capsys):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"Date": pd.date_range("2023-01-01", periods=122)})
    table["Promo"] = [*rng.integers(0, 2, 120), 0, 1]
    table[["Price", "Visitors"]] = rng.random((122, 2))
    table["Units"] = (100 + 50 * table["Promo"] + rng.normal(size=122))[:120]
    table.to_csv("daily.csv", index=False)
    inputs = ["--known", "promo", "--known", "price", "--past", "visitors", "--value", "units"]
    options = ["--horizon", 2, "--workers", 0, "--set", "tracking=false", "--out", "run"]
    assert cli(capsys, "auto", "daily.csv", *inputs, *options)[0] == 0
    saved = read_document(Path("run/study.yaml")).content["data"]
    assert saved["exogenous"] == {"known": ["promo", "price"], "past": ["visitors"]}
    without, with_promo = pd.read_csv("run/forecast.csv")["forecast"]
    assert with_promo > without + 10
