import os
import shutil
import sqlite3
import subprocess
import sys
import urllib.request
from contextlib import closing, suppress
from pathlib import Path

import pytest

from helpers import free_port, kill_tree, wait_for
from tsforecast.tracking.destination import mlflow_environment

MLFLOW_3_5 = "bf29a5ff90ea"  # the last migration that it has


@pytest.fixture(scope="session")
def older_store(tmp_path_factory):
    """The database that MLflow 3.5 creates, by MLflow's own migrations."""
    import sqlalchemy
    from alembic import command
    from mlflow.store.db import utils

    path = tmp_path_factory.mktemp("store") / "older.db"
    uri = f"sqlite:///{path}"
    utils.InitialBase.metadata.create_all(
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool)
    )
    command.upgrade(utils._get_alembic_config(uri), MLFLOW_3_5)
    return path


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """An MLflow database to copy, which is quicker than creating one."""
    import mlflow

    opened = tmp_path_factory.mktemp("store") / "opened.db"
    mlflow.MlflowClient(f"sqlite:///{opened}").search_experiments()
    path = shutil.copy(opened, opened.with_name("empty.db"))
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
    return path


@pytest.fixture(scope="session")
def server_folder(tmp_path_factory):
    """All that the server holds: its database and its artifacts."""
    return tmp_path_factory.mktemp("server")


@pytest.fixture(scope="session")
def server(empty_store, server_folder):
    """The port of an MLflow server. Tests share it, each with an experiment of its own."""
    folder, port = server_folder, free_port()
    shutil.copy(empty_store, folder / "server.db")
    options = ["--backend-store-uri", "sqlite:///server.db", "--workers", "1", "--port", str(port)]
    command = [sys.executable, "-m", "mlflow", "server", "--host", "127.0.0.1", *options]
    process = subprocess.Popen(
        command, cwd=folder, env=mlflow_environment(), stderr=subprocess.DEVNULL
    )

    def answers():
        with suppress(OSError):
            return urllib.request.urlopen(f"http://127.0.0.1:{port}/health", timeout=60).status

    try:
        wait_for(answers)
        yield port
    finally:
        kill_tree(process)


@pytest.fixture
def log(monkeypatch):
    """What `tsforecast sync` does, but in this process, where MLflow is imported already."""
    import mlflow

    from tsforecast.results.record import is_comparison
    from tsforecast.tracking.comparison import ComparisonRuns
    from tsforecast.tracking.destination import Destination, full_uri
    from tsforecast.tracking.runs import Runs

    def log(folder="run", uri="mlflow.db", upload_data=False):
        destination = Destination(full_uri(uri, Path()), "study", "all", upload_data)
        kind = ComparisonRuns if is_comparison(Path(folder)) else Runs
        runs = kind(Path(folder).absolute(), destination, lambda seconds: None)
        runs.open()
        where = runs.close_parent(failed=False)
        runs.log_children()
        return where

    monkeypatch.setattr("mlflow.tracking.fluent._active_experiment_id", None)
    yield log
    mlflow.set_tracking_uri(None)
    os.environ.pop("MLFLOW_EXPERIMENT_ID", None)
