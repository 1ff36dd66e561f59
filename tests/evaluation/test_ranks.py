"""Friedman's and Nemenyi's tests, against tables, a plain twin and simulations."""

from itertools import permutations, product

import numpy as np
import pytest
from scipy import stats

from tsforecast.evaluation import ranks
from tsforecast.evaluation.ranks import critical_difference, fewest_blocks, rank_test


def test_the_p_value_is_that_of_the_exact_tables():
    """For three contenders, Friedman's statistic has P(>= 6) = .028 in three blocks, and
    P(>= 6.5) = .042 in four."""
    three, four = [[1, 2, 3]] * 3, [[1, 2, 3]] * 3 + [[2, 1, 3]]
    assert stats.friedmanchisquare(*np.transpose(four)).statistic == 6.5
    assert rank_test(np.array(three)).p_value == pytest.approx(0.028, abs=5e-4)
    assert rank_test(np.array(four)).p_value == pytest.approx(0.042, abs=5e-4)


def test_with_ties_it_equals_trying_every_order_on_scipys_statistic():
    losses = np.array([[0.1, 0.1, 0.5], [0.2, 0.3, np.inf], [0.4, 0.3, 0.9]])
    every = np.array(list(product(*map(permutations, losses))))
    statistics = np.array([stats.friedmanchisquare(*table.T).statistic for table in every])
    test = rank_test(losses)
    assert test.p_value == pytest.approx(np.mean(statistics >= statistics[0] - 1e-9))
    assert test.mean_ranks.tolist() == [1.5, 1.5, 3]


def test_with_many_blocks_it_agrees_with_chi_squared():
    losses = np.random.default_rng(1).normal([0, 0, 0.2, 0.3], size=(60, 4))
    expected = stats.friedmanchisquare(*losses.T).pvalue
    assert 0.01 < expected < 0.5
    assert rank_test(losses).p_value == pytest.approx(expected, abs=0.015)


def test_two_contenders_get_the_sign_test():
    losses = np.array([[0.0, 1.0]] * 8 + [[1.0, 0.0]])
    test = rank_test(losses)
    assert test.p_value == pytest.approx(stats.binomtest(8, 9).pvalue)
    assert test.differing == ((0, 1),)


@pytest.mark.parametrize(("contenders", "q"), [(2, 1.960), (3, 2.343), (4, 2.569), (10, 3.164)])
def test_the_critical_difference_is_that_of_nemenyis_table(contenders, q):
    expected = q * np.sqrt(contenders * (contenders + 1) / (6 * 14))
    assert critical_difference(contenders, 14) == pytest.approx(expected, rel=5e-4)


@pytest.mark.parametrize(("contenders", "fewest"), [(2, 6), (3, 3), (4, 2)])
def test_too_few_blocks_get_no_p_value(contenders, fewest):
    unanimous = np.tile(np.arange(contenders, dtype=float), (fewest, 1))
    assert fewest_blocks(contenders) == fewest
    assert rank_test(unanimous).p_value < 0.05
    assert rank_test(unanimous[1:]).p_value is None


def test_rounding_breaks_no_tie():
    assert rank_test(np.array([[0.3, 0.1 + 0.2]])).mean_ranks.tolist() == [1.5, 1.5]


def test_false_and_true_findings(monkeypatch):
    monkeypatch.setattr(ranks, "_PERMUTATIONS", 99)
    rng = np.random.default_rng(0)

    def tests(shift, repeats):
        """Data sets differ greatly in their level and their noise, as real ones do."""
        levels, noise = rng.lognormal(0, 2, (2, repeats, 8, 1))
        return list(
            map(rank_test, levels + noise * rng.normal([-shift, 0, 0, 0], 1, (repeats, 8, 4)))
        )

    alike, unlike = tests(0, 200), tests(3, 20)
    assert 0.005 < np.mean([test.p_value < 0.05 for test in alike]) < 0.075
    assert all(test.p_value < 0.05 for test in alike if test.differing)
    assert np.mean([any(better == 0 for better, _ in test.differing) for test in unlike]) > 0.8
