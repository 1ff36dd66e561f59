"""Quantiles for scoring a trial. Those of each origin use only the errors known by then."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.counts import Counts
from tsforecast.evaluation.intervals.distribution import Outlook, shrunk, student
from tsforecast.health.treated import Treated

_LARGEST_ERROR = 10.0  # in spreads, so that one shock does not widen all later quantiles


def with_sequential_quantiles(
    treated: Treated, backtest: Backtest, levels: Sequence[float]
) -> Backtest:
    """Student's t about each forecast, sized by the series' errors before that origin."""
    outlook, ascending = Outlook.of(treated, backtest), np.array(sorted(levels))
    errors = np.abs(outlook.standardised(backtest.errors(treated.series)))
    scored, first = ~np.isnan(errors), backtest.origins[0]
    times, span = backtest.positions[scored] - first, backtest.origins[-1] - first + 1
    counts = np.bincount(times, minlength=span)
    totals = np.bincount(times, errors[scored].clip(0, _LARGEST_ERROR), minlength=span)
    total, count, distinct = (
        np.r_[0, np.cumsum(each)][backtest.origins - first] for each in (totals, counts, counts > 0)
    )
    sizes = shrunk(np.where(count > 0, total / np.maximum(count, 1), 1), distinct)
    multiples = student(ascending, np.inf)[:, None, None] * sizes[:, None]
    quantiles = outlook.quantiles(multiples, Counts.learn([]), ascending)
    return replace(backtest, quantiles=dict(zip(ascending.tolist(), quantiles, strict=True)))
