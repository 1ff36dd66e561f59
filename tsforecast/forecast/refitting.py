"""Runs a saved model's members for `predict`, on several processes where that pays."""

import warnings
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass
from importlib import import_module

from threadpoolctl import threadpool_limits

from tsforecast._base import progress
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.notes import collect_notes
from tsforecast.discovery.sources import PACKAGES
from tsforecast.evaluation.model_run import Cause, ModelRun
from tsforecast.executors.base import Executor
from tsforecast.executors.local import InProcess, Processes
from tsforecast.executors.worker import pack
from tsforecast.forecast.tasks import PYTHON_WARNING, ModelTask, run_tasks
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.search.resources import affordable_workers

_FEWEST_VALUES_FOR_WORKERS = 5000  # with fewer, starting them takes as long as it saves


@dataclass(frozen=True)
class _Workload:
    data: CleanedPanel

    def warm_up(self) -> None:
        """A worker calls this before its first task. There is nothing to load beforehand."""


def run_members(
    tasks: Sequence[ModelTask], data: CleanedPanel, workers: int | None
) -> list[ModelRun]:
    """Each task's run. A failure on a series that the study chose the model for is raised.

    `workers` is as for `predict`.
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
        if made.code == PYTHON_WARNING:
            warnings.warn(made.text, stacklevel=2)
    for task, run in zip(tasks, runs, strict=True):
        for index, failure in run.failures.items():
            if failure.cause is Cause.LOST:
                raise RunError(f"The refit failed. {failure.text} Try it with 0 workers.")
            if index in task.vetted and failure.cause is Cause.REFUSED:
                raise InputError(failure.text)
            if index in task.vetted:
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
    workers = min(affordable_workers(values), sum(len(task.parts()) for task in tasks))
    return workers if workers > 1 else 0
