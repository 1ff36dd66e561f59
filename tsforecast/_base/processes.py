"""Child processes, on loky. They end with this process, and are kept warm between runs.

This module imports nothing heavy, because a command uses it before its own imports.
"""

import atexit
import gc
import io
import multiprocessing.context
import multiprocessing.util
import os
import pkgutil
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, TypeVar

import psutil

from tsforecast._base.errors import InputError, RunError

# Importing loky registers it with multiprocessing, under the name that joblib's own copy has taken.
# The program's joblib must go on getting its own.
_start_methods = vars(multiprocessing.context)["_concrete_contexts"]
_taken = dict(_start_methods)
import loky.backend.context  # noqa: E402

_start_methods.update(_taken)

T = TypeVar("T")

_IDLE_VARIABLE = "TSFORECAST_IDLE_SECONDS"
_IDLE_SECONDS = 300  # then a kept process ends, to free its memory
_WATCH_SECONDS = 0.1  # between two looks at whether a process has ended
_OBJECTS_BETWEEN_COLLECTIONS = 50_000  # Python's 700 slows imports, which make little garbage
_FIRST_AT_EXIT = 100  # a priority above that of multiprocessing's own finalizers

_ENVIRONMENT = {
    # One thread each avoids oversubscription, and makes scores independent of the worker count.
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "VECLIB_MAXIMUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",  # a killed process loses no output
    "LOKY_MAX_MEMORY_LEAK_SIZE": "1e18",  # loky would take a full cache for a leak, and restart
}
# Variables that need no new process: pytest's name of each test, and scikit-learn's own settings.
_HARMLESS_VARIABLES = ("PYTEST_CURRENT_TEST", "KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK")
_INHERITED_STATUS = ("Umask", "Uid", "Gid", "Groups", "Cpus_allowed")

_idle: dict["Process", threading.Timer] = {}
_lock = threading.RLock()
_channel: "Connection[Any, Any]"  # in a child: its end of `Process.channel`


@dataclass(frozen=True)
class Role:
    """What a process is for. One that was kept serves the same role again.

    Args:
        preload: A function for it to call at once, as "module:name", to import its libraries.
        quiet: Drop what it prints. Otherwise that goes to standard error.
        grace_seconds: How long it may outlive this process.
    """

    preload: str
    quiet: bool = False
    grace_seconds: float = 0


WORKER = Role("tsforecast.executors.worker:preload")


class Process:
    """A child that runs functions one at a time. Get one from `take`, and `keep` or `kill` it.

    Attributes:
        channel: For messages to and from a running function, which finds its end in `channel()`.
        is_used: Whether it was kept from an earlier run.
    """

    def __init__(self, role: Role, environment: Mapping[str, str]) -> None:
        self.is_used = False
        self._conditions = _conditions(role, environment)
        self.channel, childs_end = multiprocessing.Pipe()
        with childs_end, _able_to_spawn():
            self._executor = loky.ProcessPoolExecutor(
                max_workers=1,
                context=loky.backend.context.LokyContext(),
                env={**environment, **_ENVIRONMENT},
                initializer=_set_up,
                initargs=(role, os.getpid(), childs_end),
            )
            self._executor.submit(_preload, role)
        # A process of multiprocessing's would otherwise wait for this child for ever as it exits.
        self._kill = multiprocessing.util.Finalize(
            None, self._executor.shutdown, (True, True), exitpriority=_FIRST_AT_EXIT
        )

    def submit(self, function: Callable[..., T], *arguments: object) -> "Future[T]":
        """Call a function there. If the process has ended, the future holds a RuntimeError."""
        future: Future[T] = Future()
        try:
            future = self._executor.submit(function, *arguments)
        except RuntimeError as error:
            future.set_exception(error)
        return future

    def kill(self) -> None:
        """End it and its descendants, even inside native code. Any thread may call this."""
        self._kill()

    def keep(self) -> None:
        """Leave it for a later `take`, for a while."""
        seconds = _idle_seconds()
        if not seconds:
            self.kill()
            return
        with _lock:
            _idle[self] = threading.Timer(seconds, _end_if_idle, [self])
            _idle[self].daemon = True
            _idle[self].start()


def take(role: Role, environment: Mapping[str, str], unused: bool = False) -> Process:
    """A process with these environment variables, in the working folder and with this `sys.path`.

    It is one that was kept, if that is as good as a new one. With `unused` it has served no run.
    """
    conditions = _conditions(role, environment)
    _idle_seconds()  # so that a wrong setting is reported before the run
    with _lock:
        for process in [each for each in _idle if each._conditions[0] == role]:
            if process._conditions != conditions:
                _end_if_idle(process)
            elif not (unused and process.is_used):
                _idle.pop(process).cancel()
                entered = process.submit(_enter, os.getcwd(), sys.path)
                if not (entered.done() and entered.exception()):  # or it has died meanwhile
                    return process
                process.kill()
        try:
            process = Process(role, environment)
        except OSError as error:
            raise RunError(
                f"Cannot start a process ({error}). On Linux that needs a writable /dev/shm. A "
                "study with workers=0 and tracking: false starts none."
            ) from error
    process.submit(_enter, os.getcwd(), sys.path)
    return process


