"""A function as the metric, and a sampler object as the strategy."""

import pickle
from pathlib import Path

import optuna
import pytest
from optuna import samplers
from sklearn.metrics import mean_absolute_error, r2_score

from helpers import stored_trials, strategy, study
from tsforecast import InputError, RunError, load_model
from tsforecast.config.document import Document
from tsforecast.plugin import Choice, Dimension, Float, Int, Log, Space

SPACE = Space((Dimension("x", Float(0, 5)), Dimension("n", Int(1, 9))))


def run(out="run", workers=0, **keys):
    return study(**keys).run(out, workers=workers, report=False)


def proposals(sampler, seed=0, count=14):
    search, points = strategy("optuna", sampler=sampler).start(SPACE, seed), []
    for _ in range(count):
        points += search.ask(1)
        search.tell(points[-1], points[-1]["x"] * points[-1]["n"])
    return points


def test_a_lambda_reaches_the_workers_and_equals_the_built_in_metric():
    power = 1
    own = run(metric=lambda actual, forecast: abs(actual - forecast) ** power, workers=1)
    built_in = run("built_in", metric="mae")
    assert own.trials["score"].tolist() == pytest.approx(built_in.trials["score"].tolist())
    assert own.info["holdout"]["custom"] == pytest.approx(built_in.info["holdout"]["mae"])
    p_values = [result.info["verdicts"]["naive"]["p_value"] for result in (own, built_in)]
    assert p_values[0] == pytest.approx(p_values[1])
    assert not Path("run/study.yaml").exists() and "there is no study.yaml" in repr(own)
    assert load_model("run").predict().equals(own.forecast)


def test_a_function_resumes_until_it_is_edited():
    def mae(actual, forecast, history):
        return power * mean_absolute_error(actual, forecast) / history.values.std()

    power = 1
    assert run(metric=mae).info["metric"] == "custom_mae"
    assert run(metric=mae).info["search"]["resumed"] == 6
    power = 2
    with pytest.raises(InputError, match=r"metric changed.*--overwrite"):
        run(metric=mae)
    with pytest.raises(InputError, match=r"cannot be saved.*custom_mae"):
        study(metric=mae).to_yaml("study.yaml")


def test_a_score_to_maximise_is_never_minimised_unasked():
    with pytest.raises(InputError, match=r"would minimise r2_score.*higher_is_better"):
        run(metric=r2_score)
    result = run(metric={"name": r2_score, "higher_is_better": True})
    assert result.best_score == result.trials["score"].max() > result.trials["score"].min()


@pytest.mark.parametrize(
    ("function", "said"),
    [
        (lambda errors: 0, r"takes \(actual, forecast\)"),
        (lambda y_pred, y_true: 0, "Swap y_pred and y_true"),
        (lambda actual, forecast: None, "must return a number.*not NoneType"),
        (lambda actual, forecast: actual[:2], r"not shape \(2,\)"),
    ],
)
def test_a_function_that_is_no_metric_is_refused(function, said):
    with pytest.raises(InputError, match=said):
        run(metric=function)


def test_a_seeded_sampler_proposes_what_it_does_in_optuna_and_is_not_changed():
    sampler = samplers.TPESampler(seed=3, n_startup_trials=4)
    before = pickle.dumps(sampler)
    own = proposals(sampler)
    assert pickle.dumps(sampler) == before and own != proposals(sampler, seed=1)
    by_hand = optuna.create_study(sampler=sampler)
    by_hand.optimize(lambda t: t.suggest_float("x", 0, 5) * t.suggest_int("n", 1, 9), 14)
    assert own == [trial.params for trial in by_hand.trials]


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize(
    "make",
    [
        samplers.TPESampler,
        samplers.RandomSampler,
        lambda: samplers.NSGAIISampler(population_size=4),
        lambda: samplers.QMCSampler(scramble=True),
        lambda: samplers.PartialFixedSampler({"n": 2}, samplers.RandomSampler()),
    ],
)
def test_an_unseeded_sampler_takes_the_studys_seed(make):
    assert proposals(make()) == proposals(make()) != proposals(make(), seed=1)


def test_a_grid_sampler_names_options_by_their_values_and_ends():
    sampler = samplers.GridSampler({"order": [2, 4, 8]})
    model = {"name": "ar", "order": Choice([1, 2, 4, 8])}
    result = run(model=model, search=sampler)
    assert sorted(result.trials["order"]) == [2, 4, 8]
    assert result.info["search"]["stopped"] == "the strategy finished"


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
@pytest.mark.parametrize("bits", [None, 3])
def test_a_fixed_value_holds_in_every_trial(bits):
    sampler = samplers.PartialFixedSampler({"lags": 4}, samplers.RandomSampler())
    model = {"name": "lssvm", "lags": Int(1, 8, bits=bits), "delay": Int(1, 3)}
    trials = run(model=model, search={"name": sampler, "trials": 10}).trials
    assert sorted(trials[["lags", "delay"]].to_numpy().tolist()) == [[4, 1], [4, 2], [4, 3]]


def test_a_grid_sampler_names_the_values_of_a_range_with_bits():
    model = {"name": "lssvm", "lags": Int(2, 9, bits=3), "gamma": Log(0.1, 100, bits=2)}
    grid = samplers.GridSampler({"lags": [2, 9], "gamma": [0.1, 10]})
    trials = run(model=model, search=grid).trials.sort_values(["lags", "gamma"])
    assert trials["lags"].tolist() == [2, 2, 9, 9]
    assert trials["gamma"].tolist() == pytest.approx([0.1, 10, 0.1, 10])
    outside = samplers.GridSampler({"lags": [12], "gamma": [1]})
    with pytest.raises(RunError, match="lags is 12, which is outside"), pytest.warns(UserWarning):
        run("outside", model=model, search=outside)


def test_a_study_with_a_sampler_object_resumes_as_if_unbroken():
    for out, trials in [("run", 5), ("run", 12), ("whole", 12)]:
        run(out, search={"name": samplers.TPESampler(n_startup_trials=3), "trials": trials})
    assert stored_trials("run") == stored_trials("whole")
    with pytest.raises(InputError, match=r"as an object: TPESampler\(\)"):
        study(search=samplers.TPESampler)


def test_an_override_inside_an_object_keeps_it():
    sampler = samplers.RandomSampler()
    document = Document({"search": sampler, "metric": r2_score})
    document.override("search.trials", 5)
    document.override("metric.higher_is_better", True)
    assert [part["name"] for part in document.content.values()] == [sampler, r2_score]


def test_another_sampler_goes_on_from_the_trials_and_says_so_once():
    run(search={"name": samplers.RandomSampler(seed=1), "trials": 4})
    first, other = stored_trials("run"), samplers.RandomSampler(seed=2)
    assert "another sampler object" in repr(run(search={"name": other, "trials": 6}))
    assert "another sampler object" not in repr(run(search={"name": other, "trials": 8}))
    assert stored_trials("run")[:4] == first and len(stored_trials("run")) == 8
