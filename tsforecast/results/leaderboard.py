"""The leaderboard: each model family's scores, time and weight in the final model."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.model_run import ModelRun
from tsforecast.evaluation.plans import where_given
from tsforecast.evaluation.scores import metric_name, score
from tsforecast.forecast.calibration import with_calibrated_quantiles
from tsforecast.forecast.final_model import Candidate, FinalModel, Stage
from tsforecast.plugin import Model, WrapsEstimators
from tsforecast.problem import Problem
from tsforecast.results.record import FamilyRecord, Scores
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches, best_score
from tsforecast.space.tree import Node, family_name, write


class Leaderboard(NamedTuple):
    rows: list[FamilyRecord]
    comparable: list[FamilyRecord]
    """Those whose holdout has all the series of the final model's."""


def leaderboard(problem: Problem, searches: Searches, final: FinalModel) -> Leaderboard:
    """The heaviest first, then the best validated. A family's scores are its best model's."""
    tried = _searches_by_family(problem.model, searches.model)
    weights, members = _weights(final)
    rows = []
    for family in dict.fromkeys([*tried, *(each.family for each in final.runs), *weights]):
        of_family = tried.get(family, [])
        ranked = [search for search in of_family if search.ranking]
        candidates = [each for each in final.runs if each.family == family]
        validation = _best_run(problem, final, candidates, "validation")
        holdout = _best_run(problem, final, candidates, "holdout")
        if len(holdout.backtest) and problem.metric.quantile_levels:
            calibrated = with_calibrated_quantiles(
                problem, problem.data, ranked, validation.backtest, holdout.backtest
            )
            holdout = replace(holdout, backtest=calibrated)
        models = [
            member.model for member in final.forecast.ensemble.members if member.family == family
        ]
        models = models or [problem.model.build(search.ranking[0].point) for search in ranked]
        trials = [trial for search in of_family for trial in search.trials]
        runs = [run for each in candidates for run in final.runs[each].values()]
        row = FamilyRecord(
            family=_with_estimators(family, models),
            weight=weights.get(family, 0.0),
            validation=best_score(of_family, problem)
            if trials
            else _validation_score(problem, validation),
            holdout=_score(problem, holdout.backtest),
            seconds=sum(t.outcome.seconds for t in trials) + sum(run.seconds for run in runs),
            trials=len(trials),
            members=members[family],
            note="",
        )
        states = {trial.outcome.state for trial in trials}
        scored = len(holdout.backtest.indexes)
        if 0 < scored < len(final.holdout.indexes):
            row["note"] = f"holdout of {scored:,} of {len(final.holdout.indexes):,} series"
        elif scored and holdout.backtest.scored.sum() < final.holdout.scored.sum():
            row["note"] = "scored only where it is given"
            scored = 0
        elif trials and not ranked and "complete" in states:
            row["note"] = "no trial within the limits of pick"
        elif trials and not ranked:
            row["note"] = (
                "dropped early in the search" if "pruned" in states else "every trial failed"
            )
        elif any(run.is_cut_off for run in runs):
            row["note"] = "ran out of time"
        elif not trials and not candidates:
            row["note"] = "for series that the other models cannot forecast"
        elif not (scored or len(validation.backtest)) and any(run.failures for run in runs):
            row["note"] = "could not be fitted"
        elif _differs_from_baseline(problem.baselines.get(family), models):
            row["note"] = f"other settings than the baseline {family}"
        rows.append((row, scored))

    def rank(pair: tuple[FamilyRecord, int]) -> tuple[float, float]:
        row, _ = pair
        loss = np.inf if row["validation"] is None else problem.loss(row["validation"])
        return -round(row["weight"], 9), loss

    rows.sort(key=rank)
    comparable = [row for row, scored in rows if scored == len(final.holdout.indexes)]
    return Leaderboard([row for row, _ in rows], comparable)


