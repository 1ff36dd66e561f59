"""The `tracking` section of a study. Its URI may hold secrets, which are never stored."""

import re
from typing import Annotated, Literal
from urllib.parse import quote, unquote

from pydantic import BaseModel, ConfigDict, Field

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
