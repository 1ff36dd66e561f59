"""The `tracking` section of a study. Its URI may hold secrets, which are never stored or shown."""

import re
from collections.abc import Mapping
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from tsforecast.space.errors import SettingError

SCORES_ONLY = (
    "MLflow got only hyperparameters and scores, because its store is not a local file. To send "
    "the model, the report and the data in them, set tracking.upload_data or run "
    "`tsforecast sync --upload-data` on the folder."
)
_OFF = (False, "off", "none", "no")


class Tracking(BaseModel):
    """How a run is logged to MLflow."""

    model_config = ConfigDict(frozen=True, extra="forbid", hide_input_in_errors=True)

    enabled: bool = Field(True, description="false turns MLflow off.")
    uri: str | None = Field(
        None,
        repr=False,
        description="Default: MLFLOW_TRACKING_URI, or mlflow.db in the working folder.",
    )
    experiment: str | None = Field(None, max_length=200, description="Default: the study's name.")
    child_runs: Annotated[int, Field(ge=0)] | Literal["all"] = Field(
        250, description="With more trials than this, only so many of the best become child runs."
    )
    upload_data: bool = Field(
        False,
        description="true sends the model, the report and the data in them to a store that is not "
        "a local file. By default such a store gets only hyperparameters and scores.",
    )


def tracking_keys(given: object) -> Mapping[str, object]:
    """The section as a mapping. A mistake is not quoted, since it may be part of a password."""
    if isinstance(given, bool | str) and given in _OFF:
        return {"enabled": False}
    if given is True:
        return {}
    if isinstance(given, str):
        return {"uri": given}
    # YAML splits a URI that is not in quotes at a comma or a colon, and takes a part for a key.
    if (
        isinstance(given, Mapping)
        and isinstance(given.get("uri"), str | None)
        and all(re.fullmatch(r"[\w.-]+", str(key)) for key in given)
        and all(key in Tracking.model_fields for key in given if given[key] is None)
    ):
        return given
    raise SettingError(
        ("tracking",),
        f"Give false, a URI, or the keys {', '.join(Tracking.model_fields)}. Put a URI in quotes.",
    )
