"""What all plugins share: a name and declared parameters."""

from __future__ import annotations

import types
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, Literal, Union, get_args, get_origin

from pydantic import BaseModel, ConfigDict, Field, model_validator
from pydantic.fields import FieldInfo

from tsforecast.plugin.distributions import Distribution


@dataclass(frozen=True)
class _DefaultRange:
    distribution: Distribution


def param(
    default: Any,
    help: str,
    *,
    search: Distribution | None = None,
    gt: float | None = None,
    ge: float | None = None,
    lt: float | None = None,
    le: float | None = None,
    min_length: int | None = None,
) -> Any:
    """Declare a parameter: its default (`...` for none), help, the range of `tune`, and limits.

    The default of a parameter that holds plugins is written as in a study, such as `"rbf"`.
    """
    info = Field(default, description=help, gt=gt, ge=ge, lt=lt, le=le, min_length=min_length)
    if search is not None:
        info.metadata.append(_DefaultRange(search))
    return info


def default_range(info: FieldInfo) -> Distribution | None:
    return next((m.distribution for m in info.metadata if isinstance(m, _DefaultRange)), None)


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

    @model_validator(mode="before")
    @classmethod
    def _build_named_parts(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        built = dict(given)
        for key, slot in slots(cls).items():
            info = cls.model_fields[key]
            if key in built or not info.is_required():
                built[key] = slot.build(built.get(key, info.default))
        return built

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

    def build(self, given: Any) -> Any:
        if self.many and isinstance(given, list | tuple):
            return tuple(self._build_one(item) for item in given)
        return self._build_one(given)

    def _build_one(self, given: Any) -> Any:
        from tsforecast.plugin.registry import default_registry

        if isinstance(given, str) and given not in self.constants:
            given = {"name": given}
        if not (isinstance(given, Mapping) and "name" in given):
            return given
        parameters = dict(given)
        return default_registry().find(self.base.kind, parameters.pop("name"))(**parameters)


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
