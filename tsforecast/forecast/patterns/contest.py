"""Finds the candidate with the least one-step errors over a history, and forecasts with it."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.evaluation.backtest import MODEL_LEVELS
from tsforecast.forecast.patterns.candidates import (
    DAMPING,
    ONLY_ORDINARY,
    ORDINARY,
    WANDERING,
    Candidate,
    Smoothing,
    candidates,
    phases,
)

MOST_VALUES = 420  # over a year of days, so that last year's event is seen to have passed
_LEAST_NOISE = 1e-8  # of the values' variance, so that rounding decides nothing on exact data
_LEAST_NORM = 1e-9  # squared, of a regressor that the others leave nothing of
_NORMAL_QUANTILES = np.array([NormalDist().inv_cdf(level) for level in MODEL_LEVELS])


class _Fit(NamedTuple):
    candidate: Candidate
    smoothing: Smoothing
    on_logs: bool
    scores: Floats
    """Half the Bayesian information criterion, shaped (histories, variants)."""


def plain_patterns(
    histories: Floats, season: int, horizon: int
) -> Iterator[tuple[int, str, Floats, Floats]]:
    """The row, pattern, forecast and quantiles of each history that a pattern plainly explains."""
    length = histories.shape[1]
    fits = [fit for each in WANDERING for fit in _fits(histories, each, season, horizon)]
    scores = np.array([fit.scores.min(axis=1) for fit in fits])
    is_ordinary = np.array([fit.candidate.pattern == ORDINARY for fit in fits])
    winners = scores.argmin(axis=0)
    margins = np.array([fit.candidate.margin for fit in fits]) * np.sqrt(length)
    to_beat = scores.min(axis=0) + margins[winners]
    # The other smoothings can only undo a win, so they are tried only where there is one.
    rows = np.flatnonzero(to_beat < scores[is_ordinary].min(axis=0))
    for smoothing in ONLY_ORDINARY:
        for fit in _fits(histories[rows], smoothing, season, horizon) if len(rows) else ():
            to_beat[rows[fit.scores.min(axis=1) <= to_beat[rows]]] = np.inf
        rows = rows[np.isfinite(to_beat[rows])]
    for row in rows.tolist():
        fit = fits[winners[row]]
        variant = int(fit.scores[row].argmin())
        forecast, quantiles, is_clear = _forecast(histories[row], fit, variant, season)
        if is_clear and np.isfinite(forecast).all():
            yield row, fit.candidate.pattern, forecast, quantiles


@lru_cache(maxsize=len(WANDERING + ONLY_ORDINARY))
def _to_errors(smoothing: Smoothing, season: int) -> Floats:
    """The matrix that turns values into one-step errors. Its corner serves for fewer values."""
    leads = np.arange(1, MOST_VALUES)
    trend = smoothing.trend * np.cumsum(DAMPING**leads)
    effects = smoothing.level + trend + smoothing.season * (leads % season == 0)
    errors = np.ones(MOST_VALUES)  # that follow a single 1 among zeros
    for lead in leads:
        errors[lead] = -effects[:lead] @ errors[:lead][::-1]
    times = np.arange(MOST_VALUES)
    return np.asarray(np.tril(errors[times[:, None] - times]))


def _fits(histories: Floats, smoothing: Smoothing, season: int, horizon: int) -> Iterator[_Fit]:
    """Least squares of the candidates that have this smoothing, for all histories at once."""
    length = histories.shape[1]
    to_errors = _to_errors(smoothing, season)[:length, :length]
    is_positive = histories.min(axis=1) > 0
    logs = np.log(np.where(is_positive[:, None], histories, 1))
    # Times the geometric mean, the errors of logarithms compare with those of values.
    scaled_logs = logs * np.exp(logs.mean(axis=1, keepdims=True))
    errors = np.array([histories, scaled_logs]) @ to_errors.T
    least_variance = _LEAST_NOISE * histories.var(axis=1, keepdims=True)
    for levels, entrants in _designs(length, smoothing, season, horizon):
        period = levels.shape[1]
        residuals = errors - errors @ levels @ levels.T
        totals = (residuals**2).sum(axis=2, keepdims=True)
        for each, basis in entrants:
            variants, _, width = each.columns.shape
            spare = length - period - width
            penalty = (period + width) * np.log(length) / 2 + np.log(variants)
            for on_logs in each.on_logs:
                parts = (residuals[int(on_logs)] @ basis.T).reshape(len(histories), variants, width)
                squares = totals[int(on_logs)] - np.einsum("hvc,hvc->hv", parts, parts)
                scores = length / 2 * np.log(np.maximum(squares / spare, least_variance)) + penalty
                scores[on_logs & ~is_positive] = np.inf
                yield _Fit(each, smoothing, on_logs, scores)


@lru_cache(maxsize=len(WANDERING + ONLY_ORDINARY))  # long histories are all cut to one length
def _designs(
    length: int, smoothing: Smoothing, season: int, horizon: int
) -> list[tuple[Floats, list[tuple[Candidate, Floats]]]]:
    """By period: an orthonormal basis of its levels, and each candidate with its `_basis`."""
    to_errors = _to_errors(smoothing, season)[:length, :length]
    by_period = defaultdict(list)
    for each in candidates(length, horizon, season):
        if smoothing in each.smoothings and len(each.columns):
            by_period[each.period].append(each)
    designs = []
    for period, entrants in by_period.items():
        levels = np.linalg.qr(to_errors @ phases(np.arange(length), period))[0]
        bases = [_basis(each.columns[:, :length], to_errors, levels) for each in entrants]
        designs.append((levels, list(zip(entrants, bases, strict=True))))
    return designs


def _basis(columns: Floats, to_errors: Floats, levels: Floats) -> Floats:
    """For each variant in turn, orthonormal rows that span what its columns add to the levels."""
    rows = np.tensordot(columns, to_errors, axes=(1, 1))
    rows -= np.tensordot(np.tensordot(rows, levels, axes=1), levels.T, axes=1)
    norms, directions = np.linalg.eigh(rows @ rows.swapaxes(1, 2))
    rows = directions.swapaxes(1, 2) @ rows / np.sqrt(np.maximum(norms, _LEAST_NORM))[..., None]
    return np.asarray(rows.reshape(-1, len(levels)))


def _forecast(history: Floats, fit: _Fit, variant: int, season: int) -> tuple[Floats, Floats, bool]:
    """Also its quantiles at `MODEL_LEVELS`, and whether it is large and steady enough."""
    length = len(history)
    columns = fit.candidate.columns[variant]
    columns = np.hstack([phases(np.arange(len(columns)), fit.candidate.period), columns])
    to_errors = _to_errors(fit.smoothing, season)[:length, :length]
    targets = to_errors @ (np.log(history) if fit.on_logs else history)
    regressors = to_errors @ columns[:length]
    solver = np.linalg.pinv(regressors, rcond=_LEAST_NORM)
    coefficients = solver @ targets
    errors = targets - regressors @ coefficients
    forecast = columns[length:] @ coefficients + fit.smoothing.level * errors.sum()
    # In variances of the noise: the value's own, the level's wandering, and the coefficients'.
    ahead = columns[length:] - fit.smoothing.level * regressors.sum(axis=0)
    wandering = fit.smoothing.level**2 * np.arange(len(forecast))
    variances = 1 + wandering + np.square(ahead @ solver).sum(axis=1)
    noise = errors @ errors / (length - columns.shape[1])
    quantiles = forecast + _NORMAL_QUANTILES[:, None] * np.sqrt(noise * variances)
    if fit.on_logs:
        forecast = np.exp(forecast + errors.var() / 2)
        quantiles = np.exp(quantiles)
    is_large = abs(coefficients[-1]) >= fit.candidate.least_effect
    return forecast, quantiles, is_large and np.sqrt(noise) <= fit.candidate.most_noise
