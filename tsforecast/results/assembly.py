"""Scores the final model against the baselines, and gathers all that a run reports."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.messages import count, names
from tsforecast._base.notes import Note, collect_notes, note
from tsforecast._base.panel import by_seasons, current_series
from tsforecast._base.rounding import percent
from tsforecast.config.document import to_yaml
from tsforecast.config.objectives import SIZE, directions
from tsforecast.config.parser import Config
from tsforecast.config.split_sizes import observations_lacking
from tsforecast.data import Dataset
from tsforecast.data.sampling import Sample
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.coverage import check_coverage
from tsforecast.evaluation.scores import all_scores, metric_name
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.verdict import Comparison, compare, verdict_sentence
from tsforecast.forecast.baselines import Baselines
from tsforecast.forecast.calibration import Calibration
from tsforecast.forecast.final_model import FinalModel
from tsforecast.forecast.launches import LaunchModel
from tsforecast.forecast.reconciliation.reconciler import Reconciler
from tsforecast.forecast.settings import ForecastSettings
from tsforecast.forecast.track_record import Tuning, holdout_means
from tsforecast.forecast.tuning_gain import TuningGain
from tsforecast.health.findings import findings
from tsforecast.plugin.size import size_of
from tsforecast.problem import Problem
from tsforecast.results.headline import accuracy, baseline_title
from tsforecast.results.leaderboard import better_member, leaderboard
from tsforecast.results.levels import level_records
from tsforecast.results.record import (
    RESULT_FORMAT,
    BestTrial,
    Record,
    Scores,
    SearchRecord,
    TuningRecord,
    Verdict,
)
from tsforecast.results.run import FINAL_MODEL, Run, matched_label, series_score_table
from tsforecast.results.versions import versions
from tsforecast.search.tuning import Searches, best_params, best_score
from tsforecast.space.tree import name_of, unwritable_in, write

_MOST_HEALTH_CASES = 20  # of each kind in result.json, which would otherwise grow with the panel
_MOST_STARTS = 10  # trials that a retune starts from; each is scored again


def assemble_run(
    config: Config,
    dataset: Dataset,
    problem: Problem,
    searches: Searches,
    final: FinalModel,
    baselines: Baselines,
    gain: TuningGain | None,
    reconciler: Reconciler | None,
    calibration: Calibration,
    notes: Sequence[Note],
    seconds: float,
) -> Run:
    panel = problem.panel
    final = replace(final, holdout=calibration.holdout)
    with collect_notes() as scoring_notes:
        best = _best_trial(config, problem, searches)
        if any(objective.name == SIZE for objective in problem.objectives):
            best["final_size"] = _final_size(config, final)
        matched = {
            name: replace(final.holdout, actual=backtest.actual)
            for name, backtest in baselines.holdouts.items()
            if name in baselines.plans and backtest.scored.sum() < final.holdout.scored.sum()
        }
        holdouts = {FINAL_MODEL: final.holdout, **baselines.holdouts}
        holdouts |= {matched_label(name): backtest for name, backtest in matched.items()}
        by_model = {
            name: all_scores(backtest, panel, problem.metric, problem.scores_quantiles)
            for name, backtest in holdouts.items()
        }
        scores = by_model[FINAL_MODEL].overall
        baseline_scores = {name: by_model[name].overall for name in baselines.holdouts}
        if dataset.launches:
            gap = problem.holdout.gap
            LaunchModel(dataset, gap, config.keys.horizon, None).note(known=())
        families = leaderboard(problem, searches, final)
        verdicts, caveat = _judge(
            problem, searches, final, baselines, matched, scores, baseline_scores
        )
    coverage, details = (
        check_coverage(panel, final.holdout, config.keys.intervals) if scores else ({}, None)
    )
    leaks = [
        config.keys.validation.leak(),
        *final.leaks,
        *baselines.leaks,
    ]
    baseline_params = {name: best_params(tuned) for name, tuned in searches.baselines.items()}
    every_note = [*dataset.notes, *config.notes, *notes, *_caveats(problem), *scoring_notes]
    record = Record(
        format=RESULT_FORMAT,
        name=config.name,
        metric=metric_name(problem.metric),
        higher_is_better=problem.metric.higher_is_better,
        horizon=config.keys.horizon,
        holdout_size=problem.splits.holdout,
        search=_search_record(config, searches),
        best=best,
        ensemble=final.weights,
        weights_per_series=final.has_weights_per_series,
        leaderboard=families.rows,
        input_importance=_input_importance(final),
        holdout=scores,
        baselines=baseline_scores,
        baseline_params={name: params for name, params in baseline_params.items() if params},
        verdicts=verdicts,
        verdict_caveat=caveat,
        coverage=coverage,
        calibration=details,
        leaks=list(dict.fromkeys(filter(None, leaks))),
        health=findings(
            problem.data,
            {index: calendar.labels for index, calendar in enumerate(dataset.calendars)},
            forecasts=final.forecast.rows(),
            gap=problem.splits.validation.gap,
            exploded=final.forecast.exploded,
            most_cases=_MOST_HEALTH_CASES,
        ),
        notes=list(dict.fromkeys(every_note)),
        timing={"search_seconds": searches.seconds, "run_seconds": seconds},
        mlflow=None,
        versions=versions(config),
        data={"fingerprint": dataset.fingerprint(), "series": dataset.series_count},
    )
    if matched:
        record["matched"] = {name: by_model[matched_label(name)].overall for name in matched}
    record["accuracy"] = accuracy(record, better_member(problem, families, scores))
    if gain:
        record["tuning"] = TuningRecord(
            untuned=gain.untuned,
            best_trial=gain.best_trial,
            untuned_validation=gain.untuned_validation,
            overfitted=gain.is_overfitted,
        )
    if problem.sample:
        record["data"]["sample"] = len(problem.sample.ids)
        record["notes"].insert(0, _sample_note(problem.sample))
    if problem.objectives:
        record["objectives"] = directions(problem.objectives)
    if dataset.hierarchy and reconciler:
        others = {name: each for name, each in holdouts.items() if name != FINAL_MODEL}
        record["levels"] = level_records(problem, dataset.hierarchy, final.holdout, others)
        record["reconciliation"] = reconciler.weights
    return Run(
        record=record,
        dataset=dataset,
        data=problem.data,
        space=config.model.space(),
        trials={search.target.series_id: search.trials for search in searches.model},
        picked={s.target.series_id: [t.number for t in s.chosen] for s in searches.model},
        final=final,
        baselines=baselines.holdouts,
        series_scores=series_score_table(
            [series.id for series in panel], by_model, record["metric"], record["higher_is_better"]
        ),
        columns=calibration.columns,
        settings=replace(
            ForecastSettings.of(config, problem, calibration.columns),
            reconciler=reconciler,
            bias_rates=final.bias_rates.get("final"),
        ),
        tuning=_tuning(config, dataset, searches, final.holdout),
    )


def _tuning(config: Config, dataset: Dataset, searches: Searches, holdout: Backtest) -> Tuning:
    """What the saved model keeps for `monitor` and `retune`."""
    study = config.written()
    del study["data"], study["search"]["start"]
    chosen = (trial for search in searches.model for trial in search.chosen)
    points = {repr(t.point): t.point for t in (*chosen, *searches.model[0].ranking) if t.point}
    levels = config.keys.intervals
    return Tuning(
        study="" if unwritable_in(study) else to_yaml(study),
        starts=tuple(points.values())[:_MOST_STARTS],
        holdout=holdout_means(holdout, levels, dataset.bottom_count) if len(holdout) else None,
    )


def _sample_note(sample: Sample) -> Note:
    covered = "" if sample.is_partitioned else " The forecast and the holdout cover all."
    return Note(
        "sample",
        f"The search, the validation scores, the weights and the global fits rest on a sample of "
        f"{len(sample.ids):,} of the {sample.series_count:,} series, as the key sample sets."
        f"{covered}",
    )


def _search_record(config: Config, searches: Searches) -> SearchRecord:
    states = Counter(trial.outcome.state for search in searches.model for trial in search.trials)
    [(commonest_stop, _)] = Counter(search.stop for search in searches.model).most_common(1)
    return SearchRecord(
        strategy=name_of(type(config.strategy)),
        seed=config.budget.seed,
        trials={str(state): count for state, count in states.items()},
        resumed=searches.resumed,
        stopped=commonest_stop.text(config.budget),
        notes=searches.other_notes,
    )


def _best_trial(config: Config, problem: Problem, searches: Searches) -> BestTrial:
    best = BestTrial(
        params=best_params(searches.model), score=best_score(searches.model, problem) or 0.0
    )
    search = searches.model[0]
    if not search.target.series_id:
        trial = search.ranking[0]
        if trial.outcome.error:
            note(f"In the best trial's validation, {trial.outcome.error}", code="best-trial-error")
        best["trial"] = trial.number
        best["model"] = write(config.model.build(trial.point))
        best["details"] = search.details
        if problem.objectives:
            values = zip(problem.objectives, trial.outcome.objectives, strict=True)
            best["objectives"] = {objective.name: value for objective, value in values}
    return best


def _final_size(config: Config, final: FinalModel) -> float:
    """The mean over the series, with all of an ensemble's members counted."""
    sizes = [size_of(*(member.fitted for member in members)) for members in final.members]
    size = float(np.mean([each for each in sizes if each is not None] or [0]))
    limit = config.keys.pick.max.get(SIZE, size)
    if size > limit:
        note(
            f"The final model's size is {size:g}, which is above pick.max.size: {limit:g}. The "
            "limit holds for one trial's fit before the holdout, and the final model is fitted on "
            "all the data. Lower the limit to leave room.",
            code="final-size-over-limit",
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


def _caveats(problem: Problem) -> Iterator[Note]:
    """Notes on series whose forecasts, scores or intervals mean less than they seem to."""
    panel = problem.panel
    last = panel.offsets[1:] - 1
    has_no_holdout = np.array([index not in problem.holdout.origins for index in range(len(panel))])
    has_no_holdout &= problem.splits.holdout > 0
    is_new = problem.validation.stops == 0
    caveats = {
        "constant": (
            panel.lowest[last] == panel.highest[last],
            "the value never changed, so the intervals have no width.",
        ),
        "too-short-for-holdout": (
            has_no_holdout & is_new,
            "too short for the holdout, and left out of its scores.",
        ),
        "ends-before-holdout": (
            has_no_holdout & ~is_new,
            "the data ends before the holdout begins, and is left out of its scores.",
        ),
        "runs-past-holdout": (
            panel.lengths > problem.validation.stops + problem.splits.holdout,
            "the data runs on after the period that the series are tested on, so its latest "
            "values count in no score.",
        ),
        "ends-early": (
            panel.clock[last] < panel.clock[last].max(),
            "the data ends before the latest time in the file, and each forecast starts from its "
            "own series' end.",
        ),
    }
    for code, (applies, text) in caveats.items():
        ids = [panel[index].id for index in np.flatnonzero(applies).tolist()]
        if ids:
            yield Note(code, f"Series {names(ids)}: {text}", series=ids)
    season = by_seasons(panel)[0][0].season
    latest = problem.holdout if problem.holdout.origins else problem.validation
    of_season = [index for index in latest.origins if panel[index].season == season]
    trained_on = max((latest.origins[index][0] for index in of_season), default=0)
    if season > 1 and of_season and trained_on < 2 * season <= panel.lengths[of_season].max():
        yield Note(
            "under-two-seasons",
            "The backtests start from less than two seasons, too little for most models to learn "
            "one. The scores are likely too harsh, and the intervals too wide.",
        )


def _judge(
    problem: Problem,
    searches: Searches,
    final: FinalModel,
    baselines: Baselines,
    matched: dict[str, Backtest],
    scores: Scores,
    baseline_scores: dict[str, Scores],
) -> tuple[dict[str, Verdict], str | None]:
    """The verdicts by the baseline's name, and the caveat that they share.

    A baseline gets no verdict unless it and the final model both have a score by the metric.
    """
    label = metric_name(problem.metric)
    metric = problem.metric
    if not len(final.holdout):
        flattered = "With no holdout, these scores flatter the final model."
        verdicts = _verdicts(_on_validation(problem, searches), f"validation {label}", {})
        return verdicts, f"{flattered} {_remedy(problem, 0)}"
    comparisons = {
        name: compare(problem.panel, matched.get(name, final.holdout), backtest, metric)
        for name, backtest in baselines.holdouts.items()
        if label in scores and label in baseline_scores[name]
    }
    caveat = None
    untested = next((each for each in comparisons.values() if each.p_value is None), None)
    if untested:
        caveat = (
            f"The metric {label} gives no loss for each forecast, so chance cannot be ruled out. "
            "For a test, define its pointwise_losses, or use a built-in metric."
            if untested.origins is None
            else f"With {count(untested.origins, 'origin')} there are too few forecasts to tell "
            f"this from chance. {_remedy(problem, untested.origins)}"
        )
    verdicts = _verdicts(comparisons, label, baselines.plans)
    for name in baselines.plans.keys() & verdicts:
        verdicts[name]["plan"] = baselines.plans[name]
    for name in matched.keys() & verdicts:
        share = percent(matched[name].scored.sum() / final.holdout.scored.sum())
        verdicts[name]["sentence"] += f" Both are scored on the {share} of the holdout that it has."
    for name in baselines.without_covariates.intersection(verdicts):
        verdicts[name]["without_covariates"] = True
        verdicts[name]["sentence"] += f" The baseline {name} does not use all the covariates."
    return verdicts, caveat


def _verdicts(
    comparisons: dict[str, Comparison], metric: str, plans: dict[str, str]
) -> dict[str, Verdict]:
    return {
        name: Verdict(
            beats=each.ahead,
            p_value=each.p_value,
            sentence=verdict_sentence(baseline_title(name, plans.get(name)), metric, each),
            gain=each.gain,
            scaled_gain=each.scaled_gain,
            origins=each.origins,
            origins_ahead=each.origins_ahead,
            dm_statistic=each.dm_statistic,
            dm_p_value=each.dm_p_value,
        )
        for name, each in comparisons.items()
    }


def _on_validation(problem: Problem, searches: Searches) -> dict[str, Comparison]:
    """With a search for each series, only the series on which both succeeded are compared."""
    comparisons = {}
    for name, others in searches.baselines.items():
        pairs = [
            (a, b) for a, b in zip(searches.model, others, strict=True) if a.ranking and b.ranking
        ]
        model = best_score([search for search, _ in pairs], problem)
        baseline = best_score([search for _, search in pairs], problem)
        if model is not None and baseline is not None:
            is_ahead = problem.loss(model) < problem.loss(baseline)
            comparisons[name] = Comparison(model, baseline, is_ahead)
    return comparisons


def _remedy(problem: Problem, origins: int) -> str:
    """What a test would take, if the holdout now has this many origins with something to score."""
    splits = problem.splits
    fewest = fewest_origins(problem.splits.max_lead)
    # Origins that only have gaps to forecast stay in the holdout, and still do not count.
    holdout = max(splits.holdout, splits.max_lead - 1) + fewest - origins
    needs = f"A test needs {fewest:,} origins"
    more = observations_lacking(current_series(problem.panel, splits.max_lead), splits, holdout)
    if more:
        lacking = count(more, "more observation") + (" of each series" if problem.many else "")
        return f"{needs}, which takes {lacking} and `holdout: {holdout}`."
    return f"{needs}, and the data is long enough: set `holdout: {holdout}`."
