"""The final model: which trials and partners it holds, their weights, and their combination.

With the default `ensemble` keys it is an ensemble of one, the best trial.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import RunError
from tsforecast._base.messages import names
from tsforecast._base.notes import note
from tsforecast._base.saved import Saved
from tsforecast.config.parser import Config
from tsforecast.evaluation.backtest import Backtest, mean_spreads
from tsforecast.evaluation.scores import divisor_of, member_losses
from tsforecast.forecast.refit import Refit, RefitTask, refit, refit_all
from tsforecast.health.treated import Treated
from tsforecast.plugin.model import Fitted, Model
from tsforecast.plugin.running import leaks_of
from tsforecast.search.executors.base import Executor
from tsforecast.search.job import MODEL, Job, partner_key
from tsforecast.search.loop import SearchResult
from tsforecast.search.tuning import Searches, series_served
from tsforecast.space.tree import name_of

_STAGE_WORDS = {"holdout": "on the holdout", "final": "in the final forecast"}

# For `method: weighted`.
_STANDARD_ERRORS = 1.0
_FEWEST_INDEPENDENT = 2  # overlapping forecasts agree, so fewer would look like certainty
_STEEPNESS = 10.0
_TOLERATED = 0.1  # a member that is less than 10% worse still helps, because its errors differ
_SMALLEST_SHARE = 0.02


@dataclass(frozen=True)
class Member(Saved):
    """One fitted model in one series' ensemble."""

    saved_as = "member"

    weight: float
    model: Model
    fitted: Fitted | None
    """None if it exports no state, and has yet to be refitted from the stored data."""


@dataclass(frozen=True)
class Candidate:
    """A model that may join the ensemble, with its refits by the series' index."""

    label: str
    weight: float
    model: Model
    refits: dict[int, Refit]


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
    """By the members' labels. Empty for a single trial, or if each series has its own weights."""
    leaks: list[str]
    exploded: dict[int, list[str]]
    """By the series' index: the members whose final forecast is far outside all history."""


def fit_final_model(config: Config, job: Job, searches: Searches, executor: Executor) -> FinalModel:
    groups = _choose_candidates(config, job, searches, executor)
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
    is_shared_ensemble = (keys.top > 1 or keys.partners) and not first_search.target.series_id
    return FinalModel(
        members=members,
        forecasts=np.array(forecasts),
        own_spreads=spreads,
        validation=validation,
        holdout=holdout,
        weights={c.label: c.weight for c in first_group} if is_shared_ensemble else {},
        leaks=[leak for _, group in groups for c in group for leak in leaks_of(c.model)],
        exploded=combiner.exploded,
    )


def _choose_candidates(
    config: Config, job: Job, searches: Searches, executor: Executor
) -> list[tuple[SearchResult, list[Candidate]]]:
    """For each search with a complete trial: its best trials and the partners, refitted."""
    keys, every_series = config.keys.ensemble, range(len(job.collection))
    successful = [search for search in searches.model if search.ranking]
    tasks = [RefitTask(partner_key(name), {}, every_series) for name in config.partners]
    for search in successful:
        served = series_served(search, job)
        tasks += [RefitTask(MODEL, trial.point, served) for trial in search.ranking[: keys.top]]
    refits = iter(refit_all(tasks, executor))
    partners = [
        Candidate(name, keys.partner_share / len(config.partners), tree.build({}), next(refits))
        for name, tree in config.partners.items()
    ]
    groups = []
    for search in successful:
        trials = search.ranking[: keys.top]
        weight = (1 - keys.partner_share if partners else 1) / len(trials)
        candidates = [
            Candidate(f"trial {t.number}", weight, config.model.build(t.point), next(refits))
            for t in trials
        ] + partners
        if keys.method == "weighted":
            candidates = _reweighted(job, candidates, search.target.indexes)
        groups.append((search, candidates))
    return groups


