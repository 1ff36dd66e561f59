"""Refits chosen models: backtests them on validation and the holdout, then fits on all data."""

import time
import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Literal, TypeAlias, TypeVar

import numpy as np

from tsforecast._base import progress
from tsforecast._base.arrays import Floats
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest, checked, own_spreads, rolling
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.ranges import Point
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.search.executors.base import Executor, Lost, map_until
from tsforecast.search.job import Job
from tsforecast.search.trial import describe

T = TypeVar("T")
Stage: TypeAlias = Literal["validation", "holdout", "final"]
STAGES: tuple[Stage, ...] = ("validation", "holdout", "final")

# A model's work is split over the workers in small parts, unless each would repeat a shared fit.
_SERIES_PER_TASK, _SERIES_PER_SHARED_FIT = 50, 2000
OUT_OF_TIME = "the study's seconds ran out"


@dataclass
class Refit:
    """One model on one series. A stage that failed is None, and `problems` says why."""

    validation: Backtest | None = None
    holdout: Backtest | None = None
    final: tuple[Fitted, Floats] | None = None
    """The fit on all data, and its forecast."""
    own_spreads: Floats | None = None
    """Of that forecast."""
    problems: dict[str, str] = field(default_factory=dict)
    seconds: float = 0.0

    def __or__(self, other: "Refit") -> "Refit":
        """Both, if they hold different stages."""
        return Refit(
            self.validation or other.validation,
            self.holdout or other.holdout,
            self.final or other.final,
            self.own_spreads if self.final else other.own_spreads,
            self.problems | other.problems,
            self.seconds + other.seconds,
        )


@dataclass(frozen=True)
class RefitTask:
    """Refits one point of a tree on the series at `indexes`. A worker calls it with the job."""

    tree: str
    point: Point
    indexes: Sequence[int]
    stages: tuple[Stage, ...] = STAGES
    with_spreads: bool = True

    def parts(self, job: Job) -> list["RefitTask"]:
        size = series_per_task(job.trees[self.tree].build(self.point))
        return [
            replace(self, indexes=self.indexes[start : start + size], stages=(stage,))
            for stage in self.stages
            for start in range(0, len(self.indexes), size)
        ]

    def __call__(self, job: Job) -> tuple[dict[int, Refit], list[str]]:
        job, model = job.for_tree(self.tree), job.trees[self.tree].build(self.point)
        with collect_notes() as notes, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            done = {i: refit(job, model, i, self.stages, self.with_spreads) for i in self.indexes}
        texts = (f"{w.category.__name__}: {' '.join(str(w.message).split())[:200]}" for w in caught)
        return done, [*notes, *dict.fromkeys(texts)]


def series_per_task(model: Model) -> int:
    is_shared = any(isinstance(part, Model) and part.fitted_across_series for part in model.walk())
    return _SERIES_PER_SHARED_FIT if is_shared else _SERIES_PER_TASK


def forecast_of(fitted: Fitted, history: Series, max_lead: int, nonnegative: bool) -> Floats:
    forecast = fitted.forecast(history, max_lead)[None]
    return checked(forecast, history, np.array([len(history)]), nonnegative).reshape(max_lead)


def spreads_of(fitted: Fitted, history: Series, max_lead: int, gap: int) -> Floats | None:
    """The model's own spreads for a forecast from the history's end, after the gap."""
    spreads = own_spreads(fitted, history, np.array([len(history)]), max_lead)
    return None if spreads is None else spreads[..., gap:]


def refit(
    job: Job,
    model: Model,
    index: int,
    stages: Sequence[Stage] = STAGES,
    with_spreads: bool = True,
    validated: Backtest | None = None,
) -> Refit:
    """`validated` is the validation backtest, if a trial has kept it."""
    started = time.perf_counter()
    treated, splits, result = job.treated[index], job.splits, Refit()
    series, gap = treated.series, splits.validation.gap
    try:
        needed = required_length(model, series.season, splits.max_lead)
    except InputError as error:  # the model needs a season, and only other series have one
        return Refit(problems=dict.fromkeys(stages, describe(error)))
    is_fallback = model in job.fallbacks

    def attempt(stage: str, history: Series, work: Callable[[], T]) -> T | None:
        if len(history) < needed:
            result.problems[stage] = "too short"
        elif job.many and not is_fallback and np.ptp(history.values) == 0:
            result.problems[stage] = "constant"
        else:
            try:
                return work()
            except Exception as error:
                result.problems[stage] = describe(error)
        return None

    def fit_and_forecast(history: Series) -> tuple[Fitted, Floats]:
        fitted = fit_model(model, history, splits.max_lead)
        forecast = forecast_of(fitted, history, splits.max_lead, job.rules.nonnegative)
        result.own_spreads = spreads_of(fitted, history, splits.max_lead, gap)
        return fitted, forecast[gap:]

    if "holdout" in stages and (plan := splits.holdout_plan(len(series))):
        before = series.head(int(plan.origins[0]))
        work = partial(rolling, model, treated, plan, gap, with_spreads)
        result.holdout = attempt("holdout", before, work)
    if "validation" in stages and (early := job.validation_plan(index)):
        before = series.head(int(early.origins[0]))
        work = partial(job.validate, model, index, early, with_spreads=True)
        result.validation = attempt("validation", before, lambda: validated or work())
    if "final" in stages:
        seen = treated.history(needed, job.windows[series.id])
        result.final = attempt("final", seen, partial(fit_and_forecast, seen))
    result.seconds = time.perf_counter() - started
    return result


def refit_all(
    job: Job, requests: Sequence[RefitTask], executor: Executor, deadline: Deadline
) -> list[dict[int, Refit]]:
    """Run the tasks on the workers, in order. Gives each one's results, by the series' index.

    What the deadline cuts off has the problem `OUT_OF_TIME`.
    """
    tasks = [(place, part) for place, whole in enumerate(requests) for part in whole.parts(job)]
    if deadline.left() is None:
        tasks.sort(key=lambda task: -len(task[1].indexes))  # the small ones even out the end
    progress.expect(sum(len(task.indexes) for _, task in tasks), "fits")
    results = [{index: Refit() for index in request.indexes} for request in requests]
    replies = {}
    for number, reply in map_until(executor, [task for _, task in tasks], deadline):
        replies[number] = reply
        progress.advance(len(tasks[number][1].indexes))
    for number, (place, task) in enumerate(tasks):
        reply = replies.get(number, Lost(OUT_OF_TIME, 0))
        if isinstance(reply, Lost):
            if "final" in requests[place].stages and reply.reason != OUT_OF_TIME:
                raise RunError(f"The final fit failed. {reply.reason} The trials are kept.")
            problems: dict[str, str] = dict.fromkeys(task.stages, reply.reason)
            reply = {index: Refit(problems=problems) for index in task.indexes}, []
        for index, done in reply[0].items():
            results[place][index] |= done
        for text in reply[1]:
            note(text)
    return results
