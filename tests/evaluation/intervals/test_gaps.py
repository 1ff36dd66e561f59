"""Intervals after a long gap, on simulated series whose future has a known distribution."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import study
from troubles import dated, sales

SERIES, LENGTH, HORIZON, GAP = 20, 240, 7, 60
TIME = np.arange(LENGTH + HORIZON)
NOISE = np.random.default_rng(0).normal(size=(SERIES, LENGTH))
WEEKLY = 100 + 20 * np.sin(2 * np.pi * TIME / 7)
WALKS = 200 + NOISE.cumsum(axis=1)
# By model: the values that it suits, and the true distribution of those that follow.
CASES = {
    "naive": (WALKS, stats.norm(WALKS[:, -1:], np.sqrt(np.arange(1, HORIZON + 1)))),
    "seasonal_naive": (WEEKLY[:LENGTH] + 5 * NOISE, stats.norm(WEEKLY[LENGTH:], 5)),
}


def rows(values, kept):
    days = pd.date_range("2023-01-01", periods=LENGTH)[kept]
    ids = np.repeat(np.arange(SERIES), len(days))
    return pd.DataFrame(
        {"unique_id": ids, "ds": np.tile(days, SERIES), "y": values[:, kept].ravel()}
    )


def fitted(out, data, model, **keys):
    validation = {"origins": 8, "step": 12, "refit": "never"}
    keys = {"horizon": HORIZON, "validation": validation, **keys}
    return study(data=data, model=model, **keys).run(out, workers=0, report=False)


@pytest.mark.parametrize("model", CASES)
@pytest.mark.parametrize("since", [1, 10])
def test_intervals_hold_their_level_after_a_gap(model, since):
    values, truth = CASES[model]
    start = LENGTH - since - GAP
    data = rows(values, np.r_[:start, LENGTH - since : LENGTH])
    earlier = fitted("earlier", rows(values, np.arange(start)), model)
    for table in (fitted("whole", data, model).forecast, earlier.model.predict(data)):
        low, high = (table[side].to_numpy().reshape(SERIES, -1) for side in ("lo_95", "hi_95"))
        assert 0.91 < np.mean(truth.cdf(high) - truth.cdf(low)) < 0.995


@pytest.mark.parametrize("model", CASES)
def test_intervals_hold_their_level_after_a_closure(model):
    values, truth = CASES[model]
    start = LENGTH - 3 - GAP
    closed = values.copy()
    closed[:, start : start + GAP] = 0
    earlier = fitted("earlier", rows(values, np.arange(start)), model, cleaning=True)
    table = earlier.model.predict(rows(closed, np.arange(LENGTH)))
    low, high = (table[side].to_numpy().reshape(SERIES, -1) for side in ("lo_95", "hi_95"))
    assert 0.91 < np.mean(truth.cdf(high) - truth.cdf(low)) < 0.995


def test_ordinary_noise_after_a_gap_is_not_set_aside():
    found = set()
    for since in (1, 4):
        panel = [dated(sales(200 + since, 7, seed, 0.2), "D", unique_id=seed) for seed in range(30)]
        data = pd.concat(frame.drop(range(140, 200)) for frame in panel)
        result = fitted(f"run {since}", data, "naive", cleaning=True)
        found |= {finding["kind"] for finding in result.info["health"]}
    assert not found & {"last_value", "outliers"}
