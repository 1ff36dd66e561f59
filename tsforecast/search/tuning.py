"""The search stage: tunes a study's model, and those of its baselines that need a search."""

import hashlib
import json
import math
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tsforecast._base import progress
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import RunError
from tsforecast._base.messages import count, names, params_text
from tsforecast._base.notes import note
from tsforecast.config.parser import Config
from tsforecast.evaluation.plans import plan_names
from tsforecast.evaluation.scores import metric_name
from tsforecast.evaluation.weights import weights_of
from tsforecast.executors.base import Executor
from tsforecast.plugin.parameters import keys_with_role
from tsforecast.problem import MODEL, Problem, baseline_key
from tsforecast.search.callbacks import Callbacks
from tsforecast.search.loop import Searcher, SearchResult, StopReason, Target
from tsforecast.search.racing import FEWEST_UNITS
from tsforecast.search.store import MAIN, Store, Trial
from tsforecast.search.trial import race_units
from tsforecast.space.tree import Branch, Node, PluginNode, family_of

_STORED_NOTE = "from-trial"  # trials.db keeps the text of a note, and not its code
_BUDGET_KEYS = {StopReason.TRIALS: "search.trials", StopReason.SEARCH_SECONDS: "search.seconds"}


class AllTrialsFailedError(RunError):
    """The search ended without one complete trial."""


@dataclass(frozen=True)
class Searches:
    """The finished searches. A tree has one, or one for each series with `tuning: each`."""

    model: list[SearchResult]
    baselines: dict[str, list[SearchResult]]
    """By name. A baseline that needed no search is absent."""
    resumed: int
    """How many of the model's trials came from an earlier run."""
    seconds: float
    """The time spent on the model's trials, earlier runs included."""
    other_notes: dict[str, int]
    """Notes that only trials outside the final model made, with how many made each."""


def tune(
    config: Config,
    problem: Problem,
    store: Store,
    executor: Executor,
    deadline: Deadline,
    callbacks: Callbacks,
) -> Searches:
    searcher = Searcher(problem, config.strategy, config.budget, executor, store, deadline)
    model = _search_tree(
        config, replace(searcher, callback=callbacks.trial_finished), MODEL, config.name
    )
    resumed = sum(search.resumed for search in model)
    if not any(search.ranking for search in model):
        cause = commonest_failure(model)
        raise AllTrialsFailedError(f"Every trial failed. The commonest cause: {cause}")
    _note_search(config, problem, store, model, resumed)
    other_notes = _pass_on_notes(model)
    baselines = {}
    for name in _searched_baselines(config, problem):
        baselines[name] = _search_tree(config, searcher, baseline_key(name), name)
        _note_baseline(name, baselines[name])
    seconds = sum(store.elapsed(search.target.label) for search in model)
    return Searches(model, baselines, resumed, seconds, other_notes)


def targets_of(config: Config, problem: Problem) -> list[Target]:
    """Every search that `tune` runs: the model's, then the baselines'."""
    trees = [MODEL, *map(baseline_key, _searched_baselines(config, problem))]
    return [target for tree in trees for target in _targets(config, problem, tree)]


def _searched_baselines(config: Config, problem: Problem) -> list[str]:
    """Without a holdout that is all that can be validated, since only those can be compared."""

    def is_searched(name: str, tree: Node) -> bool:
        if tree.space().dimensions or problem.splits.holdout:
            return bool(tree.space().dimensions)
        if not plan_names(tree):
            return True
        run = problem.validate(baseline_key(name), tree.build({}), problem.scored)
        if run.failures:
            text = f"The baseline {name} is skipped: a plan with blanks needs a holdout."
            note(text, code="baseline-skipped")
        return not run.failures

    return [name for name, tree in config.baselines.items() if is_searched(name, tree)]


def _targets(config: Config, problem: Problem, tree: str) -> list[Target]:
    ensemble = config.keys.ensemble
    top = ensemble.top or 1
    # A tuned baseline is averaged like the model, or the comparison would flatter the model.
    shared = Target(MAIN, tree, problem.scored, most_varied=top if ensemble.diverse else 0)
    if tree == MODEL:
        shared = replace(
            shared,
            top=1 if ensemble.diverse else top,
            per_family=ensemble.per_family,
            objectives=problem.objectives,
            pick=config.keys.pick,
        )
    else:
        digest = hashlib.sha256(json.dumps(problem.trees[tree].written()).encode()).hexdigest()[:12]
        shared = replace(shared, label=f"baseline {digest}")
    if config.keys.tuning == "each" and problem.many:
        ids = {index: problem.panel[index].id for index in problem.scored}
        return [
            replace(shared, label=f"{shared.label}/{id}", indexes=[index], series_id=id)
            for index, id in ids.items()
        ]
    return [shared]


def planned_trials(config: Config, problem: Problem, tree: str = MODEL) -> int:
    searches = len(problem.scored) if config.keys.tuning == "each" else 1
    return searches * int(min(_trials_for(config, problem, tree), problem.trees[tree].space().size))


