"""A run's folder: which files are the run's own, and the lock that keeps a second run out."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import FileLock, Timeout

from tsforecast._base.errors import InputError
from tsforecast._base.messages import shown_path

STUDY = "study.yaml"
CHECKSUMS = ".checksums.json"
RESULT_FILES = (
    STUDY,
    "result.json",
    "trials.csv",
    "pareto.csv",
    "holdout.csv",
    "series_scores.csv",
    "leaderboard.csv",
    "forecast.csv",
    "report.html",
)
DATA_COPIES = ("data", "data.parquet")  # of data that came from standard input or from memory
RUN_FILES = (*RESULT_FILES, "model", "plots", *DATA_COPIES)

_PLOTS = ("forecast", "holdout", "step_errors", "calibration", "progress", "parameters", "pareto")
REPORT_FILES = ("report.html", *(f"plots/{name}.png" for name in _PLOTS))
# What a run writes at its end for people to open, and so perhaps to edit.
OUTPUTS = (*(name for name in RESULT_FILES if name.endswith(".csv")), *REPORT_FILES)
# All that a run writes, apart from its lock and its copy of the data, which may be the only one.
# The store comes last, because it marks the folder as a run's.
_OWN_FILES = (
    STUDY,
    CHECKSUMS,
    "result.json",
    *OUTPUTS,
    *("model/model.json", "model/arrays.npz", "model/.arrays-next.npz"),
    *("sweep.csv", "sweep.png"),
    *("trials.db-journal", "trials.db-wal", "trials.db-shm", "trials.db"),
)


def own_files(folder: Path, within: str = "") -> list[Path]:
    """The files that a run wrote into `folder`, or those whose names start with `within`."""
    paths = (folder / name for name in _OWN_FILES if name.startswith(within))
    return [path for path in paths if path.is_file()]


def remove_own_files(folder: Path, within: str = "") -> None:
    """Delete `own_files`, and the subfolders that this leaves empty."""
    for path in own_files(folder, within):
        path.unlink()
        _remove_if_empty(path.parent, folder)


def _remove_if_empty(subfolder: Path, folder: Path) -> None:
    if subfolder != folder and not subfolder.is_symlink() and not any(subfolder.iterdir()):
        subfolder.rmdir()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    lock = FileLock(folder / ".lock")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(
            f"Another run is using {shown_path(folder)}. Wait for it to end, or choose another "
            "--out."
        ) from None
    except OSError as error:
        raise InputError(
            f"Cannot write to {folder}: {error.strerror}. Choose another --out."
        ) from None
    try:
        yield
    finally:
        lock.release()
