"""A study's final model: which trials and partners it holds, their weights, and their forecast."""

from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from typing import Literal, TypeAlias

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import RunError
from tsforecast._base.messages import some
from tsforecast._base.notes import note
from tsforecast.data import Dataset
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import OUT_OF_TIME, Cause, ModelRun
from tsforecast.evaluation.plans import plan_name, where_given
from tsforecast.evaluation.running import run_fallbacks
from tsforecast.evaluation.splits import Split
from tsforecast.executors.base import Executor
from tsforecast.forecast.ensemble import Ensemble, FittedMember, Forecast, Member, NextBest
from tsforecast.forecast.patterns.following import following_patterns
from tsforecast.forecast.priors import with_priors
from tsforecast.forecast.tasks import ModelTask, run_tasks
from tsforecast.forecast.weights import learn_weights, weights_by_series
from tsforecast.plugin.model import Model
from tsforecast.plugin.running import leaks_of
from tsforecast.problem import MODEL, Problem
from tsforecast.search.loop import SearchResult
from tsforecast.search.store import Trial
from tsforecast.search.tuning import Searches, series_served
from tsforecast.space.tree import family_name, name_of

Stage: TypeAlias = Literal["validation", "holdout", "final"]
_STAGES: tuple[Stage, ...] = ("validation", "holdout", "final")
_SHARED = ""  # the series id of a search that all series share
_GRACE_SECONDS = 2.0  # by which a quick model may overrun, if none was fitted in time
_VALIDATION_SHARE = 1 / 3  # of the time for the final fits
_LEAST_BESIDE_PLANS = 0.05  # of the weight, kept by the models that stand in where a plan is blank
_MOST_NEXT_BEST = 10  # trials that are tried where the final model fails, before a fallback
_MODEL_FAULTS = (Cause.EXPLODES, Cause.REFUSED, Cause.ERROR)  # which another trial may not have


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model that may join the ensemble. One that stacking gives no weight is only validated."""

    label: str
    family: str
    """Its row of the leaderboard."""
    model: Model
    series: Sequence[int]
    """The indexes of those that it may forecast."""
    trial: Trial | None = None
    is_best: bool = True
    """Whether no other trial of its family and search did better."""

    @property
    def trial_seconds(self) -> float:
        return self.trial.outcome.seconds if self.trial else np.inf


Weights: TypeAlias = dict[Candidate, float]


@dataclass(frozen=True)
class FinalModel:
    forecast: Forecast
    validation: Backtest
    """With the shared weights. A series' own would flatter the errors that they came from."""
    holdout: Backtest
    weights: dict[str, float]
    """The shared ones, by the members' labels. Empty for a single trial, or a search per series."""
    has_weights_per_series: bool
    runs: Mapping[Candidate, Mapping[Stage, ModelRun]]
    """Of every candidate, with weight or without."""
    bias_rates: Mapping[Stage, Floats] = field(default_factory=dict)
    """With a sample, what gives any series its correction in the holdout and the final forecast."""

    @cached_property
    def members(self) -> list[list[FittedMember]]:
        """Each series' ensemble."""
        return list(self.forecast.ensemble.by_series().values())

    @property
    def leaks(self) -> list[str]:
        return [
            leak for member in self.forecast.ensemble.members for leak in leaks_of(member.model)
        ]


def _final_split(problem: Problem, dataset: Dataset) -> Split:
    """From the end of every series, far enough to cover the horizon besides any closed times."""
    max_lead = problem.splits.max_lead
    leads = dict(enumerate(dataset.leads_covering(max_lead)))
    return Split.final(dataset.series, leads, problem.holdout.gap, max_lead)


def fit_final_model(
    problem: Problem, dataset: Dataset, searches: Searches, executor: Executor, deadline: Deadline
) -> FinalModel:
    """Validate the chosen trials and the partners, weight them, and fit them on all the data."""
    fitting = _Fitting(problem, _final_split(problem, dataset), executor)
    groups = _starting_weights(problem, searches)
    learned = fitting.weighted_and_fitted(groups, deadline)
    by_series: dict[Candidate, dict[int, float]] = defaultdict(dict)
    for name, (search, _) in groups.items():
        for candidate, weight in learned[name].items():
            if weight:
                by_series[candidate] |= dict.fromkeys(series_served(search, problem), weight)
    validation = fitting.combined(by_series)
    has_weights_per_series = False
    if problem.ensemble.per_series and problem.ensemble.method == "stacked" and _SHARED in groups:
        has_weights_per_series = fitting.add_weights_per_series(by_series, learned[_SHARED])
    ensemble = _ensemble(by_series)
    runs = fitting.runs_of(by_series, "holdout")
    next_best = fitting.next_best(by_series, "holdout", searches.model, deadline)
    holdout = ensemble.backtest(runs, problem.data, problem.holdout, next_best)
    runs = fitting.runs_of(by_series, "final")
    next_best = fitting.next_best(by_series, "final", searches.model, deadline)
    forecast = ensemble.forecast(
        runs, problem.data, fitting.splits["final"], " in the final forecast", next_best
    )
    is_ensemble = len(fitting.runs) > 1 or problem.ensemble.per_family
    weights = learned.get(_SHARED, {}) if is_ensemble else {}
    return FinalModel(
        forecast=forecast,
        validation=validation,
        holdout=holdout,
        weights={each.label: weight for each, weight in weights.items() if weight},
        has_weights_per_series=has_weights_per_series,
        runs=fitting.runs,
    )


