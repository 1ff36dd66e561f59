"""Reads and writes the folder model/ (model.json and arrays.npz), and says where it may go."""

import hashlib
import io
import json
import os
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.files import replacing, write_text
from tsforecast._base.messages import names
from tsforecast._base.series import Series
from tsforecast._base.trust import Trust, trusting
from tsforecast.data import Dataset
from tsforecast.discovery.registry import default_registry
from tsforecast.forecast.ensemble import FittedMember
from tsforecast.forecast.migrate import migrate
from tsforecast.forecast.serialization import Reader, UnsavableError, Writer
from tsforecast.forecast.settings import ForecastSettings
from tsforecast.forecast.track_record import TrackRecord, Tuning
from tsforecast.forecast.updates import Lineage

# `migrate` brings earlier formats up to date.
FORMAT = 3
MONITOR_PAGE = "monitor.html"
RETUNES = "retunes"
_FILES = {"model.json", "arrays.npz", MONITOR_PAGE, RETUNES}
_NEXT_ARRAYS = ".arrays-next.npz"


@dataclass(frozen=True)
class SavedModel:
    """The content of a model's folder."""

    dataset: Dataset
    """The data to forecast from."""
    members: Sequence[Sequence[FittedMember]]
    """Each series' ensemble. Empty for one that the study never saw."""
    settings: ForecastSettings
    forecasts: Mapping[str, Floats]
    """By id, the forecasts that the model must still give when it is loaded."""
    training: Sequence[Series] | None = None
    """If `dataset` was updated since the study, the series that were fitted on."""
    lineage: Lineage | None = None
    """If `dataset` was updated since the study, where the model comes from."""
    tuning: Tuning = Tuning()  # noqa: RUF009 (it is frozen)
    record: TrackRecord | None = None
    """None until the first update."""


def save_model(path: Path, model: SavedModel) -> None:
    """Write a model, in place of any that is at `path`. The caller holds the folder's lock.

    However the process ends, the folder then holds the old model or the new one.

    Raises:
        UnsavableError: If a model is not described by registered names.
    """
    writer = Writer()
    stateless = []

    def write_member(member: FittedMember) -> object:
        try:
            return writer.write(member)
        except UnsavableError:
            stateless.append(member)
            return writer.write(replace(member, fitted=None))

    models = {id(member.model): member.model for members in model.members for member in members}
    plugins = {
        type(part) for each in models.values() for part in each.walk() if hasattr(part, "name")
    }
    content = {
        "plugins": sorted({(plugin.kind, plugin.name) for plugin in plugins}),
        "members": [[write_member(member) for member in members] for members in model.members],
        "dataset": writer.write(model.dataset),
        "recipe": writer.write(model.settings),
        "forecasts": writer.write(dict(model.forecasts)),
        "updated": model.lineage is not None,
        "lineage": writer.write(model.lineage),
        "tuning": writer.write(model.tuning),
        "record": writer.write(model.record),
        # Members without a saved state are fitted again on loading, and must come out the same.
        "training": writer.write(tuple(model.training) if model.training and stateless else None),
        "libraries": sorted(writer.libraries),
        "objects": writer.objects,
    }
    _finish_earlier_save(path)
    # The new arrays wait under another name, so that replacing model.json switches both files.
    with replacing(path / _NEXT_ARRAYS) as partial:
        path.mkdir(parents=True, exist_ok=True)
        with partial.open("wb") as file:
            np.savez(file, **writer.arrays())  # type: ignore[arg-type]
        with partial.open("rb") as written:
            checksum = hashlib.file_digest(written, "sha256").hexdigest()
    header = {"format": FORMAT, "arrays_sha256": checksum}
    write_text(path / "model.json", json.dumps(header | content, allow_nan=False))
    os.replace(path / _NEXT_ARRAYS, path / "arrays.npz")


def _finish_earlier_save(path: Path) -> None:
    """A save that was killed just before its last step left its arrays under their waiting name."""
    with suppress(FileNotFoundError):
        checksum = _checksum((path / _NEXT_ARRAYS).read_bytes())
        if checksum.encode() in (path / "model.json").read_bytes():
            os.replace(path / _NEXT_ARRAYS, path / "arrays.npz")


