"""The final model in MLflow. MLflow stores this file, so it uses only the public interface."""

import atexit
import functools
import importlib
import importlib.metadata
import json
import shutil
import sys
import tempfile
import zipfile
from contextvars import ContextVar
from pathlib import Path
from typing import Any, ClassVar

import mlflow
import numpy as np
import pandas as pd
from mlflow.exceptions import MlflowException
from mlflow.models import set_model
from mlflow.pyfunc import PyFuncModel
from mlflow.pyfunc.model import PythonModel


class FinalModel(PythonModel):
    # On the class, so that a loaded model can be copied.
    unchecked_input: ClassVar[ContextVar[Any]] = ContextVar("unchecked_input")

    def load_context(self, context: Any) -> None:
        """Use the installed tsforecast and plugins, or else the copies that came with the model."""
        if not any(importlib.metadata.distributions(name="tsforecast-hpo")):
            sys.path.insert(0, _unpacked(context, "product"))
        import tsforecast

        settings = json.loads(Path(context.artifacts["settings"]).read_text(encoding="utf-8"))
        try:
            self._forecaster = tsforecast.load_model(context.artifacts["model"])
        except tsforecast.InputError:
            if not settings["plugins"]:
                raise
            sys.path.append(_unpacked(context, "plugins"))
            for module, name in (each.split(":") for each in settings["plugins"]):
                tsforecast.register(getattr(importlib.import_module(module), name))
            self._forecaster = tsforecast.load_model(context.artifacts["model"])
        self._columns = {"ds", "unique_id", *settings["columns"]}
        self._artifacts = context.artifacts
        _keep_inputs_from_the_schema_check()

    def predict(
        self, context: Any, model_input: pd.DataFrame, params: dict[str, Any] | None = None
    ) -> pd.DataFrame:
        """Forecast from the given history, or from the study's own data if it is None or empty."""
        import tsforecast

        params = params or {}
        horizon, refit = params.get("horizon") or None, params.get("refit", False)
        try:
            data = self._history(self._as_given(context, model_input))
            return self._forecaster.predict(data, horizon=horizon, refit=refit)
        except tsforecast.InputError as error:
            # A server shows only the message of an MlflowException.
            both: Any = type("InputError", (MlflowException, tsforecast.InputError), {})
            raise both.invalid_parameter_value(str(error)) from error

    def _as_given(self, context: Any, model_input: Any) -> Any:
        """The input before MLflow's schema check, which may have dropped the history."""
        try:
            return self.unchecked_input.get()
        except LookupError:
            if getattr(context, "artifacts", None) != self._artifacts:
                return model_input  # the caller is not MLflow, but has unwrapped the model
        raise MlflowException(
            f"MLflow {mlflow.__version__} did not hand tsforecast the input as it was given. "
            "Install the version of MLflow in the model's requirements.txt, or call "
            "`model.unwrap_python_model().predict(None, data, params)`."
        )

    def _history(self, given: Any) -> Any:
        """A server hands on `inputs` and `instances` as rows or as columns of NumPy values."""
        if isinstance(given, list) and given and isinstance(given[0], dict):
            rows = [{key: np.asarray(cell).tolist() for key, cell in row.items()} for row in given]
            return pd.DataFrame(rows)
        if isinstance(given, dict):
            columns = {key: np.atleast_1d(cells) for key, cells in given.items()}
            if not any(map(len, columns.values())):
                return None
            # Otherwise it maps each series' id to its values.
            if self._columns & set(given) or any(c.dtype.kind in "UM" for c in columns.values()):
                return _frame(columns)
        is_null = given is None or (isinstance(given, float) and np.isnan(given))
        return None if is_null or (hasattr(given, "__len__") and not len(given)) else given


def _frame(columns: dict[str, Any]) -> pd.DataFrame:
    import tsforecast

    if len(set(map(len, columns.values()))) > 1:
        raise tsforecast.InputError(
            "The columns differ in length. Give every row every column, with null for no value."
        )
    return pd.DataFrame(columns)


def _unpacked(context: Any, folder: str) -> str:
    scratch = tempfile.mkdtemp(prefix="tsforecast-")
    atexit.register(shutil.rmtree, scratch, ignore_errors=True)
    with zipfile.ZipFile(context.artifacts["code"]) as archive:
        archive.extractall(scratch, [n for n in archive.namelist() if n.startswith(f"{folder}/")])
    return str(Path(scratch, folder))


def _keep_inputs_from_the_schema_check() -> None:
    """Have MLflow hand tsforecast's models their input as it was given. Others are not affected.

    Given an input schema, MLflow refuses None and whole numbers, and drops every column that the
    schema does not name, so that a history with other headers would be taken for no history. It
    has no setting against that, and tsforecast checks the data itself.
    """
    checked: Any = PyFuncModel.predict
    if hasattr(checked, "knows_tsforecast"):
        return

    @functools.wraps(checked)
    def predict(self: Any, *args: Any, **keywords: Any) -> Any:
        metadata = getattr(getattr(self, "metadata", None), "metadata", None) or {}
        is_own = "tsforecast_plugins_to_register" in metadata
        return (around_the_check if is_own else checked)(self, *args, **keywords)

    def around_the_check(self: Any, data: Any, *args: Any, **keywords: Any) -> Any:
        unchecked = self.unwrap_python_model().unchecked_input
        token = unchecked.set(data)
        try:
            return checked(self, pd.DataFrame(), *args, **keywords)
        finally:
            unchecked.reset(token)

    predict.knows_tsforecast = True  # type: ignore[attr-defined]
    PyFuncModel.predict = predict  # type: ignore[method-assign]


set_model(FinalModel())
