"""A run's folder: its lock, and writes that never leave half a file."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from tsforecast._base.errors import InputError
from tsforecast._base.files import write_text

RESULT_FORMAT = 1
RESULT_FILES = (
    "study.yaml",
    "result.json",
    "trials.csv",
    "holdout.csv",
    "forecast.csv",
    "report.html",
)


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
