"""Forecasts series that the study never saw, with the hyperparameters that it tuned."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from statistics import fmean

import numpy as np

from tsforecast._base.errors import InputError, did_you_mean
from tsforecast._base.messages import names, quote
from tsforecast._base.series import Series
from tsforecast.forecast.ensemble import Member
from tsforecast.plugin.model import Model
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.space.parser import parse_constant
from tsforecast.space.tree import name_of

_FALLBACKS = ("seasonal_naive", "naive")
_TYPOS_SHOWN = 3


class NewSeries:
    """Gives new series the ensemble of a tuned one, the donor, and says what it did.

    Args:
        tuned: The members of each series that the study saw, by id.
        lengths: The length of each of those series.
    """

    def __init__(self, tuned: Mapping[str, Sequence[Member]], lengths: Mapping[str, int]) -> None:
        self._tuned, self._lengths = tuned, lengths
        self._ids: list[str] = []
        self._substitutions: dict[str, list[str]] = {}

    @cached_property
    def _models(self) -> dict[str, frozenset[str]]:
        """Each series' models. Those with only a fallback count only if all are like that."""
        own = {
            id: members
            for id, members in self._tuned.items()
            if len(members) > 1 or name_of(type(members[0].model)) not in _FALLBACKS
        }
        return {id: frozenset(repr(m.model) for m in ms) for id, ms in (own or self._tuned).items()}

    @cached_property
    def donor(self) -> str:
        """The longest of the series that have the fullest and commonest ensemble."""
        models, uses = self._models, Counter(self._models.values())
        return max(models, key=lambda id: (len(models[id]), uses[models[id]], self._lengths[id]))

    @cached_property
    def donor_members(self) -> Sequence[Member]:
        """With the mean weights of the series that have those models, since each has its own."""
        models = self._models[self.donor]
        weights = defaultdict(list)
        for id in (id for id, own in self._models.items() if own == models):
            for member in self._tuned[id]:
                weights[repr(member.model)].append(member.weight)
        members = self._tuned[self.donor]
        return [replace(m, weight=fmean(weights[repr(m.model)])) for m in members]

    def has_fallback(self, id: str) -> bool:
        return id in self._tuned and id not in self._models

    def has_outgrown_fallback(self, trained_on: Series, now: Series, fitted_lead: int) -> bool:
        """Whether a series was too short or constant for the model, and no longer is."""
        lengths = []
        for member in self.donor_members:
            with suppress(InputError):  # it needs a season, and only other series have one
                lengths.append(required_length(member.model, now.season, fitted_lead))
        needed = min(lengths, default=np.inf)
        was_fit, is_fit = (len(s) >= needed and np.ptp(s.values) > 0 for s in (trained_on, now))
        return bool(is_fit and not was_fit)

    def ensemble(
        self, history: Series, attempts: Sequence[Member | str], fitted_lead: int
    ) -> list[Member]:
        """The donor's members that could be fitted on this series, or else a naive fallback.

        `attempts` has, for each of `donor_members`, its fit or why there is none.
        """
        self._ids.append(history.id)
        members = [attempt for attempt in attempts if isinstance(attempt, Member)]
        problems = {
            name_of(type(member.model)): attempt
            for member, attempt in zip(self.donor_members, attempts, strict=True)
            if isinstance(attempt, str)
        }
        if members:
            substitutions = [f"{name} is left out ({why})" for name, why in problems.items()]
        else:
            name = _FALLBACKS[0 if 1 < history.season <= len(history) else 1]
            model: Model = parse_constant(name, Model, ())
            members = [Member(1.0, model, fit_model(model, history, fitted_lead))]
            why = next(iter(problems.values()))
            substitutions = [f"the fallback {name} replaces the final model ({why})"]
        if np.ptp(history.values) == 0:
            substitutions.append("there are no intervals, because the values have never changed")
        for substitution in substitutions:
            self._substitutions.setdefault(substitution, []).append(history.id)
        return members

    def notes(self, given: Sequence[str]) -> list[str]:
        """`given` lists all the ids that were forecast. A saved id among them was not mistyped."""
        if not self._ids:
            return []
        is_shared = all(models <= self._models[self.donor] for models in self._models.values())
        whose = "tuned hyperparameters"
        whose = whose if is_shared else f"hyperparameters tuned for {quote(self.donor)}"
        unseen = [id for id in self._ids if id not in self._tuned]
        outgrown = [id for id in self._ids if id in self._tuned]
        notes = [
            f"{title}: {names(ids)}. Each is fitted on its own history with the {whose}. "
            "No backtest has checked these forecasts or intervals."
            for title, ids in (
                ("New series, which the study never saw", unseen),
                ("Series that were too short or constant for the model until now", outgrown),
            )
            if ids
        ]
        missed = list(self._tuned.keys() - set(given))
        for id in unseen[:_TYPOS_SHOWN]:
            alike = [known for known in self._tuned if known.casefold() == id.casefold()]
            if hint := did_you_mean(id, alike or sorted(missed)):
                notes.append(f"{quote(id)} may be a mistyped id. {hint.strip()}")
        return notes + [f"Series {names(ids)}: {s}." for s, ids in self._substitutions.items()]
