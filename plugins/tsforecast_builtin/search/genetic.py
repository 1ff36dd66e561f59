"""A genetic algorithm on a binary chromosome, with DEAP's operators."""

import math
import random
from collections.abc import Sequence
from itertools import count
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal, Self

from pydantic import model_validator

from tsforecast.plugin import InputError, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.chromosome import Chromosome
from tsforecast_builtin.search.nsga2 import survivors
from tsforecast_builtin.search.rounds import Loss, Rounds, RoundSearch, key_of


class Genetic(Strategy):
    """A genetic algorithm on a binary encoding of the hyperparameters.

    Each generation keeps its best members, and replaces the rest with children made by selection,
    crossover and bit-flip mutation. With several objectives it is NSGA-II: parents and children
    compete for survival, by Pareto front and then by crowding distance.
    """

    name = "ga"

    population: int = param(16, "The number of chromosomes in a generation.", ge=2, le=100_000)
    generations: int | None = param(
        None, "Stop after this many generations, including the first.", ge=1
    )
    crossover_rate: float = param(0.9, "The chance that two parents cross over.", ge=0, le=1)
    mutation_rate: float | None = param(
        None,
        "The chance that each bit flips. Default: 2 / the number of bits, at most 0.25.",
        ge=0,
        le=1,
    )
    crossover: Literal["one_point", "two_point", "uniform"] = param(
        "two_point", "How two parents exchange bits."
    )
    selection: Literal["tournament", "roulette"] = param(
        "tournament", "How parents are chosen. roulette draws them in proportion to 1 / error."
    )
    tournament_size: int = param(
        4, "How many chromosomes compete in each tournament.", ge=1, le=1000
    )
    elitism: int = param(
        1, "How many of the best chromosomes pass unchanged to the next generation.", ge=0
    )
    code: Literal["gray", "plain"] = param(
        "gray", "Gray code or plain binary. In Gray code, adjacent values differ by one bit."
    )
    bits: int = param(
        8,
        "The number of bits for a real-valued search range that does not set its own `bits`.",
        ge=1,
        le=32,
    )

    @model_validator(mode="after")
    def _leaves_room_for_children(self) -> Self:
        if self.elitism >= self.population:
            raise ValueError("elitism must be below population")
        return self

    def start(self, space: Space, seed: int) -> Search:
        return _Evolution(self, Chromosome(space, self.bits, self.code == "gray"), seed)

    def start_multiobjective(self, space: Space, seed: int, count: int) -> Search:
        for key in ("selection", "elitism"):
            if getattr(self, key) != Genetic.model_fields[key].default:
                raise InputError(
                    f"search.{key} does not apply to several objectives, because NSGA-II chooses "
                    "parents by tournament and keeps the best fronts. Remove the key."
                )
        return _Nsga2(self, Chromosome(space, self.bits, self.code == "gray"), seed)


def _with_private_random(module: ModuleType, rng: random.Random) -> dict[str, Any]:
    """Copies of a DEAP module's functions that draw from `rng`, and not from the global state."""
    namespace = {**vars(module), "random": rng}
    for name, value in vars(module).items():
        if isinstance(value, FunctionType) and value.__module__ == module.__name__:
            namespace[name] = FunctionType(value.__code__, namespace, name, value.__defaults__)
    return namespace


def roulette_shares(losses: list[float]) -> list[float]:
    """Each loss's share of the roulette wheel, in proportion to 1 / loss if none is negative.

    Whatever the losses, the shares are finite and have a positive sum. Otherwise DEAP's roulette
    would select no parent.
    """
    finite = [loss for loss in losses if math.isfinite(loss)]
    if not finite or min(finite) == max(finite):
        return [float(not finite or math.isfinite(loss)) for loss in losses]
    if min(finite) >= 0:
        floor = max(min(finite), 1e-12 * min(loss for loss in finite if loss > 0))
        return [floor / max(loss, floor) for loss in losses]
    return [max(max(*finite, 0) - loss, 0) for loss in losses]


