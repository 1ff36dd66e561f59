"""How many workers a run uses by default, and how it divides its time limit."""

from tsforecast._base.deadline import Deadline
from tsforecast._base.memory import available_memory
from tsforecast._base.processes import usable_cores
from tsforecast.config.parser import Config
from tsforecast.problem import Problem

SEARCH_SHARE = 0.5  # of the time for fitting
FINAL_SHARE = 0.9  # of what the search leaves; the baselines get the rest
EXPLAINING_SHARE = 0.5  # of the time left after scoring

# Calibrating, scoring and writing cannot be cut short, so their time is set aside.
_FINISHING_SECONDS = 2.0
_SECONDS_PER_SERIES = 0.002
_SECONDS_PER_VALUE = 3e-6
_SECONDS_PER_FORECAST = 4e-5  # of the holdout, which gets quantiles and is written
_SECONDS_PER_VALIDATED = 1e-5  # for each forecast of the validation
_MOST_FINISHING_SHARE = 0.6  # of the run's time limit
_USUAL_FINISHING_SHARE = 0.35

_VALUES_PER_WORKER = 500
_WORKER_BYTES = 1e9
_BYTES_PER_VALUE = 50  # of the data, in each worker


def fitting_deadline(config: Config, problem: Problem, end: Deadline) -> Deadline:
    """When all fits must be done, in a run that must be over by `end`."""
    seconds = config.keys.seconds
    splits = problem.splits
    if seconds is None:
        return end
    held_out = max(splits.holdout - splits.max_lead + 1, 0) * splits.horizon
    validated = sum(map(len, problem.validation.origins.values())) * splits.horizon
    finishing = (
        _FINISHING_SECONDS
        + _scoring_seconds(len(problem.panel), held_out)
        + _SECONDS_PER_VALIDATED * validated
        + _SECONDS_PER_VALUE * int(problem.panel.lengths.sum())
    )
    return Deadline(end.end - min(finishing, _MOST_FINISHING_SHARE * seconds))


def leaves_time_for_fits(seconds: float, series: int, forecasts: int) -> bool:
    """Whether a run can afford to score this many backtest forecasts of each series."""
    return _scoring_seconds(series, forecasts) <= _USUAL_FINISHING_SHARE * seconds


def _scoring_seconds(series: int, forecasts: int) -> float:
    return series * (_SECONDS_PER_SERIES + _SECONDS_PER_FORECAST * forecasts)


def default_workers(config: Config, problem: Problem) -> int:
    """More than one only for a portfolio, whose trials are few and slow."""
    if not config.keys.ensemble.per_family:
        return 1
    values = int(problem.panel.lengths.sum())
    return min(affordable_workers(values), config.budget.batch, values // _VALUES_PER_WORKER + 1)


def affordable_workers(values: int) -> int:
    """The usable cores, or as many as the free memory allows for data with this many values."""
    room = available_memory() / (_WORKER_BYTES + _BYTES_PER_VALUE * values)
    return max(min(usable_cores(), int(room)), 1)
