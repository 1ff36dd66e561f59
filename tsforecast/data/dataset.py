"""What loading produces."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.messages import count, quote
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.data.covariates.calendar_features import calendar_features
from tsforecast.data.covariates.encoding import Input
from tsforecast.data.time.calendar import Calendar


@dataclass(frozen=True, eq=False)
class Dataset(Saved):
    saved_as = "dataset"

    series: tuple[Series, ...]
    calendars: tuple[Calendar, ...]
    notes: tuple[str, ...] = ()
    inputs: tuple[Input, ...] = ()
    features: tuple[str, ...] = ()
    """Calendar features, whose columns follow those of the known inputs."""
    lacking: tuple[str, ...] = ()
    """For each series, the known input whose future runs out first."""

    def fingerprint(self) -> str:
        """A digest of the ids, values, gaps, times and inputs up to each series' end."""
        digest = hashlib.sha256()
        for series, calendar in zip(self.series, self.calendars, strict=True):
            size = len(series)
            shape = (series.id, size, series.known.shape[1], series.past.shape[1], calendar.dated)
            digest.update(ascii(shape).encode())
            times = calendar.times(np.arange(size))
            for array in (series.values, series.observed, times, series.known[:size], series.past):
                digest.update(array.tobytes())
        return digest.hexdigest()

    def with_future(self, steps: int) -> Dataset:
        """The same data, with known inputs for at least this many steps past each end."""
        if not self.features and not any(column.known for column in self.inputs):
            return self
        extended = (self._extended(index, steps) for index in range(len(self.series)))
        return replace(self, series=tuple(extended))

    def _extended(self, index: int, steps: int) -> Series:
        series, calendar = self.series[index], self.calendars[index]
        width = sum(column.width for column in self.inputs if column.known)
        rows = max(len(series) + steps, len(series.known))
        if width and rows > len(series.known):
            time = calendar.labels(np.array([len(series.known)]))[0]
            raise InputError(
                f"The known input {quote(self.lacking[index])} has no value for series "
                f"{quote(series.id)} at {time}. Forecasting {count(steps, 'step')} needs a row "
                "for each, with the inputs filled in and the value empty. If the column is not "
                "known in advance, move it to data.exogenous.past."
            )
        if not self.features:
            return series
        known = calendar_features(calendar, self.features, rows)
        if width:
            known = np.hstack([series.known[:, :width], known])
        return replace(series, known=known)
