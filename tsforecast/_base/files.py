"""Atomic writes, and names that are safe in a path."""

import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path

import psutil

from tsforecast._base.errors import RunError

_LOCAL_FILE_SYSTEMS = {"apfs", "btrfs", "ext4", "ntfs", "overlay", "tmpfs", "xfs", "zfs"}


def folder_name(name: str) -> str:
    """Turn any text into a safe name for one folder."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:60] or "study"


def allows_write_ahead_log(database: Path) -> bool:
    """Whether it is on a local disk. SQLite's log is not safe on a network file system."""
    mounts = {Path(each.mountpoint): each.fstype for each in psutil.disk_partitions(all=True)}
    file_system = next((mounts[each] for each in database.resolve().parents if each in mounts), "")
    return file_system.lower() in _LOCAL_FILE_SYSTEMS


def unused_path(folder: Path, stem: str) -> Path:
    """The first of STEM-1, STEM-2 and so on that the folder does not hold."""
    paths = (folder / f"{stem}-{number}" for number in count(1))
    return next(path for path in paths if not path.exists())


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path to write a file or folder to, and on success move it to `path`.

    A folder keeps those of its files that the new one lacks.
    """
    partial = path.with_name(f".{path.name}.partial")
    previous = path.with_name(f".{path.name}.previous")
    try:
        remove(partial)
        yield partial
        for file in partial.iterdir() if partial.is_dir() else [partial]:
            with file.open("rb+") as written:
                os.fsync(written.fileno())
        if path.is_dir():  # a folder cannot be renamed onto another
            remove(previous)
            path.rename(previous)
        partial.replace(path)
        for other in previous.glob("*"):
            if not (path / other.name).exists():
                other.rename(path / other.name)
        remove(previous)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Fix that and run the same command again; "
            "no trial is lost."
        ) from error
    finally:
        remove(partial)


def remove(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path)
    elif path.exists():
        path.unlink()


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")
