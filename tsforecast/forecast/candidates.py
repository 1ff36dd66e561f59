"""Which trials and partners the final model holds, with their weights and their refits."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from tsforecast._base.deadline import Deadline
from tsforecast._base.messages import some
from tsforecast._base.notes import note
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest
from tsforecast.forecast.refit import OUT_OF_TIME, STAGES, Refit, RefitTask, Stage, refit, refit_all
from tsforecast.forecast.weights import learn_weights, weights_by_series
from tsforecast.plugin.model import Model
from tsforecast.search.executors.base import Executor
from tsforecast.search.job import MODEL, Job, partner_key
from tsforecast.search.loop import SearchResult
from tsforecast.search.store import Trial
from tsforecast.search.tuning import Searches, series_served
from tsforecast.space.tree import name_of

_GRACE_SECONDS = 2.0


@dataclass(frozen=True)
class Candidate:
    """A model that may join the ensemble, with its refits by the series' index.

    One that stacking gives no weight is only validated.
    """

    label: str
    weight: float
    model: Model
    refits: dict[int, Refit] = field(default_factory=dict)
    task: RefitTask | None = None
    trial: Trial | None = None
    own_weights: dict[int, float] = field(default_factory=dict)
    """By the index of each series that has weights of its own."""

    def weight_for(self, index: int) -> float:
        return self.own_weights.get(index, self.weight)

    @property
    def family(self) -> str:
        return name_of(type(self.model))

    @property
    def seconds(self) -> float:
        """The time of its refits, without that of its trial."""
        return sum(each.seconds for each in self.refits.values())

    @property
    def is_cut_off(self) -> bool:
        return any(OUT_OF_TIME in each.problems.values() for each in self.refits.values())


def choose_candidates(
    config: Config, job: Job, searches: Searches, executor: Executor, deadline: Deadline
) -> list[tuple[SearchResult, list[Candidate]]]:
    """For each search with a complete trial: its chosen trials and the partners, refitted."""
    keys, every_series = config.keys.ensemble, range(len(job.collection))
    partners = [
        Candidate(
            name,
            keys.partner_share / len(config.partners),
            tree.build({}),
            task=RefitTask(partner_key(name), {}, every_series),
        )
        for name, tree in config.partners.items()
    ]
    share = 1 - keys.partner_share if partners else 1
    groups = [(s, _of_trials(job, s, share) + partners) for s in searches.model if s.ranking]

    def weighted(search: SearchResult, group: list[Candidate]) -> list[Candidate]:
        return _weighted(job, keys.method, group, search.target.indexes)

    every = [candidate for _, group in groups for candidate in group]
    if keys.method == "stacked":
        # The weights come first, so that a candidate without any is not fitted twice more.
        _refit(job, every, ("validation",), executor, deadline.share(1 / 3))
        learned = [weighted(search, group) for search, group in groups]
        wanted = [candidate for group in learned for candidate in group if candidate.weight]
        _refit(job, wanted, ("holdout", "final"), executor, deadline)
    else:
        _refit(job, wanted := every, STAGES, executor, deadline)
        learned = [weighted(search, group) for search, group in groups]
    if any(candidate.is_cut_off for candidate in every):
        fitted, grace = {id(c.refits) for c in wanted}, Deadline.after(_GRACE_SECONDS)
        learned = [
            weighted(search, [c if id(c.refits) in fitted else replace(c, weight=0) for c in group])
            for search, group in groups
        ]
        learned = [_with_a_member(job, group, executor, grace) for group in learned]
    if late := [c.family for group in learned for c in group if c.is_cut_off]:
        note(
            f"The final model is without {some(list(dict.fromkeys(late)))}, because {OUT_OF_TIME}. "
            "Raise seconds."
        )
    if keys.per_series and keys.method == "stacked":
        learned = [
            _with_own_weights(job, group, search.target.indexes)
            for (search, _), group in zip(groups, learned, strict=True)
        ]
    return [
        (search, group if any(c.weight for c in group) else [_naive(job, search)])
        for (search, _), group in zip(groups, learned, strict=True)
    ]


def _of_trials(job: Job, search: SearchResult, share: float) -> list[Candidate]:
    served, tree = series_served(search, job), job.trees[MODEL]
    return [
        Candidate(
            f"trial {trial.number}",
            share / len(search.chosen),
            tree.build(trial.point),
            task=RefitTask(MODEL, trial.point, served),
            trial=trial,
        )
        for trial in search.chosen
    ]


def _with_a_member(
    job: Job, group: list[Candidate], executor: Executor, grace: Deadline
) -> list[Candidate]:
    """If none was fitted in time, a quick one may overrun: the naive forecast can be far worse."""
    quickest = min(group, key=_trial_seconds)
    if any(c.weight for c in group) or _trial_seconds(quickest) > _GRACE_SECONDS / len(STAGES):
        return group
    again = replace(quickest, weight=1.0, refits={})
    _refit(job, [again], STAGES, executor, grace)
    return group if again.is_cut_off else [again if c is quickest else c for c in group]


def _trial_seconds(candidate: Candidate) -> float:
    return candidate.trial.outcome.seconds if candidate.trial else np.inf


def _naive(job: Job, search: SearchResult) -> Candidate:
    """What stands in when no candidate was fitted in time."""
    # Those that it does not suit get their own fallback later.
    longest = max(series_served(search, job), key=lambda index: len(job.collection[index]))
    model = job.fallback(longest, len(job.collection[longest]) - job.splits.holdout)
    name = name_of(type(model))
    note(f"No model was fitted in time, so the forecast is that of {name}.")
    refits = {index: refit(job, model, index) for index in series_served(search, job)}
    return Candidate(name, 1.0, model, refits)


def _refit(
    job: Job,
    candidates: Sequence[Candidate],
    stages: tuple[Stage, ...],
    executor: Executor,
    deadline: Deadline,
) -> None:
    """Add the stages to each candidate's `refits`."""
    distinct = list({id(c.refits): c for c in candidates}.values())  # searches share the partners
    if distinct and deadline.left() is not None:
        # The quickest goes first, so that there is a model at all; then those that matter most.
        quickest = min(distinct, key=_trial_seconds)
        distinct.sort(key=lambda c: (c is not quickest, -c.weight))
    tasks = []
    for candidate in distinct:
        assert candidate.task is not None
        task = replace(candidate.task, stages=stages)
        if stages == ("validation",):
            _take_kept_validation(job, candidate)
            task = replace(task, indexes=[i for i in task.indexes if i not in candidate.refits])
        tasks.append(task)
    for candidate, refits in zip(distinct, refit_all(job, tasks, executor, deadline), strict=True):
        for index, done in refits.items():
            candidate.refits[index] = candidate.refits.get(index, Refit()) | done


