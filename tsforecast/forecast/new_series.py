"""Series that the study never saw get the ensemble of a tuned one, the donor."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from statistics import fmean

import numpy as np

from tsforecast._base.errors import did_you_mean
from tsforecast._base.messages import names, quote
from tsforecast._base.notes import note
from tsforecast._base.series import Series
from tsforecast.evaluation.running import FALLBACKS
from tsforecast.forecast.ensemble import FittedMember
from tsforecast.plugin.running import required_length
from tsforecast.space.tree import name_of

_TYPOS_SHOWN = 3


class NewSeries:
    """Chooses the donor, and tells the user about the series that take its ensemble.

    Args:
        tuned: The members of each series that the study saw, by id.
        lengths: The length of each of those series.
    """

    def __init__(
        self, tuned: Mapping[str, Sequence[FittedMember]], lengths: Mapping[str, int]
    ) -> None:
        self._tuned = tuned
        self._lengths = lengths

    @cached_property
    def _models(self) -> dict[str, frozenset[str]]:
        """Each series' models. Those with only a fallback count only if all are like that."""
        with_a_model = {
            name: members
            for name, members in self._tuned.items()
            if len(members) > 1 or name_of(type(members[0].model)) not in FALLBACKS
        }
        models = {
            id(each.model): each.model for members in self._tuned.values() for each in members
        }
        texts = {key: repr(model) for key, model in models.items()}
        return {
            name: frozenset(texts[id(member.model)] for member in members)
            for name, members in (with_a_model or self._tuned).items()
        }

    @cached_property
    def donor(self) -> str:
        """The longest of the series that have the fullest and commonest ensemble."""
        models = self._models
        uses = Counter(models.values())
        return max(
            models, key=lambda name: (len(models[name]), uses[models[name]], self._lengths[name])
        )

    @cached_property
    def members(self) -> list[FittedMember]:
        """The donor's, unfitted, with the mean weights and correction of the study's series."""
        weights = defaultdict(list)
        for name, models in self._models.items():
            for member in self._tuned[name] if models == self._models[self.donor] else ():
                weights[repr(member.model)].append(member.weight)
        known = [each[0].factors for each in self._tuned.values() if each[0].factors is not None]
        factors = np.mean(known, axis=0) if known else None
        return [
            replace(member, weight=fmean(weights[repr(member.model)]), fitted=None, factors=factors)
            for member in self._tuned[self.donor]
        ]

    def has_fallback(self, name: str) -> bool:
        return name in self._tuned and name not in self._models

    def has_outgrown_fallback(self, trained_on: Series, now: Series, fitted_lead: int) -> bool:
        """Whether a series was too short or constant for the model, and no longer is."""
        needed = min(required_length(m.model, now.season, fitted_lead) for m in self.members)

        def suits_the_model(series: Series) -> bool:
            return bool(len(series) >= needed and np.ptp(series.values) > 0)

        return suits_the_model(now) and not suits_the_model(trained_on)

    def note_fitted(self, fitted: Sequence[str], given: Sequence[str]) -> None:
        """Note the series that were `fitted` as new ones, of all those `given` to forecast."""
        unseen = [name for name in fitted if name not in self._tuned]
        outgrown = [name for name in fitted if name in self._tuned]
        for code, title, ids in (
            ("new-series", "New series, which the study never saw", unseen),
            (
                "outgrown-fallback",
                "Series that were too short or constant for the model until now",
                outgrown,
            ),
        ):
            if ids:
                note(
                    f"{title}: {names(ids)}. Each is fitted on its own history with the "
                    f"{self._hyperparameters()}. "
                    "No backtest has checked these forecasts or intervals.",
                    code=code,
                    series=ids,
                )
        # A saved id that was given too was not mistyped.
        missed = sorted(self._tuned.keys() - set(given))
        for name in unseen[:_TYPOS_SHOWN]:
            alike = [known for known in self._tuned if known.casefold() == name.casefold()]
            hint = did_you_mean(name, alike or missed).strip()
            if hint:
                note(
                    f"{quote(name)} may be a mistyped id. {hint}", code="similar-id", series=[name]
                )

    def _hyperparameters(self) -> str:
        if all(models <= self._models[self.donor] for models in self._models.values()):
            return "tuned hyperparameters"
        return f"hyperparameters tuned for {quote(self.donor)}"
