"""Disruptions that are over, and a price that was never seen."""

import numpy as np
import pandas as pd

from situations import Case

WEEK = np.array([0.9, 0.95, 1.0, 1.0, 1.15, 1.25, 0.75])


def after_lockdown(rng, length=1.0, noise=1.0):
    """A hotel that lost most of its guests, won them back slowly, and is back to normal."""
    before = round(60 * length) + rng.integers(12)
    lost = np.r_[0.5, rng.uniform(0.1, 0.3, rng.integers(3, 13))]
    recovery = np.linspace(0.3, 1, rng.integers(2, 9))
    shares = np.r_[np.ones(before), lost, recovery, np.ones(rng.integers(12, 25))]
    months = np.arange(len(shares) + 12)
    truth = 8000 * np.exp(0.7 * np.sin(2 * np.pi * months / 12) + rng.uniform(0, 0.003) * months)
    values = truth[:-12] * shares * rng.normal(1, 0.03 * noise, len(shares))
    times = pd.date_range("2012-01-01", periods=len(values), freq="MS")

    def is_right(table):
        shown = table[["lo_95", "forecast", "hi_95"]].div(truth[-12:], axis=0)
        is_near = np.allclose(shown["forecast"], 1, atol=0.15)
        return is_near and shown["lo_95"].min() > 0.5 and shown["hi_95"].max() < 1.5

    return Case(pd.DataFrame({"ds": times, "y": values}), 12, is_right)


def restocked(rng, length=1.0, noise=1.0):
    """The history ends in a stock-out, and the covariate says that it is over."""
    count = round(300 * length)
    truth = 65 * np.resize(WEEK, count + 14)
    in_stock = np.ones(count + 14)
    for start in rng.integers(30, count - 50, rng.integers(3)):
        in_stock[start : start + rng.integers(4, 10)] = 0
    in_stock[count - rng.integers(5, 20) : count] = 0
    values = (truth * in_stock * rng.normal(1, 0.1 * noise, count + 14)).round()
    values[count:] = np.nan
    times = pd.date_range("2023-01-02", periods=count + 14)
    table = pd.DataFrame({"ds": times, "y": values, "in_stock": in_stock})

    def is_right(forecast):
        shares = forecast["lo_80"] / truth[count:]
        return shares.between(0.8 - 0.15 * noise, 1).all()

    return Case(table, 14, is_right, {"known": "in_stock"})


def price_never_seen(rng, length=1.0, noise=1.0):
    count = round(130 * length)
    new = [10, rng.uniform(6, 7), 10, rng.uniform(11.5, 13)]
    prices = np.r_[rng.choice([8, 8.5, 9, 9.5, 10, 10, 10], count), new]
    truth = 1000 * (prices / 10) ** -2
    values = truth * rng.normal(1, 0.04 * noise, count + 4)
    values[count:] = np.nan
    times = pd.date_range("2021-01-04", periods=count + 4, freq="W-MON")
    table = pd.DataFrame({"ds": times, "y": values, "price": prices})

    def is_right(forecast):
        low = forecast["lo_95"].to_numpy() / truth[count:]
        high = forecast["hi_95"].to_numpy() / truth[count:]
        widths = high - low
        return (low < 1).all() and (high > 1).all() and widths[1::2].min() > widths[::2].max()

    return Case(table, 4, is_right, {"known": "price"})


KINDS = [after_lockdown, restocked, price_never_seen]
