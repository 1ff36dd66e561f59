"""Checks that stored trials are comparable with new ones, by scoring a few of them again.

That covers all that a score depends on: plugins, built-in or not, the objects that they hold, the
metric, and the libraries underneath.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.cache import forget_all
from tsforecast._base.errors import InputError
from tsforecast._base.notes import note
from tsforecast._base.trust import imports_in
from tsforecast.config.parser import Config
from tsforecast.discovery.third_party import packages_of
from tsforecast.executors.base import Executor, Lost, map_all
from tsforecast.plugin.ranges import Point
from tsforecast.problem import Problem
from tsforecast.search.loop import Target
from tsforecast.search.racing import Part, Rung
from tsforecast.search.resume.identity import START_AFRESH
from tsforecast.search.store import Outcome, Store, Trial
from tsforecast.search.trial import TrialTask
from tsforecast.search.tuning import targets_of
from tsforecast.space.tree import unwritable_in

_TOLERANCE = 1e-4  # relative: machines round differently, and an iterative solver magnifies that
_REPEATS = 5  # of a trial whose score differs, to tell a random model from a changed one
_MOST_DEVIATIONS = 10  # from the repeats' mean; a normal score exceeds it once in 1,000 checks
_SLOWER_MACHINE = 3  # times its stored seconds, which a trial may take when it is scored again


class ChangedScoresError(InputError):
    """Today's code no longer gives the stored scores."""


@dataclass(frozen=True)
class _RescoreTask:
    """Scores a stored trial again. A worker calls it with the problem."""

    target: Target
    trial: Trial
    clears_cache: bool = False
    """For a repeat, since a cached fit would hide that a model is random."""

    def plugins(self, problem: Problem) -> Collection[type]:
        return TrialTask(self.target.tree, self.trial.point, ()).plugins(problem)

    def __call__(self, problem: Problem) -> Outcome:
        if self.clears_cache:
            forget_all()
        target = self.target
        is_pruned = self.trial.outcome.state == "pruned"
        rungs = [Rung(Part.QUARTER, bar=-math.inf)] if is_pruned else []
        return TrialTask(target.tree, self.trial.point, target.indexes, rungs)(problem)


@dataclass(frozen=True)
class _Mismatch:
    evidence: str
    is_change: bool
    """False if the trial is random, or could not be scored again."""


def check_scores(
    config: Config,
    problem: Problem,
    store: Store,
    executor: Executor,
    points: Mapping[tuple[str, int], Point],
) -> None:
    """Raise ChangedScoresError if a sample of the stored trials now scores differently.

    `points` replace stored points, by search and trial number.
    """
    tasks = []
    for target in targets_of(config, problem):
        trials = [
            replace(trial, point=points.get((target.label, trial.number), trial.point))
            for trial in store.trials(target.label)
        ]
        tasks += [_RescoreTask(target, trial) for trial in _sample(trials, target, config, problem)]
    seconds = config.budget.trial_seconds
    if seconds and tasks:
        seconds = max(seconds, _SLOWER_MACHINE * max(task.trial.outcome.seconds for task in tasks))
    unchecked = {}
    for task, reply in zip(tasks, map_all(executor, tasks, seconds), strict=True):
        replies = [reply]
        if isinstance(reply, Outcome) and _differing_scores(task, reply):
            repeats = [replace(task, clears_cache=True)] * (_REPEATS - 1)
            replies += map_all(executor, repeats, seconds)
        mismatch = _mismatch(task, replies)
        if mismatch and mismatch.is_change:
            raise ChangedScoresError(
                f"{store.path.parent} holds trials of a different study: the code of the "
                f"{task.target.tree} or of the metric changed, as after an edit or an upgrade "
                f"({mismatch.evidence}). {START_AFRESH}"
            )
        if mismatch:
            unchecked[task.target.tree] = mismatch.evidence
    for tree, evidence in unchecked.items():
        note(
            f"The earlier trials of the {tree} are kept, but their code cannot be checked: "
            f"{evidence}. If it has changed, start afresh with --overwrite.",
            code="scores-not-checked",
        )


