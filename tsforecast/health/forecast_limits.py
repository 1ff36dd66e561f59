"""`Limits`: the one place that holds forecasts and their quantiles to what a series can do."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from tsforecast._base.arrays import Bools, Floats, Ints, runs
from tsforecast._base.series import Series
from tsforecast.health.cleaning import CleanedPanel, CleanedSeries
from tsforecast.health.edits import FEWEST_JUDGED, usual_values

_NEW_LEVEL_CHANCE = 0.25  # the chance that an odd last value is the new level
_MIN_MARGIN = 0.5  # how far beyond its range a series may always go, as a share of that range
_TREND_MARGIN = 3.0  # and further, in multiples of its mean pace


@dataclass(frozen=True, eq=False)
class Limits:
    """The limits of forecasts that have a row for each series and origin, and a column for each
    lead time after the gap. Those at an origin depend only on the values before it."""

    data: CleanedPanel
    series: Ints
    origins: Ints
    gap: int
    low: Floats
    high: Floats
    never_falls: Bools
    """Marks the rows of a running total."""

    @classmethod
    def of(cls, data: CleanedPanel, series: Ints, origins: Ints, gap: int, horizon: int) -> Self:
        """For rows that are sorted by series."""
        rules = data.rules
        low = np.full((len(series), horizon), -np.inf)
        high = np.full((len(series), horizon), np.inf)
        never_falls = np.zeros(len(series), dtype=bool)
        if rules.nonnegative:
            low[data.panel.lowest[data.panel.flat(series, origins - 1)] >= 0] = 0
        for index, rows in runs(series) if rules.treatments else ():
            if data[index].diagnosis.has_limits:
                never_falls[rows] = _narrow(low[rows], high[rows], data[index], origins[rows], gap)
        if data.panel[0]._node:
            for index, rows in runs(series):
                _narrow_in_hierarchy(low[rows], high[rows], data[index], origins[rows], gap)
            return cls(data, series, origins, gap, low, high, never_falls)
        return cls(
            data, series, origins, gap, low.clip(*rules.range), high.clip(*rules.range), never_falls
        )

    def apply(self, forecasts: Floats) -> Floats:
        """The forecasts within the limits. Any leading axes, such as levels, are kept."""
        limited = np.minimum(np.maximum(forecasts, self.low), self.high)
        if self.never_falls.any():
            rising = limited[..., self.never_falls, :]
            limited[..., self.never_falls, :] = np.maximum.accumulate(rising, axis=-1)
        return limited

    def apply_to_quantiles(self, quantiles: Floats, levels: Floats) -> Floats:
        """Widen quantiles where the data leaves a doubt, and hold them within the limits.

        They are shaped (levels, rows, lead times).
        """
        treatments = self.data.rules.treatments
        doubtful = [
            (row, self.data[index], int(self.origins[row]))
            for index, rows in (runs(self.series) if treatments and len(levels) else ())
            if self.data[index].diagnosis.edits
            for row in range(rows.start, rows.stop)
        ]
        quantiles = quantiles.copy()
        for row, cleaned, origin in doubtful:
            quantiles[:, row] = _cover_replaced_value(quantiles[:, row], levels, cleaned, origin)
        quantiles = self.apply(quantiles)
        for row, cleaned, origin in doubtful if "discontinued" in treatments else ():
            quantiles[:, row] = _cover_reopening(
                quantiles[:, row], levels, cleaned, origin, self.gap
            )
        return quantiles


def _narrow(low: Floats, high: Floats, cleaned: CleanedSeries, origins: Ints, gap: int) -> Bools:
    """Set one series' limits from its diagnosis. Returns the origins of a running total."""
    diagnosis = cleaned.diagnosis
    rules = cleaned.rules
    never_falls = np.zeros(len(origins), dtype=bool)
    if "limits" in rules.treatments:
        if rules.nonnegative:
            low[diagnosis.rare_returns[origins]] = 0
        if rules.bounds is None:
            high[diagnosis.percentage[origins]] = 100
        never_falls = diagnosis.running_total[origins]
        low[never_falls] = cleaned.series.values[origins[never_falls] - 1, None]
    max_lead = gap + low.shape[1]
    if "capacity" in rules.treatments and rules.bounds is None:
        for row in np.flatnonzero(np.isfinite(diagnosis.capacity[origins])):
            # A known covariate may tell of a larger capacity.
            if not _covariates_are_new(cleaned.series.head(origins[row]), max_lead):
                high[row] = high[row].clip(max=diagnosis.capacity[origins[row]])
    is_zero = np.zeros((len(origins), max_lead), dtype=bool)
    if "structural_zeros" in rules.treatments:
        is_zero |= diagnosis.always_zero(origins, max_lead)
    if "discontinued" in rules.treatments:
        is_zero |= diagnosis.still_closed(origins, max_lead)
    low[is_zero[:, gap:]] = 0
    high[is_zero[:, gap:]] = 0
    return never_falls


