"""The ranges that a hole in a model tree may take, and the flat space that strategies see."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Integral, Real
from typing import Any, TypeAlias

import numpy as np

from tsforecast._base.errors import InputError

Point: TypeAlias = dict[str, Any]

_MOST_BITS = 16
_LARGEST_INTEGER = 2**53


def _plain(value: Any) -> Any:
    """NumPy and pandas values as Python's own, which JSON and YAML can hold."""
    return value.tolist() if hasattr(type(value), "tolist") else value


@dataclass(frozen=True)
class _Range:
    low: float
    high: float
    bits: int | None = field(default=None, kw_only=True)
    """Limits the range to 2**bits evenly spaced values."""

    def __post_init__(self) -> None:
        for name in ("low", "high", "bits"):
            object.__setattr__(self, name, _plain(getattr(self, name)))
        for end in (self.low, self.high):
            if isinstance(end, bool) or not isinstance(end, Real) or not abs(end) < 1e300:
                raise InputError(f"The ends of a range must be finite numbers, not {end!r}.")
        if self.low > self.high:
            raise InputError(f"A range is [low, high], but {self.low} is above {self.high}.")
        if self.is_log and self.low <= 0:
            raise InputError(f"A log range must start above 0, not at {self.low}.")
        if self.bits is not None and not (type(self.bits) is int and 1 <= self.bits <= _MOST_BITS):
            raise InputError(f"bits is a whole number from 1 to {_MOST_BITS}, not {self.bits!r}.")

    @property
    def is_log(self) -> bool:
        return False

    @cached_property
    def values(self) -> Sequence[Any] | None:
        """Every value, in rising order, or None if the range is continuous."""
        if self.low == self.high:
            return (self._tidy(self.low),)
        if self.bits is None:
            return None
        last = 2**self.bits - 1
        steps = (self._between(self.low, self.high, k / last) for k in range(last + 1))
        return tuple(dict.fromkeys(self._tidy(step) for step in steps))

    def from_unit(self, unit: float) -> Any:
        """The value at a position in [0, 1]. Uniform positions give the range's distribution."""
        if self.values is not None:
            return _pick(self.values, unit)
        return self._tidy(self._between(self.low, self.high, unit))

    def to_unit(self, value: Any) -> float:
        """A position that `from_unit` maps to this value."""
        if self.values is not None:
            return (self.values.index(value) + 0.5) / len(self.values)
        return self._position(self.low, self.high, value)

    def __contains__(self, value: object) -> bool:
        if isinstance(value, bool) or not isinstance(value, int | float):
            return False
        return self.low <= value <= self.high and (self.values is None or value in self.values)

    def _between(self, low: float, high: float, unit: float) -> float:
        if self.is_log:
            return math.exp(math.log(low) + unit * (math.log(high) - math.log(low)))
        return low + unit * (high - low)

    def _position(self, low: float, high: float, value: float) -> float:
        if self.is_log:
            return (math.log(value) - math.log(low)) / (math.log(high) - math.log(low))
        return (value - low) / (high - low)

    def _tidy(self, value: float) -> float:
        # Twelve digits make 10 of 10.000000000000002, so that equal points are seen as equal.
        return float(min(max(float(f"{value:.12g}"), self.low), self.high))


@dataclass(frozen=True)
class Float(_Range):
    """Real numbers, evenly from low to high."""


@dataclass(frozen=True)
class Log(_Range):
    """Positive numbers, evenly in their logarithm."""

    @property
    def is_log(self) -> bool:
        return True


