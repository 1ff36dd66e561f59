"""A genetic algorithm on a binary chromosome, with DEAP's operators."""

import math
import random
from itertools import count
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal, Self

from pydantic import model_validator

from tsforecast.plugin import Point, Search, Space, Strategy, param
from tsforecast_builtin.search.chromosome import Chromosome
from tsforecast_builtin.search.rounds import Rounds, RoundSearch, key_of


class Genetic(Strategy):
    """A genetic algorithm on a binary encoding of the hyperparameters.

    Each generation keeps its best members, and replaces the rest with children made by selection,
    crossover and bit-flip mutation.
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


class _Evolution(RoundSearch):
    def __init__(self, settings: Genetic, chromosome: Chromosome, seed: int) -> None:
        from deap.tools import crossover, mutation, selection

        super().__init__()
        self._settings, self._chromosome, self._rng = settings, chromosome, random.Random(seed)
        self._deap: dict[str, Any] = {}
        for module in (crossover, mutation, selection):
            self._deap |= _with_private_random(module, self._rng)
        self._bits_of: dict[object, list[int]] = {}

    def rounds(self) -> Rounds:
        settings, chromosome = self._settings, self._chromosome
        population = [
            [self._rng.getrandbits(1) for _ in range(chromosome.length)]
            for _ in range(settings.population)
        ]
        best_starts = sorted(self.starts, key=lambda told: told[1])[: settings.population]
        for index, (point, _) in enumerate(best_starts):
            population[index] = chromosome.encode(point, population[index])
        for _ in range(settings.generations) if settings.generations else count():
            points = [chromosome.decode(bits) for bits in population]
            for point, bits in zip(points, population, strict=True):
                self._bits_of.setdefault(key_of(point), bits)
            losses = yield points
            population = self._breed(population, losses)

    def describe(self, point: Point) -> dict[str, str]:
        if key_of(point) not in self._bits_of:
            return {}
        genes = self._chromosome.split(self._bits_of[key_of(point)])
        return {
            "chromosome": " ".join("".join(map(str, bits)) for _, bits in genes),
            "genes": " ".join(gene.dimension.name for gene, _ in genes),
        }

    def _breed(self, population: list[list[int]], losses: list[float]) -> list[list[int]]:
        settings = self._settings
        parents = self._select(losses, settings.population - settings.elitism)
        children = [population[index].copy() for index in parents]
        for first, second in zip(children[::2], children[1::2], strict=False):
            if self._rng.random() < settings.crossover_rate and len(first) > 1:
                self._cross(first, second)
        rate = settings.mutation_rate
        for child in children:
            self._deap["mutFlipBit"](child, min(2 / len(child), 0.25) if rate is None else rate)
        ranked = sorted(range(len(losses)), key=losses.__getitem__)
        return [population[index] for index in ranked[: settings.elitism]] + children

    def _select(self, losses: list[float], wanted: int) -> list[int]:
        from deap.base import Fitness

        maximised = type("Maximised", (Fitness,), {"weights": (1.0,)})
        roulette = self._settings.selection == "roulette"
        values = roulette_shares(losses) if roulette else [-loss for loss in losses]
        individuals = [
            SimpleNamespace(index=i, fitness=maximised((v,))) for i, v in enumerate(values)
        ]
        if roulette:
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
