"""Fills in what a study leaves open in a model tree with the settings that suit the data."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from tsforecast._base.series import Series
from tsforecast.plugin.model import Model, Suggestions
from tsforecast.plugin.ranges import Int
from tsforecast.plugin.zero_shot import ZeroShotModel
from tsforecast.space.errors import KeyPath
from tsforecast.space.parser import parse_field
from tsforecast.space.tree import (
    Branch,
    Constant,
    Hyperparameter,
    Items,
    Node,
    PluginNode,
    map_plugins,
)


def left_open(tree: Node) -> Node:
    """The tree as it is written before the data is read: without what the data will decide."""

    def reopened(node: PluginNode) -> Node:
        if not issubclass(node.plugin, Model):
            return node
        suggests = any("suggest" in vars(base) for base in _bases_below(Model, node.plugin))
        left_out = node.left_out if suggests else frozenset()
        entries = {key: entry for key, entry in node.entries.items() if key not in left_out}
        return replace(node, entries=entries | dict.fromkeys(node.tuned, Constant("tune")))

    return map_plugins(tree, reopened)


def suited(
    tree: Node, path: KeyPath, history: Series, needs: Callable[[Node], int], wants_mean: bool
) -> Node:
    """The tree with nothing left open.

    Args:
        tree: A model.
        path: Its key in the study.
        history: A typical series, up to where validation may begin.
        needs: The most values that any point of a tree needs to fit on.
        wants_mean: Whether the study is best served by the mean, rather than the median.
    """
    filled = _Suiting(path, history, needs, wants_mean).of(tree, ())
    return map_plugins(filled, lambda node: replace(node, left_out=frozenset(), tuned=frozenset()))


@dataclass(frozen=True)
class _Suiting:
    path: KeyPath
    history: Series
    needs: Callable[[Node], int]
    wants_mean: bool

    def of(self, node: Node, name: KeyPath) -> Node:
        """`name` is how the names of the node's hyperparameters begin."""
        if isinstance(node, Branch):
            labels = node.options.items()
            options = {label: self.of(option, (*name, str(label))) for label, option in labels}
            return replace(node, options=options)
        if isinstance(node, Items):
            return Items([self.of(item, (*name, i)) for i, item in enumerate(node.items)])
        if not (isinstance(node, PluginNode) and issubclass(node.plugin, Model)):
            return node
        plugin = node.plugin
        open_keys = node.left_out | node.tuned
        written = {k: entry.written() for k, entry in node.entries.items() if k not in open_keys}
        suggested = _without_redeclared(plugin, plugin.suggest(self.history, written))
        if issubclass(plugin, ZeroShotModel) and self.wants_mean:
            suggested = Suggestions({"point": "mean"}) | suggested
        defaulted = {k: v for k, v in suggested.defaults.items() if k in node.left_out}
        searched = {k: v for k, v in suggested.ranges.items() if k in node.tuned}
        entries = dict(node.entries)
        for key, value in (defaulted | searched).items():
            entries[key] = parse_field(plugin, key, value, (*self.path, key), (*name, key))
        for key in plugin.passes_series_to:
            entries[key] = self.of(entries[key], (*name, key))
        node = replace(node, entries=entries, defaults=suggested.defaults)
        return self._narrowed(node, sorted({*defaulted, *node.tuned}))

    def _narrowed(self, node: PluginNode, keys: list[str]) -> PluginNode:
        """Lower whichever whole number helps most, until the history is long enough."""
        while self.needs(node) > len(self.history):
            lowered = {key: _lowered(node.entries[key]) for key in keys}
            options = [
                replace(node, entries=node.entries | {key: entry})
                for key, entry in lowered.items()
                if entry is not None
            ]
            best = min(options, key=self.needs, default=node)
            if self.needs(best) >= self.needs(node):
                break
            node = best
        return node


def _lowered(entry: Node) -> Node | None:
    """A whole number, or the top of its range, less a quarter. None if it cannot be lowered."""
    if isinstance(entry, Constant) and type(entry.value) is int and entry.value > 1:
        return Constant(entry.value * 3 // 4)
    if isinstance(entry, Hyperparameter) and isinstance(entry.range, Int):
        high = max(entry.range.high * 3 // 4, entry.range.low)
        return replace(entry, range=replace(entry.range, high=high))
    return None


def _without_redeclared(plugin: type[Model], suggested: Suggestions) -> Suggestions:
    """A subclass that declares a parameter again means its own default and range."""
    redeclared: set[str] = set()
    for base in _bases_below(Model, plugin):
        if "suggest" in vars(base):
            break
        redeclared.update(base.__annotations__)

    def kept(settings: Mapping[str, Any]) -> dict[str, Any]:
        return {key: value for key, value in settings.items() if key not in redeclared}

    return Suggestions(kept(suggested.defaults), kept(suggested.ranges))


def _bases_below(root: type, plugin: type) -> tuple[type, ...]:
    return plugin.__mro__[: plugin.__mro__.index(root)]
