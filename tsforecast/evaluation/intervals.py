"""Prediction intervals from backtest errors at each lead time (split conformal)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest, Backtests
from tsforecast.health.treated import Treated

_MOST_RESCALING = 2.0
_RECENT_SEASONS, _FEWEST_RECENT = 3, 20


def error_scales(series: Series, origins: Ints) -> Floats:
    """The size of the series' changes at each origin, so that errors compare across series.

    It is the mean of the recent and the all-time mean absolute seasonal change.
    """
    values, season = series.values, series.season
    scales = np.zeros(len(origins))
    for lag in dict.fromkeys((season, 1)):
        totals = np.r_[0, np.cumsum(np.abs(values[lag:] - values[:-lag]))]
        known = np.maximum(origins - lag, 0)
        recent = np.minimum(known, max(_RECENT_SEASONS * season, _FEWEST_RECENT))
        lately = (totals[known] - totals[known - recent]) / np.maximum(recent, 1)
        scales = np.where(scales > 0, scales, (lately + totals[known] / np.maximum(known, 1)) / 2)
    return scales


def scaled_errors(series: Series, backtest: Backtest) -> Floats:
    """Absolute errors, each divided by the series' scale at its origin.

    Past scales are clipped to 0.5-2 times today's. Otherwise a level shift would inflate both the
    scaled error and the scale that it is later multiplied by.
    """
    scales = error_scales(series, np.r_[backtest.origins, len(series)])
    scales = scales[:-1].clip(scales[-1] / _MOST_RESCALING, scales[-1] * _MOST_RESCALING)
    return np.abs(backtest.errors(series))[scales > 0] / scales[scales > 0, None]


@dataclass(frozen=True)
class Intervals(Saved):
    saved_as = "intervals"

    levels: tuple[float, ...]
    widths: Floats
    """Half-widths in units of `error_scales`: a row for each level, a column for each lead time."""
    parametric: tuple[float, ...]
    """The levels that had too few errors at some lead time."""

    @classmethod
    def learn(cls, errors: Sequence[Floats], levels: Sequence[float], horizon: int) -> "Intervals":
        """From blocks of scaled absolute errors, with a column for each lead time."""
        table = np.vstack([np.empty((0, horizon)), *(_to_horizon(e, horizon) for e in errors)])
        widths, parametric = np.empty((len(levels), horizon)), []
        for row, level in enumerate(levels):
            for step in range(horizon):
                known = np.sort(table[~np.isnan(table[:, step]), step])
                rank = int(np.ceil((len(known) + 1) * level / 100))
                if rank <= len(known):
                    widths[row, step] = known[rank - 1]
                else:
                    widths[row, step] = _student_width(table, step, level)
                    parametric.append(level)
        # A parametric interval could otherwise be narrower than a conformal one of a lower level.
        ascending = np.argsort(levels)
        widths[ascending] = np.maximum.accumulate(widths[ascending])
        return cls(tuple(levels), widths, tuple(dict.fromkeys(parametric)))

    def bounds(
        self, forecasts: Floats, collection: Sequence[Series], nonnegative: bool
    ) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, for forecasts from the series' ends, a row for each."""
        scales = np.concatenate([error_scales(s, np.array([len(s)])) for s in collection])
        floors = np.array(
            [[0 if nonnegative and s.values.min() >= 0 else -np.inf] for s in collection]
        )
        widths = _to_horizon(self.widths, forecasts.shape[1])
        bounds = {}
        for level, width in zip(self.levels, widths, strict=True):
            bounds[f"lo_{level:g}"] = forecasts - scales[:, None] * width
            bounds[f"hi_{level:g}"] = forecasts + scales[:, None] * width
        return {name: np.maximum(bound, floors) for name, bound in bounds.items()}


def coverage(
    collection: Sequence[Treated], backtests: Backtests, intervals: Intervals
) -> dict[str, float]:
    """The percentage of actual values inside each interval."""
    inside: list[Floats] = []
    for index, backtest in backtests.items():
        series, groups = collection[index].series, collection[index].groups(backtest.origins, 1)
        scales = [error_scales(seen, at - (seen.offset - series.offset)) for at, seen in groups]
        half_widths = intervals.widths[:, None] * np.concatenate(scales)[:, None]
        inside.append(
            (np.abs(backtest.errors(series)) <= half_widths)[:, backtest.scored(series)] * 100.0
        )
    shares = np.hstack(inside).mean(axis=1)
    return {
        f"{level:g}": float(share) for level, share in zip(intervals.levels, shares, strict=True)
    }


def _to_horizon(sizes: Floats, horizon: int) -> Floats:
    """Beyond the lead times that were backtested, errors are taken to grow like a random walk's."""
    known, steps = sizes.shape[1], np.arange(horizon)
    return np.asarray(
        sizes[:, np.minimum(steps, known - 1)] * np.sqrt(np.maximum((steps + 1) / known, 1))
    )


def _student_width(table: Floats, step: int, level: float) -> float:
    from scipy.special import stdtrit

    # Neighbouring lead times steady the spread, though they add few degrees of freedom.
    radius = min(2, step, table.shape[1] - 1 - step)
    nearby = table[:, step - radius : step + radius + 1]
    rows = int((~np.isnan(nearby)).any(axis=1).sum())
    if rows == 0:
        return float(stdtrit(4, 0.5 + level / 200) * np.sqrt(np.pi / 2 * (step + 1)))
    return float(stdtrit(rows + 1, 0.5 + level / 200) * np.sqrt(np.nanmean(nearby**2)))
