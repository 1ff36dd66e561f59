"""The columns of forecast.csv and holdout.csv that hold quantiles, and paths that agree."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast._base.saved import Saved
from tsforecast.data.nodes import Hierarchy
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.dependence import Dependence
from tsforecast.evaluation.intervals.distribution import Distribution, tails
from tsforecast.evaluation.intervals.stack import EARLIER_STACK, Stack
from tsforecast.evaluation.intervals.totals import with_summed_quantiles
from tsforecast.evaluation.intervals.uncertainty import Uncertainty
from tsforecast.health.cleaning import CleanedPanel

NO_PATHS = (
    "This model was saved by an earlier release, without the correlations of its errors. For "
    "sample paths and sums, run its study.yaml again with the same --out; its trials are kept."
)
_PATH_SCORES = np.linspace(-3.5, 3.5, 141)  # normal scores between whose quantiles a path lies
_MOST_CELLS = 2_000_000  # quantiles that are held at once
_FEWEST_STRATIFIED = 100  # paths; fewer would lose their tails, and are left as they are drawn


@dataclass(frozen=True)
class QuantileColumns(Saved):
    saved_as = "quantile_columns"

    levels: tuple[float, ...]
    """Of the intervals, in percent."""
    quantiles: tuple[float, ...]
    with_mean: bool
    """Whether a forecast has `median` and `mean`, which for counts are far apart."""
    distribution: Distribution
    dependence: Dependence | None = None
    """None in a model of an earlier release."""
    stack: Stack = EARLIER_STACK

    @property
    def probabilities(self) -> list[float]:
        """The levels of the quantiles that the columns hold."""
        bounds = [level for interval in self.levels for level in tails(interval)]
        return sorted({*bounds, *self.quantiles, 0.5})

    def named(self, by_level: Mapping[float, Floats]) -> dict[str, Floats]:
        """`lo_80`, `hi_80` and so on, and then `q0.5` and so on."""
        bounds = {
            f"{side}_{interval:g}": by_level[level]
            for interval in self.levels
            for side, level in zip(("lo", "hi"), tails(interval), strict=True)
        }
        return bounds | {f"q{np.format_float_positional(q)}": by_level[q] for q in self.quantiles}

    def columns(
        self, data: CleanedPanel, forecast: Backtest, hierarchy: Hierarchy | None = None
    ) -> dict[str, Floats]:
        """By name, each shaped like the forecasts."""
        uncertainty = Uncertainty.of(data, forecast, self.stack)
        calibrated = self.distribution.calibrated(uncertainty)
        if hierarchy:
            calibrated = with_summed_quantiles(calibrated, uncertainty, hierarchy, self.paths)
        by_level = calibrated.quantiles
        columns = self.named(by_level)
        if self.with_mean:
            columns |= {"median": by_level[0.5], "mean": self.distribution.means(uncertainty)}
        return columns

    def paths(self, uncertainty: Uncertainty, count: int, seed: int = 0) -> Iterator[Floats]:
        """For each row, its part of `count` joint sample paths, shaped (count, lead times).

        Raises:
            InputError: If the model was saved without what they need.
        """
        from scipy.special import ndtr, ndtri

        if self.dependence is None:
            raise InputError(NO_PATHS)
        forecast = uncertainty.backtest
        levels = np.union1d(ndtr(_PATH_SCORES), self.distribution.levels)
        scores = ndtri(levels)
        spreads = uncertainty.spreads.mean(axis=0)
        normals = self.dependence.normals(uncertainty.ids, spreads, count, seed)
        blocks = min(len(levels) * forecast.forecasts.size // _MOST_CELLS + 1, len(forecast))
        for rows in np.array_split(np.arange(len(forecast)), blocks):
            block = uncertainty.take(rows)
            by_level = self.distribution.calibrated(block, levels.tolist()).quantiles
            for row, quantiles in enumerate(np.stack(list(by_level.values()), axis=2)):
                pairs = zip(_stratified(next(normals)).T, quantiles, strict=True)
                paths = np.array([np.interp(drawn, scores, each) for drawn, each in pairs]).T
                if block.demand.applies[row] and block.demand.whole[row]:
                    paths = paths.round().clip(quantiles[:, 0], quantiles[:, -1])
                if block.limits.never_falls[row]:
                    paths = np.sort(paths, axis=1)
                yield paths


def _stratified(normals: Floats) -> Floats:
    """Evenly spaced quantiles in the order of the draws, so that each column is normal exactly."""
    from scipy.special import ndtri

    count = len(normals)
    if count < _FEWEST_STRATIFIED:
        return normals
    scores = ndtri((np.arange(count) + 0.5) / count)
    spaced = np.empty_like(normals)
    np.put_along_axis(spaced, np.argsort(normals, axis=0), scores[:, None], axis=0)
    return spaced
