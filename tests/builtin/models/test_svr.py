import numpy as np
import pytest
from sklearn.svm import SVR

from helpers import kernel, model, wave
from tsforecast.plugin import Plan, Series, backtest_model
from tsforecast_builtin.models.svr import grey_grades
from tsforecast_builtin.solvers import svr


def problem(rows=80, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(rows, 3))
    return X, np.sin(X).sum(axis=1) + 0.2 * rng.normal(size=rows)


@pytest.mark.parametrize("name", ["rbf", "linear", "polynomial", "laplacian"])
@pytest.mark.parametrize(("C", "epsilon"), [(0.1, 0.3), (1, 0.01), (10, 0.1)])
def test_agrees_with_scikit_learn(name, C, epsilon):
    (X, y), queries = problem(), problem(10, seed=1)[0]
    theirs = SVR(kernel=kernel(name), C=C, epsilon=epsilon, tol=1e-9).fit(X, y).predict(queries)
    ours = model("svr", kernel=name, C=C, epsilon=epsilon).fit_rows(X, y).predict(queries)
    assert ours == pytest.approx(theirs, abs=2e-4)


def duality_gap(K, y, C, epsilon, beta, bias):
    """Relative. A feasible β with a gap of zero is the optimum, whichever solver found it."""
    assert abs(beta.sum()) <= 1e-6 * np.abs(beta).sum() + 1e-12
    assert (np.abs(beta) <= C * (1 + 1e-9)).all()
    fit = K @ beta
    primal = beta @ fit / 2 + C @ np.maximum(np.abs(y - fit - bias) - epsilon, 0)
    dual = y @ beta - beta @ fit / 2 - epsilon * np.abs(beta).sum()
    return (primal - dual) / primal


@pytest.mark.parametrize("seed", range(30))
def test_converges_where_libsvm_stalls(seed):
    rng = np.random.default_rng(seed)
    X, y = problem(int(rng.integers(20, 400)), seed)
    if seed % 3 == 0:
        X, y = X.round(0), y.round(1)  # repeated rows and ties
    gram = kernel("polynomial", degree=seed % 4 + 1) if seed % 2 else kernel("rbf", sigma=1)
    K, C, epsilon = gram(X, X), np.full(len(y), 10 ** rng.uniform(0, 6)), 10 ** rng.uniform(-4, -1)
    assert abs(duality_gap(K, y, C, epsilon, *svr.solve(K, y, C, epsilon))) < 1e-4


def test_the_interior_point_method_alone_reaches_the_optimum():
    X, y = problem(150)
    K, C = kernel("rbf", sigma=1)(X, X), np.full(150, 1e3)
    assert K @ svr.interior_point(K, y, C, 0.05) == pytest.approx(
        K @ svr.solve(K, y, C, 0.05)[0], abs=1e-3
    )


def test_an_indefinite_kernel_still_solves():
    X, y = problem()
    indefinite = {"name": "sigmoid", "scale": 0.3, "offset": -1}
    assert np.linalg.eigvalsh(kernel(**indefinite)(X, X))[0] < -1
    fitted = model("svr", kernel=indefinite, C=0.3).fit_rows(X, y)
    assert np.square(fitted.predict(X) - y).mean() < y.var() / 2


@pytest.mark.parametrize("window", [None, 50])
@pytest.mark.parametrize("C", [0.05, 1e4])
def test_warm_starts_equal_cold_ones(window, C):
    tree, series, plan = (
        model("svr", C=C),
        Series.of(wave()),
        Plan(np.arange(90, 115), 2, window=window),
    )
    plain = backtest_model(tree, series, plan, plain=True)
    assert backtest_model(tree, series, plan) == pytest.approx(plain, rel=1e-5)


def test_leave_one_out_equals_refitting():
    X, y = problem(20)
    weights, K = np.linspace(0.5, 1.5, 20), kernel("rbf")(X, X)
    expected = []
    for rest in ~np.eye(20, dtype=bool):
        machine = SVR(kernel="precomputed", C=5, epsilon=0.1, tol=1e-9)
        machine.fit(K[rest][:, rest], y[rest], sample_weight=weights[rest])
        expected += list(machine.predict(K[~rest][:, rest]))
    assert svr.leave_one_out(K, y, 5 * weights, 0.1) == pytest.approx(expected, abs=1e-4)


def test_grey_grades_of_a_worked_example():
    # The gaps are (0, 1), (2, 4) and (1, 1). With min 0 and ζ max = 2, a coefficient is 2/(Δ+2).
    rows = np.array([[1.0, 3.0], [3.0, 6.0], [0.0, 1.0]])
    expected = [(1 + 2 / 3) / 2, (1 / 2 + 1 / 3) / 2, 2 / 3]
    assert grey_grades(np.array([1.0, 2.0]), rows, 0.5) == pytest.approx(expected)


@pytest.mark.parametrize("weighting", ["grey", "distance", "none"])
@pytest.mark.parametrize("nearest", ["euclidean", "grey"])
def test_the_local_fit_matches_scikit_learn_with_sample_weights(weighting, nearest):
    (X, y), query = problem(), np.array([0.3, -0.2, 0.5])
    gaps, distances = np.abs(X - query), np.linalg.norm(X - query, axis=1)
    grades = ((gaps.min() + gaps.max() / 2) / (gaps + gaps.max() / 2)).mean(axis=1)
    near = np.argsort(distances if nearest == "euclidean" else -grades)[:20]
    weights = {"grey": grades, "distance": 1 / distances, "none": np.ones(80)}[weighting][near]
    theirs = SVR(C=3, epsilon=0.05, gamma=1 / 8, tol=1e-9)
    theirs.fit(X[near], y[near], sample_weight=weights / weights.mean())
    ours = model("local_svr", C=3, epsilon=0.05, weighting=weighting, nearest=nearest)
    assert ours.fit_rows(X, y).predict(query[None]) == pytest.approx(
        theirs.predict([query]), abs=1e-5
    )


def test_tuning_for_each_query_mends_poor_settings():
    X = np.random.default_rng(0).normal(size=(330, 2))
    y = np.sin(2 * X).sum(axis=1)

    def error(tuning):
        fitted = model("local_svr", C=0.5, epsilon=0.3, tuning=tuning).fit_rows(X[30:], y[30:])
        return np.abs(fitted.predict(X[:30]) - y[:30]).mean()

    assert error("query") < error("study") / 2


def test_percent_change_is_computed_from_the_raw_levels():
    series = Series.of(100 * 1.03 ** np.arange(60))
    forecast = backtest_model(
        model("local_svr", target="percent_change"), series, Plan(np.array([50]), 3)
    )
    assert forecast[0] == pytest.approx(series.values[50:53], rel=1e-9)
