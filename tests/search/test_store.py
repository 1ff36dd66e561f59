import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tsforecast import RunError
from tsforecast.search.store import Store


def test_a_locked_store_is_not_blamed_on_the_disk():
    with closing(Store(Path("trials.db"))) as store, closing(sqlite3.connect("trials.db")) as other:
        store._db.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(RunError, match=r"locked\). Close the other program"):
            store.put("key", 1)
