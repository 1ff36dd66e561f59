"""`Ensemble`: models with weights for each series. A study and `predict` both forecast with one.

The best trial alone, and a baseline, are ensembles of one.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self, TypeAlias, cast

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import RunError
from tsforecast._base.messages import names, quote, some
from tsforecast._base.notes import Level, note
from tsforecast._base.saved import Saved
from tsforecast.data import Calendar
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.model_run import EXPLODES, ModelRun
from tsforecast.evaluation.plans import combine_models, plan_name, planned
from tsforecast.evaluation.running import run_fallbacks
from tsforecast.evaluation.splits import Split
from tsforecast.forecast.patterns.following import following_patterns
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.model import Fitted, Model
from tsforecast.space.tree import name_of


@dataclass(frozen=True)
class FittedMember(Saved):
    """One member as one series has it, which is the form that is saved."""

    saved_as = "member"

    weight: float
    model: Model
    fitted: Fitted | None
    """None if it exports no state, or has yet to be fitted."""
    factors: Floats | None = None
    """By lead time, what corrects the bias of the series' ensemble. Its members share them."""
    follows_patterns: bool = False
    """As in `Ensemble`. All members share it."""


@dataclass(frozen=True, eq=False)
class Member:
    """One model of an ensemble. Series are given by their index in the panel."""

    label: str
    """Such as "trial 3", or the model's name."""
    model: Model
    weights: Mapping[int, float]
    """For each series that it forecasts."""
    fits: Mapping[int, Fitted] = field(default_factory=dict)
    family: str = ""
    """Its row of the leaderboard."""
    is_trial: bool = False

    @property
    def title(self) -> str:
        name = name_of(type(self.model))
        return f"{name} ({self.label})" if self.is_trial else self.label


NextBest: TypeAlias = Sequence[tuple[Member, ModelRun]]  # each run on the series left to it


