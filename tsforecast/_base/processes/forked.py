"""Starts children from a fork server that is kept between runs, so that libraries load once.

A user's program is never forked, since it may have threads. `multiprocessing`'s fork server
would not do: it imports the user's script again, and keeps the environment that it started with.
"""

import atexit
import io
import json
import os
import signal
import socket
import subprocess
import sys
import threading
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import IO, NamedTuple, cast

from tsforecast._base.errors import InputError
from tsforecast._base.processes import server
from tsforecast._base.processes.child import DETACHED, Child, Spawned

_SWITCH = "TSFORECAST_FORK"
_STATUS = Path("/proc/self/status")
_INHERITED = ("Umask", "Uid", "Gid", "Groups", "Cpus_allowed")
# Variables that need no new server: pytest's name of each test, and scikit-learn's own settings.
_PASSING = ("PYTEST_CURRENT_TEST", "KMP_DUPLICATE_LIB_OK", "KMP_INIT_AT_FORK")


class _Server(NamedTuple):
    control: socket.socket
    conditions: object


_servers: dict[str, _Server] = {}  # the current one for each script
_spawned: list[subprocess.Popen[bytes]] = []
_copies: list[int] = []  # the ids of the servers that were forked from this process
_lock = threading.Lock()


def start(
    script: str,
    environment: Mapping[str, str],
    preload: Sequence[str],
    path: Sequence[str] = (),
    quiet: bool = False,
) -> Child:
    """Run a Python file in a new process, in the working folder.

    Args:
        script: The file.
        environment: All of the child's environment variables.
        preload: What the server may do beforehand: modules to import, and functions to call, as
            "module:name". None may be the user's, who could edit it before the next run.
        path: The `sys.path` to find those on. Default: that of a new interpreter.
        quiet: Drop the child's standard error.
    """
    if not _forks():
        return Spawned(script, environment, quiet)
    request = {
        "script": script,
        "environment": dict(environment),
        "preload": list(preload),
        "folder": os.getcwd(),
        "path": list(map(os.path.abspath, path)),
    }
    conditions = _conditions(environment)
    with _lock:
        if held := _servers.pop(script, None):
            if held.conditions == conditions:
                with suppress(OSError):  # it has ended, as it does when idle
                    child = _Forked(held.control, request, quiet)
                    _servers[script] = held
                    return child
            held.control.close()
        _servers[script] = fresh = _Server(_spawn_server(environment), conditions)
        try:
            return _Forked(fresh.control, request, quiet)
        except OSError:  # as when the environment is too large for one message
            return Spawned(script, environment, quiet)


def serve_from_here(script: str, environment: Mapping[str, str]) -> None:
    """Make a copy of this process the server for a script, so that it has this one's imports.

    This process must hold nothing of the user's. The environment must ask for one BLAS thread.
    """
    if not _forks() or threading.active_count() > 1:
        return
    from threadpoolctl import threadpool_limits

    control, far = _socket_pair(socket.SOCK_SEQPACKET)
    if (pid := os.fork()) == 0:
        try:
            control.close()
            os.setsid()
            _detach_streams()
            os.environ.update(environment)
            threadpool_limits(1)  # the loaded libraries have read the environment already
            del sys.path[: not sys.flags.safe_path]  # as -P leaves it
            server.Server(far).run()
        finally:
            os._exit(1)
    far.close()
    _copies.append(pid)
    _servers[script] = _Server(control, _conditions(environment))


def _detach_streams() -> None:
    """Point the standard streams nowhere, and make them unbuffered, as -u does."""
    nowhere = os.open(os.devnull, os.O_RDWR)
    for descriptor in (0, 1, 2):
        os.dup2(nowhere, descriptor)
    sys.stdout, sys.stderr = (
        io.TextIOWrapper(
            io.FileIO(descriptor, "w", closefd=False), errors="backslashreplace", write_through=True
        )
        for descriptor in (1, 2)
    )


def _forks() -> bool:
    """Windows cannot fork, and macOS's system libraries do not survive it."""
    setting = os.environ.get(_SWITCH, "1")
    if setting not in ("0", "1"):
        raise InputError(f"{_SWITCH} must be 0 or 1, not '{setting}'.")
    return setting == "1" and sys.platform == "linux" and _STATUS.exists()


