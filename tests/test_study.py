import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import LSSVM, cli, model, run, study, wave
from tsforecast import Choice, Float, InputError, Int, RunError, Study
from tsforecast.plugin import Fitted, Model, Search, Series, Strategy, fit_model


class Constant(Fitted):
    def __init__(self, level):
        self.level = level

    def forecast(self, history, horizon):
        return np.full(horizon, self.level)


class Spy(Model):
    def fit(self, series, horizon):
        FITS.append((series.offset + 1, series.offset + len(series)))
        return Constant(0.0)


class Moody(Model):
    level: float = 50.0

    def fit(self, series, horizon):
        if self.level < 40:
            raise ValueError("too low")
        return Constant(np.nan if self.level > 60 else self.level)


FITS = []


def test_the_run_folder():
    dated = pd.Series(wave(), pd.date_range("2001-01-01", periods=120, freq="MS"), name="units")
    baselines = [{"name": "ar", "order": Int(1, 3)}]
    result = run(
        data=dated, horizon=3, holdout=12, baselines=baselines, ensemble={"top": 1}, report=True
    )
    info = json.loads(Path("run/result.json").read_text())
    assert info == json.loads(json.dumps(result.info)) and info["format"] == 1
    assert list(info["baselines"]) == ["naive", "seasonal_naive", "ar"]
    trials, holdout, forecast = (
        pd.read_csv(f"run/{n}.csv") for n in ("trials", "holdout", "forecast")
    )
    assert list(trials) == ["number", "state", "score", "seconds", "error", "lags", "gamma"]
    assert list(holdout) == ["unique_id", "origin", "ds", "step", "actual", *list(forecast)[2:]]
    assert list(forecast) == ["unique_id", "ds", "forecast", "lo_80", "hi_80", "lo_95", "hi_95"]
    assert forecast["ds"].tolist() == ["2011-01-01", "2011-02-01", "2011-03-01"]
    assert holdout.iloc[1, :4].tolist() == ["units", "2009-12-01", "2010-02-01", 2]
    assert len(holdout) == 10 * 3 and info["best"]["score"] == pytest.approx(trials["score"].min())
    scale = np.abs(dated[:108].diff(12)).mean()
    assert info["holdout"]["mase"] == pytest.approx(
        (holdout.actual - holdout.forecast).abs().mean() / scale
    )
    ordered = forecast[["lo_95", "lo_80", "forecast", "hi_80", "hi_95"]].to_numpy()
    assert (np.diff(ordered) > 0).all()
    whole = Series.of(dated)
    winner = fit_model(model("lssvm", **result.best_params), whole, 3)
    assert forecast["forecast"].to_numpy() == pytest.approx(winner.forecast(whole, 3))
    again = Study.from_yaml("run/study.yaml").run("again", workers=0)
    pd.testing.assert_frame_equal(again.forecast, result.forecast)
    assert "beats naive" in repr(result) and "beats naive" in result._repr_html_()
    assert len(result.plot().axes) == 1 and result.scores.loc["winner", "mase"] < 2


@pytest.mark.parametrize(
    ("validation", "first_trial"),
    [
        ({"origins": 60, "refit": "never"}, [(1, 250)]),
        ({"origins": 3, "step": 4}, [(1, 301), (1, 305), (1, 309)]),
        ({"origins": 2, "window": 100}, [(209, 308), (210, 309)]),
        ({"origins": 2, "window": "sliding"}, [(1, 308), (2, 309)]),
        ({"origins": 1, "gap": 5}, [(1, 304)]),
    ],
)
def test_which_points_are_fitted_on(validation, first_trial):
    FITS.clear()
    run(data=wave(402), model=Spy(), holdout=92, validation=validation)
    assert FITS[: len(first_trial)] == first_trial and FITS[-1][1] == 402
    if validation.get("refit") == "never":
        assert set(FITS) == {(1, 250), (1, 310), (1, 402)}


def test_the_search_never_sees_the_holdout():
    values = wave()
    first, second = (
        run(
            out,
            data=data,
            holdout=20,
            search={"trials": 14},
            ensemble={"top": 3, "method": "weighted"},
        )
        for out, data in (("a", values), ("b", np.r_[values[:100], -5 * values[100:]]))
    )
    pd.testing.assert_frame_equal(*(r.trials.drop(columns="seconds") for r in (first, second)))
    assert first.info["ensemble"] == second.info["ensemble"]
    assert first.holdout["forecast"][0] == second.holdout["forecast"][0]


def test_gaps_are_never_scored():
    values = wave()
    values[[50, 112]] = np.nan
    result = run(data=values, holdout=10, model="naive", report=True)
    assert len(result.holdout) == 9 and result.holdout["forecast"][2] == values[111]


def test_failed_trials_are_recorded_and_never_win():
    result = run(model={"name": Moody, "level": Float(30, 70)}, search={"name": "grid"})
    assert result.trials["state"].tolist() == ["failed", *["complete"] * 3, "failed"]
    assert "too low" in result.trials["error"][0] and "NaN" in result.trials["error"][4]
    assert "does not beat naive" in repr(result)


def test_if_all_trials_fail_the_commonest_cause_is_given():
    with pytest.raises(RunError, match=r"too low \(test_study.py, line .*\) \(3 of 4 trials\)"):
        run(model={"name": Moody, "level": Choice([1, 2, 3, 99])})


class Stuck(Search):
    def ask(self, count):
        return [{"lags": 2, "gamma": 1.0}]


class StuckStrategy(Strategy):
    def start(self, space, seed):
        return Stuck()


