"""Backtests the baselines on the holdout, for comparison with the final model."""

from dataclasses import dataclass, replace

from tsforecast._base.deadline import Deadline
from tsforecast._base.notes import collect_notes, note
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest
from tsforecast.forecast.calibration import calibrate_baseline, scores_quantiles
from tsforecast.forecast.candidates import Candidate
from tsforecast.forecast.ensemble import Combiner
from tsforecast.forecast.refit import OUT_OF_TIME, RefitTask, Stage, refit_all
from tsforecast.plugin.running import leaks_of
from tsforecast.search.executors.base import Executor
from tsforecast.search.job import Job, baseline_key
from tsforecast.search.tuning import Searches, series_served


@dataclass(frozen=True)
class Baselines:
    holdouts: dict[str, dict[int, Backtest]]
    """By name, then by the series' index. A baseline that failed is absent."""
    leaks: list[str]
    without_covariates: frozenset[str] = frozenset()
    """The names of those that say that they leave out covariates."""


def backtest_baselines(
    config: Config, job: Job, searches: Searches, executor: Executor, deadline: Deadline
) -> Baselines:
    every_series = range(len(job.collection))
    if not any(job.splits.holdout_plan(len(series)) for series in job.collection):
        return Baselines({}, [])
    tasks = [(name, task) for name in config.baselines for task in _tasks(name, job, searches)]
    candidates: dict[str, dict[int, list[Candidate]]] = {}
    leaks = []
    calibrated = scores_quantiles(config)
    # Quantiles need the validation errors, even for the holdout.
    stages: tuple[Stage, ...] = ("validation", "holdout") if calibrated else ("holdout",)
    requests = [replace(task, stages=stages, with_spreads=calibrated) for _, task in tasks]
    with collect_notes() as notes:
        results = refit_all(job, requests, executor, deadline)
    without_covariates = set()
    for text in notes:  # a member of the final model may have the same name
        subject, _, rest = text.partition(" does not ")
        if rest.startswith("use the covariates"):
            without_covariates.add(subject)
        note(f"The baseline {text}" if subject in config.baselines else text)
    for (name, task), refits in zip(tasks, results, strict=True):
        model = job.trees[task.tree].build(task.point)
        leaks += [f"The baseline {name}: {leak}" for leak in leaks_of(model)]
        alone = [Candidate(name, 1.0, model, refits)]
        candidates.setdefault(name, {}).update(dict.fromkeys(task.indexes, alone))
    holdouts = {}
    for name, by_series in candidates.items():
        own = [alone[0].refits[index] for index, alone in by_series.items()]
        problems = [refit.problems["holdout"] for refit in own if "holdout" in refit.problems]
        if any(OUT_OF_TIME in refit.problems.values() for refit in own):
            note(f"The baseline {name} is skipped, because {OUT_OF_TIME}.")
            continue
        if not any(refit.holdout for refit in own):
            why = next(iter(problems), "too short")
            note(f"The baseline {name} is skipped, because it failed on the holdout: {why}")
            continue
        own_job = job.for_tree(baseline_key(name))
        combiner = Combiner(own_job, f"The baseline {name}")
        done = {i: combiner.holdout(by_series.get(i, []), i) for i in every_series}
        holdouts[name] = {index: backtest for index, backtest in done.items() if backtest}
        if calibrated:
            validation = {
                i: b for i, alone in by_series.items() if (b := combiner.validation(alone, i))
            }
            tuned = searches.baselines.get(name, [])
            holdouts[name] = calibrate_baseline(config, own_job, tuned, validation, holdouts[name])
        combiner.note_substitutions()
    return Baselines(holdouts, leaks, frozenset(without_covariates))


def _tasks(name: str, job: Job, searches: Searches) -> list[RefitTask]:
    """The baseline as it is given, or if it was tuned, the best trial of each of its searches."""
    key = baseline_key(name)
    if name not in searches.baselines:
        return [RefitTask(key, {}, range(len(job.collection)))]
    successful = [search for search in searches.baselines[name] if search.ranking]
    return [
        RefitTask(key, search.ranking[0].point, series_served(search, job)) for search in successful
    ]
