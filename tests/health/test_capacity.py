import numpy as np
import pytest

from helpers import study
from troubles import cleaned, dated, found


def rooms(capacity=105, length=200, seed=0):
    return np.random.default_rng(seed).poisson(100, length).clip(max=capacity).astype(float)


def highest_bound(table, **keys):
    keys = {"data": table, "cleaning": {"limits": True}, **keys}
    written = study(model="drift", search=None, horizon=3, **keys)
    return written.run("run", workers=0, report=False).forecast["hi_95"].max()


def test_no_bound_passes_a_capacity():
    assert highest_bound(dated(rooms(), "D")) == 105


def test_bounds_lift_it():
    assert highest_bound(dated(rooms(), "D"), bounds=[0, None]) > 110


def test_a_known_covariate_that_is_about_to_grow_lifts_it():
    table = dated(np.r_[rooms(), [np.nan] * 3], "D", built=[105] * 200 + [150] * 3)
    assert highest_bound({"frame": table, "value": "y", "exogenous": {"known": ["built"]}}) > 110


def test_it_holds_only_after_the_evidence_and_until_it_is_passed():
    values = np.r_[rooms(), 120, rooms(length=20)]
    capacity = cleaned(values, 7).diagnosis.capacity
    assert capacity[[10, 200, 201, 221]].tolist() == [np.inf, 105, np.inf, np.inf]
    for origin in range(10, 220, 7):
        assert capacity[origin] == cleaned(values[:origin], 7).diagnosis.capacity[-1]


@pytest.mark.parametrize("mean", [0.3, 3, 100])
def test_the_highest_of_ordinary_counts_is_no_capacity(mean):
    samples = np.random.default_rng(0).poisson(mean, (20, 300)).astype(float)
    assert not any("capacity" in found(values, 7) for values in samples)
    assert "capacity" in found(rooms(), 7)
