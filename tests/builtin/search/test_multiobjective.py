import math
from functools import cache
from itertools import product

import numpy as np
import pytest

from helpers import strategy
from tsforecast import InputError
from tsforecast.plugin import Dimension, Int, Space
from tsforecast_builtin.search.genetic import survivors

SPACE = Space((Dimension("x", Int(0, 15)), *(Dimension(name, Int(0, 7)) for name in "abc")))


def zdt1(x, a, b, c):
    """Zitzler's first problem on a grid of 8,192 points. Its front is the 16 at (x, 2, 5, 3)."""
    g = 1 + (abs(a - 2) + abs(b - 5) + abs(c - 3)) / 4
    return x / 15, g * (1 - math.sqrt(x / 15 / g))


FRONT = set(product(range(16), [2], [5], [3]))


@cache
def tried(name, seed, trials, first_only=False):
    settings, seen = strategy(name), set()
    search = (
        settings.start(SPACE, seed) if first_only else settings.start_multiobjective(SPACE, seed, 2)
    )
    while len(seen) < trials:
        for point in search.ask(8):
            search.tell_losses(point, zdt1(**point))
            seen.add(tuple(point.values()))
    return seen


@pytest.mark.parametrize(("name", "trials", "seeds"), [("ga", 300, 5), ("tpe", 120, 2)])
def test_it_finds_more_of_a_known_front_than_random_search(name, trials, seeds):
    def found(name, **options):
        return np.mean([len(FRONT & tried(name, seed, trials, **options)) for seed in range(seeds)])

    assert found(name) >= 3 + 3 * found("random")
    if name == "ga":
        assert found(name) > 3 * found(name, first_only=True)


def test_survival_goes_by_front_and_then_by_crowding():
    losses = [(0, 9), (1, 8.5), (1.2, 8), (5, 3), (9, 0), (6, 6), (math.inf, math.inf)]
    assert survivors(losses, 4).keys() == {0, 2, 3, 4}
    fitness = survivors(losses, 7)
    assert sorted(fitness, key=fitness.get)[:3] == [6, 5, 1]


@pytest.mark.parametrize("setting", [{"selection": "roulette"}, {"elitism": 3}])
def test_settings_that_nsga2_would_ignore_are_refused(setting):
    with pytest.raises(InputError, match=f"search.{next(iter(setting))} does not apply"):
        strategy("ga", **setting).start_multiobjective(SPACE, 0, 2)


def test_strategies_that_follow_one_loss_say_so():
    assert strategy("pattern").start_multiobjective(SPACE, 0, 2) is None
    assert strategy("optuna", sampler="cmaes").start_multiobjective(SPACE, 0, 2) is None
