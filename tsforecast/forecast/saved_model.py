"""Opens the folder model/, and checks that it still gives the forecast that it was saved with."""

import csv
import io
import os
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.messages import names
from tsforecast._base.trust import Trust
from tsforecast.forecast.forecaster import Forecaster
from tsforecast.forecast.model_files import explaining_damage, read_model


def load_model(folder: str | os.PathLike[str], *, trust: Trust = ()) -> Forecaster:
    """Open the final model of a finished run. Loading runs no code from the folder.

    It warns if the installed plugins no longer give the forecast that the model was saved with.

    Args:
        folder: The run's folder, the model/ inside it, or a folder that `predict` saved.
        trust: The modules, classes and functions that the model may import for its estimators,
            such as `["lightgbm"]`. By default it imports none.

    Raises:
        InputError: If the folder holds no model, or needs a plugin that is not installed or an
            estimator that is not trusted.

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
    parts = ("dataset", "members", "recipe", "training", "forecasts")
    dataset, members, recipe, training, forecasts = read_model(path, parts, trust)
    if forecasts is None:
        forecasts = _forecasts_in(path.parent / "forecast.csv") if path.name == "model" else {}
    with explaining_damage(path):
        forecaster = Forecaster(dataset, members, recipe, path, training, forecasts)
    if departed := forecaster._departures():
        warnings.warn(
            f"The model in {path} no longer gives its saved forecast for {names(departed)}. The "
            "code of a plugin has changed, or its fit is not repeatable. The forecast uses today's "
            "code, with the tuning and intervals of the old. Run the study again with another "
            "--out.",
            stacklevel=2,
        )
    return forecaster


def _forecasts_in(file: Path) -> dict[str, Floats]:
    """A model of format 1 holds no forecasts, but its run's folder does, unless that was edited."""
    by_id: dict[str, list[float]] = {}
    with suppress(OSError, KeyError, TypeError, ValueError, csv.Error):
        for row in csv.DictReader(io.StringIO(file.read_text(encoding="utf-8"))):
            by_id.setdefault(row["unique_id"], []).append(float(row["forecast"]))
        return {id: np.array(forecast) for id, forecast in by_id.items()}
    return {}
