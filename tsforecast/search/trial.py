"""One trial: builds the model at a point, backtests it and scores it."""

import math
import time
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from pydantic import ValidationError

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.fit_log import FitLog, collect_metrics
from tsforecast._base.notes import Note, collect_notes, note
from tsforecast._base.panel import Panel
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.model_run import Cause, ModelRun, SeriesFailure
from tsforecast.evaluation.running import run_fallbacks, run_model
from tsforecast.evaluation.scores import Scores, origin_errors, origin_losses, score
from tsforecast.evaluation.weights import series_weight
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Model
from tsforecast.plugin.ranges import Point
from tsforecast.problem import MODEL, Problem
from tsforecast.search.objectives import measure
from tsforecast.search.racing import FEWEST_UNITS, Part, Rung, rounds
from tsforecast.search.store import Failure, Outcome
from tsforecast.space.tree import Branch, with_training, write

_PRUNING_SHARE = 4  # with pruning, a trial is first scored on a quarter of the validation
_MOST_NOTES = 50
_CANNOT_RACE = (
    f"search.race has no effect. With fewer than {FEWEST_UNITS} series it compares origins, so the "
    "metric must give a loss for each forecast. Make it do so, or remove the key."
)


@dataclass(frozen=True)
class TrialTask:
    """Scores one point of a tree on the series at `indexes`. A worker calls it with the problem."""

    tree: str
    point: Point
    indexes: Sequence[int]
    rungs: Sequence[Rung] = ()
    """It stops at the first of them where it is beaten."""
    keep_validation: bool = False
    """Return the forecasts too, so that the final model need not make them again."""

    def plugins(self, problem: Problem) -> Collection[type]:
        tree = problem.trees[self.tree]
        return (tree.options[self.point[tree.name]] if isinstance(tree, Branch) else tree).plugins()

    def __call__(self, problem: Problem) -> Outcome:
        started = time.perf_counter()
        # Extreme hyperparameters cause overflow warnings, which add nothing to the score.
        with (
            warnings.catch_warnings(action="ignore"),
            collect_notes() as notes,
            collect_metrics() as log,
        ):
            try:
                outcome = self._evaluate(problem, notes, log)
            except Exception as error:
                outcome = _failed(SeriesFailure.of(error))
        if len(notes) > _MOST_NOTES:
            text = f"A trial made more notes than the {_MOST_NOTES} that are kept."
            notes[_MOST_NOTES:] = [Note("too-many-notes", text)]
        return replace(
            outcome,
            seconds=time.perf_counter() - started,
            notes=tuple(notes),
            metrics={name: logged.mean() for name, logged in log.items()},
            curves={name: logged.curve() for name, logged in log.items() if logged.totals},
        )

    def _evaluate(self, problem: Problem, notes: list[Note], log: FitLog) -> Outcome:
        objectives = problem.objectives if self.tree == MODEL else ()
        scores_quantiles = any(each.metric and each.metric.quantile_levels for each in objectives)
        full = self._validators(problem, 1, self.keep_validation or scores_quantiles)
        seen: dict[Part, list[float]] = {}
        fidelity_losses = {}
        for rung in self.rungs:
            validators = full if rung.fidelity == 1 else self._cheaper(problem, rung, full[0].model)
            losses = seen[rung.part] = []
            steps = [validator.losses(rung.part, self.indexes) for validator in validators]
            for by_seed in zip(*steps, strict=False):
                losses += np.mean(by_seed, axis=0).tolist()
                if rung.fidelity < 1:
                    fidelity_losses[rung.fidelity] = losses[0]
                estimate = rung.loss_if_beaten(losses)
                if estimate is not None:
                    return Outcome(
                        "pruned",
                        early_score=problem.loss(estimate),
                        fidelity=rung.fidelity,
                        fidelity_losses=fidelity_losses,
                    )
            if rung.fidelity < 1:  # only the fits with the largest budget are reported
                notes.clear()
                log.clear()
        return replace(
            self._in_full(problem, full),
            early_score=next(map(problem.loss, seen.get(Part.QUARTER, ())), None),
            unit_losses=tuple(seen.get(Part.ROUNDS, ())),
            fidelity_losses=fidelity_losses,
        )

    def _validators(
        self, problem: Problem, fidelity: float, with_spreads: bool = False
    ) -> list["_Validator"]:
        """One for each of the study's seeds, or only one if the model takes no seed."""
        tree = problem.trees[self.tree]
        models = [with_training(tree, seed, fidelity).build(self.point) for seed in problem.seeds]
        if len(models) > 1 and write(models[0]) == write(models[1]):
            del models[1:]
        return [_Validator(problem, self.tree, model, with_spreads) for model in models]

    def _cheaper(self, problem: Problem, rung: Rung, full: Model) -> list["_Validator"]:
        """Empty if the model has no training budget to cut, or refuses so small a one."""
        try:
            validators = self._validators(problem, rung.fidelity)
        except ValidationError:
            return []
        return [] if write(validators[0].model) == write(full) else validators

    def _in_full(self, problem: Problem, validators: Sequence["_Validator"]) -> Outcome:
        """The mean over the seeds. It fails if any of them does."""
        scores = []
        measured = []
        error = None
        for validator in validators:
            backtest = validator.backtest(self.indexes)
            failures = [why for _, why in sorted(validator.run.failures.items())]
            if len(failures) == len(self.indexes):
                return _failed(failures[0])
            mean = validator.scores(backtest).mean()
            if not np.isfinite(mean):
                return Outcome("failed", error=f"The score is {mean}.", failure=Failure.ERROR)
            scores.append(mean)
            if failures:
                error = f"{len(failures)} series were scored on the fallback: {failures[0].text}"
            if self.tree == MODEL and problem.objectives:
                succeeded = validator.run.backtest.indexes
                measured.append(measure(problem, validator.model, mean, backtest, succeeded))
        final = validators[0]  # the final model has the first seed
        if self.keep_validation:
            final.validate(problem.validation.origins)
        return Outcome(
            "complete",
            float(np.mean(scores)),
            error=error,
            objectives=tuple(np.mean(measured, axis=0).tolist()) if measured else (),
            validation=final.run if self.keep_validation else None,
        )


