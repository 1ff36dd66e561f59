"""Fits and forecasts with the members of a saved ensemble, on the series as the study saw them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError, RunError
from tsforecast._base.series import Series, link
from tsforecast.evaluation.backtest import mean_spreads
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.forecast.ensemble import Member, combine
from tsforecast.forecast.recipe import Recipe
from tsforecast.forecast.refit import forecast_of, spreads_of
from tsforecast.health.treated import Treated, treat
from tsforecast.plugin.running import fit_model, required_length
from tsforecast.search.trial import describe
from tsforecast.space.tree import name_of


@dataclass(frozen=True)
class MemberForecast:
    """From the series' end, after the gap."""

    member: Member
    forecast: Floats
    spreads: Floats | None


@dataclass(frozen=True)
class Combined:
    forecast: Floats
    spreads: Floats | None
    exploded: list[str]
    """The names of the members whose forecast is far outside all history."""


@dataclass(frozen=True)
class Histories:
    """Series under a study's rules. `windows` gives, by id, how many values a fit uses."""

    collection: Sequence[Series]
    windows: Mapping[str, int | None]
    recipe: Recipe

    @cached_property
    def treated(self) -> dict[str, Treated]:
        every = treat(link(self.collection, self.windows), self.recipe.rules)
        return {treated.series.id: treated for treated in every}

    def warm_up(self) -> None:
        """A worker calls this on what it is sent. There is nothing to load beforehand."""

    def seen_by(self, member: Member, id: str) -> Series:
        """As in the study, the series is cleaned and then cut."""
        treated, window = self.treated[id], self.windows[id]
        if not treated.rules.treatments:
            return treated.history(window=window)
        needed = required_length(member.model, treated.series.season, self._fitted_lead)
        return treated.history(needed, window)

    def fitted(self, member: Member, id: str) -> Member:
        fitted = fit_model(member.model, self.seen_by(member, id), self._fitted_lead)
        return replace(member, fitted=fitted)

    def attempted(self, member: Member, id: str, max_lead: int) -> Member | str:
        """The member fitted on a series that it was not tuned for, or why that cannot be."""
        history = self.treated[id].history(window=self.windows[id])
        try:
            needed = required_length(member.model, history.season, self._fitted_lead)
        except InputError as error:  # the model needs a season, and only other series have one
            return describe(error)
        if len(history) < needed:
            return "too short"
        if np.ptp(history.values) == 0:
            return "constant"
        try:
            fitted = fit_model(member.model, history, self._fitted_lead)
            forecast_of(fitted, history, max_lead, False)
        except Exception as error:  # as in a study, one series does not stop the others
            return describe(error).rstrip(".")
        return replace(member, fitted=fitted)

    def forecast(
        self, member: Member, id: str, max_lead: int, with_spreads: bool = True
    ) -> MemberForecast:
        assert member.fitted is not None
        recipe, history = self.recipe, self.seen_by(member, id)
        try:
            forecast = forecast_of(member.fitted, history, max_lead, recipe.nonnegative)
        except ArithmeticError as error:
            raise RunError(f"Series '{id}': {error} Refit, or lower the horizon.") from error
        spreads = None
        if with_spreads and isinstance(recipe.intervals, QuantileColumns):
            spreads = spreads_of(member.fitted, history, max_lead, recipe.gap)
        return MemberForecast(member, forecast[recipe.gap :], spreads)

    def combined(self, forecasts: Sequence[MemberForecast], id: str) -> Combined:
        members, rows = [each.member for each in forecasts], [each.forecast for each in forecasts]
        forecast, exploded = combine(members, np.array(rows), self.treated[id], self.recipe.gap)
        return Combined(
            forecast,
            mean_spreads([(each.member.weight, each.spreads) for each in forecasts]),
            [name_of(type(members[place].model)) for place in exploded],
        )

    @property
    def _fitted_lead(self) -> int:
        return self.recipe.gap + self.recipe.horizon
