"""Search strategies that wrap Optuna's samplers."""

import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Annotated, Any, Literal

from pydantic import WrapValidator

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
from tsforecast_builtin.search.sampler_objects import is_sampler, seeded_copy

# Checked at the start, because Optuna reports these packages missing only after several trials.
_NEEDED_PACKAGE = {"cmaes": "cmaes", "gp": "torch"}
# These may propose any point of the space. Any other sampler may keep to values of the user's.
_UNRESTRICTED = ("TPE", "Random", "QMC", "CmaEs", "GP", "NSGAII", "NSGAIII")
_MOST_REPEATS_IN_A_ROW = 500  # then a restricted sampler is taken to have no new point
_OR_AN_OBJECT = WrapValidator(lambda given, check: given if is_sampler(given) else check(given))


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
    """One of Optuna's samplers, at its default settings, or in Python any sampler object."""

    name = "optuna"

    sampler: Annotated[Literal["qmc", "cmaes", "gp", "nsga2", "random", "tpe"], _OR_AN_OBJECT] = (
        param("qmc", "Which sampler. cmaes needs the package cmaes, and gp needs torch.")
    )

    def start(self, space: Space, seed: int) -> Search:
        return self._start(space, seed, 1)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search | None:
        return None if self._kind() == "cmaes" else self._start(space, seed, count)

    def _kind(self) -> str:
        if isinstance(self.sampler, str):
            return self.sampler
        return type(self.sampler).__name__.removesuffix("Sampler").lower()

    def _start(self, space: Space, seed: int, objectives: int) -> Search:
        from optuna import samplers

        package = _NEEDED_PACKAGE.get(self._kind())
        if package and find_spec(package) is None:
            raise InputError(f"The {self._kind()} sampler needs {package}: pip install {package}")
        if is_sampler(self.sampler):
            with _quiet():
                return _OptunaSearch(seeded_copy(self.sampler, seed), space, seed, objectives)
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


class _OptunaSearch(Search):
    def __init__(self, sampler: Any, space: Space, seed: int, objectives: int = 1) -> None:
        import optuna

        self._study = optuna.create_study(sampler=sampler, directions=["minimize"] * objectives)
        self._space = space
        self._random = RandomSearch(space, seed)
        self._open_trials: deque[Any] = deque()
        unrestricted = [getattr(optuna.samplers, f"{name}Sampler") for name in _UNRESTRICTED]
        self._is_unrestricted = type(sampler) in unrestricted
        # A sampler that may name a value itself must be asked for values, not for their indices.
        self._takes_indices = self._is_unrestricted or isinstance(
            sampler, optuna.samplers.BruteForceSampler
        )
        self._repeats = 0
        self._finished = False
        # A grid sampler calls `stop` at its end, which Optuna allows only inside `optimize`.
        self._study.stop = self._finish  # type: ignore[method-assign]

    def _finish(self) -> None:
        self._finished = True

    def ask(self, count: int) -> list[Point]:
        from optuna.trial import TrialState

        points: list[Point] = []
        with _quiet():
            while len(points) < count and not self._finished:
                point = self._open_trial()
                is_new = self._random.claim(point)
                if not is_new and self._is_unrestricted:
                    # A sampler can propose a discrete point twice and would learn nothing from it,
                    # so try a new random point instead.
                    self._study.tell(self._open_trials.pop(), state=TrialState.FAIL)
                    point = self._open_trial(self._random.ask(1)[0])
                elif not self._is_unrestricted:
                    self._repeats = 0 if is_new else self._repeats + 1
                    if self._repeats >= _MOST_REPEATS_IN_A_ROW:
                        self._finish()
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

    def tell_prior(self, point: Point, losses: Sequence[float], exact: bool) -> None:
        if exact:
            self._random.claim(point)
        with _quiet():
            self._open_trial(point)
            self._study.tell(self._open_trials.pop(), list(losses))

    def _open_trial(self, fixed: Point | None = None) -> Point:
        if fixed is not None:
            indexes = {
                d.name: (d.distribution.values or ()).index(fixed[d.name])
                for d in self._space.dimensions
                if d.name in fixed and self._is_indexed(d)
            }
            self._study.enqueue_trial(fixed | indexes)
        self._open_trials.append(trial := self._study.ask())
        point: Point = {}
        for dimension in self._space.dimensions:
            if dimension.is_active(point):
                point[dimension.name] = self._suggest(trial, dimension)
        return point

    def _is_indexed(self, dimension: Dimension) -> bool:
        """Whether Optuna is given an index into the dimension's values, rather than the value."""
        distribution = dimension.distribution
        has_bits = not isinstance(distribution, Choice) and distribution.bits is not None
        return has_bits and self._takes_indices

    def _suggest(self, trial: Any, dimension: Dimension) -> Any:
        name = dimension.name
        distribution = dimension.distribution
        values = distribution.values or ()
        if isinstance(distribution, Choice):
            return trial.suggest_categorical(name, values)
        if self._is_indexed(dimension):
            return values[trial.suggest_int(name, 0, len(values) - 1)]
        suggest = trial.suggest_int if isinstance(distribution, Int) else trial.suggest_float
        value = suggest(name, distribution.low, distribution.high, log=distribution.is_log)
        if distribution.bits is not None and distribution.low <= value <= distribution.high:
            return self._space.nearest({name: value})[name]
        return value
