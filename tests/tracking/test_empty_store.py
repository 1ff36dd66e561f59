import sqlite3
from contextlib import closing
from pathlib import Path

import mlflow

from tsforecast.config.tracking_uri import sqlite_uri
from tsforecast.tracking import empty_store as module


def dump(path):
    with closing(sqlite3.connect(path)) as database:
        return [line for line in database.iterdump() if 'INTO "experiments"' not in line]


def test_a_store_from_the_cache_equals_a_migrated_one(monkeypatch, tmp_path):
    monkeypatch.setenv("TSFORECAST_CACHE_DIR", str(tmp_path / "cache"))
    Path("plain.db").write_bytes(plain := module.migrated())
    migrations = []
    monkeypatch.setattr(module, "migrated", lambda: migrations.append(1) or plain)

    def new_store(name):
        module.write_empty_store(tmp_path / f"{name}.db", tmp_path / name)
        assert dump(f"{name}.db") == dump("plain.db")
        with closing(sqlite3.connect(f"{name}.db")) as database:  # as a network drive needs
            assert database.execute("PRAGMA journal_mode").fetchone() == ("delete",)
        return len(migrations)

    assert (new_store("first"), new_store("second")) == (1, 1)
    [default] = mlflow.MlflowClient(sqlite_uri(tmp_path / "second.db")).search_experiments()
    assert default.artifact_location == (tmp_path / "second/0").as_uri()
    module._cache_file().write_bytes(module._cache_file().read_bytes()[:-4096])
    assert (new_store("after_damage"), new_store("mended")) == (2, 2)
    monkeypatch.setenv("TSFORECAST_CACHE_DIR", "plain.db/not a folder")
    assert new_store("without_a_cache") == 3
