"""Runs the members of an ensemble on the workers, for a study and for `predict`."""

import warnings
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from importlib import import_module
from typing import Protocol, Self

from threadpoolctl import threadpool_limits

from tsforecast._base import progress
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.notes import Note, collect_notes, note
from tsforecast.discovery.sources import PACKAGES
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import OUT_OF_TIME, Cause, ModelRun, SeriesFailure
from tsforecast.evaluation.running import FALLBACKS, run_model, unsuited
from tsforecast.evaluation.splits import Split
from tsforecast.executors.base import Executor, map_until
from tsforecast.executors.local import InProcess, Processes
from tsforecast.executors.worker import pack
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.zero_shot import holds_zero_shot
from tsforecast.search.resources import affordable_workers
from tsforecast.space.tree import name_of

_PYTHON_WARNING = "python-warning"  # the code of a note that passes on a plugin's warning

# A model's work is split over the workers in small parts, unless each would repeat a shared fit.
_SERIES_PER_TASK = 50
_SERIES_PER_SHARED_FIT = 2000
# How far beyond the plausible range the only model of one series may forecast. It is what the user
# asked to test, so it is reported as it is unless it is absurd.
_WIDTHS_FOR_A_LONE_MODEL = 100
_LONGEST_WARNING = 200  # characters
_FEWEST_VALUES_FOR_WORKERS = 5000  # with fewer, starting them takes as long as it saves


class HasData(Protocol):
    """What a worker was sent before its tasks."""

    @property
    def data(self) -> CleanedPanel: ...


@dataclass(frozen=True)
class ModelTask:
    """Runs one model on the series of a split."""

    model: Model
    split: Split
    with_spreads: bool = True
    is_cleaned: bool = True
    has_hindsight: bool = False
    """Whether the history keeps the outliers that it keeps at the split's stops. Never scored."""
    fits: Mapping[int, Fitted] = field(default_factory=dict)
    """Of the series that need no new fit."""
    tuned: frozenset[int] = frozenset()
    """The series that a study has chosen the model for, so that it is not checked to suit them."""
    keeps_fits: bool = False
    is_alone: bool = False
    """Whether no other member or trial could take its place."""
    keeps_explosions: bool = False
    """For the forecast that a model was saved with, which must not change."""

    def plugins(self, sent: HasData) -> set[type]:
        return {type(part) for part in self.model.walk()}

    def parts(self) -> list[Self]:
        models = (part for part in self.model.walk() if isinstance(part, Model))
        is_shared = any(model.fitted_across_series for model in models)
        size = _SERIES_PER_SHARED_FIT if is_shared else _SERIES_PER_TASK
        indexes = list(self.split.origins)
        return [self._only(indexes[start : start + size]) for start in range(0, len(indexes), size)]

    def _only(self, indexes: Sequence[int]) -> Self:
        fits = {index: self.fits[index] for index in indexes if index in self.fits}
        tuned = self.tuned.intersection(indexes)
        return replace(self, split=self.split.only(indexes), fits=fits, tuned=tuned)

    def unsuited(self, data: CleanedPanel) -> dict[int, SeriesFailure]:
        """The series that are too short for the model, or in a panel, still constant."""
        needs_change = len(data) > 1 and name_of(type(self.model)) not in FALLBACKS
        untuned = self.split.only(self.split.origins.keys() - self.tuned)
        return unsuited(self.model, data, untuned, needs_change)

    def __call__(self, sent: HasData) -> tuple[ModelRun, list[Note]]:
        data = sent.data if self.is_cleaned else sent.data.uncleaned
        if self.has_hindsight:
            data = data.in_hindsight(self.split.stops)
        with collect_notes() as notes, warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("default", UserWarning)
            failures = self.unsuited(data)
            split = self.split.only(self.split.origins.keys() - failures.keys())
            run = self._run(data, split)
            if split.is_holdout:
                early = self._before_failures(data, split.only(run.failures))
                run = replace(run, before_failures=early)
            for warning in caught:
                text = " ".join(str(warning.message).split())[:_LONGEST_WARNING]
                note(f"{warning.category.__name__}: {text}", code=_PYTHON_WARNING)
        return run.without(failures), notes

    def _run(self, data: CleanedPanel, split: Split) -> ModelRun:
        run = run_model(self.model, data, split, self.with_spreads, self.fits, self.keeps_fits)
        return self.without_explosions(run, data)

    def without_explosions(self, run: ModelRun, data: CleanedPanel) -> ModelRun:
        if self.keeps_explosions:
            return run
        widths = _WIDTHS_FOR_A_LONE_MODEL if self.is_alone and len(data) == 1 else 1
        return run.without_explosions(data, self.split.origins, widths)

    def _before_failures(self, data: CleanedPanel, failed: Split) -> tuple[Backtest, ...]:
        """The forecasts of these series up to the first origin that fails, found by bisection.

        Replacing those too would let a later value decide which model made an earlier forecast.
        """
        # By series, how many of its first origins are known to work, and how many to fail.
        working = dict.fromkeys(failed.origins, 0)
        failing = {index: len(origins) for index, origins in failed.origins.items()}
        found: dict[int, Backtest] = {}
        while True:
            # The first origin is tried alone, because most failures begin there.
            counts = {
                index: (count + failing[index]) // 2 if count else 1
                for index, count in working.items()
                if count + 1 < failing[index]
            }
            if not counts:
                return tuple(found.values())
            origins = {index: failed.origins[index][:count] for index, count in counts.items()}
            run = self._run(data, replace(failed, origins=origins))
            failing |= {index: counts[index] for index in run.failures}
            for index, rows in run.backtest.by_series():
                working[index] = counts[index]
                found[index] = rows


