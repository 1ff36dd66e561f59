"""From a spec to a dataset."""

from pathlib import Path

import numpy as np

from tsforecast.data import ticks
from tsforecast.data.calendar import Calendar, Step, label_unit
from tsforecast.data.dataset import Dataset
from tsforecast.data.spec import DataSpec, listed
from tsforecast.plugin.series import Series


def _frame(spec, base, source):
    import pandas as pd

    from tsforecast.data.builtin import builtin_series

    if source is None:
        source = builtin_series(spec.dataset) if spec.dataset else pd.read_csv(base / spec.path)
    frame = pd.DataFrame(source).rename(columns=str)
    if isinstance(frame.index, pd.PeriodIndex):
        frame = frame.to_timestamp()
    return frame.reset_index() if isinstance(frame.index, pd.DatetimeIndex) else frame


def load(spec, *, base=Path(), source=None, future=0, like=None):
    import pandas as pd

    frame = _frame(spec, base, source)
    key = spec.id or ("unique_id" if "unique_id" in frame else None)
    value = spec.value or frame.columns[-1]
    time = spec.time or next((c for c in frame if c != key and frame[c].dtype.kind in "OM"), None)
    series, calendars = [], []
    for name, part in frame.groupby(key, sort=False) if key else [(value, frame)]:
        clock, seasons, calendar = None, (), Calendar(Step("observation", "number"), np.array([1]))
        if time:
            clock = ticks.from_dates(pd.to_datetime(part[time].astype(str)).to_numpy())
            gap = ticks.commonest(np.diff(clock))
            months = round(gap / ticks.DAY / 30.4)
            rule = Step("month", "months", months) if months else Step("day", "fixed", gap)
            seasons = (12 // months,) if months else (7,) if gap == ticks.DAY else (24,)
            calendar = Calendar(rule, clock, label_unit(clock))
        seasons = [s for s in listed(spec.season) or seasons if s > 1]
        values = part[value].ffill()
        series.append(Series.of(values, id=str(name), seasons=seasons, clock=clock))
        calendars.append(calendar)
    return Dataset(tuple(series), tuple(calendars))


def snapshot(spec, source, folder) -> DataSpec:
    _frame(spec, folder, source).to_csv(folder / "data.csv", index=False)
    return spec.model_copy(update={"path": "data.csv", "dataset": None})
