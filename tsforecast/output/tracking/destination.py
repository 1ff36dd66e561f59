"""Where runs are logged."""

import os
import re
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict, Field

from tsforecast.output.folder import folder_name

SQLITE = "sqlite:///"
UI_PORT = 5000
VIEW_KEY = "tsforecast"
VIEW_TAG = f"mlflow.sharedViewState.{VIEW_KEY}"  # MLflow keeps a saved view in an experiment's tag

_USER = re.compile(r"(?<=://)(?!/)(\S*)@")
_SECRET_OPTION = re.compile(
    r"(?i)(?<=[?&;])\w*(?:password|passwd|pwd|token|secret|key)=([^&;\s]*)&?"
)


class Tracking(BaseModel):
    """How a run is logged to MLflow."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    enabled: bool = Field(True, description="false turns MLflow off.")
    uri: str | None = Field(
        None, description="Default: MLFLOW_TRACKING_URI, or mlflow.db in the working folder."
    )
    experiment: str | None = Field(None, max_length=200, description="Default: the study's name.")
    child_runs: Annotated[int, Field(ge=0)] | Literal["all"] = Field(
        250, description="With more trials than this, only so many of the best become child runs."
    )


@dataclass(frozen=True)
class Destination:
    uri: str
    experiment: str
    child_runs: int | str

    def public(self) -> dict[str, Any]:
        return asdict(self) | {"uri": without_credentials(self.uri)}


def without_credentials(uri: str) -> str:
    return _SECRET_OPTION.sub("", _USER.sub("", uri)).rstrip("?&")


def scrubbed(text: str, uri: str) -> str:
    """A message with the URI's secrets taken out, however it spells them."""
    secrets = [user.split(":", 1)[-1] for user in _USER.findall(uri)] + _SECRET_OPTION.findall(uri)
    text = without_credentials(text)
    for secret in filter(None, secrets):
        for spelling in (secret, unquote(secret), quote(secret, safe="")):
            text = text.replace(spelling, "***")
    return text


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
