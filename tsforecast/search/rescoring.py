"""Checks that stored trials are comparable with new ones, by scoring a few of them again.

That covers all that a score depends on: plugins, built-in or not, the objects that they hold, the
metric, and the libraries underneath.
"""

import hashlib
import math
import platform
import shutil
import statistics
import sys
import uuid
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, Literal

from tsforecast._base.cache import forget_all
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.files import unused_path
from tsforecast._base.notes import note
from tsforecast._base.trust import imports_in
from tsforecast.config.parser import Config
from tsforecast.discovery.third_party import packages_of
from tsforecast.search.executors.base import Executor, Lost, map_all
from tsforecast.search.job import MODEL, Job
from tsforecast.search.loop import Target
from tsforecast.search.resume import START_AFRESH
from tsforecast.search.store import Outcome, Store, Trial
from tsforecast.search.trial import TrialTask
from tsforecast.search.tuning import targets_of
from tsforecast.space.tree import unwritable_in

# Relative. Machines round differently, and an iterative solver magnifies that.
_TOLERANCE = 1e-4
# A random score counts as changed if it lies this many standard deviations from the mean of the
# repeats. For normal scores that happens by chance about once in 1,000 checks.
_REPEATS, _MOST_DEVIATIONS = 5, 10
_SLOWER_MACHINE = 3

_Reader = Callable[[Outcome], float]


class EditedCodeError(InputError):
    """The user's own code no longer gives the stored scores."""


@dataclass(frozen=True)
class _Probe:
    """Scores a stored trial again. A worker calls it with the job."""

    target: Target
    trial: Trial
    afresh: bool = False

    def __call__(self, job: Job) -> Outcome:
        if self.afresh:
            forget_all()  # A remembered fit would hide that it is random.
        pruned = self.trial.outcome.state == "pruned"
        point, indexes = self.trial.point, self.target.indexes
        return TrialTask(self.target.tree, point, indexes, pruned, -math.inf)(job)


@dataclass(frozen=True)
class _Finding:
    kind: Literal["same", "unchecked", "random", "shifted", "changed"]
    """"shifted" is a random score that changed too."""
    evidence: str = ""


def check_scores(
    config: Config, job: Job, store: Store, executor: Executor, folder: Path, kept: Sequence[str]
) -> None:
    """Set aside the stored trials of any tree whose scores today's code no longer gives.

    The earlier run is copied to a subfolder first, with those of its files that `kept` names.

    Raises:
        EditedCodeError: If the cause can only be an edit of the user's own code.
    """
    if store.has_complete_trial():
        _check_stored_scores(config, job, store, executor, folder, kept)
    store.put("installation", installation())


def _check_stored_scores(
    config: Config, job: Job, store: Store, executor: Executor, folder: Path, kept: Sequence[str]
) -> None:
    targets, stale = targets_of(config, job), []
    recorded, now = store.get("installation"), installation()
    for tree in dict.fromkeys(target.tree for target in targets):
        is_own, seconds = _runs_own_code(config, tree, job), config.budget.trial_seconds
        stored = [(target, store.trials(target.label)) for target in targets if target.tree == tree]
        probes = [
            _Probe(target, trial)
            for target, trials in stored
            for trial in _chosen(trials, job, config.budget.race, with_extremes=is_own)
        ]
        finding = _examine(probes, _scores_checked(job, tree), executor, seconds)
        if finding.kind == "changed" and is_own and recorded == now:
            raise EditedCodeError(
                f"{folder} holds trials of a different study: the code of the {tree} or of the "
                f"metric changed, or a value that it reads ({finding.evidence}). {START_AFRESH}"
            )
        if finding.kind in ("changed", "shifted"):
            stale.append((tree, finding.evidence))
            continue
        if finding.kind != "same":
            note(
                f"The earlier trials of the {tree} are kept, but their code cannot be checked: "
                f"{finding.evidence}. If it has changed, start afresh with --overwrite."
            )
        elif probes and is_own and recorded is None:
            note(
                f"The earlier trials of the {tree} come from an earlier release, so their code "
                "cannot be compared. A few were scored again and agree, so all are kept."
            )
    if stale:
        copy = copy_run(store, folder, kept)
        for tree, evidence in stale:
            labels = {target.label.partition("/")[0] for target in targets if target.tree == tree}
            if tree == MODEL:
                store.put("study_id", uuid.uuid4().hex)
            store.forget(labels.pop())
            note(
                f"The stored scores of the {tree} are out of date, as after an upgrade or an edit "
                f"({evidence}), so its search ran again. The earlier run is kept in {copy.name}/."
            )


def installation() -> str:
    """A digest of the machine, of Python's version, and of the installed packages' versions."""
    packages = {found.name for place in sys.path for found in Path(place).glob("*.dist-info")}
    described = ascii((platform.node(), sys.version, sorted(packages)))
    return hashlib.sha256(described.encode()).hexdigest()[:16]


