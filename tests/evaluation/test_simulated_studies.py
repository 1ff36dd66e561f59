"""Whole studies on simulated data whose truth is known."""

import numpy as np
import pytest

from helpers import frame, run
from tsforecast import Float
from tsforecast.plugin import Fitted, Model


class Lookup(Fitted):
    def __init__(self, table):
        self.table = table

    def forecast(self, history, horizon):
        return self.table[len(history) + np.arange(horizon)]


class Guess(Model):
    """Forecasts noise, so that every seed is as good as any other."""

    seed: int = 0

    def fit(self, series, horizon):
        return Lookup(np.random.default_rng(self.seed).normal(size=200))


class Profile(Model):
    """A level for each of four phases, which the search fits to the validation values."""

    a: float = 0.0
    b: float = 0.0
    c: float = 0.0
    d: float = 0.0

    def fit(self, series, horizon):
        return Lookup(np.tile([self.a, self.b, self.c, self.d], 50))


def test_equally_good_forecasters_are_seldom_told_apart():
    p_values = []
    for seed in range(8):
        shocks = np.random.default_rng(1000 + seed).normal(size=(9, 72))
        info = run(
            str(seed),
            data=frame({str(i): shocks[8] + shocks[i] for i in range(8)}),
            model=Guess(seed=10 * seed),
            baselines=[Guess(seed=10 * seed + k) for k in range(1, 6)],
            holdout=24,
            validation={"refit": "never"},
        ).info
        p_values += [v["p_value"] for name, v in info["verdicts"].items() if "naive" not in name]
    assert len(p_values) == 40 and np.mean(np.array(p_values) < 0.05) <= 0.07


def test_reported_coverage_shows_a_holdout_that_is_unlike_the_past():
    # The errors triple, but the changes that scale them stay the same.
    values = np.random.default_rng(0).normal(size=(10, 120)) + 4.0 * (np.arange(120) >= 90)
    result = run(
        data=frame(dict(zip("abcdefghij", values, strict=True))), model=Profile(), holdout=30
    )
    assert result.info["coverage"]["80"] < 10


def test_intervals_allow_for_tuning_on_few_values():
    values = np.random.default_rng(0).normal(size=(40, 130))
    info = run(
        data=frame({str(i): row for i, row in enumerate(values)}),
        model={"name": Profile, **dict.fromkeys("abcd", Float(-1, 1))},
        search={"name": "pattern", "trials": 24},
        metric="mse",
        tuning="each",
        holdout=60,
        validation={"origins": 8, "refit": "never"},
        intervals=[80],
    ).info
    assert info["coverage"]["80"] == pytest.approx(80, abs=5)
