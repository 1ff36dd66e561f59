"""Covariates that act later, or by ratio."""

import numpy as np
import pandas as pd

from situations import Case, near

HORIZON = 8


def weekly(truth, covariate, rng, noise, tolerance):
    values = truth * rng.normal(1, noise, len(truth))
    values[-HORIZON:] = np.nan
    weeks = pd.date_range("2021-01-04", periods=len(truth), freq="7D")
    table = pd.DataFrame({"ds": weeks, "y": values, "x": covariate})
    return Case(table, HORIZON, near(truth[-HORIZON:], tolerance), {"known": "x"})


def delayed_spending(rng, length=1.0, noise=1.0):
    spending = rng.uniform(0, 1000, round(156 * length) + HORIZON)
    truth = 300 + 0.8 * np.roll(spending, rng.integers(1, 7))
    return weekly(truth, spending, rng, 0.015 * noise, 0.1)


def fading_spending(rng, length=1.0, noise=1.0):
    spending = rng.uniform(0, 1000, round(156 * length) + HORIZON)
    truth = 300 + 0.5 * np.convolve(spending, 0.6 ** np.arange(20))[: len(spending)]
    return weekly(truth, spending, rng, 0.015 * noise, 0.1)


def dip_after_promotion(rng, length=1.0, noise=1.0):
    promotion = np.zeros(round(160 * length) + HORIZON)
    starts = rng.integers(4, 12, len(promotion)).cumsum()
    promotion[[*starts[starts < len(promotion) - 10], -7, -3]] = 1
    dip = sum(np.roll(promotion, lag) for lag in range(1, rng.integers(2, 4)))
    truth = 500 * (1 + promotion) * (1 - 0.45 * dip)
    return weekly(truth, promotion, rng, 0.04 * noise, 0.15)


def elastic_price(rng, length=1.0, noise=1.0):
    """An elasticity of -2, and future prices both below and above all that were seen."""
    offers = [[8.5], [8, 9, 9.5]][rng.integers(2)]
    count = round(130 * length)
    seen = np.where(rng.random(count) < 0.25, rng.choice(offers, count), 10)
    price = np.r_[seen, 10, 10, 7, 10, 12, 12, 12, 12]
    return weekly(1000 * (price / 10) ** -2, price, rng, 0.03 * noise, 0.1)


KINDS = [delayed_spending, fading_spending, dip_after_promotion, elastic_price]
