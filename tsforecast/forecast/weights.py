"""An ensemble's weights, from its members' validation forecasts."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tsforecast._base.arrays import Floats, Ints, runs
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.scores import origin_errors, origin_losses, score
from tsforecast.evaluation.weights import lead_weights
from tsforecast.problem import Problem

# For `method: weighted`.
_STANDARD_ERRORS = 1.0
_FEWEST_INDEPENDENT = 2  # overlapping forecasts agree, so fewer would look like certainty
_STEEPNESS = 10.0
_TOLERATED = 0.1  # a member that is less than 10% worse still helps, because its errors differ
_SMALLEST_SHARE = 0.02

# For `method: stacked`.
_SHRINKAGE = 0.5
_PLAINLY_WRONG = 3.0  # times the best member's error; more is needed on less than one backtest
_SMALLEST_WEIGHT = 0.03  # less is not worth two more fits
_LEAST_SERIES_WEIGHT = 0.001
_MOST_ERRORS = 50_000
_ROUNDED_KINK = 0.05  # of the typical error, so that the absolute error has a slope everywhere


def learn_weights(
    problem: Problem, method: str, prior: Floats, backtests: Sequence[Backtest]
) -> Floats:
    """`backtests` has every member's validation, on the same series."""
    if method == "mean" or len(prior) == 1 or not len(backtests[0]):
        return prior
    backtests = _with_quantiles(problem, backtests)
    if method == "stacked":
        return _stacked(problem, prior, list(_errors_by_series(problem, backtests).values()))
    if len(backtests[0].indexes) > 1:
        return discounted(prior, _series_losses(problem, backtests), overlap=1)
    losses = [origin_losses(each, problem.panel, problem.metric) for each in backtests]
    if any(each is None for each in losses):
        losses = [origin_errors(each, problem.metric) for each in backtests]
    overlap = max(problem.splits.horizon / problem.splits.validation.step, 1)
    return discounted(prior, np.array(losses), overlap)


def weights_by_series(
    problem: Problem, shared: Floats, backtests: Sequence[Backtest]
) -> dict[int, Floats]:
    """Each series' own stacked weights, with the shared ones as their prior.

    No weight falls to zero, so that all series keep the same members.
    """
    by_series = {}
    for index, errors in _errors_by_series(problem, _with_quantiles(problem, backtests)).items():
        weights = np.maximum(_stacked(problem, shared, [errors]), _LEAST_SERIES_WEIGHT)
        by_series[index] = weights / weights.sum()
    return by_series


def weights_over_levels(
    problem: Problem, prior: Floats, backtests: Sequence[Backtest], levels: Ints
) -> Floats:
    """Stacked weights for a hierarchy, in which each level counts the same.

    `levels` has the level of each series of the panel.
    """
    backtests = [each.only(problem.scored) for each in backtests]
    if len(prior) == 1 or not len(backtests[0]):
        return prior
    by_series = _errors_by_series(problem, _with_quantiles(problem, backtests))
    shares = 1 / np.bincount(levels)[levels[list(by_series)]]
    return _stacked(problem, prior, list(by_series.values()), shares)


def _with_quantiles(problem: Problem, backtests: Sequence[Backtest]) -> list[Backtest]:
    levels = problem.metric.quantile_levels
    return [with_sequential_quantiles(problem.data, each, levels) for each in backtests]


def _series_losses(problem: Problem, backtests: Sequence[Backtest]) -> Floats:
    """A row for each member, and a column for each series."""
    scores = [score(each, problem.panel, problem.metric).weighted() for each in backtests]
    indexes = backtests[0].indexes
    return np.array([[problem.loss(each.get(index, 0)) for index in indexes] for each in scores])


def discounted(prior: Floats, losses: Floats, overlap: float) -> Floats:
    """Lower the weight of each member whose loss is clearly above the best member's.

    `losses` has a row for each member and a column for each series or origin, of which `overlap`
    neighbours share their errors. Weights fitted freely to so few errors mostly learn noise.
    """
    count = losses.shape[1]
    best = losses[np.argmin(losses.mean(axis=1))]
    if count < _FEWEST_INDEPENDENT * overlap:
        return prior
    gaps = losses - best
    margin = _STANDARD_ERRORS * gaps.std(axis=1, ddof=1) * np.sqrt(overlap / count)
    excess = np.maximum(gaps.mean(axis=1) - margin, 0) / max(abs(float(best.mean())), 1e-300)
    weights = prior * np.exp(-_STEEPNESS * np.maximum(excess - _TOLERATED, 0))
    weights[weights < _SMALLEST_SHARE * weights.max()] = 0
    return np.asarray(weights / weights.sum())


