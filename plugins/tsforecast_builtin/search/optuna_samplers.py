"""Search strategies that wrap Optuna's samplers."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any, Literal

from tsforecast.plugin import (
    Choice,
    Dimension,
    InputError,
    Int,
    Point,
    Search,
    Space,
    Strategy,
    param,
)
from tsforecast_builtin.search.random_search import RandomSearch

# Checked at the start, because Optuna reports these packages missing only after several trials.
_NEEDED_PACKAGE = {"cmaes": "cmaes", "gp": "torch"}


@contextmanager
def _quiet() -> Iterator[None]:
    import optuna

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(
            action="ignore", category=optuna.exceptions.ExperimentalWarning
        ):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


class Tpe(Strategy):
    """Bayesian optimisation with Optuna's tree-structured Parzen estimator (TPE).

    It estimates one density from the best trials and one from the rest, and proposes points where
    the first is high relative to the second. With several objectives, the best trials are those
    on the first Pareto fronts.
    """

    name = "tpe"

    startup_trials: int = param(10, "How many random trials come before TPE starts.", ge=0)

    def start(self, space: Space, seed: int) -> Search:
        return self.start_multiobjective(space, seed, 1)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search:
        from optuna.samplers import TPESampler

        with _quiet():
            sampler = TPESampler(
                seed=seed,
                n_startup_trials=self.startup_trials,
                multivariate=True,
                group=True,
                constant_liar=True,
            )
            return _OptunaSearch(sampler, space, seed, count)


class OptunaSampler(Strategy):
    """One of Optuna's samplers, at its default settings."""

    name = "optuna"

    sampler: Literal["qmc", "cmaes", "gp", "nsga2", "random", "tpe"] = param(
        "qmc", "Which sampler. cmaes needs the package cmaes, and gp needs torch."
    )

    def start(self, space: Space, seed: int) -> Search:
        return self._start(space, seed, 1)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search | None:
        return None if self.sampler == "cmaes" else self._start(space, seed, count)

    def _start(self, space: Space, seed: int, objectives: int) -> Search:
        from optuna import samplers

        package = _NEEDED_PACKAGE.get(self.sampler)
        if package and find_spec(package) is None:
            raise InputError(f"The {self.sampler} sampler needs {package}: pip install {package}")
        classes: dict[str, Any] = {
            "qmc": lambda seed: samplers.QMCSampler(seed=seed, scramble=True),
            "cmaes": samplers.CmaEsSampler,
            "gp": samplers.GPSampler,
            "nsga2": samplers.NSGAIISampler,
            "random": samplers.RandomSampler,
            "tpe": samplers.TPESampler,
        }
        with _quiet():
            return _OptunaSearch(classes[self.sampler](seed=seed), space, seed, objectives)


def _is_indexed(dimension: Dimension) -> bool:
    """Whether Optuna is given an index into the dimension's values, rather than the value."""
    distribution = dimension.distribution
    return isinstance(distribution, Choice) or distribution.bits is not None


def _suggest(trial: Any, dimension: Dimension) -> Any:
    name, distribution = dimension.name, dimension.distribution
    values = distribution.values or ()
    if isinstance(distribution, Choice):
        return values[trial.suggest_categorical(name, list(range(len(values))))]
    if _is_indexed(dimension):
        return values[trial.suggest_int(name, 0, len(values) - 1)]
    suggest = trial.suggest_int if isinstance(distribution, Int) else trial.suggest_float
    return suggest(name, distribution.low, distribution.high, log=distribution.is_log)


class _OptunaSearch(Search):
    def __init__(self, sampler: Any, space: Space, seed: int, objectives: int = 1) -> None:
        import optuna

        self._study = optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)
        self._space = space
        self._random = RandomSearch(space, seed)
        self._open_trials: deque[Any] = deque()

    def ask(self, count: int) -> list[Point]:
        from optuna.trial import TrialState

        points = []
        with _quiet():
            for _ in range(count):
                point = self._open_trial()
                if not self._random.claim(point):
                    # A sampler can propose a discrete point twice and would learn nothing from it,
                    # so try a new random point instead.
                    self._study.tell(self._open_trials.pop(), state=TrialState.FAIL)
                    point = self._open_trial(self._random.ask(1)[0])
                points.append(point)
        return points

    def tell(self, point: Point, loss: float) -> None:
        self.tell_losses(point, [loss])

    def tell_losses(self, point: Point, losses: Sequence[float]) -> None:
        with _quiet():
            if not self._open_trials:
                self._random.claim(point)
                self._open_trial(point)
            self._study.tell(self._open_trials.popleft(), list(losses))

    def _open_trial(self, fixed: Point | None = None) -> Point:
        if fixed is not None:
            indexes = {
                d.name: (d.distribution.values or ()).index(fixed[d.name])
                for d in self._space.dimensions
                if d.name in fixed and _is_indexed(d)
            }
            self._study.enqueue_trial(fixed | indexes)
        self._open_trials.append(trial := self._study.ask())
        point: Point = {}
        for dimension in self._space.dimensions:
            if dimension.is_active(point):
                point[dimension.name] = _suggest(trial, dimension)
        return point