def _trials_for(config: Config, problem: Problem, tree: str) -> int:
    space = problem.trees[tree].space()
    return config.budget.trials or (
        config.strategy.default_trials(space) if space.dimensions else 1
    )


def with_trials_for_kept(config: Config, problem: Problem, store: Store) -> Config:
    """For a study that leaves `search.trials` open: the default number, besides those kept."""
    kept = store.manifest().kept
    if not kept:
        return config
    spaces = (tree.space() for tree in problem.trees.values())
    defaults = [config.strategy.default_trials(space) for space in spaces if space.dimensions]
    trials = max(kept.values()) + max(defaults, default=1)
    return replace(config, budget=config.budget.model_copy(update={"trials": trials}))


def series_served(search: SearchResult, problem: Problem) -> Sequence[int]:
    """The series that a search's best trials forecast. A shared search serves them all."""
    return search.target.indexes if search.target.series_id else range(len(problem.panel))


def best_score(searches: Sequence[SearchResult], problem: Problem) -> float | None:
    """The best trial's validation score, averaged over the searches; None if all failed."""
    complete = [search for search in searches if search.ranking]
    scaled = [search for search in complete if search.target.indexes[0] not in problem.unscaled]
    scores = [search.ranking[0].outcome.score or 0.0 for search in scaled or complete]
    weights = [problem.weight(search.target.indexes[0]) for search in scaled or complete]
    if len(scores) < 2:
        return scores[0] if scores else None
    return float(np.average(scores, weights=weights if any(weights) else None))


def best_params(searches: Sequence[SearchResult]) -> dict[str, Any]:
    """The best trial's point, or with a search for each series, a point for each id."""
    by_id = {s.target.series_id: s.ranking[0].point for s in searches if s.ranking}
    return by_id.get("", by_id)


def commonest_failure(searches: Sequence[SearchResult]) -> str:
    errors = Counter(trial.outcome.error for search in searches for trial in search.trials)
    error, times = errors.most_common(1)[0]
    return f"{error} ({times} of {errors.total()} trials)"


def _note_search(
    config: Config, problem: Problem, store: Store, model: Sequence[SearchResult], resumed: int
) -> None:
    """Tell the user what shaped the search of the model, and which keys had no effect."""
    if _was_cut_short(model):
        tree = problem.model
        tried = {family_of(tree, trial.point) for search in model for trial in search.trials}
        offered = tree.options if isinstance(tree, Branch) else ()
        untried = [str(family) for family in offered if family not in tried]
        left_out = f" There was no time for {names(untried)}." if untried else ""
        note(
            "The search was cut short by the time limit, so the forecast depends on the "
            f"machine's speed.{left_out} The same command goes on with it.",
            code="search-cut-short",
        )
    _note_kept_trials(model, store)
    if config.budget.prune and MODEL in problem.by_protocol and len(model[0].target.indexes) == 1:
        note(
            f"search.prune has no effect, because {config.keys.validation.scheme} scores a series "
            "in one piece. Use scheme: rolling, or remove the key.",
            code="prune-has-no-effect",
        )
    races = config.budget.race and race_units(problem, MODEL, model[0].target.indexes)
    if config.budget.race and not races:
        note(
            f"search.race has no effect. It needs {FEWEST_UNITS} series in a search, or as many "
            "rolling origins with a refit at each. Raise validation.origins, or remove the key.",
            code="race-has-no-effect",
        )
    is_halved = any(trial.outcome.fidelity_losses for search in model for trial in search.trials)
    if config.budget.halving and not is_halved:
        note(
            "search.halving has no effect, because the model has no training budget to cut. A "
            'plugin marks one with role="fidelity", and sklearn names it in its key fidelity.',
            code="halving-has-no-effect",
        )
    if config.budget.repeats > 1 and not _takes_seed(problem.model):
        note(
            "search.repeats has no effect, because the model leaves no seed to the study. Leave "
            'its seed out. A plugin marks one with role="seed".',
            code="repeats-have-no-effect",
        )
    if races or is_halved:
        _note_other_ensemble(model[0].target, store, resumed)
    weights = weights_of(problem.metric)
    if weights:
        by = " and by ".join(
            "series" if key == "series_weights" else "lead time" for key in weights
        )
        note(
            f"The validation and holdout scores, and the verdicts, are weighted by {by}.",
            code="weighted-scores",
        )
    if problem.unscaled:
        note(
            f"Series {names([problem.panel[index].id for index in problem.unscaled])}: left out of "
            f"the validation {metric_name(problem.metric)}, because the scale is zero or rests "
            "on too few values.",
            code="validation-without-scale",
        )


def _takes_seed(tree: Node) -> bool:
    """Whether a plugin in the tree leaves its seed to the study."""
    if isinstance(tree, PluginNode) and keys_with_role(tree.plugin, "seed") - tree.entries.keys():
        return True
    return any(map(_takes_seed, tree.children()))


