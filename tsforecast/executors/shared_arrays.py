"""Sends a large problem's arrays to this machine's workers in one file, which they all map."""

import mmap
import pickle
import tempfile
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from tsforecast.executors.worker import Packed, pack

_MOST_COPIED_BYTES = 2**25  # of arrays; up to here a copy for each worker needs no file
_ALIGNMENT = 64  # bytes, which suits any type


class _Call(partial[Any]):
    """Is unpickled as the call's result."""

    def __reduce__(self) -> tuple[Any, ...]:
        return self.func, self.args


def pack_shared(problem: object, cleanup: ExitStack) -> Packed:
    """Like `pack`. What it gives can be loaded until `cleanup` is closed."""
    buffers: list[pickle.PickleBuffer] = []
    copied = 0

    def is_copied(buffer: pickle.PickleBuffer) -> bool:
        nonlocal copied
        copied += buffer.raw().nbytes
        if copied > _MOST_COPIED_BYTES:
            buffers.append(buffer)
        return copied <= _MOST_COPIED_BYTES

    packed = pack(problem, is_copied)
    if not buffers:
        return packed
    folder = cleanup.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
    path = Path(folder, "arrays")
    parts = []
    with path.open("wb") as file:
        for buffer in buffers:
            file.write(bytes(-file.tell() % _ALIGNMENT))
            parts.append(slice(file.tell(), file.tell() + file.write(buffer.raw())))
    return replace(packed, content=pickle.dumps(_Call(_load, packed.content, path, parts)))


def _load(content: bytes, path: Path, parts: list[slice]) -> Any:
    with path.open("rb") as file:
        # A worker that writes to a page gets its own copy of it.
        mapped = memoryview(mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY))
    return pickle.loads(content, buffers=[mapped[part] for part in parts])
