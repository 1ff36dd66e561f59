"""The nodes of a parsed model tree. Given a point of the search space, it builds a model."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

from tsforecast._base.plugin import Plugin
from tsforecast.discovery.registry import default_registry
from tsforecast.plugin.ranges import Choice, Dimension, Float, Int, Log, Point, Space

Condition: TypeAlias = tuple[str, Any] | None


class Unwritable(str):
    """A placeholder for a Python object that a study file cannot express, such as an estimator."""


class Node(ABC):
    @abstractmethod
    def build(self, point: Point) -> Any:
        """The value, with each hyperparameter set as in the point."""

    @abstractmethod
    def written(self) -> Any:
        """The tree as a study file gives it, with every default filled in."""

    def children(self) -> Sequence[Node]:
        return ()

    def dimensions(self, condition: Condition = None) -> Iterator[Dimension]:
        """The hyperparameters in this subtree, which exists only if `condition` holds."""
        for child in self.children():
            yield from child.dimensions(condition)

    def space(self) -> Space:
        return Space(tuple(self.dimensions()))

    def plugins(self) -> set[type[Plugin]]:
        """Every plugin class that this subtree may use."""
        return {plugin for child in self.children() for plugin in child.plugins()}


@dataclass(frozen=True)
class Constant(Node):
    """A fixed value."""

    value: Any

    def build(self, point: Point) -> Any:
        return self.value

    def written(self) -> Any:
        return write(self.value)


@dataclass(frozen=True)
class Hyperparameter(Node):
    """A number to search."""

    name: str
    range: Int | Float | Log

    def build(self, point: Point) -> Any:
        return point[self.name]

    def written(self) -> Any:
        return write(self.range)

    def dimensions(self, condition: Condition = None) -> Iterator[Dimension]:
        yield Dimension(self.name, self.range, condition)


@dataclass(frozen=True)
class Branch(Node):
    """A choice between subtrees, each under its label."""

    name: str
    options: dict[Any, Node]

    def build(self, point: Point) -> Any:
        return self.options[point[self.name]].build(point)

    def written(self) -> Any:
        return {"choice": [option.written() for option in self.options.values()]}

    def children(self) -> Sequence[Node]:
        return list(self.options.values())

    def dimensions(self, condition: Condition = None) -> Iterator[Dimension]:
        yield Dimension(self.name, Choice(list(self.options)), condition)
        for label, option in self.options.items():
            yield from option.dimensions((self.name, label))


@dataclass(frozen=True)
class Items(Node):
    """A list."""

    items: Sequence[Node]

    def build(self, point: Point) -> Any:
        return tuple(item.build(point) for item in self.items)

    def written(self) -> Any:
        return [item.written() for item in self.items]

    def children(self) -> Sequence[Node]:
        return self.items


@dataclass(frozen=True)
class Keyed(Node):
    """A mapping."""

    entries: dict[str, Node]

    def build(self, point: Point) -> Any:
        return {key: node.build(point) for key, node in self.entries.items()}

    def written(self) -> Any:
        return {key: node.written() for key, node in self.entries.items()}

    def children(self) -> Sequence[Node]:
        return list(self.entries.values())


@dataclass(frozen=True)
class PluginNode(Keyed):
    """A plugin and its parameters."""

    plugin: type[Plugin]

    def build(self, point: Point) -> Any:
        return self.plugin(**super().build(point))

    def written(self) -> Any:
        return _named(self.plugin, super().written())

    def plugins(self) -> set[type[Plugin]]:
        return {self.plugin} | super().plugins()


def family_of(tree: Node, point: Point) -> Any:
    """The label of the point's option, if the whole tree is a choice between models; else None."""
    return point[tree.name] if isinstance(tree, Branch) else None


def name_of(plugin: type[Plugin]) -> str:
    return str(vars(plugin).get("name", plugin.__name__))


def write(value: Any) -> Any:
    """A value as plain lists, mappings and scalars."""
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, Plugin):
        return _named(type(value), {key: write(field) for key, field in value})
    if isinstance(value, Choice):
        return {"choice": write(value.values)}
    if isinstance(value, Int | Float | Log):
        kind = "log" if value.is_log else type(value).__name__.lower()
        return {kind: [value.low, value.high]} | ({"bits": value.bits} if value.bits else {})
    if isinstance(value, list | tuple):
        return [write(item) for item in value]
    if isinstance(value, dict):
        return {key: write(item) for key, item in value.items()}
    has_own_repr = any("__repr__" in vars(base) for base in type(value).__mro__[:-1])
    return Unwritable(repr(value) if has_own_repr else type(value).__qualname__)


def _named(plugin: type[Plugin], parameters: dict[str, Any]) -> Any:
    name = plugin.name if default_registry().describes(plugin) else Unwritable(name_of(plugin))
    return {"name": name, **parameters} if parameters else name


def unwritable_in(written: Any) -> list[str]:
    """The `Unwritable` placeholders in a result of `write` or `Node.written`."""
    if isinstance(written, dict):
        written = list(written.values())
    if isinstance(written, list):
        return [found for item in written for found in unwritable_in(item)]
    return [str(written)] if isinstance(written, Unwritable) else []
