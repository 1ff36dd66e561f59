import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

from helpers import stored_trials, study
from tsforecast import InputError, RunError, Study
from tsforecast.search.manifest import Manifest
from tsforecast.search.store import Store


def test_a_locked_store_is_not_blamed_on_the_disk():
    with closing(Store(Path("trials.db"))) as store, closing(sqlite3.connect("trials.db")) as other:
        store._db.execute("PRAGMA busy_timeout = 0")
        other.execute("BEGIN IMMEDIATE")
        with pytest.raises(RunError, match=r"locked\). Close the other program"):
            store.write(Manifest())


def journal_mode():
    with closing(sqlite3.connect("run/trials.db")) as db:
        return db.execute("PRAGMA journal_mode").fetchone()[0]


@pytest.mark.parametrize(("file_system", "journal"), [("ext4", "wal"), ("nfs4", "delete")])
def test_only_a_store_on_a_local_disk_gets_a_write_ahead_log(file_system, journal, monkeypatch):
    mount = SimpleNamespace(mountpoint=str(Path.cwd()), fstype=file_system)
    monkeypatch.setattr(psutil, "disk_partitions", lambda all: [mount])
    study().run("run", workers=0, report=False)
    assert journal_mode() == journal
    more = study(search={"name": "random", "trials": 8}).run("run", workers=0, report=False)
    assert more.info["search"]["resumed"] == 6 and len(stored_trials("run")) == 8


def rows(path, query):
    with closing(sqlite3.connect(path)) as db, db:
        return db.execute(query).fetchall()


@pytest.mark.parametrize("fixture", ["format_1", "format_1_auto", "format_2", "format_2_auto"])
def test_a_released_store_is_migrated_whole_but_only_by_a_write(fixture, root):
    for name in ("old.db", "trials.db"):
        shutil.copy(root / "tests/release" / fixture / "trials.db", name)
    with closing(Store(Path("trials.db"))) as store:
        manifest = store.manifest()
        trials = store.main_trials()
        assert Path("trials.db").read_bytes() == Path("old.db").read_bytes()
        store.write(manifest)
    with closing(Store(Path("trials.db"))) as store:
        assert (store.manifest(), store.main_trials()) == (manifest, trials)
    Store(Path("new.db")).close()
    tables = "SELECT name FROM sqlite_master"
    for query in (tables, "PRAGMA table_info(trials)", "PRAGMA user_version"):
        assert rows("trials.db", query) == rows("new.db", query)
    old = rows("old.db", "SELECT * FROM trials")
    assert [row[: len(old[0])] for row in rows("trials.db", "SELECT * FROM trials")] == old
    meta = {key: json.loads(value) for key, value in rows("old.db", "SELECT * FROM meta")}
    assert (manifest.identity, manifest.study_id) == (meta["identity"], meta["study_id"])
    assert manifest.validation_digest == meta.get("validation")
    assert (manifest.auto is not None) == (fixture == "format_2_auto")


def test_the_side_tables_and_failures_of_a_released_store_are_migrated(root):
    shutil.copy(root / "tests/release/format_2_auto/trials.db", ".")
    rows("trials.db", """UPDATE notes SET texts = '["Said."]' WHERE number = 1""")
    rows("trials.db", "UPDATE unit_losses SET losses = '[1.5, 2]' WHERE number = 1")
    rows("trials.db", "UPDATE objectives SET scores = '[3, 4]' WHERE number = 1")
    errors = ["Timed out after 1 s", "KeyError: 1", "MemoryError: ", "The worker died twice (9)."]
    for number, error in enumerate(errors, 2):
        failed = f"state = 'failed', seconds = 1, error = '{error}'"
        rows("trials.db", f"UPDATE trials SET {failed} WHERE number = {number}")
    with closing(Store(Path("trials.db"))) as store:
        outcomes = [trial.outcome for trial in store.trials("model")]
    listed = outcomes[1]
    assert (listed.notes, listed.unit_losses, listed.objectives) == (("Said.",), (1.5, 2), (3, 4))
    assert [each.deserves_retry(2) for each in outcomes[1:6]] == [False, True, True, False, False]
    assert not outcomes[2].deserves_retry(1)


def test_a_refused_study_leaves_a_released_store_as_it_was(root):
    shutil.copytree(root / "tests/release/format_1", "run")
    stored = Path("run/trials.db").read_bytes()
    with pytest.raises(InputError, match="horizon was 3 and is now 2"):
        Study.from_yaml("run/study.yaml", {"horizon": 2}).run("run", workers=0)
    assert Path("run/trials.db").read_bytes() == stored
