"""Files, frames and built-in sets, read into series with their calendars."""

from tsforecast.data.calendar import Calendar
from tsforecast.data.dataset import Dataset
from tsforecast.data.export import write_csv
from tsforecast.data.loading import load, snapshot
from tsforecast.data.spec import DataSpec

__all__ = ["Calendar", "DataSpec", "Dataset", "load", "snapshot", "write_csv"]
