"""Scores the final model against the baselines, and gathers all that a run reports."""

import platform
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from importlib.metadata import version

import numpy as np

from tsforecast._base.messages import names
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import by_seasons
from tsforecast._base.version import VERSION
from tsforecast.config.objectives import SIZE, directions
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.evaluation.intervals.coverage import check_coverage
from tsforecast.evaluation.scores import all_scores, metric_name
from tsforecast.forecast.baselines import Baselines
from tsforecast.forecast.calibration import Calibration, scores_quantiles
from tsforecast.forecast.ensemble import FinalModel
from tsforecast.forecast.recipe import Recipe
from tsforecast.health.findings import findings
from tsforecast.plugin.size import size_of
from tsforecast.results.headline import accuracy
from tsforecast.results.leaderboard import better_member, leaderboard
from tsforecast.results.record import (
    RESULT_FORMAT,
    BestTrial,
    Record,
    SearchRecord,
)
from tsforecast.results.run import Run
from tsforecast.results.series_scores import FINAL_MODEL, series_score_table
from tsforecast.results.verdicts import judge
from tsforecast.search.job import Job
from tsforecast.search.tuning import Searches, best_params, best_score
from tsforecast.space.tree import name_of, write

_MOST_HEALTH_CASES = 20
_LIBRARIES = ("numpy", "scipy", "statsmodels", "statsforecast", "optuna", "deap", "mlflow")


def assemble_run(
    config: Config,
    dataset: Dataset,
    job: Job,
    searches: Searches,
    final: FinalModel,
    baselines: Baselines,
    calibration: Calibration,
    notes: list[str],
    seconds: float,
) -> Run:
    collection, final = job.collection, replace(final, holdout=calibration.holdout)
    quantiles = scores_quantiles(config)
    with collect_notes() as scoring_notes:
        best = _best_trial(config, job, searches)
        if any(objective.name == SIZE for objective in job.objectives):
            best["final_size"] = _final_size(config, final)
        by_model = {
            name: all_scores(collection, backtests, job.metric, quantiles)
            for name, backtests in {FINAL_MODEL: final.holdout, **baselines.holdouts}.items()
        }
        scores = by_model[FINAL_MODEL].overall
        baseline_scores = {name: by_model[name].overall for name in baselines.holdouts}
        families = leaderboard(config, job, searches, final)
        verdicts, caveat = judge(job, searches, final, baselines, scores, baseline_scores)
    coverage, details = (
        check_coverage(collection, final.holdout, config.keys.intervals) if scores else ({}, None)
    )
    leaks = [config.keys.validation.leak(), *final.leaks, *baselines.leaks]
    every_note = [*dataset.notes, *config.notes, *notes, *_caveats(job), *scoring_notes]
    record = Record(
        format=RESULT_FORMAT,
        name=config.name,
        metric=metric_name(job.metric),
        higher_is_better=job.metric.higher_is_better,
        horizon=config.keys.horizon,
        holdout_size=job.splits.holdout,
        search=_search_record(config, searches),
        best=best,
        ensemble=final.weights,
        weights_per_series=any(candidate.own_weights for candidate in final.candidates),
        leaderboard=families,
        input_importance=_input_importance(final),
        holdout=scores,
        baselines=baseline_scores,
        baseline_params={
            name: params for name, own in searches.baselines.items() if (params := best_params(own))
        },
        verdicts=verdicts,
        verdict_caveat=caveat,
        coverage=coverage,
        calibration=details,
        leaks=list(dict.fromkeys(filter(None, leaks))),
        health=findings(
            job.treated,
            [calendar.labels for calendar in dataset.calendars],
            forecasts=list(final.forecasts),
            gap=job.splits.validation.gap,
            exploded=final.exploded,
            most_cases=_MOST_HEALTH_CASES,
        ),
        notes=list(dict.fromkeys(every_note)),
        timing={"search_seconds": searches.seconds, "run_seconds": seconds},
        mlflow=None,
        versions={"python": platform.python_version(), "tsforecast-hpo": VERSION}
        | {name: version(name) for name in _LIBRARIES},
        data={"fingerprint": dataset.fingerprint(), "series": len(collection)},
    )
    record["accuracy"] = accuracy(record, better_member(job, families, scores))
    if job.objectives:
        record["objectives"] = directions(job.objectives)
    return Run(
        record=record,
        dataset=dataset,
        space=config.model.space(),
        trials={search.target.series_id: search.trials for search in searches.model},
        picked={s.target.series_id: [t.number for t in s.chosen] for s in searches.model},
        final=final,
        baselines=baselines.holdouts,
        series_scores=series_score_table(
            collection, by_model, record["metric"], record["higher_is_better"]
        ),
        columns=calibration.columns,
        recipe=Recipe.of(config, job, calibration.columns),
    )


