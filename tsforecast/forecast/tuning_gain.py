"""Whether tuning helped: the untuned model and the best trial on the holdout."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

from tsforecast._base.deadline import Deadline
from tsforecast._base.notes import collect_notes
from tsforecast.evaluation.scores import all_scores, metric_name
from tsforecast.executors.base import Executor
from tsforecast.forecast.baselines import holdout_of
from tsforecast.forecast.ensemble import Ensemble, Member
from tsforecast.plugin.ranges import Point
from tsforecast.problem import MODEL, Problem
from tsforecast.search.loop import SearchResult
from tsforecast.search.store import Outcome
from tsforecast.search.trial import TrialTask
from tsforecast.search.tuning import Searches, best_score, series_served
from tsforecast.space.starts import untuned
from tsforecast.space.tree import Node

_NEGLIGIBLE = 0.01  # share of a score


@dataclass(frozen=True)
class TuningGain:
    untuned: dict[str, float]
    """Its holdout scores by the metric's name. Empty if it failed."""
    best_trial: dict[str, float]
    untuned_validation: float | None
    is_overfitted: bool
    """Whether the best trial beat the untuned model in validation, and lost on the holdout."""


@dataclass(frozen=True)
class _UntunedTrial:
    model: Node

    def plugins(self, problem: Problem) -> Collection[type]:
        return self.model.plugins()

    def __call__(self, problem: Problem) -> Outcome:
        trial = TrialTask(MODEL, {}, problem.scored)
        return trial(replace(problem, model=self.model, objectives=()))


def tuning_gain(
    problem: Problem,
    searches: Searches,
    executor: Executor,
    seconds: float | None,
    deadline: Deadline,
) -> TuningGain | None:
    """None without a search or a holdout, and for a portfolio, whose leaderboard says more.

    `seconds` is a trial's time limit, which the untuned model must keep too.
    """
    is_searched = bool(problem.model.space().dimensions) and not problem.ensemble.per_family
    if not (is_searched and problem.holdout.origins):
        return None

    def holdout_scores(members: list[Member], tuning: Sequence[SearchResult]) -> dict[str, float]:
        with collect_notes():  # the user does not get these models, so their troubles are no news
            ensemble = Ensemble(tuple(members))
            backtest = holdout_of(problem, MODEL, ensemble, tuning, executor, deadline)
            if backtest is None:
                return {}
            scores = all_scores(backtest, problem.panel, problem.metric, problem.scores_quantiles)
        return scores.overall

    finished = [search for search in searches.model if search.ranking]
    best_trials = [
        _member(problem.model, search.ranking[0].point, series_served(search, problem))
        for search in finished
    ]
    of_best = holdout_scores(best_trials, finished)
    if deadline.has_passed():
        return None
    tree = untuned(problem.model, finished[0].ranking[0].point)
    limit = min(filter(None, [seconds, deadline.left()]), default=None)
    outcome = executor.submit(_UntunedTrial(tree), limit).result()
    if not isinstance(outcome, Outcome) or outcome.score is None:
        return TuningGain({}, of_best, None, False)
    of_untuned = holdout_scores([_member(tree, {}, range(len(problem.data)))], [])
    if deadline.has_passed():
        return None

    def is_clearly_better(score: float | None, other: float | None) -> bool:
        if score is None or other is None:
            return score is not None
        return problem.loss(other) - problem.loss(score) > _NEGLIGIBLE * abs(score)

    name = metric_name(problem.metric)
    won = is_clearly_better(best_score(finished, problem), outcome.score)
    lost = is_clearly_better(of_untuned.get(name), of_best.get(name))
    return TuningGain(of_untuned, of_best, outcome.score, won and lost)


def _member(tree: Node, point: Point, indexes: Sequence[int]) -> Member:
    return Member("", tree.build(point), dict.fromkeys(indexes, 1.0))
