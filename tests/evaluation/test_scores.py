import numpy as np
import pytest
from scipy import stats
from sklearn import metrics
from statsmodels.tsa.stattools import diebold_mariano_test
from tsforecast.evaluation.weighting import discounted

from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.intervals import Intervals
from tsforecast.evaluation.verdict import diebold_mariano
from tsforecast.plugin import Series

ACTUAL, FORECAST = np.array([100.0, 200, 400]), np.array([100.5, 190, 430])
HISTORY = Series.of([1, 2, 4, 6], seasons=[2])  # its seasonal naive errors are 3 and 4


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("mse", metrics.mean_squared_error(ACTUAL, FORECAST)),
        ("rmse", metrics.root_mean_squared_error(ACTUAL, FORECAST)),
        ("mae", 13.5),
        ("mape", 100 * metrics.mean_absolute_percentage_error(ACTUAL, FORECAST)),
        ("smape", 200 * (0.5 / 200.5 + 10 / 390 + 30 / 830) / 3),
        ("mase", 13.5 / 3.5),
        ("rmsse", (metrics.mean_squared_error(ACTUAL, FORECAST) / 12.5) ** 0.5),
        ("arv", 1 - metrics.r2_score(ACTUAL, FORECAST)),
        ("credibility", 100 / 3),
    ],
)
def test_metrics(name, expected):
    metric = default_registry().find("metric", name)()
    assert metric.score(ACTUAL, FORECAST, HISTORY) == pytest.approx(expected)


def test_one_step_is_the_paired_t_test():
    differences = np.random.default_rng(0).normal(0.3, 1, 40)
    assert diebold_mariano(differences, 1) == pytest.approx(
        stats.ttest_1samp(differences, 0).pvalue
    )


def test_diebold_mariano_matches_statsmodels():
    first, second = np.random.default_rng(1).normal(size=(2, 80))
    first[::2] *= 3  # with alternating losses Bartlett's variance, which it uses, is the larger
    theirs = diebold_mariano_test(np.zeros(80), first, second, horizon=2, lags=1, harvey_adj=True)
    assert diebold_mariano(first**2 - second**2, 2) == pytest.approx(theirs.pvalue)


def test_overlapping_forecasts_do_not_inflate_false_alarms():
    noise = np.random.default_rng(0).normal(size=(600, 105))
    overlapping = [np.convolve(row, np.ones(6), "valid") for row in noise]
    assert np.mean([diebold_mariano(row, 1) < 0.05 for row in overlapping]) > 0.3
    assert np.mean([diebold_mariano(row, 6) < 0.05 for row in overlapping]) < 0.09


def test_too_few_forecasts_give_no_p_value():
    assert diebold_mariano(np.arange(20.0), 12) is None


@pytest.mark.parametrize("count", [3, 8, 200])
def test_intervals_cover_what_they_claim(count):
    rng, growth, inside = np.random.default_rng(0), np.sqrt([1, 2, 3]), []
    for _ in range(500):
        learned = Intervals.learn([np.abs(rng.normal(size=(count, 3))) * growth], (80, 95), 3)
        inside.append((2 * stats.norm.cdf(learned.widths / growth) - 1).mean(axis=1))
    assert np.mean(inside, axis=0) == pytest.approx([0.80, 0.95], abs=0.01 if count > 100 else 0.1)
    assert learned.parametric == {3: (80, 95), 8: (95,), 200: ()}[count]


def test_weights_drop_only_members_that_are_reliably_worse():
    losses = np.random.default_rng(0).exponential(size=(3, 400)) * np.array([[1], [1], [2]])
    assert discounted(np.full(3, 1 / 3), losses, 1) == pytest.approx([0.5, 0.5, 0], abs=0.06)


@pytest.mark.parametrize(("overlap", "expected"), [(1, [1, 0]), (8, [0.5, 0.5])])
def test_a_member_is_dropped_only_on_independent_evidence(overlap, expected):
    losses = np.array([[1.0, 1.1, 0.9], [3.0, 3.1, 2.9]])
    assert discounted(np.array([0.5, 0.5]), losses, overlap).tolist() == expected
