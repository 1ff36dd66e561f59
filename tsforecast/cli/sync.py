"""`tsforecast sync` logs a finished run to MLflow."""

import argparse
from contextlib import closing
from pathlib import Path
from typing import Any

from tsforecast._base.errors import InputError, RunError
from tsforecast.config.tracking import SCORES_ONLY, Tracking
from tsforecast.config.tracking_uri import without_credentials
from tsforecast.results.folder import locked
from tsforecast.results.record import is_comparison, read_comparison, read_result
from tsforecast.search.store import Store
from tsforecast.tracking.destination import is_local, resolve
from tsforecast.tracking.tracker import Tracker


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "folder", metavar="DIR", type=Path, help="A finished run's or comparison's folder."
    )
    parser.add_argument("--uri", help="Log to this store. Default: where the run meant to log.")
    parser.add_argument(
        "--upload-data",
        action="store_true",
        help="Send the model, the report and the data in them, also to a store that is not a "
        "local file.",
    )


def run(args: argparse.Namespace) -> int:
    folder = args.folder
    record = read_comparison(folder) if is_comparison(folder) else read_result(folder)
    with locked(folder):
        keys = _meant_destination(folder)
        if args.uri:
            keys["uri"] = args.uri
        if args.upload_data:
            keys["upload_data"] = True
        destination = resolve(Tracking(**keys), record["name"], Path())
        with Tracker(folder, destination) as tracker:
            try:
                tracker.finish(record)
            except RunError as error:
                uri = destination.uri
                if args.uri or uri != without_credentials(uri) or is_local(uri):
                    raise
                raise RunError(
                    f"{error} Credentials are never saved. If the store needs them, give its whole "
                    "URI in MLFLOW_TRACKING_URI or as --uri."
                ) from None
    logged = record["mlflow"] or {}
    print(f"Logged to {logged['tracking_uri']}: {logged['url']}")
    if logged["scores_only"]:
        print(SCORES_ONLY)
    return 0


def _meant_destination(folder: Path) -> dict[str, Any]:
    """The `tracking` keys that the folder was run with."""
    if is_comparison(folder):
        comparison = read_comparison(folder)
        if not comparison["runs"]:
            raise InputError(f"The comparison in {folder} has not finished. Run it again.")
        return comparison["destination"] or {}
    if not (folder / "trials.db").is_file():
        raise InputError(f"{folder} has lost its trials.db. Run the study again.")
    # A comparison's runs are in its folder runs/, and have no tracking keys of their own.
    outer = folder.resolve().parent.parent
    if is_comparison(outer):
        return read_comparison(outer)["destination"] or {}
    with closing(Store(folder / "trials.db")) as store:
        return store.manifest().destination or {}
