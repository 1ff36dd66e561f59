"""One series' forecast as a sum of named parts."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.errors import RunError
from tsforecast._base.messages import quote
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.series import Series
from tsforecast.discovery.third_party import describe_error
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.plans import LAST_RESORT, combine_models, plan_name
from tsforecast.evaluation.running import require_finite
from tsforecast.forecast.ensemble import FittedMember, Forecast
from tsforecast.forecast.explanation.references import (
    Reference,
    at_references,
    columns_by_covariate,
    references_of,
)
from tsforecast.forecast.explanation.seasons import CYCLES_NEEDED, seasonal_pattern
from tsforecast.forecast.patterns.following import following_patterns
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.running import required_length
from tsforecast.plugin.zero_shot import holds_zero_shot
from tsforecast.space.tree import name_of

_LONGEST_SEASON = 2016  # a week of five-minute values; a longer one must fit in the horizon
_LONGEST_ZERO_SHOT_SEASON = 512  # the same, for models that are very slow far ahead
_ZERO_SHOT_COST = 50  # forecasts of other models that take as long as one of theirs
_ROUNDING = 1e-9  # of a forecast's size
_TOLERANCE = 1e-5


@dataclass(frozen=True)
class Explanation:
    """One series' parts, each with a value for every row of its forecast."""

    steps: Ints
    """How far from the series' end each row lies, from 0."""
    level: Floats
    components: dict[str, Floats]
    """Seasons, and any other components that the model names."""
    effects: dict[Reference, Floats]
    limits: Floats | None
    """What bounds, the floor at zero and cleaning changed. None if nothing."""
    notes: tuple[str, ...] = ()
    reconciliation: Floats | None = None
    """What it took to make a hierarchy add up."""

    def reconciled_as(self, forecast: Forecast | None, index: int) -> Self:
        """With what reconciliation changed in this series of a forecast, if it had any."""
        if forecast is None or forecast.unreconciled is None:
            return self
        change = forecast.backtest.of(index).forecasts - forecast.unreconciled.of(index).forecasts
        return replace(self, reconciliation=change[0, self.steps - forecast.split.gap])

    def matched_to(self, forecast: Floats) -> Self:
        """Make the parts add up to a forecast that another process made, and may have rounded."""
        parts = list(self.columns().values())
        difference = forecast - np.sum(parts, axis=0)
        notes = self.notes
        if np.abs(difference).max() > _TOLERANCE * np.abs(parts).max():
            notes += (
                "The model does not give the same forecast twice, so its explanation holds chance "
                "too. Seed whatever is random in it.",
            )
        return replace(self, level=self.level + difference, notes=notes)

    def columns(self) -> dict[str, Floats]:
        """All parts by name. Where names clash, the data's column keeps its name."""
        in_data = {each.column.name for each in self.effects if each.is_in_data}
        parts = [("level", False, self.level), *((n, False, v) for n, v in self.components.items())]
        for reference in sorted(self.effects, key=lambda each: each.is_in_data):
            parts.append((reference.column.name, reference.is_in_data, self.effects[reference]))
        if self.limits is not None:
            parts.append(("limits", False, self.limits))
        if self.reconciliation is not None:
            parts.append(("reconciliation", False, self.reconciliation))
        columns: dict[str, Floats] = {}
        for name, is_in_data, values in parts:
            while name in (*columns, "unique_id", "ds") or (name in in_data and not is_in_data):
                name += " (covariate)" if is_in_data else " (component)"
            columns[name] = values
        return columns