def _narrow_in_hierarchy(
    low: Floats, high: Floats, cleaned: CleanedSeries, origins: Ints, gap: int
) -> None:
    """Set one series' own bounds, and zero where it is closed or has ended."""
    series = cleaned.series
    assert series._node
    is_zero = series._node.is_zero(
        series, origins, origins[:, None] + gap + np.arange(low.shape[1])
    )
    for limit in (low, high):
        limit[:] = np.where(is_zero, 0, limit.clip(*cleaned.rules.range))


def _cover_replaced_value(
    quantiles: Floats, levels: Floats, cleaned: CleanedSeries, origin: int
) -> Floats:
    """The last value may be real though models saw another, so the outer quantiles reach it."""
    for edit in cleaned.edits:
        if not edit.holds(origin) or edit.stop < origin or edit.kind in ("launch", "gaps"):
            continue
        is_explained = edit.kind == "closures" and not cleaned.diagnosis.closure_at(origin)
        if is_explained and cleaned.rules.heeds_covariates:
            continue
        actual = cleaned.series.values[origin - 1]
        usual = edit.values[origin - 1 - edit.start]
        if actual <= usual:
            share = max(actual, 0) / usual if usual > 0 else 1
            lowered = np.minimum(quantiles, quantiles * share)
            quantiles = np.where(levels[:, None] < _NEW_LEVEL_CHANCE, lowered, quantiles)
        else:
            quantiles = np.where(
                levels[:, None] > 1 - _NEW_LEVEL_CHANCE, quantiles + actual - usual, quantiles
            )
    return quantiles


def _cover_reopening(
    quantiles: Floats, levels: Floats, cleaned: CleanedSeries, origin: int, gap: int
) -> Floats:
    """During a closure the upper quantiles allow for its end, the less the longer it has lasted."""
    closure = cleaned.diagnosis.closure_at(origin)
    if closure is None:
        return quantiles
    leads = gap + 1 + np.arange(quantiles.shape[1])
    length = origin - closure.start
    reopens = leads / (leads + length) / (2 if cleaned.diagnosis.has_stopped(origin) else 1)
    filled = np.r_[cleaned.series.values[: closure.start], closure.values[:length]]
    usual = usual_values(filled, cleaned.series.season, int(leads[-1]))[gap:]
    is_upper = levels[:, None] > np.maximum(1 - reopens, 0.5)
    return np.where(is_upper, np.maximum(quantiles, usual.clip(*cleaned.rules.range)), quantiles)


def plausible_ranges(
    data: CleanedPanel, series: Ints, origins: Ints, forecasts: Floats, gap: int
) -> tuple[Floats, Floats]:
    """For each row of forecasts, the range that its history gives a reason for, shaped (rows, 1).

    The user's own values count, so a forecast is never blamed for following them. A row that
    clearly lies within its range gets an infinite one.
    """
    last = data.panel.flat(series, origins - 1)
    lowest = data.panel.lowest[last]
    highest = data.panel.highest[last]
    margin = _MIN_MARGIN * (highest - lowest)
    is_beyond = (forecasts.min(axis=1) < lowest - margin) | (
        forecasts.max(axis=1) > highest + margin
    )
    ranges = np.tile([-np.inf, np.inf], (len(series), 1))
    for row in np.flatnonzero(is_beyond):
        history = data.panel[series[row]].head(origins[row])
        ranges[row] = _plausible_range(history, gap + forecasts.shape[1])
    return ranges[:, :1], ranges[:, 1:]