def _chosen(trials: Sequence[Trial], job: Job, raced: bool, with_extremes: bool) -> list[Trial]:
    """The best trial, the latest, and the best with each option of each choice.

    `with_extremes` adds those with the lowest and the highest value of each numeric
    hyperparameter, since an edit such as a cap may touch only one end of a range.
    """
    unscored = ("failed", "pruned") if raced else ("failed",)  # a race only estimates their score
    scored = [trial for trial in trials if trial.outcome.state not in unscored]
    ranked = sorted(
        scored, key=lambda t: (t.outcome.state != "complete", job.loss(_score_of(t.outcome)))
    )
    chosen = {trial.number: trial for trial in [*ranked[:1], *scored[-1:]]}
    if with_extremes:
        by_value: dict[str, dict[Any, Trial]] = defaultdict(dict)
        for trial in ranked:
            for name, value in trial.point.items():
                if type(value) in (int, float):
                    by_value[name].setdefault(value, trial)
        ends = [best[end(best)] for best in by_value.values() for end in (min, max)]
        chosen |= {trial.number: trial for trial in ends}
    seen: set[tuple[str, object]] = set()
    for trial in [*chosen.values(), *ranked]:
        # A choice among numbers runs the same code, as a range does.
        options = {item for item in trial.point.items() if type(item[1]) not in (int, float)}
        if not options <= seen:
            chosen[trial.number] = trial
            seen |= options
    return list(chosen.values())


def _scores_checked(job: Job, tree: str) -> dict[str, _Reader]:
    """The study's metric and its other metrics, by how a message introduces them."""

    def objective(place: int, outcome: Outcome) -> float:
        return outcome.objectives[place] if outcome.objectives else math.nan

    return {"": _score_of} | {
        f"by {each.name}, ": partial(objective, place)
        for place, each in enumerate(job.objectives)
        if tree == MODEL and each.metric is not None
    }


def _examine(
    probes: Sequence[_Probe], readers: dict[str, _Reader], executor: Executor, seconds: float | None
) -> _Finding:
    slowest = max((probe.trial.outcome.seconds for probe in probes), default=0)
    limit = seconds and max(seconds, _SLOWER_MACHINE * slowest)
    finding = _Finding("same")
    for probe, reply in zip(probes, map_all(executor, probes, limit), strict=True):
        stored = probe.trial.outcome
        differing = [
            (by, read)
            for by, read in readers.items()
            if isinstance(reply, Lost) or not _agree(read(reply), read(stored))
        ]
        if not differing:
            continue
        replies = [reply]
        if not isinstance(reply, Lost):
            again = _Probe(probe.target, probe.trial, afresh=True)
            replies += map_all(executor, [again] * (_REPEATS - 1), limit)
        by, read = differing[0]
        finding = _judge(f"{by}trial {probe.trial.number}", read(stored), replies, read)
        if finding.kind in ("changed", "shifted"):
            break
    return finding


def _judge(name: str, stored: float, replies: Sequence[Outcome | Lost], read: _Reader) -> _Finding:
    """What the repeats of a trial say, when the first did not give the stored score."""
    outcomes = [reply for reply in replies if not isinstance(reply, Lost)]
    if len(outcomes) < len(replies):
        return _Finding("unchecked", f"{name} ran out of time or crashed when it was scored again")
    scores = [score for outcome in outcomes if not math.isnan(score := read(outcome))]
    if not scores:
        return _Finding(
            "changed", f"{name} scored {stored:.6g}, and now fails: {outcomes[0].error}"
        )
    mean = statistics.fmean(scores)
    evidence = f"{name} scored {stored:.6g}, and now scores {mean:.6g}"
    if len(scores) == len(outcomes) and all(
        _agree(score, mean, _TOLERANCE / 100) for score in scores
    ):
        return _Finding("changed", evidence)
    if len(scores) == len(outcomes) and abs(stored - mean) > _MOST_DEVIATIONS * statistics.stdev(
        scores
    ):
        return _Finding("shifted", evidence)
    return _Finding("random", f"{name} gives another score each time")


def _score_of(outcome: Outcome) -> float:
    score = outcome.early_score if outcome.state == "pruned" else outcome.score
    return math.nan if score is None else score


def _agree(first: float, second: float, tolerance: float = _TOLERANCE) -> bool:
    return math.isclose(first, second, rel_tol=tolerance, abs_tol=1e-12)


def _runs_own_code(config: Config, tree: str, job: Job) -> bool:
    """Whether a score depends on a plugin that is not built in, or on an object of the user's."""
    node = job.trees[tree]
    packages, written = packages_of({*node.plugins(), *map(type, config.metrics)}), node.written()
    return bool(packages or unwritable_in(written) or imports_in(written))


def copy_run(store: Store, folder: Path, kept: Sequence[str]) -> Path:
    """Copy the trials and the files that `kept` names to a new subfolder, and return that."""
    copy = unused_path(folder, "earlier")
    try:
        copy.mkdir()
        for path in (folder / name for name in kept):
            if path.is_dir():
                shutil.copytree(path, copy / path.name)
            elif path.exists():
                shutil.copy2(path, copy)
    except OSError as error:
        raise RunError(
            f"Cannot copy the earlier run to {copy}: {error}. Fix that and run the same command "
            "again; no trial is lost."
        ) from error
    store.copy_to(copy / "trials.db")
    return copy
