"""Resumes from a folder's trials only if they belong to the same study."""

import json
import uuid
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from tsforecast._base.errors import InputError
from tsforecast._base.plugin import Plugin
from tsforecast.config.keys import Budget, Keys
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.evaluation.splits import Splits, Validation
from tsforecast.plugin.ranges import Point
from tsforecast.search.carrying_on import prior_facts, validation_digest
from tsforecast.search.job import Job
from tsforecast.search.store import Store
from tsforecast.space.errors import shown
from tsforecast.space.parser import parse_tree
from tsforecast.space.tree import estimators_by_placeholder, name_of, write
from tsforecast.space.widening import NotWiderError, Part, Widening

_DECIDING_KEYS = (
    "horizon",
    "holdout",
    "metric",
    "objectives",
    "validation",
    "search",
    "model",
    "tuning",
    "nonnegative",
    "bounds",
    "cleaning",
)
_FREE_SEARCH_KEYS = ("trials", "seconds", "trial_seconds", "patience")
_CHANGES_SHOWN = 6
_NOT_WIDER = (
    "Trials carry on only if each range and choice still includes all that it did. To try their "
    "best point in a new search, name this folder in search.start. "
)
_MOVES_ORIGINS = (
    "A wider range that needs more values to fit on moves the validation's origins or window, and "
    "then new scores cannot be compared with the stored ones. Widen it less. "
)

START_AFRESH = (
    "To start afresh, choose another --out, or replace that run with --overwrite "
    "(overwrite=True in Python)."
)


def is_deciding(key: str) -> bool:
    """Whether a dotted key of a study affects the scores of its trials."""
    section, _, rest = key.partition(".")
    return section in _DECIDING_KEYS and not (section == "search" and rest in _FREE_SEARCH_KEYS)


def stored_in(folder: Path, key: str) -> Any:
    """A fact about the folder's earlier run, or None if there is no trial to resume from."""
    if not (folder / "trials.db").is_file():
        return None
    with closing(Store(folder / "trials.db")) as store:
        return store.get(key) if store.has_complete_trial() else None


def load_as_stored(config: Config, folder: Path | None) -> tuple[Config, Dataset]:
    return config, config.load_data(config.keys.horizon + config.keys.validation.gap)


def with_stored_splits(
    config: Config, folder: Path, complete: Callable[[Config], tuple[Config, Splits]]
) -> tuple[Config, Splits]:
    """Fill in the defaults with `complete`, but keep the folder's holdout and origins.

    Their defaults may have changed since the release that began the run.
    """
    keys, stored = config.keys, stored_in(folder, "identity")
    if stored is None or (keys.holdout is not None and keys.validation.origins):
        return complete(config)
    holdout = stored["holdout"] if keys.holdout is None else keys.holdout
    origins = keys.validation.origins or stored["validation"]["origins"]
    validation = keys.validation.model_copy(update={"origins": origins})
    kept = keys.model_copy(update={"holdout": holdout, "validation": validation})
    try:
        completed, splits = complete(replace(config, keys=kept))
    except InputError:
        return complete(config)  # It is another study, as `claiming` will say.
    with suppress(InputError):
        default = complete(config)[1]
        if (default.holdout, default.validation) == (splits.holdout, splits.validation):
            return completed, splits
    told = (
        f"The folder's holdout ({splits.holdout}) and validation.origins ({origins}) are kept. A "
        "new --out gets the defaults."
    )
    return replace(completed, notes=(*completed.notes, told)), splits


@contextmanager
def claiming(
    store: Store, config: Config, dataset: Dataset, job: Job, folder: Path, request: dict[str, Any]
) -> Iterator[None]:
    """Make the store this study's, or raise InputError if it holds the trials of another.

    A study with wider ranges or other start points takes over the trials, unless the block raises
    InputError. `request` is what the user asked of `auto`, or empty if the user wrote the study.
    """
    facts = {"identity": _identity(config, dataset), "auto": request}
    digest = {"validation": validation_digest(job)}
    points: dict[int, Point] = {}
    if not store.has_complete_trial():
        store.clear_trials()
        facts |= {"study_id": uuid.uuid4().hex}
    elif changes_since(store.get("identity"), config, dataset):
        points = _carried_points(store, config, dataset, job, folder)
        facts |= prior_facts(store)
    else:
        facts = {}
    earlier_points = {each.row: each.trial.point for each in store.main_trials()} if points else {}
    earlier_facts = {key: store.get(key) for key in facts | digest}
    store.revise(points, facts | digest)
    try:
        yield
    except InputError:
        store.revise(earlier_points, earlier_facts)
        raise


