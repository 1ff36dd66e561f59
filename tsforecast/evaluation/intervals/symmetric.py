"""The symmetric intervals that models saved in format 1 hold, and keep giving."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.panel import Panel
from tsforecast._base.saved import Saved
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.spreads import error_scales
from tsforecast.evaluation.intervals.uncertainty import with_only_gaps
from tsforecast.health.cleaning import CleanedPanel


@dataclass(frozen=True)
class SymmetricIntervals(Saved):
    saved_as = "intervals"

    levels: tuple[float, ...]
    widths: Floats
    """Half-widths in units of `error_scales`: a row for each level, a column for each lead time."""
    parametric: tuple[float, ...]
    """The levels that had too few errors at some lead time."""

    def columns(self, data: CleanedPanel, forecast: Backtest) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, each shaped like the forecasts."""
        panel = Panel(with_only_gaps(cleaned.series, cleaned) for cleaned in data)
        scales = error_scales(panel, forecast.series, forecast.origins)[:, None]
        known = self.widths.shape[1]
        steps = np.arange(forecast.horizon)
        # Beyond the lead times that were backtested, errors grow like a random walk's.
        growth = np.sqrt(np.maximum((steps + 1) / known, 1))
        widths = self.widths[:, np.minimum(steps, known - 1)] * growth
        limits = forecast.limits(data)
        return {
            f"{side}_{interval:g}": limits.apply(forecast.forecasts + sign * scales * width)
            for interval, width in zip(self.levels, widths, strict=True)
            for side, sign in (("lo", -1), ("hi", 1))
        }