@dataclass(frozen=True)
class Ensemble:
    """Its methods take a run of each member, so that the caller decides where those are made."""

    members: tuple[Member, ...]
    title: str = "The final model"
    factors: Mapping[int, Floats] = field(default_factory=dict)
    """By series, what the members' mean is multiplied by at each lead time to correct its bias."""
    follows_patterns: bool = False
    """Whether a plain pattern in a history takes the place of the members' mean."""

    @classmethod
    def of_series(cls, by_series: Mapping[int, Sequence[FittedMember]]) -> Self:
        """Series that have the same model object share a member, and so a global model's fit."""
        models: dict[int, Model] = {}
        weights: dict[int, dict[int, float]] = defaultdict(dict)
        fits: dict[int, dict[int, Fitted]] = defaultdict(dict)
        factors = {}
        for index, members in by_series.items():
            for member in members:
                key = id(member.model)
                models[key] = member.model
                weights[key][index] = member.weight
                if member.fitted is not None:
                    fits[key][index] = member.fitted
                if member.factors is not None:
                    factors[index] = member.factors
        shared = (Member(name_of(type(m)), m, weights[k], fits[k]) for k, m in models.items())
        follows = any(members[0].follows_patterns for members in by_series.values())
        return cls(tuple(shared), factors=factors, follows_patterns=follows)

    def by_series(self) -> dict[int, list[FittedMember]]:
        members = defaultdict(list)
        for member in self.members:
            for index, weight in member.weights.items():
                fitted = member.fits.get(index)
                factors = self.factors.get(index)
                members[index].append(
                    FittedMember(weight, member.model, fitted, factors, self.follows_patterns)
                )
        return dict(sorted(members.items()))

    def combine(self, runs: Sequence[ModelRun], data: CleanedPanel) -> Backtest:
        """The weighted mean of the members, for the series on which any of them succeeded."""
        pairs = list(zip(self.members, runs, strict=True))
        backtests = [run.backtest.only(member.weights) for member, run in pairs]
        weights = [
            np.array([member.weights[index] for index in backtest.series.tolist()])
            for member, backtest in zip(self.members, backtests, strict=True)
        ]
        models = [member.model for member in self.members]
        mean = combine_models(models, backtests, weights, data).scaled(self.factors, data)
        return following_patterns(mean, data) if self.follows_patterns else mean

    def backtest(
        self, runs: Sequence[ModelRun], data: CleanedPanel, split: Split, next_best: NextBest = ()
    ) -> Backtest:
        """Its forecasts of the holdout. A member that fails is left out from that origin on.

        Where every member failed, the first of `next_best` that did not takes over, or a fallback.
        """
        ensemble, completed = self._completed(runs, data, split, " on the holdout", next_best)
        whole = ensemble.combine(completed, data)
        later = [run for _, run in next_best]
        if not any(run.before_failures for run in (*runs, *later)):
            return whole
        backtest = self.combine([ModelRun(run.until_failures) for run in runs], data)
        for rows in (*(run.until_failures for run in later), whole):
            is_covered = np.isin(
                data.panel.flat(rows.series, rows.origins),
                data.panel.flat(backtest.series, backtest.origins),
            )
            backtest = Backtest.joined([backtest, rows.take(~is_covered)])
        return backtest

    def forecast(
        self,
        runs: Sequence[ModelRun],
        data: CleanedPanel,
        split: Split,
        where: str = "",
        next_best: NextBest = (),
    ) -> "Forecast":
        """Its forecast from the series' ends, likewise. `where` ends the notes on failures."""
        ensemble, runs = self._completed(runs, data, split, where, next_best)
        exploded = defaultdict(list)
        for member, run in zip(ensemble.members, runs, strict=True):
            for index in run.backtest.series[run.backtest.explodes(data)].tolist():
                if index in member.weights:
                    exploded[index].append(member.label)
            if plan_name(member.model):
                _note_blanks(plan_name(member.model), run.backtest, data)
        return Forecast(ensemble, ensemble.combine(runs, data), split, dict(exploded))

    def _completed(
        self,
        runs: Sequence[ModelRun],
        data: CleanedPanel,
        split: Split,
        where: str,
        next_best: NextBest,
    ) -> tuple[Self, list[ModelRun]]:
        """With the runs' fits, and without members where they failed. Notes say what changed."""
        members = []
        failures = defaultdict(list)
        lacking = set(split.origins)
        for member, run in zip(self.members, runs, strict=True):
            weights = {i: w for i, w in member.weights.items() if i not in run.failures}
            members.append(replace(member, weights=weights, fits=run.fits))
            lacking.difference_update(weights)
            for index in member.weights.keys() & run.failures.keys():
                failures[index].append((member.title, run.failures[index]))

        def first_cause(index: int) -> str:
            failure = failures[index][0][1].text if index in failures else "too short or constant"
            return failure.rstrip(".")

        changes = defaultdict(list)
        for index in sorted(failures.keys() - lacking):
            titles_by_cause = defaultdict(list)
            for title, why in failures[index]:
                titles_by_cause[why.text.rstrip(".")].append(title)
            for cause, titles in titles_by_cause.items():
                verb = "is" if len(titles) == 1 else "are"
                text = f"{some(titles, most=2)} {verb} left out{where} ({cause})."
                changes["member-left-out", text].append(index)
        completed = list(runs)

        def take_over(member: Member, run: ModelRun, code: str, title: str) -> None:
            weights = dict.fromkeys(run.backtest.indexes, 1.0)
            members.append(replace(member, weights=weights, fits=run.fits))
            completed.append(run)
            lacking.difference_update(weights)
            replaced = f"{title} replaces {self.title.lower()}{where}"
            for index in weights:
                changes[code, f"{replaced} ({first_cause(index)})."].append(index)

        for member, run in next_best:
            take_over(member, run, "next-best", member.title)
        # On a single series, an error is more likely the model's bug than the data's quirk.
        if lacking and len(data) == 1 and EXPLODES not in dict(failures.get(0, ())).values():
            raise RunError(f"{self.title} failed{where}: {first_cause(0)}.")
        for model, run in run_fallbacks(data, split.only(lacking)):
            name = name_of(type(model))
            fallback = Member(name, model, {}, family=f"{name} (fallback)")
            take_over(fallback, run, "fallback", f"the fallback {name}")
        for (code, text), indexes in changes.items():
            ids = [data.panel[index].id for index in indexes]
            note(f"Series {names(ids)}: {text}", code=code, series=ids)
        return replace(self, members=tuple(members)), completed


def _note_blanks(plan: str, forecast: Backtest, data: CleanedPanel) -> None:
    """Of the series that usually have a plan. Those that never had one were backtested so."""
    ids = []
    is_selling = forecast.forecasts != 0  # nobody plans for a product that has ended
    for row, is_blank in enumerate(np.isnan(planned(plan, forecast, data.panel)) & is_selling):
        series = data.panel[int(forecast.series[row])]
        if plan in series._plans and is_blank.any():
            blanks = forecast.positions[row, is_blank] + series.offset - series._calendar_offset
            if not cast(Calendar, series._calendar).closed(blanks).all():
                ids.append(series.id)
    if ids:
        text = (
            f"the plan {quote(plan)} is blank at some times to forecast for {names(ids)}. There "
            "the forecast is made without it, and its intervals may be too narrow."
        )
        note(text, code="plan-blank", level=Level.WARNING, series=ids)


@dataclass(frozen=True)
class Forecast:
    """An ensemble's forecast from the ends of the series."""

    ensemble: Ensemble
    """As it was fitted: with any fallbacks, and without members where they failed."""
    backtest: Backtest
    split: Split
    exploded: Mapping[int, Sequence[str]]
    """By series, the labels of the members whose forecast is far outside all history."""
    unreconciled: Backtest | None = None
    """With a hierarchy, the members' own mean."""

    def rows(self) -> dict[int, Floats]:
        """By series, the members' forecast of each period after the gap, closed ones included."""
        leads = self.split.leads
        backtest = self.unreconciled or self.backtest
        pairs = zip(backtest.series.tolist(), backtest.forecasts, strict=True)
        return {index: row[: leads[index] - self.split.gap] for index, row in pairs}
