"""Where runs are logged."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from tsforecast._base.files import folder_name
from tsforecast.config.tracking import Tracking, without_credentials

SQLITE = "sqlite:///"
UI_PORT = 5000
VIEW_KEY = "tsforecast"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"  # MLflow keeps a saved view in an experiment's tag


@dataclass(frozen=True)
class Destination:
    uri: str
    experiment: str
    child_runs: int | str

    def public(self) -> dict[str, Any]:
        return asdict(self) | {"uri": without_credentials(self.uri)}


def full_uri(given: str | None, base: Path) -> str:
    """The URI to use. The environment supplies the credentials that stored URIs lack."""
    from_environment = os.environ.get("MLFLOW_TRACKING_URI")
    if from_environment and given in (None, without_credentials(from_environment)):
        given, base = from_environment, Path()
    elif given is None:
        given, base = "mlflow.db", Path()
    if given.endswith(".db") and "://" not in given:
        given = SQLITE + given
    if given.startswith(SQLITE):
        return SQLITE + os.path.abspath(base / given.removeprefix(SQLITE))
    return given


def resolve(tracking: Tracking, study_name: str, base: Path) -> Destination:
    experiment = tracking.experiment or folder_name(study_name)
    return Destination(full_uri(tracking.uri, base), experiment, tracking.child_runs)


def mlflow_environment() -> dict[str, str]:
    """For processes that import MLflow. What the user has set stays."""
    defaults = {
        "MLFLOW_DISABLE_TELEMETRY": "true",
        "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "1",  # the default of 7 blocks for four minutes
        "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
        "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",  # saves the UI 2 GB of helper processes
    }
    return defaults | dict(os.environ)


def runs_url(server: str, experiment_id: str) -> str:
    # Without the workflow type, a fresh browser opens on the empty GenAI overview.
    return f"{server.rstrip('/')}/#/experiments/{experiment_id}/runs?workflowType=machine_learning"


def run_url(uri: str, experiment_id: str, run_id: str) -> str:
    server = without_credentials(uri) if uri.startswith("http") else f"http://127.0.0.1:{UI_PORT}"
    return runs_url(server, experiment_id).replace("/runs?", f"/runs/{run_id}?")
