"""False alarms and power of the warnings on coverage."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import backtest_of
from tsforecast.evaluation.intervals.coverage import check_coverage
from tsforecast.plugin import Panel, Series

DECILE = 1.2816


def checked(panel, half_width=DECILE, horizon=4):
    origins = np.arange(1, panel.shape[1] - horizon + 1)
    collection = Panel(Series.of(values, id=str(index)) for index, values in enumerate(panel))
    zeros = np.zeros((len(panel), len(origins), horizon))
    backtest = backtest_of(collection, [origins] * len(panel), zeros)
    quantiles = {0.1: backtest.forecasts - half_width, 0.9: backtest.forecasts + half_width}
    return check_coverage(collection, replace(backtest, quantiles=quantiles), [80])


def errors(rng, count, length, persistence=0.0, shared=0.0):
    shocks = np.sqrt(1 - shared) * rng.normal(size=(count, length))
    shocks += np.sqrt(shared) * rng.normal(size=length)
    for time in range(1, length):
        shocks[:, time] *= np.sqrt(1 - persistence**2)
        shocks[:, time] += persistence * shocks[:, time - 1]
    return shocks


@pytest.mark.parametrize(
    ("count", "length", "persistence", "shared"),
    [(1, 12, 0, 0), (1, 60, 0, 0), (1, 60, 0.9, 0), (20, 12, 0, 0.7), (20, 30, 0.8, 0.5)],
)
def test_right_intervals_are_seldom_warned_of(count, length, persistence, shared):
    rng = np.random.default_rng(0)
    records = [checked(errors(rng, count, length, persistence, shared))[1] for _ in range(150)]
    assert np.mean([bool(record["far_off"]) for record in records]) <= 0.05
    assert np.mean([bool(record["series_far_off"]) for record in records]) <= 0.07


@pytest.mark.parametrize("size", [2, 0.3])
def test_wrong_intervals_are_warned_of(size):
    rng = np.random.default_rng(0)
    assert (
        np.mean([bool(checked(size * errors(rng, 1, 60))[1]["far_off"]) for _ in range(50)]) > 0.8
    )


def test_closed_days_do_not_hide_intervals_that_are_too_wide():
    is_open = np.arange(200) % 5 > 0
    panel = 0.3 * errors(np.random.default_rng(0), 1, 200) * is_open
    assert checked(panel, DECILE * is_open[1:, None], horizon=1)[1]["far_off"]


def test_the_series_that_are_far_off_are_named():
    panel = errors(np.random.default_rng(0), 50, 40)
    panel[[3, 17]] *= 4
    coverage, record = checked(panel)
    assert {each["id"] for each in record["series_far_off"]} == {"3", "17"}
    assert not record["far_off"] and np.mean(record["by_lead"]["80"]) == pytest.approx(
        coverage["80"]
    )


def test_values_on_a_bound_are_no_fault():
    coverage, record = checked(np.zeros((5, 100)), half_width=0)
    assert coverage == {"80": 100} and not record["far_off"] and not record["series_far_off"]
