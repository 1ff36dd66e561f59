"""Takes chosen points through the holdout and the final fit."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import RunError
from tsforecast._base.notes import collect_notes
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest, rolling
from tsforecast.forecast.forecaster import forecast_of
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.ranges import Point
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.search.executors import Executor, Lost
from tsforecast.search.job import Job, describe

T = TypeVar("T")

# Several trials keep the workers busy as they are, and splitting one may repeat a pooled fit.
_SERIES_PER_TRIAL_TASK, _SERIES_PER_TASK = 2000, 50


@dataclass
class Forecasts:
    """One model's work on one series. A stage that could not be done is None."""

    validation: Backtest | None = None
    holdout: Backtest | None = None
    final: tuple[Fitted, Floats] | None = None
    problems: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Candidate:
    tree: str
    point: Point
    indexes: Sequence[int]
    holdout_only: bool = False

    def parts(self) -> list["Candidate"]:
        size = _SERIES_PER_TRIAL_TASK if self.point else _SERIES_PER_TASK
        starts = range(0, len(self.indexes), size)
        return [replace(self, indexes=self.indexes[start : start + size]) for start in starts]

    def __call__(self, job: Job) -> tuple[dict[int, Forecasts], list[str]]:
        model = job.trees[self.tree].build(self.point)
        with collect_notes() as notes, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            done = {i: forecasts_of(job, model, i, self.holdout_only) for i in self.indexes}
        texts = (f"{w.category.__name__}: {' '.join(str(w.message).split())[:200]}" for w in caught)
        return done, [*notes, *dict.fromkeys(texts)]


def forecasts_of(job: Job, model: Model, index: int, holdout_only: bool = False) -> Forecasts:
    series, layout, result = job.whole[index], job.layout, Forecasts()
    needed = required_length(model, series.season, layout.reach)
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

    if plan := layout.holdout_plan(len(series)):
        gap, before = layout.validation.gap, series.head(int(plan.origins[0]))
        result.holdout = attempt(
            "holdout", before, lambda: rolling(model, series, plan, gap, job.nonnegative)
        )
    if holdout_only:
        return result
    if early := job.validation_plan(index):
        before = series.head(int(early.origins[0]))
        result.validation = attempt("validation", before, lambda: job.validate(model, index, early))
    history = layout.final_plan(len(series)).training(series, len(series))

    def fit_and_forecast() -> tuple[Fitted, Floats]:
        fitted = fit_model(model, history, layout.reach)
        forecast = forecast_of(fitted, history, layout.reach, job.nonnegative)
        return fitted, forecast[layout.validation.gap :]

    result.final = attempt("final", history, fit_and_forecast)
    return result


def finish_all(
    candidates: Sequence[Candidate], executor: Executor, notes: list[str]
) -> list[dict[int, Forecasts]]:
    """Each candidate's forecasts, by series."""
    tasks = [(place, part) for place, whole in enumerate(candidates) for part in whole.parts()]
    tasks.sort(key=lambda task: -len(task[1].indexes))  # the small ones even out the end
    futures = [(place, task, executor.submit(task, None)) for place, task in tasks]
    results: list[dict[int, Forecasts]] = [{} for _ in candidates]
    for place, task, future in futures:
        reply = future.result()
        if not isinstance(reply, Lost):
            results[place] |= reply[0]
            notes += reply[1]
        elif task.holdout_only:
            results[place] |= {
                i: Forecasts(problems={"holdout": reply.reason}) for i in task.indexes
            }
        else:
            raise RunError(f"The final fit failed. {reply.reason} The trials are kept.")
    return results
