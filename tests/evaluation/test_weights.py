"""Weighted metrics, against computations by hand from the data."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import backtest_of, frame, study, wave
from tsforecast import InputError, Study
from tsforecast.evaluation.scores import origin_losses, score
from tsforecast.evaluation.significance import p_value
from tsforecast.forecast.weights import learn_weights
from tsforecast.plugin import Metric, Panel, Series
from tsforecast.search.trial import losses_by_origin
from tsforecast_builtin.metrics.errors import Mae, Wape

DATA = {"a": wave(60), "b": 3 * wave(60, seed=1), "c": 100 * wave(60, seed=2)}
BY_SERIES, BY_LEAD = np.array([4, 1, 0]), np.array([1, 3])
WEIGHTS = {"series_weights": {"a": 4, "c": 0}, "lead_weights": [1, 3]}
KEYS = {"data": frame(DATA), "horizon": 2, "holdout": 14, "validation": {"origins": 6}}
VALIDATION, HOLDOUT = np.arange(39, 45), np.arange(46, 59)


def run(out="run", **keys):
    return study(**{**KEYS, "model": "drift", **keys}).run(out, workers=0, report=False)


def by_hand(origins, drift=True):
    """Actual values and errors, shaped (series, origins, lead times)."""
    values = np.array(list(DATA.values()))
    actual, last = values[:, origins[:, None] + [0, 1]], values[:, origins - 1, None]
    slope = (last - values[:, :1, None]) / (origins[:, None] - 1)
    return actual, actual - last - drift * slope * [1, 2]


def expected(name, origins):
    actual, errors = by_hand(origins)
    cells = np.broadcast_to(BY_SERIES[:, None, None] * BY_LEAD, errors.shape)
    if name == "wape":
        return (cells * abs(errors)).sum() / (cells * actual).sum()
    if name == "rmse":
        squared = np.average(errors**2, axis=2, weights=BY_LEAD).mean(axis=1)
        return np.average(np.sqrt(squared), weights=BY_SERIES)
    return np.average(abs(errors), weights=cells)


@pytest.mark.parametrize("name", ["mae", "rmse", "wape"])
def test_validation_and_every_holdout_score_are_weighted(name):
    result = run(metric={"name": name, **WEIGHTS})
    assert result.best_score == pytest.approx(expected(name, VALIDATION))
    for other in ("mae", "rmse", "wape"):
        assert result.info["holdout"][other] == pytest.approx(expected(other, HOLDOUT))
    assert set(result.series_scores["unique_id"]) == set(DATA)
    assert "weighted by series and by lead time" in repr(result)


def test_the_verdict_tests_the_weighted_losses_and_the_study_file_keeps_them():
    result = run(metric={"name": "mae", **WEIGHTS})
    gaps = abs(by_hand(HOLDOUT)[1]) - abs(by_hand(HOLDOUT, drift=False)[1])
    by_origin = np.einsum("sol,s,l->o", gaps, BY_SERIES, BY_LEAD)
    assert result.info["verdicts"]["naive"]["p_value"] == pytest.approx(p_value(by_origin, 2))
    again = Study.from_yaml("run/study.yaml").run("run", workers=0, report=False)
    assert again.info["search"]["resumed"] == 1
    with pytest.raises(InputError, match="different study: metric"):
        run(metric="mae")


def test_a_search_for_each_series_and_volumes():
    volumes = [values[:39].mean() for values in DATA.values()]
    by_series = abs(by_hand(VALIDATION)[1]).mean(axis=(1, 2))
    for tuning in ("each", "shared"):
        result = run(tuning, tuning=tuning, metric={"name": "mae", "series_weights": "volume"})
        assert result.best_score == pytest.approx(np.average(by_series, weights=volumes))


def test_a_metric_without_losses_is_scored_at_each_lead_time():
    def worst(actual, forecast):
        return abs(actual - forecast).max()

    by_lead = abs(by_hand(VALIDATION)[1]).max(axis=1)
    result = run(metric={"name": worst, **WEIGHTS})
    assert result.best_score == pytest.approx(BY_SERIES @ by_lead @ BY_LEAD / 5 / 4)


def test_races_and_ensembles_see_the_weights():
    series = Series.of([0, 0, 10, 20, 30], id="a")
    backtest = backtest_of([series], [[2, 3]], [[[9.0, 18], [16, 22]]])
    metric = Mae(lead_weights=(1, 3), series_weights={"a": 5})
    totals = np.array([1 + 3 * 2, 4 + 3 * 8])
    assert origin_losses(backtest, Panel([series]), metric) == pytest.approx(totals / 8)
    assert losses_by_origin(backtest, Panel([series]), metric) == pytest.approx(5 * totals / 2)


def test_stacking_follows_the_lead_time_that_counts():
    def share_of_the_first(weights):
        problem = study(horizon=2, metric={"name": "mae", "lead_weights": weights})._prepare()[2]
        origins = problem.validation_plan(0).origins
        actual = problem.panel[0].values[origins[:, None] + [0, 1]]
        members = [
            backtest_of(problem.panel, [origins], [actual + off]) for off in ([1, 9], [9, 1])
        ]
        return learn_weights(problem, "stacked", np.array([0.5, 0.5]), members)[0]

    assert share_of_the_first([1, 0]) > 0.9 > 0.1 > share_of_the_first([0, 1])


def test_a_weighted_series_of_zeros_adds_only_to_the_numerator():
    collection = [Series.of([1, 0], id="a"), Series.of([1, 10], id="b")]
    backtest = backtest_of(collection, [[1], [1]], [[[2.0]], [[2.0]]])
    scores = score(backtest, Panel(collection), Wape(series_weights=pd.Series({"a": 3, "b": 2})))
    assert scores.mean() == pytest.approx((3 * 2 + 2 * 8) / (2 * 10))


def test_a_plugin_with_a_parameter_of_that_name_applies_it_itself():
    class Own(Metric):
        series_weights: dict[str, float]

        def score(self, actual, forecast, history):
            return self.series_weights[history.id]

    assert run(metric=Own(series_weights={"a": 1, "b": 2, "c": 6})).best_score == 3


def test_an_unweighted_metric_is_written_as_its_name():
    run()
    assert "\nmetric: mase\n" in Path("run/study.yaml").read_text()


@pytest.mark.parametrize(
    ("weights", "said"),
    [
        ({"lead_weights": [1]}, "has 1 weight, and the horizon is 2"),
        ({"lead_weights": [0, 0]}, "0 for all that validation scores"),
        ({"lead_weights": [1, -1]}, "lead_weights must be a list"),
        ({"series_weights": {"aa": 1}}, "no such series. Did you mean 'a'"),
        ({"series_weights": dict.fromkeys("abc", 0)}, "0 for every series"),
    ],
)
def test_weights_that_do_not_fit_are_refused(weights, said):
    with pytest.raises(InputError, match=said):
        run(metric={"name": "mae", **weights})
