"""Which parameters an estimator has."""

import inspect
from collections.abc import Collection, Iterable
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
    names = {key: key for key in (*params, *arguments_of(type(estimator)))}
    for prefix, part in {"": estimator, **{f"{k}__": v for k, v in params.items()}}.items():
        if type(part).__module__.startswith("lightgbm."):
            names = {prefix + k: prefix + v for k, v in _lightgbm_names(part).items()} | names
    for key in keys:
        require_among(type(estimator), [key], [n for n in names if names[n] == n], names.get(key))


def require_among(
    kind: type, keys: Iterable[str], names: Collection[str], meant: str | None = None
) -> None:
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

    get_params lists only a few of them, and a main name there overrules its synonyms.
    """
    own = estimator.get_params()
    names: dict[str, str] = {}
    groups = import_module("lightgbm.basic")._ConfigAliases._get_all_param_aliases()
    for main, synonyms in groups.items():
        names |= {name: main if main in own else name for name in synonyms}
    return names