def with_patterns(problem: Problem, final: FinalModel) -> FinalModel:
    """Let plain patterns take over at each origin. The members' bias is corrected before."""
    if any(plan_name(member.model) for member in final.forecast.ensemble.members):
        return final  # a plan knows what no pattern in the history shows
    forecast = replace(
        final.forecast,
        ensemble=replace(final.forecast.ensemble, follows_patterns=True),
        backtest=following_patterns(final.forecast.backtest, problem.data),
    )
    return replace(
        final,
        forecast=forecast,
        validation=following_patterns(final.validation, problem.data),
        holdout=following_patterns(final.holdout, problem.data),
    )


def _starting_weights(
    problem: Problem, searches: Searches
) -> dict[str, tuple[SearchResult, Weights]]:
    """By its series' id, each search that has a complete trial, with its candidates."""
    tried = {
        family_name(problem.model, t.point) for search in searches.model for t in search.trials
    }
    partners = {}
    for name, tree in problem.partners.items():
        family = f"{name} (untuned)" if name in tried else name
        partner = Candidate(name, family, tree.build({}), range(len(problem.data)))
        partners[partner] = problem.ensemble.partner_share / len(problem.partners)
    share = 1 - problem.ensemble.partner_share if partners else 1
    groups = {}
    for search in (search for search in searches.model if search.ranking):
        best = {family_name(problem.model, t.point): t.number for t in reversed(search.ranking)}
        sizes = Counter(family_name(problem.model, trial.point) for trial in search.chosen)
        trials = {}
        for trial in search.chosen:
            family = family_name(problem.model, trial.point)
            candidate = Candidate(
                label=f"trial {trial.number}",
                family=family,
                model=problem.model.build(trial.point),
                series=series_served(search, problem),
                trial=trial,
                is_best=best[family] == trial.number,
            )
            trials[candidate] = share / len(search.chosen)
            if problem.ensemble.per_family and problem.ensemble.diverse:
                # A family must not count more because more of its trials differ.
                trials[candidate] = share / len(sizes) / sizes[family]
        if problem.ensemble.per_family and problem.ensemble.priors:
            families = [candidate.family for candidate in trials]
            losses = np.array([problem.loss(t.outcome.score or 0) for t in search.chosen])
            weights = with_priors(problem.ensemble.priors, families, losses)
            trials = dict(zip(trials, (share * weights).tolist(), strict=True))
        groups[search.target.series_id] = (search, trials | partners)
    return groups


def _ensemble(by_series: Mapping[Candidate, Mapping[int, float]]) -> Ensemble:
    members = (
        Member(each.label, each.model, weights, family=each.family, is_trial=bool(each.trial))
        for each, weights in by_series.items()
    )
    return Ensemble(tuple(members))


def _on_same_values(backtests: Sequence[Backtest]) -> list[Backtest]:
    common = set.intersection(*(set(backtest.indexes) for backtest in backtests))
    shared = [backtest.only(common) for backtest in backtests]
    if len({each.actual.shape for each in shared}) > 1:  # a paper's protocol has its own origins
        return shared
    actual = reduce(np.maximum, (each.actual for each in shared))  # NaN where any is
    scored = np.unique(shared[0].series[~np.isnan(actual).all(axis=1)]).tolist()
    return [replace(each, actual=actual).only(scored) for each in shared]


