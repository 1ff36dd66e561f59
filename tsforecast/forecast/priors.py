"""The starting weights that `ensemble.priors` gives a portfolio's trials."""

from collections.abc import Mapping, Sequence

import numpy as np

from tsforecast._base.arrays import Floats

# Where evidence is thin, stacking alone would leave a poor model much of its prior.
_STEEPNESS = 3.0  # a loss a third above the best divides a prior by e
_LEAST_TRUST = 0.02  # the share of a prior below which none is left


def with_priors(priors: Mapping[str, float], families: Sequence[str], losses: Floats) -> Floats:
    """Each trial's starting weight. The families that `priors` lacks share the rest equally."""
    others = set(families) - priors.keys()
    rest = (1 - sum(priors.get(family, 0) for family in set(families))) / max(len(others), 1)
    excess = (losses - losses.min()) / max(abs(losses.min()), 1e-12)
    trust = np.exp(-_STEEPNESS * excess)
    trust[trust < _LEAST_TRUST] = 0
    weights = np.array(
        [
            (priors[family] * trusted if family in priors else rest) / families.count(family)
            for family, trusted in zip(families, trust, strict=True)
        ]
    )
    return np.asarray(weights / weights.sum())
