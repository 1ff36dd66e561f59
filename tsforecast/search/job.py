"""What a worker holds for a study, and the trials that it runs on it."""

import time
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from pydantic import ValidationError

from tsforecast._base.errors import InputError
from tsforecast._base.series import Series, link
from tsforecast.discovery.third_party import place_of
from tsforecast.evaluation.backtest import Backtest, by_protocol, rolling
from tsforecast.evaluation.splits import Layout
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Model, Plan
from tsforecast.plugin.ranges import Point
from tsforecast.search.store import Outcome
from tsforecast.space.fields import reason_of
from tsforecast.space.tree import Node

_PRUNING_SHARE = 4  # a trial is first scored on one part in this many


@dataclass(frozen=True)
class Job:
    collection: tuple[Series, ...]
    layout: Layout
    metric: Metric
    nonnegative: bool
    trees: dict[str, Node]
    by_protocol: frozenset[str]
    """The trees that are validated by a scheme other than rolling."""
    fallbacks: tuple[Model, ...]
    """For a series that a model cannot forecast: the first that its length allows."""

    def warm_up(self) -> None:
        for plugin in {plugin for tree in self.trees.values() for plugin in tree.plugins()}:
            plugin.warm_up()

    @cached_property
    def whole(self) -> tuple[Series, ...]:
        return link(self.collection)

    @cached_property
    def searched(self) -> dict[int, Series]:
        """The series without their holdouts, by index. They pool only with each other."""
        holdout = self.layout.holdout
        heads = {
            i: s.head(len(s) - holdout) for i, s in enumerate(self.collection) if len(s) > holdout
        }
        return dict(zip(heads, link(list(heads.values())), strict=True))

    @property
    def many(self) -> bool:
        return len(self.collection) > 1

    def fallback(self, length: int) -> Model:
        season = self.collection[0].season
        return next(model for model in self.fallbacks if model.context(season) <= length)

    def validation_plan(self, index: int) -> Plan | None:
        return self.layout.validation_plan(len(self.collection[index]) - self.layout.holdout)

    def validate(self, model: Model, index: int, plan: Plan, protocol: bool = False) -> Backtest:
        series = self.searched[index]
        if protocol:
            return by_protocol(model, series, self.layout, self.nonnegative)
        return rolling(model, series, plan, self.layout.validation.gap, self.nonnegative)

    def loss(self, score: float) -> float:
        return -score if self.metric.higher_is_better else score


@dataclass(frozen=True)
class TrialTask:
    tree: str
    point: Point
    indexes: Sequence[int]
    prune: bool = False
    loss_to_beat: float | None = None
    """On the first part of the validation."""

    def __call__(self, job: Job) -> Outcome:
        started = time.perf_counter()
        try:
            # A wild trial overflows and warns; its score or its error says all that matters.
            with warnings.catch_warnings(action="ignore"):
                outcome = self._evaluate(job)
        except Exception as error:
            outcome = Outcome("failed", error=describe(error))
        return replace(outcome, seconds=time.perf_counter() - started)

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
        return float(np.mean(self._scores))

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
    return " ".join(text.split())[:500] + ("" if expected else place_of(error))
