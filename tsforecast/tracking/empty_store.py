"""An empty MLflow database to copy. MLflow makes one by replaying all of its migrations, so the
result is kept in the user's cache folder.
"""

import hashlib
import os
import sqlite3
import tempfile
import time
from contextlib import closing, suppress
from pathlib import Path

import mlflow.store.db_migrations
from filelock import FileLock
from mlflow import MlflowClient

from tsforecast._base.errors import RunError
from tsforecast._base.files import replacing
from tsforecast.config.tracking_uri import sqlite_uri

_DIGEST_BYTES = hashlib.sha256().digest_size


def write_empty_store(path: Path, artifacts: Path) -> None:
    """Write a database whose default experiment keeps its files under `artifacts`."""
    path.write_bytes(_kept() or _keep(migrated()))
    now = int(time.time() * 1000)
    with closing(sqlite3.connect(path, isolation_level=None)) as database:
        # The default experiment is all that records where and when the database was made.
        database.execute(
            "UPDATE experiments SET artifact_location = ?, creation_time = ?, last_update_time = ?",
            ((artifacts / "0").as_uri(), now, now),
        )


def migrated() -> bytes:
    """The content of a database that MLflow has just made."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        path = Path(scratch, "mlflow.db")
        MlflowClient(sqlite_uri(path)).search_experiments(max_results=1)
        return path.read_bytes()


def _cache_file() -> Path:
    folder = os.environ.get("TSFORECAST_CACHE_DIR") or Path(
        os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tsforecast"
    )
    # Development builds of MLflow share a version, but not their migrations.
    migrations = Path(mlflow.store.db_migrations.__path__[0]).rglob("*.py")
    maker = [sqlite3.sqlite_version, *sorted(file.name for file in migrations)]
    digest = hashlib.sha256(repr(maker).encode()).hexdigest()[:12]
    return Path(folder, f"mlflow-{mlflow.__version__}-{digest}")


def _kept() -> bytes | None:
    """None if the cache has none, or a damaged one. The file starts with a checksum."""
    try:
        stored = _cache_file().read_bytes()
    except (OSError, RuntimeError):  # the latter if the user has no home folder
        return None
    checksum, content = stored[:_DIGEST_BYTES], stored[_DIGEST_BYTES:]
    return content if hashlib.sha256(content).digest() == checksum else None


def _keep(content: bytes) -> bytes:
    with suppress(OSError, RuntimeError, RunError):  # then the next store is migrated too
        file = _cache_file()
        file.parent.mkdir(parents=True, exist_ok=True)
        with FileLock(f"{file}.lock", timeout=0), replacing(file) as partial:
            partial.write_bytes(hashlib.sha256(content).digest() + content)
    return content
