"""How many workers a run uses by default, and how it divides its time limit."""

import os

from tsforecast._base.deadline import Deadline
from tsforecast.config.parser import Config
from tsforecast.search.job import Job

# Of the time left for fitting. A chosen trial is fitted twice more: for the holdout and the end.
SEARCH_SHARE, BASELINE_SHARE = 0.4, 0.3

# Calibrating, scoring and writing cannot be cut short, so their time is set aside.
_FINISHING_SECONDS, _PER_SERIES, _PER_FORECAST = 3.0, 0.015, 4e-5
_MOST_FINISHING_SHARE = 0.6

_VALUES_PER_WORKER = 500
_WORKER_BYTES, _BYTES_PER_VALUE = 1e9, 500


def fitting_deadline(config: Config, job: Job, begun: float) -> Deadline:
    """When all fits must be done, in a run that began at `begun` by `time.monotonic`."""
    seconds, splits = config.keys.seconds, job.splits
    if seconds is None:
        return Deadline()
    origins = (splits.validation.origins or 1) + max(splits.holdout - splits.max_lead + 1, 0)
    per_series = _PER_SERIES + _PER_FORECAST * origins * splits.horizon
    finishing = _FINISHING_SECONDS + per_series * len(job.collection)
    return Deadline(begun + seconds - min(finishing, _MOST_FINISHING_SHARE * seconds))


def default_workers(config: Config, job: Job) -> int:
    """More than one only for a portfolio, whose trials are few and slow."""
    if not config.keys.ensemble.per_family:
        return 1
    values = sum(map(len, job.collection))
    return min(affordable_workers(values), config.budget.batch, values // _VALUES_PER_WORKER + 1)


def affordable_workers(values: int) -> int:
    """The machine's cores, or as many as its free memory allows for data with this many values."""
    import psutil

    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    room = psutil.virtual_memory().available / (_WORKER_BYTES + _BYTES_PER_VALUE * values)
    return max(min(cores or 1, int(room)), 1)
