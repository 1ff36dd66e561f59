"""What every executor offers, and the loop that runs tasks on one."""

from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass
from typing import Any, TypeVar

from tsforecast._base.deadline import Deadline

T = TypeVar("T")
_NEVER = Deadline()


@dataclass(frozen=True)
class Lost:
    """In place of a result: the task ran out of time, raised, or killed its worker twice."""

    reason: str
    seconds: float


class Executor(ABC):
    capacity: int
    """How many tasks to keep submitted."""

    @abstractmethod
    def submit(self, task: Callable[[Any], T], seconds: float | None) -> "Future[T | Lost]":
        """Run `task(problem)`, for at most this long."""

    def is_exclusive(self, task: object) -> bool:
        """Whether it is among the tasks that run here one at a time."""
        return False

    @abstractmethod
    def close(self) -> None:
        """Stop every task."""


def map_until(
    executor: Executor,
    tasks: Sequence[Callable[[Any], T]],
    deadline: Deadline | Callable[[bool], Deadline] = _NEVER,
    seconds: float | None = None,
) -> Iterator[tuple[int, T | Lost]]:
    """Start the tasks in order, and yield each one's index and result as it finishes.

    Args:
        executor: Where they run.
        tasks: Functions of the problem.
        deadline: No task starts after it, and a task that it stops is not yielded. A function gives
            the deadline of the next task to start, and is told whether others are running.
        seconds: The limit of each task. One that exceeds it is yielded as `Lost`.
    """
    waiting = deque(range(len(tasks)))
    running: dict[Future[T | Lost], tuple[int, Deadline]] = {}
    exclusive = {index for index, task in enumerate(tasks) if executor.is_exclusive(task)}
    while True:
        while waiting and len(running) < executor.capacity:
            # A task that waited in the executor would have a stale time limit.
            is_taken = any(index in exclusive for index, _ in running.values())
            index = next((each for each in waiting if not (is_taken and each in exclusive)), None)
            end = deadline(bool(running)) if callable(deadline) else deadline
            if index is None or end.has_passed():
                break
            waiting.remove(index)
            limits = [limit for limit in (end.left(), seconds) if limit is not None]
            running[executor.submit(tasks[index], min(limits, default=None))] = (index, end)
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            index, end = running.pop(future)
            result = future.result()
            if isinstance(result, Lost) and end.has_passed():
                waiting.appendleft(index)  # it may yet be given a later deadline
            else:
                yield index, result


def map_all(
    executor: Executor, tasks: Sequence[Callable[[Any], T]], seconds: float | None
) -> list[T | Lost]:
    """Each task's result, in the order of the tasks."""
    results = dict(map_until(executor, tasks, seconds=seconds))
    return [results[index] for index in range(len(tasks))]
