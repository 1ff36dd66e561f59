"""Runs a batch of trials on the workers, within the time limits."""

from collections.abc import Collection, Iterable, Iterator
from dataclasses import dataclass

from tsforecast._base.deadline import Deadline
from tsforecast.search.executors.base import Executor, Lost, map_until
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
    numbered = list(tasks)

    def next_deadline(others_run: bool) -> Deadline:
        if limits.last_start.has_passed() and (has_trial or others_run):
            return limits.last_start
        # The only chance of a complete trial runs however late it is.
        return limits.end if has_model or others_run else Deadline()

    unnumbered = [task for _, task in numbered]
    for index, outcome in map_until(executor, unnumbered, next_deadline, limits.trial_seconds):
        if isinstance(outcome, Lost):
            outcome = Outcome("failed", seconds=outcome.seconds, error=outcome.reason)
        has_trial = True
        has_model = has_model or outcome.score is not None
        number, task = numbered[index]
        yield Trial(number, task.point, outcome)
