"""Gradient-boosted trees over all series, origins and lead times."""

from importlib import import_module

import numpy as np

from tsforecast.plugin import Floats, Int, Log, Regressor, param
from tsforecast_builtin.features.sample import Sample
from tsforecast_builtin.models.direct import DirectRegression
from tsforecast_builtin.solvers import trees


class Boosted(DirectRegression):
    """Gradient-boosted trees over all series, origins and lead times.

    It has the training rows and features of `direct`. The trees are grown by scikit-learn's
    histogram gradient boosting.
    """

    name = "boosted"
    _wide_start = True

    rounds: int = param(200, "How many trees to grow.", ge=1, search=Int(50, 500))
    learning_rate: float = param(
        0.07,
        "Each tree's prediction is multiplied by this. With little data it is scaled down.",
        gt=0,
        le=1,
        search=Log(0.02, 0.2),
    )
    leaves: int = param(31, "The most leaves in a tree.", ge=2, search=Int(8, 64))

    @classmethod
    def warm_up(cls) -> None:
        import_module("sklearn.ensemble")
        # Fitting a tiny problem makes Numba compile the trees' evaluation.
        trees.fit(np.eye(2), np.arange(2.0), max_iter=1)

    def _regress(self, sample: Sample, X: Floats, y: Floats, evidence: float) -> Regressor:
        return trees.fit(
            X,
            y,
            loss=f"{self.loss}_error",
            max_iter=self.rounds,
            learning_rate=self.learning_rate * evidence**0.5,
            max_leaf_nodes=self.leaves,
            min_samples_leaf=round(10 * sample.repeats),
            max_features=0.5,
            max_bins=63,
        )
