"""Refits chosen models: backtests them on validation and the holdout, then fits on all data."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import RunError
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest, checked, own_spreads, rolling
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.ranges import Point
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.search.executors.base import Executor, Lost
from tsforecast.search.job import Job
from tsforecast.search.trial import describe

T = TypeVar("T")

# An untuned model is split over the workers in small parts. Trials are not: there are usually
# several, and each part of a pooled model would repeat the same fit.
_SERIES_PER_TRIAL_TASK, _SERIES_PER_TASK = 2000, 50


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


@dataclass(frozen=True)
class RefitTask:
    """Refits one point of a tree on the series at `indexes`. A worker calls it with the job."""

    tree: str
    point: Point
    indexes: Sequence[int]
    holdout_only: bool = False
    calibrated: bool = True
    """Whether quantiles will be made. They need the validation errors, even for the holdout."""

    def parts(self) -> list["RefitTask"]:
        size = _SERIES_PER_TRIAL_TASK if self.point else _SERIES_PER_TASK
        starts = range(0, len(self.indexes), size)
        return [replace(self, indexes=self.indexes[start : start + size]) for start in starts]

    def __call__(self, job: Job) -> tuple[dict[int, Refit], list[str]]:
        job, model = job.for_tree(self.tree), job.trees[self.tree].build(self.point)
        with collect_notes() as notes, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            done = {
                i: refit(job, model, i, self.holdout_only, self.calibrated) for i in self.indexes
            }
        texts = (f"{w.category.__name__}: {' '.join(str(w.message).split())[:200]}" for w in caught)
        return done, [*notes, *dict.fromkeys(texts)]


def forecast_of(fitted: Fitted, history: Series, max_lead: int, nonnegative: bool) -> Floats:
    forecast = fitted.forecast(history, max_lead)[None]
    return checked(forecast, history, np.array([len(history)]), nonnegative).reshape(max_lead)


def spreads_of(fitted: Fitted, history: Series, max_lead: int, gap: int) -> Floats | None:
    """The model's own spreads for a forecast from the history's end, after the gap."""
    spreads = own_spreads(fitted, history, np.array([len(history)]), max_lead)
    return None if spreads is None else spreads[..., gap:]


def refit(
    job: Job, model: Model, index: int, holdout_only: bool = False, calibrated: bool = True
) -> Refit:
    treated, splits, result = job.treated[index], job.splits, Refit()
    series, gap = treated.series, splits.validation.gap
    needed = required_length(model, series.season, splits.max_lead)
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

    if plan := splits.holdout_plan(len(series)):
        before = series.head(int(plan.origins[0]))
        work = partial(rolling, model, treated, plan, gap, calibrated)
        result.holdout = attempt("holdout", before, work)
    if calibrated and (early := job.validation_plan(index)):
        before = series.head(int(early.origins[0]))
        work = partial(job.validate, model, index, early, with_spreads=True)
        result.validation = attempt("validation", before, work)
    if not holdout_only:
        seen = treated.history(needed, job.windows[series.id])
        result.final = attempt("final", seen, partial(fit_and_forecast, seen))
    return result


def refit_all(requests: Sequence[RefitTask], executor: Executor) -> list[dict[int, Refit]]:
    """Run the tasks on the workers. Gives each one's results, by the series' index."""
    tasks = [(place, part) for place, whole in enumerate(requests) for part in whole.parts()]
    tasks.sort(key=lambda task: -len(task[1].indexes))  # the small ones even out the end
    futures = [(place, task, executor.submit(task, None)) for place, task in tasks]
    results: list[dict[int, Refit]] = [{} for _ in requests]
    for place, task, future in futures:
        reply = future.result()
        if not isinstance(reply, Lost):
            results[place] |= reply[0]
            for text in reply[1]:
                note(text)
        elif task.holdout_only:
            results[place] |= {i: Refit(problems={"holdout": reply.reason}) for i in task.indexes}
        else:
            raise RunError(f"The final fit failed. {reply.reason} The trials are kept.")
    return results
