"""How a plugin declares its parameters, and how those that name other plugins are built."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import Field, model_validator
from pydantic.fields import FieldInfo

from tsforecast._base.plugin import Plugin, Slot, slots
from tsforecast.discovery.registry import default_registry
from tsforecast.plugin.ranges import Distribution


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
    """Declare a parameter of a plugin. Its annotation gives its type.

    Args:
        default: The default value, or `...` if the user must give one. For a parameter that holds
            plugins, write it as in a study, such as `"rbf"`.
        help: A sentence for `tsforecast plugins NAME` and the JSON Schema.
        search: The range that is searched when a study sets the parameter to `tune`.
        gt: Values must be greater than this.
        ge: Values must be at least this.
        lt: Values must be less than this.
        le: Values must be at most this.
        min_length: A list must have at least this many items.

    Returns:
        A pydantic field, to assign in the class body.

    Example:
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> from tsforecast.plugin import Int, LagModel, param
        >>> class Tree(LagModel):
        ...     name = "tree"
        ...     depth: int = param(6, "The tree's depth.", ge=1, search=Int(2, 12))
        ...
        ...     def fit_rows(self, X, y):
        ...         return DecisionTreeRegressor(max_depth=self.depth, random_state=0).fit(X, y)
        >>> Tree().depth, Tree(depth=3).depth
        (6, 3)
    """
    info = Field(default, description=help, gt=gt, ge=ge, lt=lt, le=le, min_length=min_length)
    if search is not None:
        info.metadata.append(_DefaultRange(search))
    return info


def default_range(info: FieldInfo) -> Distribution | None:
    """The range that `tune` searches for a parameter, if it declares one."""
    return next((m.distribution for m in info.metadata if isinstance(m, _DefaultRange)), None)


class Contract(Plugin):
    """The base of each kind of plugin. It builds nested plugins that are given by name."""

    @model_validator(mode="before")
    @classmethod
    def _build_named_parts(cls, given: Any) -> Any:
        if not isinstance(given, Mapping):
            return given
        built = dict(given)
        for key, slot in slots(cls).items():
            info = cls.model_fields[key]
            if key in built or not info.is_required():
                built[key] = _build(slot, built.get(key, info.default))
        return built


def _build(slot: Slot, given: Any) -> Any:
    if slot.many and isinstance(given, list | tuple):
        return tuple(_build_one(slot, item) for item in given)
    return _build_one(slot, given)


def _build_one(slot: Slot, given: Any) -> Any:
    if isinstance(given, str) and given not in slot.constants:
        given = {"name": given}
    if not (isinstance(given, Mapping) and "name" in given):
        return given
    parameters = dict(given)
    return default_registry().find(slot.base.kind, parameters.pop("name"))(**parameters)