def _failed(why: SeriesFailure) -> Outcome:
    failure = Failure.CRASH if why.cause is Cause.OUT_OF_MEMORY else Failure.ERROR
    return Outcome("failed", error=why.text, failure=failure)


def race_units(
    problem: Problem, tree: str, indexes: Sequence[int]
) -> Literal["series", "origins"] | None:
    """What a race can leave out to save time, or None if nothing."""
    if len(indexes) >= FEWEST_UNITS:
        return "series"
    if tree in problem.by_protocol or problem.validation.refit == "never":
        return None
    fewest = min(len(problem.validation.origins[index]) for index in indexes)
    return "origins" if fewest >= FEWEST_UNITS else None


def losses_by_origin(backtest: Backtest, panel: Panel, metric: Metric) -> Floats | None:
    """Each row's total loss, or None if the metric has no loss for each forecast.

    For a metric of quantiles, the point forecasts' errors stand in.
    """
    losses = origin_errors(backtest, metric)
    if not metric.quantile_levels:
        shares = origin_losses(backtest, panel, metric)
        if shares is None:
            return None
        losses = shares * np.bincount(backtest.series, backtest.scored.sum(axis=1))[backtest.series]
    rows = zip(backtest.series.tolist(), backtest.trained_on.tolist(), strict=True)
    return losses * [series_weight(metric, panel[index], length) or 1 for index, length in rows]


