"""What the user asked of `auto`, so that a run that was cut short can be given more time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from tsforecast.config.document import Document, read_document
from tsforecast.config.parser import Config, parse_config
from tsforecast.search.manifest import AutoRecord
from tsforecast.search.resume.identity import as_stored, is_deciding
from tsforecast.search.store import stored_manifest
from tsforecast.space.tree import write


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
    include: Sequence[Any] = ()
    seconds_spent: float = 0.0
    """On designing the study. They count toward its time limit."""

    def sets(self, hyperparameter: str) -> bool:
        """Whether the user's overrides or included models name it, so `auto` did not choose it."""
        name = [part for part in hyperparameter.split(".") if not part.isdecimal()][-1]
        of_model = {k: v for k, v in self.overrides.items() if k.partition(".")[0] == "model"}
        return any(name in key.split(".") for key in _keys_in(write([of_model, self.include])))

    def record(self) -> AutoRecord:
        deciding = {key: write(value) for key, value in self.overrides.items() if is_deciding(key)}
        asked = {"preset": self.preset, "overrides": deciding}
        if self.effort != "normal":
            asked["effort"] = self.effort
        if self.include:
            asked["include"] = write(self.include)
        return AutoRecord(as_stored(asked), self.seconds)


def _keys_in(written: Any) -> Iterator[str]:
    """The keys of all mappings, however deeply they are nested."""
    if isinstance(written, dict):
        yield from written
        written = list(written.values())
    if isinstance(written, list):
        for item in written:
            yield from _keys_in(item)


def with_stored_design(config: Config, request: AutoRequest, folder: Path) -> Config:
    """The folder's study if `auto` wrote it for this request with another time limit, or `config`.

    A time limit shapes the design, so a new design would not match the stored trials. The data, the
    overrides and the tracking are the request's, so a change in them is still noticed.
    """
    manifest = stored_manifest(folder)
    if manifest is None or manifest.auto is None or not (folder / "study.yaml").is_file():
        return config
    is_same_request = (
        manifest.auto.asked == request.record().asked
        and manifest.identity["horizon"] == config.keys.horizon
    )
    if not is_same_request or manifest.auto.seconds == request.seconds:
        return config
    stored = read_document(folder / "study.yaml").content
    if not isinstance(stored, dict) or not isinstance(stored.get("data"), dict):
        return config
    requested = config.document.content
    content = stored | {key: requested.get(key) for key in ("name", "data", "tracking", "seconds")}
    if not request.has_season:
        content["data"] = {**requested["data"], "season": stored["data"].get("season")}
    if request.has_holdout:
        content["holdout"] = requested["holdout"]
    document = Document(content)
    for key, value in request.overrides.items():
        document.override(key, value)
    told = (
        "This folder was begun with another time limit, so its own study goes on. A new --out gets "
        "the design for this limit."
    )
    return replace(parse_config(document, config.base, config.stdin), notes=(told,))
