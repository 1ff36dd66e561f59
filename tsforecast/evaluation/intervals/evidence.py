"""How many independent values backtests hold. Errors that overlap or persist count for less."""

from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Floats

_MOST_PERSISTENCE = 0.95
_ASSUMED_PERSISTENCE, _PRIOR_PAIRS = 0.7, 8  # a few errors look less persistent than they are


def independent_share(errors: Sequence[Floats]) -> float:
    """The share of the times forecast that count as independent, as for an AR(1) process.

    Args:
        errors: Tables shaped (origins, lead times), with NaN where nothing was scored. The
            persistence is the correlation of the signs of neighbours: along the lead times, or
            with one lead time, along the origins.
    """
    rows = [np.sign(table if table.shape[1] > 1 else table.T) for table in errors]
    earlier = np.concatenate([[], *(row[:, :-1].ravel() for row in rows)])
    later = np.concatenate([[], *(row[:, 1:].ravel() for row in rows)])
    both = ~np.isnan(earlier * later)
    if not both.any():
        return 1.0
    earlier, later = earlier[both], later[both]
    spread = earlier.std() * later.std()
    persistence = np.cov(earlier, later, ddof=0)[0, 1] / spread if spread else _ASSUMED_PERSISTENCE
    persistence += (_ASSUMED_PERSISTENCE - persistence) * _PRIOR_PAIRS / (_PRIOR_PAIRS + both.sum())
    persistence = np.clip(persistence, 0, _MOST_PERSISTENCE)
    return float((1 - persistence) / (1 + persistence))
