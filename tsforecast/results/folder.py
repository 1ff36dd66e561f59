"""A run's folder: which files are the run's own, and the lock that keeps a second run out."""

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tsforecast._base.errors import InputError
from tsforecast.search.store import Store

RESULT_FILES = (
    "study.yaml",
    "result.json",
    "trials.csv",
    "holdout.csv",
    "forecast.csv",
    "report.html",
)
RUN_FILES = (*RESULT_FILES, "model", "plots", "data", "data.parquet")


@contextmanager
def open_folder(folder: Path) -> Iterator[Store]:
    """Lock a new or earlier run's folder, and open its trial store."""
    _check_no_files_at_risk(folder)
    with locked(folder), closing(Store(folder / "trials.db")) as store:
        yield store


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another run is using {folder}. Wait for it to end, or choose another --out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()


def _check_no_files_at_risk(folder: Path) -> None:
    if (folder / "trials.db").exists():
        return
    for name in (*RUN_FILES, *(p.name for p in folder.glob("data.*"))):
        if (folder / name).exists():
            raise InputError(
                f"{folder} is not a run's folder, and a run could overwrite its {name}. "
                "Choose another --out."
            )