class _SeriesErrors(NamedTuple):
    errors: Floats
    """A row for each member, and a column for each scored forecast."""
    importances: Floats | None
    """What each forecast's error counts for in the metric. None if a member made no error."""
    horizons: float
    """How many separate horizons the errors amount to."""


def _errors_by_series(problem: Problem, backtests: Sequence[Backtest]) -> dict[int, _SeriesErrors]:
    first = backtests[0]
    all_errors = np.array([each.errors for each in backtests])
    all_losses = np.abs(_series_losses(problem, backtests))
    times = first.distinct_times(first.scored, len(problem.data))
    by_lead = lead_weights(problem.metric, first.horizon)
    # As expected when the holdout begins. Whether a series will end in it is not known by then.
    final_lengths = problem.validation.stops + problem.splits.holdout
    found = {}
    for (index, rows), losses in zip(runs(first.series), all_losses.T, strict=True):
        scored = first.scored[rows]
        errors = all_errors[:, rows][:, scored]
        weights = by_lead[scored.nonzero()[1]]
        sizes = (weights * np.abs(errors) ** problem.metric.error_power).mean(axis=1)
        # The metric is taken as proportional to the errors' size, at the series' best member.
        loss = 1.0 if problem.metric.higher_is_better else losses[sizes.argmin()]
        importances = weights * loss / sizes.min() if sizes.min() > 0 else None
        # Models that were fitted on much less than the final ones say less about those.
        likeness = (first.trained_on[rows.start] / final_lengths[index]) ** 2
        found[index] = _SeriesErrors(errors, importances, likeness * times[index] / first.horizon)
    return found


def _stacked(
    problem: Problem,
    prior: Floats,
    by_series: Sequence[_SeriesErrors],
    shares: Floats | None = None,
) -> Floats:
    """Stack on a sample of the series' errors. `shares` says what each series counts for."""
    shares = np.ones(len(by_series)) if shares is None else shares
    most = _MOST_ERRORS // len(by_series) + 1
    errors = []
    importances = []
    horizons = []
    for each, share in zip(by_series, shares, strict=True):
        if each.importances is not None:
            kept = np.random.default_rng(0).permutation(len(each.importances))[:most]
            errors.append(each.errors[:, kept])
            importances.append(share * each.importances[kept] / len(kept))
            horizons.append(each.horizons)
    if not errors:
        return prior
    # Series share their shocks, so a second one adds far less than a second stretch of time.
    counted = shares[[each.importances is not None for each in by_series]]
    evidence = float(np.mean(horizons)) * (counted.sum() ** 2 / (counted**2).sum()) ** 0.25
    power = problem.metric.error_power
    return stacked(prior, np.hstack(errors), np.concatenate(importances), power, evidence)


def stacked(
    prior: Floats, errors: Floats, importances: Floats, power: int, evidence: float
) -> Floats:
    """The weights whose combined forecast has the least loss, shrunk toward the prior.

    They minimise log(loss) / power + shrinkage / evidence * KL(weights, prior). That would leave
    a share to a member that is plainly wrong, so such a member gets none.

    Args:
        prior: The weights without any evidence.
        errors: A row for each member, and a column for each forecast.
        importances: What each forecast's absolute error, raised to `power`, is multiplied by.
        power: 1 for absolute errors, 2 for squared ones.
        evidence: About how many independent backtests the errors amount to.
    """
    from scipy.optimize import minimize
    from scipy.special import log_softmax

    if not evidence or not importances.any():
        return prior
    errors = errors * importances ** (1 / power)
    pull = _SHRINKAGE / evidence
    alone = (np.abs(errors) ** power).mean(axis=1) ** (1 / power)
    is_wrong = np.log(alone / alone.min()) * min(evidence, 1) > np.log(_PLAINLY_WRONG)
    rounding = (_ROUNDED_KINK * alone.min()) ** 2

    def objective(logits: Floats) -> tuple[float, Floats]:
        logs = log_softmax(logits)
        weights = np.exp(logs)
        surprise = logs - np.log(prior)
        combined = weights @ errors
        squares = combined**2 + rounding
        losses = squares ** (power / 2)
        slopes = errors @ (combined * losses / squares) / losses.sum() + pull * surprise
        value = np.log(losses.sum()) / power + pull * weights @ surprise
        return float(value), weights * (slopes - weights @ slopes)

    start = np.log(prior) - 2 * np.log(alone / alone.min())
    weights = np.exp(log_softmax(minimize(objective, start, jac=True, method="L-BFGS-B").x))
    if weights[~is_wrong].any():
        weights = np.where(is_wrong, 0, weights) / weights[~is_wrong].sum()
    weights[weights < min(_SMALLEST_WEIGHT, weights.max())] = 0
    # Rounded, or the optimiser would magnify differences in the last digits between machines.
    weights = weights.round(3)
    return np.asarray(weights / weights.sum())
