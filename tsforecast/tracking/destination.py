"""Where runs are logged, which stores may hold the user's data, and what any store may hold."""

import os
import re
import shlex
import sqlite3
import subprocess
import sys
from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import urlsplit

from tsforecast._base.errors import InputError
from tsforecast._base.files import folder_name
from tsforecast.config.tracking import (
    UNREADABLE,
    Tracking,
    absolute_uri,
    sqlite_file,
    without_credentials,
)

ABANDON_SECONDS = 5  # how long an interrupted logger may take to close its runs
UI_PORT = 5000
REFUSED = 78  # the exit code of a server process that would not open its store
VIEW_KEY = "tsforecast"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"  # MLflow keeps a saved view in an experiment's tag
_SECRET_WORD = re.compile(r"passw|pwd|secret|token|credential|auth|key\b", re.IGNORECASE)
_PATH_OR_ADDRESS = re.compile(r"[/\\@]")
_PLUGIN_KEYS = {"name", "class", "function"}  # one of them marks a plugin or an estimator


@dataclass(frozen=True)
class Destination:
    """A study's `tracking` keys, with every default settled."""

    uri: str = field(repr=False)
    experiment: str
    child_runs: int | str
    upload_data: bool = False

    def public(self) -> dict[str, Any]:
        return asdict(self) | {"uri": without_credentials(self.uri)}


@dataclass(frozen=True)
class Deployment:
    """What to log about a model in regular use."""

    id: str
    """It stays the same through all updates and retunes."""
    plugins: dict[str, Any]
    """Where the third-party plugins came from."""
    total: dict[str, float] = field(default_factory=dict)
    updates: dict[int, dict[str, float]] = field(default_factory=dict)
    """The scores of each update."""
    versions: dict[str, tuple[str, Path]] = field(default_factory=dict)
    """By alias in the registry: what tells a model from others, and its folder."""


def full_uri(given: str | None, base: Path) -> str:
    """The URI to use: the given one, or else MLFLOW_TRACKING_URI, or else mlflow.db.

    Saved URIs have no credentials. The variable supplies them, but only if it names the same store.
    """
    variable = os.environ.get("MLFLOW_TRACKING_URI")
    default = absolute_uri(variable or "mlflow.db", Path())
    if not given:
        return default
    uri = absolute_uri(given, base)
    is_same_store = variable and uri.rstrip("/") == without_credentials(default)
    return default if is_same_store else uri


def check_readable(uri: str) -> None:
    """Raise InputError for a URI that would send part of its password to the wrong host."""
    if without_credentials(uri) == UNREADABLE:
        raise InputError(
            "The tracking URI cannot be read. Write it as SCHEME://USER:PASSWORD@HOST/PATH, with "
            "%40 for any other @, and %2F, %3F and %23 for a /, ? or # in the password. `sync` "
            "takes the corrected URI as --uri."
        )


def checkpoint(uri: str) -> None:
    """Move an SQLite store's write-ahead log into its file, so that a copy of that has every run.

    SQLite does this when the last connection closes, but MLflow never closes one. If the store is
    locked, the runs stay in the log, where they are as safe, until the next call.
    """
    path = sqlite_file(uri)
    if path and path.exists():
        with suppress(sqlite3.OperationalError), closing(sqlite3.connect(path, timeout=1)) as store:
            store.execute("PRAGMA wal_checkpoint(TRUNCATE)")


def resolve(tracking: Tracking, study_name: str, base: Path) -> Destination:
    """Settle the defaults. A relative path starts from `base`."""
    experiment = tracking.experiment or folder_name(study_name)
    uri = full_uri(tracking.uri, base)
    return Destination(uri, experiment, tracking.child_runs, tracking.upload_data)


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


def is_local(location: str) -> bool:
    """Whether a tracking URI or an artifact location is a file or a folder of this machine."""
    parts = urlsplit(location)
    is_drive = len(parts.scheme) == 1  # as in C:\mlruns
    is_file = is_drive or parts.scheme in ("", "file", "sqlite")
    return is_file and parts.netloc in ("", "localhost")


def is_private(key: str, value: Any) -> bool:
    """Whether a setting may hold a path, a secret, or something for each series' id."""
    if isinstance(value, Mapping):
        is_plugin = bool(_PLUGIN_KEYS & value.keys())
        return not is_plugin or any(is_private(*setting) for setting in value.items())
    if isinstance(value, list | tuple):
        return any(is_private(key, item) for item in value)
    if isinstance(value, str):
        return bool(_PATH_OR_ADDRESS.search(value) or _SECRET_WORD.search(f"{key} {value}"))
    return False


def public_settings(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A trial's point or a plugin's settings, without those that are private."""
    public = {}
    for key, value in settings.items():
        if isinstance(value, Mapping) and _PLUGIN_KEYS & value.keys():
            public[key] = public_settings(value)
        elif not is_private(key, value):
            public[key] = value
    return public
