import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from helpers import stored_trials, study
from tsforecast import RunError
from tsforecast.search.store import Store


def test_a_locked_store_is_not_blamed_on_the_disk():
    with closing(Store(Path("trials.db"))) as store, closing(sqlite3.connect("trials.db")) as other:
        store._db.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(RunError, match=r"locked\). Close the other program"):
            store.put("key", 1)


def journal_mode(statement="PRAGMA journal_mode"):
    with closing(sqlite3.connect("run/trials.db")) as db:
        return db.execute(statement).fetchone()[0]


def test_a_new_store_suits_a_network_drive_and_one_with_a_write_ahead_log_resumes():
    study().run("run", workers=0, report=False)
    assert journal_mode() == "delete"
    assert journal_mode("PRAGMA journal_mode = WAL") == "wal"
    more = study(search={"name": "random", "trials": 8}).run("run", workers=0, report=False)
    assert more.info["search"]["resumed"] == 6 and len(stored_trials("run")) == 8
