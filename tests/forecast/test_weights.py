import numpy as np
import pytest
from scipy.optimize import minimize

from helpers import frame, run, study, wave
from tsforecast import load_model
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


def test_a_plainly_wrong_member_is_dropped_unless_the_evidence_is_thin():
    table = np.random.default_rng(0).normal(0, [[1], [2], [3.5]], (3, 4000))
    prior = np.full(3, 1 / 3)
    weights = stacked(prior, table, np.ones(4000), 1, evidence=1)
    assert weights[2] == 0 and weights[1] > 0.15
    assert stacked(prior, table, np.ones(4000), 1, evidence=0.3)[2] > 0.1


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


def mixed_panel(length=400):
    """`naive` is the best forecast of a walk, and `seasonal_naive` of a fixed pattern."""
    rng = np.random.default_rng(0)
    walks = {f"walk {i}": rng.normal(size=length).cumsum() for i in range(2)}
    patterns = {
        f"pattern {i}": np.resize(rng.normal(0, 0.3, 12), length) + rng.normal(0, 0.1, length)
        for i in range(2)
    }
    return walks | patterns


def run_mixed(series, per_series, out="run"):
    return run(
        out,
        data={"frame": frame(series), "season": 12},
        model={"choice": ["naive", "seasonal_naive"]},
        search={"name": "portfolio", "trials": 2},
        metric="mae",
        holdout=60,
        validation={"origins": 150, "refit": "never"},
        ensemble={"per_family": True, "method": "stacked", "per_series": per_series},
    )


def share_of_naive(table, id, values):
    """Worked back from a forecast, which lies between the last value and the one a season ago."""
    forecast = table.set_index("unique_id").loc[id, "forecast"]
    return (forecast - values[-12]) / (values[-1] - values[-12])


def test_each_series_gets_the_member_that_suits_it_and_keeps_it_when_saved():
    series = mixed_panel()
    shared, own = run_mixed(series, False, "shared"), run_mixed(series, True)
    for table in (own.forecast, load_model("run").predict(frame(series), refit=True)):
        shares = [share_of_naive(table, id, values) for id, values in series.items()]
        assert min(shares[:2]) > 0.85 and max(shares[2:]) < 0.35
    assert np.ptp([share_of_naive(shared.forecast, *each) for each in series.items()]) < 1e-9
    errors = [(r.holdout["actual"] - r.holdout["forecast"]).abs().mean() for r in (own, shared)]
    assert errors[0] < 0.95 * errors[1]
    assert ["its own weights" in " ".join(str(r).split()) for r in (own, shared)] == [True, False]


def test_the_holdout_has_no_say_in_a_series_weights():
    series = mixed_panel()
    swapped = {
        id: np.r_[values[:-60], other[-60:]]
        for (id, values), other in zip(series.items(), reversed(series.values()), strict=True)
    }
    plain, changed = run_mixed(series, True), run_mixed(swapped, True, "swapped")
    for id in series:
        expected = share_of_naive(plain.forecast, id, series[id])
        assert share_of_naive(changed.forecast, id, swapped[id]) == pytest.approx(expected)


def test_a_new_series_gets_the_mean_of_the_others_weights():
    series, new = mixed_panel(), wave(400)
    result = run_mixed(series, True)
    with pytest.warns(UserWarning, match="New series"):
        table = result.model.predict(frame(series | {"new": new}))
    shares = [share_of_naive(table, id, values) for id, values in series.items()]
    assert share_of_naive(table, "new", new) == pytest.approx(np.mean(shares))
