"""Logs runs to MLflow from a separate process, so that MLflow never costs a study."""

from tsforecast.output.tracking.destination import (
    Destination,
    Tracking,
    resolve,
    without_credentials,
)
from tsforecast.output.tracking.tracker import Tracker

__all__ = ["Destination", "Tracker", "Tracking", "resolve", "without_credentials"]
