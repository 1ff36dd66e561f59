"""Tests whether one forecast's lead over another is more than chance."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtests
from tsforecast.evaluation.intervals import error_scales
from tsforecast.evaluation.scores import series_scores
from tsforecast.plugin.metric import Metric

FEWEST_DIFFERENCES = 8
_ORIGINS_PER_STEP = 3
_LEVEL = 0.05


def p_value(
    collection: Sequence[Series], own: Backtests, other: Backtests, metric: Metric
) -> float | None:
    """A paired test across series if there are enough, or else Diebold-Mariano across origins."""
    if len(own) >= FEWEST_DIFFERENCES:
        first, second = (series_scores(collection, each, metric) for each in (own, other))
        return diebold_mariano(np.array([first[index] - second[index] for index in first]), 1)
    blocks = []
    for index, backtest in own.items():
        series = collection[index]
        scale = float(error_scales(series, backtest.origins[:1])[0]) or 1.0
        losses = [
            np.abs(b.errors(series) / scale) ** metric.error_power for b in (backtest, other[index])
        ]
        blocks.append(losses[0] - losses[1])
    table = np.hstack(blocks)
    table = table[~np.isnan(table).all(axis=1)]
    backtest = next(iter(own.values()))
    return diebold_mariano(np.nanmean(table, axis=1), backtest.gap + backtest.forecasts.shape[1])


def diebold_mariano(differences: Floats, horizon: int) -> float | None:
    """The two-sided p-value for a mean loss difference of zero, or None with too few.

    Forecasts `horizon` steps ahead overlap, so the variance takes in that many autocovariances,
    and Harvey, Leybourne and Newbold's correction applies. With a horizon of 1 this is the paired
    t-test.
    """
    from scipy.special import stdtr

    count = len(differences)
    if count < max(FEWEST_DIFFERENCES, _ORIGINS_PER_STEP * horizon):
        return None
    centred = differences - differences.mean()
    covariances = (
        np.array([centred[lag:] @ centred[: count - lag] for lag in range(horizon)]) / count
    )
    # Bartlett's weights never give a negative variance; the plain sum is unbiased. Take the larger.
    bartlett = 1 - np.arange(horizon) / horizon
    variance = 2 * max(covariances.sum(), bartlett @ covariances) - covariances[0]
    if variance <= 0:
        return 0.0 if differences.any() else 1.0
    correction = (count + 1 - 2 * horizon + horizon * (horizon - 1) / count) / count
    statistic = differences.mean() * np.sqrt(correction * count / variance)
    return float(2 * stdtr(count - 1, -abs(statistic)))


def verdict_sentence(
    baseline: str,
    metric: str,
    own: float,
    other: float,
    ahead: bool,
    p: float | None,
    on_holdout: bool,
) -> str:
    scores = f"{metric} {own:.4g} against {other:.4g}"
    opening = f"The final model {'beats' if ahead else 'does not beat'} {baseline} ({scores})"
    if not on_holdout:
        return f"{opening}; with no holdout, this flatters it."
    if p is None:
        return f"{opening}, but there are too few forecasts to tell."
    chance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    if p >= _LEVEL:
        return f"{opening}, {'but' if ahead else 'and'} the difference could be chance ({chance})."
    return f"{opening}{', by more than chance' if ahead else ': it is clearly worse'} ({chance})."
