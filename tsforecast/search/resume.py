"""Resumes from a folder's trials only if they belong to the same study."""

import json
import uuid
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import FunctionType
from typing import Any

from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.plugin import Plugin
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.discovery.fingerprints import compare_code, record_code
from tsforecast.search.store import Store
from tsforecast.space.errors import shown
from tsforecast.space.tree import Constant, Node, PluginNode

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


def claim(store: Store, config: Config, dataset: Dataset, folder: Path) -> None:
    """Make the store this study's, or raise InputError if it holds the trials of another."""
    written = config.written()
    identity = {key: written[key] for key in _DECIDING_KEYS}
    identity["search"] = {k: v for k, v in written["search"].items() if k not in _FREE_SEARCH_KEYS}
    identity["data"] = {
        "fingerprint": dataset.fingerprint(),
        "season": dataset.series[0].seasons,
    }
    identity = json.loads(json.dumps(identity))
    trees = [config.model, *config.baselines.values(), *config.partners.values()]
    code = record_code(_code_in([*trees, config.metric, config.strategy]))
    if not store.has_complete_trial():
        store.clear_trials()
        store.put("identity", identity)
        store.put("code", code)
        store.put("study_id", uuid.uuid4().hex)
        return
    stored_code = store.get("code")
    edited, other_variables, unchecked = compare_code(stored_code, code)
    changes = [f"the code of {label} changed" for label in edited]
    changes += _changes(store.get("identity"), identity, "")
    if changes:
        more = "; and more" if len(changes) > _CHANGES_SHOWN else ""
        raise InputError(
            f"{folder} holds trials of a different study: {'; '.join(changes[:_CHANGES_SHOWN])}"
            f"{more}. To start afresh, choose another --out or delete that folder."
        )
    if stored_code and stored_code["compiler"] == code["compiler"]:
        # A baseline that is left out now keeps its trials, and may come back.
        code["fingerprints"] |= stored_code["fingerprints"]
        code["with_variables"] |= stored_code["with_variables"]
    store.put("code", code)
    if other_variables:
        # It may be a mere log file's name or a core count, which must not block resuming.
        doubt = (
            f"A variable that {' or '.join(other_variables)} reads has changed since the earlier "
            "trials, whose scores are kept. If it affects forecasts, choose another --out or "
            "delete the folder."
        )
        warnings.warn(doubt, stacklevel=2)
        note(doubt)
        return
    if not unchecked:
        return
    why = f"ran under {stored_code['compiler']}" if stored_code else "have no record of their code"
    note(
        f"The earlier trials {why}, so an edit to {' or '.join(unchecked)} since then would go "
        "unnoticed. If there was one, choose another --out or delete the folder."
    )


def _code_in(item: object) -> Iterator[object]:
    """The classes and functions that a study runs: its plugins, and what their parameters hold."""
    inside: Iterable[object] = ()
    if isinstance(item, Node):
        yield from [item.plugin] if isinstance(item, PluginNode) else []
        inside = [item.value] if isinstance(item, Constant) else item.children()
    elif isinstance(item, list | tuple | dict):
        inside = item.values() if isinstance(item, dict) else item
    elif isinstance(item, type | FunctionType):
        yield item
    else:
        yield type(item)
        inside = dict(item).values() if isinstance(item, Plugin) else ()
    for part in inside:
        yield from _code_in(part)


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
