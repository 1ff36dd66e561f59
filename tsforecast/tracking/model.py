"""Logs a run's final model as an MLflow model, with its signature and its code."""

import csv
import json
import shutil
import tempfile
from pathlib import Path

import mlflow
import mlflow.pyfunc
import numpy as np
import pandas as pd
from mlflow.entities import Run
from mlflow.models import Model, ModelSignature
from mlflow.types import ColSpec, ParamSchema, ParamSpec, Schema

from tsforecast.data import Dataset
from tsforecast.discovery.registry import default_registry
from tsforecast.discovery.sources import PluginSource, third_party_sources
from tsforecast.forecast.labels import labelled
from tsforecast.forecast.serialization import Reader
from tsforecast.forecast.settings import ForecastSettings
from tsforecast.tracking.bundle import Bundle

_PARAMS = ParamSchema([ParamSpec("horizon", "long", 0), ParamSpec("refit", "boolean", False)])
_TYPES = {
    "integer": "long",
    "floating": "double",
    "boolean": "boolean",
    "datetime64": "datetime",
    "date": "datetime",
}


def log_model(
    folder: Path, parent: Run, plugins: dict[str, PluginSource], tags: dict[str, str]
) -> str:
    """Log to the store that `connect` opened, and return the model's URI.

    Args:
        folder: The run's folder.
        parent: The run that the model belongs to.
        plugins: Where the study found its third-party plugins.
        tags: The model's tags.
    """
    saved = json.loads((folder / "model/model.json").read_text(encoding="utf-8"))
    with np.load(folder / "model/arrays.npz", allow_pickle=False) as arrays:
        # Not the members, because they may need plugins that this process lacks.
        reader = Reader(saved["objects"], arrays)
        dataset: Dataset = reader.read(saved["dataset"])
        # The reader knows only imported classes.
        saved_settings: ForecastSettings = reader.read(saved["recipe"])
    covariates = [*dataset.inputs, *(static.encoding for static in dataset.static)]
    other_columns = [*dataset.schema.time, *dataset.schema.id, *(each.name for each in covariates)]
    outputs = _outputs(folder, dataset, saved_settings.timestamps)
    bundle, unbundled = _bundle(saved["plugins"], plugins | third_party_sources())
    bundle.add_libraries(set(saved.get("libraries", ())))
    metadata = {
        "tsforecast_plugins_to_register": unbundled,
        "tsforecast_input_columns": [*dataset.schema.value, *other_columns],
    }
    mlflow.set_experiment(experiment_id=parent.info.experiment_id)
    with tempfile.TemporaryDirectory() as scratch:
        code = Path(scratch, "code.zip")
        bundle.write(code)
        # MLflow reads an artifact's path as a URI, which would misread a % or a # in the folder's.
        model = shutil.copytree(folder / "model", Path(scratch, "model"))
        settings = Path(scratch, "settings.json")  # a model_config would become run parameters
        content = {"plugins": bundle.classes, "columns": other_columns}
        settings.write_text(json.dumps(content), encoding="utf-8")
        logged = Model.log(
            artifact_path=None,
            flavor=mlflow.pyfunc,
            name="model",
            run_id=parent.info.run_id,
            tags=tags,
            metadata=metadata,
            python_model=str(Path(__file__).with_name("pyfunc.py")),
            artifacts={"model": str(model), "code": str(code), "settings": str(settings)},
            # Given an input schema, MLflow would refuse None and drop columns with other headers.
            signature=ModelSignature(None, outputs, _PARAMS),
            pip_requirements=bundle.requirements(),
        )
    return str(logged.model_uri)


def _bundle(used: list[list[str]], sources: dict[str, PluginSource]) -> tuple[Bundle, list[str]]:
    """The code, and the plugins that it lacks."""
    bundle = Bundle()
    unbundled = []
    bundle.add_product()
    for kind, name in used:
        key = f"{kind} {name}"
        installed = (entry.plugin.name for entry in default_registry().entries(kind))
        is_built_in = key not in sources and name in installed
        if not is_built_in and not bundle.add_plugin(sources.get(key)):
            unbundled.append(key)
    return bundle, unbundled


def _outputs(folder: Path, dataset: Dataset, timestamps: bool) -> Schema:
    with (folder / "forecast.csv").open(encoding="utf-8", newline="") as file:
        header = next(csv.reader(file))
    numbers = header[2 : len(header) - len(dataset.keys) - timestamps]
    rows = {
        "unique_id": [series.id for series in dataset.series],
        "ds": dataset.calendars[0].labels(np.zeros(len(dataset.series), dtype=np.int64)),
    }
    example = labelled(pd.DataFrame(rows | dict.fromkeys(numbers, 0.0)), dataset, timestamps)
    return Schema([ColSpec(_type_of(cells), name) for name, cells in example.items()])


def _type_of(cells: pd.Series) -> str:
    """MLflow has no categories, so a categorical column has the type of its values."""
    values = cells.cat.categories if isinstance(cells.dtype, pd.CategoricalDtype) else cells
    return _TYPES.get(pd.api.types.infer_dtype(values), "string")
