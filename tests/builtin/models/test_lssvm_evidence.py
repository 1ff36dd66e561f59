"""`lssvm` with `tuning: evidence`."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime

from helpers import model, run
from tsforecast.plugin import InputError, Plan, Series, backtest_model, fit_model
from tsforecast.testing import ConformanceError, check_plugin
from tsforecast_builtin.kernels import Ard, Matern, Rbf, Sum
from tsforecast_builtin.solvers import evidence


def driven_by_lags_2_and_5(count=260):
    values = np.random.default_rng(0).normal(scale=0.3, size=count)
    for t in range(5, count):
        values[t] += np.sin(2.5 * values[t - 2]) - 0.5 * values[t - 5]
    return values


@pytest.mark.parametrize(
    "kernel", [Rbf(weight=2), Matern(), Sum(kernels=[{"name": "rbf", "weight": 3}, "linear"])]
)
def test_gradient_against_finite_differences(kernel):
    rng = np.random.default_rng(0)
    X, y, point = rng.normal(size=(30, 3)), rng.normal(size=30), rng.normal(size=4)

    def loss(at):
        return evidence.lssvm_loss(kernel, X, y, np.linspace(1, 5, 30), 10.0, at)

    expected = approx_fprime(point, lambda at: loss(at)[0], 1e-6)
    assert loss(point)[1] == pytest.approx(expected, abs=1e-4)


def test_it_comes_near_the_noise_where_one_width_does_not():
    values, plan = driven_by_lags_2_and_5(400), Plan(np.arange(250, 400), 1)
    tuned, plain = (
        np.std(backtest_model(each, Series.of(values), plan)[:, 0] - values[250:])
        for each in (model("lssvm", lags=10, tuning="evidence"), model("lssvm", lags=10))
    )
    assert tuned < 0.36 and plain > 1.2 * tuned


def test_the_results_show_the_lags_that_matter(tmp_path):
    tree = {"name": "lssvm", "lags": 8, "tuning": "evidence"}
    result = run(tmp_path / "run", data=driven_by_lags_2_and_5(), model=tree, report=True)
    shares = result.info["input_importance"]
    assert list(shares)[:2] == ["lag 2", "lag 5"] and shares["lag 2"] + shares["lag 5"] > 0.95
    assert sum(shares.values()) == pytest.approx(1)
    assert "<td>lag 5</td>" in (tmp_path / "run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "plugin",
    [
        model("lssvm", tuning="evidence", multistep="direct", seasonal_lags=1),
        model("weighted_lssvm", tuning="evidence", lags=2, kernel="laplacian"),
        model("lssvm", tuning="evidence", max_rows=20, centres=10),
    ],
)
def test_conformance(plugin):
    assert "no_leak" in check_plugin(plugin)


def test_a_backtest_tunes_once(monkeypatch):
    calls, tune = [], evidence.tune_lssvm
    monkeypatch.setattr(evidence, "tune_lssvm", lambda *given: calls.append(1) or tune(*given))
    series, plan = Series.of(driven_by_lags_2_and_5(60)), Plan(np.arange(50, 55), 2)
    backtest_model(model("lssvm", tuning="evidence"), series, plan, plain=True)
    assert len(calls) == 1


def test_a_held_out_row_does_not_tune_its_own_prediction():
    rng, tuned = np.random.default_rng(0), model("lssvm", tuning="evidence")
    X, y, folds = rng.normal(size=(30, 2)), rng.normal(size=30), np.arange(30) // 15
    assert tuned.predict_held_out(X, y, folds)[:15] == pytest.approx(
        tuned.fit_rows(X[15:], y[15:]).predict(X[:15])
    )


def test_a_kernel_without_evidence_is_refused():
    indefinite = model("lssvm", tuning="evidence", kernel={"name": "sigmoid", "scale": 5})
    with pytest.raises(InputError, match="positive definite"):
        fit_model(indefinite, Series.of(driven_by_lags_2_and_5(80)), 1)


def test_ard_divides_each_feature_by_its_width():
    left, right = np.array([[2.0, 12.0]]), np.zeros((1, 2))
    assert Ard(widths=(1, 6))(left, right) == pytest.approx(np.exp(-1))
    with pytest.raises(InputError, match="3 widths"):
        Ard(widths=(1, 2, 3))(left, right)


def test_a_wrong_gradient_fails_the_conformance_check():
    class Wrong(Matern):
        def gram_gradient(self, rows, weights):
            return -super().gram_gradient(rows, weights)

    with pytest.raises(ConformanceError) as caught:
        check_plugin(Wrong())
    assert "gradient" in caught.value.failures