@dataclass(frozen=True)
class _Probe:
    """Asks one fitted member what it would forecast with other covariates."""

    member: FittedMember
    history: Series
    references: Sequence[Reference]
    max_lead: int

    @property
    def name(self) -> str:
        return name_of(type(self.member.model))

    @cached_property
    def weights(self) -> Floats:
        """By lead time, since a plan may have blanks."""
        name = plan_name(self.member.model)
        cells = self.history.plan_at(name, len(self.history) + np.arange(self.max_lead))
        return self.member.weight * np.where(np.isnan(cells) & bool(name), LAST_RESORT, 1)

    @cached_property
    def actual(self) -> Floats:
        return self._forecast(self.history, self.max_lead)

    @cached_property
    def base(self) -> Floats:
        """The forecast with every covariate at its reference."""
        return self._without(self._active) if self._active else self.actual

    def longer_base(self, max_lead: int) -> Floats:
        if max_lead <= self.max_lead:
            return self.base
        return self._forecast(at_references(self.history, self.references, max_lead), max_lead)

    def effects(self) -> dict[Reference, Floats]:
        """Put the covariates in one after another, in their order and in reverse, and average.

        Two covariates that interact then get half of that each, which is their Shapley value.
        """
        effects: dict[Reference, Floats] = {r: np.zeros(self.max_lead) for r in self.references}
        if np.array_equal(self.base, self.actual):
            return effects
        for order in (self._active, self._active[::-1]):
            between = [self._without(order[count:]) for count in range(1, len(order))]
            steps = np.diff([self.base, *between, self.actual], axis=0)
            for reference, step in zip(order, steps, strict=True):
                effects[reference] += step / 2
        return effects

    def model_components(self) -> dict[str, Floats] | None:
        """The model's own split of `base`, if it has one."""
        assert self.member.fitted
        history = at_references(self.history, self._active)
        components = self.member.fitted.forecast_components(history, self.max_lead)
        if components is None:
            return None
        parts: dict[str, Floats] = {n: np.asarray(part, float) for n, part in components.items()}
        if not (np.abs(sum(parts.values()) - self.base) <= _TOLERANCE * self.size).all():
            raise RunError(
                f"The forecast_components of {self.name} do not add up to its forecast. Correct "
                "that method, or return None from it."
            )
        return parts

    @property
    def size(self) -> float:
        return float(max(np.abs(self.history.values).max(), np.abs(self.actual).max()))

    @cached_property
    def _active(self) -> list[Reference]:
        return [reference for reference in self.references if reference.changes(self.history)]

    def _without(self, references: Sequence[Reference]) -> Floats:
        try:
            return self._forecast(at_references(self.history, references), self.max_lead)
        except Exception as error:
            replaced = ", ".join(f"{quote(each.column.name)} at {each.text}" for each in references)
            raise RunError(
                f"Series {quote(self.history.id)} cannot be explained, because {self.name} fails "
                f"with {replaced}. {describe_error(error)}"
            ) from error

    def _forecast(self, history: Series, max_lead: int) -> Floats:
        assert self.member.fitted
        forecast = self.member.fitted.forecast(history, max_lead)
        require_finite(forecast)
        return forecast


