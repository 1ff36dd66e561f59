"""A run's folder: its files, its lock, and how earlier runs and the user's edits are kept safe."""

import hashlib
import json
import os
import shutil
import warnings
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import remove, unused_path, write_text
from tsforecast._base.messages import shown_path
from tsforecast._base.notes import note
from tsforecast.forecast.model_files import is_updated
from tsforecast.search.store import Store, stored_manifest

STUDY = "study.yaml"
CHECKSUMS = ".checksums.json"
LOSSES = ".losses.npz"  # only in the runs of a comparison, for its tests
# Each takes the place of its CSV file if that would be too long for a spreadsheet.
PARQUET_FILES = (
    "holdout.parquet",
    "baseline_forecasts.parquet",
    "forecast.parquet",
    "totals.parquet",
)
RESULT_FILES = (
    STUDY,
    "result.json",
    "trials.csv",
    "pareto.csv",
    "holdout.csv",
    "baseline_forecasts.csv",
    "series_scores.csv",
    "leaderboard.csv",
    "forecast.csv",
    "totals.csv",
    "level_scores.csv",
    *PARQUET_FILES,
    "report.html",
)
DATA_COPIES = ("data", "data.parquet")  # of data that came from standard input or from memory
RUN_FILES = (*RESULT_FILES, "model", "plots", *DATA_COPIES)

_PLOTS = ("forecast", "holdout", "step_errors", "calibration", "progress", "parameters", "pareto")
REPORT_FILES = ("report.html", *(f"plots/{name}.png" for name in _PLOTS))
# What a run writes at its end for people to open, and so perhaps to edit.
OUTPUTS = (*(name for name in RESULT_FILES if name.endswith((".csv", ".parquet"))), *REPORT_FILES)
# All that a run writes, apart from its lock and its copy of the data, which may be the only one.
# The store comes last, because it marks the folder as a run's.
_OWN_FILES = (
    STUDY,
    CHECKSUMS,
    LOSSES,
    "result.json",
    *OUTPUTS,
    *("model/model.json", "model/arrays.npz", "model/.arrays-next.npz"),
    *("sweep.csv", "sweep.png"),
    *("trials.db-journal", "trials.db-wal", "trials.db-shm", "trials.db"),
)
_BACKUP = "overwritten-run"
_COPYING = ".copying"  # a backup that is not yet whole
_RESTORING = ".restoring"  # a backup that is partly back in place
# Stored in place of a checksum, so that a run that is killed does not look like an edit.
_BEING_WRITTEN = "being written"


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


@contextmanager
def open_folder(folder: Path, overwrite: bool = False) -> Iterator[Store]:
    """Lock a new or earlier run's folder, and open its store. The block completes the run."""
    _check_no_files_at_risk(folder)
    with locked(folder):
        _finish_restoring(folder)
        replaces_a_run = overwrite and (folder / "trials.db").exists()
        with (
            _overwriting(folder) if replaces_a_run else nullcontext(),
            closing(Store(folder / "trials.db")) as store,
        ):
            yield store
        for backup in _backups(folder):
            _discard(backup)


@contextmanager
def _overwriting(folder: Path) -> Iterator[None]:
    """Keep the earlier run in a subfolder until the block completes, and restore it on an error.

    Restoring only deletes and renames, so it works on a full disk.
    """
    backup = _back_up(folder)
    (folder / "result.json").unlink(missing_ok=True)
    try:
        # The model stays until the new one replaces it, so that `predict` works meanwhile.
        with keeping_edits(folder, OUTPUTS):
            for name in (*OUTPUTS, "sweep.", "trials.db"):
                remove_own_files(folder, name)
        yield
    except BaseException as error:
        if (folder / "result.json").exists():  # only the logging was cut short
            _discard(backup)
        elif isinstance(error, Exception) or stored_manifest(folder) is None:
            _restore(backup, folder)
        else:
            warnings.warn(
                f"To resume, run the study without --overwrite. The earlier run stays in {backup} "
                "until this one is complete.",
                stacklevel=1,
            )
        raise


def _back_up(folder: Path) -> Path:
    partial = folder / _COPYING
    try:
        remove(partial)
        for path in _run_files(folder):
            copy = partial / path.relative_to(folder)
            copy.parent.mkdir(parents=True, exist_ok=True)
            with path.open("rb") as source, copy.open("wb") as target:
                shutil.copyfileobj(source, target)
                target.flush()
                os.fsync(target.fileno())
            shutil.copystat(path, copy)
        return partial.rename(unused_path(folder, _BACKUP))
    except OSError as error:
        raise RunError(
            f"Cannot keep a copy of the run in {folder}: {error.strerror}. Fix that and run the "
            "same command again; nothing was changed."
        ) from error
    finally:
        remove(partial)


