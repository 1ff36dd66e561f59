"""A worker process: it holds one problem at a time, and runs tasks on it within a time limit."""

import importlib
import io
import os
import pickle
import re
import socket
import sys
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import lru_cache
from types import FunctionType
from typing import Any

import cloudpickle

from tsforecast._base import processes
from tsforecast._base.cache import forget_all
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.imported_code import Source, import_from
from tsforecast._base.plugin import Plugin
from tsforecast.discovery.sources import import_built_ins
from tsforecast.discovery.third_party import describe_error, is_third_party, packages_of
from tsforecast.executors.base import Lost

_ATTEMPTS = 2
_CACHED_FUNCTION = type(lru_cache(len))
_EXIT = re.compile(r"\{(\w+)\((-?\d+)\)")  # as loky reports it: {SIGSEGV(-11)} or {EXIT(3)}

_problem: Any = None  # in the worker process


@dataclass(frozen=True)
class Packed:
    """A pickled problem or task."""

    content: bytes
    packages: frozenset[str]
    """The user's and third parties' packages whose classes or functions it holds."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO, buffer_callback: Callable[..., bool] | None) -> None:
        super().__init__(file, buffer_callback=buffer_callback)
        self.definitions: list[Any] = []

    def reducer_override(self, value: object) -> Any:
        if isinstance(value, type | FunctionType):
            self.definitions.append(value)
        if isinstance(value, _CACHED_FUNCTION) and not _is_importable(value.__module__):
            # cloudpickle sends such a module's functions by value, but not their caches.
            cache = value.cache_parameters()
            return _with_cache, (value.__wrapped__, cache["maxsize"], cache["typed"])
        return super().reducer_override(value)


def _is_importable(module: str) -> bool:
    return module in sys.modules and module != "__main__"


def _with_cache(function: Callable[..., Any], size: int | None, typed: bool) -> Callable[..., Any]:
    return lru_cache(size, typed)(function)


def pack(problem: object, buffer_callback: Callable[..., bool] | None = None) -> Packed:
    file = io.BytesIO()
    pickler = _Pickler(file, buffer_callback)
    try:
        pickler.dump(problem)
    except Exception as error:
        raise InputError(
            f"The study holds an object that cannot be sent to a worker process ({error}). "
            "Create it inside the plugin's fit, or run with workers=0."
        ) from error
    classes = (each for each in pickler.definitions if isinstance(each, type))
    plugins = packages_of(each for each in classes if issubclass(each, Plugin))
    packages = {str(each.__module__).partition(".")[0] for each in pickler.definitions}
    foreign = frozenset(package for package in packages if is_third_party(package, plugins))
    return Packed(file.getvalue(), foreign)


@dataclass
class Worker:
    """Runs tasks in a process, which is started at once, and again after a timeout or a crash.

    Args:
        problem: The pickled problem.
        sources: The text to import the user's modules from.
        is_reusable: Whether the process may come from an earlier run, and serve a later one. One
            that runs the user's code may not, since that code can be edited, or leave state behind.
    """

    problem: bytes
    sources: Mapping[str, Source] = field(default_factory=dict)
    is_reusable: bool = False

    def __post_init__(self) -> None:
        self._lock = threading.Lock()
        self._is_busy = False
        self._is_closed = False
        self._start()

    def run(self, task: bytes, seconds: float | None) -> bytes | Lost:
        """The pickled result of the pickled task. Loading the problem is not part of its time."""
        for _ in range(_ATTEMPTS):
            process, loaded = self._begin_task()
            started = time.monotonic()
            try:
                failure = loaded.result()
                if failure:
                    break
                started = time.monotonic()
                reply = process.submit(_answer, task).result(seconds)
                self._is_busy = False
                return reply
            except TimeoutError:
                process.kill()
                reason = f"Timed out after {seconds:g} s (search.trial_seconds)."
                return Lost(reason, time.monotonic() - started)
            except RuntimeError as error:  # loky's, for a process that has ended
                cause = _cause_of(error)
        else:
            return Lost(f"The worker died twice ({cause}).", time.monotonic() - started)
        if isinstance(failure, InputError):
            raise failure
        raise RunError(
            f"The worker on {socket.gethostname()} cannot load the study ({failure}). Install "
            "the same tsforecast and plugins there, or pass the plugin with --plugin FILE.py."
        )

    def close(self) -> None:
        """Stop any task. Safe to call while another thread waits for one."""
        with self._lock:
            if self._is_closed:
                return
            self._is_closed = True
        if self.is_reusable and not self._is_busy and self._loaded.done():
            self._process.submit(_unload)
            processes.release(self._process)
        else:
            self._process.kill()

    def _start(self) -> None:
        self._process = processes.take(processes.WORKER, os.environ, unused=not self.is_reusable)
        self._loaded = self._process.submit(_load, self.problem, self.sources)

    def _begin_task(self) -> "tuple[processes.Process, Future[InputError | str | None]]":
        with self._lock:
            if self._is_closed:
                raise RunError("The run was stopped.")
            if self._is_busy:  # the last task did not end well
                self._process.kill()
                self._start()
            self._is_busy = True
            return self._process, self._loaded


def _cause_of(error: RuntimeError) -> str:
    found = _EXIT.search(str(error))
    if not found:
        return str(error)
    name, code = found.groups()
    if int(code) >= 0:
        return f"exit code {code}"
    return f"{name}, perhaps for lack of memory" if name == "SIGKILL" else name


# The rest runs in the worker process.


def preload() -> None:
    """Import what every study needs, and nothing of the user's."""
    importlib.import_module("tsforecast.search.trial")
    import_built_ins()


def _load(problem: bytes, sources: Mapping[str, Source]) -> InputError | str | None:
    """Returns what went wrong, if anything did."""
    global _problem
    importlib.invalidate_caches()
    if sources:
        import_from(sources)
    try:
        _problem = pickle.loads(problem)
        _problem.warm_up()
    except InputError as error:
        return error
    except BaseException as error:
        return describe_error(error)
    return None


def _answer(task: bytes) -> bytes | Lost:
    started = time.monotonic()
    try:
        return bytes(cloudpickle.dumps(pickle.loads(task)(_problem)))
    except BaseException as error:  # as when a fit cannot be pickled, or a plugin calls sys.exit
        return Lost(f"The worker failed ({describe_error(error)}).", time.monotonic() - started)


def _unload() -> None:
    global _problem
    _problem = None
    forget_all()
