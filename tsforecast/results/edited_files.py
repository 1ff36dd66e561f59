"""Tells the files that a run wrote from those that the user has edited or put in their place."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from tsforecast._base.errors import RunError
from tsforecast._base.files import unused_path, write_text
from tsforecast._base.notes import note
from tsforecast.results.folder import CHECKSUMS, DATA_COPIES, OUTPUTS

_BEING_WRITTEN = (
    "being written"  # in place of a checksum, so that a kill does not look like an edit
)


def is_edited(folder: Path, name: str) -> bool:
    """Whether a run wrote this file, and it has changed since."""
    checksums = _checksums(folder)
    return name in checksums and _is_users(folder / name, checksums[name])


@contextmanager
def keeping_edits(folder: Path, names: Sequence[str]) -> Iterator[None]:
    """Let the block write or delete these files, after moving the user's versions to edited-N/."""
    checksums = _checksums(folder)
    if edited := [name for name in names if _is_users(folder / name, checksums.get(name))]:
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
    note(f"Moved to {aside.name}/, in case you edited or wrote them: {', '.join(names)}.")


def _is_users(path: Path, checksum: str | None) -> bool:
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
    # A folder of an earlier release has none, but its run wrote result.json last. The study file
    # is meant to be edited, so it gets the benefit of the doubt.
    last = folder / "result.json"
    names = [name for name in (*OUTPUTS, *DATA_COPIES) if (folder / name).is_file()]
    if last.is_file():
        names = [name for name in names if (folder / name).stat().st_mtime <= last.stat().st_mtime]
    return {name: _checksum(folder / name) for name in names}
