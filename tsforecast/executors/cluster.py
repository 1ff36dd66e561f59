"""The executor on a dask.distributed cluster.

Each Dask thread hands its tasks to a worker process on its machine, so that time limits and
crashes work as they do locally and never take a Dask worker down.
"""

import math
import pickle
import sys
import threading
import time
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import cloudpickle

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.version import VERSION
from tsforecast.executors.base import Executor, Lost, T
from tsforecast.executors.same_code import SameCode
from tsforecast.executors.worker import Worker, pack

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 120
_RESTART_SECONDS = 10  # the least wait, in which Dask may restart a worker
_POLL_SECONDS = 0.5
_IDLE_SECONDS = 300  # ends the processes of a study whose coordinator vanished

_workers: dict[tuple[str, int], tuple[Worker, threading.Timer]] = {}


def _run_in_worker(study: str, problem: bytes, task: bytes, seconds: float | None) -> bytes | Lost:
    key = (study, threading.get_ident())
    worker, idle = _workers.pop(key, None) or (Worker(problem), None)
    if idle:
        idle.cancel()
    idle = threading.Timer(_IDLE_SECONDS, _retire, [key])
    idle.daemon = True
    _workers[key] = (worker, idle)
    try:
        return worker.run(task, seconds)
    finally:
        idle.start()


def _retire(key: tuple[str, int]) -> None:
    held = _workers.pop(key, None)
    if held:
        worker, idle = held
        idle.cancel()
        worker.close()


def _retire_study(study: str) -> None:
    for key in [key for key in list(_workers) if key[0] == study]:
        _retire(key)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("A cluster needs Dask: pip install distributed") from None
    try:
        return Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Start one with `dask scheduler`."
        ) from None


class Cluster(Executor):
    def __init__(self, problem: object, scheduler: Any, batch: int, seconds: float | None) -> None:
        packed = pack(SameCode(problem)).content
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._owns_client else scheduler
        self._study = uuid.uuid4().hex
        self._search_ends = time.monotonic() + (seconds or math.inf)
        self._running: dict[Any, Future[Any]] = {}
        self._problem: Any = None
        self._closed = threading.Event()
        self.capacity = batch  # the scheduler queues what the workers cannot take yet
        try:
            # Sent as a task, the problem stays on the scheduler and survives every worker.
            # It goes first, because an adaptive cluster starts no worker until it has a task.
            with warnings.catch_warnings(action="ignore"):  # that a large task is being sent
                self._problem = self._client.submit(bytes, packed, key=f"problem-{self._study}")
            self._wait_for_a_worker("The scheduler has no workers")
            self._check_workers()
        except BaseException:
            self.close()
            raise
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        future: Future[T | Lost] = Future()
        arguments = (self._study, self._problem, cloudpickle.dumps(task), seconds)
        remote = self._client.submit(_run_in_worker, *arguments, pure=False)
        self._running[remote] = future
        remote.add_done_callback(self._settle)
        return future

    def close(self) -> None:
        was_open = self._problem is not None and not self._closed.is_set()
        self._closed.set()
        if was_open and self._client.status == "running":
            self._client.cancel([*self._running.copy(), self._problem])
            self._client.run(_retire_study, self._study, on_error="ignore")
        if self._owns_client:
            self._client.close()

    def _settle(self, remote: Any) -> None:
        from distributed import KilledWorker

        future = self._running.pop(remote, None)
        if future is None:
            return
        try:
            reply = remote.result()
            future.set_result(reply if isinstance(reply, Lost) else pickle.loads(reply))
        except KilledWorker:
            future.set_result(Lost("Dask workers kept dying during this trial.", 0.0))
        except RunError as error:
            future.set_exception(error)
        except BaseException as error:  # a cancelled future raises one that is no Exception
            future.set_exception(_failure(error))

    def _watch(self) -> None:
        """Fail the running tasks once the last worker is gone, or they would wait for ever."""
        failure = None
        while not self._closed.wait(_POLL_SECONDS):
            try:
                if self._running and not failure:
                    self._wait_for_a_worker("The cluster has lost its last worker")
            except Exception as error:
                failure = error if isinstance(error, RunError) else _failure(error)
            for remote in self._running.copy() if failure else ():
                future = self._running.pop(remote, None)
                if future:
                    future.set_exception(failure)

    def _wait_for_a_worker(self, cause: str) -> None:
        if self._client.nthreads():
            return
        left = self._search_ends - time.monotonic()
        seconds = min(_WAIT_FOR_WORKERS_SECONDS, max(left, _RESTART_SECONDS))
        deadline = time.monotonic() + seconds
        print(f"{cause}. Waiting up to {seconds:.0f} s for one.", file=sys.stderr, flush=True)
        while not self._closed.wait(_POLL_SECONDS) and not self._client.nthreads():
            if time.monotonic() > deadline:
                raise RunError(
                    f"{cause}. Start some with `dask worker`, and run the same command again; "
                    "no trial is lost."
                )

    def _check_workers(self) -> None:
        """An early, plain answer for the commonest mistakes. `SameCode` catches the rest."""

        def installed_version() -> str | None:  # nested, so that it travels by value
            from importlib import import_module, util

            if util.find_spec("tsforecast") is None:
                return None
            return str(getattr(import_module("tsforecast"), "__version__", "of an older release"))

        for address, found in self._client.run(installed_version, on_error="ignore").items():
            if found != VERSION:
                has = f"tsforecast {found}" if found else "no tsforecast"
                raise RunError(
                    f"The Dask worker {address} has {has}, and this process has {VERSION}. "
                    "Install the same on every worker."
                )


def _failure(error: BaseException) -> RunError:
    cause = f"{type(error).__name__}: {error}"
    return RunError(f"The cluster failed ({cause}). Run the same command to resume.")
