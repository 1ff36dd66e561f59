import numpy as np
import pytest
from scipy import stats

from helpers import frame, run, stored_trials, study, wave
from tsforecast import InputError
from tsforecast.search.racing import Leader, loss_if_beaten, rounds

PANEL = frame({f"s{seed}": wave(70, seed=seed) for seed in range(16)})
AR = {"name": "ar", "order": {"int": [1, 14]}}
GRID = {"name": "grid", "batch": 3}
BY_SERIES = {"data": PANEL, "model": AR, "validation": {"origins": 3}, "holdout": 2}
BY_ORIGINS = {"model": AR, "validation": {"origins": 32}}
FALLING = {"name": "ar", "order": {"choice": [12, 11, 1, 2, 13, 3, 14, 4]}}


@pytest.mark.parametrize("count", [8, 9, 16, 100, 1115])
def test_the_rounds_cover_each_unit_once_and_start_spread_out(count):
    parts = rounds(count)
    assert sorted(np.concatenate(parts)) == list(range(count))
    assert len(parts) > 1
    assert np.diff(np.r_[parts[0], count]).max() <= 2 * count / len(parts[0])


def test_the_decision_is_that_of_a_paired_t_test():
    rng, decisions = np.random.default_rng(0), []
    for _ in range(300):
        best = rng.uniform(1, 5, 6)
        own = best + rng.normal(0.2, 0.5, 6)
        leader = Leader(3.0, (*best, *[3.0] * 10_000), margin=0)
        decisions.append(loss_if_beaten(own, [leader]) is not None)
        p_value = stats.ttest_rel(own, best, alternative="greater").pvalue
        assert decisions[-1] == (p_value < 0.15) or abs(p_value - 0.15) < 1e-3
    assert 50 < sum(decisions) < 250


@pytest.mark.parametrize(("excess", "low", "high"), [(-0.05, 0, 0.1), (0.15, 0.97, 1)])
def test_a_better_trial_is_seldom_dropped_and_a_worse_one_nearly_always(excess, low, high):
    rng, dropped = np.random.default_rng(1), []
    ends = np.cumsum([len(part) for part in rounds(64)])
    for _ in range(400):
        best = rng.lognormal(0, 0.5, 64)
        own = best * (1 + excess + rng.normal(0, 0.1, 64))
        leaders = [Leader(best.mean(), tuple(best), -0.01)]
        dropped.append(any(loss_if_beaten(own[:end], leaders) for end in ends))
    assert low <= np.mean(dropped) <= high


@pytest.mark.parametrize("keys", [BY_SERIES, BY_ORIGINS, BY_ORIGINS | {"metric": "sql"}])
def test_a_race_drops_poor_trials_and_scores_the_others_as_usual(keys):
    keys = keys | {"model": FALLING}
    plain = run("plain", search=GRID, **keys)
    raced = run("raced", search=GRID | {"race": True}, **keys)
    finished = raced.trials["state"] == "complete"
    assert set(raced.trials[~finished]["order"]) >= {1, 2}
    expected = plain.trials["score"][finished].to_numpy()
    assert raced.trials["score"][finished].to_numpy() == pytest.approx(expected, rel=1e-9)
    assert raced.best_score <= 1.01 * plain.best_score


def test_a_resumed_race_on_two_workers_equals_an_unbroken_one():
    search = {"name": "tpe", "race": True, "batch": 3}
    run("whole", search=search | {"trials": 13}, **BY_SERIES)
    run("parts", search=search | {"trials": 7}, **BY_SERIES)
    study(search=search | {"trials": 13}, **BY_SERIES).run("parts", workers=2, report=False)
    assert stored_trials("parts") == stored_trials("whole")
    assert {row[2] for row in stored_trials("whole")} == {"complete", "pruned"}


def test_a_race_keeps_enough_trials_for_the_ensemble():
    keys = BY_SERIES | {"model": FALLING, "ensemble": {"top": 4}}
    assert len(run(search=GRID | {"race": True}, **keys).info["ensemble"]) == 4


def test_a_race_that_can_skip_nothing_says_so():
    result = run(search=GRID | {"race": True}, model=FALLING, validation={"refit": "never"})
    assert set(result.trials["state"]) == {"complete"}
    assert any("search.race has no effect" in note for note in result.info["notes"])


@pytest.mark.filterwarnings("ignore:A study file cannot")
def test_origins_are_not_raced_by_another_loss_than_the_metrics():
    def bias(actual, forecast):
        return abs((actual - forecast).mean())

    result = run(search=GRID | {"race": True}, **BY_ORIGINS | {"model": FALLING, "metric": bias})
    assert set(result.trials["state"]) == {"complete"}
    assert any("must give a loss for each forecast" in note for note in result.info["notes"])


def test_racing_and_pruning_exclude_each_other():
    with pytest.raises(InputError, match="Set only one"):
        study(search={"race": True, "prune": True})
