"""What all plugins share: a name and declared parameters."""

from __future__ import annotations

import types
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict


class Plugin(BaseModel):
    """An immutable set of parameters with behaviour. The docstring's first line is its help."""

    model_config = ConfigDict(
        frozen=True,
        extra="forbid",
        allow_inf_nan=False,
        arbitrary_types_allowed=True,
        protected_namespaces=(),
        defer_build=True,
    )

    name: ClassVar[str]
    """What studies call it. A class without a name of its own is not registered."""
    kind: ClassVar[str]

    @classmethod
    def warm_up(cls) -> None:
        """Import or compile what is slow to load, so that no trial's time limit pays for it."""

    def walk(self) -> Iterator[Plugin]:
        """This plugin and every plugin inside it."""
        yield self
        for key in slots(type(self)):
            held = getattr(self, key)
            for part in held if isinstance(held, tuple | list) else (held,):
                if isinstance(part, Plugin):
                    yield from part.walk()


@dataclass(frozen=True)
class Slot:
    """A parameter that holds one plugin or a list of them, or else one of a few constants."""

    base: type[Plugin]
    many: bool
    constants: tuple[object, ...] = ()


def union_members(annotation: Any) -> tuple[Any, ...]:
    is_union = get_origin(annotation) in (Union, types.UnionType)
    return get_args(annotation) if is_union else (annotation,)


@cache
def slots(plugin: type[Plugin]) -> dict[str, Slot]:
    found = {}
    for key, info in plugin.model_fields.items():
        members = union_members(info.annotation)
        constants = [value for m in members if get_origin(m) is Literal for value in get_args(m)]
        constants += [None] if type(None) in members else []
        for member in members:
            many = get_origin(member) in (tuple, list)
            held = get_args(member)[0] if many else member
            if get_origin(held) is None and isinstance(held, type) and issubclass(held, Plugin):
                found[key] = Slot(held, many, tuple(constants))
    return found
