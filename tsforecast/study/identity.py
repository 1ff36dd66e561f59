"""Keeps the trials of different studies out of one folder."""

import hashlib
import json
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from tsforecast.output.folder import RESULT_FILES
from tsforecast.output.store import Store
from tsforecast.plugin.errors import InputError
from tsforecast.space.mistakes import shown
from tsforecast.study.preparing import Prepared

_DECIDING_KEYS = (
    "horizon",
    "holdout",
    "metric",
    "validation",
    "search",
    "model",
    "tuning",
    "nonnegative",
)
_FREE_SEARCH_KEYS = ("trials", "seconds", "trial_seconds", "patience")
_CHANGES_SHOWN = 6


def check_unclaimed(folder: Path) -> None:
    if (folder / "trials.db").exists():
        return
    for name in (*RESULT_FILES, "model", "plots", "data", *(p.name for p in folder.glob("data.*"))):
        if (folder / name).exists():
            raise InputError(
                f"{folder} is not a run's folder, and a run could overwrite its {name}. "
                "Choose another --out."
            )


def claim(store: Store, prepared: Prepared, folder: Path) -> None:
    """Make the store this study's, unless it holds the results of another."""
    written = prepared.spec.written()
    identity = {key: written[key] for key in _DECIDING_KEYS}
    identity["search"] = {k: v for k, v in written["search"].items() if k not in _FREE_SEARCH_KEYS}
    identity["data"] = {
        "fingerprint": prepared.dataset.fingerprint(),
        "season": prepared.dataset.series[0].seasons,
    }
    identity = json.loads(json.dumps(identity))
    if not store.has_complete_trial():
        store.clear_trials()
        store.put("identity", identity)
        store.put("study_id", uuid.uuid4().hex)
        return
    if changes := list(_changes(store.get("identity"), identity, "")):
        more = "; and more" if len(changes) > _CHANGES_SHOWN else ""
        raise InputError(
            f"{folder} holds trials of a different study: {'; '.join(changes[:_CHANGES_SHOWN])}"
            f"{more}. To start afresh, choose another --out or delete that folder."
        )


def tree_digest(written: object) -> str:
    return hashlib.sha256(json.dumps(written).encode()).hexdigest()[:12]


def _changes(before: Any, now: Any, path: str) -> Iterator[str]:
    if path == "data.fingerprint" and before != now:
        yield "the data changed"
    elif isinstance(before, dict) and isinstance(now, dict) and before.keys() <= now.keys():
        # A key that a later release added has no stored value, and is no change by itself.
        for key in ["name"] if before.get("name") != now.get("name") else before:
            yield from _changes(before.get(key), now[key], f"{path}.{key}".lstrip("."))
        if path.endswith(".params") or "bits" in now:
            yield from (f"{path}.{key} is new" for key in now.keys() - before.keys())
    elif (
        isinstance(before, list)
        and isinstance(now, list)
        and len(before) == len(now)
        and any(isinstance(item, dict) for item in before)
    ):
        for index, pair in enumerate(zip(before, now, strict=True)):
            yield from _changes(*pair, f"{path}.{index}")
    elif before != now:
        yield f"{path} was {shown(before)} and is now {shown(now)}"