def _search_record(config: Config, searches: Searches) -> SearchRecord:
    states = Counter(trial.outcome.state for search in searches.model for trial in search.trials)
    return SearchRecord(
        strategy=name_of(type(config.strategy)),
        trials={str(state): count for state, count in states.items()},
        resumed=searches.resumed,
        stopped=Counter(search.stop_reason for search in searches.model).most_common(1)[0][0],
        notes=searches.other_notes,
    )


def _best_trial(config: Config, job: Job, searches: Searches) -> BestTrial:
    best = BestTrial(
        params=best_params(searches.model), score=best_score(searches.model, job) or 0.0
    )
    search = searches.model[0]
    if not search.target.series_id:
        trial = search.ranking[0]
        if trial.outcome.error:
            note(f"In the best trial's validation, {trial.outcome.error}")
        best["trial"] = trial.number
        best["model"] = write(config.model.build(trial.point))
        best["details"] = search.details
        if job.objectives:
            values = zip(job.objectives, trial.outcome.objectives, strict=True)
            best["objectives"] = {objective.name: value for objective, value in values}
    return best


def _final_size(config: Config, final: FinalModel) -> float:
    """The mean over the series, with all of an ensemble's members counted."""
    sizes = [size_of(*(member.fitted for member in members)) for members in final.members]
    size = float(np.mean([each for each in sizes if each is not None] or [0]))
    if size > (limit := config.keys.pick.max.get(SIZE, size)):
        note(
            f"The final model's size is {size:g}, which is above pick.max.size: {limit:g}. The "
            "limit holds for one trial's fit before the holdout, and the final model is fitted on "
            "all the data. Lower the limit to leave room."
        )
    return size


def _input_importance(final: FinalModel) -> dict[str, float]:
    """The members' shares, averaged over the series and by the members' weights."""
    totals: dict[str, float] = {}
    for member in (member for members in final.members for member in members):
        shares = member.fitted.input_importance() if member.fitted and member.weight else None
        for name, share in (shares or {}).items():
            totals[name] = totals.get(name, 0.0) + member.weight * float(share)
    whole = sum(totals.values()) or 1.0
    return {name: totals[name] / whole for name in sorted(totals, key=lambda name: -totals[name])}


def _caveats(job: Job) -> Iterator[str]:
    """Notes on series whose forecasts, scores or intervals mean less than they seem to."""
    collection, splits = job.collection, job.splits
    if still := [series.id for series in collection if np.ptp(series.values) == 0]:
        yield f"Series {names(still)}: the value never changed, so the intervals have no width."
    if unscored := [series.id for series in collection if len(series) <= splits.holdout]:
        yield f"Series {names(unscored)}: too short for the holdout, and left out of its scores."
    latest = max(series.clock[-1] for series in collection)
    if early := [series.id for series in collection if series.clock[-1] < latest]:
        yield (
            f"Series {names(early)}: the data ends before the latest time in the file, and each "
            "forecast starts from its own series' end."
        )
    commonest = by_seasons(collection)[0]
    season = commonest[0].season
    longest = max(map(len, commonest))
    last_plan = splits.holdout_plan(longest) or splits.validation_plan(longest)
    if season > 1 and last_plan and last_plan.origins[0] < 2 * season <= longest:
        yield (
            "The backtests start from less than two seasons, too little for most models to learn "
            "one. The scores are likely too harsh, and the intervals too wide."
        )
