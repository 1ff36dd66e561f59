"""Executors on this machine."""

import pickle
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any

from tsforecast._base.imported_code import imported_sources
from tsforecast.executors.base import Executor, Lost, T
from tsforecast.executors.worker import Worker, pack


class InProcess(Executor):
    """For debugging: no time limit, and no protection from a crash."""

    capacity = 1

    def __init__(self, problem: object) -> None:
        self._problem = problem

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        future: Future[T | Lost] = Future()
        future.set_result(task(self._problem))
        return future

    def close(self) -> None:
        pass


class Processes(Executor):
    """Worker processes, each of which calls `problem.warm_up()` before its first task.

    Args:
        problem: What the tasks are called with.
        workers: How many processes.
        loads_plugins: Whether the tasks may run code of the user's that the problem does not hold.
    """

    def __init__(self, problem: object, workers: int, loads_plugins: bool = False) -> None:
        self.capacity = workers
        packed = pack(problem)
        runs_users_code = loads_plugins or bool(packed.packages)
        sources = imported_sources() if runs_users_code else {}
        self._threads = ThreadPoolExecutor(workers)  # each waits for one worker at a time
        self._free: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._workers: list[Worker] = []
        try:
            for _ in range(workers):
                self._workers.append(Worker(packed.content, sources, not runs_users_code))
                self._free.put(self._workers[-1])
        except BaseException:
            self.close()
            raise

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        packed = pack(task)
        if packed.packages:
            for worker in self._workers:
                worker.is_reusable = False
        return self._threads.submit(self._run, packed.content, seconds)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)

    def _run(self, task: bytes, seconds: float | None) -> Any:
        worker = self._free.get()
        try:
            reply = worker.run(task, seconds)
        finally:
            self._free.put(worker)
        return reply if isinstance(reply, Lost) else pickle.loads(reply)
