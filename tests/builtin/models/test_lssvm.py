import numpy as np
import pytest

from helpers import kernel, model, wave
from tsforecast._base.notes import collect_notes
from tsforecast.plugin import LagModel, Plan, Series, backtest_model, fit_model

RNG = np.random.default_rng(0)
X, QUERIES = RNG.normal(size=(60, 3)), RNG.normal(size=(9, 3))
Y = np.sin(X).sum(axis=1) + 5


def bordered(gram, gammas, X=X, y=Y, queries=QUERIES):
    """The paper's system, solved as it is written."""
    ones = np.ones((len(y), 1))
    matrix = np.block([[np.zeros((1, 1)), ones.T], [ones, gram(X, X) + np.diag(1 / gammas)]])
    bias, *weights = np.linalg.solve(matrix, np.r_[0, y])
    return gram(queries, X) @ weights + bias


@pytest.mark.parametrize("name", ["rbf", "polynomial", "sigmoid"])
def test_solves_the_bordered_system(name):
    ours = model("lssvm", gamma=500, kernel=name).fit_rows(X, Y).predict(QUERIES)
    assert ours == pytest.approx(bordered(kernel(name), np.full(60, 500.0)), rel=1e-7)


def test_time_weights():
    ours = model("weighted_lssvm", gamma=2, rho=3, beta=-1).fit_rows(X, Y).predict(QUERIES)
    gammas = 2 * np.exp(3 * np.arange(1, 61) / 60 - 1)
    assert ours == pytest.approx(bordered(kernel("rbf"), gammas), rel=1e-9)


def test_zero_weights_equal_the_plain_model():
    series, plan = Series.of(wave()), Plan(np.arange(90, 110), 3)
    weighted = backtest_model(model("weighted_lssvm", rho=0, beta=0), series, plan)
    assert (weighted == backtest_model(model("lssvm"), series, plan)).all()


def test_backtest_equals_a_refit_written_out():
    values, origins = wave(), np.arange(80, 110, 3)
    expected = []
    for origin in origins:
        rows = np.lib.stride_tricks.sliding_window_view(values[:origin], 6)
        path = list(values[:origin])
        for _ in range(4):
            query, gammas = np.array([path[-5:]]), np.full(len(rows), 30.0)
            path += [bordered(kernel("rbf", sigma=20), gammas, rows[:, :5], rows[:, 5], query)[0]]
        expected.append(path[origin:])
    tree = model("lssvm", lags=5, gamma=30, kernel={"name": "rbf", "sigma": 20}, transforms=[])
    ours = backtest_model(tree, Series.of(values), Plan(origins, 4))
    assert ours == pytest.approx(np.array(expected), rel=1e-9)


@pytest.mark.parametrize("seed", range(40))
def test_shortcuts_equal_refitting_in_random_settings(seed):
    rng = np.random.default_rng(seed)

    def pick(*options):
        return options[rng.integers(len(options))]

    tree = model(
        pick("lssvm", "weighted_lssvm"),
        lags=pick(1, 3, 7),
        gamma=pick(0.1, 10, 1e4),
        kernel=pick("rbf", "linear", "polynomial", "sigmoid"),
        multistep=pick("recursive", "direct"),
        target=pick("level", "change"),
        seasonal_lags=pick(0, 1),
        transforms=pick(["standardize"], ["difference", "minmax"]),
        max_rows=pick(5000, 5000, 100),
        centres=30,
    )
    observed = rng.random(170) > pick(0, 0.1)
    series = Series.of(wave(170, seed=seed), seasons=[12], observed=observed)
    plan = Plan(np.arange(100, 160, pick(1, 7)), pick(1, 4), window=pick(None, 60))
    plain = backtest_model(tree, series, plan, plain=True)
    assert backtest_model(tree, series, plan) == pytest.approx(plain, rel=1e-6)


@pytest.mark.parametrize("folds", [np.arange(60), np.arange(60) // 13])
def test_closed_form_cross_validation(folds):
    tree = model("lssvm", gamma=100)
    plain = LagModel.predict_held_out(tree, X, Y, folds)
    assert tree.predict_held_out(X, Y, folds) == pytest.approx(plain, rel=1e-9)


def test_nystrom_is_near_the_exact_solve_and_is_reported():
    series = Series.of(wave(900))
    exact = fit_model(model("lssvm"), series, 5).forecast(series, 5)
    with collect_notes() as notes:
        near = fit_model(model("lssvm", max_rows=500, centres=200), series, 5).forecast(series, 5)
    assert near == pytest.approx(exact, rel=1e-3) and "Nyström" in notes[0]


@pytest.mark.parametrize("name", ["lssvm", "svr"])
def test_a_gram_matrix_too_large_for_memory_is_never_allocated(name):
    rows = np.zeros((2_000_000, 1))
    with pytest.raises(MemoryError, match="Lower max_rows"):
        model(name, max_rows=10**7).fit_rows(rows, rows[:, 0])


def test_delay_and_seasonal_lags_select_these_values():
    class Spy(LagModel):
        def fit_rows(self, X, y):
            seen.append(y[0] - X[0])
            return self

    seen = []
    Spy(lags=3, delay=2, seasonal_lags=2).fit(Series.of(np.arange(60.0), seasons=[12]), 1)
    assert seen[0].tolist() == [1, 3, 5, 12, 24]
