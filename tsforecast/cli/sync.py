"""`tsforecast sync` logs a finished run to MLflow."""

import argparse
import os
from contextlib import closing
from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast.config.tracking import Tracking
from tsforecast.results.folder import locked
from tsforecast.results.record import read_result
from tsforecast.search.store import Store
from tsforecast.tracking.destination import resolve
from tsforecast.tracking.tracker import Tracker


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", type=Path, help="A finished run's folder.")
    parser.add_argument(
        "--uri", help="Default: MLFLOW_TRACKING_URI, or else where the run meant to log."
    )


def run(args: argparse.Namespace) -> int:
    result = read_result(args.folder)
    if not (args.folder / "trials.db").is_file():
        raise InputError(f"{args.folder} has lost its trials.db. Run the study again.")
    with locked(args.folder), closing(Store(args.folder / "trials.db")) as store:
        meant = store.get("destination") or {}
        meant["uri"] = args.uri or os.environ.get("MLFLOW_TRACKING_URI") or meant.get("uri")
        destination = resolve(Tracking(**meant), result["name"], Path())
        with Tracker(args.folder, destination) as tracker:
            tracker.finish(result)
    logged = result["mlflow"] or {}
    print(f"Logged to {logged['tracking_uri']}: {logged['url']}")
    return 0
