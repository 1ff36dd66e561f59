"""Picks the executor that `workers` and `scheduler` ask for."""

import warnings
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast.executors.base import Executor
from tsforecast.executors.cluster import Cluster
from tsforecast.executors.local import InProcess, Processes

_MOST_WORKERS = 1024


def check_workers(workers: int) -> None:
    if type(workers) is not int or not 0 <= workers <= _MOST_WORKERS:
        raise InputError(f"workers is a whole number from 0 to {_MOST_WORKERS}, not {workers!r}.")


def open_executor(
    problem: object,
    workers: int,
    scheduler: Any = None,
    batch: int = 1,
    seconds: float | None = None,
) -> Executor:
    """`batch` and `seconds` are the search's, and matter only to a cluster."""
    check_workers(workers)
    if scheduler is not None:
        if workers != 1:
            warnings.warn(
                f"workers={workers} has no effect with a scheduler: the cluster's threads run the "
                "trials, up to search.batch at once. Leave workers out.",
                stacklevel=3,
            )
        return Cluster(problem, scheduler, batch, seconds)
    return Processes(problem, workers) if workers else InProcess(problem)
