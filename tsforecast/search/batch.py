"""Runs a batch of trials on the workers: the slowest first, and within the time limits."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.deadline import Deadline
from tsforecast.executors.base import Executor, Lost, map_until
from tsforecast.plugin.ranges import Choice, Point, Space
from tsforecast.search.store import Failure, Outcome, Trial
from tsforecast.search.trial import TrialTask

# A trial's time is estimated from its nearest neighbours among the latest trials.
_LATEST_TRIALS = 64
_NEIGHBOURS = 3
_SECONDS_WORTH_ORDERING = 0.05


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


def longest_first(
    batch: Sequence[tuple[int, Point]], done: Sequence[Trial], space: Space
) -> list[tuple[int, Point]]:
    """The numbered points, with those first whose nearest finished trials took longest.

    A slow trial that starts last keeps the other workers waiting. The order changes no score.
    """
    done = done[-_LATEST_TRIALS:]
    seconds = np.array([trial.outcome.seconds for trial in done])
    if not (batch and done) or seconds.max() < _SECONDS_WORTH_ORDERING:
        return list(batch)
    known = _positions([trial.point for trial in done], space)
    is_choice = np.array([isinstance(d.distribution, Choice) for d in space.dimensions])

    def expected_seconds(item: tuple[int, Point]) -> float:
        gaps = np.abs(known - _positions([item[1]], space))
        # Another model or kernel says less than any change of a number does.
        distances = np.where(is_choice, (gaps > 0) * len(is_choice), gaps).sum(axis=1)
        nearest = np.argsort(distances)[:_NEIGHBOURS]
        return float(np.average(seconds[nearest], weights=1 / (distances[nearest] + 0.01)))

    return sorted(batch, key=expected_seconds, reverse=True)


def _positions(points: Sequence[Point], space: Space) -> Floats:
    """In the unit cube, and -1 where a dimension is inactive or a value outside its range."""
    return np.array(
        [
            [
                d.distribution.to_unit(point[d.name])
                if d.name in point and point[d.name] in d.distribution
                else -1
                for d in space.dimensions
            ]
            for point in points
        ]
    )
