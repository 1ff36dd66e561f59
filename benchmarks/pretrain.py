"""Learns the model `pretrained`, and writes its weights into the package.

It sees the training parts of M3 and Tourism, less the series that `accuracy.py singles` scores.
"""

import measuring  # noqa: F401  # isort: skip (sets the threads before NumPy loads)

import numpy as np

from competitions import SIX_GROUPS, load_group, sample
from tsforecast.plugin import Panel, Series
from tsforecast_builtin.kernels import Rbf
from tsforecast_builtin.models.pooled import Pooled
from tsforecast_builtin.models.pretrained import WEIGHTS

LAGS_AND_HORIZONS = {1: (6, 6), 4: (8, 8), 12: (18, 24)}  # by season
SIGMA, SEASON_MEMORY, SCALE_MEMORY = 1.3, 0.72, 0.62


def learn(season: int, scored: set[tuple[str, str]]) -> dict[str, np.ndarray]:
    seasons, (lags, horizon) = (season,) if season > 1 else (), LAGS_AND_HORIZONS[season]
    pool = [
        Series.of(values, seasons=seasons)
        for group in map(load_group, SIX_GROUPS)
        for id, values in group.train.items()
        if group.season == season and (group.name, id) not in scored
    ]
    model = Pooled(
        lags=lags,
        gamma=1.5,
        kernel=Rbf(sigma=SIGMA),
        season_memory=SEASON_MEMORY,
        scale_memory=SCALE_MEMORY,
        max_rows=100_000,
        centres=400,
    )
    regressor = model.fit_panel(Panel(pool), horizon).regressor
    return {
        f"centres {season}": regressor.centres,
        f"weights {season}": regressor.weights,
        f"settings {season}": np.array([lags, SIGMA, SEASON_MEMORY, SCALE_MEMORY]),
    }


if __name__ == "__main__":
    scored = {(group.name, id) for group in sample() for id in group.train}
    arrays = {k: v for season in LAGS_AND_HORIZONS for k, v in learn(season, scored).items()}
    np.savez_compressed(WEIGHTS, **arrays)
    print(f"Wrote {WEIGHTS}: {WEIGHTS.stat().st_size:,} bytes.")
