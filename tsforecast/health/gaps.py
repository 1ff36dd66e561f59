"""Fills long gaps by the season. The reader repeats the last value, which flattens a pattern."""

import numpy as np

from tsforecast._base.series import Series
from tsforecast.health.closures import runs_of
from tsforecast.health.edits import FOREVER, Edit, usual_values

_SHORTEST, _CYCLES_COMPARED = 3, 4


def find_gaps(series: Series) -> list[Edit]:
    """The edits of kind `gaps`."""
    season, values, edits = series.season, series.values.copy(), []
    for start, stop in runs_of(~series.observed) if season > 1 else ():
        if stop - start < _SHORTEST or start < 2 * season:
            continue
        recent = values[:start][-_CYCLES_COMPARED * season :]
        in_phase, out_of_phase = (
            np.abs(recent[lag:] - recent[:-lag]).mean() for lag in (season, season // 2)
        )
        if in_phase < out_of_phase:
            usual = values[start:stop] = usual_values(values[:start], season, stop - start)
            edits.append(Edit("gaps", start, stop, start + _SHORTEST, FOREVER, usual))
    return edits
