"""Keeps one worker process alive, and holds its tasks to their time limit."""

import contextlib
import os
import pickle
import signal
import socket
import subprocess
import sys
import threading
import time
from typing import Any

import cloudpickle
import psutil

from tsforecast._base.errors import InputError, RunError
from tsforecast.search.executors import worker
from tsforecast.search.executors.base import Lost

# One thread each avoids oversubscription, and makes scores independent of the worker count.
_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_ATTEMPTS = 2

# Options of `Popen` that keep Ctrl-C from a child process, so that the coordinator can end it.
DETACHED: dict[str, Any] = {"start_new_session": True}
if sys.platform == "win32":
    DETACHED = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}


def pack_job(job: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"The study holds an object that cannot be sent to a worker process ({error}). "
            "Create it inside the plugin's fit, or run with workers=0."
        ) from error


def kill_family(process: "subprocess.Popen[Any]") -> None:
    """Kill a process that was started as `DETACHED`, and its descendants."""
    if sys.platform != "win32":
        # macOS refuses to signal a group whose members have all ended.
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        return
    with contextlib.suppress(psutil.NoSuchProcess):
        for child in psutil.Process(process.pid).children(recursive=True):
            with contextlib.suppress(psutil.NoSuchProcess):
                child.kill()
    process.kill()


class Guard:
    def __init__(self, job: bytes) -> None:
        self._job = job
        self._process: subprocess.Popen[bytes] | None = None
        self._lock = threading.Lock()
        self._closed = False

    def start(self) -> subprocess.Popen[bytes]:
        """The running worker, started if need be."""
        if self._process and self._process.poll() is None:
            return self._process
        self._reap()
        with self._lock:
            if self._closed:
                raise RunError("The run was stopped.")
            self._process = process = subprocess.Popen(
                # Run as a file with -P, the worker imports nothing until it has our sys.path.
                [sys.executable, "-P", "-u", worker.__file__],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                env=os.environ | _ONE_THREAD,
                **DETACHED,
            )
        failure = pickle.loads(self._exchange(process, pickle.dumps(sys.path), self._job))
        if failure:
            self._reap()
            raise RunError(
                f"The worker on {socket.gethostname()} cannot load the study ({failure}). Install "
                "the same tsforecast and plugins there, or pass the plugin with --plugin FILE.py."
            )
        return process

    def run(self, task: bytes, seconds: float | None) -> bytes | Lost:
        for _ in range(_ATTEMPTS):
            started, expired = time.monotonic(), threading.Event()
            timer = threading.Timer(seconds or 0, self._expire, [expired])
            try:
                process = self.start()
                started = time.monotonic()
                if seconds is not None:
                    timer.start()
                return self._exchange(process, task)
            except EOFError:
                code = self._reap()
            finally:
                timer.cancel()
            if expired.is_set():
                reason = f"Timed out after {seconds:g} s (search.trial_seconds)."
                return Lost(reason, time.monotonic() - started)
        return Lost(f"The worker died twice ({_cause(code)}).", time.monotonic() - started)

    def stop(self) -> None:
        """End the worker for good. Safe to call while another thread runs a task."""
        with self._lock:
            self._closed = True
            self._kill()

    def close(self) -> None:
        self.stop()
        self._reap()

    def _exchange(self, process: subprocess.Popen[bytes], *messages: bytes) -> bytes:
        assert process.stdin and process.stdout
        try:
            for message in messages:
                worker.send(process.stdin, message)
        except OSError as error:  # a broken pipe, which Windows reports as an invalid argument
            raise EOFError from error
        return worker.receive(process.stdout)

    def _expire(self, expired: threading.Event) -> None:
        expired.set()
        self._kill()

    def _kill(self) -> None:
        process = self._process
        if process and process.returncode is None:
            kill_family(process)  # with whatever a plugin started

    def _reap(self) -> int:
        self._kill()
        process, self._process = self._process, None
        if process is None:
            return 0
        with contextlib.suppress(OSError), process:  # closes the pipes
            pass
        return process.wait()


def _cause(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    name = signal.Signals(-code).name
    return f"{name}, perhaps for lack of memory" if name == "SIGKILL" else name