class _Fitting:
    """Runs the candidates' stages within the time limit, and keeps what they gave."""

    def __init__(self, problem: Problem, final: Split, executor: Executor) -> None:
        self._problem = problem
        self._executor = executor
        self.splits: dict[Stage, Split] = {
            "validation": problem.validation,
            "holdout": problem.holdout,
            "final": final,
        }
        self.runs: dict[Candidate, dict[Stage, ModelRun]] = {}

    def runs_of(self, candidates: Iterable[Candidate], stage: Stage) -> list[ModelRun]:
        return [self.runs[candidate][stage] for candidate in candidates]

    def combined(self, by_series: Mapping[Candidate, Mapping[int, float]]) -> Backtest:
        data = self._problem.data
        backtest = _ensemble(by_series).combine(self.runs_of(by_series, "validation"), data)
        if len(backtest):
            return backtest
        # Every member ran away, and the intervals need some errors to learn from.
        fallbacks = run_fallbacks(data, self.splits["validation"])
        return Backtest.joined([backtest, *(run.backtest for _, run in fallbacks)])

    def next_best(
        self,
        members: Collection[Candidate],
        stage: Stage,
        searches: Sequence[SearchResult],
        deadline: Deadline,
    ) -> NextBest:
        """For the series on which every member failed, the next trials until one does not."""
        runs = self.runs_of(members, stage)
        failures = (pair for run in runs for pair in run.failures.items())
        failed = {index for index, why in failures if why.cause in _MODEL_FAULTS}
        failed.difference_update(*(run.backtest.indexes for run in runs))
        used = {id(member.trial) for member in members}
        tree = self._problem.model
        found = []
        for search in searches if failed else ():
            lacking = failed.intersection(series_served(search, self._problem))
            others = [trial for trial in search.ranking if id(trial) not in used]
            for trial in others[:_MOST_NEXT_BEST]:
                if not lacking:
                    break
                family = family_name(tree, trial.point)
                model = tree.build(trial.point)
                member = Member(f"trial {trial.number}", model, {}, family=family, is_trial=True)
                task = ModelTask(model, self.splits[stage].only(lacking))
                (run,) = run_tasks([task], self._executor, deadline)
                found.append((member, run))
                lacking.difference_update(run.backtest.indexes)
        return found

    def weighted_and_fitted(
        self, groups: Mapping[str, tuple[SearchResult, Weights]], deadline: Deadline
    ) -> dict[str, Weights]:
        """Each search's weights. Every candidate that has one has been run on all stages."""
        priors = {c: weight for _, weights in groups.values() for c, weight in weights.items()}
        if self._problem.ensemble.method == "stacked":
            # The weights come first, so that a candidate without any is not fitted twice more.
            self._run(priors, ("validation",), deadline.share(_VALIDATION_SHARE))
            learned = {name: self._weighted(*group) for name, group in groups.items()}
            wanted = {c: w for weights in learned.values() for c, w in weights.items() if w}
            self._run(wanted, ("holdout", "final"), deadline)
        else:
            wanted = priors
            self._run(wanted, _STAGES, deadline)
            learned = {name: self._weighted(*group) for name, group in groups.items()}
        if not any(map(self._is_cut_off, priors)):
            return learned
        grace = Deadline.after(_GRACE_SECONDS)
        for name, (search, weights) in groups.items():
            fitted = {each: weight * (each in wanted) for each, weight in weights.items()}
            learned[name] = self._weighted(search, fitted)
            if not any(learned[name].values()):
                learned[name] = self._last_resort(search, weights, grace)
        cut_off = dict.fromkeys(name_of(type(c.model)) for c in priors if self._is_cut_off(c))
        kept = {name_of(type(c.model)) for each in learned.values() for c in each if each[c]}
        late = [f"some of its {name} models" if name in kept else name for name in cut_off]
        if late:
            note(
                f"The final model is without {some(late)}, because {OUT_OF_TIME.text}. "
                "Raise seconds.",
                code="members-out-of-time",
            )
        return learned

    def add_weights_per_series(
        self, by_series: dict[Candidate, dict[int, float]], shared: Weights
    ) -> bool:
        """Stack again for each series that all members were validated on. Says if there are any."""
        validations = self._validations(list(by_series), self._problem.scored)
        if len(by_series) < 2 or len(validations[0].indexes) < 2:
            return False
        prior = np.array([shared[candidate] for candidate in by_series])
        for index, weights in weights_by_series(self._problem, prior, validations).items():
            for of_candidate, weight in zip(by_series.values(), weights.tolist(), strict=True):
                of_candidate[index] = weight
        return True

    def _is_cut_off(self, candidate: Candidate) -> bool:
        return any(run.is_cut_off for run in self.runs[candidate].values())

    def _weighted(self, search: SearchResult, priors: Weights) -> Weights:
        usable = [each for each, weight in priors.items() if weight and not self._is_cut_off(each)]
        if not usable:
            return {}
        prior = np.array([priors[candidate] for candidate in usable])
        if len(usable) < len(priors):
            prior /= prior.sum()
        if len({bool(plan_name(each.model)) for each in usable}) > 1:
            return self._weighted_with_plans(search, dict(zip(usable, prior.tolist(), strict=True)))
        validations = self._validations(usable, search.target.indexes)
        learned = learn_weights(self._problem, self._problem.ensemble.method, prior, validations)
        return dict(zip(usable, learned.tolist(), strict=True))

    def _weighted_with_plans(self, search: SearchResult, priors: Weights) -> Weights:
        """The models are weighted first, and keep a share, since they forecast a plan's blanks."""
        plans = [each for each in priors if plan_name(each.model)]
        others = {each: weight * (each not in plans) for each, weight in priors.items()}
        models = self._weighted(search, {c: w / sum(others.values()) for c, w in others.items()})
        of_plans = self._validations(plans, search.target.indexes)
        indexes = of_plans[0].indexes
        mean = self.combined({c: dict.fromkeys(c.series, w) for c, w in models.items() if w})
        validations = _on_same_values([mean.only(indexes), *of_plans])
        prior = np.array([sum(others.values()), *(priors[each] for each in plans)])
        shares = learn_weights(self._problem, self._problem.ensemble.method, prior, validations)
        shares[0] = max(shares[0], _LEAST_BESIDE_PLANS)
        of_models, *rest = (shares / shares.sum()).tolist()
        return {c: w * of_models for c, w in models.items()} | dict(zip(plans, rest, strict=True))

    def _validations(
        self, candidates: Sequence[Candidate], indexes: Sequence[int]
    ) -> list[Backtest]:
        """On those values of these series on which every candidate was validated."""
        pairs = zip(candidates, self.runs_of(candidates, "validation"), strict=True)
        panel = self._problem.panel
        return _on_same_values(
            [where_given(each.model, run.backtest.only(indexes), panel) for each, run in pairs]
        )

    def _last_resort(self, search: SearchResult, candidates: Weights, grace: Deadline) -> Weights:
        """If no candidate was fitted in time: a quick one, though late, or else naive."""
        quickest = min(candidates, key=lambda candidate: candidate.trial_seconds)
        if quickest.trial_seconds <= _GRACE_SECONDS / len(_STAGES):
            self._run({quickest: 1.0}, _STAGES, grace)
            if not self._is_cut_off(quickest):
                return {quickest: 1.0}
        problem = self._problem
        served = series_served(search, problem)
        longest = max(served, key=lambda index: problem.panel.lengths[index])
        # Series that it does not suit get their own fallback later.
        first = problem.holdout if longest in problem.holdout.origins else self.splits["final"]
        ((model, _),) = run_fallbacks(problem.data, first.only([longest]))
        name = name_of(type(model))
        note(f"No model was fitted in time, so the forecast is that of {name}.", code="only-naive")
        naive = Candidate(name, name, model, served)
        self.runs[naive] = {stage: self._task(naive, stage)(problem)[0] for stage in _STAGES}
        return {naive: 1.0}

    def _task(self, candidate: Candidate, stage: Stage) -> ModelTask:
        split = self.splits[stage].only(candidate.series)
        problem = self._problem
        return ModelTask(
            candidate.model,
            split,
            keeps_fits=problem.unbiased and split.is_holdout,
            is_alone=not (problem.model.space().dimensions or problem.partners),
        )

    def _run(self, weights: Weights, stages: Sequence[Stage], deadline: Deadline) -> None:
        candidates = list(weights)
        if candidates and deadline.left() is not None:
            # The quickest goes first, so that there is a model at all; then those that matter most.
            quickest = min(candidates, key=lambda candidate: candidate.trial_seconds)
            candidates.sort(key=lambda each: (each is not quickest, -weights[each]))
        tasks = {}
        for candidate in weights:
            self.runs.setdefault(candidate, {})
        for candidate in candidates:
            kept = candidate.trial and candidate.trial.outcome.validation
            for stage in stages:
                task = self._task(candidate, stage)
                if stage == "validation" and kept and MODEL not in self._problem.by_protocol:
                    run = replace(kept, seconds=0.0)  # they count as the trial's
                    run = run.without(task.unsuited(self._problem.data))
                    self.runs[candidate][stage] = task.without_explosions(run, self._problem.data)
                else:
                    tasks[candidate, stage] = task
        runs = run_tasks(list(tasks.values()), self._executor, deadline)
        for (candidate, stage), run in zip(tasks, runs, strict=True):
            lost = [why.text for why in run.failures.values() if why.cause is Cause.LOST]
            if lost and "final" in stages:
                raise RunError(f"The final fit failed. {lost[0]} The trials are kept.")
            self.runs[candidate][stage] = run
