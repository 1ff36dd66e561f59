"""Files, frames and built-in sets, read into series with their calendars."""

from tsforecast.data.calendar import Calendar, Zone
from tsforecast.data.dataset import Dataset
from tsforecast.data.export import write_csv
from tsforecast.data.loading import load, snapshot
from tsforecast.data.matching import spacing_of
from tsforecast.data.seasons import find_seasons
from tsforecast.data.spec import DataSpec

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
