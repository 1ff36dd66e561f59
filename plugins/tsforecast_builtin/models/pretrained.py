"""`pooled`, learned beforehand, for series that have few others to learn from."""

from functools import cache
from importlib import import_module
from pathlib import Path

import numpy as np

from tsforecast.plugin import Fitted, InputError, Model, Series
from tsforecast_builtin.kernels import Rbf
from tsforecast_builtin.models.ignored import note_ignored_covariates
from tsforecast_builtin.models.pooled import FittedPool, Pooled
from tsforecast_builtin.solvers.ridge import MultiOutput
from tsforecast_builtin.solvers.shapes import Shaper

WEIGHTS = Path(__file__).with_suffix(".npz")  # written by benchmarks/pretrain.py
SEASONS = (1, 4, 12)  # that it has weights for; 1 is data without a season


@cache
def _learned(season: int) -> FittedPool:
    with np.load(WEIGHTS) as arrays:
        centres = arrays[f"centres {season}"].astype(float)
        weights = arrays[f"weights {season}"].astype(float)
        lags, sigma, season_memory, scale_memory = arrays[f"settings {season}"].tolist()
    seasons = (season,) if season > 1 else ()
    shaper = Shaper(int(lags), weights.shape[1], seasons, season_memory, scale_memory)
    regressor = MultiOutput(Rbf(sigma=sigma), centres, weights)
    return FittedPool(shaper, regressor, log=True, uses_covariates=False)


class Pretrained(Model):
    """`pooled`, learned beforehand on yearly, quarterly and monthly series of M3 and Tourism.

    It fits nothing to your data, so it suits a short series that has no others to learn from. Do
    not score it on those two competitions. Covariates are not used.
    """

    name = "pretrained"

    @classmethod
    def warm_up(cls) -> None:
        import_module("scipy.signal")

    def context(self, season: int) -> int:
        return Pooled().context(season)

    def min_length(self, season: int, horizon: int) -> int:
        if season not in SEASONS:
            raise InputError(
                f"pretrained knows seasons of 4 and 12, or none, and the data's is {season}. "
                "Use pooled or structural."
            )
        return self.context(season)

    def fit(self, series: Series, horizon: int) -> Fitted:
        note_ignored_covariates(self.name, series)
        return _learned(series.season)
