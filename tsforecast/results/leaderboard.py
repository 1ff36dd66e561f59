"""The leaderboard: each model family's scores, time and weight in the final model."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from tsforecast._base.errors import InputError
from tsforecast._base.series import Series
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtests
from tsforecast.evaluation.scores import metric_name, series_scores
from tsforecast.forecast.calibration import calibrate_baseline
from tsforecast.forecast.candidates import Candidate
from tsforecast.forecast.ensemble import FinalModel
from tsforecast.plugin import Model, WrapsEstimators
from tsforecast.plugin.ranges import Point
from tsforecast.results.record import FamilyRecord, Scores
from tsforecast.search.job import Job
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches, best_score
from tsforecast.space.tree import Constant, Node, PluginNode, family_of, name_of, write

_PARTIAL = "holdout of"  # starts the note on a score that covers only some series


def leaderboard(
    config: Config, job: Job, searches: Searches, final: FinalModel
) -> list[FamilyRecord]:
    """The heaviest first, then the best validated. A family's scores are its best model's."""
    tried = _searches_by_family(config.model, searches.model)
    candidates: dict[str, list[Candidate]] = defaultdict(list)
    for each in final.candidates:
        if each.trial:
            candidates[_family(config.model, each.trial.point)].append(each)
        else:
            candidates[f"{each.label} (untuned)" if each.label in tried else each.label] += [each]
    weights, members = _weights(final, candidates)
    rows = []
    for family in dict.fromkeys([*tried, *candidates, *weights]):
        own, fitted = tried.get(family, []), candidates.get(family, [])
        trials = [trial for search in own for trial in search.trials]
        best = {id(search.ranking[0]) for search in own if search.ranking}
        refits = {
            index: refit
            for each in fitted
            if not each.trial or id(each.trial) in best
            for index, refit in each.refits.items()
        }
        validation = {i: refit.validation for i, refit in refits.items() if refit.validation}
        holdout = {i: refit.holdout for i, refit in refits.items() if refit.holdout}
        if holdout and job.metric.quantile_levels:
            tuned = [search for search in own if search.ranking]
            holdout = calibrate_baseline(config, job, tuned, validation, holdout)
        scored = {index: validation[index] for index in job.scored if index in validation}
        models = [each.model for each in fitted if each.weight] or [
            config.model.build(search.ranking[0].point) for search in own if search.ranking
        ]
        row = FamilyRecord(
            family=_with_estimators(family, models),
            weight=weights.get(family, 0.0),
            validation=best_score(own, job) if own else _score(job, job.searched, scored),
            holdout=_score(job, job.collection, holdout),
            seconds=sum(t.outcome.seconds for t in trials) + sum(c.seconds for c in fitted),
            trials=len(trials),
            members=members[family],
            note="",
        )
        if holdout and len(holdout) < len(final.holdout):
            row["note"] = f"{_PARTIAL} {len(holdout):,} of {len(final.holdout):,} series"
        elif not best and any(trial.outcome.state == "complete" for trial in trials):
            row["note"] = "no trial within the limits of pick"
        elif own and not best:
            pruned = any(trial.outcome.state == "pruned" for trial in trials)
            row["note"] = "dropped early in the search" if pruned else "every trial failed"
        elif any(each.is_cut_off for each in fitted):
            row["note"] = "ran out of time"
        elif not own and not fitted:
            row["note"] = "for series that the other models cannot forecast"
        elif not validation and not holdout and any(refit.problems for refit in refits.values()):
            row["note"] = "could not be fitted"
        elif _differs_from_baseline(config.baselines.get(family), models):
            row["note"] = f"other settings than the baseline {family}"
        rows.append(row)

    def loss(row: FamilyRecord) -> float:
        return np.inf if row["validation"] is None else job.loss(row["validation"])

    return sorted(rows, key=lambda row: (-round(row["weight"], 9), loss(row)))


def better_member(
    job: Job, rows: Sequence[FamilyRecord], final: Scores
) -> tuple[str, float] | None:
    """The family that did best alone on the holdout, if it beat the final model, and its gain."""
    reference = final.get(metric_name(job.metric))
    if not reference or sum(row["members"] for row in rows) < 2:
        return None
    gains = {
        row["family"]: (job.loss(reference) - job.loss(row["holdout"])) / abs(reference)
        for row in rows
        if row["holdout"] is not None and not row["note"].startswith(_PARTIAL)
    }
    best = max(gains.items(), key=lambda pair: pair[1], default=None)
    return best if best and best[1] > 0 else None


def _family(tree: Node, point: Point) -> str:
    """As trials.csv names it. A failed trial's model may be impossible to build."""
    if (label := family_of(tree, point)) is not None:
        return str(label)
    assert isinstance(tree, PluginNode | Constant)
    return name_of(tree.plugin if isinstance(tree, PluginNode) else type(tree.value))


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
        names = {trial.number: _family(tree, trial.point) for trial in search.trials}
        for family in dict.fromkeys(names.values()):
            trials, ranking = (
                [trial for trial in every if names[trial.number] == family]
                for every in (search.trials, search.ranking)
            )
            by_family[family].append(replace(search, trials=trials, ranking=ranking))
    return dict(by_family)


def _weights(
    final: FinalModel, candidates: Mapping[str, list[Candidate]]
) -> tuple[dict[str, float], Counter[str]]:
    """Each family's mean share of a series' forecast, and the most members it has in one series."""
    families = {id(each.model): family for family, own in candidates.items() for each in own}
    weights: dict[str, float] = defaultdict(float)
    most: Counter[str] = Counter()
    for members in final.members:
        names = [families.get(id(m.model), f"{name_of(type(m.model))} (fallback)") for m in members]
        whole = sum(member.weight for member in members) * len(final.members)
        for name, member in zip(names, members, strict=True):
            weights[name] += member.weight / whole
        most |= Counter(names)
    return {name: round(weight, 12) for name, weight in weights.items()}, most


def _score(
    job: Job, collection: Sequence[Series] | Mapping[int, Series], backtests: Backtests
) -> float | None:
    """None where the metric is undefined, as the run's notes then say."""
    own = [collection[index] for index in backtests]
    try:
        scores = list(series_scores(own, dict(enumerate(backtests.values())), job.metric).values())
    except InputError:
        return None
    return float(np.mean(scores)) if scores and np.isfinite(scores).all() else None
