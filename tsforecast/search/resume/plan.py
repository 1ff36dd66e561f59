"""Decides what becomes of a folder's trials. Nothing here reads or writes a file."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

from tsforecast.config.parser import Config
from tsforecast.plugin.ranges import Point
from tsforecast.search.manifest import Manifest
from tsforecast.search.resume.identity import Change, Differ
from tsforecast.search.store import Logged
from tsforecast.space.widening import NotWiderError, Part, Widening

_SPLIT_KEYS = ("holdout", "validation.origins")
_NOT_WIDER = (
    "Trials carry on only if each range and choice still includes all that it did. To try their "
    "best point in a new search, name this folder in search.start."
)
_MOVES_ORIGINS = (
    "A wider range that needs more values to fit on moves the validation's origins or window, and "
    "then new scores cannot be compared with the stored ones. Widen it less."
)


@dataclass(frozen=True)
class StoredRun:
    manifest: Manifest
    trials: Sequence[Logged]
    """Those of the model, without the baselines'."""


@dataclass(frozen=True)
class Fresh:
    """There is no complete trial to keep."""

    manifest: Manifest


@dataclass(frozen=True)
class Resume:
    """It is the same study, so its trials are replayed."""

    manifest: Manifest


@dataclass(frozen=True)
class WarmStart:
    """Ranges are wider or start points differ, so the trials become the strategy's prior."""

    manifest: Manifest
    points: dict[tuple[str, int], Point]
    """The stored points as the new study names them, by search and trial number."""


@dataclass(frozen=True)
class Refuse:
    """The trials belong to another study."""

    changes: list[Change]
    explanation: str = ""


Decision: TypeAlias = Fresh | Resume | WarmStart | Refuse


def plan_resume(stored: StoredRun | None, now: Manifest, config: Config) -> Decision:
    """Compare a folder's run with the study that is about to run there.

    Args:
        stored: None if the folder has no complete trial.
        now: The manifest that the study would get in a new folder.
        config: The study, whose plugins know their ranges and defaults.
    """
    if stored is None:
        return Fresh(now)
    differ = Differ(config)
    if differ.changes(stored.manifest.identity, now.identity):
        return _plan_for_changed_study(stored, now, config, differ)
    return Resume(replace(stored.manifest, validation_digest=now.validation_digest))


def _plan_for_changed_study(
    stored: StoredRun, now: Manifest, config: Config, differ: Differ
) -> WarmStart | Refuse:
    before = stored.manifest.identity
    # Start points are free to change.
    before = before | {"search": before["search"] | {"start": now.identity["search"]["start"]}}
    changes = differ.changes(before, now.identity)
    other_changes = differ.changes(before | {"model": now.identity["model"]}, now.identity)
    widening = Widening(
        is_same=lambda old, new: not differ.changes(old, new, "model"),
        defaults=lambda key, plugin: differ.defaults(key, plugin, "model"),
    )
    try:
        move = widening.move(before["model"], Part(config.model, now.identity["model"]))
        points = {(t.search, t.trial.number): move(t.trial.point) for t in stored.trials}
    except NotWiderError:
        return Refuse(changes, "" if other_changes else _NOT_WIDER)
    if other_changes:
        is_wider = changes != other_changes
        only_splits_moved = all(change.key in _SPLIT_KEYS for change in other_changes)
        return Refuse(other_changes, _MOVES_ORIGINS if is_wider and only_splits_moved else "")
    # Without a stored digest, scoring the trials again shows whether the origins moved.
    if stored.manifest.validation_digest not in (None, now.validation_digest):
        return Refuse([Change("validation", "a series' validation has changed")], _MOVES_ORIGINS)
    prior = dict(stored.manifest.prior)
    for search, number in points:
        prior[search] = max(prior.get(search, 0), number + 1)
    manifest = replace(
        stored.manifest,
        identity=now.identity,
        validation_digest=now.validation_digest,
        auto=now.auto,
        prior=prior,
        kept=dict(Counter(search for search, _ in points)),
    )
    return WarmStart(manifest, points)
