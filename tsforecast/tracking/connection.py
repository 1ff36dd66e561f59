"""Opens an MLflow store and experiment. Only processes with `mlflow_environment` import this."""

import hashlib
import sqlite3
import tempfile
from collections.abc import Callable
from contextlib import closing
from itertools import count
from pathlib import Path

from filelock import FileLock
from mlflow import MlflowClient
from mlflow.exceptions import MlflowException

from tsforecast.tracking.destination import SQLITE

_SECONDS_TO_CREATE_STORE = 90
_SECONDS_TO_OPEN_STORE = 10


def connect(uri: str, allow: Callable[[float], None]) -> MlflowClient:
    if uri.startswith(SQLITE) and not (path := Path(uri.removeprefix(SQLITE))).exists():
        allow(_SECONDS_TO_CREATE_STORE)
        _create_store(path)
    allow(0 if uri.startswith("http") else _SECONDS_TO_OPEN_STORE)
    return MlflowClient(uri)


def _create_store(path: Path) -> None:
    """Two studies that migrate one new database at once, or one that is killed, would break it."""
    name = hashlib.sha256(bytes(path)).hexdigest()[:16]
    with FileLock(Path(tempfile.gettempdir(), f"tsforecast-{name}.lock")):
        if path.exists():
            return
        partial = path.with_name(f"{path.name}.partial")
        for leftover in (partial, partial.with_name(f"{partial.name}-journal")):
            leftover.unlink(missing_ok=True)
        MlflowClient(f"{SQLITE}{partial}").search_experiments(max_results=1)
        with closing(sqlite3.connect(partial)) as database:
            database.execute("PRAGMA journal_mode = WAL")  # halves the cost of a child run
        partial.rename(path)


def experiment_id(client: MlflowClient, uri: str, name: str) -> str:
    """A deleted experiment keeps its name, so its successor is numbered."""
    for number in count(1):
        candidate = name if number == 1 else f"{name}-{number}"
        experiment = client.get_experiment_by_name(candidate)
        if experiment is None:
            # By default artifacts would go under the working folder, wherever the database is.
            beside = Path(uri.removeprefix(SQLITE)).parent / "mlruns"
            try:
                location = beside.as_uri() if uri.startswith(SQLITE) else None
                return str(client.create_experiment(candidate, location, _KIND))
            except MlflowException:
                if (experiment := client.get_experiment_by_name(candidate)) is None:
                    raise
        if experiment.lifecycle_stage == "active":
            break
    assert experiment is not None
    return str(experiment.experiment_id)


_KIND = {"mlflow.experimentKind": "custom_model_development"}
