"""The Study class."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.files import folder_name, write_text
from tsforecast.config.document import Document, read_document, to_yaml
from tsforecast.config.parser import parse_spec
from tsforecast.data import snapshot
from tsforecast.results.result import Result
from tsforecast.space.errors import SettingError
from tsforecast.space.tree import unwritable_in
from tsforecast.study.preparing import Prepared, prepare
from tsforecast.study.running import run_study


class Study:
    """A model tree with holes, its data, and how to search and judge it.

    The keyword arguments are the keys of a study file. `data` may also be a pandas Series or
    DataFrame or a NumPy array, or `{"frame": ...}` together with other keys of `data`. Wherever a
    plugin's name goes, its class or an instance may stand.
    """

    def __init__(self, **keys: Any) -> None:
        self._open(Document(keys), Path.cwd())

    @classmethod
    def from_yaml(
        cls, path: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None
    ) -> Study:
        """Read a study file. `overrides` sets dotted keys, such as `{"search.trials": 20}`."""
        file = Path(path)
        document = read_document(file)
        if isinstance(content := document.content, dict):
            content.setdefault("name", file.stem)
            for key, value in (overrides or {}).items():
                _override(document, key, value)
        study = cls.__new__(cls)
        study._open(document, file.absolute().parent)
        return study

    def to_yaml(self, path: str | os.PathLike[str] | None = None) -> str:
        """The study as a file gives it. With a path it is saved, and in-memory data beside it."""
        written = self._spec.written()
        if objects := unwritable_in(written):
            raise InputError(
                f"The study cannot be saved: no registered name describes {', '.join(objects)}. "
                "Give a plugin class a name and pass it to tsforecast.register."
            )
        if self._spec.frame is not None:
            if path is None:
                raise InputError(
                    "The data is held in memory. Give a path, to save it beside the study."
                )
            folder = Path(path).with_suffix(".data")
            folder.mkdir(parents=True, exist_ok=True)
            copied = snapshot(self._spec.keys.data, self._spec.frame, folder)
            written["data"] = copied.model_dump(mode="json", exclude_defaults=True)
            written["data"]["path"] = f"{folder.name}/{copied.path}"
        text = to_yaml(written)
        if path is not None:
            write_text(Path(path), text)
        return text

    def run(
        self, out: str | os.PathLike[str] | None = None, *, workers: int = 1, scheduler: Any = None
    ) -> Result:
        """Run the study in a folder (default: runs/NAME), or resume it there.

        `workers` is the number of processes; 0 runs trials in this one, for debugging, without
        time limits. `scheduler` is a Dask scheduler's address or a `distributed.Client`.
        """
        folder = Path("runs", folder_name(self._spec.name)) if out is None else Path(out)
        return run_study(self._prepared(), folder, workers, scheduler)

    def _revised(
        self, keys: dict[str, Any], overrides: Mapping[str, Any], notes: list[str]
    ) -> Study:
        """Another study of the same data, which standard input gives only once."""
        document = Document(keys)
        for key, value in overrides.items():
            _override(document, key, value)
        study = Study.__new__(Study)
        study._open(document, self._spec.base, self._spec.stdin)
        study._spec = replace(study._spec, notes=tuple(notes))
        return study

    def _open(self, document: Document, base: Path, stdin: bytes | None = None) -> None:
        self._document = document
        with self._located():
            self._spec = parse_spec(document.content, base)
        if self._spec.keys.data.path == "-":
            self._spec = replace(self._spec, stdin=stdin or sys.stdin.buffer.read())

    def _prepared(self) -> Prepared:
        with self._located():
            return prepare(self._spec)

    @contextmanager
    def _located(self) -> Iterator[None]:
        try:
            yield
        except SettingError as mistake:
            raise self._document.locate(mistake) from None


def _override(document: Document, key: str, value: Any) -> None:
    # A path typed on the command line means the working folder, if the file is there.
    if key in ("data.path", "search.start") and isinstance(value, str | os.PathLike):
        value = os.path.abspath(value) if os.path.exists(value) else os.fspath(value)
    document.override(key, value)
    rival = {"data.path": "dataset", "data.dataset": "path"}.get(key)
    if rival:
        document.content["data"].pop(rival, None)