class _Validator:
    """Validates one model on each series that it is asked about, once."""

    def __init__(self, problem: Problem, tree: str, model: Model, with_spreads: bool) -> None:
        self._problem = problem
        self._tree = tree
        self._data = problem.data_for(tree)
        self.model = model
        self._with_spreads = with_spreads
        self.run = ModelRun.failed(problem.validation, {})

    def validate(self, indexes: Iterable[int]) -> None:
        """Add those of these series to `run` that it lacks."""
        lacking = set(indexes).difference(self.run.backtest.indexes, self.run.failures)
        if lacking:
            added = self._problem.validate(self._tree, self.model, lacking, self._with_spreads)
            self.run = ModelRun.joined([self.run, added])

    def backtest(self, indexes: Sequence[int]) -> Backtest:
        """The model's forecasts, and for a series that it fails on, the fallback's."""
        self.validate(indexes)
        failed = self._problem.validation.only(self.run.failures.keys() & set(indexes))
        fallbacks = [run.backtest for _, run in run_fallbacks(self._data, failed)]
        return Backtest.joined([self.run.backtest.only(indexes), *fallbacks])

    def scores(self, backtest: Backtest) -> Scores:
        metric = self._problem.metric
        backtest = with_sequential_quantiles(self._data, backtest, metric.quantile_levels)
        return score(backtest, self._problem.panel, metric)

    def losses(self, part: Part, indexes: Sequence[int]) -> Iterator[list[float]]:
        """The losses that each step of a rung adds. Nothing if the model gets no score there."""
        if part is Part.ROUNDS:
            yield from self._rounds(indexes)
            return
        if part is Part.QUARTER:
            backtest = self._first_quarter(indexes)
        else:
            self.validate(indexes)
            backtest = self.backtest(indexes) if len(self.run.backtest) else None
        mean = self.scores(backtest).mean() if backtest else math.nan
        if not math.isnan(mean):
            yield [self._problem.loss(mean)]

    def _first_quarter(self, indexes: Sequence[int]) -> Backtest | None:
        """The first few series, or with one series, its first few origins."""
        if len(indexes) > 1:
            return self.backtest(indexes[: math.ceil(len(indexes) / _PRUNING_SHARE)])
        if self._tree in self._problem.by_protocol:
            return None
        count = math.ceil(len(self._problem.validation.origins[indexes[0]]) / _PRUNING_SHARE)
        return self._run_origins({indexes[0]: np.arange(count)}).backtest

    def _rounds(self, indexes: Sequence[int]) -> Iterator[list[float]]:
        """The losses of the units that each round of a race adds.

        A model that has only failed so far leaves the race, so that its failure is reported.
        """
        if len(indexes) < FEWEST_UNITS:
            yield from self._rounds_of_origins(indexes)
            return
        for units in rounds(len(indexes)):
            backtest = self.backtest([indexes[unit] for unit in units])
            if not len(self.run.backtest):
                return
            yield [self._problem.loss(each) for each in self.scores(backtest).weighted().values()]

    def _rounds_of_origins(self, indexes: Sequence[int]) -> Iterator[list[float]]:
        problem = self._problem
        schedules = {index: rounds(len(problem.validation.origins[index])) for index in indexes}
        parts = []
        count = max(map(len, schedules.values()))
        for number in range(count):
            part = self._run_origins(
                {index: each[number] for index, each in schedules.items() if number < len(each)}
            )
            if part.failures:
                return  # The whole validation meets the error again, and reports it.
            losses = losses_by_origin(part.backtest, problem.panel, problem.metric)
            if losses is None:
                note(_CANNOT_RACE, code="race-without-losses")
                return
            parts.append(part)
            if len(parts) == count and not self._with_spreads:
                self.run = problem.without_explosions(ModelRun.joined(parts), indexes)
            yield losses.tolist()

    def _run_origins(self, ordinals: Mapping[int, Ints]) -> ModelRun:
        """The rolling validation at some origins of some series, counted from each one's first."""
        split = self._problem.validation
        # The first origin is where transforms are fitted and decisions are settled.
        origins = {i: split.origins[i][np.union1d([0], ordinals[i])] for i in sorted(ordinals)}
        with_spreads = bool(self._problem.metric.quantile_levels)
        run = run_model(self.model, self._data, replace(split, origins=origins), with_spreads)
        backtest = run.backtest
        unasked = [index for index, each in ordinals.items() if each[0] > 0]
        is_added = np.isin(backtest.series, unasked) & (backtest.origins == backtest.trained_on)
        return replace(run, backtest=backtest.take(~is_added))
