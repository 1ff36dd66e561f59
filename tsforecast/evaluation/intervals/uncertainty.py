"""What is known about a backtest's errors at its origins, and the errors in those units."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints, runs
from tsforecast._base.panel import Panel
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.counts import Counts, Demand, DemandErrors
from tsforecast.evaluation.intervals.spreads import error_scales, history_spreads
from tsforecast.evaluation.intervals.stack import Scale, Stack
from tsforecast.health.cleaning import CleanedPanel, CleanedSeries
from tsforecast.health.forecast_limits import Limits, extrapolation_errors

_MOST_RESCALING = 1.9  # how far below today's spread an earlier one may count


def with_only_gaps(seen: Series, cleaned: CleanedSeries) -> Series:
    """A cleaned part of a series, in which `observed` is False just where a run was filled in.

    Those are the data's gaps, closures and disruptions. The stand-in for one outlier is not calm.
    """
    if cleaned.rules.skips_gaps and not cleaned.edits:
        return seen
    start = seen.offset - cleaned.series.offset
    observed = cleaned.series.observed.copy()
    for edit in cleaned.edits:
        if edit.kind in ("closures", "disruptions"):
            observed[edit.start : edit.stop] = False
    # A run that was not yet known at the origin still has its values, and they count.
    observed = observed[start : start + len(seen)] | seen.observed
    return seen._with(observed=observed | (not cleaned.rules.skips_gaps))


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """All that the quantiles of a backtest's forecasts depend on, besides their calibration."""

    data: CleanedPanel
    backtest: Backtest
    history: Floats
    """The expected absolute error of each forecast, judged from the history."""
    closed: Bools
    """Where the period of the season, or a known flag, has always meant zero."""
    demand: Demand
    stack: Stack

    @classmethod
    def of(cls, data: CleanedPanel, backtest: Backtest, stack: Stack | None = None) -> Self:
        gap = backtest.gap
        closed = np.zeros(backtest.forecasts.shape, dtype=bool)
        views = []
        origins = []
        for index, rows in runs(backtest.series):
            cleaned = data[index]
            for seen, positions in cleaned.views(backtest.origins[rows]):
                views.append(with_only_gaps(seen, cleaned))
                origins.append(positions)
            if cleaned.diagnosis.has_zeros:
                always = cleaned.diagnosis.always_zero(
                    backtest.origins[rows], gap + backtest.horizon
                )
                closed[rows] = always[:, gap:]
        view_of_row = np.repeat(np.arange(len(views)), np.array(list(map(len, origins)), dtype=int))
        spreads = history_spreads(
            Panel(views),
            view_of_row,
            np.concatenate([backtest.origins[:0], *origins]),
            backtest.forecasts,
            gap,
        )
        if not spreads.all():  # as just after a launch
            raw = Panel(with_only_gaps(cleaned.series, cleaned) for cleaned in data)
            scales = error_scales(raw, backtest.series, backtest.origins)
            spreads = np.where(spreads > 0, spreads, scales[:, None])
        demand = Demand.of(data, backtest.series, backtest.origins)
        stack = stack or Stack.untrained(list(backtest.model_quantiles))
        return cls(data, backtest, spreads, closed, demand, stack)

    def take(self, rows: Bools | Ints) -> Self:
        return replace(
            self,
            backtest=self.backtest.take(rows),
            history=self.history[rows],
            closed=self.closed[rows],
            demand=self.demand.take(rows),
        )

    @cached_property
    def spreads(self) -> Floats:
        """The expected absolute errors, shaped (the stack's levels, rows, lead times)."""
        return self.stack.spreads(self.history, self.backtest.model_quantiles)

    @cached_property
    def _scale(self) -> Scale:
        return Scale(self.spreads)

    @cached_property
    def ids(self) -> list[str]:
        """Of each row's series."""
        return [self.data.panel.series[index].id for index in self.backtest.series.tolist()]

    @cached_property
    def limits(self) -> Limits:
        return self.backtest.limits(self.data)

    @cached_property
    def extrapolation(self) -> Floats:
        """The further errors to expect where known covariates take new values."""
        backtest = self.backtest
        errors = np.zeros(backtest.forecasts.shape)
        if self.data.rules.heeds_covariates and self.data.panel[0].known_columns:
            for index, rows in runs(backtest.series):
                by_column = extrapolation_errors(
                    self.data.panel[index],
                    backtest.origins[rows],
                    backtest.gap,
                    backtest.forecasts[rows],
                )
                errors[rows] = np.linalg.norm(by_column, axis=0)
        return errors

    def standardised(self, errors: Floats, least: Floats | float = 0.0) -> Floats:
        """Errors as multiples of their spreads. NaN where they say nothing about those."""
        multiples = Scale(np.maximum(self.spreads, least)).multiples(errors)
        return np.where(self.closed, np.nan, multiples)

    def shifted(self, multiples: Floats) -> Floats:
        """The forecasts, moved by these multiples of their spreads."""
        return self.backtest.forecasts + self._scale.errors(multiples)

    def quantiles(self, multiples: Floats, counts: Counts, levels: Floats) -> Floats:
        """Quantiles that keep to the series' limits, shaped (levels, rows, lead times)."""
        forecasts = self.backtest.forecasts
        quantiles = self.shifted(multiples)
        rows = np.flatnonzero(self.demand.applies)
        if len(rows):
            ids = [self.ids[row] for row in rows]
            quantiles[:, rows] = counts.quantiles(
                ids, self.demand.take(rows), forecasts[rows], levels, self.extrapolation[rows]
            )
        if self.closed.any():
            # A model may not know of the closure, so the interval runs from zero to its forecast.
            sides = np.sign(levels - 0.5)[:, None, None]
            quantiles = np.where(self.closed, (sides * forecasts > 0) * forecasts + 0.0, quantiles)
        return self.limits.apply_to_quantiles(np.sort(quantiles, axis=0), levels)

    def errors(self, known_until: Ints, optimism: Floats | None = None) -> "Errors":
        """The errors to learn from.

        Args:
            known_until: For each series of the panel, how many of its values are known when the
                errors are used. That decides which of them cleaning has replaced.
            optimism: For each series of the panel, a factor that enlarges its errors.
        """
        backtest = self.backtest
        indexes = backtest.indexes
        edited = Panel(self.data[index].edited(int(known_until[index])) for index in indexes)
        rows = np.searchsorted(indexes, backtest.series)
        # Errors at values that cleaning replaced are left out: one spike would swamp the others.
        # So are forecasts made just after such a value or a gap, as during a closure.
        counts = edited.observed[edited.flat(rows[:, None], backtest.positions)] & ~self.closed
        counts &= edited.observed[edited.flat(rows, backtest.origins - 1), None]
        counts &= ~self._misled(known_until)[:, None]
        raw = np.where(counts, backtest.errors, np.nan)
        pairs = zip(edited, indexes, strict=True)
        known = Panel(with_only_gaps(seen, self.data[index]) for seen, index in pairs)
        standardised = self.standardised(raw, self._least_spreads(known, rows, known_until))
        if optimism is not None:
            standardised *= optimism[backtest.series, None]
        applies = self.demand.applies
        return Errors(
            backtest,
            self.data.panel,
            np.where(applies, np.nan, standardised),
            self._of_demand(np.where(applies, raw, np.nan)),
            counts & backtest.scored,
        )

    def _misled(self, known_until: Ints) -> Bools:
        """The rows whose models or spreads took a disruption for normal, before it was found."""
        backtest = self.backtest
        is_misled = np.zeros(len(backtest), dtype=bool)
        for index, rows in runs(backtest.series):
            for edit in self.data[index].edits:
                if edit.kind == "disruptions" and edit.holds(int(known_until[index])):
                    # The models' own quantiles come from their first fit.
                    for fitted_at in (backtest.origins[rows], backtest.trained_on[rows]):
                        is_misled[rows] |= (edit.start < fitted_at) & (fitted_at < edit.since)
        return is_misled

    def _least_spreads(self, known: Panel, rows: Ints, known_until: Ints) -> Floats:
        """Where a series has grown far less calm, its past spreads count as half of today's.

        Otherwise a shift after a quiet period would inflate both the standardised error and the
        spread that multiplies it. `rows` gives each row's series in `known`.
        """
        backtest = self.backtest
        ends = known_until[backtest.series]
        first_origins = backtest.origins[np.searchsorted(rows, rows)]
        then, now = error_scales(known, rows, np.array([first_origins, ends]))
        grown = then * _MOST_RESCALING < now
        least = np.zeros(backtest.forecasts.shape)
        today = history_spreads(
            known, rows[grown], ends[grown], backtest.forecasts[grown], backtest.gap, by_phase=False
        )
        least[grown] = today / _MOST_RESCALING
        return least

    def _of_demand(self, errors: Floats) -> DemandErrors:
        backtest = self.backtest
        rows, leads = np.nonzero(~np.isnan(errors))
        origins = np.bincount(backtest.series)[backtest.series[rows]]
        return DemandErrors(
            ids=np.array(self.ids, dtype=object)[rows],
            shares=(origins + backtest.horizon - 1) / (origins * backtest.horizon),
            forecasts=backtest.forecasts[rows, leads],
            errors=errors[rows, leads],
            demand=self.demand.take(rows),
        )


@dataclass(frozen=True, eq=False)
class Errors:
    """One backtest's errors, to learn a distribution from."""

    backtest: Backtest
    panel: Panel
    standardised: Floats
    """In units of their spreads. NaN where they say nothing, and for counts."""
    of_demand: DemandErrors
    """Those of small counts and intermittent demand."""
    counted: Bools
    """Marks the errors of either kind."""

    @property
    def ids(self) -> np.ndarray:
        """Of all series of the panel."""
        return np.array([series.id for series in self.panel], dtype=object)

    @property
    def is_known(self) -> Bools:
        return ~np.isnan(self.standardised)

    @property
    def times(self) -> Ints:
        """Those with a standardised error, on the clock that all series share."""
        flat = self.panel.flat(self.backtest.series[:, None], self.backtest.positions)
        return self.panel.clock[flat[self.is_known]]
