"""Opens the folder model/, and checks that it still gives the forecast that it was saved with."""

import os
import warnings
from pathlib import Path

from tsforecast._base.errors import InputError
from tsforecast._base.messages import names
from tsforecast._base.trust import Trust
from tsforecast.forecast.forecaster import Forecaster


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
    forecaster = Forecaster._open(path, trust)
    if departed := forecaster._departures():
        warnings.warn(
            f"The model in {path} no longer gives its saved forecast for {names(departed)}. The "
            "code of a plugin has changed, or its fit is not repeatable. The forecast uses today's "
            "code, with the tuning and intervals of the old. Run the study again with another "
            "--out.",
            stacklevel=2,
        )
    return forecaster
