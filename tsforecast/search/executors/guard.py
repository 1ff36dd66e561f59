"""Keeps one worker process alive, and holds its tasks to their time limit."""

import os
import pickle
import signal
import socket
import sys
import threading
import time
from collections.abc import Sequence

import cloudpickle

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.processes import forked
from tsforecast._base.processes.child import Child, Spawned
from tsforecast.search.executors import worker
from tsforecast.search.executors.base import Lost
from tsforecast.search.store import TIMED_OUT

# One thread each avoids oversubscription, and makes scores independent of the worker count.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_ATTEMPTS = 2


def pack_job(job: object) -> bytes:
    try:
        return bytes(cloudpickle.dumps(job))
    except Exception as error:
        raise InputError(
            f"The study holds an object that cannot be sent to a worker process ({error}). "
            "Create it inside the plugin's fit, or run with workers=0."
        ) from error


class Guard:
    """With `preload`, the worker may be forked from a server that has loaded those names."""

    def __init__(self, job: bytes, preload: Sequence[str] | None = None) -> None:
        self._job, self._preload = job, preload
        self._process: Child | None = None
        self._lock = threading.Lock()
        self._closed = False

    def start(self) -> Child:
        """The running worker, started if need be."""
        if self._process and not self._process.has_ended():
            return self._process
        self._reap()
        with self._lock:
            if self._closed:
                raise RunError("The run was stopped.")
            script, environment = worker.__file__, os.environ | ONE_THREAD
            self._process = process = (
                Spawned(script, environment)
                if self._preload is None
                else forked.start(script, environment, self._preload, sys.path)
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
                reason = f"{TIMED_OUT} {seconds:g} s (search.trial_seconds)."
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

    def _exchange(self, process: Child, *messages: bytes) -> bytes:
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
        if process := self._process:
            process.kill()  # with whatever a plugin started

    def _reap(self) -> int:
        process, self._process = self._process, None
        return process.close() if process else 0


def _cause(code: int) -> str:
    if code >= 0:
        return f"exit code {code}"
    name = signal.Signals(-code).name
    return f"{name}, perhaps for lack of memory" if name == "SIGKILL" else name
