"""An in-memory cache of results that trials share, dropping the least recently used first."""

import dataclasses
import hashlib
import io
import os
import pickle
import threading
from collections.abc import Callable, Iterator
from functools import cache, lru_cache
from types import FunctionType
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
from cachetools import LRUCache

from tsforecast._base.errors import InputError
from tsforecast._base.fit_log import FitLog, collect_metrics, log_again
from tsforecast._base.notes import Note, collect_notes, note

T = TypeVar("T")

_BUDGET_VARIABLE = "TSFORECAST_CACHE_MB"
_DEFAULT_BUDGET_MB = 512
_BYTES_PER_OBJECT = 100

_lock = threading.Lock()
_identified: dict[int, object] = {}  # kept alive, so that no other class or function gets the id


class _Entry(NamedTuple):
    result: object
    notes: list[Note]
    log: FitLog
    size: int


def remember(key: object, compute: Callable[[], T]) -> T:
    """Return `compute()`, reusing the result of an earlier call in this process with an equal key.

    Use it for work that several trials share. The cache holds `TSFORECAST_CACHE_MB` megabytes
    (512 by default), and drops the least recently used results first.

    Args:
        key: Everything that the result depends on, and a label for the computation. It is
            compared by content, and may hold anything that can be pickled, such as arrays, series,
            plugins and estimators. Otherwise nothing is cached.
        compute: Computes the result. Its calls of `note` and `log_metric` count again when the
            result is reused.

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
    entries = _entries()
    digest = fingerprint(key) if entries.maxsize else None
    if digest is None:
        return compute()
    with _lock:
        entry = entries.get(digest)
    if entry is None:
        with collect_notes() as notes, collect_metrics() as log:
            result = compute()
        entry = _Entry(result, notes, log, _bytes_of((result, log), set()) + _BYTES_PER_OBJECT)
        with _lock:
            if entry.size <= entries.maxsize:
                entries[digest] = entry
    for made in entry.notes:
        note(made)
    log_again(entry.log)
    return cast(T, entry.result)


def forget_all() -> None:
    with _lock:
        _entries().clear()


def fingerprint(value: object) -> bytes | None:
    """A hash of a value's pickle, comparable only within this process. None if it has none."""
    pickled = io.BytesIO()
    pickler = _KeyPickler(pickled)
    pickler.fast = True  # or else equal values would differ by which of their parts are shared
    try:
        pickler.dump(value)
    except (pickle.PicklingError, TypeError, AttributeError, ValueError, RecursionError):
        return None
    return hashlib.sha256(pickled.getbuffer()).digest()


class _KeyPickler(pickle.Pickler):
    def reducer_override(self, value: Any) -> Any:
        """Write an object as the tuple of what identifies it. The pickle is never loaded."""
        kind: type = type(value)
        if kind is np.ndarray and value.dtype.kind in "biufM":
            return tuple, (value.dtype.str, value.shape, value.tobytes())
        if isinstance(value, type | FunctionType) and value is not tuple:
            # A class that is defined again in a notebook keeps its name, so its identity counts.
            _identified[id(value)] = value
            return tuple, (id(value),)
        compared = _compared_fields(kind)
        if not compared:
            return NotImplemented
        return tuple, (kind, *(getattr(value, name) for name in compared))


@cache
def _compared_fields(kind: type) -> list[str]:
    """The fields that say what a dataclass is, or none for another class."""
    if not dataclasses.is_dataclass(kind):
        return []
    return [field.name for field in dataclasses.fields(kind) if field.compare]


def _entries() -> LRUCache[bytes, _Entry]:
    return _cache_of(os.environ.get(_BUDGET_VARIABLE, str(_DEFAULT_BUDGET_MB)))


@lru_cache(maxsize=1)
def _cache_of(megabytes: str) -> LRUCache[bytes, _Entry]:
    if not megabytes.isdecimal():
        raise InputError(
            f"{_BUDGET_VARIABLE} must be a whole number of megabytes, not '{megabytes}'."
        )
    return LRUCache(int(megabytes) << 20, getsizeof=lambda entry: entry.size)


def _bytes_of(value: object, seen: set[int]) -> int:
    if id(value) in seen:
        return 0
    seen.add(id(value))
    if isinstance(value, np.ndarray):
        # A view keeps the whole array that it looks into in memory.
        held = value.nbytes if value.base is None else _bytes_of(value.base, seen)
        return _BYTES_PER_OBJECT + held
    return _BYTES_PER_OBJECT + sum(_bytes_of(part, seen) for part in _parts(value))


def _parts(value: object) -> Iterator[object]:
    if isinstance(value, dict):
        yield from value.values()
    elif isinstance(value, tuple | list):
        yield from value
    elif dataclasses.is_dataclass(value) and not isinstance(value, type):
        yield from (getattr(value, name) for name in _compared_fields(type(value)))
    elif not isinstance(value, type):
        yield from getattr(value, "__dict__", {}).values()
        yield getattr(value, "__pydantic_private__", None)
