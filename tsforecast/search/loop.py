"""The ask, evaluate and tell loop. A resumed search replays it, answered from the store."""

import math
import statistics
import time
from collections import deque
from collections.abc import Callable, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from dataclasses import dataclass, field

from tsforecast._base.errors import RunError
from tsforecast._base.notes import note
from tsforecast.config.keys import Budget
from tsforecast.plugin.ranges import Point, Space
from tsforecast.plugin.strategy import Search, Strategy
from tsforecast.search.executors.base import Executor, Lost
from tsforecast.search.job import Job
from tsforecast.search.store import Outcome, Store, Trial, point_key
from tsforecast.search.trial import TrialTask, describe

_MOST_REPEATS_IN_A_ROW = 2000
_TRIALS_BEFORE_PRUNING = 5


@dataclass(frozen=True)
class Target:
    """One search of a study: a tree, tuned on some of the series."""

    label: str
    """Its name in the store."""
    tree: str
    indexes: Sequence[int]
    """The series that its trials are scored on."""
    series_id: str = ""
    """With `tuning: each`, the series that it is for. Empty if all series share it."""


@dataclass(frozen=True)
class SearchResult:
    target: Target
    trials: list[Trial]
    ranking: list[Trial]
    """The complete trials, best first."""
    stop_reason: str
    details: dict[str, str] = field(default_factory=dict)


class _DivergedError(Exception):
    """The replay proposes other points than the stored ones."""


@dataclass
class Searcher:
    job: Job
    strategy: Strategy
    budget: Budget
    executor: Executor
    store: Store

    def search(
        self,
        target: Target,
        starts: Sequence[Point],
        seconds: float,
        on_trial: Callable[[Trial], None],
    ) -> SearchResult:
        """`seconds` limits this search's time, summed over all the runs that resumed it."""
        try:
            return _Loop(self, target, seconds, on_trial).run(starts)
        except _DivergedError:
            note(
                "The strategy no longer proposes the stored trials, as may happen after an "
                "upgrade. They are all kept, and the search goes on from them."
            )
            stored = [trial.point for trial in self.store.trials(target.label)]
            return _Loop(self, target, seconds, on_trial, adopting=True).run(stored)


class _Loop:
    def __init__(
        self,
        owner: Searcher,
        target: Target,
        seconds: float,
        on_trial: Callable[[Trial], None],
        adopting: bool = False,
    ) -> None:
        self._owner, self._target, self._on_trial = owner, target, on_trial
        self._seconds, self._spent, self._started = (
            seconds,
            owner.store.elapsed(target.label),
            time.monotonic(),
        )
        self._job, self._budget = owner.job, owner.budget
        self._space: Space = owner.job.trees[target.tree].space()
        self._trials = {trial.number: trial for trial in owner.store.trials(target.label)}
        self._stored = {point_key(trial.point): n for n, trial in self._trials.items()}
        self._adopting = adopting
        self._numbers: dict[str, int] = {}  # of the points proposed so far
        self._next_number = max(self._trials, default=-1) + 1 if adopting else 0
        self._early_losses: list[float] = []
        self._best_loss, self._since_best, self._repeats = math.inf, 0, 0
        self._out_of_time = False

    def run(self, starts: Sequence[Point]) -> SearchResult:
        if not self._space.dimensions:
            self._evaluate([{}])
            return self._result("the model has nothing to tune", None)
        search = self._owner.strategy.start(self._space, self._budget.seed)
        points = list(starts)
        while True:
            for point, loss in self._evaluate(points):
                search.tell(point, loss)
            if reason := self._stop_reason():
                return self._result(reason, search)
            points = self._ask(search)
            if not points:
                return self._result("the strategy finished", search)

    def _ask(self, search: Search) -> list[Point]:
        name = type(self._owner.strategy).__name__
        try:
            points = search.ask(self._budget.batch)
            return [self._space.checked(point) for point in points]
        except Exception as error:
            raise RunError(f"The strategy {name} failed. {describe(error)}") from error

    def _stop_reason(self) -> str | None:
        budget, count = self._budget, len(self._numbers)
        if self._out_of_time:
            return "search.seconds ran out"
        if count >= self._space.size:
            return "every point of the space was tried"
        if count >= (budget.trials or 0):
            return "search.trials was reached"
        if budget.patience and self._since_best >= budget.patience:
            return f"{budget.patience} trials brought no improvement (search.patience)"
        if self._repeats >= _MOST_REPEATS_IN_A_ROW:
            return "the strategy only repeats itself"
        return None

    def _evaluate(self, points: list[Point]) -> list[tuple[Point, float]]:
        """Each point with its loss. Points beyond the budget are left out."""
        batch, fresh = [], []
        for point in points:
            key = point_key(point)
            self._repeats += 1
            if key not in self._numbers:
                if len(self._numbers) >= (self._budget.trials or 1):
                    break
                self._numbers[key], self._repeats = self._number_for(key), 0
                fresh.append((self._numbers[key], point))
            batch.append((self._numbers[key], point))
        self._run_all(deque(item for item in fresh if item[0] not in self._trials))
        for number, _ in fresh:
            if number in self._trials:
                self._account_for(self._trials[number].outcome)
        return [] if self._out_of_time else [(p, self._loss(self._trials[n])) for n, p in batch]

    def _number_for(self, key: str) -> int:
        if self._adopting and key in self._stored:
            return self._stored[key]
        number = self._next_number
        if self._stored.get(key) != (number if number in self._trials else None):
            raise _DivergedError
        self._next_number += 1
        return number

    def _run_all(self, waiting: deque[tuple[int, Point]]) -> None:
        owner, budget = self._owner, self._budget
        # The pruning threshold comes from earlier batches only, so that it does not depend on
        # which worker finishes first.
        ready = waiting and len(self._early_losses) >= _TRIALS_BEFORE_PRUNING
        threshold = statistics.median(self._early_losses) if ready else None
        running: dict[Future[Outcome | Lost], tuple[int, Point]] = {}
        while waiting or running:
            while waiting and len(running) < owner.executor.capacity:
                if self._elapsed() >= self._seconds and (self._trials or running):
                    self._out_of_time = True
                    waiting.clear()
                    break
                number, point = waiting.popleft()
                task = TrialTask(
                    self._target.tree, point, self._target.indexes, budget.prune, threshold
                )
                running[owner.executor.submit(task, budget.trial_seconds)] = (number, point)
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                number, point = running.pop(future)
                outcome = future.result()
                if isinstance(outcome, Lost):
                    outcome = Outcome("failed", seconds=outcome.seconds, error=outcome.reason)
                trial = self._trials[number] = Trial(number, point, outcome)
                owner.store.add(self._target.label, trial, self._elapsed())
                self._on_trial(trial)

    def _elapsed(self) -> float:
        return self._spent + time.monotonic() - self._started

    def _account_for(self, outcome: Outcome) -> None:
        self._since_best += 1
        if outcome.score is None:
            return
        if outcome.early_score is not None:
            self._early_losses.append(self._job.loss(outcome.early_score))
        if self._job.loss(outcome.score) < self._best_loss:
            self._best_loss, self._since_best = self._job.loss(outcome.score), 0

    def _loss(self, trial: Trial) -> float:
        return math.inf if trial.outcome.score is None else self._job.loss(trial.outcome.score)

    def _result(self, reason: str, search: Search | None) -> SearchResult:
        trials = [self._trials[number] for number in sorted(self._trials)]
        ranking = sorted((t for t in trials if t.outcome.score is not None), key=self._loss)
        details = search.describe(ranking[0].point) if search and ranking else {}
        return SearchResult(self._target, trials, ranking, reason, details)
