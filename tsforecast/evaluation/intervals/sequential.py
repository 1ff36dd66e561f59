"""Quantiles for scoring a trial. Those of each origin use only the errors known by then."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats, runs
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.counts import Counts
from tsforecast.evaluation.intervals.distribution import shrunk, student
from tsforecast.evaluation.intervals.uncertainty import Uncertainty
from tsforecast.health.cleaning import CleanedPanel

_LARGEST_ERROR = 10.0  # in spreads, so that one shock does not widen all later quantiles


def with_sequential_quantiles(
    data: CleanedPanel, backtest: Backtest, levels: Sequence[float]
) -> Backtest:
    """Student's t about each forecast, sized by the series' errors before that origin."""
    if not (levels and len(backtest)):
        return backtest
    uncertainty = Uncertainty.of(data, backtest)
    ascending = np.array(sorted(levels))
    errors = np.abs(uncertainty.standardised(backtest.errors)).clip(0, _LARGEST_ERROR)
    sizes = [_earlier_sizes(backtest.take(rows), errors[rows]) for _, rows in runs(backtest.series)]
    multiples = student(ascending, np.inf)[:, None, None] * np.concatenate(sizes)[:, None]
    quantiles = uncertainty.quantiles(multiples, Counts.learn([]), ascending)
    return replace(backtest, quantiles=dict(zip(ascending.tolist(), quantiles, strict=True)))


def _earlier_sizes(backtest: Backtest, errors: Floats) -> Floats:
    """For each origin of one series, the mean of the errors that are known by then."""
    scored = ~np.isnan(errors)
    origins = backtest.origins - backtest.origins[0]
    times = backtest.positions[scored] - backtest.origins[0]
    counts = np.bincount(times, minlength=origins[-1] + 1)
    totals = np.bincount(times, errors[scored], minlength=origins[-1] + 1)
    total, count, distinct = (np.r_[0, np.cumsum(x)][origins] for x in (totals, counts, counts > 0))
    return shrunk(np.where(count > 0, total / np.maximum(count, 1), 1), distinct)
