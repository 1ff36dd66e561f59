"""Turns the names in a written estimator into classes and functions."""

from collections.abc import Mapping
from importlib import import_module
from typing import Any, TypeAlias

import numpy as np

from tsforecast._base.errors import InputError, did_you_mean
from tsforecast._base.trust import import_trusted
from tsforecast.plugin.estimators.building import (
    REQUIRED,
    arguments_of,
    require_settable,
    takes_any_keyword,
)
from tsforecast.plugin.ranges import Choice, Float, Int, Log

Known: TypeAlias = Mapping[str, str]
"""The classes that need no trust: each one's module, by its name."""

# a mapping with one of these is a search range
RANGE_KEYS = frozenset({"int", "float", "log", "choice"})


def resolved(given: Any, known: Known) -> Any:
    """A value with its names replaced by what they name. Resolving it again needs no trust."""
    if isinstance(given, Choice):
        return Choice([resolved(option, known) for option in given.values])
    if type(given) in (list, tuple):
        return type(given)(resolved(item, known) for item in given)
    if not isinstance(given, Mapping):
        return given
    if given.keys() == {"function"}:
        return import_trusted(str(given["function"]))
    if given.keys() in ({"array"}, {"slice"}):
        try:
            return np.array(given["array"]) if "array" in given else slice(*given["slice"])
        except (TypeError, ValueError) as error:
            raise InputError(f"Cannot make the {next(iter(given))}: {error}.") from error
    if "class" not in given:
        return {key: resolved(value, known) for key, value in given.items()}
    kind = _class_of(given["class"], known)
    _check_searched(kind, [key for key, value in given.items() if _is_range(value)])
    return {key: kind if key == "class" else resolved(value, known) for key, value in given.items()}


def known_class(name: str, known: Known) -> type:
    """The known class of this name. Only listed modules are imported, whatever a file says."""
    if not _is_known_name(name, known):
        example = name if "." in name else f"its_module.{name}"
        raise InputError(
            f"'{name}' is not a class that can be given by name alone. "
            f"{did_you_mean(name.rpartition('.')[2], known)}For any other, write "
            f"{{class: {example}}} and pass --trust {example}."
        )
    last = name.rpartition(".")[2]
    kind: type = getattr(import_module(known[last]), last)
    return kind


def is_cache(key: object, value: object) -> bool:
    """Whether this parameter turns on a Pipeline's cache."""
    return str(key).rpartition("__")[2] == "memory" and value is not None


def refuse_caches(given: Any) -> None:
    """A Pipeline's `memory` is a folder of pickles, so a file that set it could run code."""
    if isinstance(given, Mapping):
        for key, value in given.items():
            if is_cache(key, value):
                raise InputError(
                    f"{key} names a folder of pickles, which can run code. Leave it out."
                )
            refuse_caches(value)
    elif isinstance(given, list | tuple):
        for item in given:
            refuse_caches(item)


def _class_of(name: object, known: Known) -> type:
    if isinstance(name, type):
        return name
    if not isinstance(name, str):
        raise InputError(
            "class takes one name. To search it, write {choice: [{class: A}, {class: B}]}."
        )
    if "." not in name or _is_known_name(name, known):
        return known_class(name, known)
    kind = import_trusted(name)
    if not (isinstance(kind, type) and hasattr(kind, "get_params")):
        raise InputError(f"{name} is not an estimator: a class with get_params.")
    return kind


def _is_known_name(name: str, known: Known) -> bool:
    package, _, last = name.rpartition(".")
    return last in known and (not package or f"{known[last]}.".startswith(f"{package}."))


def _is_range(value: object) -> bool:
    if isinstance(value, Mapping):
        return "class" not in value and not RANGE_KEYS.isdisjoint(value)
    return isinstance(value, Int | Float | Log | Choice)


def _check_searched(kind: type, keys: list[str]) -> None:
    """A class that takes any keyword would let a misspelt one be searched to no effect."""
    if keys and takes_any_keyword(kind) and REQUIRED not in arguments_of(kind).values():
        require_settable(kind(), keys)
