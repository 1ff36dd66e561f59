"""Read a file, a frame or a built-in data set into series with their calendars.

`load` takes a `DataSpec` and returns a `Dataset`. On the way, the data passes through:

    files      bytes or in-memory data -> a table of named columns
    columns    a table in any layout -> the observations of each series
    series     observations -> regular series, sorted and with their gaps filled

These use `cells` (what a piece of text means), `time` (calendars, frequencies and seasons) and
`covariates`. Importing this package does not import pandas; calling `load` does.
"""

from tsforecast.data.copies import snapshot
from tsforecast.data.dataset import Dataset
from tsforecast.data.export import write_csv
from tsforecast.data.loading import load
from tsforecast.data.spec import DataSpec
from tsforecast.data.time.calendar import Calendar, Zone
from tsforecast.data.time.frequency import spacing_of
from tsforecast.data.time.seasons import find_seasons

__all__ = [
    "Calendar",
    "DataSpec",
    "Dataset",
    "Zone",
    "find_seasons",
    "load",
    "snapshot",
    "spacing_of",
    "write_csv",
]