def _conditions(environment: Mapping[str, str]) -> object:
    """What a child inherits, or a library reads as it loads. A change needs a new server."""
    variables = {key: text for key, text in environment.items() if key not in _PASSING}
    lines = _STATUS.read_text(encoding="latin-1").splitlines()
    status = [line for line in lines if line.startswith(_INHERITED)]
    return variables, status, _STATUS.with_name("limits").read_bytes(), os.nice(0), sys.executable


def _socket_pair(kind: int) -> tuple[socket.socket, socket.socket]:
    pair = socket.socketpair(type=kind)
    for end in pair:
        end.settimeout(None)  # whatever the program's default is
    return pair


def _spawn_server(environment: Mapping[str, str]) -> socket.socket:
    control, far = _socket_pair(socket.SOCK_SEQPACKET)
    with far:
        process = subprocess.Popen(
            [sys.executable, "-P", "-u", server.__file__, str(far.fileno())],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            pass_fds=[far.fileno()],
            env=environment,
            **DETACHED,
        )
    _spawned[:] = [process, *(each for each in _spawned if each.poll() is None)]
    return control


class _Forked(Child):
    """Its pipes are sockets, which can be shut while the server has yet to fork it."""

    def __init__(self, control: socket.socket, request: object, quiet: bool) -> None:
        with ExitStack() as theirs, ExitStack() as ours:
            kinds = (socket.SOCK_STREAM, socket.SOCK_STREAM, socket.SOCK_SEQPACKET)
            near, far = zip(*map(_socket_pair, kinds), strict=True)
            for own, other in zip(near, far, strict=True):
                ours.enter_context(own)
                theirs.enter_context(other)
            errors = 2
            if quiet or sys.__stderr__ is None:
                errors = theirs.enter_context(open(os.devnull, "wb")).fileno()
            descriptors = [far[0].fileno(), far[1].fileno(), errors, far[2].fileno()]
            socket.send_fds(control, [json.dumps(request).encode()], descriptors)
            ours.pop_all()
        *self._pipes, self._status = near
        self.stdin = cast(IO[bytes], near[0].makefile("wb"))
        self.stdout = cast(IO[bytes], near[1].makefile("rb"))
        self._pid: int | None = None
        self._code: int | None = None
        self._lock = threading.RLock()

    def has_started(self) -> bool:
        self._listen(socket.MSG_DONTWAIT)
        return self._pid is not None

    def has_ended(self) -> bool:
        self._listen(socket.MSG_DONTWAIT)
        return self._code is not None

    def kill(self) -> None:
        with self._lock:
            if not self.has_ended() and self._pid:
                # By its id first, since it may not lead a group yet.
                for kill in (os.kill, os.killpg):
                    with suppress(ProcessLookupError):
                        kill(self._pid, signal.SIGKILL)
            for pipe in self._pipes:  # a child that is yet to be forked ends when it reads
                with suppress(OSError):
                    pipe.shutdown(socket.SHUT_RDWR)

    def _wait(self) -> int:
        with self._lock:
            if self.has_started():
                self.kill()
                self._listen(0)
            if self._code is None:
                self._code = -signal.SIGKILL
            for end in (*self._pipes, self._status):
                end.close()
            return self._code

    def _listen(self, flags: int) -> None:
        with self._lock, suppress(BlockingIOError):
            while self._code is None:
                message = self._status.recv(32, flags)
                if not message:  # the server was killed
                    self._code = -signal.SIGKILL
                elif self._pid is None:
                    self._pid = int(message)
                else:
                    self._code = int(message)


def _forget_servers() -> None:
    for held in _servers.values():
        held.control.close()
    _servers.clear()
    _spawned.clear()
    _copies.clear()


@atexit.register
def _end_servers() -> None:
    for process in _spawned:
        process.kill()
        process.wait()
    for pid in _copies:
        with suppress(ProcessLookupError, ChildProcessError):
            os.kill(pid, signal.SIGKILL)
            os.waitpid(pid, 0)
    _forget_servers()


def _after_fork() -> None:
    global _lock
    _lock = threading.Lock()
    _forget_servers()  # they are the parent's


if sys.platform == "linux":
    os.register_at_fork(after_in_child=_after_fork)
