"""Runs a batch of trials on the workers, within the time limits."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from tsforecast._base.deadline import Deadline
from tsforecast.executors.base import Executor, Lost, map_until
from tsforecast.search.store import Failure, Outcome, Trial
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
    numbered = list(tasks)

    def deadline(others_are_running: bool) -> Deadline:
        if limits.last_start.has_passed() and (has_trial or others_are_running):
            return limits.last_start
        # Until some trial is complete, one at a time runs without the run's deadline.
        return limits.end if has_model or others_are_running else Deadline()

    finished = map_until(executor, [task for _, task in numbered], deadline, limits.trial_seconds)
    for index, reply in finished:
        number, task = numbered[index]
        outcome = _failed(reply, limits.trial_seconds) if isinstance(reply, Lost) else reply
        has_trial = True
        has_model = has_model or outcome.score is not None
        yield Trial(number, task.point, outcome)


def _failed(lost: Lost, trial_seconds: float | None) -> Outcome:
    timed_out = trial_seconds is not None and lost.seconds >= trial_seconds
    failure = Failure.TIMEOUT if timed_out else Failure.CRASH
    return Outcome("failed", seconds=lost.seconds, error=lost.reason, failure=failure)
