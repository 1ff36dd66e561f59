"""The final model in MLflow. MLflow stores this file, so it uses only the public interface."""

from typing import Any

from mlflow.models import set_model
from mlflow.pyfunc.model import PythonModel

import tsforecast


class FinalModel(PythonModel):
    def load_context(self, context: Any) -> None:
        self._forecaster = tsforecast.load_model(context.artifacts["model"])

    def predict(self, context: Any, model_input: Any, params: dict[str, Any] | None = None) -> Any:
        """Forecast from the given history, or from the study's own data if it is None or empty."""
        params = params or {}
        data = None if model_input is None or len(model_input) == 0 else model_input
        horizon = params.get("horizon") or None
        return self._forecaster.predict(data, horizon=horizon, refit=params.get("refit", False))


set_model(FinalModel())
