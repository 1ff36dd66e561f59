"""An in-memory cache of results that trials share, dropping the least recently used first."""

import dataclasses
import hashlib
import os
import threading
from collections import OrderedDict
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numpy as np
from pydantic import BaseModel

from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes, note

T = TypeVar("T")

_BUDGET_VARIABLE = "TSFORECAST_CACHE_MB"
_DEFAULT_BUDGET_MB = 512
_BYTES_PER_OBJECT = 100
_SCALARS = (str, int, float, bytes, type(None), np.generic)

_entries: OrderedDict[bytes, tuple[object, list[str], int]] = OrderedDict()
_held_bytes = 0
_lock = threading.Lock()


class _NoFingerprintError(Exception):
    """The key holds an object whose content cannot be read."""


def remember(key: object, compute: Callable[[], T]) -> T:
    """Return `compute()`, reusing the result of an earlier call in this process with an equal key.

    Use it for work that several trials share. The cache holds `TSFORECAST_CACHE_MB` megabytes
    (512 by default), and drops the least recently used results first.

    Args:
        key: Everything that the result depends on, and a label for the computation. It is
            compared by content, and may hold scalars, arrays, series, plugins, dataclasses, and
            tuples, lists and dicts of these. If it holds anything else, nothing is cached.
        compute: Computes the result. Its calls of `note` are repeated when the result is reused.

    Returns:
        The result. Callers share it, so they must not change it.

    Example:
        >>> import numpy as np
        >>> from tsforecast.plugin import remember
        >>> values = np.array([1.0, 2.0, 3.0])
        >>> first = remember(("cumsum", values), values.cumsum)
        >>> remember(("cumsum", values.copy()), values.cumsum) is first
        True
    """
    global _held_bytes
    budget = _budget_bytes()
    try:
        digest = fingerprint(key) if budget else None
    except _NoFingerprintError:
        digest = None
    if digest is None:
        return compute()
    with _lock:
        entry = _entries.get(digest)
        if entry is not None:
            _entries.move_to_end(digest)
    if entry is None:
        with collect_notes() as notes:
            result = compute()
        entry = (result, notes, _bytes_of(result, set()) + 3 * _BYTES_PER_OBJECT)
        with _lock:
            if entry[2] <= budget and digest not in _entries:
                _entries[digest] = entry
                _held_bytes += entry[2]
            while _held_bytes > budget:
                _held_bytes -= _entries.popitem(last=False)[1][2]
    for text in entry[1]:
        note(text)
    return cast(T, entry[0])


def forget_all() -> None:
    global _held_bytes
    with _lock:
        _entries.clear()
        _held_bytes = 0


def fingerprint(value: object) -> bytes:
    """A hash of a value's content, comparable only within this process."""
    digest = hashlib.sha256()
    _hash_into(value, digest.update)
    return digest.digest()


def _budget_bytes() -> int:
    text = os.environ.get(_BUDGET_VARIABLE, str(_DEFAULT_BUDGET_MB))
    if not text.isdecimal():
        raise InputError(f"{_BUDGET_VARIABLE} must be a whole number of megabytes, not '{text}'.")
    return int(text) << 20


def _hash_into(value: object, update: Callable[[Any], None]) -> None:
    if isinstance(value, _SCALARS):
        update(f"{value!r};".encode())
    elif isinstance(value, np.ndarray) and value.dtype != object:
        update(f"{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif isinstance(value, tuple | list | dict | BaseModel) or dataclasses.is_dataclass(value):
        # A class redefined in a notebook keeps its name, so its identity counts.
        update(f"{type(value).__qualname__}@{id(type(value))}(".encode())
        for child in _children(value):
            _hash_into(child, update)
        update(b")")
    else:
        raise _NoFingerprintError


def _children(value: object) -> Iterator[object]:
    if isinstance(value, dict):
        for pair in value.items():
            yield from pair
    elif isinstance(value, tuple | list):
        yield from value
    elif dataclasses.is_dataclass(value):
        yield from (getattr(value, f.name) for f in dataclasses.fields(value) if f.compare)
    elif isinstance(value, BaseModel):
        yield from vars(value).values()
        yield value.__pydantic_private__
    elif not isinstance(value, type):
        yield from getattr(value, "__dict__", {}).values()


def _bytes_of(value: object, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        # A view keeps the whole array that it looks into in memory.
        held = value.nbytes if value.base is None else _bytes_of(value.base, seen)
        return _BYTES_PER_OBJECT + held
    return _BYTES_PER_OBJECT + sum(_bytes_of(child, seen) for child in _children(value))
