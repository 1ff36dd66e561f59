"""Executors on this machine."""

import pickle
import queue
import threading
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import cloudpickle

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.plugin import Plugin
from tsforecast.discovery.sources import PACKAGES
from tsforecast.search.executors.base import Executor, Lost, T
from tsforecast.search.executors.guard import Guard, pack_job

# What every worker loads: the modules of its tasks, and the built-in plugins.
_PRELOAD = (
    "cloudpickle",
    "tsforecast.search.trial",
    "tsforecast.search.rescoring",
    "tsforecast.forecast.refit",
    "tsforecast.discovery.sources:import_built_ins",
)


class InProcess(Executor):
    """For debugging: no time limit, and no protection from a crash."""

    capacity = 1

    def __init__(self, job: object) -> None:
        self._job = job

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        future: Future[T | Lost] = Future()
        future.set_result(task(self._job))
        return future

    def close(self) -> None:
        pass


class Processes(Executor):
    """`preload` names the modules that the tasks need, if `job` is not a study's `Job`."""

    def __init__(self, job: Any, workers: int, preload: Sequence[str] = ()) -> None:
        self.capacity = workers
        packed = pack_job(job)
        self._requests: queue.SimpleQueue[tuple[bytes, float | None, Future[Any]] | None]
        self._requests = queue.SimpleQueue()
        preload = preload or preload_for(p for tree in job.trees.values() for p in tree.plugins())
        self._guards = [Guard(packed, preload) for _ in range(workers)]
        self._threads = [
            threading.Thread(target=self._serve, args=(guard,), daemon=True)
            for guard in self._guards
        ]
        for thread in self._threads:
            thread.start()

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        future: Future[T | Lost] = Future()
        self._requests.put((cloudpickle.dumps(task), seconds, future))
        return future

    def close(self) -> None:
        for guard in self._guards:
            guard.stop()
            self._requests.put(None)
        for thread in self._threads:
            thread.join()

    def _serve(self, guard: Guard) -> None:
        # Only a head start: a failure here happens again for the first task, which reports it.
        with suppress(InputError, RunError, EOFError, OSError):
            guard.start()
        while request := self._requests.get():
            task, seconds, future = request
            try:
                reply = guard.run(task, seconds)
                future.set_result(reply if isinstance(reply, Lost) else pickle.loads(reply))
            except Exception as error:
                future.set_exception(error)
        guard.close()


def preload_for(plugins: Iterable[type[Plugin]]) -> list[str]:
    """Other plugins load afresh in each worker, so that a run sees their latest code."""
    warm_ups = (
        f"{base.__module__}:{base.__qualname__}.warm_up"
        for plugin in plugins
        for base in plugin.__mro__
        if "warm_up" in vars(base) and base.__module__.partition(".")[0] in PACKAGES
    )
    return [*_PRELOAD, *sorted(set(warm_ups))]