@pytest.mark.parametrize(
    ("keys", "reason", "most"),
    [
        ({"model": {"name": "ar", "order": Int(1, 3)}, "search": "ga"}, "every point", 3),
        ({"search": StuckStrategy()}, "only repeats itself", 1),
        ({"search": {"name": "random", "trials": 10**6, "seconds": 0.2}}, "seconds ran out", 10**4),
        ({"search": {"name": "random", "trials": 900, "patience": 5}}, "no improvement", 60),
    ],
)
def test_why_a_search_stops(keys, reason, most):
    result = run(report=True, **keys)
    assert reason in result.info["search"]["stopped"] and 1 <= len(result.trials) <= most
    assert not result.trials.iloc[:, 5:].duplicated().any()


def test_a_metric_that_is_maximised():
    result = run(metric="credibility")
    assert result.best_score == result.trials["score"].max() > result.trials["score"].min()


def test_a_zero_scale_is_said():
    result = run(data=np.full(60, 4.0), report=True)
    assert any("scale is zero" in note for note in result.info["notes"])
    assert result.forecast["forecast"][0] == 4


@pytest.mark.parametrize("scheme", ["loo", "kfold", "in_sample"])
def test_the_papers_schemes_are_marked(scheme):
    result = run(validation={"scheme": scheme})
    assert len(result.info["leaks"]) == 1 and "LEAK" in repr(result)


@pytest.mark.parametrize("name", ["ga", "random"])
def test_pruning_drops_trials_but_keeps_a_nearly_best_one(name):
    whole, pruned = (
        run(str(p), search={"name": name, "trials": 40, "prune": p}) for p in (False, True)
    )
    assert (pruned.trials["state"] == "pruned").sum() > 5
    assert pruned.best_score < 1.05 * whole.best_score


def test_start_takes_points_and_earlier_runs():
    earlier = run("earlier")
    trials = run(search={"trials": 3, "start": [{"lags": 7, "gamma": 2}, "earlier"]}).trials
    assert trials[["lags", "gamma"]][:2].to_dict("records") == [
        {"lags": 7, "gamma": 2},
        earlier.best_params,
    ]


def test_an_ensemble_is_the_mean_of_the_best_trials_and_its_partners():
    result = run(ensemble={"top": 2, "partners": ["naive"], "partner_share": 0.2})
    series, best = Series.of(wave()), result.trials.nsmallest(2, "score")
    trees = [model("lssvm", lags=int(t.lags), gamma=t.gamma) for t in best.itertuples()]
    tops = [fit_model(tree, series, 1).forecast(series, 1)[0] for tree in trees]
    assert result.forecast["forecast"][0] == pytest.approx(0.4 * sum(tops) + 0.2 * wave()[-1])


def test_weighting_drops_a_poor_partner():
    finish = {"top": 1, "method": "weighted", "partners": [Moody(level=41)]}
    assert list(run(ensemble=finish).info["ensemble"].values()) == [1]


@pytest.mark.parametrize(
    ("change", "said"),
    [
        ({"data": wave(seed=1)}, "the data changed"),
        ({"metric": "mae"}, "metric was 'mase' and is now 'mae'"),
        ({"validation": {"origins": 5}}, "validation.origins was"),
        ({"model": LSSVM | {"lags": Int(1, 7)}}, "model.lags.int was"),
    ],
)
def test_a_changed_study_never_mixes_with_the_stored_one(change, said):
    run()
    before = Path("run/result.json").read_text()
    with pytest.raises(InputError, match=f"{said}.*another --out"):
        run(**change)
    assert Path("run/result.json").read_text() == before


def test_a_folder_with_the_users_own_files_is_left_alone():
    Path("forecast.csv").write_text("mine")
    with pytest.raises(InputError, match=r"could overwrite its forecast\.csv"):
        run(".")
    assert Path("forecast.csv").read_text() == "mine"


@pytest.mark.parametrize("name", ["ga", "pattern", "tpe", "optuna", "random", "grid"])
def test_raising_trials_extends_a_study_as_if_unbroken(name):
    first = run(search={"name": name, "trials": 13})
    extended, unbroken = (run(out, search={"name": name, "trials": 30}) for out in ("run", "whole"))
    pd.testing.assert_frame_equal(*(r.trials.drop(columns="seconds") for r in (extended, unbroken)))
    assert extended.trials["seconds"][:13].tolist() == first.trials["seconds"].tolist()


def test_known_inputs_come_from_rows_after_the_last_value():
    promotion = np.random.default_rng(0).integers(0, 2, 102)
    promotion[-2:] = 1, 0
    frame = pd.DataFrame(
        {"units": 10.0 + 5 * promotion, "promotion": np.array(["no", "yes"])[promotion]}
    )
    frame.loc[100:, "units"] = np.nan
    data = {"frame": frame, "value": "units", "exogenous": {"known": ["promotion"]}}
    tree = {"name": "lssvm", "kernel": "linear", "gamma": 1e6}
    assert run(data=data, model=tree, horizon=2).forecast["forecast"].round(3).tolist() == [15, 10]
    with pytest.raises(InputError, match="'promotion' has no value"):
        study(data=data, model=tree, horizon=3).run("longer")


def test_sweep_around_the_best_trial(capsys):
    result = run()
    code, output, _ = cli(capsys, "sweep", "run", "--workers", 0)
    table = pd.read_csv("run/sweep.csv")
    assert code == 0 and "<- the point" in output and Path("run/sweep.png").stat().st_size > 5000
    assert table[table["centre"]]["score"].tolist() == pytest.approx([result.best_score] * 2)
    assert table[table["parameter"] == "lags"]["value"].tolist() == list(range(1, 9))
    code, _, error = cli(capsys, "sweep", "run/study.yaml", "--at", "lags=2")
    assert code == 2 and "lacks gamma" in error
