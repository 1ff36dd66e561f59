"""Joint sample paths of a forecast, and the sums over lead times that come from them."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast.evaluation.intervals.columns import NO_PATHS, QuantileColumns
from tsforecast.forecast.prediction import Prediction
from tsforecast.forecast.settings import ForecastSettings

_PATHS = 2000  # behind a sum's quantiles, whose levels are then right to about a point
_MOST_VALUES = 10**8  # in a table of samples, which then takes several gigabytes


def cumulative_table(
    table: pd.DataFrame, prediction: Prediction, settings: ForecastSettings
) -> pd.DataFrame:
    """The forecast `table` of a prediction, for the sums over lead times 1 to h."""
    columns = _with_paths(settings)
    horizon = len(table) // table["unique_id"].nunique()
    levels = columns.probabilities
    quantiles = np.empty((len(levels), len(table) // horizon, horizon))
    for position, paths in _paths(table, prediction, settings, _PATHS, seed=0):
        sums = paths.cumsum(axis=1)
        quantiles[:, position] = np.quantile(sums, levels, axis=0, method="inverted_cdf")
    by_level = dict(zip(levels, quantiles, strict=True))
    of_paths = columns.named(by_level) | {"median": by_level[0.5]}
    summed = {}
    for name in table.columns[2:]:
        published = table[name].to_numpy().reshape(-1, horizon)
        if name in of_paths:
            # The first lead time is known exactly, and the paths add the rest.
            sums = published[:, :1] + (of_paths[name] - of_paths[name][:, :1])
        else:
            sums = published.cumsum(axis=1)
        summed[name] = sums.ravel()
    return table.assign(**summed)


def sample_table(
    table: pd.DataFrame, prediction: Prediction, settings: ForecastSettings, count: int, seed: int
) -> pd.DataFrame:
    """`count` paths through the rows of a prediction's forecast `table`, series by series."""
    for name, number, least in (("number of samples", count, 1), ("seed", seed, 0)):
        if isinstance(number, bool) or not isinstance(number, int | np.integer) or number < least:
            raise InputError(f"The {name} is a whole number from {least}, not {number!r}.")
    if int(count) * len(table) > _MOST_VALUES:
        raise InputError(
            f"{count:,} samples of {len(table):,} forecasts are too many for one table. Ask for up "
            f"to {_MOST_VALUES // len(table):,} at a time, each time with another seed."
        )
    _with_paths(settings)
    horizon = len(table) // table["unique_id"].nunique()
    values = np.empty((len(table) // horizon, count, horizon))
    for position, paths in _paths(table, prediction, settings, count, seed):
        values[position] = paths
    rows = np.broadcast_to(np.arange(len(table)).reshape(-1, 1, horizon), values.shape)
    numbers = np.broadcast_to(np.arange(count)[:, None], values.shape)
    labels = table[["unique_id", "ds"]].take(rows.ravel()).reset_index(drop=True)
    return labels.assign(sample=numbers.ravel(), value=values.ravel())


def _with_paths(settings: ForecastSettings) -> QuantileColumns:
    if not (isinstance(settings.intervals, QuantileColumns) and settings.intervals.dependence):
        raise InputError(NO_PATHS)
    return settings.intervals


def _paths(
    table: pd.DataFrame, prediction: Prediction, settings: ForecastSettings, count: int, seed: int
) -> Iterator[tuple[int, Floats]]:
    """Each series' position in the prediction's table, and its paths at the times of its rows.

    Those of an aggregate are the sums of its parts'.
    """
    whole, data, _, _, forecast = prediction
    positions = {id: position for position, id in enumerate(table["unique_id"].unique())}
    horizon = len(table) // len(positions)
    bottom = forecast.backtest.only(range(whole.bottom_count))
    draw = partial(settings.paths, whole, data, bottom, horizon, count, seed)
    totals: dict[str, Floats] = defaultdict(lambda: np.zeros((count, horizon)))
    for index, paths in draw():
        yield positions[whole.series[index].id], paths
        for parent in whole.hierarchy.parents[:, index] if whole.hierarchy else ():
            totals[whole.series[parent].id] += paths
    if whole.launches.keys() & positions:
        drawn = settings.launch_model(whole, horizon).paths(draw(), count, seed)
        for (id, launch), paths in zip(whole.launches.items(), drawn, strict=True):
            yield positions[id], paths
            for total in launch.totals:
                totals[total] += paths
    for id, paths in totals.items():
        yield positions[id], paths
