import math
import random
from itertools import pairwise, product

import numpy as np
import pytest
from deap.tools import mutation
from optuna import create_study, samplers

from helpers import strategy
from tsforecast.plugin import Choice, Dimension, Float, Int, Log, Space
from tsforecast_builtin.search.genetic import (
    Chromosome,
    Gene,
    _with_private_random,
    roulette_shares,
)

SPACE = Space(
    (
        Dimension("lags", Int(1, 16)),
        Dimension("kind", Choice(["a", "b"])),
        Dimension("C", Log(1e-3, 1e5), ("kind", "a")),
        Dimension("shift", Float(-3, 3), ("kind", "a")),
        Dimension("degree", Int(1, 4), ("kind", "b")),
    )
)
PAPER = Space(
    (
        Dimension("lags", Int(1, 16, bits=4)),
        Dimension("degree", Int(1, 4, bits=2)),
        Dimension("C", Log(1, 1000, bits=2)),
        Dimension("epsilon", Log(1e-4, 0.1, bits=2)),
    )
)


def bowl(point):
    own = abs(math.log10(point["C"]) - 2) + abs(point["shift"] - 1) if point["kind"] == "a" else 4
    return abs(point["lags"] - 11) / 4 + own


def tried(settings, seed=0, space=SPACE, loss=bowl, trials=100):
    search, seen = settings.start(space, seed), {}
    while len(seen) < trials and (points := search.ask(8)):
        for point in points:
            search.tell(point, seen.setdefault(tuple(point.items()), loss(point)))
    return seen


@pytest.mark.parametrize("name", ["ga", "pattern", "tpe"])
def test_beats_random_search_on_a_bowl(name):
    def typical(name):
        return np.median([min(tried(strategy(name), seed).values()) for seed in range(7)])

    assert typical(name) < 0.75 * typical("random")


@pytest.mark.parametrize("name", ["ga", "pattern", "tpe", "optuna", "random"])
def test_another_seed_gives_other_points(name):
    assert tried(strategy(name), 0, trials=16) != tried(strategy(name), 1, trials=16)


def test_the_papers_chromosome():
    chromosome = Chromosome(PAPER, 8, gray=False)
    assert chromosome.length == 10
    decoded = chromosome.decode([1, 0, 0, 0, 0, 1, 0, 0, 1, 0])
    assert decoded == {"lags": 9, "degree": 2, "C": 1, "epsilon": 0.01}
    points = {tuple(chromosome.decode(list(bits)).values()) for bits in product((0, 1), repeat=10)}
    assert len(points) == 1024


def test_gray_code_keeps_neighbours_one_bit_apart():
    gene = Gene.of(Dimension("lags", Int(1, 16)), 8, gray=True)
    codes = [gene.encode(value) for value in range(1, 17)]
    assert [gene.decode(code) for code in codes] == list(range(1, 17))
    assert all(np.abs(np.subtract(*pair)).sum() == 1 for pair in pairwise(codes))


def test_roulette_is_proportional_to_one_over_the_error():
    assert roulette_shares([1, 2, 4, math.inf]) == [1, 0.5, 0.25, 0]


def test_private_operators_draw_what_deaps_do_and_leave_the_global_generator_alone():
    random.seed(5)
    before = random.getstate()
    ours = _with_private_random(mutation, random.Random(5))["mutFlipBit"]([0] * 50, 0.5)
    assert random.getstate() == before
    assert ours == mutation.mutFlipBit([0] * 50, 0.5)


@pytest.mark.filterwarnings("ignore::optuna.exceptions.ExperimentalWarning")
def test_a_seeded_qmc_sampler_proposes_what_it_does_in_optuna():
    sampler = samplers.QMCSampler(scramble=True, seed=3)
    search = strategy("optuna", sampler=sampler).start(Space((Dimension("x", Float(0, 5)),)), 0)
    theirs = create_study(sampler=sampler)
    theirs.optimize(lambda trial: trial.suggest_float("x", 0, 5), 6)
    for trial in theirs.trials:
        assert search.ask(1) == [trial.params]
        search.tell(trial.params, trial.value)


def test_generations_end_the_ga():
    assert 10 < len(tried(strategy("ga", population=10, generations=3), trials=1000)) <= 30


def test_without_variation_the_ga_finds_nothing_new():
    settings = strategy("ga", population=10, generations=9, crossover_rate=0, mutation_rate=0)
    assert len(tried(settings)) == 10


def test_pattern_search_converges_in_log_space():
    settings = strategy("pattern", tolerance=1e-4, restarts=1)
    assert min(tried(settings, trials=10_000).values()) < 0.01


def test_grid_lists_each_conditional_point_once():
    points = strategy("grid", points=3).start(SPACE, 0).ask(10_000)
    assert len(points) == len({tuple(point.items()) for point in points}) == 16 * (9 + 4)
    assert {point["C"] for point in points if "C" in point} == {1e-3, 10, 1e5}


@pytest.mark.parametrize("name", ["ga", "pattern", "tpe", "optuna", "random", "grid"])
def test_bits_limit_every_strategy(name):
    seen = tried(strategy(name), space=PAPER, loss=lambda point: point["C"], trials=40)
    assert {dict(point)["C"] for point in seen} <= {1, 10, 100, 1000}