def _take_kept_validation(job: Job, candidate: Candidate) -> None:
    if candidate.trial and MODEL not in job.by_protocol:
        for index, kept in candidate.trial.outcome.backtests.items():
            done = refit(job, candidate.model, index, ("validation",), validated=kept)
            candidate.refits[index] = done


def _weighted(
    job: Job, method: str, candidates: Sequence[Candidate], indexes: Sequence[int]
) -> list[Candidate]:
    """With their weights as the prior, on the series where all of them were validated."""
    usable = [c for c in candidates if c.weight and not c.is_cut_off]
    prior = np.array([candidate.weight for candidate in usable])
    if len(usable) < len(candidates):
        prior /= prior.sum()
    learned = learn_weights(job, method, prior, _validations(usable, indexes)) if usable else prior
    weights = {c.label: float(weight) for c, weight in zip(usable, learned, strict=True)}
    return [replace(c, weight=weights.get(c.label, 0.0)) for c in candidates]


def _with_own_weights(
    job: Job, candidates: Sequence[Candidate], indexes: Sequence[int]
) -> list[Candidate]:
    members = [candidate for candidate in candidates if candidate.weight]
    validations = _validations(members, indexes)
    if len(members) < 2 or len(validations) < 2:
        return list(candidates)
    by_series = weights_by_series(job, np.array([c.weight for c in members]), validations)
    own = {
        member.label: {index: float(weights[place]) for index, weights in by_series.items()}
        for place, member in enumerate(members)
    }
    return [replace(c, own_weights=own.get(c.label, {})) for c in candidates]


def _validations(
    candidates: Sequence[Candidate], indexes: Sequence[int]
) -> dict[int, list[Backtest]]:
    """Of the series on which every candidate was validated."""
    by_series = {i: [b for c in candidates if (b := c.refits[i].validation)] for i in indexes}
    return {index: own for index, own in by_series.items() if len(own) == len(candidates)}
