"""`tsforecast sync` logs a finished run to MLflow."""

import argparse
import os
from contextlib import closing
from pathlib import Path
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast.config.tracking import Tracking
from tsforecast.results.comparison_record import is_comparison, read_comparison
from tsforecast.results.folder import locked
from tsforecast.results.record import read_result
from tsforecast.search.store import Store
from tsforecast.tracking.destination import resolve
from tsforecast.tracking.tracker import Tracker


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="A finished run's or comparison's folder."
    )
    parser.add_argument(
        "--uri", help="Default: MLFLOW_TRACKING_URI, or else where the run meant to log."
    )


def run(args: argparse.Namespace) -> int:
    folder = args.folder
    record = read_comparison(folder) if is_comparison(folder) else read_result(folder)
    with locked(folder):
        meant = _meant_destination(folder)
        meant["uri"] = args.uri or os.environ.get("MLFLOW_TRACKING_URI") or meant.get("uri")
        destination = resolve(Tracking(**meant), record["name"], Path())
        with Tracker(folder, destination) as tracker:
            tracker.finish(record)
    logged = record["mlflow"] or {}
    print(f"Logged to {logged['tracking_uri']}: {logged['url']}")
    return 0


def _meant_destination(folder: Path) -> dict[str, Any]:
    if is_comparison(folder):
        comparison = read_comparison(folder)
        if not comparison["runs"]:
            raise InputError(f"The comparison in {folder} has not finished. Run it again.")
        return comparison["destination"] or {}
    if not (folder / "trials.db").is_file():
        raise InputError(f"{folder} has lost its trials.db. Run the study again.")
    with closing(Store(folder / "trials.db")) as store:
        return store.get("destination") or {}
