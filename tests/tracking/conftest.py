import sqlite3
from contextlib import closing

import pytest


@pytest.fixture(scope="session")
def empty_store(tmp_path_factory):
    """An MLflow database to copy, which is quicker than creating one."""
    import mlflow

    path = tmp_path_factory.mktemp("store") / "empty.db"
    mlflow.MlflowClient(f"sqlite:///{path}").search_experiments()
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA journal_mode = WAL")
    return path
