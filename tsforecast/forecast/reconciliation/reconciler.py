"""`Reconciler`: reconciles forecasts from any origin, with only what was known there."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.panel import Panel
from tsforecast._base.saved import Saved
from tsforecast.data.nodes import Hierarchy
from tsforecast.evaluation.backtest import Backtest
from tsforecast.forecast.ensemble import Forecast
from tsforecast.forecast.reconciliation.covariance import Covariance, error_variances
from tsforecast.forecast.reconciliation.projection import Projection
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.health.forecast_limits import Limits

_MOST_TIMES = 100  # the latest, whose errors a covariance is estimated from
_LEAST_SCALE = 1e-20  # of the largest, so that a constant series leaves the system solvable
_SETTLING = 26  # periods that an aggregate's model may need to follow a part's start or end
_LEAST_SHIFT = 0.02  # of an aggregate; a smaller step is lost in its noise


@dataclass(frozen=True, eq=False)
class PastErrors(Saved):
    """The errors of unreconciled forecasts: for each time, that from the latest origin."""

    saved_as = "past_errors"

    ids: tuple[str, ...]
    times: Ints
    errors: Floats
    """Shaped (ids, times). NaN where a series has none."""

    @classmethod
    def of(cls, panel: Panel, backtest: Backtest) -> Self:
        rows, leads = np.nonzero(backtest.scored)
        series = backtest.series[rows]
        clock = panel.clock[panel.flat(series, backtest.positions[rows, leads])]
        times, columns = np.unique(clock, return_inverse=True)
        # A series' rows ascend by origin, so a cell's last forecast has the shortest lead time.
        cells, last = np.unique((series * len(times) + columns)[::-1], return_index=True)
        errors = np.full((len(panel), len(times)), np.nan)
        errors.flat[cells] = backtest.errors[rows, leads][::-1][last]
        return cls(tuple(each.id for each in panel), times, errors)

    def until(self, time: int, panel: Panel) -> Floats:
        """Those that were known at a time, with a row for each series of a panel."""
        columns = np.flatnonzero(self.times <= time)[-_MOST_TIMES:]
        row_of = {name: row for row, name in enumerate(self.ids)}
        known = np.vstack([self.errors[:, columns], np.full(len(columns), np.nan)])
        return known[[row_of.get(series.id, -1) for series in panel]]


@dataclass(frozen=True, eq=False)
class Reconciler(Saved):
    """A weighted mean of methods. It adds up and keeps to the limits, because each of them does."""

    saved_as = "reconciler"

    weights: dict[str, float]
    """By the method's name."""
    past: PastErrors

    def reconciled(self, backtest: Backtest, data: CleanedPanel, hierarchy: Hierarchy) -> Backtest:
        by_method = self.by_method(backtest, data, hierarchy)
        return mixed(backtest, by_method, self.weights)

    def forecast(self, forecast: Forecast, data: CleanedPanel, hierarchy: Hierarchy) -> Forecast:
        reconciled = self.reconciled(forecast.backtest, data, hierarchy)
        return replace(forecast, backtest=reconciled, unreconciled=forecast.backtest)

    def by_method(
        self, backtest: Backtest, data: CleanedPanel, hierarchy: Hierarchy
    ) -> dict[str, Floats]:
        """Each method's forecasts, shaped like the backtest's."""
        found = {method: backtest.forecasts.copy() for method in self.weights}
        for rows, origin in _origins(backtest, data, hierarchy):
            errors = self.past.until(origin.time, data.panel)
            for method, forecasts in found.items():
                forecasts[rows] = origin.reconciled(method, errors)[backtest.series[rows]]
        return found


def mixed(
    backtest: Backtest, by_method: Mapping[str, Floats], weights: Mapping[str, float]
) -> Backtest:
    parts = [weight * by_method[method] for method, weight in weights.items()]
    return replace(backtest, forecasts=np.sum(parts, axis=0))


@dataclass(frozen=True, eq=False)
class _Origin:
    """The forecasts of all series from one time, with a column for each lead time."""

    hierarchy: Hierarchy
    time: int
    """Of the last value that is known."""
    forecasts: Floats
    low: Floats
    high: Floats
    """The limits of the bottom series."""
    scales: Floats
    """The mean squared error of each series' seasonal naive forecasts so far."""
    has_holiday: Bools
    """Marks the lead times at which only some series are closed. No aggregate's model knows."""

    def reconciled(self, method: str, errors: Floats) -> Floats:
        bottom = self.forecasts[: len(self.low)].clip(self.low, self.high)
        if method != "bottom_up":
            projection = Projection(self.hierarchy, self._covariance(method, errors))
            projected = projection.bottom_within(self.forecasts, self.low, self.high)
            bottom = np.where(self.has_holiday, bottom, projected)
        return np.vstack([bottom, self.hierarchy.sums @ bottom])

    def _covariance(self, method: str, errors: Floats) -> Covariance:
        if method == "ols":
            return Covariance.independent(np.ones(len(self.scales)))
        if method == "structural":
            parts = self.hierarchy.sums.sum(axis=1)
            return Covariance.independent(np.r_[np.ones(len(self.low)), parts])
        if method == "balanced":
            levels = self.hierarchy.level_of
            return Covariance.independent(self.scales * np.bincount(levels)[levels])
        variances = error_variances(errors, self.scales)
        if method == "variance":
            return Covariance.independent(variances)
        return Covariance.shrunk(errors, variances)


