"""The quantiles of a hierarchy's aggregates, from the sums of the bottom series' sample paths."""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast.data.nodes import Hierarchy
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.uncertainty import Uncertainty

Paths = Callable[[Uncertainty, int], Iterator[Floats]]

_MOST_PATHS = 2000  # with which a quantile's level is right to about a point
_FEWEST_PATHS = 200
_MOST_VALUES = 10_000_000  # in the paths of all series and origins, which bounds time and memory


def with_summed_quantiles(
    backtest: Backtest, uncertainty: Uncertainty, hierarchy: Hierarchy, paths: Paths
) -> Backtest:
    """A reconciled and calibrated backtest, in which the aggregates' quantiles are replaced.

    A large backtest draws paths only at some origins. Their quantiles then move with the forecast.
    """
    data = uncertainty.data
    bottom_count = hierarchy.parents.shape[1]
    levels = list(backtest.quantiles)
    quantiles = np.array(list(backtest.quantiles.values()))
    affordable = _MOST_VALUES // max(backtest.forecasts.size, 1)
    count = int(np.clip(affordable, _FEWEST_PATHS, _MOST_PATHS))
    stride = max(count // max(affordable, 1), 1)
    remaining = data.panel.lengths[backtest.series] - backtest.origins
    is_total = backtest.series >= bottom_count
    for number, left in enumerate(np.unique(remaining)[::-1]):
        if not number % stride:
            of_bottom = uncertainty.take((remaining == left) & ~is_total)
            bottom = of_bottom.backtest
            sums = np.zeros((hierarchy.sums.shape[0], count, backtest.horizon))
            for index, drawn in zip(bottom.series, paths(of_bottom, count), strict=True):
                sums[hierarchy.parents[:, index] - bottom_count] += drawn
            of_sums = np.quantile(sums, levels, axis=1, overwrite_input=True, method="inverted_cdf")
            centres = hierarchy.sums[:, bottom.series] @ bottom.forecasts
        rows = (remaining == left) & is_total
        totals = backtest.take(rows)
        positions = totals.series - bottom_count
        # Rounding must not move the quantiles of counts off their whole numbers.
        has_moved = ~np.isclose(totals.forecasts, centres[positions], rtol=1e-9, atol=0)
        moved = of_sums[:, positions] + has_moved * (totals.forecasts - centres[positions])
        quantiles[:, rows] = np.where(has_moved, totals.limits(data).apply(moved), moved)
    return replace(backtest, quantiles=dict(zip(levels, quantiles, strict=True)))
