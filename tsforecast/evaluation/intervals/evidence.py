"""How many independent values backtests hold. Errors that overlap or persist count for less."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats, Ints

_MOST_PERSISTENCE = 0.95
# A few errors look less persistent than they are, so this is assumed, weighted as so many pairs.
_ASSUMED_PERSISTENCE = 0.7
_PRIOR_PAIRS = 8


def independent_share(backtests: Sequence[tuple[Ints, Floats]]) -> float:
    """The share of the times forecast that count as independent, as for an AR(1) process.

    Args:
        backtests: Each one's series by row, and its errors, with NaN where nothing was scored. The
            persistence is the correlation of the signs of neighbours: along the lead times, or
            with one lead time, along the origins.
    """
    pairs = [np.empty((2, 0))]
    for series, errors in backtests:
        signs = np.sign(errors)
        if errors.shape[1] > 1:
            pairs.append(np.array([signs[:, :-1].ravel(), signs[:, 1:].ravel()]))
        else:
            pairs.append(np.array([signs[:-1, 0], signs[1:, 0]])[:, series[:-1] == series[1:]])
    earlier, later = np.hstack(pairs)
    both = ~np.isnan(earlier * later)
    if not both.any():
        return 1.0
    earlier = earlier[both]
    later = later[both]
    spread = earlier.std() * later.std()
    persistence = np.cov(earlier, later, ddof=0)[0, 1] / spread if spread else _ASSUMED_PERSISTENCE
    persistence += (_ASSUMED_PERSISTENCE - persistence) * _PRIOR_PAIRS / (_PRIOR_PAIRS + both.sum())
    persistence = np.clip(persistence, 0, _MOST_PERSISTENCE)
    return float((1 - persistence) / (1 + persistence))
