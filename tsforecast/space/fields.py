"""Checks values against declared parameters, and says in words what a parameter allows."""

import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cache
from typing import Annotated, Any, Literal, TypeVar, get_args, get_origin

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError
from pydantic.fields import FieldInfo

from tsforecast._base.errors import did_you_mean, suggest
from tsforecast._base.plugin import Plugin, union_members
from tsforecast.space.errors import KeyPath, SettingError, shown

S = TypeVar("S", bound=BaseModel)

_LIMITS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_NOUNS: dict[object, str] = {
    int: "a whole number",
    float: "a number",
    str: "text",
    bool: "true or false",
    type(None): "null",
    Any: "anything",
}


def purpose(plugin: type[Plugin]) -> str:
    """The first line of a plugin's docstring."""
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def allowed(info: FieldInfo) -> str:
    """Describe the values that a parameter takes, such as "a whole number (at least 1)"."""
    return _in_words(info.annotation, info.metadata)


def _in_words(annotation: Any, metadata: Sequence[Any] = ()) -> str:
    origin = get_origin(annotation)
    arguments = get_args(annotation)
    if origin is Annotated:
        inner = [item for extra in arguments[1:] for item in getattr(extra, "metadata", [extra])]
        return _in_words(arguments[0], inner)
    members = union_members(annotation)
    if len(members) > 1:
        return " or ".join(dict.fromkeys(_in_words(member, metadata) for member in members))
    if origin is Literal:
        return " or ".join(str(v).lower() if isinstance(v, bool) else str(v) for v in arguments)
    if origin in (tuple, list):
        size = ""
        if origin is tuple and arguments[-1] is not ...:
            size = f" of {len(arguments)}"
        elif any(getattr(item, "min_length", None) for item in metadata):
            size = " of one or more"
        return f"a list{size} (each {_in_words(arguments[0])})"
    if origin is None and isinstance(annotation, type) and issubclass(annotation, Plugin):
        is_kind = "kind" in vars(annotation)
        return f"a {annotation.kind}" if is_kind else f"a {annotation.kind} ({annotation.__name__})"
    limits = [
        f"{words} {getattr(item, key):,.12g}"
        for key, words in _LIMITS.items()
        for item in metadata
        if getattr(item, key, None) is not None and annotation in (int, float)
    ]
    noun = _NOUNS.get(annotation, "a mapping")
    return f"{noun} ({', '.join(limits)})" if limits else noun


def plain_types(annotation: Any) -> list[Any]:
    """The types that an annotation allows, without their limits."""
    members = union_members(annotation)
    return [get_args(m)[0] if get_origin(m) is Annotated else m for m in members]


def literal_values(annotation: Any) -> list[Any]:
    """The `Literal` values that a parameter, or each item of it, may take."""
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [word for argument in get_args(annotation) for word in literal_values(argument)]


@cache
def adapter(owner: type[BaseModel], key: str) -> TypeAdapter[Any]:
    """A validator for one parameter on its own."""
    info = owner.model_fields[key]
    annotation: Any = Annotated[(info.annotation, *info.metadata, None)]
    return TypeAdapter(
        annotation, config=ConfigDict(allow_inf_nan=False, arbitrary_types_allowed=True)
    )


def check_value(owner: type[BaseModel], key: str, value: Any, path: KeyPath) -> Any:
    """Convert a value to the parameter's type, or raise SettingError."""
    try:
        checked = adapter(owner, key).validate_python(value)
    except ValidationError:
        raise wrong_value(owner, key, value, path) from None
    if isinstance(value, bool) and not isinstance(checked, bool):
        raise wrong_value(owner, key, value, path)
    return checked


def wrong_value(owner: type[BaseModel], key: str, value: Any, path: KeyPath) -> SettingError:
    """The error for an invalid value: what is allowed, and the likely spelling."""
    info = owner.model_fields[key]
    plugin = getattr(owner, "name", None)
    name = f"{plugin}'s {key}" if isinstance(plugin, str) else key
    problem = f"{name} must be {allowed(info)}, not {shown(value)}."
    words = [word for word in literal_values(info.annotation) if isinstance(word, str)]
    for item in value if isinstance(value, list) else [value]:
        if isinstance(item, str) and item not in words:
            return SettingError(path, f"{problem} {did_you_mean(item, words)}".strip())
    return SettingError(path, problem)


def check_keys(
    given: object,
    known: Iterable[str],
    owner: str,
    path: KeyPath,
    hint: Callable[[str], str | None] | None = None,
) -> Mapping[str, Any]:
    """Return `given` if it is a mapping with only known keys, or raise SettingError.

    `hint` may have advice on an unknown key, which replaces the guess at its spelling.
    """
    known = list(known)
    if not isinstance(given, Mapping):
        raise SettingError(path, f"{owner} takes the keys {', '.join(known)}, not {shown(given)}.")
    for key in given:
        if key not in known:
            advice = (hint and hint(str(key))) or suggest(key, known)
            raise SettingError((*path, key), f"{owner} has no key {shown(key)}. {advice}")
    return given


def check_section(section: type[S], given: object, path: KeyPath) -> S:
    """Build a section of a study, such as `validation`, from its keys."""
    values = dict(
        check_keys(given, section.model_fields, str(path[-1]) if path else "A study", path)
    )
    for key, value in values.items():
        info = section.model_fields[key]
        if isinstance(info.default, BaseModel):
            values[key] = check_section(type(info.default), value, (*path, key))
        elif isinstance(value, bool):
            check_value(section, key, value, (*path, key))
    try:
        return section(**values)
    except ValidationError as error:
        location = error.errors()[0]["loc"]
        if location and error.errors()[0]["type"] != "value_error":
            key = str(location[0])
            raise wrong_value(section, key, values.get(key), (*path, key)) from None
        raise setting_error(error, path) from None


def setting_error(error: ValidationError, path: KeyPath) -> SettingError:
    """The first problem of a pydantic error, tied to its key in the mapping at `path`."""
    first = error.errors()[0]
    message = first["msg"].removeprefix("Value error, ").rstrip(".")
    return SettingError(
        (*path, *first["loc"][:1]), message if message.endswith("?") else f"{message}."
    )


def reason_of(error: ValidationError) -> str:
    """The first problem of a pydantic error, as a sentence."""
    return str(setting_error(error, ()))
