import numpy as np
import pytest
from scipy.optimize import minimize

from helpers import frame, run, study, wave
from tsforecast.forecast import weights as module
from tsforecast.forecast.weights import stacked

EQUAL = np.full(4, 0.25)
PORTFOLIO = {
    "data": frame({seed: wave(220, seed=seed) for seed in range(3)}),
    "model": {"choice": [{"name": "ar", "order": {"int": [11, 14]}}, "drift", "seasonal_naive"]},
    "search": {"name": "portfolio", "trials": 5},
    "validation": {"origins": 30, "refit": "never"},
    "ensemble": {"per_family": True, "method": "stacked"},
    "horizon": 2,
}
PORTFOLIO["data"] = {"frame": PORTFOLIO["data"], "season": 12}


def errors(count=4000):
    """Independent members, of which the last is wild."""
    return np.random.default_rng(0).normal(0, [[1], [1], [2], [50]], (4, count))


@pytest.mark.parametrize("power", [1, 2])
@pytest.mark.parametrize("evidence", [0.5, 5, 500])
def test_the_weights_are_those_that_a_general_optimiser_finds(monkeypatch, power, evidence):
    monkeypatch.setattr(module, "_SMALLEST_WEIGHT", 0)
    table, importances = errors(), np.random.default_rng(1).random(4000)

    def objective(logits):
        weights = np.exp(logits) / np.exp(logits).sum()
        divergence = weights @ np.log(weights / EQUAL)
        loss = np.abs(weights @ table) ** power @ importances
        return np.log(loss) / power + module._SHRINKAGE / evidence * divergence

    best = np.exp(minimize(objective, [0, 0, 0, -5], method="Powell").x)
    found = stacked(EQUAL, table, importances, power, evidence)
    assert found == pytest.approx(best / best.sum(), abs=0.02)


def test_ample_evidence_gives_inverse_variance_weights_and_thin_evidence_equal_ones():
    ample = stacked(EQUAL, errors(), np.ones(4000), 2, evidence=1e4)
    assert ample == pytest.approx([4 / 9, 4 / 9, 1 / 9, 0], abs=0.02) and ample[3] == 0
    thin = stacked(np.full(3, 1 / 3), errors()[:3], np.ones(4000), 2, evidence=0.02)
    assert thin == pytest.approx(1 / 3, abs=0.03)


def test_a_portfolio_keeps_one_trial_of_each_family_and_none_that_is_useless():
    result = run(**PORTFOLIO)
    weights = result.leaderboard.set_index("family")["weight"]
    assert len(weights) == 3 and weights["ar"] > 0.7 and weights["drift"] == 0
    assert sum(result.info["ensemble"].values()) == pytest.approx(1)


def test_a_resumed_portfolio_gives_the_same_forecast_without_the_trials_backtests():
    first = run(**PORTFOLIO)
    again = study(**PORTFOLIO).run("run", workers=0)
    assert again.info["search"]["resumed"] == 5
    assert again.forecast.equals(first.forecast) and again.holdout.equals(first.holdout)
