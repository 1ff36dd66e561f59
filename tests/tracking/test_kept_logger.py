"""One logger process serves a program's studies in turn."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import psutil

from helpers import study


def test_a_store_that_is_deleted_between_two_studies_is_made_anew():
    for name in ("first", "second"):
        study(model="drift", name=name, tracking="store/mlflow.db").run(workers=0, report=False)
        with closing(sqlite3.connect("store/mlflow.db")) as database:
            rows = database.execute("SELECT name, status FROM runs ORDER BY name").fetchall()
        assert rows == [(name, "FINISHED"), (f"{name} #0", "FINISHED")]
        held = [file.path for child in psutil.Process().children() for file in child.open_files()]
        assert str(Path("store/mlflow.db").absolute()) not in held
        shutil.rmtree("store")
