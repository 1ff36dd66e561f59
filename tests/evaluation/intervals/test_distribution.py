"""Calibration on simulated backtests, where the true chance of each quantile is known."""

import numpy as np
import pytest
from scipy import stats

from helpers import backtest_of
from troubles import ALL, troubled
from tsforecast.evaluation.intervals.distribution import Distribution
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.intervals.uncertainty import Uncertainty
from tsforecast.health.cleaning import clean
from tsforecast.health.rules import Rules
from tsforecast.plugin import Series

LEVELS = np.array([0.025, 0.1, 0.5, 0.9, 0.975])
HORIZON = 6


def last_value(past, horizon):
    return np.full(horizon, past[-1])


def mean_value(past, horizon):
    return np.full(horizon, past.mean())


def backtest(collection, forecasters, origins):
    at = [len(series) - HORIZON - np.arange(origins)[::-1] for series in collection]
    forecasts = [
        [forecaster(series.values[:t], HORIZON) for t in times]
        for series, times, forecaster in zip(collection, at, forecasters, strict=False)
    ]
    return backtest_of(collection, at, forecasts)


def calibrated(panel, forecasters, origins=20, horizon=HORIZON, seasons=(), rules=None):
    """Quantiles shaped (series, levels, lead times), and the means."""
    collection = [Series.of(values, id=str(i), seasons=seasons) for i, values in enumerate(panel)]
    data = clean(collection, rules or Rules())
    errors = Uncertainty.of(data, backtest(collection, forecasters, origins)).errors(
        data.panel.lengths
    )
    forecasts = [[f(values, horizon)] for values, f in zip(panel, forecasters, strict=False)]
    ahead = Uncertainty.of(data, backtest_of(collection, data.panel.lengths[:, None], forecasts))
    learned = Distribution.learn([errors], LEVELS)
    quantiles = np.stack(list(learned.calibrated(ahead).quantiles.values()), axis=1)
    assert (np.diff(quantiles, axis=1) >= 0).all()
    return quantiles, learned.means(ahead)


def coverages(chances):
    """Of the 80% and 95% intervals, from the chance of a value below each quantile."""
    below = 100 * chances.mean(axis=(0, 2))
    return [below[3] - below[1], below[4] - below[0]]


def walk_chances(quantiles, walks):
    leads = np.arange(1, quantiles.shape[2] + 1)
    return stats.norm.cdf((quantiles - walks[:, -1, None, None]) / np.sqrt(leads))


@pytest.mark.parametrize("horizon", [HORIZON, 4 * HORIZON])
def test_each_kind_of_series_in_a_mixed_panel_is_covered(horizon):
    noise = np.random.default_rng(0).normal(size=(200, 100))
    steady, walks = noise[:160], noise[160:].cumsum(axis=1)
    forecasters = [mean_value] * 160 + [last_value] * 40
    quantiles, _ = calibrated([*steady, *walks], forecasters, horizon=horizon)
    assert coverages(stats.norm.cdf(quantiles[:160])) == pytest.approx([80, 95], abs=5)
    assert coverages(walk_chances(quantiles[160:], walks)) == pytest.approx([80, 95], abs=6)


@pytest.mark.parametrize(("length", "origins"), [(14, 1), (30, 5), (150, 40)])
def test_single_series_are_covered(length, origins):
    walks = np.random.default_rng(0).normal(size=(120, length)).cumsum(axis=1)
    quantiles = np.vstack([calibrated([walk], [last_value], origins)[0] for walk in walks])
    assert coverages(walk_chances(quantiles, walks)) == pytest.approx([80, 95], abs=5)


def test_each_tail_of_skewed_data_is_right():
    truth = stats.lognorm(0.7)
    quantiles, means = calibrated(truth.rvs((100, 120), random_state=0), [mean_value] * 100, 30)
    chances = truth.cdf(quantiles).mean(axis=(0, 2))
    assert chances[[0, 4]] == pytest.approx(LEVELS[[0, 4]], abs=0.015)
    assert chances == pytest.approx(LEVELS, abs=0.025)
    assert means.mean() == pytest.approx(truth.mean(), rel=0.03)


def test_a_series_with_larger_errors_than_its_history_suggests_gets_wider_intervals():
    panel = np.random.default_rng(0).normal(size=(30, 200))
    noisy = np.random.default_rng(1)
    forecasters = [lambda past, horizon: noisy.normal(0, 3, horizon)] + [mean_value] * 29
    quantiles, _ = calibrated(panel, forecasters, origins=100)
    widths = (quantiles[:, 3] - quantiles[:, 1]).mean(axis=1)
    assert widths[0] > 2 * np.median(widths)


def test_the_width_follows_the_season_and_recent_volatility():
    rng, pattern = np.random.default_rng(0), np.array([1, 1, 1, 6, 6, 6])
    panel = rng.normal(size=(30, 180)) * np.resize(pattern, 180)
    panel[0, -40:] *= 3
    quantiles, _ = calibrated(panel, [mean_value] * 30, seasons=[6])
    widths = quantiles[:, 3] - quantiles[:, 1]
    assert widths[1:, 3:].mean() > 2.5 * widths[1:, :3].mean()
    assert widths[0].mean() > 2 * widths[1:].mean()


