import math

import numpy as np
import pytest

from helpers import strategy
from tsforecast.plugin import Choice, Dimension, Float, Int, Log, Space
from tsforecast.results.importance import ImportanceTask
from tsforecast.search.store import Outcome, Trial

CUBE = Space(tuple(Dimension(name, Float(0, 1)) for name in "dcba"))


def importances(space, trials, higher_is_better):
    return ImportanceTask.of(space, trials, higher_is_better)()


def trials_of(space, loss, count=200, name="random", seed=0):
    search, trials = strategy(name).start(space, seed), {}
    while len(trials) < count:
        for point in search.ask(8):
            search.tell(point, loss(point))
            trial = Trial(len(trials), point, Outcome("complete", loss(point)))
            trials.setdefault(tuple(point.items()), trial)
    return list(trials.values())


def shares_of(space, loss, **options):
    (whole,) = importances(space, trials_of(space, loss, **options), False)
    assert sum(whole.shares.values()) == pytest.approx(1)
    return whole.shares


def bowl(p):
    """Its terms differ only in their factors, so their variances are as 9 to 2.25 to 0.09."""
    return 3 * (p["a"] - 0.3) ** 2 + 1.5 * (p["b"] - 0.7) ** 2 + 0.3 * (p["c"] - 0.3) ** 2


@pytest.mark.parametrize("name", ["random", "pattern", "ga"])
def test_the_shares_are_those_of_the_true_variance_whatever_the_strategy(name):
    each = [shares_of(CUBE, bowl, count=100, name=name, seed=seed) for seed in range(5)]
    typical = {key: np.median([shares[key] for shares in each]) for key in "abcd"}
    assert typical == pytest.approx({"a": 0.794, "b": 0.198, "c": 0.008, "d": 0}, abs=0.15)
    assert typical["a"] > typical["b"] > 0.1 > 0.03 > max(typical["c"], typical["d"])


def test_each_kind_of_range_counts_on_its_own_scale():
    ranges = {"log": Log(1e-4, 1), "int": Int(0, 1), "choice": Choice(["x", "y", "z"])}
    space = Space(tuple(Dimension(*pair) for pair in ranges.items()))

    def loss(p):  # the variances are 1/12, 1/4 and 2/9
        return math.log10(p["log"]) / 4 + p["int"] + (p["choice"] == "y")

    expected = {"log": 0.15, "int": 0.45, "choice": 0.4}
    assert shares_of(space, loss) == pytest.approx(expected, abs=0.07)


def test_a_few_diverged_fits_do_not_decide():
    shares = shares_of(CUBE, lambda p: 1e200 if p["d"] > 0.97 else bowl(p))
    assert shares["a"] > 0.6


@pytest.mark.parametrize("sign", [1, -1])
def test_a_losing_branchs_parameter_stays_in_its_branch(sign):
    space = Space(
        (
            Dimension("lags", Float(0, 1)),
            Dimension("model", Choice(["poor", "good"])),
            Dimension("wild", Float(0, 1), ("model", "poor")),
            Dimension("C", Float(0, 1), ("model", "good")),
        )
    )

    def loss(p):
        return sign * (p["lags"] + (2 * p["C"] if "C" in p else 10 + 20 * p["wild"]))

    whole, good, poor = importances(space, trials_of(space, loss), sign < 0)
    assert (good.label, poor.label) == ("model = good", "model = poor")
    assert good.trials + poor.trials == whole.trials == 200
    assert whole.shares == pytest.approx({"model": 1, "lags": 0}, abs=0.07)
    assert good.shares == pytest.approx({"C": 0.8, "lags": 0.2}, abs=0.08)
    assert poor.shares == pytest.approx({"wild": 1, "lags": 0}, abs=0.02)


def test_nothing_is_claimed_without_evidence():
    assert importances(CUBE, trials_of(CUBE, bowl, 8), False) == []
    assert importances(CUBE, trials_of(CUBE, lambda p: 1.0, 30), False) == []
