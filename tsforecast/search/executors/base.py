"""What every executor offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, TypeVar

T = TypeVar("T")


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
        """Run `task(job)`, for at most this long."""

    @abstractmethod
    def close(self) -> None:
        """Stop every task."""
