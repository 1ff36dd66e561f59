from dataclasses import replace

import numpy as np
import pytest
from sklearn import metrics

from helpers import backtest_of, built_in, wave
from troubles import troubled
from tsforecast.discovery.registry import default_registry
from tsforecast.evaluation.scores import origin_errors, origin_losses, score
from tsforecast.forecast.weights import discounted
from tsforecast.plugin import Metric, Panel, Series
from tsforecast.plugin.metric import checked_losses
from tsforecast_builtin.metrics.errors import Mape, Mase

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


@pytest.mark.parametrize("plugin", built_in("metric"))
def test_built_in_metrics_have_losses(plugin):
    assert checked_losses(plugin(), ACTUAL, FORECAST, HISTORY).shape == (3,)


@pytest.mark.parametrize("name", ["mase", "rmsse", "arv"])
@pytest.mark.parametrize(
    ("history", "actual"),
    [
        (np.zeros(30), [0, 5, 9]),
        (np.full(30, 0.1), [0.1, 0.1, 0.1]),
        (np.r_[np.zeros(29), 0.01], [7, 7, 7]),
        (5 + np.sin(np.arange(30) * np.pi / 2), [0, 0, 0]),  # periodic up to rounding error
    ],
)
def test_a_scaled_score_has_no_unit_even_without_a_scale(name, history, actual):
    metric, actual = default_registry().find("metric", name)(), np.array(actual, float)
    scores = [
        metric.score(unit * actual, unit * (actual + 1), Series.of(unit * history, seasons=[4]))
        for unit in (1, 1e6, 1e-6)
    ]
    assert scores == pytest.approx([scores[0]] * 3) and 0 < scores[0] < 1000


def test_zeros_before_a_late_launch_do_not_shrink_the_scale():
    def mase(values):
        return Mase().score(np.array([10.0]), np.array([9.0]), Series.of(values))

    sales = [2, 4, 2, 4, 2, 4]
    assert mase([0] * 20 + sales) == mase([0] * 200 + sales) == 1 / 2
    assert mase([0] * 3 + sales) == pytest.approx(8 / 12)  # a few zeros are ordinary values
    assert not Mase().has_scale(ACTUAL, Series.of([0] * 20 + sales[:2]))


def test_ensemble_weights_use_the_metrics_losses():
    class Released(Metric):
        error_power = 2

        def score(self, actual, forecast, history):
            return float(np.abs(actual - forecast).max())

    series = Series.of([1, 10, 100])
    backtest, panel = backtest_of([series], [[1, 2]], [[[12.0], [103.0]]]), Panel([series])
    assert origin_losses(backtest, panel, Mape()) == pytest.approx([20 / 2, 3 / 2])
    assert origin_losses(backtest, panel, Released()) is None
    assert origin_errors(backtest, Released()) == pytest.approx([4, 9])


@pytest.mark.parametrize("plugin", built_in("metric"))
def test_scoring_a_panel_at_once_equals_scoring_each_series(plugin):
    rng = np.random.default_rng(0)
    collection = [troubled(seed, 70 + seed, season=[4, 12][seed % 2]) for seed in range(8)]
    collection += [Series.of(v) for v in (np.zeros(50), np.r_[np.zeros(37), 1:14], wave(50) * 1e9)]
    if plugin is Mape:
        collection = [Series.of(wave(50 + seed, seed=seed)) for seed in range(3)]
    origins = [len(series) - np.array([9, 6, 2]) for series in collection]
    backtest = backtest_of(collection, origins, rng.normal(900, 99, (len(collection), 3, 4)))
    quantiles = {level: backtest.forecasts * (0.5 + level) for level in plugin.quantile_levels}
    backtest = replace(backtest, quantiles=quantiles)
    fast, slow = (score(backtest, Panel(collection), plugin(), plain=plain) for plain in (0, 1))
    assert fast.is_defined.tolist() == slow.is_defined.tolist()
    assert fast.values[fast.is_defined] == pytest.approx(slow.values[slow.is_defined], rel=1e-12)
    assert fast.mean() == pytest.approx(slow.mean(), rel=1e-12)


def test_weights_drop_only_members_that_are_reliably_worse():
    losses = np.random.default_rng(0).exponential(size=(3, 400)) * np.array([[1], [1], [2]])
    assert discounted(np.full(3, 1 / 3), losses, 1) == pytest.approx([0.5, 0.5, 0], abs=0.06)


@pytest.mark.parametrize(("overlap", "expected"), [(1, [1, 0]), (8, [0.5, 0.5])])
def test_a_member_is_dropped_only_on_independent_evidence(overlap, expected):
    losses = np.array([[1.0, 1.1, 0.9], [3.0, 3.1, 2.9]])
    assert discounted(np.array([0.5, 0.5]), losses, overlap).tolist() == expected