class _Breeding(RoundSearch[Loss]):
    """The operators that searches with one objective and with several share."""

    def __init__(self, settings: Genetic, chromosome: Chromosome, seed: int) -> None:
        from deap.tools import crossover, mutation, selection

        super().__init__()
        self._settings, self._chromosome, self._rng = settings, chromosome, random.Random(seed)
        self._deap: dict[str, Any] = {}
        for module in (crossover, mutation, selection):
            self._deap |= _with_private_random(module, self._rng)
        self._bits_of: dict[object, list[int]] = {}
        self._earlier: dict[tuple[int, ...], Point] = {}
        self._generations = range(settings.generations) if settings.generations else count()

    def describe(self, point: Point) -> dict[str, str]:
        if key_of(point) not in self._bits_of:
            return {}
        genes = self._chromosome.split(self._bits_of[key_of(point)])
        return {
            "chromosome": " ".join("".join(map(str, bits)) for _, bits in genes),
            "genes": " ".join(gene.dimension.name for gene, _ in genes),
        }

    def _first_generation(self, starts: Sequence[Point]) -> list[list[int]]:
        population = [
            [self._rng.getrandbits(1) for _ in range(self._chromosome.length)]
            for _ in range(self._settings.population)
        ]
        # Earlier trials all lie in the earlier ranges, so half stay random, to reach the rest.
        for index, point in enumerate(starts[: len(population) // (2 if self.prior else 1)]):
            population[index] = self._chromosome.encode(point, population[index])
            if self.prior.get(key_of(point)):
                # A wider range moves the values that a gene encodes. The nearest code stands for
                # the earlier trial, which so keeps its loss and need not run again.
                self._earlier.setdefault(tuple(population[index]), point)
        return population

    def _decode(self, population: list[list[int]]) -> list[Point]:
        points = [self._chromosome.decode(bits) for bits in population]
        for point, bits in zip(points, population, strict=True):
            self._bits_of.setdefault(key_of(point), bits)
        pairs = zip(population, points, strict=True)
        return [self._earlier.get(tuple(bits), point) for bits, point in pairs]

    def _children(
        self, population: list[list[int]], fitnesses: Sequence[Sequence[float]], wanted: int
    ) -> list[list[int]]:
        """A higher fitness is better. Its later values only break ties."""
        settings = self._settings
        children = [population[index].copy() for index in self._select(fitnesses, wanted)]
        for first, second in zip(children[::2], children[1::2], strict=False):
            if self._rng.random() < settings.crossover_rate and len(first) > 1:
                self._cross(first, second)
        rate = settings.mutation_rate
        for child in children:
            self._deap["mutFlipBit"](child, min(2 / len(child), 0.25) if rate is None else rate)
        return children

    def _select(self, fitnesses: Sequence[Sequence[float]], wanted: int) -> list[int]:
        from deap.base import Fitness

        maximised = type("Maximised", (Fitness,), {"weights": (1.0,) * len(fitnesses[0])})
        individuals = [
            SimpleNamespace(index=i, fitness=maximised(own)) for i, own in enumerate(fitnesses)
        ]
        if self._settings.selection == "roulette":
            chosen = self._deap["selRoulette"](individuals, wanted)
        else:
            chosen = self._deap["selTournament"](
                individuals, wanted, self._settings.tournament_size
            )
        return [individual.index for individual in chosen]

    def _cross(self, first: list[int], second: list[int]) -> None:
        if self._settings.crossover == "uniform":
            self._deap["cxUniform"](first, second, 0.5)
        else:
            one_point = self._settings.crossover == "one_point"
            self._deap["cxOnePoint" if one_point else "cxTwoPoint"](first, second)


class _Evolution(_Breeding[float]):
    def rounds(self) -> Rounds[float]:
        settings = self._settings
        starts = sorted(self.starts, key=lambda told: told[1])
        population = self._first_generation([point for point, _ in starts])
        for _ in self._generations:
            losses = yield self._decode(population)
            roulette = settings.selection == "roulette"
            values = roulette_shares(losses) if roulette else [-loss for loss in losses]
            wanted = settings.population - settings.elitism
            children = self._children(population, [(value,) for value in values], wanted)
            ranked = sorted(range(len(losses)), key=losses.__getitem__)
            population = [population[index] for index in ranked[: settings.elitism]] + children


class _Nsga2(_Breeding[Sequence[float]]):
    def tell_losses(self, point: Point, losses: Sequence[float]) -> None:
        self.tell(point, losses)

    def rounds(self) -> Rounds[Sequence[float]]:
        size = self._settings.population
        seats = size // 2 if self.prior else size
        best_starts = survivors([own for _, own in self.starts], seats) if self.starts else {}
        children = self._first_generation([self.starts[index][0] for index in best_starts])
        # By point, so that copies of one point cannot crowd out the rest of the front.
        alive: dict[object, tuple[list[int], Sequence[float]]] = {}
        for _ in self._generations:
            points = self._decode(children)
            losses = yield points
            alive |= zip(map(key_of, points), zip(children, losses, strict=True), strict=True)
            candidates = list(alive.items())
            fitnesses = survivors([own for _, own in alive.values()], size)
            alive = dict(candidates[index] for index in fitnesses)
            parents = [bits for bits, _ in alive.values()]
            children = self._children(parents, list(fitnesses.values()), size)
