"""Tests whether one forecast's lead over another is more than chance."""

import numpy as np

from tsforecast._base.arrays import Floats

FEWEST_DIFFERENCES = 8
_ORIGINS_PER_STEP = 3
_LEVEL = 0.05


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


def verdict(
    baseline: str,
    metric: str,
    own: float,
    other: float,
    ahead: bool,
    p: float | None,
    on_holdout: bool,
) -> str:
    scores = f"{metric} {own:.4g} against {other:.4g}"
    opening = f"The winner {'beats' if ahead else 'does not beat'} {baseline} ({scores})"
    if not on_holdout:
        return f"{opening}; with no holdout, this flatters the winner."
    if p is None:
        return f"{opening}, but there are too few forecasts to tell."
    chance = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
    if p >= _LEVEL:
        return f"{opening}, {'but' if ahead else 'and'} the difference could be chance ({chance})."
    return f"{opening}{', by more than chance' if ahead else ': it is clearly worse'} ({chance})."