def _carried_points(
    store: Store, config: Config, dataset: Dataset, job: Job, folder: Path
) -> dict[int, Point]:
    """The stored points as this study names them, by row, or InputError if it is another study."""
    stored, now, comparison = store.get("identity"), _identity(config, dataset), _Comparison(config)
    widening = Widening(
        lambda before, after: not any(comparison.changes(before, after, "model")),
        lambda key, plugin: comparison.defaults(key, plugin, "model"),
    )
    stored["search"]["start"] = now["search"]["start"]
    changes = changes_since(stored | {"model": now["model"]}, config, dataset)
    try:
        move = widening.move(stored["model"], Part(config.model, now["model"]))
        points = {logged.row: move(logged.trial.point) for logged in store.main_trials()}
    except NotWiderError:
        raise _another_study(
            folder, changes_since(stored, config, dataset), "" if changes else _NOT_WIDER
        ) from None
    is_wider = any(comparison.changes(stored["model"], now["model"], "model"))
    if changes:
        moved = all(change.startswith(("holdout ", "validation.origins ")) for change in changes)
        raise _another_study(folder, changes, _MOVES_ORIGINS if is_wider and moved else "")
    # A folder from before the digest was stored relies on `check_scores`.
    if store.get("validation") not in (None, validation_digest(job)):
        raise _another_study(folder, ["a series' validation has changed"], _MOVES_ORIGINS)
    return points


def _another_study(folder: Path, changes: list[str], explanation: str) -> InputError:
    more = "; and more" if len(changes) > _CHANGES_SHOWN else ""
    return InputError(
        f"{folder} holds trials of a different study: {'; '.join(changes[:_CHANGES_SHOWN])}"
        f"{more}. {explanation}{START_AFRESH}"
    )


def changes_since(stored: dict[str, Any], config: Config, dataset: Dataset) -> list[str]:
    """How a study differs from a stored identity, in all that decides its trials."""
    return list(_Comparison(config).changes(stored, _identity(config, dataset), ""))


def _identity(config: Config, dataset: Dataset) -> Any:
    written = config.written()
    identity = {key: written[key] for key in _DECIDING_KEYS}
    identity["search"] = {k: v for k, v in written["search"].items() if k not in _FREE_SEARCH_KEYS}
    identity["data"] = {
        "fingerprint": dataset.fingerprint(),
        "season": dataset.series[0].seasons,
    }
    return _plain(identity)


class _Comparison:
    """Compares written studies. A key that a later release added is no change at its default."""

    def __init__(self, config: Config) -> None:
        found = config.model.plugins() | {
            type(part) for plugin in (*config.metrics, config.strategy) for part in plugin.walk()
        }
        self._plugins = [(name_of(plugin), plugin) for plugin in found]
        self._estimators = _plain(list(estimators_by_placeholder(config.model)))

    def changes(self, before: Any, now: Any, path: str) -> Iterator[str]:
        if [before, now] in self._estimators:
            return
        if isinstance(now, dict) and before == now.get("name") is not None:
            before = {"name": before}  # It had no parameters then.
        if path == "data.fingerprint" and before != now:
            yield "the data changed"
        elif isinstance(before, dict) and isinstance(now, dict) and before.keys() <= now.keys():
            if before.get("name") != now.get("name"):
                yield from self.changes(before.get("name"), now["name"], f"{path}.name")
                return
            for key, value in now.items():
                inner = f"{path}.{key}".lstrip(".")
                if key in before:
                    yield from self.changes(before[key], value, inner)
                elif value not in self.defaults(key, now.get("name"), path):
                    yield f"{inner} is new"
        elif (
            isinstance(before, list)
            and isinstance(now, list)
            and len(before) == len(now)
            and any(isinstance(item, dict) for item in (*before, *now))
        ):
            for index, pair in enumerate(zip(before, now, strict=True)):
                yield from self.changes(*pair, f"{path}.{index}")
        elif before != now:
            yield f"{path} was {shown(before)} and is now {shown(now)}"

    def defaults(self, key: str, name: object, path: str) -> list[Any]:
        """The written default of a key, in each plugin or section that this mapping may be."""
        sections: dict[str, type[BaseModel]] = {
            "": Keys,
            "validation": Validation,
            "search": Budget,
        }
        owners = [plugin for own, plugin in self._plugins if own == name]
        defaults = []
        for owner in [*owners, *([sections[path]] if path in sections else [])]:
            if key not in owner.model_fields:
                continue
            default = owner.model_fields[key].get_default(call_default_factory=True)
            is_section = isinstance(default, BaseModel) and not isinstance(default, Plugin)
            defaults.append(default.model_dump(mode="json") if is_section else write(default))
            if issubclass(owner, Plugin):
                # A default that names a plugin is written out with that plugin's own defaults.
                with suppress(InputError):
                    defaults.append(parse_tree(owner, owner, ()).written()[key])
        return list(_plain(defaults))


def _plain(value: object) -> Any:
    return json.loads(json.dumps(value))
