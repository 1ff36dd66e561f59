"""Opens a run's folder, and with `overwrite` keeps the earlier run until the new one is complete.

That run is copied whole to a subfolder. Putting it back only deletes and renames, so it works on
a full disk.
"""

import os
import shutil
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager, nullcontext, suppress
from pathlib import Path

from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import remove, unused_path
from tsforecast.forecast.model_files import is_updated
from tsforecast.results.edited_files import keeping_edits
from tsforecast.results.folder import (
    DATA_COPIES,
    OUTPUTS,
    RUN_FILES,
    locked,
    own_files,
    remove_own_files,
)
from tsforecast.search.store import Store, stored_manifest

_BACKUP = "overwritten-run"
_COPYING = ".copying"  # a backup that is not yet whole
_RESTORING = ".restoring"  # a backup that is partly back in place


@contextmanager
def open_folder(folder: Path, overwrite: bool = False) -> Iterator[Store]:
    """Lock a new or earlier run's folder, and open its store. The block completes the run."""
    _check_no_files_at_risk(folder)
    with locked(folder):
        _finish_restoring(folder)
        afresh = overwrite and (folder / "trials.db").exists()
        with (
            _afresh(folder) if afresh else nullcontext(),
            closing(Store(folder / "trials.db")) as store,
        ):
            yield store
        for backup in _backups(folder):
            _discard(backup)


@contextmanager
def _afresh(folder: Path) -> Iterator[None]:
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