def _origins(
    backtest: Backtest, data: CleanedPanel, hierarchy: Hierarchy
) -> Iterator[tuple[Bools, _Origin]]:
    """Each origin, with its rows of the backtest. All series of a hierarchy end together."""
    panel = data.panel
    bottom_count = hierarchy.parents.shape[1]
    remaining = panel.lengths[backtest.series] - backtest.origins
    steps = np.arange(backtest.gap, backtest.gap + backtest.horizon)
    distinct = np.unique(remaining)
    for left, scales in zip(distinct.tolist(), _scales(panel, distinct).T, strict=True):
        rows = remaining == left
        origins = panel.lengths - left
        begun = np.flatnonzero(origins[:bottom_count] > 0)
        last = panel.flat(begun, origins[begun] - 1)
        limits = Limits.of(data, begun, origins[begun], backtest.gap, backtest.horizon)
        # A series that has not begun, or has only ever been zero, takes no share of a total.
        is_active = ((panel.lowest[last] != 0) | (panel.highest[last] != 0))[:, None]
        low = np.zeros((bottom_count, backtest.horizon))
        high = np.zeros_like(low)
        low[begun] = np.where(is_active, limits.low, limits.apply(low[begun]))
        high[begun] = np.where(is_active, limits.high, low[begun])
        # One that is too new to have been backtested keeps its last value.
        forecasts = np.zeros((len(panel), backtest.horizon))
        forecasts[begun] = limits.apply(panel.values[last, None])
        forecasts[backtest.series[rows]] = backtest.forecasts[rows]
        sums = hierarchy.sums @ forecasts[:bottom_count]
        is_absent = ~np.isin(np.arange(bottom_count, len(panel)), backtest.series[rows])
        is_stopped = ((low == 0) & (high == 0)).all(axis=1)
        is_summed = is_absent | _has_shifted(panel, hierarchy, origins, forecasts, is_stopped)
        forecasts[bottom_count:][is_summed] = sums[is_summed]
        has_holiday = _has_holiday(panel, begun.tolist(), origins, steps)
        time = int(panel.clock[last].max())
        yield rows, _Origin(hierarchy, time, forecasts, low, high, scales, has_holiday)


def _has_shifted(
    panel: Panel, hierarchy: Hierarchy, origins: Ints, forecasts: Floats, is_stopped: Bools
) -> Bools:
    """Marks the aggregates in which parts have lately begun or stopped.

    Their models lag behind that step, and would move the other parts to make up for it.
    """
    bottom = np.arange(len(is_stopped))
    positions = origins[bottom, None] + np.arange(-min(_SETTLING, origins.max()), 0)
    flat = panel.flat(bottom[:, None], positions.clip(0))
    recent = np.where(positions < 0, 0, np.abs(panel.values[flat])).mean(axis=1)
    was_zero = (panel.lowest[flat[:, 0]] == 0) & (panel.highest[flat[:, 0]] == 0)
    is_new = (positions[:, 0] < 0) | was_zero
    sizes = np.abs(forecasts[bottom]).mean(axis=1)
    shifts = np.where(is_new | is_stopped, sizes - recent, 0)
    return np.asarray(np.abs(hierarchy.sums @ shifts) > _LEAST_SHIFT * (hierarchy.sums @ sizes))


def _has_holiday(panel: Panel, indexes: Sequence[int], origins: Ints, steps: Ints) -> Bools:
    has_holiday = np.zeros(len(steps), dtype=bool)
    for index in indexes:
        series = panel[index]
        if series._node:
            has_holiday |= series._node.is_on_holiday(series, origins[index] + steps)
    return has_holiday


def _scales(panel: Panel, remaining: Ints) -> Floats:
    """`_Origin.scales`, in a column for each origin, which has so many values after it."""
    scales = np.zeros((len(panel), len(remaining)))
    for index, series in enumerate(panel):
        origins = (len(series) - remaining).clip(0)
        # Before a second season begins, the last value stands in for that of a season ago.
        positions = np.arange(len(series))
        earlier = np.where(positions < series.season, positions - 1, positions - series.season)
        squares = (series.values - series.values[earlier.clip(0)]) ** 2
        scales[index] = np.r_[0, np.cumsum(squares)][origins] / np.maximum(origins - 1, 1)
    largest = scales.max(axis=0)
    return np.maximum(scales / np.where(largest > 0, largest, 1), _LEAST_SCALE)
