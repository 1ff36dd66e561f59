"""Where runs are logged."""

import os
import re
import shlex
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from tsforecast._base.files import folder_name
from tsforecast.config.tracking import Tracking, without_credentials

ABANDON_SECONDS = 5  # how long an interrupted logger may take to close its runs
UI_PORT = 5000
REFUSED = 78  # the exit code of a server process that would not open its store
VIEW_KEY = "tsforecast"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"  # MLflow keeps a saved view in an experiment's tag

_FILE_NAME = re.compile(r"(?P<path>.+\.db)(?P<options>\?.*|)")
# A path that starts with "file:" is in SQLite's own URI syntax, and is passed on as it is.
_SQLITE_URI = re.compile(r"sqlite:///(?!file:)(?P<path>[^?]+)(?P<options>.*)")


@dataclass(frozen=True)
class Destination:
    uri: str
    experiment: str
    child_runs: int | str

    def public(self) -> dict[str, Any]:
        return asdict(self) | {"uri": without_credentials(self.uri)}


def full_uri(given: str | None, base: Path) -> str:
    """The URI to use. The environment supplies the credentials that stored URIs lack."""
    from_environment = os.environ.get("MLFLOW_TRACKING_URI")
    if from_environment and given in (None, without_credentials(from_environment)):
        given, base = from_environment, Path()
    elif given is None:
        given, base = "mlflow.db", Path()
    if "://" not in given and (file := _FILE_NAME.fullmatch(given)):
        given = sqlite_uri(Path(file["path"]), file["options"])
    if uri := _SQLITE_URI.fullmatch(given):
        return sqlite_uri(Path(os.path.abspath(base / unquote(uri["path"]))), uri["options"])
    return given


def sqlite_uri(path: Path, options: str = "") -> str:
    """SQLAlchemy decodes a URI's path, and ends it at the first question mark."""
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F") + options


def sqlite_file(uri: str) -> Path | None:
    """The file of an SQLite URI, or None for any other store."""
    parts = _SQLITE_URI.fullmatch(uri)
    return Path(unquote(parts["path"])) if parts else None


def checkpoint(uri: str) -> None:
    """Move an SQLite store's write-ahead log into its file, so that a copy of that has every run.

    SQLite does this when the last connection closes, but MLflow never closes one. If the store is
    locked, the runs stay in the log, where they are as safe, until the next call.
    """
    if (path := sqlite_file(uri)) and path.exists():
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(path, timeout=1)) as store:
            store.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def resolve(tracking: Tracking, study_name: str, base: Path) -> Destination:
    experiment = tracking.experiment or folder_name(study_name)
    return Destination(full_uri(tracking.uri, base), experiment, tracking.child_runs)


def mlflow_environment() -> dict[str, str]:
    """For processes that import MLflow. What the user has set stays."""
    defaults = {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",  # the default of 7 blocks for four minutes
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # saves the UI 2 GB of helper processes
        "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",  # saves a request for each run
        "MLFLOW_UV_AUTO_DETECT": "false",  # a uv.lock in the working folder is not the model's
    }
    return defaults | dict(os.environ) | {"PYTHONIOENCODING": "utf-8"}  # MLflow prints emoji


def shell_word(text: str) -> str:
    """Text quoted for a command that the user is to copy into this system's shell."""
    return subprocess.list2cmdline([text]) if sys.platform == "win32" else shlex.quote(text)


def runs_url(server: str, experiment_id: str) -> str:
    # Without the workflow type, a fresh browser opens on the empty GenAI overview.
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def run_url(uri: str, experiment_id: str, run_id: str) -> str:
    server = without_credentials(uri) if uri.startswith("http") else f"http://127.0.0.1:{UI_PORT}"
    return runs_url(server, experiment_id).replace("/runs?", f"/runs/{run_id}?")


def logged_at(uri: str, experiment_id: str, run_id: str) -> dict[str, Any]:
    """Where a run is in MLflow, as its folder records that."""
    return {
        "tracking_uri": without_credentials(uri),
        "run_id": run_id,
        "url": run_url(uri, experiment_id, run_id),
        "experiment_id": experiment_id,
    }
