"""Search strategies that wrap Optuna's samplers, given by name or as objects."""

import copy
import threading
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Annotated, Any, Literal

import numpy as np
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
from tsforecast_builtin.search.grid_random import RandomSearch

_SEEDS = 2**32  # NumPy's legacy generator takes seeds below this

# Checked at the start, because Optuna reports these packages missing only after several trials.
_NEEDED_PACKAGE = {"cmaes": "cmaes", "gp": "torch"}
# These may propose any point of the space. Any other sampler may keep to values of the user's.
_UNRESTRICTED = ("TPE", "Random", "QMC", "CmaEs", "GP", "NSGAII", "NSGAIII")
_MOST_REPEATS_IN_A_ROW = 500  # then a restricted sampler is taken to have no new point
# Lets a sampler object through where a sampler's name is expected.
_OR_AN_OBJECT = WrapValidator(lambda given, check: given if _is_sampler(given) else check(given))


def _is_sampler(given: object) -> bool:
    """Whether this is an instance of one of Optuna's samplers, without importing Optuna."""
    return hasattr(given, "sample_independent") and not isinstance(given, type)


def _seeded_copy(sampler: Any, seed: int) -> Any:
    """A copy whose randomness depends only on the sampler's own seed, if any, and on `seed`.

    With a `seed` of 0, a sampler that has its own draws the numbers that it would in Optuna.
    """
    held = [each for part in _parts(sampler, set()) for each in _attributes(part)]
    locks = {id(each): threading.Lock() for each in held if type(each) is type(threading.Lock())}
    try:
        copied = copy.deepcopy(sampler, locks)  # a lock cannot be copied, so it is replaced
    except Exception as error:
        raise InputError(
            f"The sampler {type(sampler).__name__} cannot be copied ({error}), and each search "
            "needs its own. Define its __deepcopy__."
        ) from error
    for index, part in enumerate(_parts(copied, set())):
        _seed_part(part, seed, index)
    return copied


def _seed_part(part: Any, seed: int, index: int) -> None:
    """Mix `seed` into one part of a sampler. `index` gives each part other numbers.

    This uses Optuna's private `_rng` and `_seed`. Its only public way, `reseed_rng`, takes no seed,
    and a resumed study must replay the same proposals.
    """
    from optuna.samplers import QMCSampler

    if type(part).__name__ == "LazyRandomState" and part._rng is None:
        part._rng = np.random.RandomState([seed, index])
    elif isinstance(part, np.random.RandomState) and seed:
        part.seed([seed, part.randint(_SEEDS // 2)])
    elif isinstance(part, QMCSampler):
        given_seed = part._seed if part._seed < _SEEDS else 0  # unseeded, it drew 64 random bits
        part._seed = (given_seed + seed) % _SEEDS


def _attributes(part: Any) -> list[Any]:
    return list(getattr(part, "__dict__", {}).values())


def _parts(part: Any, seen: set[int]) -> Iterator[Any]:
    """A sampler, the samplers and operators that it holds, and their random states."""
    is_from_optuna = type(part).__module__.startswith("optuna") or _is_sampler(part)
    if id(part) in seen or not (is_from_optuna or isinstance(part, np.random.RandomState)):
        return
    seen.add(id(part))
    held = _attributes(part)
    yield part
    for each in held:
        yield from _parts(each, seen)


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
        if _is_sampler(self.sampler):
            with _quiet():
                return _OptunaSearch(_seeded_copy(self.sampler, seed), space, seed, objectives)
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


def _new_study(sampler: Any, objectives: int, on_stop: Callable[[], None]) -> Any:
    """An Optuna study in memory, which calls `on_stop` when its sampler has no more points."""
    import optuna

    class StoppableStudy(optuna.Study):
        # A grid sampler calls this at its end, which Optuna allows only inside `optimize`.
        def stop(self) -> None:
            on_stop()

    storage = optuna.storages.InMemoryStorage()
    name = optuna.create_study(storage=storage, directions=["minimize"] * objectives).study_name
    return StoppableStudy(name, storage, sampler)


class _OptunaSearch(Search):
    def __init__(self, sampler: Any, space: Space, seed: int, objectives: int = 1) -> None:
        import optuna

        self._study = _new_study(sampler, objectives, on_stop=self._finish)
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

    def _finish(self) -> None:
        self._finished = True

    def ask(self, count: int) -> list[Point]:
        from optuna.trial import TrialState

        points: list[Point] = []
        with _quiet():
            while len(points) < count and not self._finished:
                point = self._open_trial()
                is_new = self._random.mark_tried(point)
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
                self._random.mark_tried(point)
                self._open_trial(point)
            self._study.tell(self._open_trials.popleft(), list(losses))

    def tell_prior(self, point: Point, losses: Sequence[float], exact: bool) -> None:
        if exact:
            self._random.mark_tried(point)
        with _quiet():
            self._open_trial(point)
            self._study.tell(self._open_trials.pop(), list(losses))

    def _open_trial(self, fixed: Point | None = None) -> Point:
        """Start a trial in Optuna, at the `fixed` point or else where the sampler proposes."""
        if fixed is not None:
            indices = {
                dimension.name: (dimension.distribution.values or ()).index(fixed[dimension.name])
                for dimension in self._space.dimensions
                if dimension.name in fixed and self._is_indexed(dimension)
            }
            self._study.enqueue_trial(fixed | indices)
        trial = self._study.ask()
        self._open_trials.append(trial)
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
