"""One trial: builds the model at a point, backtests it and scores it."""

import time
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import ValidationError

from tsforecast._base.errors import InputError
from tsforecast._base.notes import collect_notes, note
from tsforecast.discovery.third_party import plugin_line
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.scores import divisor_of, losses_by_origin, weights_from
from tsforecast.plugin.model import Model, Plan
from tsforecast.plugin.ranges import Point
from tsforecast.search.job import MODEL, Job
from tsforecast.search.objectives import measure
from tsforecast.search.racing import FEWEST_UNITS, Leader, loss_if_beaten, rounds
from tsforecast.search.store import Failure, Outcome
from tsforecast.space.fields import reason_of

_PRUNING_SHARE = 4  # with pruning, a trial is first scored on a quarter of the validation
_MOST_NOTES = 50
_CANNOT_RACE = (
    f"search.race has no effect. With fewer than {FEWEST_UNITS} series it compares origins, so the "
    "metric must give a loss for each forecast. Make it do so, or remove the key."
)


@dataclass(frozen=True)
class TrialTask:
    """Scores one point of a tree on the series at `indexes`. A worker calls it with the job."""

    tree: str
    point: Point
    indexes: Sequence[int]
    prune: bool = False
    loss_to_beat: float | None = None
    """The trial is pruned if its loss on the first part of the validation is higher."""
    leaders: tuple[Leader, ...] | None = None
    """The trials that it races against, or None if there is no race."""
    keep_backtests: bool = False

    def __call__(self, job: Job) -> Outcome:
        started = time.perf_counter()
        # Extreme hyperparameters cause overflow warnings, which add nothing to the score.
        with warnings.catch_warnings(action="ignore"), collect_notes() as notes:
            try:
                outcome = self._evaluate(job.for_tree(self.tree))
            except Exception as error:
                outcome = Outcome("failed", error=describe(error), failure=Failure.of(error))
        if len(notes) > _MOST_NOTES:
            notes[_MOST_NOTES:] = [f"A trial made more notes than the {_MOST_NOTES} that are kept."]
        return replace(outcome, seconds=time.perf_counter() - started, notes=tuple(notes))

    def _evaluate(self, job: Job) -> Outcome:
        model, protocol = job.trees[self.tree].build(self.point), self.tree in job.by_protocol
        objectives = job.objectives if self.tree == MODEL else ()
        scores_quantiles = any(each.metric and each.metric.quantile_levels for each in objectives)
        scorer = _Scorer(job, model, protocol, self.keep_backtests or scores_quantiles)
        early = self._early_score(scorer) if self.prune else None
        if (
            early is not None
            and self.loss_to_beat is not None
            and job.loss(early) > self.loss_to_beat
        ):
            return Outcome("pruned", early_score=early)
        unit_losses: list[float] = []
        if self.leaders is not None:
            for losses in scorer.rounds(self.indexes):
                unit_losses += losses
                if (estimate := loss_if_beaten(unit_losses, self.leaders)) is not None:
                    return Outcome("pruned", early_score=job.loss(estimate))
        score = scorer.score(self.indexes)
        if len(scorer.errors) == len(self.indexes):
            return Outcome("failed", error=scorer.errors[0], failure=scorer.failure)
        if not np.isfinite(score):
            return Outcome("failed", error=f"The score is {score}.", failure=Failure.ERROR)
        error = None
        if scorer.errors:
            error = f"{len(scorer.errors)} series were scored on the fallback: {scorer.errors[0]}"
        return Outcome(
            "complete",
            score,
            early,
            error=error,
            unit_losses=tuple(unit_losses),
            objectives=scorer.objectives(self.indexes, score) if objectives else (),
            backtests=scorer.own_backtests() if self.keep_backtests else {},
        )

    def _early_score(self, scorer: "_Scorer") -> float | None:
        if len(self.indexes) > 1:
            return scorer.score(self.indexes[: -(-len(self.indexes) // _PRUNING_SHARE)])
        return None if scorer.protocol else scorer.first_origins(self.indexes[0])


def race_units(job: Job, tree: str, indexes: Sequence[int]) -> Literal["series", "origins"] | None:
    """What a race can leave out to save time, or None if nothing."""
    if len(indexes) >= FEWEST_UNITS:
        return "series"
    if tree in job.by_protocol or job.splits.validation.refit == "never":
        return None
    origins = (len(_plan(job, index).origins) for index in indexes)
    return "origins" if min(origins) >= FEWEST_UNITS else None


def _plan(job: Job, index: int) -> Plan:
    plan = job.validation_plan(index)
    assert plan is not None
    return plan


class _Scorer:
    """Backtests one model on each series that it is asked about, once."""

    def __init__(self, job: Job, model: Model, protocol: bool, with_spreads: bool) -> None:
        self._job, self._model, self.protocol = job, model, protocol
        self._with_spreads = with_spreads
        self._backtests: dict[int, Backtest] = {}
        self._errors: dict[int, str] = {}
        self.failure: Failure | None = None  # of the first series that failed

    @property
    def errors(self) -> list[str]:
        return [self._errors[index] for index in sorted(self._errors)]

    def score(self, indexes: Sequence[int]) -> float:
        scores, divisors = zip(*self._scores(indexes), strict=True)
        return float(np.mean(np.multiply(scores, weights_from(divisors))))

    def objectives(self, indexes: Sequence[int], score: float) -> tuple[float, ...]:
        backtests = {index: self._backtest(index) for index in indexes}
        fitting = [index for index in indexes if index not in self._errors]
        return measure(self._job, self._model, score, backtests, fitting)

    def first_origins(self, index: int) -> float | None:
        job, plan = self._job, _plan(self._job, index)
        part = replace(plan, origins=plan.origins[: -(-len(plan.origins) // _PRUNING_SHARE)])
        return job.validate(self._model, index, part).score(job.searched[index], job.metric)

    def rounds(self, indexes: Sequence[int]) -> Iterator[list[float]]:
        """The losses of the units that each round of a race adds.

        A model that has only failed so far leaves the race, so that its failure is reported.
        """
        if len(indexes) < FEWEST_UNITS:
            yield from self._rounds_of_origins(indexes)
            return
        for places in rounds(len(indexes)):
            scores = self._scores([indexes[place] for place in places])
            if len(self._errors) == len(self._backtests):
                return
            yield [self._job.loss(score) * (divisor or 1) for score, divisor in scores]

    def own_backtests(self) -> dict[int, Backtest]:
        """Of every series that the model can be validated on, whether it is scored or not."""
        job = self._job
        every = {i: self._backtest(i) for i in job.searched if job.validation_plan(i)}
        return {index: each for index, each in every.items() if index not in self._errors}

    def _scores(self, indexes: Sequence[int]) -> list[tuple[float, float | None]]:
        """Each series' score and divisor."""
        job, found = self._job, []
        for index in indexes:
            series, backtest = job.searched[index], self._backtest(index)
            if (score := backtest.score(series, job.metric)) is not None:
                found.append((score, divisor_of(series, backtest, job.metric)))
        return found

    def _backtest(self, index: int) -> Backtest:
        if index not in self._backtests:
            job, plan = self._job, _plan(self._job, index)
            try:
                backtest = job.validate(self._model, index, plan, self.protocol, self._with_spreads)
            except Exception as error:
                self._errors[index] = describe(error)
                self.failure = self.failure or Failure.of(error)
                backtest = job.validate(job.fallback(index, int(plan.origins[0])), index, plan)
            self._backtests[index] = backtest
        return self._backtests[index]

    def _rounds_of_origins(self, indexes: Sequence[int]) -> Iterator[list[float]]:
        job = self._job
        schedules = {index: rounds(len(_plan(job, index).origins)) for index in indexes}
        parts: dict[int, list[Backtest]] = {index: [] for index in indexes}
        for number in range(max(map(len, schedules.values()))):
            losses: list[float] = []
            for index in (index for index in indexes if number < len(schedules[index])):
                try:
                    part = job.validate_part(self._model, index, schedules[index][number])
                except Exception:
                    return  # `score` meets the error again, and reports it.
                parts[index].append(part)
                own = losses_by_origin(job.searched[index], part, job.metric)
                if own is None:
                    if np.isfinite(part.forecasts[part.scored(job.searched[index])]).all():
                        note(_CANNOT_RACE)
                    return
                losses += own.tolist()
            yield losses
        if not self._with_spreads:
            self._backtests |= {index: job.joined(index, own) for index, own in parts.items()}


def describe(error: BaseException) -> str:
    if isinstance(error, ValidationError):
        return reason_of(error)
    expected = isinstance(error, InputError)
    text = str(error) if expected else f"{type(error).__name__}: {error}"
    return " ".join(text.split())[:500] + ("" if expected else plugin_line(error))
