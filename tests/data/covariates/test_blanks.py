"""A blank promotion is no promotion, and a blank price is the last price."""

import numpy as np
import pandas as pd
import pytest

from tsforecast.data import DataSpec, load

DAYS = pd.date_range("2024-01-01", periods=77)
RUNS = np.isin(np.arange(77), [9, 10, 11, 30, 31, 50, 51, 52, 71])


def shop(**columns):
    """Ten weeks of sales, and a week to come."""
    units = np.r_[20.0 + 30 * RUNS[:70], np.full(7, np.nan)]
    return pd.DataFrame({"ds": DAYS, "y": units, **columns})


def spec_of(frame, **options):
    return DataSpec(exogenous={"known": frame.columns[-1]}, **options)


def known(frame, **options):
    return load(spec_of(frame, **options), source=frame, future=7).series[0].known


@pytest.mark.parametrize(("off", "on"), [(0, 1), (0, 25), ("no", "yes")])
def test_a_planned_promotion_does_not_run_on_through_empty_cells(off, on):
    cells = [on if runs else off for runs in RUNS[:72]] + [None] * 5
    encoded = known(shop(deal=cells))
    assert (encoded != encoded[0]).any(axis=1).tolist() == RUNS.tolist()


def test_a_lasting_change_does_run_on():
    assert known(shop(toll=[0] * 60 + [1] * 12 + [None] * 5))[60:].all()
