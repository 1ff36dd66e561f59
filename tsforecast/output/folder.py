"""A run's folder: its lock, and writes that never leave half a file."""

import json
import os
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tsforecast.plugin.errors import InputError, RunError

RESULT_FORMAT = 1
RESULT_FILES = (
    "study.yaml",
    "result.json",
    "trials.csv",
    "holdout.csv",
    "forecast.csv",
    "report.html",
)


def folder_name(name: str) -> str:
    """A name that stays one path component, whatever text it is."""
    return re.sub(r"[^\w.-]+", "_", name).strip("._")[:60] or "study"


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


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary path for a file or folder, which then takes `path`'s place."""
    partial, previous = (path.with_name(f".{path.name}.{end}") for end in ("partial", "previous"))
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
        remove(previous)
    except OSError as error:
        raise RunError(
            f"Cannot write {path}: {error.strerror}. Put that right and run the same command; "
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


def write_result(folder: Path, result: dict[str, Any]) -> None:
    text = json.dumps(result, indent=2, ensure_ascii=False, allow_nan=False)
    write_text(folder / "result.json", text + "\n")


def read_result(folder: Path) -> dict[str, Any]:
    path = folder / "result.json"
    try:
        result: dict[str, Any] = json.loads(path.read_text(encoding="utf-8"))
        version = int(result["format"])
    except OSError:
        raise InputError(f"{folder} holds no finished run: it has no result.json.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the study again to rewrite it.") from None
    if version > RESULT_FORMAT:
        raise InputError(f"{path} has format {version}. Upgrade tsforecast to open it.")
    return result