def run_tasks(tasks: Sequence[ModelTask], executor: Executor, deadline: Deadline) -> list[ModelRun]:
    """Give each task's run, and pass on their notes. With a deadline they start in order.

    What the deadline cuts off fails with `OUT_OF_TIME`.
    """
    parts = [(position, part) for position, task in enumerate(tasks) for part in task.parts()]
    if deadline.left() is None:
        parts.sort(key=lambda pair: -len(pair[1].split.origins))  # the small ones even out the end
    progress.expect(sum(len(part.split.origins) for _, part in parts), "fits")
    replies = {}
    for number, finished in map_until(executor, [part for _, part in parts], deadline):
        replies[number] = finished
        progress.advance(len(parts[number][1].split.origins))
    runs = [[ModelRun.failed(task.split, {})] for task in tasks]
    for number, (position, part) in enumerate(parts):
        reply = replies.get(number)
        if isinstance(reply, tuple):
            run, notes = reply
            runs[position].append(run)
            for made in notes:
                note(made)
        else:
            why = OUT_OF_TIME if reply is None else SeriesFailure(Cause.LOST, reply.reason)
            failures = dict.fromkeys(part.split.origins, why)
            runs[position].append(ModelRun.failed(part.split, failures))
    return [ModelRun.joined(each) for each in runs]


@dataclass(frozen=True)
class _Workload:
    data: CleanedPanel

    def warm_up(self) -> None:
        """A worker calls this before its first task. There is nothing to load beforehand."""


def run_members(
    tasks: Sequence[ModelTask], data: CleanedPanel, workers: int | None
) -> list[ModelRun]:
    """Run the tasks of `predict`, on several processes where that pays.

    A failure on a series that the study chose the model for is raised.
    """
    workers = _default_workers(tasks, data) if workers is None else workers
    has_fits_to_make = any(len(task.fits) < len(task.split.origins) for task in tasks)
    with ExitStack() as stack:
        executor: Executor = InProcess(_Workload(data))
        if workers:
            data.diagnose()
            loads_plugins = bool(pack([task.model for task in tasks]).packages)
            executor = stack.enter_context(
                closing(Processes(_Workload(data), workers, loads_plugins))
            )
        elif has_fits_to_make:
            # As on a worker, for the same result. The limit reaches only loaded libraries.
            import_module("scipy.linalg")
            stack.enter_context(threadpool_limits(1))
        stack.enter_context(progress.shown("Forecasting", only_if_slow=True))
        notes = stack.enter_context(collect_notes())
        runs = run_tasks(tasks, executor, Deadline())
    for made in notes:
        if made.code == _PYTHON_WARNING:
            warnings.warn(made.text, stacklevel=2)
    for task, run in zip(tasks, runs, strict=True):
        for index, failure in run.failures.items():
            if failure.cause is Cause.LOST:
                raise RunError(f"The refit failed. {failure.text} Try it with 0 workers.")
            if index in task.tuned and failure.cause is Cause.REFUSED:
                raise InputError(failure.text)
            if index in task.tuned and failure.cause is not Cause.EXPLODES:
                name = data.panel[index].id
                raise RunError(f"Series '{name}': {failure.text} Refit, or lower the horizon.")
    return runs


def _default_workers(tasks: Sequence[ModelTask], data: CleanedPanel) -> int:
    values = int(data.panel.lengths.sum())
    # A plugin of the user's may hold what cannot be sent to another process.
    modules = {type(plugin).__module__ for task in tasks for plugin in task.model.walk()}
    are_built_in = all(module.partition(".")[0] in PACKAGES for module in modules)
    if values < _FEWEST_VALUES_FOR_WORKERS or not are_built_in:
        return 0
    if any(holds_zero_shot(task.model) and task.fits for task in tasks):
        return 0  # this process has its weights already, and no refit needs the workers
    workers = min(affordable_workers(values), sum(len(task.parts()) for task in tasks))
    return workers if workers > 1 else 0
