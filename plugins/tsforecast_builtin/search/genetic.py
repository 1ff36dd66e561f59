"""A genetic algorithm on a binary chromosome, with DEAP's operators, and its form NSGA-II."""

import math
import random
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate, count
from operator import xor
from types import FunctionType, ModuleType, SimpleNamespace
from typing import Any, Literal, Self

from pydantic import model_validator

from tsforecast.plugin import Dimension, InputError, Int, Point, Search, Space, Strategy, param
from tsforecast_builtin.search.rounds import Loss, Rounds, RoundSearch, key_of


@dataclass(frozen=True)
class Gene:
    """The encoding of one hyperparameter in `width` bits, in Gray code or plain binary."""

    dimension: Dimension
    width: int
    gray: bool

    @classmethod
    def of(cls, dimension: Dimension, continuous_width: int, gray: bool) -> "Gene":
        """The gene for a dimension: enough bits for its values, or `continuous_width` if real."""
        distribution = dimension.distribution
        if distribution.values is None:
            return cls(dimension, continuous_width, gray)
        width = max((len(distribution.values) - 1).bit_length(), 1)
        if isinstance(distribution, Int) and distribution.log and distribution.bits is None:
            width += 3  # high values lie closer together on a log scale
        return cls(dimension, width, gray)

    def decode(self, bits: list[int]) -> Any:
        """The hyperparameter value that the bits stand for."""
        binary = accumulate(bits, xor) if self.gray else bits
        number = int("".join(map(str, binary)), 2)
        distribution = self.dimension.distribution
        codes = 2**self.width
        continuous = distribution.values is None
        return distribution.from_unit(
            number / (codes - 1) if continuous else (number + 0.5) / codes
        )

    def encode(self, value: Any) -> list[int]:
        """The bits that stand for a hyperparameter value."""
        distribution = self.dimension.distribution
        codes = 2**self.width
        unit = distribution.to_unit(value)
        number = round(unit * (codes - 1)) if distribution.values is None else int(unit * codes)
        if self.gray:
            number ^= number >> 1
        return [int(bit) for bit in f"{number:0{self.width}b}"]


class Chromosome:
    """The encoding of a whole point, with one gene for each hyperparameter.

    The genes of inactive conditional hyperparameters are inherited like the others, but ignored
    when decoding.

    Args:
        space: The search space.
        continuous_width: The number of bits for a real-valued hyperparameter.
        gray: Use Gray code rather than plain binary.
    """

    def __init__(self, space: Space, continuous_width: int, gray: bool) -> None:
        self._space = space
        self.genes = [Gene.of(dimension, continuous_width, gray) for dimension in space.dimensions]
        self.length = sum(gene.width for gene in self.genes)

    def split(self, bits: list[int]) -> list[tuple[Gene, list[int]]]:
        """Each gene, with its part of `bits`."""
        stops = accumulate(gene.width for gene in self.genes)
        return [
            (gene, bits[stop - gene.width : stop])
            for gene, stop in zip(self.genes, stops, strict=True)
        ]

    def decode(self, bits: list[int]) -> Point:
        """The point that the bits stand for."""
        return self._space.active(
            {gene.dimension.name: gene.decode(gene_bits) for gene, gene_bits in self.split(bits)}
        )

    def encode(self, point: Point, unexpressed: list[int]) -> list[int]:
        """The bits of a point. Inactive genes keep their bits from the chromosome `unexpressed`."""
        bits = []
        for gene, spare in self.split(unexpressed):
            name = gene.dimension.name
            bits += gene.encode(point[name]) if name in point else spare
        return bits


def survivors(losses: Sequence[Sequence[float]], wanted: int) -> dict[int, tuple[float, float]]:
    """Select by non-dominated front, and within the last front by crowding distance.

    Args:
        losses: Each candidate's losses.
        wanted: The most candidates to keep.

    Returns:
        Each survivor's fitness, by its index. A higher one is on a better front, or on a less
        crowded part of the same front.
    """
    from deap.base import Fitness
    from deap.tools import selNSGA2, sortNondominated

    minimised = type("Minimised", (Fitness,), {"weights": (-1.0,) * len(losses[0])})
    candidates = [
        SimpleNamespace(index=index, fitness=minimised(candidate_losses))
        for index, candidate_losses in enumerate(losses)
    ]
    kept = selNSGA2(candidates, wanted)
    return {
        member.index: (-rank, member.fitness.crowding_dist)
        for rank, front in enumerate(sortNondominated(kept, len(kept)))
        for member in front
    }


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
    """Copies of a DEAP module's functions that draw from `rng`. DEAP itself is not changed.

    DEAP's operators take no generator. Seeding the global one would not do: any other thread that
    drew from it would change the trials, and a resumed study could not replay them.
    """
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
        self._settings = settings
        self._chromosome = chromosome
        self._rng = random.Random(seed)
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
        start_count = len(population) // 2 if self.prior else len(population)
        for index, point in enumerate(starts[:start_count]):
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
        """Select, cross and mutate. A higher fitness is better; its later values break ties."""
        settings = self._settings
        children = [population[index].copy() for index in self._select(fitnesses, wanted)]
        for first, second in zip(children[::2], children[1::2], strict=False):
            if self._rng.random() < settings.crossover_rate and len(first) > 1:
                self._cross(first, second)
        rate = settings.mutation_rate
        if rate is None:
            rate = min(2 / self._chromosome.length, 0.25)
        for child in children:
            self._deap["mutFlipBit"](child, rate)
        return children

    def _select(self, fitnesses: Sequence[Sequence[float]], wanted: int) -> list[int]:
        from deap.base import Fitness

        maximised = type("Maximised", (Fitness,), {"weights": (1.0,) * len(fitnesses[0])})
        individuals = [
            SimpleNamespace(index=index, fitness=maximised(fitness))
            for index, fitness in enumerate(fitnesses)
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
        elif self._settings.crossover == "one_point":
            self._deap["cxOnePoint"](first, second)
        else:
            self._deap["cxTwoPoint"](first, second)


class _Evolution(_Breeding[float]):
    """One objective: the elite and their generation's children form the next generation."""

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
    """Several objectives: parents and children compete for a place in the next generation."""

    def tell_losses(self, point: Point, losses: Sequence[float]) -> None:
        self.tell(point, losses)

    def rounds(self) -> Rounds[Sequence[float]]:
        size = self._settings.population
        start_count = size // 2 if self.prior else size
        best_starts = (
            survivors([losses for _, losses in self.starts], start_count) if self.starts else {}
        )
        children = self._first_generation([self.starts[index][0] for index in best_starts])
        # By point, so that copies of one point cannot crowd out the rest of the front.
        parents_by_point: dict[object, tuple[list[int], Sequence[float]]] = {}
        for _ in self._generations:
            points = self._decode(children)
            losses = yield points
            for point, bits, point_losses in zip(points, children, losses, strict=True):
                parents_by_point[key_of(point)] = (bits, point_losses)
            candidates = list(parents_by_point.items())
            fitnesses = survivors([losses for _, losses in parents_by_point.values()], size)
            parents_by_point = dict(candidates[index] for index in fitnesses)
            parents = [bits for bits, _ in parents_by_point.values()]
            children = self._children(parents, list(fitnesses.values()), size)
