"""Forecasts a panel in batches of series that one array can hold."""

from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from tsforecast.plugin import Floats, Ints, Panel, Series

_MOST_VALUES = 200_000  # of a batch's series together, so that its arrays stay in the cache
_MOST_FORECASTS = 10_000  # of a batch, for the same reason


def in_batches(
    panel: Panel,
    origins: Sequence[Ints],
    horizon: int,
    key: Callable[[Series], Hashable],
    forecast: Callable[[list[Series], Ints], Floats],
) -> Floats:
    """Forecast together the series that have the same key, and origins as far from their ends.

    Args:
        panel: The series.
        origins: Those of each series.
        horizon: How many values are forecast from each origin.
        key: What the series of a batch must share.
        forecast: Takes a batch, with the longest series first, and the origins of that one.
            Returns an array shaped (series, origins, ...).

    Returns:
        The arrays of one series after another, shaped (all origins, ...).
    """
    groups = defaultdict(list)
    for index in np.argsort(-panel.lengths, kind="stable").tolist():
        series = panel[index]
        groups[key(series), (len(series) - origins[index]).tobytes()].append(index)
    found: dict[int, Floats] = {}
    for group in groups.values():
        forecasts = len(origins[group[0]]) * horizon
        size = max(min(_MOST_VALUES // len(panel[group[0]]), _MOST_FORECASTS // forecasts), 1)
        for start in range(0, len(group), size):
            batch = group[start : start + size]
            arrays = forecast([panel[index] for index in batch], origins[batch[0]])
            found.update(zip(batch, arrays, strict=True))
    return np.concatenate([found[index] for index in range(len(panel))])