def release(process: Process) -> None:
    """Keep a process whose run has ended well."""
    process.is_used = True
    process.submit(os.chdir, os.sep)  # or the working folder could not be removed on Windows
    process.keep()


def end_idle() -> None:
    """End every process that is kept."""
    for process in list(_idle):
        _end_if_idle(process)


def usable_cores() -> int:
    """Within the CPU affinity, and the quota of a container."""
    return int(loky.cpu_count())


def _end_if_idle(process: Process) -> None:
    with _lock:
        timer = _idle.pop(process, None)
    if timer:
        timer.cancel()
        process.kill()


def _idle_seconds() -> int:
    text = os.environ.get(_IDLE_VARIABLE, str(_IDLE_SECONDS))
    if not text.isdecimal():
        raise InputError(f"{_IDLE_VARIABLE} must be a whole number of seconds, not '{text}'.")
    return min(int(text), int(threading.TIMEOUT_MAX))


def _conditions(role: Role, environment: Mapping[str, str]) -> list[object]:
    """What a child inherits, or a library reads as it loads. A change needs a new process."""
    variables = {key: text for key, text in environment.items() if key not in _HARMLESS_VARIABLES}
    conditions: list[object] = [role, variables, psutil.Process().nice()]
    if not role.quiet:
        with suppress(OSError):  # standard error is closed
            conditions.append(os.fstat(2).st_ino)
    with suppress(OSError):  # only Linux has these files
        status = Path("/proc/self/status").read_text(encoding="latin-1").splitlines()
        conditions += [line for line in status if line.startswith(_INHERITED_STATUS)]
        conditions.append(Path("/proc/self/limits").read_bytes())
    return conditions


@contextmanager
def _able_to_spawn() -> Iterator[None]:
    """Meet loky's demands on the process that starts another."""
    current = multiprocessing.current_process()
    was_daemon = current.daemon
    safe_path = os.environ.get("PYTHONSAFEPATH", "")
    # A Dask worker is a daemon, which may have no children lest they outlive it. Ours do not.
    current.daemon = False
    # A file such as random.py in the working folder must not replace a module that loky needs.
    os.environ["PYTHONSAFEPATH"] = "1"
    try:
        # loky flushes both streams, which a program without a console lacks.
        with redirect_stdout(sys.stdout or io.StringIO()):  # noqa: SIM117
            with redirect_stderr(sys.stderr or io.StringIO()):
                yield
    finally:
        current.daemon = was_daemon
        if safe_path:
            os.environ["PYTHONSAFEPATH"] = safe_path
        else:
            del os.environ["PYTHONSAFEPATH"]


def _forget_parents_processes() -> None:
    global _lock
    _lock = threading.RLock()
    _idle.clear()


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_forget_parents_processes)


# The rest runs in the child.


def channel() -> "Connection[Any, Any]":
    """This child's end of `Process.channel`."""
    return _channel


def _set_up(role: Role, parent: int, connection: "Connection[Any, Any]") -> None:
    global _channel
    _channel = connection
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    if role.quiet:
        os.dup2(nowhere, 2)
    os.dup2(2, 1)  # standard output may be a forecast that is piped on
    _start_watcher(psutil.Process(parent), role.grace_seconds)
    # Processes that a plugin starts must behave as they do in the user's own.
    os.environ.pop("PYTHONSAFEPATH", None)
    multiprocessing.set_start_method(None, force=True)
    atexit.register(os._exit, 0)  # the parent would wait for every library to be unloaded


def _start_watcher(parent: psutil.Process, grace_seconds: float) -> None:
    """Leave Ctrl-C to the parent, and see that nothing started here outlives it or this process."""
    child = psutil.Process()
    if sys.platform == "win32":
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        threading.Thread(target=_watch, args=(parent, child, grace_seconds), daemon=True).start()
        return
    os.setsid()
    # A thread would not run while native code holds the interpreter's lock. After a second fork,
    # the watcher is no descendant of this process, and so is not killed along with it.
    middle = os.fork()
    if middle:
        os.waitpid(middle, 0)
        return
    if os.fork():
        os._exit(0)
    try:
        os.chdir(os.sep)
        os.closerange(0, max(map(int, os.listdir("/dev/fd"))) + 1)
        _watch(parent, child, grace_seconds)
    finally:
        os.killpg(0, signal.SIGKILL)  # the group also holds processes whose own parent has ended


def _watch(parent: psutil.Process, child: psutil.Process, grace_seconds: float) -> None:
    while _is_running(parent) and _is_running(child):
        time.sleep(_WATCH_SECONDS)
    end = time.monotonic() + grace_seconds
    while _is_running(child) and time.monotonic() < end:
        time.sleep(_WATCH_SECONDS)
    with suppress(psutil.NoSuchProcess):
        for process in [*child.children(recursive=True), child]:
            with suppress(psutil.Error):
                process.kill()


def _is_running(process: psutil.Process) -> bool:
    try:
        return bool(process.is_running() and process.status() != psutil.STATUS_ZOMBIE)
    except psutil.NoSuchProcess:
        return False


def _preload(role: Role) -> None:
    """Import the role's libraries early. If that fails, the first task fails and reports it."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    pkgutil.resolve_name(role.preload)()
    gc.freeze()


def _enter(folder: str, path: list[str]) -> None:
    os.chdir(folder)
    sys.path[:] = path
