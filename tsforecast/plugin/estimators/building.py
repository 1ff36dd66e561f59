"""Makes estimators from their resolved form, and sets their parameters."""

from collections.abc import Mapping, Sequence
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast.plugin.estimators.signatures import (
    REQUIRED,
    arguments_of,
    params_of,
    require_among,
    require_settable,
    takes_any_keyword,
)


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
    from sklearn.base import clone

    return clone(estimator, safe=False)


def with_params(estimator: Any, params: Mapping[str, Any]) -> Any:
    """The estimator with these parameters set. It may be changed in place."""
    kind = type(estimator)
    if params and not hasattr(estimator, "set_params"):
        if (own := params_of(estimator)) is None:
            raise InputError(f"{kind.__name__} has no set_params, so it takes no params.")
        return _estimator({"class": kind, **own, **params})
    # Outer ones first, because they may replace the part that an inner one belongs to.
    for depth in sorted({key.count("__") for key in params}):
        keys = [key for key in params if key.count("__") == depth]
        if hasattr(estimator, "get_params"):
            require_settable(estimator, keys)
        estimator.set_params(**{key: built(params[key], default=()) for key in keys})
    return estimator


def _estimator(written: Mapping[str, Any]) -> Any:
    params = dict(written)
    kind, output = params.pop("class"), params.pop("set_output", None)
    arguments = arguments_of(kind)
    if not takes_any_keyword(kind):
        require_among(kind, params, arguments)
    for key, default in arguments.items():
        if default is REQUIRED and key not in params:
            raise InputError(f"{kind.__name__} needs the parameter '{key}'. Give it in params.")
    params = {key: built(value, arguments.get(key)) for key, value in params.items()}
    try:
        estimator = kind(**params)
        return estimator.set_output(transform=output) if output else estimator
    except Exception as error:  # each library has its own
        raise InputError(f"Cannot make a {kind.__name__}: {error}") from error