def explain_series(
    members: Sequence[FittedMember],
    data: CleanedPanel,
    index: int,
    statics: Floats,
    steps: Ints,
    gap: int,
    fitted_lead: int,
) -> Explanation:
    """Explain an ensemble's forecast from the end of a series.

    Args:
        members: The fitted ensemble.
        data: The panel.
        index: The series' index in it.
        statics: The static covariates of all series, a row for each.
        steps: How far from the series' end each row of the forecast lies, from 0.
        gap: The lead times that the study skips.
        fitted_lead: The longest lead time that the members were fitted for.
    """
    series = data.panel[index]
    references = references_of(series, statics)
    max_lead = int(steps[-1]) + 1
    # A zero-shot model or a transform may look at the other series to forecast.
    peers = data.peers(data.last_time)[series.seasons]
    probes = []
    for member in members:
        history = data[index].history(required_length(member.model, series.season, fitted_lead))
        probes.append(_Probe(member, history._with(_panel=peers), references, max_lead))
    limited = [_from_the_end(data, index, probe.actual, gap).limited(data) for probe in probes]
    weights = [np.array([member.weight]) for member in members]
    combined = combine_models([member.model for member in members], limited, weights, data)
    factors = members[0].factors
    scaled = combined.scaled({} if factors is None else {index: factors}, data)
    if "explosions" in data.rules.treatments:
        sound = [p for p, each in zip(probes, limited, strict=True) if not each.explodes(data)[0]]
        probes = sound or probes

    def mean(by_member: Sequence[Floats]) -> Floats:
        weights = [probe.weights for probe in probes]
        return np.asarray(np.average(by_member, axis=0, weights=weights))[steps]

    by_member = [probe.effects() for probe in probes]
    effects = {each: mean([of_member[each] for of_member in by_member]) for each in references}
    with collect_notes() as notes:
        splits = _model_components(probes) or [_seasons(probe, data, index) for probe in probes]
        followed = following_patterns(scaled, data) if members[0].follows_patterns else scaled
    components = {
        name: mean([split.get(name, np.zeros(max_lead)) for split in splits])
        for name in dict.fromkeys(name for split in splits for name in split)
    }
    forecast = followed.forecasts[0, steps - gap]
    if followed is not scaled:
        components["pattern"] = forecast - scaled.forecasts[0, steps - gap]
    # The correction of bias stays in the level.
    limits = combined.forecasts[0, steps - gap] - mean([probe.actual for probe in probes])
    limits[np.abs(limits) <= _ROUNDING * np.abs(forecast)] = 0
    level = forecast - limits - sum(components.values()) - sum(effects.values())
    return Explanation(
        steps, level, components, effects, limits if limits.any() else None, (*notes,)
    )


def _from_the_end(data: CleanedPanel, index: int, forecast: Floats, gap: int) -> Backtest:
    end = data.panel.lengths[[index]]
    rows = forecast[None, gap:]
    return Backtest(np.array([index]), end, end, rows, np.full(rows.shape, np.nan), gap)


def most_forecasts(members: Sequence[FittedMember], series: Series) -> int:
    """How many forecasts `explain_series` asks of the members at most, by their cost."""
    columns = (*series.known_columns, *series.past_columns, *series.static_columns)
    covariates = len(columns_by_covariate(columns))
    cost = sum(_ZERO_SHOT_COST if holds_zero_shot(member.model) else 1 for member in members)
    return cost * (max(2 * covariates, 1) + max(len(series.seasons), 1))


def _model_components(probes: Sequence[_Probe]) -> list[dict[str, Floats]] | None:
    """None unless all members have them: one member's share of a trend is not the ensemble's.

    What a model assigns to a covariate at its reference belongs to the level.
    """
    in_level = {"level", *(reference.column.name for reference in probes[0].references)}
    splits = []
    for probe in probes:
        components = probe.model_components()
        if components is None:
            return None
        splits.append({name: part for name, part in components.items() if name not in in_level})
    return splits


def _seasons(probe: _Probe, data: CleanedPanel, index: int) -> dict[str, Floats]:
    """The patterns in the member's own forecast, so a model that has no season is given none."""
    periods = sorted(period for period in set(probe.history.seasons) if period > 1)
    longest = _LONGEST_ZERO_SHOT_SEASON if holds_zero_shot(probe.member.model) else _LONGEST_SEASON
    seasons = {}
    for position, period in enumerate(periods):
        if period > max(longest, probe.max_lead) or plan_name(probe.member.model):
            break
        name = f"season {period}"
        length = CYCLES_NEEDED * period
        try:
            path = probe.longer_base(length)
            problem = "explodes" if _from_the_end(data, index, path, 0).explodes(data)[0] else ""
        except Exception as error:
            problem = f"fails ({describe_error(error)})"
        if problem:
            note(
                f"The {name} of {probe.name} stays in level: its forecast of two cycles {problem}.",
                code="season-in-level",
            )
        else:
            seasons[name] = seasonal_pattern(path, period, periods[:position])[: probe.max_lead]
    return seasons
