"""One trial: builds the model at a point, backtests it and scores it."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from pydantic import ValidationError

from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes
from tsforecast.discovery.third_party import plugin_line
from tsforecast.evaluation.scores import divisor_of, weights_from
from tsforecast.plugin.model import Model
from tsforecast.plugin.ranges import Point
from tsforecast.search.job import Job
from tsforecast.search.store import Outcome
from tsforecast.space.fields import reason_of

_PRUNING_SHARE = 4  # with pruning, a trial is first scored on a quarter of the validation
_MOST_NOTES = 50


@dataclass(frozen=True)
class TrialTask:
    """Scores one point of a tree on the series at `indexes`. A worker calls it with the job."""

    tree: str
    point: Point
    indexes: Sequence[int]
    prune: bool = False
    loss_to_beat: float | None = None
    """The trial is pruned if its loss on the first part of the validation is higher."""

    def __call__(self, job: Job) -> Outcome:
        started = time.perf_counter()
        # Extreme hyperparameters cause overflow warnings, which add nothing to the score.
        with warnings.catch_warnings(action="ignore"), collect_notes() as notes:
            try:
                outcome = self._evaluate(job.for_tree(self.tree))
            except Exception as error:
                outcome = Outcome("failed", error=describe(error))
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"A trial made more notes than the {_MOST_NOTES} that are kept."]
        return replace(outcome, seconds=time.perf_counter() - started, notes=tuple(notes))

    def _evaluate(self, job: Job) -> Outcome:
        scorer = _Scorer(job, job.trees[self.tree].build(self.point), self.tree in job.by_protocol)
        done, early = 0, None
        if self.prune and len(self.indexes) > 1:
            done = -(-len(self.indexes) // _PRUNING_SHARE)
            early = scorer.add(self.indexes[:done])
        elif self.prune and not scorer.protocol:
            early = scorer.first_origins(self.indexes[0])
        if (
            early is not None
            and self.loss_to_beat is not None
            and job.loss(early) > self.loss_to_beat
        ):
            return Outcome("pruned", early_score=early)
        score = scorer.add(self.indexes[done:])
        if len(scorer.errors) == len(self.indexes):
            return Outcome("failed", error=scorer.errors[0])
        if not np.isfinite(score):
            return Outcome("failed", error=f"The score is {score}.")
        error = None
        if scorer.errors:
            error = f"{len(scorer.errors)} series were scored on the fallback: {scorer.errors[0]}"
        return Outcome("complete", score, early, error=error)


class _Scorer:
    def __init__(self, job: Job, model: Model, protocol: bool) -> None:
        self._job, self._model, self.protocol = job, model, protocol
        self._scores: list[float] = []
        self._divisors: list[float | None] = []
        self.errors: list[str] = []

    def add(self, indexes: Sequence[int]) -> float:
        """Score more series, and return the mean so far."""
        job = self._job
        for index in indexes:
            plan = job.validation_plan(index)
            assert plan is not None
            try:
                backtest = job.validate(self._model, index, plan, self.protocol)
            except Exception as error:
                self.errors.append(describe(error))
                backtest = job.validate(job.fallback(int(plan.origins[0])), index, plan)
            if (score := backtest.score(job.searched[index], job.metric)) is not None:
                self._scores.append(score)
                self._divisors.append(divisor_of(job.searched[index], backtest, job.metric))
        return float(np.mean(np.multiply(self._scores, weights_from(self._divisors))))

    def first_origins(self, index: int) -> float | None:
        job, plan = self._job, self._job.validation_plan(index)
        assert plan is not None
        part = replace(plan, origins=plan.origins[: -(-len(plan.origins) // _PRUNING_SHARE)])
        return job.validate(self._model, index, part).score(job.searched[index], job.metric)


def describe(error: BaseException) -> str:
    if isinstance(error, ValidationError):
        return reason_of(error)
    expected = isinstance(error, InputError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:500] + ("" if expected else plugin_line(error))