def _sample(
    trials: Sequence[Trial], target: Target, config: Config, problem: Problem
) -> list[Trial]:
    """The best trial, the latest, and the best with each option of each choice.

    For the user's own code, also those at the ends of each range: an edit such as a cap may touch
    only one end.
    """
    # Racing and halving only estimate the score of a trial that they stop.
    unscored = ("failed",) if config.budget.prune else ("failed", "pruned")
    scored = [trial for trial in trials if trial.outcome.state not in unscored]
    ranked = sorted(
        scored, key=lambda t: (t.outcome.state != "complete", problem.loss(_score_of(t.outcome)))
    )
    chosen = [*ranked[:1], *scored[-1:]]
    if _runs_users_code(config, problem, target.tree):
        chosen += _at_range_ends(ranked)
    covered = {option for trial in chosen for option in _options_of(trial)}
    for trial in ranked:
        if not _options_of(trial) <= covered:
            chosen.append(trial)
            covered |= _options_of(trial)
    return list({trial.number: trial for trial in chosen}.values())


def _at_range_ends(ranked: Sequence[Trial]) -> list[Trial]:
    best_by_value: dict[str, dict[float, Trial]] = defaultdict(dict)
    for trial in ranked:
        for name, value in trial.point.items():
            if _is_number(value):
                best_by_value[name].setdefault(value, trial)
    return [best[end(best)] for best in best_by_value.values() for end in (min, max)]


def _options_of(trial: Trial) -> set[tuple[str, object]]:
    """Without choices among numbers, which run the same code as one another."""
    return {(name, value) for name, value in trial.point.items() if not _is_number(value)}


def _is_number(value: object) -> bool:
    return type(value) in (int, float)


def _runs_users_code(config: Config, problem: Problem, tree: str) -> bool:
    """Whether a score depends on a plugin that is not built in, or on an object of the user's."""
    node = problem.trees[tree]
    written = node.written()
    packages = packages_of({*node.plugins(), *map(type, config.metrics)})
    return bool(packages or unwritable_in(written) or imports_in(written))


def _mismatch(task: _RescoreTask, replies: Sequence[Outcome | Lost]) -> _Mismatch | None:
    """How a stored trial compares with its new outcomes. None if the first one agrees with it."""
    trial = f"trial {task.trial.number}"
    outcomes = [reply for reply in replies if isinstance(reply, Outcome)]
    if len(outcomes) < len(replies):
        return _Mismatch(f"{trial} ran out of time or crashed when it was scored again", False)
    differing = _differing_scores(task, outcomes[0])
    if not differing:
        return None
    name = differing[0]
    stored = _scores_of(task.trial.outcome, task.target)[name]
    scores = np.array([_scores_of(outcome, task.target)[name] for outcome in outcomes])
    before = f"by {name}, {trial} scored {stored:.6g}" if name else f"{trial} scored {stored:.6g}"
    if np.isnan(scores).all():
        return _Mismatch(f"{before}, and now fails: {outcomes[0].error}", True)
    # If only some repeats failed, the mean is NaN, and the trial counts as random.
    if abs(stored - scores.mean()) > _MOST_DEVIATIONS * scores.std(ddof=1):
        return _Mismatch(f"{before}, and now scores {scores.mean():.6g}", True)
    return _Mismatch(f"{trial} gives another score each time", False)


def _differing_scores(task: _RescoreTask, outcome: Outcome) -> list[str]:
    stored = _scores_of(task.trial.outcome, task.target)
    return [
        name
        for name, score in _scores_of(outcome, task.target).items()
        if not math.isclose(score, stored[name], rel_tol=_TOLERANCE, abs_tol=1e-12)
    ]


def _scores_of(outcome: Outcome, target: Target) -> dict[str, float]:
    """The study's metric under the name "", and each objective that is a metric. NaN if failed."""
    scores = {"": _score_of(outcome)}
    for index, objective in enumerate(target.objectives):
        if objective.metric is not None:
            scores[objective.name] = outcome.objectives[index] if outcome.objectives else math.nan
    return scores


def _score_of(outcome: Outcome) -> float:
    score = outcome.early_score if outcome.state == "pruned" else outcome.score
    return math.nan if score is None else score
