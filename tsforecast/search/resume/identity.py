"""A study's identity is all that its scores depend on. This writes it, and compares two."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from pydantic import BaseModel

from tsforecast._base.errors import InputError
from tsforecast._base.plugin import Plugin
from tsforecast.config.keys import Budget, Keys
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.evaluation.plans import plan_names
from tsforecast.evaluation.splits import Validation
from tsforecast.problem import Problem
from tsforecast.space.errors import shown
from tsforecast.space.parser import parse_tree
from tsforecast.space.tree import estimators_by_placeholder, name_of, write

_DECIDING_KEYS = (
    "horizon",
    "holdout",
    "metric",
    "objectives",
    "validation",
    "search",
    "model",
    "tuning",
    "sample",
    "nonnegative",
    "bounds",
    "cleaning",
)
_FREE_SEARCH_KEYS = ("trials", "seconds", "trial_seconds", "patience")
_CHANGES_SHOWN = 6
_SECTIONS: dict[str, type[BaseModel]] = {"": Keys, "validation": Validation, "search": Budget}

START_AFRESH = (
    "To start afresh, choose another --out, or replace that run with --overwrite "
    "(overwrite=True in Python)."
)


def is_deciding(key: str) -> bool:
    """Whether a dotted key of a study affects the scores of its trials."""
    section, _, rest = key.partition(".")
    return section in _DECIDING_KEYS and not (section == "search" and rest in _FREE_SEARCH_KEYS)


def identity_of(config: Config, dataset: Dataset) -> dict[str, Any]:
    written = config.written()
    identity = {key: written[key] for key in _DECIDING_KEYS}
    identity["search"] = {k: v for k, v in written["search"].items() if k not in _FREE_SEARCH_KEYS}
    identity["data"] = {
        "fingerprint": dataset.fingerprint(),
        "season": dataset.series[0].seasons,
    }
    if plan_names(config.model):
        plans = (cells for series in dataset.series for _, cells in series._plans.values())
        identity["data"]["plan"] = hashlib.sha256(b"".join(map(bytes, plans))).hexdigest()[:16]
    return dict(as_stored(identity))


def validation_digest(problem: Problem) -> str:
    """Of the series, origins and windows that trials are scored on.

    They depend on the ranges: a model that needs more values leaves a short series fewer origins.
    """
    plans = {index: problem.validation_plan(index) for index in problem.scored}
    outline = [(index, plan.origins.tolist(), plan.window) for index, plan in plans.items()]
    return hashlib.sha256(ascii(outline).encode()).hexdigest()[:16]


def as_stored(value: object) -> Any:
    """The value as it comes back from JSON, with lists for tuples."""
    return json.loads(json.dumps(value))


@dataclass(frozen=True)
class Change:
    key: str
    """Dotted, such as validation.origins."""
    text: str


def listed(changes: Sequence[Change]) -> str:
    texts = [change.text for change in changes[:_CHANGES_SHOWN]]
    if len(changes) > _CHANGES_SHOWN:
        texts.append("and more")
    return "; ".join(texts)


class Differ:
    """Compares a stored identity with a study's. A key added since is no change at its default."""

    def __init__(self, config: Config) -> None:
        constants = (*config.metrics, config.strategy)
        self._plugins = config.model.plugins() | {
            type(part) for plugin in constants for part in plugin.walk()
        }
        self._estimators = as_stored(list(estimators_by_placeholder(config.model)))

    def changes(self, before: Any, now: Any, key: str = "") -> list[Change]:
        """The differences between two written values, which stand at the dotted `key`."""
        if before == now or [before, now] in self._estimators:
            return []
        if key == "data.fingerprint":
            return [Change(key, "the data changed")]
        if isinstance(now, dict) and isinstance(before, str) and before == now.get("name"):
            before = {"name": before}  # a plugin that had no parameters then
        if isinstance(before, dict) and isinstance(now, dict) and before.keys() <= now.keys():
            return list(self._changes_in_mapping(before, now, key))
        if _are_parallel_lists(before, now):
            return [
                change
                for index in range(len(now))
                for change in self.changes(before[index], now[index], f"{key}.{index}")
            ]
        return [Change(key, f"{key} was {shown(before)} and is now {shown(now)}")]

    def _changes_in_mapping(
        self, before: dict[str, Any], now: dict[str, Any], key: str
    ) -> Iterator[Change]:
        if before.get("name") != now.get("name"):
            yield from self.changes(before.get("name"), now["name"], f"{key}.name")
            return
        for name, value in now.items():
            inner = f"{key}.{name}".lstrip(".")
            if name in before:
                yield from self.changes(before[name], value, inner)
            elif value not in self.defaults(name, now.get("name"), key):
                yield Change(inner, f"{inner} is new")

    def defaults(self, field: str, plugin_name: object, key: str) -> list[Any]:
        """A field's written default, in each plugin of that name and in the section at `key`."""
        owners: list[type[BaseModel]] = [p for p in self._plugins if name_of(p) == plugin_name]
        if key in _SECTIONS:
            owners.append(_SECTIONS[key])
        defaults = []
        for owner in owners:
            if field not in owner.model_fields:
                continue
            default = owner.model_fields[field].get_default(call_default_factory=True)
            is_section = isinstance(default, BaseModel) and not isinstance(default, Plugin)
            defaults.append(default.model_dump(mode="json") if is_section else write(default))
            if issubclass(owner, Plugin):
                # A default that names a plugin is written out with that plugin's own defaults.
                with suppress(InputError):
                    defaults.append(parse_tree(owner, owner, ()).written()[field])
        return list(as_stored(defaults))


def _are_parallel_lists(before: Any, now: Any) -> bool:
    """Lists of plugins are compared item by item, and lists of plain values as a whole."""
    if not (isinstance(before, list) and isinstance(now, list) and len(before) == len(now)):
        return False
    return any(isinstance(item, dict) for item in (*before, *now))
