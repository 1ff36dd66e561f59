"""The columns of forecast.csv and holdout.csv that hold quantiles."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.saved import Saved
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.distribution import Distribution, tails
from tsforecast.evaluation.intervals.uncertainty import Uncertainty
from tsforecast.health.cleaning import CleanedPanel


@dataclass(frozen=True)
class QuantileColumns(Saved):
    saved_as = "quantile_columns"

    levels: tuple[float, ...]
    """Of the intervals, in percent."""
    quantiles: tuple[float, ...]
    with_mean: bool
    """Whether a forecast has `median` and `mean`, which for counts are far apart."""
    distribution: Distribution

    def named(self, by_level: Mapping[float, Floats]) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, and then `q0.5` and so on."""
        bounds = {
            f"{side}_{interval:g}": by_level[level]
            for interval in self.levels
            for side, level in zip(("lo", "hi"), tails(interval), strict=True)
        }
        return bounds | {f"q{np.format_float_positional(q)}": by_level[q] for q in self.quantiles}

    def columns(self, data: CleanedPanel, forecast: Backtest) -> dict[str, Floats]:
        """By name, each shaped like the forecasts."""
        uncertainty = Uncertainty.of(data, forecast)
        by_level = self.distribution.calibrated(uncertainty).quantiles
        columns = self.named(by_level)
        if self.with_mean:
            columns |= {"median": by_level[0.5], "mean": self.distribution.means(uncertainty)}
        return columns
