"""From finished searches to what a run reports: the verdict, intervals and the final model."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from tsforecast._base.errors import RunError
from tsforecast._base.notes import collect_notes
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals import Intervals, optimism, outgrown, scaled_errors
from tsforecast.evaluation.scores import all_scores, coverage, metric_name, p_value
from tsforecast.evaluation.verdict import verdict
from tsforecast.forecast.ensemble import Blended, Blender, Share, reweighted
from tsforecast.forecast.forecaster import Recipe
from tsforecast.forecast.refit import Candidate, finish_all
from tsforecast.plugin.running import leaks_of
from tsforecast.results.caveats import caveats
from tsforecast.results.run import Findings
from tsforecast.search.executors import Executor
from tsforecast.search.loop import Searched
from tsforecast.space.tree import write
from tsforecast.study.preparing import MODEL, Prepared, baseline_key, partner_key

_ONLY_THIS_FILE = {"path", "dataset", "start", "end"}


def commonest_failure(searches: Sequence[Searched]) -> str:
    errors = Counter(trial.outcome.error for search in searches for trial in search.trials)
    error, count = errors.most_common(1)[0]
    return f"{error} ({count} of {errors.total()} trials)"


@dataclass
class Conclusion:
    prepared: Prepared
    executor: Executor
    searches: dict[str, list[Searched]]
    """By tree. A baseline that needed no search has none."""
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        self._spec, self._job = self.prepared.spec, self.prepared.job
        self._everyone = range(len(self._job.collection))
        self._leaks = [leak] if (leak := self._spec.keys.validation.leak()) else []

    def findings(self) -> Findings:
        job, keys = self._job, self._spec.keys
        groups = self._winning_shares()
        shares_of = {index: shares for indexes, shares in groups for index in indexes}
        blender = Blender(job, "The winner")
        blended = [blender.blend(shares_of.get(index, []), index) for index in self._everyone]
        self.notes += blender.notes()
        self._leaks += [leak for _, shares in groups for s in shares for leak in leaks_of(s.model)]
        holdout = {index: b.holdout for index, b in enumerate(blended) if b.holdout}
        rivals = self._baseline_holdouts() if holdout else {}

        before_holdout, intervals = self._intervals(blended)
        self.notes += caveats(self.prepared)
        if intervals.parametric:
            levels = " and ".join(f"{level:g}%" for level in intervals.parametric)
            self.notes.append(
                f"Backtest errors are too few for conformal {levels} intervals, so these are "
                "parametric (Student's t)."
            )
        with collect_notes() as remarks:
            scores = all_scores(job.collection, holdout, job.metric)
            baselines = {
                name: all_scores(job.collection, b, job.metric) for name, b in rivals.items()
            }
            verdicts = self._verdicts(holdout, scores, rivals, baselines)
        facts = {
            "best": self._best(),
            "ensemble": self._ensemble(groups),
            "holdout": scores,
            "baselines": baselines,
            "baseline_params": self._baseline_params(),
            "verdicts": verdicts,
            "coverage": coverage(job.collection, holdout, before_holdout) if scores else {},
            "leaks": list(dict.fromkeys(self._leaks)),
            "notes": list(dict.fromkeys([*self.prepared.dataset.notes, *self.notes, *remarks])),
        }
        windows = (job.layout.final_plan(len(series)).window for series in job.collection)
        recipe = Recipe(
            horizon=keys.horizon,
            gap=keys.validation.gap,
            windows=tuple(windows),
            nonnegative=keys.nonnegative,
            intervals=intervals,
            reading=keys.data.model_dump(
                mode="json", exclude_defaults=True, exclude=_ONLY_THIS_FILE
            ),
        )
        return Findings(
            facts=facts,
            dataset=self.prepared.dataset,
            space=self._spec.model.space(),
            trials={self._series_id(search): search.trials for search in self.searches[MODEL]},
            holdout=holdout,
            rivals=rivals,
            forecasts=np.array([b.forecast for b in blended]),
            members=[b.members for b in blended],
            recipe=recipe,
        )

    def _served_by(self, search: Searched) -> Sequence[int]:
        return search.target.indexes if self._series_id(search) else self._everyone

    def _series_id(self, search: Searched) -> str:
        """Empty for a search that all series share."""
        own = self._spec.keys.tuning == "each" and self._job.many
        return self._job.collection[search.target.indexes[0]].id if own else ""

    def _winning_shares(self) -> list[tuple[Sequence[int], list[Share]]]:
        """For each search with a winner: the series that it serves, and its models."""
        job, finish = self._job, self._spec.keys.ensemble
        searches = [search for search in self.searches[MODEL] if search.ranking]
        partners = [
            Candidate(partner_key(name), {}, self._everyone) for name in self._spec.partners
        ]
        tops = [
            Candidate(MODEL, trial.point, self._served_by(search))
            for search in searches
            for trial in search.ranking[: finish.top]
        ]
        results = iter(finish_all([*partners, *tops], self.executor, self.notes))
        common = [
            Share(name, finish.partner_share / len(partners), tree.build({}), next(results))
            for name, tree in self._spec.partners.items()
        ]
        groups = []
        for search in searches:
            trials = search.ranking[: finish.top]
            weight = (1 - finish.partner_share if partners else 1) / len(trials)
            shares = [
                Share(f"trial {t.number}", weight, self._spec.model.build(t.point), next(results))
                for t in trials
            ] + common
            if finish.method == "weighted":
                shares = reweighted(job, shares, search.target.indexes)
            groups.append((self._served_by(search), shares))
        return groups

    def _baseline_holdouts(self) -> dict[str, dict[int, Backtest]]:
        named: list[tuple[str, Candidate]] = []
        for name in self._spec.baselines:
            key = baseline_key(name)
            if key not in self.searches:
                named.append((name, Candidate(key, {}, self._everyone, holdout_only=True)))
                continue
            won = [search for search in self.searches[key] if search.ranking]
            named += [
                (name, Candidate(key, s.ranking[0].point, self._served_by(s), True)) for s in won
            ]
            if not won:
                self.notes.append(
                    f"The baseline {name} failed: {commonest_failure(self.searches[key])}"
                )
        shares: dict[str, dict[int, list[Share]]] = {}
        results = finish_all([candidate for _, candidate in named], self.executor, self.notes)
        for (name, candidate), forecasts in zip(named, results, strict=True):
            model = self._job.trees[candidate.tree].build(candidate.point)
            self._leaks += [f"The baseline {name}: {leak}" for leak in leaks_of(model)]
            share = [Share(name, 1.0, model, forecasts)]
            shares.setdefault(name, {}).update(dict.fromkeys(candidate.indexes, share))
        holdouts = {}
        for name, by_series in shares.items():
            blender = Blender(self._job, f"The baseline {name}")
            try:
                done = {i: blender.holdout(by_series.get(i, []), i) for i in self._everyone}
            except RunError as error:
                self.notes.append(str(error))
                continue
            holdouts[name] = {index: backtest for index, backtest in done.items() if backtest}
            self.notes += blender.notes()
        return holdouts

    def _intervals(self, blended: Sequence[Blended]) -> tuple[Intervals, Intervals]:
        """As known before the holdout, and at the end."""
        job, keys = self._job, self._spec.keys
        before, after = [], []
        for search in self.searches[MODEL]:
            backtests = {i: b for i in search.target.indexes if (b := blended[i].validation)}
            tuned = len(search.ranking[0].point) if len(search.ranking) > 1 else 0
            factor = optimism(tuned, sum(len(np.unique(b.positions)) for b in backtests.values()))
            for index, backtest in backtests.items():
                series, searched = job.collection[index], job.searched[index]
                before.append(factor * scaled_errors(searched, backtest))
                if not outgrown(backtest, blended[index].holdout, series.season):
                    after.append(factor * scaled_errors(series, backtest))
        pairs = zip(job.collection, blended, strict=True)
        after += [scaled_errors(series, b.holdout) for series, b in pairs if b.holdout]
        return (
            Intervals.learn(before, keys.intervals, keys.horizon),
            Intervals.learn(after, keys.intervals, keys.horizon),
        )

    def _verdicts(
        self,
        holdout: dict[int, Backtest],
        scores: dict[str, float],
        rivals: dict[str, dict[int, Backtest]],
        baselines: dict[str, dict[str, float]],
    ) -> dict[str, dict[str, Any]]:
        job, metric = self._job, metric_name(self._job.metric)
        verdicts = {}
        for name in self._spec.baselines:
            if metric in scores and metric in baselines.get(name, {}):
                own, other, label = scores[metric], baselines[name][metric], metric
                p = p_value(job.collection, holdout, rivals[name], job.metric)
            elif not holdout and (validated := self._mean_score(baseline_key(name))) is not None:
                own, other, label, p = (
                    self._mean_score(MODEL) or 0.0,
                    validated,
                    f"validation {metric}",
                    None,
                )
            else:
                continue
            ahead = job.loss(own) < job.loss(other)
            sentence = verdict(name, label, own, other, ahead, p, on_holdout=bool(holdout))
            verdicts[name] = {"beats": ahead, "p_value": p, "sentence": sentence}
        return verdicts

    def _mean_score(self, tree: str) -> float | None:
        winners = [search.ranking[0] for search in self.searches.get(tree, []) if search.ranking]
        return (
            float(np.mean([trial.outcome.score or 0.0 for trial in winners])) if winners else None
        )

    def _params(self, tree: str) -> dict[str, Any]:
        by_id = {self._series_id(s): s.ranking[0].point for s in self.searches[tree] if s.ranking}
        return by_id.get("", by_id)

    def _baseline_params(self) -> dict[str, Any]:
        searched = (name for name in self._spec.baselines if baseline_key(name) in self.searches)
        return {name: params for name in searched if (params := self._params(baseline_key(name)))}

    def _best(self) -> dict[str, Any]:
        best = {"params": self._params(MODEL), "score": self._mean_score(MODEL)}
        search = self.searches[MODEL][0]
        if self._series_id(search):
            return best
        trial = search.ranking[0]
        if trial.outcome.error:
            self.notes.append(f"In the winner's validation, {trial.outcome.error}")
        model = write(self._spec.model.build(trial.point))
        return best | {"trial": trial.number, "model": model, "details": search.details}

    def _ensemble(self, groups: list[tuple[Sequence[int], list[Share]]]) -> dict[str, float]:
        """The members' weights, where all series share them."""
        keys = self._spec.keys.ensemble
        if (keys.top == 1 and not keys.partners) or self._series_id(self.searches[MODEL][0]):
            return {}
        return {share.label: share.weight for share in groups[0][1]}
