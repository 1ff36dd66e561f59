"""Mean ranks of several contenders, with Friedman's test and Nemenyi's post-hoc test."""

import math
from dataclasses import dataclass
from functools import cache
from itertools import combinations, count

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.evaluation.significance import LEVEL

_PERMUTATIONS = 9999
_TIE_DIGITS = 10  # losses that agree to so many digits differ only by rounding


@dataclass(frozen=True)
class RankTest:
    mean_ranks: Floats
    """Of each contender. The best possible is 1."""
    blocks: int
    p_value: float | None
    """Friedman's, that all contenders are alike. None if there are too few blocks."""
    critical_difference: float | None
    """Nemenyi's: the smallest significant difference between two mean ranks."""
    differing: tuple[tuple[int, int], ...]
    """The pairs that differ significantly, as (better, worse)."""


def rank_rows(losses: Floats) -> Floats:
    """Ranks within each row, from 1 for the lowest loss. Ties share their mean rank."""
    from scipy.stats import rankdata

    rounded = [[float(f"{loss:.{_TIE_DIGITS}g}") for loss in row] for row in losses]
    return np.asarray(rankdata(rounded, axis=1), dtype=float)


def fewest_blocks(contenders: int) -> int:
    """With fewer, even one and the same order in every block is not significant."""
    orders = math.factorial(contenders)
    return next(blocks for blocks in count(2) if orders ** (blocks - 1) > 1 / LEVEL)


def rank_test(losses: Floats) -> RankTest:
    """`losses` has a row for each independent block, and a column for each of 2+ contenders."""
    ranks = rank_rows(losses)
    blocks, contenders = ranks.shape
    means = ranks.mean(axis=0)
    if blocks < fewest_blocks(contenders):
        return RankTest(means, blocks, None, None, ())
    p_value = _friedman(ranks)
    critical = critical_difference(contenders, blocks)
    pairs = combinations(np.argsort(means, kind="stable").tolist(), 2)
    differing = tuple((a, b) for a, b in pairs if means[b] - means[a] >= critical)
    return RankTest(means, blocks, p_value, critical, differing if p_value < LEVEL else ())


@cache
def critical_difference(contenders: int, blocks: int) -> float:
    from scipy.stats import studentized_range

    quantile = studentized_range.ppf(1 - LEVEL, contenders, np.inf)
    return float(quantile * math.sqrt(contenders * (contenders + 1) / (12 * blocks)))


def _friedman(ranks: Floats) -> float:
    """By permutation within blocks, since the chi-squared approximation needs many of them."""
    from scipy.stats import permutation_test

    def spread(*columns: Floats, axis: int) -> Floats:
        """Friedman's statistic, but for terms that no permutation changes."""
        return np.asarray(np.sum(np.sum(columns, axis=-1) ** 2, axis=0))

    test = permutation_test(
        tuple(ranks.T),
        spread,
        permutation_type="samples",
        vectorized=True,
        n_resamples=_PERMUTATIONS,
        batch=1000,
        alternative="greater",
        random_state=np.random.default_rng(0),
    )
    return float(test.pvalue)
