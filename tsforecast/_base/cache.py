"""Reuse of results between trials, within a memory bound."""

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
    """Return `compute()`, or the result of an earlier call in this process with an equal key.

    The key is compared by content and must hold all that the result depends on: scalars, arrays,
    series, plugins, dataclasses and containers of them. With anything else in it, nothing is
    reused. Callers share the result, so they must not change it.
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
        entry = (result, notes, _size(result, set()) + 3 * _BYTES_PER_OBJECT)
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
    digest = hashlib.sha256()
    _feed(value, digest.update)
    return digest.digest()


def _budget_bytes() -> int:
    text = os.environ.get(_BUDGET_VARIABLE, str(_DEFAULT_BUDGET_MB))
    if not text.isdecimal():
        raise InputError(f"{_BUDGET_VARIABLE} must be a whole number of megabytes, not '{text}'.")
    return int(text) << 20


def _feed(value: object, update: Callable[[Any], None]) -> None:
    if isinstance(value, _SCALARS):
        update(f"{value!r};".encode())
    elif isinstance(value, np.ndarray) and value.dtype != object:
        update(f"{value.dtype.str}{value.shape}".encode())
        update(value.tobytes())
    elif isinstance(value, tuple | list | dict | BaseModel) or dataclasses.is_dataclass(value):
        # A class redefined in a notebook keeps its name, so its identity counts.
        update(f"{type(value).__qualname__}@{id(type(value))}(".encode())
        for child in _children(value):
            _feed(child, update)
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


def _size(value: object, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        # A view keeps its whole base alive.
        return _BYTES_PER_OBJECT + (value.nbytes if value.base is None else _size(value.base, seen))
    return _BYTES_PER_OBJECT + sum(_size(child, seen) for child in _children(value))
