"""The symmetric intervals that models saved in format 1 hold, and keep giving."""

from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.saved import Saved
from tsforecast.evaluation.intervals.distribution import tails, with_only_gaps
from tsforecast.evaluation.intervals.spreads import error_scales
from tsforecast.health.treated import Treated


@dataclass(frozen=True)
class SymmetricIntervals(Saved):
    saved_as = "intervals"

    levels: tuple[float, ...]
    widths: Floats
    """Half-widths in units of `error_scales`: a row for each level, a column for each lead time."""
    parametric: tuple[float, ...]
    """The levels that had too few errors at some lead time."""

    def columns(
        self, treated: Treated, forecast: Floats, gap: int, nonnegative: bool
    ) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, for a forecast from the series' end."""
        series, known, steps = treated.cleaned, self.widths.shape[1], np.arange(len(forecast))
        scale = error_scales(with_only_gaps(series, treated), np.array([len(series)]))[0]
        floor = 0 if nonnegative and series.values.min() >= 0 else -np.inf
        # Beyond the lead times that were backtested, errors grow like a random walk's.
        growth = np.sqrt(np.maximum((steps + 1) / known, 1))
        widths = self.widths[:, np.minimum(steps, known - 1)] * growth
        bounds, levels = {}, {}
        for interval, width in zip(self.levels, widths, strict=True):
            for side, sign, level in zip(("lo", "hi"), (-1, 1), tails(interval), strict=True):
                name = f"{side}_{interval:g}"
                bounds[name] = np.maximum(forecast + sign * scale * width, floor)
                levels[name] = level
        limited = treated.limit_quantiles(
            np.array(list(bounds.values())), np.array(list(levels.values())), gap
        )
        return dict(zip(bounds, limited, strict=True))