def _restore(backup: Path, folder: Path) -> None:
    # A model that `predict` updated may be newer than its copy.
    spared = own_files(folder, "model/") if is_updated(folder / "model") else []
    for path in _run_files(folder):
        if path not in spared:
            path.unlink()
    backup.rename(folder / _RESTORING)
    _finish_restoring(folder)


def _finish_restoring(folder: Path) -> None:
    backup = folder / _RESTORING
    for path in _run_files(backup):
        target = folder / path.relative_to(backup)
        if not path.exists() or target.exists():
            continue
        if target.parent.exists():
            path.rename(target)
        else:  # making the subfolder would need space
            path.parent.rename(target.parent)
    remove(backup)


def _discard(backup: Path) -> None:
    """Files that the user has put there stay."""
    for path in _run_files(backup):
        path.unlink()
    for emptied in (backup / "model", backup / "plots", backup):
        with suppress(OSError):
            emptied.rmdir()


def _backups(folder: Path) -> list[Path]:
    return list(folder.glob(f"{_BACKUP}-*"))


def _run_files(folder: Path) -> list[Path]:
    copies = [folder / name for name in DATA_COPIES if (folder / name).is_file()]
    return [*copies, *own_files(folder)]


def _check_no_files_at_risk(folder: Path) -> None:
    if (folder / "trials.db").exists() or (folder / _RESTORING).exists() or _backups(folder):
        return
    for name in (*RUN_FILES, *(p.name for p in folder.glob("data.*"))):
        if (folder / name).exists():
            raise InputError(
                f"{folder} is not a run's folder, and a run could overwrite its {name}. "
                "Choose another --out."
            )


def table_file(folder: Path, name: str) -> Path:
    """Where a run has written a table, such as "forecast"."""
    path = folder / f"{name}.csv"
    large = path.with_suffix(".parquet")
    return large if large.exists() and not path.exists() else path


def is_edited(folder: Path, name: str) -> bool:
    """Whether a run wrote this file, and it has changed since."""
    checksums = _checksums(folder)
    return name in checksums and _differs_from_written(folder / name, checksums[name])


@contextmanager
def keeping_edits(folder: Path, names: Sequence[str]) -> Iterator[None]:
    """Let the block write or delete these files, after moving the user's versions to edited-N/."""
    checksums = _checksums(folder)
    edited = [name for name in names if _differs_from_written(folder / name, checksums.get(name))]
    if edited:
        _move_aside(folder, edited)
    write_text(folder / CHECKSUMS, json.dumps(checksums | dict.fromkeys(names, _BEING_WRITTEN)))
    yield
    checksums |= {name: _checksum(folder / name) for name in names}
    write_text(folder / CHECKSUMS, json.dumps({k: v for k, v in checksums.items() if v}))


def _move_aside(folder: Path, names: Sequence[str]) -> None:
    aside = unused_path(folder, "edited")
    try:
        for name in names:
            (aside / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).rename(aside / name)
    except OSError as error:
        raise RunError(
            f"Cannot move your {name} to {aside}: {error.strerror}. Fix that and run the same "
            "command again; nothing was deleted."
        ) from error
    note(
        f"Moved to {aside.name}/, in case you edited or wrote them: {', '.join(names)}.",
        code="edits-moved",
    )


def _differs_from_written(path: Path, checksum: str | None) -> bool:
    return path.exists() and checksum not in (_BEING_WRITTEN, _checksum(path))


def _checksum(path: Path) -> str:
    """Empty if there is no such file."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _checksums(folder: Path) -> dict[str, str]:
    """Of the files as a run wrote them, by name."""
    with suppress(OSError, ValueError):
        return dict(json.loads((folder / CHECKSUMS).read_text(encoding="utf-8")))
    # A folder of an earlier release has none, but its run wrote result.json last. study.yaml is
    # left out: it is meant to be edited, so a run moves it aside and does not overwrite it.
    last = folder / "result.json"
    names = [name for name in (*OUTPUTS, *DATA_COPIES) if (folder / name).is_file()]
    names = [name for name in names if name not in PARQUET_FILES]  # no such run wrote one
    if last.is_file():
        names = [name for name in names if (folder / name).stat().st_mtime <= last.stat().st_mtime]
    return {name: _checksum(folder / name) for name in names}
