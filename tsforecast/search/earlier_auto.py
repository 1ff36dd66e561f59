"""Lets `auto` continue the study that an earlier release's `auto` wrote into a folder."""

import json
import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tsforecast._base.version import VERSION
from tsforecast.config.document import Document, read_document
from tsforecast.config.parser import Config, parse_config
from tsforecast.search.resume import is_deciding, stored_in
from tsforecast.space.tree import write

# A run of format 1 does not record who wrote its study. Every study of its `auto` has these values.
_FIRST_DESIGN = {
    "metric": ("mase", "rmsse"),
    "nonnegative": (True,),
    "tuning": ("shared",),
    "search.name": ("tpe",),
    "search.seed": (0,),
    "search.batch": (8,),
    "search.prune": (False,),
    "validation.scheme": ("rolling",),
    "validation.refit": ("never",),
    "validation.window": ("expanding",),
    "validation.gap": (0,),
    "model.name": ("pooled", None),  # or a choice
}


@dataclass(frozen=True)
class AutoRequest:
    """What the user asked of `auto`, apart from the data and the horizon."""

    preset: Any
    """As a study file would give it."""
    overrides: Mapping[str, Any]
    has_holdout: bool
    has_season: bool
    effort: str = "normal"
    seconds: float | None = None
    seconds_spent: float = 0.0
    """On designing the study. They count toward its time limit."""

    def sets(self, hyperparameter: str) -> bool:
        """Whether the user's overrides of the model name it, so that `auto` did not choose it."""
        own = {key: value for key, value in self.overrides.items() if key.startswith("model")}
        words = re.findall(r"\w+", json.dumps(write(own)))
        return next(p for p in reversed(hyperparameter.split(".")) if not p.isdecimal()) in words

    def record(self) -> dict[str, Any]:
        """For the run's store."""
        deciding = {key: write(value) for key, value in self.overrides.items() if is_deciding(key)}
        asked = json.loads(json.dumps({"preset": self.preset, "overrides": deciding}))
        if self.effort != "normal":
            asked["effort"] = self.effort
        limit = {"seconds": self.seconds} if self.seconds else {}
        return {"version": VERSION, "asked": asked} | limit


def continued(config: Config, request: AutoRequest, folder: Path) -> Config:
    """The folder's own study, if an earlier `auto` wrote it for this request, and else `config`.

    Another time limit is the same request, so that a run that was cut short can be given more.
    The data, the overrides and the tracking are today's, so a change in them is still noticed.
    """
    identity = stored_in(folder, "identity")
    if not identity or identity["horizon"] != config.keys.horizon:
        return config
    if not (folder / "study.yaml").is_file() or not _is_earlier(request, identity, folder):
        return config
    today, content = config.document.content, read_document(folder / "study.yaml").content
    if not isinstance(content, dict) or not isinstance(content.get("data"), dict):
        return config
    data = dict(today["data"])
    if not request.has_season:
        data["season"] = content["data"].get("season")
    content |= {"data": data} | {key: today.get(key) for key in ("name", "tracking", "seconds")}
    if request.has_holdout:
        content["holdout"] = today["holdout"]
    document = Document(content)
    for key, value in request.overrides.items():
        document.override(key, value)
    is_this_release = (stored_in(folder, "auto") or {}).get("version") == VERSION
    begun = "with another time limit" if is_this_release else "by an earlier release of auto"
    told = (
        f"This folder was begun {begun}, so its own study goes on. A new --out gets the current "
        "design."
    )
    return replace(parse_config(document, config.base, config.stdin), notes=(told,))


def _is_earlier(request: AutoRequest, identity: dict[str, Any], folder: Path) -> bool:
    if (stored := stored_in(folder, "auto")) is not None:
        now = request.record()
        return bool(stored) and stored["asked"] == now["asked"] and stored != now
    preset = request.preset["name"] if isinstance(request.preset, dict) else request.preset
    for key, values in _FIRST_DESIGN.items():
        section, _, inner = key.partition(".")
        value = identity[section]
        value = value.get(inner) if inner and isinstance(value, dict) else value
        if value not in values and not {key, section} & request.overrides.keys():
            return False
    return bool(preset == "default" and request.effort == "normal")