@dataclass(frozen=True)
class Int(_Range):
    """Whole numbers from low to high, both included."""

    log: bool = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        for end in (self.low, self.high):
            if not (isinstance(end, Integral) or end == int(end)) or abs(end) > _LARGEST_INTEGER:
                raise InputError(f"This range takes whole numbers up to 2^53, not {end!r}.")
        object.__setattr__(self, "low", int(self.low))
        object.__setattr__(self, "high", int(self.high))

    @property
    def is_log(self) -> bool:
        return self.log

    @cached_property
    def values(self) -> Sequence[Any]:
        spaced = super().values if self.bits is not None else None
        return spaced or range(int(self.low), int(self.high) + 1)

    def from_unit(self, unit: float) -> Any:
        if self.log and self.bits is None:
            return self._tidy(self._between(self.low - 0.5, self.high + 0.5, unit))
        return super().from_unit(unit)

    def to_unit(self, value: Any) -> float:
        if self.log and self.bits is None:
            return self._position(self.low - 0.5, self.high + 0.5, value)
        return super().to_unit(value)

    def _tidy(self, value: float) -> float:
        return int(min(max(round(value), self.low), self.high))


@dataclass(frozen=True, init=False)
class Choice:
    """One of several values or subtrees. A strategy sees each as a distinct scalar label."""

    values: Sequence[Any]

    def __init__(self, values: Sequence[Any] | np.ndarray) -> None:
        options = _plain(values)
        if not isinstance(options, list | tuple | range) or not options:
            raise InputError("A choice is a list of at least one option, such as [a, b].")
        object.__setattr__(self, "values", tuple(map(_plain, options)))

    def from_unit(self, unit: float) -> Any:
        return _pick(self.values, unit)

    def to_unit(self, value: Any) -> float:
        return (self.values.index(value) + 0.5) / len(self.values)

    def __contains__(self, value: object) -> bool:
        return value in self.values


Distribution: TypeAlias = Int | Float | Log | Choice


def _pick(values: Sequence[Any], unit: float) -> Any:
    return values[min(max(int(unit * len(values)), 0), len(values) - 1)]


@dataclass(frozen=True)
class Dimension:
    """One hole. With a `condition` (a choice's name, a label) it exists only in that branch."""

    name: str
    distribution: Distribution
    condition: tuple[str, Any] | None = None

    def is_active(self, point: Mapping[str, Any]) -> bool:
        """Whether the hole exists, given the active values of the dimensions before it."""
        if self.condition is None:
            return True
        choice, label = self.condition
        return choice in point and bool(point[choice] == label)


@dataclass(frozen=True)
class Space:
    """Dimensions, each after the choice that it depends on. A point holds the active ones only."""

    dimensions: tuple[Dimension, ...]

    def active(self, values: Mapping[str, Any]) -> Point:
        """The point that these values select; values in other branches are left out."""
        point: Point = {}
        for dimension in self.dimensions:
            if dimension.is_active(point):
                point[dimension.name] = values[dimension.name]
        return point

    def checked(self, given: Mapping[str, Any]) -> Point:
        """The point in plain Python values, or InputError if it is not in this space."""
        point: Point = {}
        for dimension in self.dimensions:
            if not dimension.is_active(point):
                continue
            name, distribution = dimension.name, dimension.distribution
            value = given.get(name)
            value = value.item() if isinstance(value, np.generic) else value
            if value not in distribution:
                raise InputError(f"{name} is {value!r}, which is outside {distribution}.")
            values = distribution.values
            point[name] = float(value) if values is None else values[values.index(value)]  # type: ignore[arg-type]
        return point

    def from_units(self, units: Sequence[float] | np.ndarray) -> Point:
        """The point at one position in [0, 1] for each dimension."""
        pairs = zip(self.dimensions, units, strict=True)
        return self.active({d.name: d.distribution.from_unit(float(unit)) for d, unit in pairs})

    def sample(self, rng: np.random.Generator) -> Point:
        return self.from_units(rng.random(len(self.dimensions)))

    @property
    def size(self) -> float:
        """The number of distinct points, which may be infinite."""
        return self._size_under(None)

    def _size_under(self, condition: tuple[str, Any] | None) -> float:
        size = 1.0
        for dimension in self.dimensions:
            if dimension.condition != condition:
                continue
            values = dimension.distribution.values
            if values is None:
                return math.inf
            if isinstance(dimension.distribution, Choice):
                size *= sum(self._size_under((dimension.name, label)) for label in values)
            else:
                size *= len(values)
        return size
