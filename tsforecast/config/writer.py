"""Writes a study back as YAML."""

import os
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.files import replacing, write_text
from tsforecast._base.notes import note
from tsforecast._base.trust import how_to_trust, imports_in
from tsforecast.config.document import to_yaml
from tsforecast.config.parser import Config
from tsforecast.config.tracking import sqlite_file, with_sqlite_file
from tsforecast.data.copies import snapshot, snapshot_of_bytes
from tsforecast.data.files.folders import ParquetFolder
from tsforecast.space.tree import unwritable_in, why_unwritable

_REMEDY = (
    "Give a plugin class a name and pass it to tsforecast.register. An estimator needs get_params, "
    "and classes and functions that are defined at the top level of a module."
)


def export_study(config: Config, path: Path | None) -> str:
    """The study's YAML. With a path it is saved, and in-memory data goes in a folder beside it."""
    written = config.written() if path is None else _written_for(config, path.parent)
    objects = why_unwritable(written)
    if objects:
        raise InputError(f"The study cannot be saved, because it holds {objects}. {_REMEDY}")
    if config.frame is not None:
        if path is None:
            raise InputError(
                "The data is held in memory. Give a path, to save it beside the study."
            )
        folder = path.with_suffix(".data")
        folder.mkdir(parents=True, exist_ok=True)
        copied = snapshot(config.keys.data, config.frame, folder)
        written["data"] = copied.written()
        written["data"]["path"] = f"{folder.name}/{copied.path}"
    text = to_yaml(written)
    if path is not None:
        write_text(path, text)
    return text


def unsavable(config: Config) -> str:
    """What a run of this study cannot save of its models, or "" if there is nothing."""
    written = config.written()
    objects = why_unwritable([written[key] for key in ("model", "baselines", "ensemble")])
    return objects and (
        f"The study cannot be saved, because it holds {objects}. So there is no study.yaml, and no "
        f"model/ if the final model holds it. {_REMEDY}"
    )


def run_study_text(config: Config, folder: Path) -> str | None:
    """A run's study.yaml, or None if it can have none. It writes the `data_copy` too."""
    written = _written_for(config, folder)
    objects: list[str] = [*unwritable_in(written)]
    if isinstance(config.frame, ParquetFolder):  # too large for a copy in each run's folder
        objects.append("dask.DataFrame")
    if objects:
        note(
            unsavable(config)
            or f"A study file cannot hold the Python object {', '.join(dict.fromkeys(objects))}, "
            "so there is no study.yaml. To resume, run the same Python code.",
            code="unsavable-study",
        )
        return None
    needed = imports_in(written)
    if needed:
        note(
            f"To open study.yaml, or a model/ with the same estimators, {how_to_trust(needed)}.",
            code="needs-trust",
        )
    name = data_copy(config)
    if name:
        with (
            replacing(folder / name) as partial,
            TemporaryDirectory(prefix=".", dir=folder) as scratch,
        ):
            if config.stdin is not None:
                copied = snapshot_of_bytes(config.keys.data, config.stdin, Path(scratch))
            else:
                copied = snapshot(config.keys.data, config.frame, Path(scratch))
            Path(scratch, name).replace(partial)
        written["data"] = copied.written()
    return to_yaml(written)


def _written_for(config: Config, folder: Path) -> dict[str, Any]:
    """The study for a file in `folder`, with paths that still hold after the project has moved."""
    folder = Path(os.path.abspath(folder))
    written = config.written()
    data = config.keys.data.path
    if data and data != "-":
        written["data"]["path"] = _portable(config, data, folder)
    search = written["search"]
    for index, start in enumerate(config.budget.start):
        if isinstance(start, str):
            search["start"][index] = _portable(config, start, folder)
    uri = written["tracking"]["uri"]
    store = sqlite_file(uri or "")
    if store:
        given = config.keys.tracking.uri or ""
        name = str(store) if str(store) in given else os.path.relpath(store, config.base)
        written["tracking"]["uri"] = with_sqlite_file(uri, Path(_portable(config, name, folder)))
    return written


def _portable(config: Config, given: str, folder: Path) -> str:
    """A path of the study, relative to `folder` if the two are likely to move together."""
    file = Path(config.absolute(given))
    shared = next((each for each in (folder, *folder.parents) if file.is_relative_to(each)), None)
    if shared is None or shared == shared.parent:  # they share only the root, or not even a drive
        return str(file)
    was_relative = not os.path.isabs(os.path.expanduser(given))
    projects = (folder, config.base, Path.cwd())
    is_in_project = was_relative or any(map(shared.is_relative_to, projects))
    relative = Path(os.path.relpath(file, folder))
    # Out of a folder that is a link, ".." leads somewhere else.
    leads_to_file = (folder / relative).resolve() == file.resolve()
    return relative.as_posix() if is_in_project and leads_to_file else str(file)


def data_copy(config: Config) -> str | None:
    """The name of a run's copy of the data, if that has no file of its own."""
    if config.stdin is not None:
        return "data"
    is_copied = config.frame is not None and not isinstance(config.frame, ParquetFolder)
    return "data.parquet" if is_copied else None
