"""Backtests the baselines on the holdout, for comparison with the final model."""

from dataclasses import dataclass

from tsforecast._base.deadline import Deadline
from tsforecast._base.notes import collect_notes, note
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import OUT_OF_TIME, ModelRun
from tsforecast.executors.base import Executor
from tsforecast.forecast.calibration import with_calibrated_quantiles
from tsforecast.forecast.ensemble import Ensemble, Member
from tsforecast.forecast.tasks import ModelTask, run_tasks
from tsforecast.plugin.running import leaks_of
from tsforecast.problem import Problem, baseline_key
from tsforecast.search.tuning import Searches, series_served


@dataclass(frozen=True)
class Baselines:
    holdouts: dict[str, Backtest]
    """By name. A baseline that failed is absent."""
    leaks: list[str]
    without_covariates: set[str]
    """The names of those that say that they leave out covariates."""


def backtest_baselines(
    problem: Problem, searches: Searches, executor: Executor, deadline: Deadline
) -> Baselines:
    baselines = Baselines({}, [], set())
    for name in problem.baselines if problem.holdout.origins else ():
        ensemble = _as_ensemble(problem, name, searches)
        with collect_notes() as notes:
            holdout = _holdout(problem, name, ensemble, searches, executor, deadline)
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


def _as_ensemble(problem: Problem, name: str, searches: Searches) -> Ensemble:
    """The baseline as it is given, or if it was tuned, the best trial of each of its searches."""
    tree = problem.baselines[name]
    if name in searches.baselines:
        successful = [search for search in searches.baselines[name] if search.ranking]
        chosen = [
            (search.ranking[0].point, series_served(search, problem)) for search in successful
        ]
    else:
        chosen = [({}, range(len(problem.data)))]
    members = (
        Member(name, tree.build(point), dict.fromkeys(served, 1.0)) for point, served in chosen
    )
    return Ensemble(tuple(members), f"The baseline {name}")


def _holdout(
    problem: Problem,
    name: str,
    ensemble: Ensemble,
    searches: Searches,
    executor: Executor,
    deadline: Deadline,
) -> Backtest | None:
    if not ensemble.members:
        return None
    key = baseline_key(name)
    # Quantiles need the validation errors, even for the holdout.
    splits = (
        [problem.holdout, problem.validation] if problem.scores_quantiles else [problem.holdout]
    )
    tasks = [
        ModelTask(
            member.model,
            split.only(member.weights),
            problem.scores_quantiles,
            problem.is_cleaned(key),
        )
        for split in splits
        for member in ensemble.members
    ]
    runs = run_tasks(tasks, executor, deadline)
    on_holdout = runs[: len(ensemble.members)]
    whole = ModelRun.joined(on_holdout)
    why = ""
    if any(run.is_cut_off for run in runs):
        why = f"{OUT_OF_TIME.text}."
    elif not len(whole.backtest):
        failure = next((failure.text for failure in whole.failures.values()), "too short")
        why = f"it failed on the holdout: {failure}"
    if why:
        note(f"The baseline {name} is skipped, because {why}", code="baseline-skipped")
        return None
    data = problem.data_for(key)
    holdout = ensemble.backtest(on_holdout, data, problem.holdout)
    if not problem.scores_quantiles:
        return holdout
    validation = ensemble.combine(runs[len(ensemble.members) :], data)
    return with_calibrated_quantiles(
        problem, data, searches.baselines.get(name, []), validation, holdout
    )
