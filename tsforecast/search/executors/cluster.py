"""The executor on a dask.distributed cluster.

Each Dask thread hands its tasks to a guarded process on its machine, so that time limits and
crashes work as they do locally and never take a Dask worker down.
"""

import pickle
import threading
import uuid
import warnings
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

import cloudpickle

from tsforecast._base.errors import InputError, RunError
from tsforecast.search.executors.base import Executor, Lost, T
from tsforecast.search.executors.guard import Guard, pack_job

_CONNECT_SECONDS = 10
_WAIT_FOR_WORKERS_SECONDS = 120
_IDLE_SECONDS = 300  # ends the processes of a study whose coordinator vanished

_guards: dict[tuple[str, int], tuple[Guard, threading.Timer]] = {}


def _run_guarded(study: str, job: bytes, task: bytes, seconds: float | None) -> bytes | Lost:
    key = (study, threading.get_ident())
    guard, idle = _guards.pop(key, None) or (Guard(job), None)
    if idle:
        idle.cancel()
    idle = threading.Timer(_IDLE_SECONDS, _retire, [key])
    idle.daemon = True
    _guards[key] = (guard, idle)
    try:
        return guard.run(task, seconds)
    finally:
        idle.start()


def _retire(key: tuple[str, int]) -> None:
    if held := _guards.pop(key, None):
        held[1].cancel()
        held[0].close()


def _retire_study(study: str) -> None:
    for key in [key for key in list(_guards) if key[0] == study]:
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
    def __init__(self, job: object, scheduler: Any, batch: int) -> None:
        packed = pack_job(job)
        self._owns_client = isinstance(scheduler, str)
        self._client = _connect(scheduler) if self._owns_client else scheduler
        self._study = uuid.uuid4().hex
        self._running: set[Any] = set()
        self._job: Any = None
        self._open = False
        self.capacity = batch  # the scheduler queues what the workers cannot take yet
        try:
            self._check_workers()
        except BaseException:
            self.close()
            raise
        self._open = True
        # As a task and not scattered, the job stays on the scheduler and survives every worker.
        with warnings.catch_warnings(action="ignore"):  # that a large task is being sent
            self._job = self._client.submit(bytes, packed, key=f"job-{self._study}")

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        from distributed import KilledWorker

        future: Future[T | Lost] = Future()

        def settle(remote: Any) -> None:
            try:
                reply = remote.result()
                future.set_result(reply if isinstance(reply, Lost) else pickle.loads(reply))
            except KilledWorker:
                future.set_result(Lost("Dask workers kept dying during this trial.", 0.0))
            except RunError as error:
                future.set_exception(error)
            except BaseException as error:  # a cancelled future raises one that is no Exception
                problem = f"{type(error).__name__}: {error}"
                future.set_exception(
                    RunError(f"The cluster failed ({problem}). Run the same command to resume.")
                )
            self._running.discard(remote)

        arguments = (self._study, self._job, cloudpickle.dumps(task), seconds)
        remote = self._client.submit(_run_guarded, *arguments, pure=False)
        self._running.add(remote)
        remote.add_done_callback(settle)
        return future

    def close(self) -> None:
        if self._client.status == "running" and self._open:
            self._client.cancel([*self._running, self._job])
            self._client.run(_retire_study, self._study, on_error="ignore")
        self._open = False
        if self._owns_client:
            self._client.close()

    def _check_workers(self) -> None:
        def has_tsforecast() -> bool:  # nested, so that it travels by value
            from importlib.util import find_spec

            return find_spec("tsforecast") is not None

        try:
            self._client.wait_for_workers(1, timeout=_WAIT_FOR_WORKERS_SECONDS)
        except TimeoutError:
            raise RunError("The scheduler has no workers. Start some with `dask worker`.") from None
        answers = self._client.run(has_tsforecast, on_error="ignore")
        if lacking := [address for address, has in answers.items() if not has]:
            raise RunError(f"tsforecast is not installed on the Dask workers {', '.join(lacking)}.")
