"""Backtests the baselines on the holdout, for comparison with the final model."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.deadline import Deadline
from tsforecast._base.notes import collect_notes, note
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import OUT_OF_TIME
from tsforecast.evaluation.plans import plan_name, planned
from tsforecast.evaluation.running import FALLBACKS, last_value_backtest
from tsforecast.evaluation.splits import Split
from tsforecast.executors.base import Executor
from tsforecast.executors.local import InProcess
from tsforecast.forecast.calibration import with_calibrated_quantiles
from tsforecast.forecast.ensemble import Ensemble, Member
from tsforecast.forecast.tasks import ModelTask, run_tasks
from tsforecast.plugin.running import leaks_of
from tsforecast.problem import Problem, baseline_key
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches, series_served


@dataclass(frozen=True)
class Baselines:
    holdouts: dict[str, Backtest]
    """By name. A baseline that failed is absent."""
    leaks: list[str]
    without_covariates: set[str]
    """The names of those that say that they leave out covariates."""
    plans: dict[str, str]
    """By name, the header of each that is a column of the data."""


def backtest_baselines(
    problem: Problem, searches: Searches, executor: Executor, deadline: Deadline
) -> Baselines:
    baselines = Baselines({}, [], set(), {})
    for name in problem.baselines if problem.holdout.origins else ():
        ensemble = _as_ensemble(problem, name, searches)
        plan = plan_name(ensemble.members[0].model) if len(ensemble.members) == 1 else ""
        if plan:
            baselines.plans[name] = plan
            baselines.holdouts.update(_plan_holdout(problem, name, plan))
            continue
        with collect_notes() as notes:
            tuning = searches.baselines.get(name, [])
            tree = baseline_key(name)
            if name in FALLBACKS and deadline.left() is not None:
                # They take next to no time, and without them the scores would say nothing.
                here = InProcess(problem)
                holdout = holdout_of(problem, tree, ensemble, tuning, here, Deadline())
            else:
                holdout = holdout_of(problem, tree, ensemble, tuning, executor, deadline)
        for made in notes:
            if made.code == "unused-covariates":  # a member of the final model may have its name
                baselines.without_covariates.add(name)
                note(f"The baseline {made}", code=made.code)
            else:
                note(made)
        leaks = (leak for member in ensemble.members for leak in leaks_of(member.model))
        baselines.leaks.extend(f"The baseline {name}: {leak}" for leak in leaks)
        if holdout is not None:
            baselines.holdouts[name] = holdout
    return baselines


def _plan_holdout(problem: Problem, name: str, plan: str) -> dict[str, Backtest]:
    """The plan as it is, without limits or a fallback, and with no forecast where it is blank."""
    data = problem.data.uncleaned

    def backtest(split: Split) -> Backtest:
        naive = last_value_backtest(data, split)
        cells = planned(plan, naive, data.panel)
        forecasts = np.where(np.isnan(cells), naive.forecasts, cells)
        actual = np.where(np.isnan(cells), np.nan, naive.actual)
        return replace(naive, forecasts=forecasts, actual=actual)

    holdout = backtest(problem.holdout)
    if not holdout.scored.any():
        text = f"The baseline {name} is skipped, because '{plan}' is blank on the holdout."
        note(text, code="baseline-skipped")
        return {}
    if problem.scores_quantiles:
        validation = backtest(problem.validation)
        holdout = with_calibrated_quantiles(problem, data, [], validation, holdout)
    return {name: replace(holdout, forecasts=planned(plan, holdout, data.panel))}


def _as_ensemble(problem: Problem, name: str, searches: Searches) -> Ensemble:
    """The baseline as it is given, or if it was tuned, the chosen trials of each search."""
    tree = problem.baselines[name]
    members = [
        Member(name, tree.build(trial.point), dict.fromkeys(series_served(search, problem), 1.0))
        for search in searches.baselines.get(name, ())
        for trial in search.chosen
    ]
    if name not in searches.baselines:
        members = [Member(name, tree.build({}), dict.fromkeys(range(len(problem.data)), 1.0))]
    return Ensemble(tuple(members), f"The baseline {name}")


def holdout_of(
    problem: Problem,
    tree: str,
    ensemble: Ensemble,
    searches: Sequence[SearchResult],
    executor: Executor,
    deadline: Deadline,
) -> Backtest | None:
    """Of a model to compare with, or None if it fails. `searches` are those that tuned it."""
    if not ensemble.members:
        return None
    # Quantiles need the validation errors, even for the holdout.
    splits = (
        [problem.holdout, problem.validation] if problem.scores_quantiles else [problem.holdout]
    )
    tasks = [
        ModelTask(
            member.model,
            split.only(member.weights),
            problem.scores_quantiles,
            problem.is_cleaned(tree),
            is_alone=len(ensemble.members) == 1,
        )
        for split in splits
        for member in ensemble.members
    ]
    runs = run_tasks(tasks, executor, deadline)
    on_holdout = runs[: len(ensemble.members)]
    why = ""
    if any(run.is_cut_off for run in runs):
        why = f"{OUT_OF_TIME.text}."
    elif not any(len(run.backtest) for run in on_holdout):
        failures = (failure.text for run in on_holdout for failure in run.failures.values())
        failure = next(failures, "too short")
        why = f"it failed on the holdout: {failure}"
    if why:
        note(f"{ensemble.title} is skipped, because {why}", code="baseline-skipped")
        return None
    data = problem.data_for(tree)
    holdout = ensemble.backtest(on_holdout, data, problem.holdout)
    if not problem.scores_quantiles:
        return holdout
    validation = ensemble.combine(runs[len(ensemble.members) :], data)
    return with_calibrated_quantiles(problem, data, searches, validation, holdout)
