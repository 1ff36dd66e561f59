"""The folder model/: model.json and arrays.npz."""

import hashlib
import io
import json
import os
import warnings
import zipfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.files import replacing
from tsforecast.data import Dataset
from tsforecast.discovery.fingerprints import compare_code, record_code
from tsforecast.discovery.registry import default_registry
from tsforecast.forecast.ensemble import Member
from tsforecast.forecast.forecaster import Forecaster, Recipe
from tsforecast.forecast.serialization import Reader, UnsavableError, Writer

FORMAT = 1


def save_model(
    path: Path, dataset: Dataset, members: Sequence[Sequence[Member]], recipe: Recipe
) -> None:
    """Raises UnsavableError if a model is not described by registered names."""
    writer = Writer()

    def write_member(member: Member) -> object:
        try:
            return writer.write(member)
        except UnsavableError:
            return writer.write(replace(member, fitted=None))

    plugins = {
        type(p) for own in members for m in own for p in m.model.walk() if hasattr(p, "name")
    }
    content = {
        "plugins": sorted({(plugin.kind, plugin.name) for plugin in plugins}),
        "code": record_code(plugins),
        "members": [[write_member(member) for member in own] for own in members],
        "dataset": writer.write(dataset),
        "recipe": writer.write(recipe),
        "objects": writer.objects,
    }
    with replacing(path) as partial:
        partial.mkdir()
        np.savez(partial / "arrays.npz", **writer.arrays())  # type: ignore[arg-type]
        digest = hashlib.sha256((partial / "arrays.npz").read_bytes()).hexdigest()
        text = json.dumps({"format": FORMAT, "arrays_sha256": digest, **content}, allow_nan=False)
        (partial / "model.json").write_text(text, encoding="utf-8")


def load_model(folder: str | os.PathLike[str]) -> Forecaster:
    """Open the final model of a finished run. Loading runs no code from the folder.

    Args:
        folder: The run's folder, or the model/ inside it.

    Raises:
        InputError: If the folder holds no model, or needs a plugin that is not installed.

    Example:
        >>> from tsforecast import Study, load_model
        >>> _ = Study(data={"dataset": "nile"}, model="drift", tracking=False).run("nile")
        >>> load_model("nile").predict(horizon=2)["ds"].tolist()
        ['1971', '1972']
    """
    path = Path(folder)
    path = path / "model" if (path / "model").is_dir() else path
    if not (path / "model.json").is_file():
        raise InputError(f"{path} holds no saved model (model.json). Give a finished run's folder.")
    try:
        content = json.loads((path / "model.json").read_text(encoding="utf-8"))
        if content["format"] > FORMAT:
            raise InputError(
                f"{path} has format {content['format']}. Upgrade tsforecast to open it."
            )
        plugins = [default_registry().find(kind, name) for kind, name in content["plugins"]]
        changes = compare_code(content.get("code"), record_code(plugins))
        if edited := changes.edited + changes.other_variables:
            warnings.warn(
                f"The code of {' and of '.join(edited)} changed since {path} was saved. The "
                "forecast uses the new code, with the tuning and intervals of the old. Run the "
                "study again with another --out.",
                stacklevel=2,
            )
        packed = (path / "arrays.npz").read_bytes()
        if hashlib.sha256(packed).hexdigest() != content["arrays_sha256"]:
            raise ValueError("arrays.npz does not match its checksum")
        reader = Reader(content["objects"], dict(np.load(io.BytesIO(packed), allow_pickle=False)))
        return Forecaster(*(reader.read(content[key]) for key in ("dataset", "members", "recipe")))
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