def better_member(problem: Problem, board: Leaderboard, final: Scores) -> tuple[str, float] | None:
    """The family that did best alone on the holdout, if it beat the final model, and its gain."""
    reference = final.get(metric_name(problem.metric))
    if not reference or sum(row["members"] for row in board.rows) < 2:
        return None
    gains = {
        row["family"]: (problem.loss(reference) - problem.loss(row["holdout"])) / abs(reference)
        for row in board.comparable
        if row["holdout"] is not None
    }
    best = max(gains.items(), key=lambda pair: pair[1], default=None)
    return best if best and best[1] > 0 else None


def _best_run(
    problem: Problem, final: FinalModel, candidates: Sequence[Candidate], stage: Stage
) -> ModelRun:
    """Of a family's best candidate in each search. One without weight has only a validation."""
    runs = [
        replace(run, backtest=where_given(each.model, run.backtest, problem.panel))
        for each in candidates
        if each.is_best and (run := final.runs[each].get(stage))
    ]
    split = problem.validation if stage == "validation" else problem.holdout
    return ModelRun.joined([ModelRun.failed(split, {}), *runs])


def _with_estimators(family: str, models: Sequence[object]) -> str:
    """A wrapper's name alone, such as sklearn, does not say which model made the forecast."""
    names = dict.fromkeys(
        _class_name(getattr(model, model.estimator_keys[0]))
        for model in models
        if isinstance(model, WrapsEstimators) and model.estimator_keys
    )
    return f"{family} ({', '.join(names)})" if names else family


def _class_name(estimator: object) -> str:
    """Of an estimator given by name, as a mapping with the key `class`, or as an object."""
    kind = estimator.get("class") if isinstance(estimator, Mapping) else estimator
    if isinstance(kind, str):
        return kind.rpartition(".")[2]
    return (kind if isinstance(kind, type) else type(kind)).__name__


def _differs_from_baseline(baseline: Node | None, models: Sequence[Model]) -> bool:
    if baseline is None or baseline.space().dimensions:
        return False
    return any(write(model) != write(baseline.build({})) for model in models)


def _searches_by_family(
    tree: Node, searches: Sequence[SearchResult]
) -> dict[str, list[SearchResult]]:
    """Each search, cut down to one family's trials."""
    by_family = defaultdict(list)
    for search in searches:
        names = {trial.number: family_name(tree, trial.point) for trial in search.trials}
        for family in dict.fromkeys(names.values()):
            trials, ranking = (
                [trial for trial in every if names[trial.number] == family]
                for every in (search.trials, search.ranking)
            )
            by_family[family].append(replace(search, trials=trials, ranking=ranking))
    return dict(by_family)


def _weights(final: FinalModel) -> tuple[dict[str, float], Counter[str]]:
    """Each family's mean share of a series' forecast, and the most members it has in one series."""
    totals = [sum(member.weight for member in members) for members in final.members]
    weights: dict[str, float] = defaultdict(float)
    counts: dict[str, Counter[int]] = defaultdict(Counter)
    for member in (member for member in final.forecast.ensemble.members if member.weights):
        shares = (weight / totals[index] for index, weight in member.weights.items())
        weights[member.family] += sum(shares) / len(totals)
        counts[member.family].update(member.weights.keys())
    most = Counter({family: max(by_series.values()) for family, by_series in counts.items()})
    return {family: round(weight, 12) for family, weight in weights.items()}, most


def _validation_score(problem: Problem, run: ModelRun) -> float | None:
    backtest = run.backtest.only(problem.scored)
    return _score(
        problem, with_sequential_quantiles(problem.data, backtest, problem.metric.quantile_levels)
    )


def _score(problem: Problem, backtest: Backtest) -> float | None:
    """None where the metric is undefined, as the run's notes then say."""
    try:
        mean = score(backtest, problem.panel, problem.metric).mean() if len(backtest) else np.nan
    except InputError:
        return None
    return mean if np.isfinite(mean) else None