def _plausible_range(history: Series, max_lead: int) -> tuple[float, float]:
    """The history's range, widened by half, and further as far as a trend gives a reason."""
    values = history.values
    low = float(values.min())
    high = float(values.max())
    if len(values) < FEWEST_JUDGED or low == high or _covariates_are_new(history, max_lead):
        return -np.inf, np.inf
    span = high - low
    margin = span * _MIN_MARGIN + span * _TREND_MARGIN * max_lead / len(values)
    lowest = low - margin
    highest = high + margin
    # A series that is still setting records may go on at its recent pace, compounded.
    recent = min(max(max_lead, history.season), len(values) // 2)
    earlier_low = values[:-recent].min()
    earlier_high = values[:-recent].max()
    pace = 2 * max(max_lead / recent, 1)
    lowest -= pace * (earlier_low - low)
    if np.median(values[-recent:]) > np.median(values[:-recent]):
        highest += pace * (high - earlier_high)
        if earlier_high > 0:
            highest = max(
                highest, high * float(np.exp(min(pace * np.log(high / earlier_high), 50)))
            )
    return lowest, highest


def _covariates_are_new(history: Series, max_lead: int) -> bool:
    """Whether a known covariate is about to go far beyond its range, which is a reason too."""
    given = [column.kind != "calendar" for column in history.known_columns]
    return any(given) and bool(beyond_range(history, max_lead, _MIN_MARGIN)[:, given].any())


def beyond_range(history: Series, max_lead: int, share: float = _MIN_MARGIN / 2) -> Bools:
    """By lead time and known column, whether it leaves its past range by over a share of that."""
    past, future = np.split(history.known[: len(history) + max_lead], [len(history)])
    low = past.min(axis=0)
    high = past.max(axis=0)
    margin = share * (high - low)
    return np.asarray((future < low - margin) | (future > high + margin))


def extrapolation_errors(series: Series, origins: Ints, gap: int, forecasts: Floats) -> Floats:
    """The errors to expect where known numbers leave the range that they had at each origin.

    The history shows a covariate's effect, but not how that bends. So a part of the straight
    line's further change is in doubt, the more the further it leads.

    Returns:
        For each known column, the mean absolute errors, shaped like `forecasts`.
    """
    errors = np.zeros((len(series.known_columns), *forecasts.shape))
    positions = origins[:, None] + gap + np.arange(forecasts.shape[1])
    for index, column in enumerate(series.known_columns):
        if column.kind != "number":
            continue
        cells = series.known[:, index]
        low = np.minimum.accumulate(cells)[origins - 1, None]
        high = np.maximum.accumulate(cells)[origins - 1, None]
        future = cells.take(positions, mode="clip")
        excess = np.abs(future - future.clip(low, high))
        for row in np.flatnonzero(excess.any(axis=1) & (origins >= FEWEST_JUDGED)):
            # Changes, because any two trends would seem to explain each other.
            steps = np.diff(cells[: origins[row]])
            values = series.values[: origins[row]]
            changes = np.diff(values)
            span = high[row] - low[row]
            if not span:  # nothing shows its effect
                errors[index, row] = (excess[row] > 0) * changes.std()
            elif not np.allclose(steps, steps[0], atol=0):  # or else it only counts the time
                slope = np.cov(steps, changes, ddof=0)[0, 1] / steps.var()
                uncertain = changes.std() / steps.std() / np.sqrt(len(steps))
                share = np.minimum(excess[row] / span, _MIN_MARGIN)
                errors[index, row] = np.hypot(slope, uncertain) * excess[row] * share
            if values.min() >= 0 and values.any():  # amounts change by ratios
                errors[index, row] *= np.maximum(forecasts[row] / values.mean(), _MIN_MARGIN)
    return errors
