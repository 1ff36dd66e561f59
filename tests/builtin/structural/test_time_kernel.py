"""The structural kernel and its evidence, against formulas written out pair by pair."""

import numpy as np
import pytest
from scipy.optimize import approx_fprime, minimize
from scipy.stats import multivariate_normal

from tsforecast_builtin.structural.kernel import Factor, Inputs, Pairs, Part, TimeKernel
from tsforecast_builtin.structural.posterior import Factorisation
from tsforecast_builtin.structural.tuning import kernel_loss

DECAY, WAVE = Factor("decay", 0.02), Factor("wave", 2.0, 7)
WIDTHS = (Factor("features", 0.3, columns=(2,)), Factor("features", 0.1, columns=(0, 1)))
KERNEL = TimeKernel(
    (
        Part("constant", 0.7),
        Part("trend", 0.3, (Factor("smooth", 0.05),)),
        Part("season", 0.4, (Factor("peak", 1.5, 30), WAVE, DECAY)),
        Part("year", 0.2, (Factor("date", 9.0, 365), WAVE)),
        Part("linear", 0.1, columns=(0, 2)),
        Part("linear by phase", 0.2, (WAVE,), (1, 2)),
        Part("smooth", 0.5, (*WIDTHS, DECAY)),
    ),
    noise=0.2,
)


def inputs(count, seed=0):
    rng = np.random.default_rng(seed)
    positions = np.sort(rng.choice(900, count, replace=False))
    return Inputs(positions, positions % 365, rng.normal(size=(count, 3)))


def plain_gram(left, right):
    lag = np.abs(left.positions[:, None] - right.positions)
    days = left.dates[:, None] - right.dates
    a, b = left.features[:, None], right.features
    wave, decay = np.exp(-2 * np.sin(np.pi * lag / 7) ** 2), np.exp(-0.02 * lag)
    return (
        0.7
        + 0.3 * (1 + 0.05 * lag) * np.exp(-0.05 * lag)
        + 0.4 * np.exp(-1.5 * np.abs(np.sin(np.pi * lag / 30))) * wave * decay
        + 0.2 * np.exp(-9 * np.abs(np.sin(np.pi * days / 365))) * wave
        + (a * b) @ [0.1, 0, 0.1]
        + (a * b) @ [0, 0.2, 0.2] * wave
        + 0.5 * np.exp(-((a - b) ** 2) @ [0.1, 0.1, 0.3]) * decay
    )


def plain_covariance(rows):
    return plain_gram(rows, rows) + 0.2 * np.eye(len(rows.positions))


def test_gram_matrix():
    left, right = inputs(150), inputs(70, 1)
    assert KERNEL.gram(Pairs(left, right)) == pytest.approx(plain_gram(left, right))
    assert np.triu(KERNEL.covariance(Pairs(left))) == pytest.approx(np.triu(plain_covariance(left)))


def test_the_loss_is_the_gaussian_likelihood_at_the_best_scale():
    rows, targets = inputs(80), np.random.default_rng(1).normal(size=(80, 2)) * [1, 5]
    covariance, expected = plain_covariance(rows), 0
    for column in targets.T:
        scale = column @ np.linalg.solve(covariance, column) / 80
        expected -= multivariate_normal(cov=scale * covariance).logpdf(column)
    constant = 80 * (1 + np.log(2 * np.pi))
    assert kernel_loss(KERNEL, [(Pairs(rows), targets)])[0] + constant == pytest.approx(expected)


def test_gradient_against_finite_differences():
    rng = np.random.default_rng(2)
    samples = [(Pairs(inputs(n)), rng.normal(size=(n, k))) for n, k in [(140, 2), (9, 1)]]
    point = KERNEL.log_parameters
    expected = approx_fprime(point, lambda at: kernel_loss(KERNEL.at(at), samples)[0], 1e-6)
    assert kernel_loss(KERNEL, samples)[1] == pytest.approx(expected, abs=1e-4)


def test_the_first_innovations_give_the_forecast_from_the_first_rows():
    rows, wanted = inputs(90), inputs(5, 1)
    targets = np.random.default_rng(3).normal(size=90)
    factors = Factorisation.of(KERNEL, rows, wanted, 40)
    innovations = factors.robust_innovations(targets)
    for k in (40, 90):
        alphas = np.linalg.solve(plain_covariance(rows)[:k, :k], targets[:k])
        expected = plain_gram(wanted, rows)[:, :k] @ alphas
        assert innovations[:k] @ factors.loadings[:k] == pytest.approx(expected)


def test_outliers_get_the_shifts_that_a_general_optimiser_finds():
    rows = inputs(220)
    covariance, spikes = plain_covariance(rows), [30, 31, 150]
    targets = np.linalg.cholesky(covariance) @ np.random.default_rng(4).uniform(-1, 1, 220)
    targets[spikes] += 12
    factors = Factorisation.of(KERNEL, rows, inputs(1), 220)
    shifts = targets - np.linalg.solve(factors.whitener, factors.robust_innovations(targets))

    precision = np.linalg.inv(covariance)
    roots = np.sqrt(precision.diagonal())
    limits = 2.5 * np.sqrt(np.pi / 2) * np.abs(precision @ targets / roots).mean() * roots

    def loss(moves):
        rest = targets - np.eye(220)[:, spikes] @ moves
        return rest @ precision @ rest / 2 + limits[spikes] @ np.abs(moves)

    assert list(np.flatnonzero(np.abs(shifts) > 1e-6)) == spikes
    assert shifts[spikes] == pytest.approx(minimize(loss, np.full(3, 9.0)).x, abs=1e-3)
