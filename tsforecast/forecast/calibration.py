"""Chooses the backtest errors that the final model's intervals are learned from."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.notes import note
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals import Intervals, scaled_errors
from tsforecast.forecast.ensemble import FinalModel
from tsforecast.search.job import Job
from tsforecast.search.tuning import Searches

_MOST_OPTIMISM = 1.5


@dataclass(frozen=True)
class Calibration:
    before_holdout: Intervals
    """From validation errors alone, so that the holdout can test their coverage."""
    final: Intervals
    """From validation and holdout errors, for the forecast."""


def calibrate(config: Config, job: Job, searches: Searches, final: FinalModel) -> Calibration:
    # Errors at values that cleaning replaced are left out: one spike would swamp the others.
    before, after = [], []
    for search in searches.model:
        backtests = {i: final.validation[i] for i in search.target.indexes if i in final.validation}
        tuned = len(search.ranking[0].point) if len(search.ranking) > 1 else 0
        factor = optimism(tuned, sum(len(np.unique(b.positions)) for b in backtests.values()))
        for index, backtest in backtests.items():
            series = job.treated[index].cleaned
            before.append(factor * scaled_errors(job.treated_searched[index].cleaned, backtest))
            if not _predates_season(backtest, final.holdout.get(index), series.season):
                after.append(factor * scaled_errors(series, backtest))
    after += [scaled_errors(job.treated[i].cleaned, b) for i, b in final.holdout.items()]
    keys = config.keys
    intervals = Intervals.learn(after, keys.intervals, keys.horizon)
    if intervals.parametric:
        levels = " and ".join(f"{level:g}%" for level in intervals.parametric)
        note(
            f"Backtest errors are too few for conformal {levels} intervals, so these are "
            "parametric (Student's t)."
        )
    return Calibration(Intervals.learn(before, keys.intervals, keys.horizon), intervals)


def optimism(tuned_parameters: int, validation_values: int) -> float:
    """How much larger new errors are than the validation errors that chose the best trial.

    Each tuned hyperparameter counts as one parameter fitted to the validation values, as in
    Akaike's final prediction error.
    """
    return min(1 + tuned_parameters / max(validation_values, 1), _MOST_OPTIMISM)


def _predates_season(validation: Backtest, holdout: Backtest | None, season: int) -> bool:
    """Whether validation began too early to learn the season, and the holdout did not.

    Most models need two cycles. Errors made with fewer overstate those of the final model.
    """
    if holdout is None or season == 1:
        return False
    return validation.trained_on < 2 * season <= holdout.trained_on
