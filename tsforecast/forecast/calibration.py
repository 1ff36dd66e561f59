"""Chooses the backtest errors that quantiles are learned from, and the levels that are needed."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsforecast._base.notes import note
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest, Backtests
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.counts import Demand
from tsforecast.evaluation.intervals.distribution import Distribution, Errors, Outlook, tails
from tsforecast.evaluation.scores import registered_metrics
from tsforecast.forecast.ensemble import FinalModel
from tsforecast.search.job import Job
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches

_MOST_OPTIMISM = 1.5
_DECILES = [tenths / 10 for tenths in range(1, 10)]


@dataclass(frozen=True)
class Calibration:
    holdout: dict[int, Backtest]
    """With quantiles from validation errors alone, so that the holdout can test them."""
    columns: QuantileColumns
    """From validation and holdout errors, for the forecast."""


def calibrate(config: Config, job: Job, searches: Searches, final: FinalModel) -> Calibration:
    keys, levels = config.keys, _levels(config)
    tuned_share = 1 - keys.ensemble.partner_share if config.partners else 1
    factors = _optimism_by_series(searches.model, final.validation, tuned_share)
    validation = {i: Outlook.of(job.treated_searched[i], final.validation[i]) for i in factors}
    holdout = {i: Outlook.of(job.treated[i], b) for i, b in final.holdout.items()}
    before = [Errors.of(own, own.treated, factors[i]) for i, own in validation.items()]
    earlier = Distribution.learn(before, levels)

    after = [Errors.of(own, own.treated) for own in holdout.values()]
    for index, own in validation.items():
        if not _predates_season(own.backtest, final.holdout.get(index), own.treated.series.season):
            after.append(Errors.of(own, job.treated[index], factors[index]))
    distribution = Distribution.learn(after, levels)
    assumed = [f"the {x:g}% interval" for x in keys.intervals if distribution.assumed(tails(x)[0])]
    assumed += [f"the {x:g} quantile" for x in keys.quantiles if distribution.assumed(x)]
    if assumed:
        note(
            f"Backtest errors are too few to show the tails, so Student's t largely decides "
            f"{' and '.join(assumed)}."
        )
    has_counts = any(Demand.of(each, np.array([len(each.series)])) for each in job.treated)
    return Calibration(
        {index: earlier.applied(own) for index, own in holdout.items()},
        QuantileColumns(keys.intervals, keys.quantiles, has_counts, distribution),
    )


def calibrate_baseline(
    config: Config,
    job: Job,
    searches: list[SearchResult],
    validation: Backtests,
    holdout: Backtests,
) -> dict[int, Backtest]:
    """A baseline's holdout, with quantiles made as the final model's are."""
    factors = _optimism_by_series(searches, validation)
    outlooks = {i: Outlook.of(job.treated_searched[i], b) for i, b in validation.items()}
    errors = [Errors.of(own, own.treated, factors.get(i, 1)) for i, own in outlooks.items()]
    distribution = Distribution.learn(errors, _levels(config))
    return {i: distribution.applied(Outlook.of(job.treated[i], b)) for i, b in holdout.items()}


def scores_quantiles(config: Config) -> bool:
    """Whether the holdout is scored by quantile metrics. Baselines must then be validated too."""
    return bool(config.keys.quantiles or config.metric.quantile_levels)


def _levels(config: Config) -> list[float]:
    metrics = registered_metrics(config.metric).values() if scores_quantiles(config) else []
    levels = [*_DECILES, *config.keys.quantiles]
    levels += [level for interval in config.keys.intervals for level in tails(interval)]
    return levels + [level for metric in metrics for level in metric.quantile_levels]


def _optimism_by_series(
    searches: list[SearchResult], validation: Backtests, tuned_share: float = 1
) -> Mapping[int, float]:
    """For the series that the searches scored. Untuned partners do not add to it."""
    factors: dict[int, float] = {}
    for search in searches:
        indexes = [index for index in search.target.indexes if index in validation]
        tuned = len(search.ranking[0].point) if len(search.ranking) > 1 else 0
        values = sum(len(np.unique(validation[index].positions)) for index in indexes)
        factors |= dict.fromkeys(indexes, 1 + tuned_share * (optimism(tuned, values) - 1))
    return factors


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
