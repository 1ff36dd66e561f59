"""Reads and writes the folder model/ (model.json and arrays.npz), and says where it may go."""

import hashlib
import io
import json
import zipfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.files import replacing
from tsforecast._base.messages import names
from tsforecast._base.series import Series
from tsforecast._base.trust import Trust, trusting
from tsforecast.data import Dataset
from tsforecast.discovery.registry import default_registry
from tsforecast.forecast.ensemble import Member
from tsforecast.forecast.serialization import Reader, UnsavableError, Writer

# Format 2 added parts, tags and fields. Format 1 is migrated as it is read: whatever it lacks takes
# a default that gives its old behaviour.
FORMAT = 2
_FILES = {"model.json", "arrays.npz"}


def save_model(
    path: Path,
    dataset: Dataset,
    members: Sequence[Sequence[Member]],
    recipe: object,
    forecasts: Mapping[str, Floats],
    training: Sequence[Series] | None = None,
) -> None:
    """Write a model, in place of any that is at `path`.

    Args:
        path: The folder.
        dataset: The data to forecast from.
        members: Each series' ensemble. Empty for one that the study never saw.
        recipe: The forecaster's `Recipe`.
        forecasts: By id, the forecasts that the model must still give when it is loaded.
        training: If `dataset` was updated since the study, the series that were fitted on.

    Raises:
        UnsavableError: If a model is not described by registered names.
    """
    writer, stateless = Writer(), []

    def write_member(member: Member) -> object:
        try:
            return writer.write(member)
        except UnsavableError:
            stateless.append(member)
            return writer.write(replace(member, fitted=None))

    plugins = {
        type(p) for own in members for m in own for p in m.model.walk() if hasattr(p, "name")
    }
    content = {
        "plugins": sorted({(plugin.kind, plugin.name) for plugin in plugins}),
        "members": [[write_member(member) for member in own] for own in members],
        "dataset": writer.write(dataset),
        "recipe": writer.write(recipe),
        "forecasts": writer.write(dict(forecasts)),
        "updated": training is not None,
        # Members without a saved state are fitted again on loading, and must come out the same.
        "training": writer.write(tuple(training) if training and stateless else None),
        "libraries": sorted(writer.libraries),
        "objects": writer.objects,
    }
    with replacing(path) as partial:
        partial.mkdir(parents=True)
        np.savez(partial / "arrays.npz", **writer.arrays())  # type: ignore[arg-type]
        digest = hashlib.sha256((partial / "arrays.npz").read_bytes()).hexdigest()
        text = json.dumps({"format": FORMAT, "arrays_sha256": digest, **content}, allow_nan=False)
        (partial / "model.json").write_text(text, encoding="utf-8")


def read_model(path: Path, parts: Sequence[str], trust: Trust = ()) -> list[Any]:
    """The named parts of what `save_model` wrote, with None for one that its format lacks."""
    with explaining_damage(path):
        content = json.loads((path / "model.json").read_text(encoding="utf-8"))
        if content["format"] > FORMAT:
            raise InputError(
                f"{path} has format {content['format']}. Upgrade tsforecast to open it."
            )
        for kind, name in content["plugins"]:
            default_registry().find(kind, name)
        packed = (path / "arrays.npz").read_bytes()
        if hashlib.sha256(packed).hexdigest() != content["arrays_sha256"]:
            raise ValueError("arrays.npz does not match its checksum")
        reader = Reader(content["objects"], np.load(io.BytesIO(packed), allow_pickle=False))
        with trusting(trust, content["objects"]):
            return [reader.read(content.get(part)) for part in parts]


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


def is_updated(path: Path) -> bool:
    """Whether the model at `path` holds data that `predict` saved, and no study can bring back."""
    file = path / "model.json"
    return file.is_file() and b'"updated": true' in file.read_bytes()


def place_to_save(folder: Path, own: Path | None) -> Path:
    """Where a model that is saved to `folder` goes. `own` is the model/ that it came from."""
    path = folder.expanduser().resolve()
    if own is not None and own.resolve() == path / "model":
        path = path / "model"
    if path.exists() and not path.is_dir():
        raise InputError(f"{folder} is a file. Give a folder to save the model in.")
    others = sorted({file.name for file in path.glob("*")} - _FILES)
    if others:
        raise InputError(
            f"{folder} holds other files ({names(others, 3)}), which saving would replace. Give "
            "a new folder, or the model's own."
        )
    is_own = own is not None and own.resolve() == path
    if path.name == "model" and (path.parent / "trials.db").exists() and not is_own:
        raise InputError(f"{folder} belongs to another run. Give a new folder, or the model's own.")
    return path
