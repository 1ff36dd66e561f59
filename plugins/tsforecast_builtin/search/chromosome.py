"""Encodes hyperparameter values as strings of bits, for the genetic algorithm."""

from dataclasses import dataclass
from itertools import accumulate
from operator import xor
from typing import Any

from tsforecast.plugin import Dimension, Int, Point, Space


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
        number = int("".join(map(str, accumulate(bits, xor) if self.gray else bits)), 2)
        distribution, codes = self.dimension.distribution, 2**self.width
        continuous = distribution.values is None
        return distribution.from_unit(
            number / (codes - 1) if continuous else (number + 0.5) / codes
        )

    def encode(self, value: Any) -> list[int]:
        """The bits that stand for a hyperparameter value."""
        distribution, codes = self.dimension.distribution, 2**self.width
        unit = distribution.to_unit(value)
        number = round(unit * (codes - 1)) if distribution.values is None else int(unit * codes)
        number ^= number >> 1 if self.gray else 0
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
        self.genes = [Gene.of(d, continuous_width, gray) for d in space.dimensions]
        self.length = sum(gene.width for gene in self.genes)

    def split(self, bits: list[int]) -> list[tuple[Gene, list[int]]]:
        """Each gene, with its part of `bits`."""
        stops = accumulate(gene.width for gene in self.genes)
        return [(g, bits[stop - g.width : stop]) for g, stop in zip(self.genes, stops, strict=True)]

    def decode(self, bits: list[int]) -> Point:
        """The point that the bits stand for."""
        return self._space.active({g.dimension.name: g.decode(own) for g, own in self.split(bits)})

    def encode(self, point: Point, unexpressed: list[int]) -> list[int]:
        """The bits of a point. Inactive genes keep their bits from the chromosome `unexpressed`."""
        bits = []
        for gene, spare in self.split(unexpressed):
            name = gene.dimension.name
            bits += gene.encode(point[name]) if name in point else spare
        return bits
