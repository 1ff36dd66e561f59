"""Executors on this machine."""

import pickle
import queue
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from typing import Any

from tsforecast._base.imported_code import imported_sources
from tsforecast.executors.base import Executor, Lost, T
from tsforecast.executors.shared_arrays import pack_shared
from tsforecast.executors.worker import Worker, pack
from tsforecast.plugin.zero_shot import ZeroShotModel

_LARGEST_REUSABLE = 2**25  # bytes of a problem; only a process that ends gives all its memory back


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

    Zero-shot models use all cores, and their weights are large. So with several workers, one
    further process runs every task whose `plugins(problem)` has such a model.

    Args:
        problem: What the tasks are called with.
        workers: How many processes.
        loads_plugins: Whether the tasks may run code of the user's that the problem does not hold.
    """

    def __init__(self, problem: object, workers: int, loads_plugins: bool = False) -> None:
        self.capacity = workers
        self._cleanup = ExitStack()
        packed = pack_shared(problem, self._cleanup)
        runs_users_code = loads_plugins or bool(packed.packages)
        sources = imported_sources() if runs_users_code else {}
        self._problem = problem
        is_reusable = not runs_users_code and len(packed.content) <= _LARGEST_REUSABLE
        self._new_worker = partial(Worker, packed.content, sources, is_reusable)
        self._threads = ThreadPoolExecutor(workers + 1)  # each waits for one worker at a time
        self._zero_shot: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._free: queue.SimpleQueue[Worker] = queue.SimpleQueue()
        self._workers: list[Worker] = []
        try:
            for _ in range(workers):
                self._workers.append(self._new_worker())
                self._free.put(self._workers[-1])
        except BaseException:
            self.close()
            raise

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        packed = pack(task)
        free = self._zero_shot if self.is_exclusive(task) else self._free
        if free is self._zero_shot and len(self._workers) == self.capacity:
            self._workers.append(self._new_worker())
            free.put(self._workers[-1])
        if packed.packages:
            for worker in self._workers:
                worker.is_reusable = False
        return self._threads.submit(self._run, free, packed.content, seconds)

    def is_exclusive(self, task: object) -> bool:
        plugins = task.plugins(self._problem) if hasattr(task, "plugins") else ()
        return self.capacity > 1 and any(issubclass(each, ZeroShotModel) for each in plugins)

    def close(self) -> None:
        for worker in self._workers:
            worker.close()
        self._threads.shutdown(cancel_futures=True)
        self._cleanup.close()

    def _run(self, free: "queue.SimpleQueue[Worker]", task: bytes, seconds: float | None) -> Any:
        worker = free.get()
        try:
            reply = worker.run(task, seconds)
        finally:
            free.put(worker)
        return reply if isinstance(reply, Lost) else pickle.loads(reply)
