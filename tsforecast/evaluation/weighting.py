"""Weights for an ensemble's members, from their validation losses."""

import numpy as np

from tsforecast._base.arrays import Floats

_STANDARD_ERRORS = 1.0
_FEWEST_INDEPENDENT = 2  # overlapping forecasts agree, so fewer would look like certainty
_STEEPNESS = 10.0
_TOLERATED = 0.1  # a member that trails by less still helps, because its errors differ
_SMALLEST_SHARE = 0.02


def discounted(prior: Floats, losses: Floats, overlap: float) -> Floats:
    """Shrink each member's weight by how much worse than the best it reliably is.

    `losses` has a row for each member and a column for each series or origin, of which `overlap`
    neighbours share their errors. Weights fitted freely to so few errors mostly learn noise.
    """
    count, best = losses.shape[1], losses[np.argmin(losses.mean(axis=1))]
    if count < _FEWEST_INDEPENDENT * overlap:
        return prior
    gaps = losses - best
    doubt = _STANDARD_ERRORS * gaps.std(axis=1, ddof=1) * np.sqrt(overlap / count)
    excess = np.maximum(gaps.mean(axis=1) - doubt, 0) / max(abs(float(best.mean())), 1e-300)
    weights = prior * np.exp(-_STEEPNESS * np.maximum(excess - _TOLERATED, 0))
    weights[weights < _SMALLEST_SHARE * weights.max()] = 0
    return np.asarray(weights / weights.sum())