def _reweighted(job: Job, candidates: list[Candidate], indexes: Sequence[int]) -> list[Candidate]:
    """Weight by validation losses: one for each series, or with one series, for each origin."""
    columns = []
    for index in indexes:
        series = job.searched[index]
        backtests = [b for candidate in candidates if (b := candidate.refits[index].validation)]
        if len(backtests) < len(candidates):
            continue
        if len(indexes) > 1:
            weight = divisor_of(series, backtests[0], job.metric) or 1
            columns.append([weight * job.loss(b.score(series, job.metric) or 0) for b in backtests])
        else:
            columns += list(member_losses(series, backtests, job.metric).T)
    if not columns:
        return candidates
    overlap = 1 if len(indexes) > 1 else max(job.splits.horizon / job.splits.validation.step, 1)
    weights = discounted(np.array([c.weight for c in candidates]), np.array(columns).T, overlap)
    return [replace(c, weight=float(w)) for c, w in zip(candidates, weights, strict=True) if w > 0]


def discounted(prior: Floats, losses: Floats, overlap: float) -> Floats:
    """Lower the weight of each member whose loss is clearly above the best member's.

    `losses` has a row for each member and a column for each series or origin, of which `overlap`
    neighbours share their errors. Weights fitted freely to so few errors mostly learn noise.
    """
    count, best = losses.shape[1], losses[np.argmin(losses.mean(axis=1))]
    if count < _FEWEST_INDEPENDENT * overlap:
        return prior
    gaps = losses - best
    margin = _STANDARD_ERRORS * gaps.std(axis=1, ddof=1) * np.sqrt(overlap / count)
    excess = np.maximum(gaps.mean(axis=1) - margin, 0) / max(abs(float(best.mean())), 1e-300)
    weights = prior * np.exp(-_STEEPNESS * np.maximum(excess - _TOLERATED, 0))
    weights[weights < _SMALLEST_SHARE * weights.max()] = 0
    return np.asarray(weights / weights.sum())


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
        weighted = [(c.weight, b) for c in candidates if (b := c.refits[index].validation)]
        return _mean_of(weighted, self._job.treated[index])

    def holdout(self, candidates: Sequence[Candidate], index: int) -> Backtest | None:
        if self._job.splits.holdout_plan(len(self._job.collection[index])) is None:
            return None
        usable = self._usable(candidates, index, "holdout")
        weighted = [(c.weight, b) for c in usable if (b := c.refits[index].holdout)]
        return _mean_of(weighted, self._job.treated[index])

    def final(
        self, candidates: Sequence[Candidate], index: int
    ) -> tuple[list[Member], Floats, Floats | None]:
        """The members, their forecast and their own spreads."""
        usable = self._usable(candidates, index, "final")
        fits = [(c, *fit) for c in usable if (fit := c.refits[index].final)]
        members = [Member(c.weight, c.model, fitted) for c, fitted, _ in fits]
        treated, gap = self._job.treated[index], self._job.splits.validation.gap
        forecast, exploded = combine(members, np.array([fit[2] for fit in fits]), treated, gap)
        self.exploded[index] = [fits[place][0].label for place in exploded]
        spreads = mean_spreads([(c.weight, c.refits[index].own_spreads) for c in usable])
        return members, forecast, spreads

    def note_substitutions(self) -> None:
        for substitution, ids in self._ids_by_substitution.items():
            note(f"Series {names(ids)}: {substitution}")

    def _usable(self, candidates: Sequence[Candidate], index: int, stage: str) -> list[Candidate]:
        job, series, where = self._job, self._job.collection[index], _STAGE_WORDS[stage]
        problems = [(c.label, c.refits[index].problems) for c in candidates]
        failures = [(label, by_stage[stage]) for label, by_stage in problems if stage in by_stage]
        if len(failures) < len(candidates):
            for label, why in failures:
                left_out = f"{label} is left out {where} ({why.rstrip('.')})."
                self._ids_by_substitution[left_out].append(series.id)
            return [c for c in candidates if stage not in c.refits[index].problems]
        why = failures[0][1] if failures else "too short or constant"
        if not job.many:
            raise RunError(f"{self._owner} failed {where}: {why}")
        model = job.fallback(len(series) - (job.splits.holdout if stage == "holdout" else 0))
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
