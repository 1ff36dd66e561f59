"""One worker process that serves many studies in turn, so that each saves its start."""

import pickle
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from tsforecast.search.executors.base import Executor, Lost, T
from tsforecast.search.executors.guard import pack_job
from tsforecast.search.executors.local import Processes


@dataclass
class _JobFile:
    """What the worker holds. One that is restarted finds the current job in the file."""

    path: Path
    job: Any = None

    def warm_up(self) -> None:
        self.job = pickle.loads(self.path.read_bytes())
        self.job.warm_up()


class ReusedWorker(Executor):
    """Pass it to `Study.run` as the scheduler, and call `shut_down` after the last study.

    Args:
        path: A file to keep the current job in.
    """

    capacity = 1

    def __init__(self, path: Path) -> None:
        self._path = path
        self._processes: Processes | None = None

    def serving(self, job: object) -> Self:
        """Returns once the worker is ready, so that its start counts in no search's time."""
        self._path.write_bytes(pack_job(job))
        self._processes = self._processes or Processes(_JobFile(self._path), 1)
        if isinstance(self._processes.submit(_JobFile.warm_up, None).result(), Lost):
            self.shut_down()  # The new worker's first task reports why it cannot start.
            self._processes = Processes(_JobFile(self._path), 1)
        return self

    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        assert self._processes
        return self._processes.submit(lambda held: task(held.job), seconds)

    def close(self) -> None:
        """A study is done with the worker, which stays for the next."""

    def shut_down(self) -> None:
        if self._processes:
            self._processes.close()
        self._processes = None
