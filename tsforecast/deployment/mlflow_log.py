"""Hands a saved model's track record, or its versions, to the MLflow logger."""

import warnings
from pathlib import Path
from typing import Any

from tsforecast._base.errors import RunError
from tsforecast.config.document import parse_document
from tsforecast.config.tracking import Tracking, tracking_keys
from tsforecast.discovery.sources import third_party_sources
from tsforecast.forecast.model_files import SavedModel
from tsforecast.tracking.destination import Deployment, resolve
from tsforecast.tracking.tracker import Tracker


def log(saved: SavedModel, folder: Path, tracking: bool | str | None, **content: Any) -> None:
    """Log where the study did, unless `tracking` says otherwise. A failure only warns.

    `content` has further fields of `Deployment`.
    """
    assert saved.lineage
    tuning = saved.tuning
    study = parse_document(tuning.study, "the study").content if tuning.study else {}
    keys = dict(tracking_keys(study.get("tracking", False)))
    if tracking is not None:
        keys |= {"enabled": True, **tracking_keys(tracking)}
    settings = Tracking.model_validate(keys)
    if not settings.enabled:
        return
    base = Path() if isinstance(tracking, str) else Path(tuning.base)
    destination = resolve(settings, str(study.get("name", "study")), base)
    deployment = Deployment(saved.lineage.updates[0], third_party_sources(), **content)
    try:
        with Tracker(folder, destination, deployment=deployment) as tracker:
            tracker.finish(None)
    except RunError as error:
        warnings.warn(f"{error} The model in {folder} is unharmed.", stacklevel=3)
