"""Tells whether a model tree holds every model of an earlier one, and moves points across.

The earlier tree is known only in its written form, because it may hold Python objects. Points need
moving because a value that became a range is a new hyperparameter, and because a new choice
renames those inside it: `kernel.weight` becomes `kernel.rbf.weight`.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, TypeAlias

from tsforecast.plugin.ranges import Int, Point
from tsforecast.space.errors import KeyPath, dotted
from tsforecast.space.parser import labels_of
from tsforecast.space.tree import Branch, Hyperparameter, Items, Keyed, Node, PluginNode, name_of

Move: TypeAlias = Callable[[Point], Point]


class NotWiderError(Exception):
    """The new tree lacks a model that the earlier one has."""


@dataclass(frozen=True)
class Part:
    """A node of the new tree, and its written form with any estimators described."""

    node: Node
    written: Any

    def options(self) -> list[tuple[Any, "Part"]]:
        assert isinstance(self.node, Branch)
        pairs = zip(self.node.options.items(), self.written["choice"], strict=True)
        return [(label, Part(node, written)) for (label, node), written in pairs]


@dataclass(frozen=True)
class Widening:
    is_same: Callable[[Any, Any], bool]
    """Whether an earlier written value and a new one mean the same."""
    defaults: Callable[[str, str], Sequence[Any]]
    """The written defaults of a parameter, given its key and its plugin's name."""

    def move(self, old: Any, new: Part, name: KeyPath = ()) -> Move:
        """The function from earlier points to new ones. `name` is the path in the earlier tree.

        Raises:
            NotWiderError: If `new` lacks a model of `old`. The returned function raises it too,
                for a point that does not fit `old`.
        """
        if _is_search(old, "choice"):
            return self._from_choice(old["choice"], new, name)
        if isinstance(new.node, Branch):
            return self._into_choice(old, new, name)[1]
        if isinstance(new.node, Hyperparameter):
            return _into_range(old, new.node, dotted(name))
        if not new.node.space().dimensions:
            _require(self.is_same(old, new.written))
            return lambda point: {}
        moves = self._of_parts(old, new, name)
        return lambda point: {key: value for move in moves for key, value in move(point).items()}

    def _of_parts(self, old: Any, new: Part, name: KeyPath) -> list[Move]:
        node = new.node
        if isinstance(node, Items):
            _require(isinstance(old, list) and len(old) == len(node.items))
            items = enumerate(map(Part, node.items, new.written))
            return [self.move(old[i], item, (*name, i)) for i, item in items]
        assert isinstance(node, Keyed)
        plugin = name_of(node.plugin) if isinstance(node, PluginNode) else ""
        old = {"name": old} if plugin and isinstance(old, str) else old
        _require(isinstance(old, dict) and (not plugin or old.get("name") == plugin))
        _require(old.keys() <= new.written.keys())
        moves = []
        for key, entry in node.entries.items():
            # A parameter that a later release added had its default.
            earlier = [old[key]] if key in old else self.defaults(key, plugin)
            moves.append(
                self._first_that_fits(earlier, Part(entry, new.written[key]), (*name, key))
            )
        return moves

    def _first_that_fits(self, candidates: Sequence[Any], new: Part, name: KeyPath) -> Move:
        for old in candidates:
            with suppress(NotWiderError):
                return self.move(old, new, name)
        raise NotWiderError

    def _into_choice(self, old: Any, new: Part, name: KeyPath) -> tuple[Any, Move]:
        """The label of the option that holds `old`. An unchanged option is preferred."""
        assert isinstance(new.node, Branch)
        options = sorted(new.options(), key=lambda each: not self.is_same(old, each[1].written))
        for label, option in options:
            with suppress(NotWiderError):
                return label, _with_choice(new.node.name, label, self.move(old, option, name))
        raise NotWiderError

    def _from_choice(self, options: list[Any], new: Part, name: KeyPath) -> Move:
        moves = {}
        for label, option in zip(labels_of(options), options, strict=True):
            moves[label] = self.move(option, new, (*name, str(label)))
        if isinstance(new.node, Branch):
            # An object's written form does not give its label, so try the one that it has now.
            for option in options:
                with suppress(NotWiderError):
                    label = self._into_choice(option, new, name)[0]
                    moves.setdefault(label, self.move(option, new, (*name, str(label))))

        def move(point: Point) -> Point:
            label = _value(point, dotted(name) or "model")
            _require(label in moves)
            return moves[label](point)

        return move


def _into_range(old: Any, new: Hyperparameter, name: str) -> Move:
    kind = next((kind for kind in ("int", "float", "log") if _is_search(old, kind)), None)
    for end in old[kind] if kind else [old]:
        _require(type(end) in (int, float) and new.range.low <= end <= new.range.high)

    def move(point: Point) -> Point:
        value = _value(point, name) if kind else old
        if isinstance(new.range, Int):
            _require(value == int(value))
            return {new.name: int(value)}
        return {new.name: float(value)}

    return move


def _with_choice(name: str, label: Any, inner: Move) -> Move:
    return lambda point: {name: label, **inner(point)}


def _is_search(written: Any, kind: str) -> bool:
    return isinstance(written, dict) and kind in written and "name" not in written


def _value(point: Point, name: str) -> Any:
    _require(name in point)
    return point[name]


def _require(condition: bool) -> None:
    if not condition:
        raise NotWiderError
