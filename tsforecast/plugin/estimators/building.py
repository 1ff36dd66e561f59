"""Finds which parameters an estimator has, makes it from its resolved form, and sets them."""

import inspect
from collections.abc import Collection, Iterable, Mapping, Sequence
from functools import lru_cache
from importlib import import_module
from typing import Any

from tsforecast._base.errors import InputError, did_you_mean

REQUIRED = inspect.Parameter.empty


@lru_cache(maxsize=256)
def _parameters(kind: type) -> tuple[inspect.Parameter, ...]:
    return tuple(inspect.signature(kind).parameters.values())


def arguments_of(kind: Any) -> dict[str, Any]:
    """A class's named arguments, each with its default or REQUIRED."""
    named = (p for p in _parameters(kind) if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD))
    return {parameter.name: parameter.default for parameter in named}


def takes_any_keyword(kind: Any) -> bool:
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in _parameters(kind))


def params_of(estimator: Any) -> dict[str, Any] | None:
    """Its own parameters: from get_params, or else the attributes named as its arguments."""
    if hasattr(estimator, "get_params"):
        return dict(estimator.get_params(deep=False))
    names = arguments_of(type(estimator))
    has_all = all(hasattr(estimator, name) for name in names)
    return {name: getattr(estimator, name) for name in names} if has_all else None


def require_settable(estimator: Any, keys: Iterable[str]) -> None:
    """Refuse a parameter that `set_params` would reject, or accept and then ignore."""
    params = estimator.get_params()
    # Each name that is accepted, with the name that has the effect.
    effective = {key: key for key in (*params, *arguments_of(type(estimator)))}
    parts = {"": estimator} | {f"{key}__": value for key, value in params.items()}
    for prefix, part in parts.items():
        if type(part).__module__.startswith("lightgbm."):
            names = _lightgbm_names(part)
            effective = {prefix + name: prefix + names[name] for name in names} | effective
    settable = [name for name in effective if effective[name] == name]
    for key in keys:
        _require_among(type(estimator), [key], settable, effective.get(key))


def _require_among(
    kind: type, keys: Iterable[str], names: Collection[str], meant: str | None = None
) -> None:
    """Refuse a key that is not among `names`. The error suggests `meant`, or a similar name."""
    for key in keys:
        if key in names:
            continue
        meant = meant or next((name for name in names if name.endswith(f"__{key}")), None)
        hint = did_you_mean(meant or key, names)
        if not hint and len(names) <= 20:
            hint = f"It has: {', '.join(names) or 'none'}. "
        if takes_any_keyword(kind) and not kind.__module__.startswith("lightgbm."):
            hint += "If it does take that keyword, give it a value on the estimator too."
        raise InputError(f"{kind.__name__} has no parameter '{key}'. {hint}".strip())


def _lightgbm_names(estimator: Any) -> dict[str, str]:
    """Each name that LightGBM takes, with the name that has an effect.

    get_params lists only a few of them, and a main name there overrules its synonyms. The
    list is private to LightGBM. Without it, a misspelt name would be searched to no effect.
    """
    params = estimator.get_params()
    names: dict[str, str] = {}
    groups = import_module("lightgbm.basic")._ConfigAliases._get_all_param_aliases()
    for main, synonyms in groups.items():
        names |= {name: main if main in params else name for name in synonyms}
    return names


def built(value: Any, default: object = None) -> Any:
    """A value with new estimators in it. `default` is that of the parameter that it is for."""
    if type(value) in (list, tuple):
        items = [built(item) for item in value]
        return sequence_type(items, default)(items)
    if type(value) is not dict:
        return copied(value) if hasattr(value, "get_params") else value
    for sequence in (tuple, list):
        if value.keys() == {sequence.__name__}:
            return sequence(built(item) for item in value[sequence.__name__])
    if "class" in value:
        return _estimator(value)
    return {key: built(item) for key, item in value.items()}


def sequence_type(items: Sequence[Any], default: object) -> type:
    """A file has only lists, but libraries want a tuple for a named step or a tuple's default."""
    is_step = len(items) > 1 and isinstance(items[0], str) and hasattr(items[1], "get_params")
    return tuple if is_step or type(default) is tuple else list


def copied(estimator: Any) -> Any:
    """An unfitted copy of an estimator, or a deep copy of any other object."""
    from sklearn.base import clone

    return clone(estimator, safe=False)


def with_params(estimator: Any, params: Mapping[str, Any]) -> Any:
    """The estimator with these parameters set. It may be changed in place."""
    kind = type(estimator)
    if params and not hasattr(estimator, "set_params"):
        current = params_of(estimator)
        if current is None:
            raise InputError(f"{kind.__name__} has no set_params, so it takes no params.")
        return _estimator({"class": kind, **current, **params})
    # Outer ones first, because they may replace the part that an inner one belongs to.
    for depth in sorted({key.count("__") for key in params}):
        keys = [key for key in params if key.count("__") == depth]
        if hasattr(estimator, "get_params"):
            require_settable(estimator, keys)
        estimator.set_params(**{key: built(params[key], default=()) for key in keys})
    return estimator


def _estimator(written: Mapping[str, Any]) -> Any:
    params = dict(written)
    kind = params.pop("class")
    output = params.pop("set_output", None)
    arguments = arguments_of(kind)
    if not takes_any_keyword(kind):
        _require_among(kind, params, arguments)
    for key, default in arguments.items():
        if default is REQUIRED and key not in params:
            raise InputError(f"{kind.__name__} needs the parameter '{key}'. Give it in params.")
    params = {key: built(value, arguments.get(key)) for key, value in params.items()}
    try:
        estimator = kind(**params)
        return estimator.set_output(transform=output) if output else estimator
    except Exception as error:  # each library has its own
        raise InputError(f"Cannot make a {kind.__name__}: {error}") from error