def test_the_width_follows_the_forecasts_level():
    values = np.random.default_rng(0).normal(100, 5, size=100)
    quantiles, _ = calibrated([values], [mean_value])
    jump, _ = calibrated([values], [lambda x, h: mean_value(x, h) * (4 if len(x) == 100 else 1)])
    assert np.ptp(jump, axis=1) == pytest.approx(2 * np.ptp(quantiles, axis=1), rel=0.1)


def median_value(past, horizon):
    return np.full(horizon, np.median(past))


@pytest.mark.parametrize("rate", [0.2, 1, 6])
def test_counts_get_the_quantiles_and_the_mean_of_their_distribution(rate):
    panel = np.random.default_rng(0).poisson(rate, size=(30, 150)).astype(float)
    quantiles, means = calibrated(panel, [median_value] * 30)
    assert not (quantiles % 1).any() and quantiles.min() >= 0
    expected = stats.poisson.ppf(LEVELS, rate)
    assert quantiles.mean(axis=(0, 2)) == pytest.approx(expected, abs=0.5, rel=0.08)
    assert means.mean() == pytest.approx(rate, rel=0.1, abs=0.03)


def test_intermittent_amounts_have_a_median_of_zero_and_a_mean_above_it():
    rng, sizes = np.random.default_rng(0), stats.gamma(4, scale=25)
    panel = (rng.random((40, 150)) < 0.3) * sizes.rvs((40, 150), random_state=rng)
    quantiles, means = calibrated(panel, [median_value] * 40)
    assert not quantiles[:, :3].any() and means.mean() == pytest.approx(30, rel=0.1)
    assert 0.7 + 0.3 * sizes.cdf(quantiles[:, 3:]).mean(axis=(0, 2)) == pytest.approx(
        LEVELS[3:], abs=0.015
    )


def test_a_constant_series_has_no_width_and_a_bounded_one_keeps_its_bounds():
    walk = np.random.default_rng(0).normal(size=60).cumsum()
    walk += 0.5 - walk[-1]
    rules = Rules(bounds=(0, 1))
    quantiles, _ = calibrated([np.full(60, 0.3), walk], [last_value] * 2, rules=rules)
    assert (quantiles[0] == 0.3).all()
    assert (quantiles[1].min(), quantiles[1].max()) == (0, 1)


@pytest.mark.parametrize("kind", ["amounts", "counts"])
def test_a_trials_quantiles_use_no_later_value(kind):
    rng = np.random.default_rng(0)
    values = rng.normal(50, 5, 100) if kind == "amounts" else rng.poisson(2, 100).astype(float)
    rules = Rules(("outliers", "last_value", "closures", "discontinued", "limits"), None, True)
    fixed = backtest([Series.of(values)], [mean_value], 30)

    def quantiles(seen):
        series = Series.of(seen, seasons=[4])
        scored = backtest_of([series], [fixed.origins], [fixed.forecasts])
        return with_sequential_quantiles(clean([series], rules), scored, tuple(LEVELS)).quantiles[
            0.9
        ]

    for row in (0, 7, 20):
        origin = fixed.origins[row]
        changed = quantiles(np.r_[values[:origin], 30.5 - 9 * values[origin:]])
        assert changed[: row + 1] == pytest.approx(quantiles(values)[: row + 1], rel=1e-12)
        assert (changed[row + 3] != quantiles(values)[row + 3]).any()


def test_forecasts_made_during_a_closure_do_not_widen_the_intervals():
    values = np.random.default_rng(0).normal(500, 10, 100)
    values[80:88] = 0
    quantiles, _ = calibrated([values], [last_value], rules=Rules(("closures",)))
    assert np.ptp(quantiles, axis=1).max() < 150


def test_a_market_that_happened_to_rise_hardly_shifts_the_median():
    rng, shifts = np.random.default_rng(0), []
    for _ in range(20):
        panel = rng.normal(size=150).cumsum() + 2 * rng.normal(size=(30, 150))
        quantiles, _ = calibrated(panel, [lambda past, h: np.full(h, past[-5:].mean())] * 30)
        shifts.append(np.mean(quantiles[:, 2, -1] - panel[:, -5:].mean(axis=1)))
    assert np.abs(shifts).mean() < 0.55  # errors are about 3, and the true shift is 0


def test_the_spreads_of_a_panel_equal_those_of_each_series_at_each_origin():
    collection = [troubled(seed, 66 + 25 * seed, season=[4, 12][seed % 2]) for seed in range(6)]
    whole = backtest(collection, [mean_value] * 6, 9)
    together = Uncertainty.of(clean(collection, ALL), whole).spreads
    for row, (index, origin) in enumerate(zip(whole.series, whole.origins, strict=True)):
        history = collection[index].head(origin)
        ahead = backtest_of([history], [[origin]], [whole.forecasts[[row]]])
        alone = Uncertainty.of(clean([history], ALL), ahead).spreads
        assert together[:, row] == pytest.approx(alone[:, 0], rel=1e-9)
