import warnings

import optuna
import pytest
from optuna.distributions import CategoricalDistribution, FloatDistribution, IntDistribution
from optuna.visualization import matplotlib as plots

from helpers import frame, run, wave
from tsforecast import InputError
from tsforecast.plugin import Int, Metric, Model, param
from tsforecast_builtin.models.naive import Naive

pytestmark = pytest.mark.filterwarnings("ignore:The study cannot be saved")  # its test plugins


class Fussy(Model):
    """It fails with one of its settings."""

    name = "fussy"
    level: int = param(1, "Fails at 1.", search=Int(1, 2))

    def fit(self, series, horizon):
        if self.level == 1:
            raise InputError("level 1")
        return Naive().fit(series, horizon)


class Closeness(Metric):
    name = "closeness"
    higher_is_better = True

    def score(self, actual, forecast, history):
        return -float(abs(actual - forecast).mean())


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    lssvm = {"name": "lssvm", "lags": {"int": [1, 8]}, "gamma": {"log": [0.1, 100]}}
    return run(
        tmp_path_factory.mktemp("optuna") / "run",
        model={"choice": [lssvm, {"name": Fussy, "level": "tune"}]},
        metric=Closeness,
        search={"name": "random", "trials": 24, "prune": True},
    )


def test_it_has_every_trial_with_its_state_score_and_parameters(result):
    copy, trials = result.to_optuna(), result.trials
    states = {"COMPLETE": "complete", "FAIL": "failed", "PRUNED": "pruned"}
    assert [states[trial.state.name] for trial in copy.trials] == trials["state"].tolist()
    assert set(trials["state"]) == set(states.values())
    assert (copy.best_value, copy.best_params) == (result.best_score, result.best_params)
    assert [t.duration.total_seconds() for t in copy.trials] == pytest.approx(
        trials["seconds"].tolist(), abs=1e-5
    )
    assert copy.best_trial.distributions == {
        "model": CategoricalDistribution(["lssvm", "fussy"]),
        "lssvm.lags": IntDistribution(1, 8),
        "lssvm.gamma": FloatDistribution(0.1, 100, log=True),
    }
    (failed,) = copy.get_trials(states=[optuna.trial.TrialState.FAIL])
    assert failed.params == {"model": "fussy", "fussy.level": 1}
    assert failed.user_attrs["error"] == "level 1"


def test_optuna_plots_it(result):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        axis = plots.plot_optimization_history(result.to_optuna())
    assert (
        axis.collections[0].get_offsets()[:, 1].tolist() == result.trials["score"].dropna().tolist()
    )
    pyplot.close(axis.figure)


def test_a_storage_keeps_it_and_is_not_overwritten(result):
    storage = optuna.storages.InMemoryStorage()
    result.to_optuna(storage)
    with pytest.raises(InputError, match="already has a study called 'study'"):
        result.to_optuna(storage)
    assert len(optuna.load_study(study_name="study", storage=storage).trials) == 24


def test_a_file_name_as_the_storage_gets_its_url(result):
    with pytest.raises(InputError, match="write 'sqlite:///trials'"):
        result.to_optuna("trials")


def test_optuna_finds_the_same_front_for_each_series():
    data = frame({"a": wave(), "b": wave(seed=1)})
    each = run(data=data, objectives=[Closeness, "size"], tuning="each")
    copy = each.to_optuna(series="b")
    assert copy.metric_names == ["closeness", "size"]
    front = each.pareto.query("unique_id == 'b'")
    assert sorted(trial.number for trial in copy.best_trials) == sorted(front["number"])
    with pytest.raises(InputError, match="Name one, such as series='a'"):
        each.to_optuna()
