"""Executors on this machine."""

import pickle
import queue
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import cloudpickle

from tsforecast._base.errors import RunError
from tsforecast.search.executors.base import Executor, Lost, T
from tsforecast.search.executors.guard import Guard, pack_job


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
    def __init__(self, job: object, workers: int) -> None:
        self.capacity = workers
        packed = pack_job(job)
        self._requests: queue.SimpleQueue[tuple[bytes, float | None, Future[Any]] | None]
        self._requests = queue.SimpleQueue()
        self._guards = [Guard(packed) for _ in range(workers)]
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
        with suppress(RunError, EOFError, OSError):
            guard.start()
        while request := self._requests.get():
            task, seconds, future = request
            try:
                reply = guard.run(task, seconds)
                future.set_result(reply if isinstance(reply, Lost) else pickle.loads(reply))
            except Exception as error:
                future.set_exception(error)
        guard.close()
