"""Chooses the backtest errors that quantiles are learned from, and the levels that are needed."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.notes import note
from tsforecast.data.nodes import Hierarchy
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.counts import Demand
from tsforecast.evaluation.intervals.dependence import Dependence
from tsforecast.evaluation.intervals.distribution import Distribution, tails
from tsforecast.evaluation.intervals.stack import Stack
from tsforecast.evaluation.intervals.totals import with_summed_quantiles
from tsforecast.evaluation.intervals.uncertainty import Errors, Uncertainty
from tsforecast.evaluation.scores import registered_metrics
from tsforecast.forecast.final_model import FinalModel
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.problem import Problem
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches

_MOST_OPTIMISM = 1.5
_DECILES = [tenths / 10 for tenths in range(1, 10)]
_TAILS = (99.9, 99.5, 98, 95, 90)  # intervals that are always learned, for means and sample paths
_CYCLES_TO_LEARN_A_SEASON = 2


@dataclass(frozen=True)
class Calibration:
    holdout: Backtest
    """With quantiles from validation errors alone, so that the holdout can test them."""
    columns: QuantileColumns
    """From validation and holdout errors, for the forecast."""


def calibrate(
    problem: Problem, searches: Searches, final: FinalModel, hierarchy: Hierarchy | None
) -> Calibration:
    tuned_share = 1 - problem.ensemble.partner_share if problem.partners else 1
    searched = [index for search in searches.model for index in search.target.indexes]
    validation = Uncertainty.of(problem.data, final.validation.only(searched))
    holdout = Uncertainty.of(problem.data, final.holdout)
    factors = _optimism_by_series(problem, searches.model, validation.backtest, tuned_share)
    levels = _levels(problem) + [level for interval in _TAILS for level in tails(interval)]
    # Forecasts that add up are means. Paths that leaned to one side would do so in every sum.
    about_mean = problem.unbiased or hierarchy is not None
    early_stack = _stack([validation], problem.validation.stops)
    validation = replace(validation, stack=early_stack)
    early_errors = validation.errors(problem.validation.stops, factors)
    before_holdout = Distribution.learn([early_errors], levels, about_mean)
    early_holdout = replace(holdout, stack=early_stack)
    tested = before_holdout.calibrated(early_holdout, _levels(problem))

    lengths = problem.panel.lengths
    representative = validation.take(~_predates_season(problem, validation.backtest, final.holdout))
    stack = _stack([holdout, representative], lengths)
    holdout = replace(holdout, stack=stack)
    representative = replace(representative, stack=stack)
    errors = [holdout.errors(lengths), representative.errors(lengths, factors)]
    distribution = Distribution.learn(errors, levels, about_mean)
    assumed = [
        f"the {x:g}% interval" for x in problem.intervals if distribution.assumed(tails(x)[0])
    ]
    assumed += [f"the {x:g} quantile" for x in problem.quantiles if distribution.assumed(x)]
    if assumed:
        note(
            f"Backtest errors are too few to show the tails, so Student's t largely decides "
            f"{' and '.join(assumed)}.",
            code="assumed-tails",
        )
    has_counts = Demand.of(problem.data, np.arange(len(lengths)), lengths).applies.any()
    pairs = zip((holdout, representative), errors, strict=True)
    dependence = Dependence.learn(
        problem.panel, [_about_the_mean(distribution, *pair) for pair in pairs]
    )
    columns = QuantileColumns(
        problem.intervals, problem.quantiles, bool(has_counts), distribution, dependence, stack
    )
    if hierarchy:
        early = [_about_the_mean(before_holdout, validation, early_errors)]
        dependence = Dependence.learn(problem.panel, early)
        then = replace(columns, distribution=before_holdout, dependence=dependence)
        tested = with_summed_quantiles(tested, early_holdout, hierarchy, then.paths)
    return Calibration(tested, columns)


def _stack(uncertainties: Sequence[Uncertainty], known_until: Ints) -> Stack:
    """Learned from the same errors as the distribution is."""
    parts = []
    for each in uncertainties:
        backtest = each.backtest
        if not backtest.model_quantiles:
            continue
        errors = np.where(each.errors(known_until).is_known, backtest.errors, np.nan)
        parts.append((replace(backtest, actual=backtest.forecasts + errors), each.history))
    return Stack.learn(parts)


def _about_the_mean(
    distribution: Distribution, uncertainty: Uncertainty, errors: Errors
) -> Backtest:
    """A backtest whose errors are standardised departures from the distribution's mean.

    From a median, or with a spread for each side, they would lean one way and seem correlated.
    """
    backtest = uncertainty.backtest
    spreads = uncertainty.spreads.mean(axis=0)
    departures = backtest.actual - distribution.means(uncertainty)
    actual = departures / np.where(errors.counted & (spreads > 0), spreads, np.nan)
    return replace(backtest, forecasts=np.zeros(actual.shape), actual=actual, model_quantiles={})


def with_calibrated_quantiles(
    problem: Problem,
    data: CleanedPanel,
    searches: Sequence[SearchResult],
    validation: Backtest,
    holdout: Backtest,
) -> Backtest:
    """The holdout of a baseline or a member, with quantiles made as the final model's are."""
    factors = _optimism_by_series(problem, searches, validation)
    earlier = Uncertainty.of(data, validation)
    stack = _stack([earlier], problem.validation.stops)
    errors = replace(earlier, stack=stack).errors(problem.validation.stops, factors)
    distribution = Distribution.learn([errors], _levels(problem))
    return distribution.calibrated(Uncertainty.of(data, holdout, stack))


def _levels(problem: Problem) -> list[float]:
    metrics = registered_metrics(problem.metric).values() if problem.scores_quantiles else []
    levels = [*_DECILES, *problem.quantiles]
    levels += [level for interval in problem.intervals for level in tails(interval)]
    return levels + [level for metric in metrics for level in metric.quantile_levels]


def _optimism_by_series(
    problem: Problem, searches: Sequence[SearchResult], validation: Backtest, tuned_share: float = 1
) -> Floats:
    """For each series of the panel. Untuned partners do not add to it."""
    factors = np.ones(len(problem.data))
    times = validation.distinct_times(np.ones_like(validation.scored), len(problem.data))
    for search in searches:
        indexes = list(search.target.indexes)
        tuned = len(search.ranking[0].point) if len(search.ranking) > 1 else 0
        factors[indexes] = 1 + tuned_share * (optimism(tuned, int(times[indexes].sum())) - 1)
    return factors


def optimism(tuned_parameters: int, validation_values: int) -> float:
    """How much larger new errors are than the validation errors that chose the best trial.

    Each tuned hyperparameter counts as one parameter fitted to the validation values, as in
    Akaike's final prediction error.
    """
    return min(1 + tuned_parameters / max(validation_values, 1), _MOST_OPTIMISM)


def _predates_season(problem: Problem, validation: Backtest, holdout: Backtest) -> Bools:
    """The rows of series whose validation began too early to learn the season, and holdout not.

    Errors that were made without it overstate those of the final model.
    """
    seasons = problem.panel.seasons[validation.series]
    needed = _CYCLES_TO_LEARN_A_SEASON * seasons
    before_holdout = np.zeros(len(problem.data), dtype=np.int64)
    before_holdout[holdout.series] = holdout.trained_on
    has_enough_later = needed <= before_holdout[validation.series]
    return np.asarray((seasons > 1) & (validation.trained_on < needed) & has_enough_later)
