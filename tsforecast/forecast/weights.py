"""An ensemble's weights, from its members' validation forecasts."""

from collections.abc import Mapping, Sequence

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.scores import divisor_of, member_losses
from tsforecast.evaluation.weights import lead_weights
from tsforecast.search.job import Job

# For `method: weighted`.
_STANDARD_ERRORS = 1.0
_FEWEST_INDEPENDENT = 2  # overlapping forecasts agree, so fewer would look like certainty
_STEEPNESS = 10.0
_TOLERATED = 0.1  # a member that is less than 10% worse still helps, because its errors differ
_SMALLEST_SHARE = 0.02

# For `method: stacked`.
_SHRINKAGE = 0.5
_SMALLEST_WEIGHT = 0.03  # less is not worth two more fits
_LEAST_OWN_WEIGHT = 0.001
_MOST_ERRORS = 50_000
_ROUNDED_KINK = 0.05  # of the typical error, so that the absolute error has a slope everywhere


def learn_weights(
    job: Job, method: str, prior: Floats, backtests: Mapping[int, Sequence[Backtest]]
) -> Floats:
    """`backtests` has, by the index of a series, the validation of every member."""
    if method == "mean" or not backtests or len(prior) == 1:
        return prior
    if method == "stacked":
        errors, importances, evidence = _pooled_errors(job, backtests)
        return stacked(prior, errors, importances, job.metric.error_power, evidence)
    if len(backtests) == 1:
        ((index, own),) = backtests.items()
        overlap = max(job.splits.horizon / job.splits.validation.step, 1)
        return discounted(prior, member_losses(job.searched[index], own, job.metric), overlap)
    losses = [_series_losses(job, index, own) for index, own in backtests.items()]
    return discounted(prior, np.array(losses).T, overlap=1)


def weights_by_series(
    job: Job, shared: Floats, backtests: Mapping[int, Sequence[Backtest]]
) -> dict[int, Floats]:
    """Each series' own stacked weights, with the shared ones as their prior.

    No weight falls to zero, so that all series keep the same members.
    """
    by_series = {}
    for index, own in backtests.items():
        weights = np.maximum(learn_weights(job, "stacked", shared, {index: own}), _LEAST_OWN_WEIGHT)
        by_series[index] = weights / weights.sum()
    return by_series


def _series_losses(job: Job, index: int, backtests: Sequence[Backtest]) -> list[float]:
    series = job.searched[index]
    weight = divisor_of(series, backtests[0], job.metric) or 1
    return [weight * job.loss(each.score(series, job.metric) or 0) for each in backtests]


def discounted(prior: Floats, losses: Floats, overlap: float) -> Floats:
    """Lower the weight of each member whose loss is clearly above the best member's.

    `losses` has a row for each member and a column for each series or origin, of which `overlap`
    neighbours share their errors. Weights fitted freely to so few errors mostly learn noise.
    """
    count, best = losses.shape[1], losses[np.argmin(losses.mean(axis=1))]
    if count < _FEWEST_INDEPENDENT * overlap:
        return prior
    gaps = losses - best
    margin = _STANDARD_ERRORS * gaps.std(axis=1, ddof=1) * np.sqrt(overlap / count)
    excess = np.maximum(gaps.mean(axis=1) - margin, 0) / max(abs(float(best.mean())), 1e-300)
    weights = prior * np.exp(-_STEEPNESS * np.maximum(excess - _TOLERATED, 0))
    weights[weights < _SMALLEST_SHARE * weights.max()] = 0
    return np.asarray(weights / weights.sum())


def _pooled_errors(
    job: Job, backtests: Mapping[int, Sequence[Backtest]]
) -> tuple[Floats, Floats, float]:
    """The members' errors, what each counts for in the metric, and the evidence that they hold."""
    errors, importances, windows = [], [], []
    most = _MOST_ERRORS // len(backtests) + 1
    for index, own in backtests.items():
        series = job.searched[index]
        scored = own[0].scored(series)
        block = np.array([each.errors(series)[scored] for each in own])
        by_lead = lead_weights(job.metric, scored.shape[1])[scored.nonzero()[1]]
        sizes = (by_lead * np.abs(block) ** job.metric.error_power).mean(axis=1)
        if not sizes.min() > 0:
            continue
        # The metric is taken as proportional to the errors' size, at the series' best member.
        best = int(sizes.argmin())
        loss = 1.0 if job.metric.higher_is_better else _series_losses(job, index, [own[best]])[0]
        kept = np.random.default_rng(0).permutation(block.shape[1])[:most]
        errors.append(block[:, kept])
        importances.append(by_lead[kept] * abs(loss) / sizes[best] / len(kept))
        # Models that were fitted on much less than the final ones say less about those.
        likeness = (own[0].trained_on / len(job.collection[index])) ** 2
        windows.append(likeness * len(np.unique(own[0].positions[scored])) / scored.shape[1])
    if not errors:
        return np.empty((0, 0)), np.empty(0), 0.0
    # Series share their shocks, so a second one adds far less than a second stretch of time.
    evidence = float(np.mean(windows)) * len(errors) ** 0.25
    return np.hstack(errors), np.concatenate(importances), evidence


def stacked(
    prior: Floats, errors: Floats, importances: Floats, power: int, evidence: float
) -> Floats:
    """The weights whose combined forecast has the least loss, shrunk toward the prior.

    They minimise log(loss) / power + shrinkage / evidence * KL(weights, prior).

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
    errors, pull = errors * importances ** (1 / power), _SHRINKAGE / evidence
    alone = (np.abs(errors) ** power).mean(axis=1) ** (1 / power)
    rounding = (_ROUNDED_KINK * alone.min()) ** 2

    def objective(logits: Floats) -> tuple[float, Floats]:
        logs = log_softmax(logits)
        weights, surprise = np.exp(logs), logs - np.log(prior)
        combined = weights @ errors
        squares = combined**2 + rounding
        losses = squares ** (power / 2)
        slopes = errors @ (combined * losses / squares) / losses.sum() + pull * surprise
        value = np.log(losses.sum()) / power + pull * weights @ surprise
        return float(value), weights * (slopes - weights @ slopes)

    start = np.log(prior) - 2 * np.log(alone / alone.min())
    weights = np.exp(log_softmax(minimize(objective, start, jac=True, method="L-BFGS-B").x))
    weights[weights < min(_SMALLEST_WEIGHT, weights.max())] = 0
    # Rounded, or the optimiser would magnify differences in the last digits between machines.
    weights = weights.round(3)
    return np.asarray(weights / weights.sum())
