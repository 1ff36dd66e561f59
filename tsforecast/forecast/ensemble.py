"""The final model: the combination of its candidates' forecasts, for each series.

With the default `ensemble` keys it is an ensemble of one, the best trial.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.deadline import Deadline
from tsforecast._base.errors import RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.saved import Saved
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest, mean_spreads
from tsforecast.forecast.candidates import Candidate, choose_candidates
from tsforecast.forecast.refit import refit
from tsforecast.health.treated import Treated
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.running import leaks_of
from tsforecast.search.executors.base import Executor
from tsforecast.search.job import Job
from tsforecast.search.tuning import Searches, series_served
from tsforecast.space.tree import name_of

_STAGE_WORDS = {"holdout": "on the holdout", "final": "in the final forecast"}


@dataclass(frozen=True)
class Member(Saved):
    """One fitted model in one series' ensemble."""

    saved_as = "member"

    weight: float
    model: Model
    fitted: Fitted | None
    """None if it exports no state, and has yet to be refitted from the stored data."""


@dataclass(frozen=True)
class FinalModel:
    members: list[list[Member]]
    """For each series."""
    forecasts: Floats
    """A row for each series."""
    own_spreads: list[Floats | None]
    validation: dict[int, Backtest]
    holdout: dict[int, Backtest]
    weights: dict[str, float]
    """The shared ones, by the members' labels. Empty for a single trial, or a search per series."""
    candidates: list[Candidate]
    """Those without weight too. With a search for each series, those of every search."""
    leaks: list[str]
    exploded: dict[int, list[str]]
    """By the series' index: the members whose final forecast is far outside all history."""


def fit_final_model(
    config: Config, job: Job, searches: Searches, executor: Executor, deadline: Deadline
) -> FinalModel:
    every = choose_candidates(config, job, searches, executor, deadline)
    groups = [(search, [c for c in group if c.weight]) for search, group in every]
    by_series = {i: group for search, group in groups for i in series_served(search, job)}
    combiner = Combiner(job, "The final model")
    members, forecasts, validation, holdout = [], [], {}, {}
    spreads = []
    for index in range(len(job.collection)):
        candidates = by_series.get(index, [])
        own, forecast, own_spreads = combiner.final(candidates, index)
        members.append(own)
        forecasts.append(forecast)
        spreads.append(own_spreads)
        if backtest := combiner.validation(candidates, index):
            validation[index] = backtest
        if backtest := combiner.holdout(candidates, index):
            holdout[index] = backtest
    combiner.note_substitutions()
    keys, (first_search, first_group) = config.keys.ensemble, groups[0]
    is_ensemble = keys.top > 1 or keys.partners or keys.per_family
    is_shared_ensemble = is_ensemble and not first_search.target.series_id
    return FinalModel(
        members=members,
        forecasts=np.array(forecasts),
        own_spreads=spreads,
        validation=validation,
        holdout=holdout,
        weights={c.label: c.weight for c in first_group} if is_shared_ensemble else {},
        candidates=list({id(c.refits): c for _, group in every for c in group}.values()),
        leaks=[leak for _, group in groups for c in group for leak in leaks_of(c.model)],
        exploded=combiner.exploded,
    )


class Combiner:
    """Averages the candidates' forecasts for a series.

    A candidate that failed on the series is left out. If all did, a naive fallback stands in, or
    with only one series, RunError is raised. `owner` names the ensemble in those messages.
    """

    def __init__(self, job: Job, owner: str) -> None:
        self._job, self._owner = job, owner
        self._ids_by_substitution: dict[str, list[str]] = defaultdict(list)
        self.exploded: dict[int, list[str]] = {}

    def validation(self, candidates: Sequence[Candidate], index: int) -> Backtest | None:
        """With the shared weights. A series' own would flatter the errors that they came from."""
        weighted = [(c.weight, b) for c in candidates if (b := c.refits[index].validation)]
        return _mean_of(weighted, self._job.treated[index])

    def holdout(self, candidates: Sequence[Candidate], index: int) -> Backtest | None:
        if self._job.splits.holdout_plan(len(self._job.collection[index])) is None:
            return None
        usable = self._usable(candidates, index, "holdout")
        weighted = [(c.weight_for(index), b) for c in usable if (b := c.refits[index].holdout)]
        return _mean_of(weighted, self._job.treated[index])

    def final(
        self, candidates: Sequence[Candidate], index: int
    ) -> tuple[list[Member], Floats, Floats | None]:
        """The members, their forecast and their own spreads."""
        usable = self._usable(candidates, index, "final")
        fits = [(c, *fit) for c in usable if (fit := c.refits[index].final)]
        members = [Member(c.weight_for(index), c.model, fitted) for c, fitted, _ in fits]
        treated, gap = self._job.treated[index], self._job.splits.validation.gap
        forecast, exploded = combine(members, np.array([fit[2] for fit in fits]), treated, gap)
        self.exploded[index] = [fits[place][0].label for place in exploded]
        spreads = mean_spreads([(c.weight_for(index), c.refits[index].own_spreads) for c in usable])
        return members, forecast, spreads

    def note_substitutions(self) -> None:
        for substitution, ids in self._ids_by_substitution.items():
            note(f"Series {names(ids)}: {substitution}")

    def _usable(self, candidates: Sequence[Candidate], index: int, stage: str) -> list[Candidate]:
        job, series, where = self._job, self._job.collection[index], _STAGE_WORDS[stage]
        problems = [
            (f"{c.family} ({c.label})" if c.trial else c.label, c.refits[index].problems)
            for c in candidates
        ]
        failures = [(label, by_stage[stage]) for label, by_stage in problems if stage in by_stage]
        if len(failures) < len(candidates):
            for label, why in failures:
                left_out = f"{label} is left out {where} ({why.rstrip('.')})."
                self._ids_by_substitution[left_out].append(series.id)
            return [c for c in candidates if stage not in c.refits[index].problems]
        why = failures[0][1] if failures else "too short or constant"
        if not job.many:
            raise RunError(f"{self._owner} failed {where}: {why}")
        model = job.fallback(index, len(series) - (job.splits.holdout if stage == "holdout" else 0))
        name = name_of(type(model))
        replaced = (
            f"the fallback {name} replaces {self._owner.lower()} {where} ({why.rstrip('.')})."
        )
        self._ids_by_substitution[replaced].append(series.id)
        return [Candidate(name, 1.0, model, {index: refit(job, model, index)})]


def combine(
    members: Sequence[Member], forecasts: Floats, treated: Treated, gap: int
) -> tuple[Floats, Ints]:
    """The ensemble's forecast from the series' end, and the places of the members that explode.

    `forecasts` has a row for each member.
    """
    weights, end = [member.weight for member in members], np.array([len(treated.series)])
    forecasts = treated.limit(forecasts, end, gap)
    exploded = np.flatnonzero(treated.explodes(forecasts, len(treated.series), gap))
    return treated.combine(weights, forecasts[:, None], end, gap).ravel(), exploded


def _mean_of(weighted: list[tuple[float, Backtest]], treated: Treated) -> Backtest | None:
    if not weighted:
        return None
    first, forecasts = weighted[0][1], np.array([b.forecasts for _, b in weighted])
    weights = [weight for weight, _ in weighted]
    combined = treated.combine(weights, forecasts, first.origins, first.gap)
    spreads = mean_spreads([(weight, b.own_spreads) for weight, b in weighted])
    return replace(first, forecasts=combined, own_spreads=spreads, quantiles={})
