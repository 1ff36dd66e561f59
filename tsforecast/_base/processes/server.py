"""The fork server: imports libraries once, and forks a process for each request.

It runs no study and no code of the user's, so each of its children starts as clean as a new
interpreter. Run as a file, it imports only the standard library until it is asked to.

A request is a JSON object with four file descriptors: the child's standard input, output and
error, and a socket on which the server reports the child's id and then its exit code.
"""

import gc
import importlib
import json
import os
import pkgutil
import runpy
import select
import signal
import socket
import sys
import threading
import time
import traceback
from contextlib import suppress
from typing import Any, NoReturn

_IDLE_SECONDS = 600  # then the server ends, to free its memory
_LONGEST_REQUEST = 1 << 20


class Server:
    def __init__(self, control: socket.socket) -> None:
        self._control, self._parent = control, os.getppid()
        self._children: dict[int, int] = {}  # each process id's status socket
        self._loaded: set[str] = set()

    def run(self) -> NoReturn:
        gc.disable()  # imports make many objects and little garbage
        # A handler, so that an exit is reported even while the next request's libraries load.
        signal.signal(signal.SIGCHLD, lambda *_: self._reap())
        while True:
            if not select.select([self._control], [], [], _IDLE_SECONDS)[0]:
                if not self._children:
                    self._control.shutdown(socket.SHUT_RD)  # what was already sent still arrives
                continue
            message, descriptors, _, _ = socket.recv_fds(self._control, _LONGEST_REQUEST, 4)
            if not message:
                break
            request = json.loads(message)
            self._preload(request)
            self._fork(request, *descriptors)
        # Workers die with this process, and another study may still be using them.
        while self._children and os.getppid() == self._parent:
            time.sleep(0.05)
        os._exit(0)

    def _preload(self, request: dict[str, Any]) -> None:
        sys.path[:] = request["path"] or sys.path
        importlib.invalidate_caches()
        for name in request["preload"]:
            if name not in self._loaded:
                self._loaded.add(name)
                # Only a head start: a failure happens again in the child, which reports it.
                with suppress(Exception):
                    found = pkgutil.resolve_name(name)
                    if callable(found):
                        found()
        gc.freeze()  # or a child's collections would copy every page that it shares

    def _fork(self, request: dict[str, Any], *descriptors: int) -> None:
        *streams, status = descriptors
        if select.select([status], [], [], 0)[0]:  # closed: the request was given up meanwhile
            for descriptor in descriptors:
                os.close(descriptor)
            return
        alone = threading.active_count() == 1
        if (pid := os.fork()) == 0:
            try:
                signal.signal(signal.SIGCHLD, signal.SIG_DFL)
                os.setsid()
                for number, stream in enumerate(streams):
                    os.dup2(stream, number)
                for descriptor in (*descriptors, *self._children.values()):
                    os.close(descriptor)
                self._control.close()
                _become(request, alone)
                os._exit(0)
            except BaseException:
                traceback.print_exc()
            finally:
                os._exit(1)
        for stream in streams:
            os.close(stream)
        _report(status, pid)
        self._children[pid] = status
        self._reap()

    def _reap(self) -> None:
        for pid in list(self._children):
            with suppress(ChildProcessError):  # a nested call of the handler was first
                ended, state = os.waitpid(pid, os.WNOHANG)
                if ended:
                    with suppress(ProcessLookupError):
                        os.killpg(pid, signal.SIGKILL)  # whatever the child started
                    status = self._children.pop(pid)
                    _report(status, os.waitstatus_to_exitcode(state))
                    os.close(status)


def _report(status: int, number: int) -> None:
    with suppress(OSError):  # nobody is listening any more
        os.write(status, str(number).encode())


def _become(request: dict[str, Any], alone: bool) -> None:
    """Run the script as if the requesting process had started it just now."""
    os.chdir(request["folder"])
    os.environ.clear()
    os.environ.update(request["environment"])
    if not alone:  # a library started a thread, whose locks this copy could wait on for ever
        os.execv(sys.executable, [sys.executable, "-P", "-u", request["script"]])
    if random := sys.modules.get("numpy.random"):
        random.seed()  # or all children would draw the same numbers
    gc.enable()
    runpy.run_path(request["script"], run_name="__main__")


if __name__ == "__main__":
    Server(socket.socket(fileno=int(sys.argv[1]))).run()
