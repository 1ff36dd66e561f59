"""Seasons that are barely seen, longer than a week, changed, or all that there is."""

import numpy as np
import pandas as pd

from situations import Case, noisy
from situations.trend import WEEK


def under_two_years(rng, length=1.0, noise=1.0):
    """A tenfold summer peak, in 18 to 23 months."""
    count = min(round(rng.integers(22, 24) * length), 23)
    months = np.arange(max(count, 18) + 12) % 12
    truth = 200 + 1900 * np.exp(-(((months - 6.2) / 2.3) ** 2))
    return noisy(truth, 12, "MS", rng, 0.04 * noise, tolerance=0.1 + 0.07 * noise)


def _cycle(rng, length, noise, factors):
    days = np.arange(round(420 * length) + 28) + rng.integers(28)
    truth = 100 * WEEK[days % 7] * np.array(factors)[days % len(factors)]
    return noisy(truth, 28, "D", rng, 0.05 * noise, tolerance=0.1)


def fortnightly_payday(rng, length=1.0, noise=1.0):
    return _cycle(rng, length, noise, [1] * 4 + [2.5] + [1] * 9)


def four_weekly_payday(rng, length=1.0, noise=1.0):
    return _cycle(rng, length, noise, [1] * 4 + [2.5, 1.5] + [1] * 22)


def alternating_weeks(rng, length=1.0, noise=1.0):
    return _cycle(rng, length, noise, [1] * 7 + [1.5] * 7)


def alternating_weekly_values(rng, length=1.0, noise=1.0):
    truth = np.resize([1000.0, 1500.0], round(130 * length) + 8)
    return noisy(truth, 8, "W", rng, 0.04 * noise, tolerance=0.1)


def weekend_changed(rng, length=1.0, noise=1.0):
    count = round(728 * length)
    days = np.arange(count + 14)
    is_weekend = days % 7 >= 5
    truth = np.where(is_weekend, 450.0, 500.0)
    truth[is_weekend & (days >= count - 7 * rng.integers(5, 9))] = rng.uniform(120, 250)
    return noisy(truth, 14, "D", rng, 0.04 * noise, tolerance=0.15)


def rows_only_in_season(rng, length=1.0, noise=1.0):
    """The history ends with a season, and the next is forecast, or else nothing."""
    opening = pd.Timestamp(2015, rng.integers(1, 13), 1)
    days = int(rng.integers(60, 150))
    *seasons, following = (
        pd.date_range(opening + pd.DateOffset(years=year), periods=days)
        for year in range(round(4 * length) + 1)
    )
    shape = 400 + 800 * np.linspace(-1, 1, days) ** 2
    values = np.tile(shape, len(seasons)) * rng.normal(1, 0.1 * noise, days * len(seasons))
    table = pd.DataFrame({"ds": np.concatenate(seasons), "y": values})

    def is_right(forecast):
        truth = pd.Series(shape, following).reindex(forecast.index, fill_value=0)
        return (forecast["forecast"] - truth).abs().mean() < 0.15 * shape.mean()

    return Case(table, 60, is_right)


KINDS = [
    under_two_years,
    fortnightly_payday,
    four_weekly_payday,
    alternating_weeks,
    alternating_weekly_values,
    weekend_changed,
    rows_only_in_season,
]