def _checksum(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def read_model(path: Path, trust: Trust = ()) -> SavedModel:
    """What `save_model` wrote, in any format."""
    with explaining_damage(path):
        content, packed = _read_files(path)
        for kind, name in content["plugins"]:
            default_registry().find(kind, name)
        arrays = dict(np.load(io.BytesIO(packed), allow_pickle=False))
        migrate(content, arrays, path)
        reader = Reader(content["objects"], arrays)
        with trusting(trust, content["objects"]):
            return SavedModel(
                dataset=reader.read(content["dataset"]),
                members=reader.read(content["members"]),
                settings=reader.read(content["recipe"]),
                forecasts=reader.read(content.get("forecasts")),
                training=reader.read(content.get("training")),
                lineage=reader.read(content.get("lineage")),
                tuning=reader.read(content["tuning"]),
                record=reader.read(content.get("record")),
            )


def _read_files(path: Path) -> tuple[dict[str, Any], bytes]:
    """model.json and the arrays that belong to it, even while another process saves."""
    text = (path / "model.json").read_bytes()
    while True:
        content = json.loads(text)
        if content["format"] > FORMAT:
            raise InputError(
                f"{path} has format {content['format']}. Upgrade tsforecast to open it."
            )
        for name in (_NEXT_ARRAYS, "arrays.npz"):
            with suppress(FileNotFoundError):
                packed = (path / name).read_bytes()
                if _checksum(packed) == content["arrays_sha256"]:
                    return content, packed
        earlier = text
        text = (path / "model.json").read_bytes()
        if text == earlier:
            raise ValueError("arrays.npz is missing or does not match its checksum")


@contextmanager
def explaining_damage(path: Path) -> Iterator[None]:
    """Turn the errors that a damaged model causes into an InputError."""
    try:
        yield
    except InputError:
        raise
    except (
        OSError,
        ValueError,
        LookupError,
        TypeError,
        AttributeError,
        RecursionError,
        zipfile.BadZipFile,
    ) as error:
        raise InputError(
            f"The model in {path} is damaged ({type(error).__name__}: {error}). Run the study "
            "again with the same --out to rewrite it; its trials are kept."
        ) from error


def model_path(folder: str | os.PathLike[str]) -> Path:
    """The model of a run's folder, or the folder itself."""
    path = Path(folder)
    path = path / "model" if (path / "model").is_dir() else path
    if not (path / "model.json").is_file():
        raise InputError(f"{path} holds no saved model (model.json). Give a finished run's folder.")
    return path


def is_updated(path: Path) -> bool:
    """Whether the model at `path` holds data that `predict` saved, and no study can bring back."""
    file = path / "model.json"
    return file.is_file() and b'"updated": true' in file.read_bytes()


@contextmanager
def place_to_save(folder: Path, source: Path | None) -> Iterator[Path]:
    """Yield where a model that is saved to `folder` goes, while no other process can save there.

    `source` is the folder that the model came from.
    """
    path = _checked_place(folder, source)
    is_new = not path.exists()
    # A run holds the lock of its folder as it writes its model.
    lock = FileLock(home_of(path) / ".lock")
    try:
        lock.acquire()
    except OSError as error:
        raise InputError(f"Cannot save in {folder}: {error.strerror}. Give another.") from None
    try:
        yield path
    finally:
        with suppress(OSError):
            if is_new and os.listdir(path) == [".lock"]:
                (path / ".lock").unlink()
                path.rmdir()
        lock.release()


def _checked_place(folder: Path, source: Path | None) -> Path:
    path = folder.expanduser().resolve()
    source = source and source.resolve()
    if source == path / "model":
        path = path / "model"
    if path.exists() and not path.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to save the model in.")
    others = sorted({file.name for file in path.glob("[!.]*")} - _FILES)
    if others:
        raise InputError(
            f"{folder} holds other files ({names(others, 3)}). Give a new folder, or the model's "
            "own."
        )
    if _is_in_run(path) and source != path:
        raise InputError(f"{folder} belongs to another run. Give a new folder, or the model's own.")
    return path


def home_of(path: Path) -> Path:
    """Where the page of `monitor` and the runs of `retune` go, for the model at `path`."""
    return path.parent if _is_in_run(path) else path


def _is_in_run(path: Path) -> bool:
    return path.name == "model" and (path.parent / "trials.db").exists()
