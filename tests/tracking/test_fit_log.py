"""What a fit logs reaches trials.csv and MLflow."""

import math
import shutil
from pathlib import Path

import mlflow
import pandas as pd
import pytest

from helpers import study
from tsforecast import InputError, register
from tsforecast.plugin import log_metric, param, remember
from tsforecast.tracking.runs import Runs
from tsforecast_builtin.models.naive import Naive

KEYS = {"holdout": 0, "validation": {"origins": 2, "step": 1, "refit": "all"}}


class Talker(Naive):
    """It is fitted on 118 and 119 values, and stops an epoch sooner on the first."""

    name = "talker"
    rate: int = param(1, "")
    epochs: int = param(4, "", role="fidelity")

    def fit(self, series, horizon):
        for epoch in range(self.epochs - (len(series) == 118)):
            log_metric("loss (train)", self.rate * 10 - epoch, step=epoch)
        log_metric("rows", len(series))
        log_metric("score", math.nan)
        remember("a part that all trials share", lambda: log_metric("shared", 7))
        return super().fit(series, horizon)


@pytest.fixture
def run(registry):
    register(Talker)

    def run(**search):
        tree = {"name": "talker", "rate": {"int": [1, 3]}}
        built = study(model=tree, search={"name": "grid", **search}, **KEYS)
        return built.run("run", workers=0, report=False)

    return run


@pytest.mark.parametrize("halving", [False, True])
def test_trials_csv_has_the_mean_of_the_fits_last_values_also_after_resuming(run, halving):
    run(trials=2, halving=halving)
    run(trials=3, halving=halving)
    trials = pd.read_csv("run/trials.csv")
    assert trials["loss (train)"].tolist() == (trials["rate"] * 10 - 2.5).tolist()
    assert trials["rows"].tolist() == [118.5] * 3 and trials["shared"].tolist() == [7] * 3
    assert trials["fit.score"].isna().all() and trials["score"].notna().all()


def test_mlflow_gets_each_trials_mean_curve_once(run, log, empty_store, monkeypatch):
    monkeypatch.setattr(Runs, "_log_model", lambda self, parent: None)  # slow, and tested elsewhere
    result = run()
    shutil.copy(empty_store, "mlflow.db")
    log()
    where = log()
    client = mlflow.MlflowClient(f"sqlite:///{Path.cwd()}/mlflow.db")
    (child,) = client.search_runs(
        [where["experiment_id"]], "params.rate = '2' and tags.state = 'complete'"
    )
    history = client.get_metric_history(child.info.run_id, "loss__train_")
    assert sorted((each.step, each.value) for each in history) == list(enumerate([20, 19, 18, 17]))
    assert child.data.metrics["rows"] == 118.5
    assert child.data.metrics["score"] == result.best_score


def test_outside_a_trial_only_mistakes_show():
    log_metric("loss", 1.0, step=3)
    with pytest.raises(InputError, match="starts with a letter"):
        log_metric("=1+1", 1.0)
    with pytest.raises(TypeError):
        log_metric("loss", 1.0, step=0.5)
