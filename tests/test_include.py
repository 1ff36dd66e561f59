"""`auto` with more models in its portfolio."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import cli, frame, stored_trials, wave
from tsforecast import InputError, auto, load_model, register
from tsforecast.config.document import read_document
from tsforecast.plugin import Preset, ZeroShotModel, param

TRUTH = 50 + np.random.default_rng(0).normal(size=60).cumsum()


class Oracle(ZeroShotModel):
    """Knows the series, but for an error."""

    name = "oracle"
    error: float = param(0.1, "Added to each forecast.")

    def levels(self):
        return [0.5]

    def predict(self, windows, horizon):
        paths = [TRUTH[len(each.values) :][:horizon] for each in windows]
        return np.array(paths)[:, None] + self.error


class Slow(Oracle):
    """About as slow as Chronos-2."""

    name = "slow"

    def estimated_seconds(self, window, horizon):
        return 0.002 * window.variates * (len(window.values) + horizon) / 16


class Pair(Preset):
    search: str = param("portfolio", "The strategy.")

    def design(self, profile):
        return {
            "model": {"choice": ["naive", "drift"]},
            "search": {"name": self.search, "trials": 2},
            "ensemble": {"per_family": True, "method": "stacked"},
        }


class Single(Preset):
    def design(self, profile):
        return {"model": "naive"}


@pytest.fixture(autouse=True)
def _registered(registry):
    register(Oracle)
    register(Slow)


def study(include, preset=Pair, **options):
    overrides = {"tracking": False, "validation.origins": 3, "unbiased": False}
    return auto(TRUTH[:50], 2, include=include, preset=preset, overrides=overrides, **options)


def weights(result):
    return result.leaderboard.set_index("family")["weight"]


@pytest.mark.parametrize("given", [["oracle"], Oracle, [{"name": "oracle"}], [Oracle(error=0.1)]])
def test_a_good_model_leads(given):
    result = study(given).run("run", workers=0, report=False)
    assert weights(result)["oracle"] > 0.8
    assert result.forecast["forecast"].tolist() == pytest.approx(TRUTH[50:52], abs=0.4)
    pd.testing.assert_frame_equal(load_model("run").predict(), result.forecast)


@pytest.mark.parametrize("poor", [{"name": "oracle", "error": 9}, "recent_mean"])
def test_a_poor_model_gets_no_weight(poor):
    steady = np.arange(50.0) if poor == "recent_mean" else TRUTH[:50]
    overrides = {"tracking": False, "validation.origins": 1}
    result = auto(steady, 2, include=[poor], preset=Pair, overrides=overrides)
    board = result.run("run", workers=0, report=False).leaderboard
    assert len(board) == 3
    assert board.iloc[-1]["family"] in ("oracle", "recent_mean")
    assert board.iloc[-1]["weight"] == 0


def test_any_strategy_tries_it():
    included = [{"name": "oracle", "error": error} for error in (0.1, 0.2, 0.3)]
    result = study(included, Pair(search="random")).run("run", workers=0, report=False)
    assert {"oracle", "oracle_4", "oracle_5"} <= set(weights(result).index)


def test_it_resumes_with_another_time_limit_but_not_with_other_models():
    study(["oracle"], seconds=500).run("run", workers=0, report=False)
    before = stored_trials("run")
    result = study(["oracle"]).run("run", workers=0, report=False)
    assert stored_trials("run") == before
    assert weights(result)["oracle"] > 0.8
    with pytest.raises(InputError, match="different study"):
        study(["theta"], seconds=400).run("run", workers=0, report=False)


def test_the_command_takes_names_and_mappings(capsys):
    pd.DataFrame({"y": TRUTH[:20]}).to_csv("y.csv", index=False)
    code, _, errors = cli(
        capsys,
        *("auto", "y.csv", "--horizon", 2, "--effort", "fast", "--out", "run", "--workers", 0),
        *("--include", "drift", "--include", "{name: oracle, error: 0}", "--set", "tracking=false"),
    )
    assert code == 0, errors
    board = pd.read_csv("run/leaderboard.csv").set_index("family")
    assert {"drift", "theta"} < set(board.index)
    assert board.loc["oracle", "validation"] == pytest.approx(0)


def test_mistakes_are_named():
    with pytest.raises(InputError, match="oracle"):
        study(["oracel"])
    with pytest.raises(InputError, match="include adds to a portfolio"):
        study(["oracle"], Single)
    with pytest.raises(InputError, match="include adds to a portfolio"):
        auto(TRUTH, 2, include=["oracle"], overrides={"model": "lssvm"})


def designed(data, horizon, include, **options):
    auto(data, horizon, include=[include], **options).to_yaml("study.yaml")
    keys = read_document(Path("study.yaml")).content
    return keys["model"]["choice"][-1], keys["holdout"]


def test_a_slow_model_is_cut_to_the_size_of_the_data():
    assert designed(wave(100), 2, "slow")[0]["context_length"] == 2048
    hourly = frame({name: wave(4000, 24) for name in "abcdefgh"})
    model, holdout = designed(hourly, 24, "slow", season=24)
    assert 384 <= model["backtest_context_length"] < 2048
    assert model["backtest_context_length"] < model["context_length"] <= 2048
    assert holdout < 223
    model, holdout = designed(
        hourly, 24, {"name": "slow", "context_length": 2000}, season=24, holdout=300
    )
    assert (model["context_length"], holdout) == (2000, 300)
    assert model["backtest_context_length"] is None
