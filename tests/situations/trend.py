"""Growth, plateaus, changes of level, and capacities."""

from dataclasses import replace

import numpy as np

from situations import noisy

WEEK = np.array([1.0, 1.0, 1.0, 1.05, 1.2, 1.35, 0.8])


def compound_growth(rng, length=1.0, noise=1.0):
    months = np.arange(round(48 * length) + 12)
    truth = 1000 * rng.uniform(1.04, 1.08) ** months
    return noisy(truth, 12, "MS", rng, 0.02 * noise, tolerance=0.125)


def plateau(rng, length=1.0, noise=1.0):
    count = round(48 * length)
    middle = rng.uniform(0.42, 0.5)
    truth = 10_000 / (1 + np.exp(-12 * (np.arange(count + 18) / count - middle)))
    return noisy(truth, 18, "MS", rng, 0.01 * noise, tolerance=0.08)


def _level_change(rng, length, noise, factor):
    count = round(400 * length)
    truth = 500 * np.resize(WEEK, count + 28)
    truth[count - rng.integers(14, 36) :] *= factor
    return noisy(truth, 28, "D", rng, 0.04 * noise, tolerance=0.1)


def level_drop(rng, length=1.0, noise=1.0):
    return _level_change(rng, length, noise, rng.uniform(0.3, 0.6))


def level_rise(rng, length=1.0, noise=1.0):
    return _level_change(rng, length, noise, rng.uniform(1.6, 2.5))


def sold_out(rng, length=1.0, noise=1.0):
    """A hotel, from the start of its high season."""
    days = np.arange(-round(880 * length), 60)
    capacity = int(rng.integers(165, 190))
    demand = (155 + 60 * np.cos(2 * np.pi * (days - 45) / 365)) * np.resize(WEEK, len(days)) ** 0.5
    case = noisy(demand, 60, "D", rng, 0.06 * noise, tolerance=0)
    table = case.table.assign(y=case.table["y"].round().clip(upper=capacity))

    def is_right(forecast):
        return forecast["hi_95"].max() <= capacity < forecast["forecast"].mean() / 0.9

    return replace(case, table=table, is_right=is_right)


KINDS = [compound_growth, plateau, level_drop, level_rise, sold_out]