def _pass_on_notes(searches: Sequence[SearchResult]) -> dict[str, int]:
    """Repeat the notes of the chosen trials, and sum up those of the others in one note."""
    best = [text for s in searches for trial in s.chosen for text in trial.outcome.notes]
    for text in best:
        note(text, code=_STORED_NOTE)
    every = Counter(text for s in searches for trial in s.trials for text in trial.outcome.notes)
    shown = set(best)
    others = {text: times for text, times in every.most_common() if text not in shown}
    if others:
        text, times = next(iter(others.items()))
        text = f"In {count(times, 'trial')} outside the final model: {text}"
        if len(others) > 1:
            text += f" result.json has {len(others) - 1:,} more, under search.notes."
        note(text, code="other-trials")
    return others


def _note_kept_trials(searches: Sequence[SearchResult], store: Store) -> None:
    kept = sum(store.manifest().kept.values())
    if not kept:
        return
    note(
        f"The search carried on from {count(kept, 'trial')} that ran before a range was widened or "
        "search.start changed.",
        code="warm-start",
    )
    reasons = {search.stop for search in searches}
    spent = [key for reason, key in _BUDGET_KEYS.items() if reason in reasons]
    if spent and sum(len(search.trials) for search in searches) == kept:
        note(
            f"No trial has run since, because those trials use up {spent[0]}. Raise it to search "
            "the wider ranges.",
            code="warm-start-without-budget",
        )


def _note_other_ensemble(target: Target, store: Store, resumed: int) -> None:
    """A race drops the trials that the ensemble would not use, and `ensemble` may change later."""
    manifest = store.manifest()
    ensemble = (target.top, target.per_family)
    if not resumed or manifest.raced_for is None:
        store.write(replace(manifest, raced_for=ensemble))
    elif manifest.raced_for != ensemble:
        note(
            "The earlier trials were raced under another ensemble.top or ensemble.per_family, so "
            "some that this ensemble would hold may have been dropped. --overwrite races afresh.",
            code="raced-for-other-ensemble",
        )


def _was_cut_short(searches: Sequence[SearchResult]) -> bool:
    return any(search.stop is StopReason.RUN_SECONDS for search in searches)


def _note_baseline(name: str, searches: Sequence[SearchResult]) -> None:
    if _was_cut_short(searches):
        note(
            f"The search of the baseline {name} was cut short by the time limit, so the "
            "comparison may flatter the model. The same command goes on with it.",
            code="baseline-search-cut-short",
        )
    best = [search.ranking[0].outcome for search in searches if search.ranking]
    failed = [search.target.series_id for search in searches if not search.ranking]
    if not best:
        note(
            f"The baseline {name} is skipped, because it failed: {commonest_failure(searches)}",
            code="baseline-skipped",
        )
    elif failed:
        note(
            f"Series {names(failed)}: the baseline {name} failed in validation.",
            code="baseline-failed",
            series=failed,
        )
    for outcome in best:
        if outcome.error:
            note(
                f"In the validation of the baseline {name}, {outcome.error}",
                code="baseline-fallback",
            )
        for text in outcome.notes:
            note(text, code=_STORED_NOTE)


def _search_tree(config: Config, searcher: Searcher, tree: str, title: str) -> list[SearchResult]:
    problem = searcher.problem
    budget = config.budget.model_copy(update={"trials": _trials_for(config, problem, tree)})
    searcher = replace(searcher, budget=budget)
    targets = _targets(config, problem, tree)
    stored = [trial for target in targets for trial in searcher.store.trials(target.label)]
    starts = [start for start in budget.start if isinstance(start, dict)] if tree == MODEL else []
    best = _BestSoFar(problem)
    progress.stage(f"Tuning {title}")
    progress.expect(planned_trials(config, problem, tree), "trials", len(stored))
    for trial in stored:
        best.consider(trial)

    def on_trial(trial: Trial) -> None:
        best.consider(trial)
        progress.advance()

    seconds = (budget.seconds or math.inf) / len(targets)
    results = []
    try:
        for done, target in enumerate(targets):
            deadline = searcher.deadline.share(1 / (len(targets) - done))
            results.append(
                replace(searcher, deadline=deadline).search(target, starts, seconds, on_trial)
            )
    except KeyboardInterrupt:
        progress.clear()
        print(f"\nBest so far for {title}: {best.text}", file=sys.stderr)
        raise
    return results


@dataclass
class _BestSoFar:
    """For the progress line, and for the message after Ctrl-C."""

    problem: Problem
    loss: float = math.inf
    text: str = "none"

    def consider(self, trial: Trial) -> None:
        score = trial.outcome.score
        if score is not None and self.problem.loss(score) < self.loss:
            self.loss = self.problem.loss(score)
            self.text = f"{score:.6g}, with {params_text(trial.point)}"
            progress.detail(f"best {score:.4g}")
