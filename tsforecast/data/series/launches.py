"""Set aside the series that have only future rows. They are forecast from the others."""

from collections.abc import Mapping

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast.data.columns.layouts import Observations
from tsforecast.data.dataset import Dataset
from tsforecast.data.schema import Launch
from tsforecast.data.series.periods import period_starts
from tsforecast.data.spec import DataSpec


def find_launches(
    observations: Observations, spec: DataSpec, saved: Dataset, static: Mapping[str, Floats]
) -> dict[str, Launch]:
    """By id, with the saved ones that still lie ahead. `static` has the series that are wanted."""
    times = observations.times
    if saved.series_count > len(saved.series):  # a part of a folder lacks the series like them
        return {}
    if times is None or not observations.id_columns or len(observations.roles.get("value", ())) > 1:
        return dict(saved.launches)
    ends = {
        series.id: calendar.local_times(np.array([len(series) - 1]))[0]
        for series, calendar in zip(saved.series, saved.calendars, strict=True)
    }
    launches = dict(saved.launches)
    for raw in observations.raw_series:
        valued = raw.valued_times(times.ticks)
        if len(valued):
            ends[raw.id] = max(valued.max(), ends.get(raw.id, valued.max()))
            launches.pop(raw.id, None)
    now = max(ends.values(), default=np.inf)
    for raw in observations.raw_series:
        rows = times.ticks[raw.time_indices]
        if raw.id in ends or raw.id not in static or not len(rows):
            continue
        if raw.id in launches:
            rows = np.r_[rows, launches[raw.id].first, launches[raw.id].last]
        elif rows.min() <= now:  # it has no data, as a country in a table of statistics may
            continue
        first, last = period_starts(np.array([rows.min(), rows.max()]), spec.every).tolist()
        launches[raw.id] = Launch(first, last, static[raw.id])
    ahead = {id: launch for id, launch in launches.items() if launch.last > now}
    passed = [id for id in saved.launches if id in launches and id not in ahead]
    if passed:
        text = f"Series {names(passed)}: all rows have passed without a value, so it is left out."
        note(text, code="launch-passed", series=passed)
    return ahead
