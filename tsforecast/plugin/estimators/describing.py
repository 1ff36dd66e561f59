"""Writes an estimator as its class and the parameters that differ from their defaults."""

import inspect
from typing import Any

import numpy as np

from tsforecast._base.trust import import_name
from tsforecast.plugin.estimators.building import REQUIRED, arguments_of, params_of, sequence_type
from tsforecast.plugin.estimators.resolving import RANGE_KEYS, Known, is_cache

# A mapping with one of these keys would be read back as something else.
_RESERVED = RANGE_KEYS | {"class", "function", "tuple", "list", "array", "slice"}


class UndescribableError(Exception):
    """A value has no form in a file. The message says why."""


def described(value: Any, known: Known, default: object = None) -> Any:
    """A value as plain lists, mappings and scalars. `default` is that of its parameter."""
    if isinstance(value, np.generic) and value.dtype.kind in "biufU":
        value = value.item()
    if value is None or type(value) in (bool, int, float, str):
        return value
    if type(value) in (list, tuple):
        items = [described(item, known) for item in value]
        is_plain = type(value) is sequence_type(value, default)
        return items if is_plain else {type(value).__name__: items}
    if type(value) is dict:
        if not all(isinstance(key, str) and key not in _RESERVED for key in value):
            raise UndescribableError(f"a study cannot hold a mapping with the keys {list(value)}")
        return {key: described(item, known) for key, item in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU":
        return {"array": value.tolist()}
    if isinstance(value, slice):
        return {"slice": described([value.start, value.stop, value.step], known)}
    if inspect.isroutine(value) or isinstance(value, type | np.ufunc):
        return {"function": _importable_name(value)}
    return _estimator(value, known)


def class_name(kind: type, known: Known) -> str:
    """A known class's own name, or else the name to import it by."""
    return kind.__name__ if _is_known(kind, known) else _importable_name(kind)


def _estimator(estimator: Any, known: Known) -> dict[str, Any]:
    kind = type(estimator)
    if kind.__name__ == "FrozenEstimator":
        raise UndescribableError("a FrozenEstimator holds a fit, which no parameters describe")
    is_estimator = hasattr(kind, "get_params") or _is_known(kind, known)
    params = params_of(estimator) if is_estimator else None
    if params is None:
        raise UndescribableError(f"{kind.__name__} has no get_params")
    arguments = arguments_of(kind)
    written = {"class": class_name(kind, known)}
    for key, value in params.items():
        default = arguments.get(key, REQUIRED)
        is_scalar = isinstance(value, int | float | str | tuple)
        is_default = value is default or (is_scalar and repr(value) == repr(default))
        if not is_default and not is_cache(key, value):  # a cache changes no result
            written[key] = described(value, known, default)
    output = _output_container(estimator)
    if output:
        written["set_output"] = output
    return written


def _output_container(estimator: Any) -> str | None:
    """What `set_output(transform=...)` was given. scikit-learn has no public way to read it."""
    container: str | None = getattr(estimator, "_sklearn_output_config", {}).get("transform")
    return container


def _importable_name(value: Any) -> str:
    name = import_name(value)
    if name:
        return name
    label = getattr(value, "__name__", repr(value))
    raise UndescribableError(f"{label} is not defined at the top level of a module")


def _is_known(kind: type, known: Known) -> bool:
    module = known.get(kind.__name__)
    return module is not None and f"{kind.__module__}.".startswith(f"{module}.")
