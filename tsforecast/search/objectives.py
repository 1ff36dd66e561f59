"""Measures a trial by each of a study's objectives."""

import math
import time
from collections.abc import Sequence

import numpy as np

from tsforecast._base.cache import forget_all
from tsforecast._base.errors import InputError
from tsforecast._base.messages import params_text
from tsforecast.config.objectives import COSTS, SECONDS, SIZE
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.scores import score
from tsforecast.plugin.metric import Metric
from tsforecast.plugin.model import Model
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.plugin.size import size_of
from tsforecast.problem import Problem
from tsforecast.search.store import Trial


def measure(
    problem: Problem, model: Model, mean: float, backtest: Backtest, succeeded: Sequence[int]
) -> tuple[float, ...]:
    """A value for each objective. `size` is NaN if the model has none.

    Args:
        problem: The study.
        model: The trial's model.
        mean: Its score by the study's metric.
        backtest: Its validation.
        succeeded: The indexes of the series on which it did not fail.
    """
    names = [objective.name for objective in problem.objectives]
    values = _costs(problem, model, succeeded, SECONDS in names) if set(names) & set(COSTS) else {}
    for objective in problem.objectives:
        if objective.metric is not None:
            is_main = objective.metric == problem.metric
            value = mean if is_main else _score(problem, backtest, objective.metric)
            if not math.isfinite(value):
                raise InputError(f"The objective {objective.name} is {value}.")
            values[objective.name] = value
    return tuple(values[name] for name in names)


def require_size(trial: Trial) -> None:
    """Stop the search at the first model without a size, rather than let such trials fail."""
    if any(map(math.isnan, trial.outcome.objectives)):
        raise InputError(
            f"The objective {SIZE} counts support vectors, centres or leaves, and the model of "
            f"trial {trial.number} has none ({params_text(trial.point)}). Search models that have "
            f"them, such as svr, lssvm or boosted, or use the objective {SECONDS}. A plugin gives "
            "its size by a method size() of its fitted model."
        )


def _score(problem: Problem, backtest: Backtest, metric: Metric) -> float:
    backtest = with_sequential_quantiles(problem.data, backtest, metric.quantile_levels)
    return score(backtest, problem.panel, metric).mean()


def _costs(problem: Problem, model: Model, indexes: Sequence[int], timed: bool) -> dict[str, float]:
    """From one fit on each series up to its holdout: the mean size, and the total time."""
    max_lead = problem.splits.max_lead
    peers = problem.data.peers()
    sizes = []
    seconds = 0.0
    if timed:
        forget_all()  # A remembered fit would take no time.
    for index in indexes:
        needed = required_length(model, problem.panel[index].season, max_lead)
        history = problem.data[index].history(needed, int(problem.validation.stops[index]))
        history = history._with(_panel=peers[history.seasons])
        started = time.perf_counter()
        fitted = fit_model(model, history, max_lead)
        seconds += time.perf_counter() - started
        size = size_of(fitted)
        if size is not None:
            sizes.append(size)
    return {SIZE: float(np.mean(sizes)) if sizes else math.nan, SECONDS: seconds}
