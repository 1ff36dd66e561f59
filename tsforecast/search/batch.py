"""Runs a batch of trials on the workers, within the time limits."""

from collections import deque
from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass

from tsforecast._base.deadline import Deadline
from tsforecast.search.executors.base import Executor, Lost
from tsforecast.search.store import Outcome, Trial
from tsforecast.search.trial import TrialTask


@dataclass(frozen=True)
class TimeLimits:
    trial_seconds: float | None
    last_start: Deadline
    """From `search.seconds`. No trial starts after it, except a search's first."""
    end: Deadline
    """From the study's `seconds`. It stops running trials too, unless there would be no model."""


def run_batch(
    tasks: Iterable[tuple[int, TrialTask]],
    executor: Executor,
    limits: TimeLimits,
    earlier: Collection[Trial],
) -> Iterator[Trial]:
    """Yield the numbered tasks' trials as they finish, without those that time ran out for."""
    has_trial = bool(earlier)
    has_model = any(trial.outcome.score is not None for trial in earlier)
    waiting = deque(tasks)
    running: dict[Future[Outcome | Lost], tuple[int, TrialTask, Deadline]] = {}
    while True:
        while waiting and len(running) < executor.capacity:
            # The only hope of a complete trial runs however late it is.
            end = limits.end if has_model or running else Deadline()
            if end.has_passed() or (limits.last_start.has_passed() and (has_trial or running)):
                break
            number, task = waiting.popleft()
            allowed = (each for each in (end.left(), limits.trial_seconds) if each is not None)
            running[executor.submit(task, min(allowed, default=None))] = number, task, end
        if not running:
            return
        for future in wait(running, return_when=FIRST_COMPLETED).done:
            (number, task, end), outcome = running.pop(future), future.result()
            if isinstance(outcome, Lost):
                if end.has_passed():  # Not its fault, and it may yet be the only hope.
                    waiting.appendleft((number, task))
                    continue
                outcome = Outcome("failed", seconds=outcome.seconds, error=outcome.reason)
            has_trial, has_model = True, has_model or outcome.score is not None
            yield Trial(number, task.point, outcome)
