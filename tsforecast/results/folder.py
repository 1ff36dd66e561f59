"""A run's folder: which files are the run's own, and the lock that keeps a second run out."""

from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext
from pathlib import Path

from filelock import FileLock, Timeout

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import remove, unused_path
from tsforecast.search.store import Store

RESULT_FILES = (
    "study.yaml",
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
# All that a run writes, apart from its lock and its copy of the data, which may be the only one.
# The store comes last, because it marks the folder as a run's.
_OWN_FILES = (
    *RESULT_FILES,
    *(f"plots/{name}.png" for name in _PLOTS),
    *("model/model.json", "model/arrays.npz"),
    *("sweep.csv", "sweep.png"),
    *("trials.db-journal", "trials.db-wal", "trials.db-shm", "trials.db"),
)


def own_files(folder: Path, within: str = "") -> list[Path]:
    """The files that a run wrote into `folder`, or only those in its subfolder `within`."""
    paths = (folder / name for name in _OWN_FILES if name.startswith(within))
    return [path for path in paths if path.is_file()]


def remove_own_files(folder: Path, within: str = "") -> None:
    """Delete `own_files`, and the subfolders that this leaves empty."""
    for path in own_files(folder, within):
        path.unlink()
        _remove_if_empty(path.parent, folder)


@contextmanager
def open_folder(folder: Path, overwrite: bool = False) -> Iterator[Store]:
    """Lock a new or earlier run's folder, and open its trial store.

    With `overwrite` the earlier run is removed, unless the block fails before a trial is complete.
    """
    _check_no_files_at_risk(folder)
    with (
        locked(folder),
        _afresh(folder) if overwrite else nullcontext(),
        closing(Store(folder / "trials.db")) as store,
    ):
        yield store


@contextmanager
def _afresh(folder: Path) -> Iterator[None]:
    # Imported here, because the MLflow logger uses this module and needs neither.
    from tsforecast.forecast.model_files import is_updated
    from tsforecast.search.resume import stored_in

    aside = unused_path(folder, "overwritten")
    # A model that `predict` updated holds data that no study can bring back.
    spared = own_files(folder, "model/") if is_updated(folder / "model") else []
    _move([path for path in own_files(folder) if path not in spared], folder, aside)
    try:
        yield
    except BaseException:
        if aside.exists() and stored_in(folder, "identity") is None:
            for path in own_files(folder):
                if path not in spared:
                    path.unlink()
            _move(own_files(aside)[::-1], aside, folder)
        remove(aside)
        raise
    remove(aside)


def _move(paths: list[Path], source: Path, target: Path) -> None:
    for path in paths:
        moved = target / path.relative_to(source)
        try:
            moved.parent.mkdir(parents=True, exist_ok=True)
            path.replace(moved)
        except OSError as error:
            raise RunError(
                f"Cannot move {path} to {moved}: {error.strerror}. Fix that and run the same "
                "command again; nothing was deleted."
            ) from error
        _remove_if_empty(path.parent, source)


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
