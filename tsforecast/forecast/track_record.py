"""What a saved model remembers of its study, and of the forecasts that it has issued since."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Bools, Floats, Ints
from tsforecast._base.panel import Panel
from tsforecast._base.saved import Saved
from tsforecast.data import Dataset
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.distribution import tails
from tsforecast.forecast.settings import open_steps

_MOST_UPDATES = 156  # three years of weekly ones
_MOST_FORECASTS = 500_000  # about 20 MB; beyond these, a large panel's record is thinned
_RECENT_UPDATES = 13  # a quarter of weekly ones: always kept, and what the intervals follow
_FEWEST_UPDATES = 4  # to tell intervals that are wrong from a few unusual periods
_STANDARD_ERRORS = 2.5  # by which coverage must miss its level before the intervals change
_MOST_STRETCH = 4.0  # beyond this factor, the model needs tuning rather than other intervals


@dataclass(frozen=True, eq=False)
class Tuning(Saved):
    """The study that chose the model."""

    saved_as = "tuning"

    study: str = ""
    """As the text of a study file. Empty if it cannot be written as one."""
    starts: tuple[dict[str, Any], ...] = ()
    """The points of its leading trials."""
    holdout: dict[str, np.ndarray] | None = None
    """The mean of each of the `measures`, by series and lead time."""
    base: str = ""
    """The folder that relative paths in `study` start from."""


def ends_of(dataset: Dataset) -> Ints:
    """The position after each series' last value, counted so that no update shifts it."""
    bottom = dataset.series[: dataset.bottom_count]
    return np.array([series.offset + len(series) for series in bottom], dtype=np.int64)


def values_at(dataset: Dataset, series: Ints, positions: Ints) -> Floats:
    """The observed values at positions that are counted as in `ends_of`, or else NaN."""
    panel = Panel(dataset.series[: dataset.bottom_count])
    within = positions - (ends_of(dataset) - panel.lengths)[series]
    flat = panel.flat(series, within.clip(0))
    is_known = (within >= 0) & (within < panel.lengths[series]) & panel.observed[flat]
    return np.where(is_known, panel.values[flat], np.nan)


def measures(actual: Any, columns: Any, levels: tuple[float, ...]) -> dict[str, Any]:
    """What is averaged to score forecasts. `columns` are named as in a forecast's table."""
    errors = columns["forecast"] - actual
    found = {"size": abs(actual), "error": abs(errors), "bias": errors}
    for level in levels:
        low = columns[f"lo_{level:g}"]
        is_inside = (low <= actual) & (actual <= columns[f"hi_{level:g}"])
        found[f"coverage_{level:g}"] = np.where(np.isnan(low), np.nan, 100.0 * is_inside)
    return found


def holdout_means(
    holdout: Backtest, levels: tuple[float, ...], series_count: int
) -> dict[str, np.ndarray]:
    """`Tuning.holdout`, from a backtest with quantiles. NaN where nothing was scored."""
    columns = {"forecast": holdout.forecasts}
    for level in levels:
        low, high = tails(level)
        columns[f"lo_{level:g}"] = holdout.quantiles[low]
        columns[f"hi_{level:g}"] = holdout.quantiles[high]
    means = {}
    for name, cells in measures(holdout.actual, columns, levels).items():
        by_series = pd.DataFrame(np.where(holdout.scored, cells, np.nan)).groupby(holdout.series)
        means[name] = by_series.mean().reindex(range(series_count)).to_numpy()
    return means


def placed(
    table: pd.DataFrame, whole: Dataset, indexes: list[int], forecast: Backtest
) -> pd.DataFrame:
    """A forecast's table with each row's `series`, `position` and `lead`, without aggregates."""
    horizon = int((table["unique_id"] == table["unique_id"].iloc[0]).sum())
    leads = 1 + open_steps(whole, forecast, horizon)[np.searchsorted(forecast.series, indexes)]
    series = np.repeat(indexes, horizon)
    table = table[: len(series)].assign(series=series, lead=leads.ravel())
    table = table[series < whole.bottom_count]
    return table.assign(position=ends_of(whole)[table["series"]] + table["lead"] - 1)


@dataclass(frozen=True, eq=False)
class TrackRecord(Saved):
    """The issued forecasts. It holds no actual values, so a correction changes the scores too.

    Series are given by their index, and times by positions as in `ends_of`.
    """

    saved_as = "track_record"

    tuned_ends: Ints
    """Where the series ended when the model was tuned."""
    fitted_ends: Ints
    """Where they ended when it was last fitted."""
    columns: dict[str, np.ndarray]
    """A table in the order of issue: `update`, `series`, `position`, `lead`, `forecast`, the
    intervals' bounds, and the `stretch` that they had."""

    def with_issued(self, issued: pd.DataFrame) -> Self:
        """With a `placed` forecast, in place of any from the same end of a series or later."""
        numbers = issued.filter(regex="^(forecast$|stretch$|lo_|hi_)").astype(np.float32)
        table = (
            issued[["series", "position", "lead"]].assign(update=0).astype(np.int32).join(numbers)
        )
        if self.columns:
            earlier = pd.DataFrame(self.columns)
            ends = (issued["position"] - issued["lead"]).groupby(issued["series"]).first()
            advance = earlier["series"].map(ends) - (earlier["position"] - earlier["lead"])
            last = earlier["update"].iloc[-1]
            goes_on = (advance[earlier["update"] == last] > 0).any()
            table["update"] = np.int32(last + 1 if goes_on else last)
            table = _thinned(pd.concat([earlier[~(advance <= 0)], table], ignore_index=True))
        return replace(self, columns={name: cells.to_numpy() for name, cells in table.items()})

    def scored(self, dataset: Dataset) -> pd.DataFrame:
        """The forecasts whose value has arrived, with further columns.

        Those are `actual`, `is_last` for the last forecast of each value, and `is_current` for
        those that were issued since the model was tuned.
        """
        table = pd.DataFrame(self.columns)
        series = self.columns["series"]
        # In the forecasts' precision, so that a value on a bound stays on it.
        table["actual"] = values_at(dataset, series, self.columns["position"]).astype(np.float32)
        table["is_last"] = _is_last(table)
        tuned_ends = table["series"].map(pd.Series(self.tuned_ends))
        table["is_current"] = ~(table["position"] - table["lead"] + 1 < tuned_ends)
        # A hierarchy counts zeros after the end of a series' data. They never arrived.
        ends = pd.Series([each._node and each._node.end for each in dataset.series], dtype=float)
        has_ended = table["position"] >= table["series"].map(ends)
        return table[table["actual"].notna() & ~has_ended]

    def stretch(self, dataset: Dataset, level: float, is_left_out: Bools) -> float:
        """The factor nearest to 1 with which an interval would lately have held its level.

        Series share their shocks, so the evidence is in how the coverage varies between updates.
        """
        table = self.scored(dataset)
        table = table[table["is_last"] & table["is_current"] & ~is_left_out[table["series"]]]
        table = table[table["update"] > table["update"].max() - _RECENT_UPDATES]
        if table["update"].nunique() < _FEWEST_UPDATES:
            return 1.0
        errors = table["actual"] - table["forecast"]
        bounds = table[f"hi_{level:g}"].where(errors > 0, table[f"lo_{level:g}"])
        needed = errors / (bounds - table["forecast"]) * table["stretch"]
        needed = needed[bounds != table["forecast"]].dropna()
        if needed.empty:
            return 1.0
        share = level / 100
        between_updates = (needed <= 1).groupby(table["update"]).mean().sem()
        by_chance = np.sqrt(share * (1 - share) / len(needed))
        margin = _STANDARD_ERRORS * np.fmax(between_updates, by_chance)
        least = needed.quantile(share - margin) if share > margin else 0.0
        most = needed.quantile(share + margin) if share + margin < 1 else np.inf
        return float(np.clip(np.clip(1, least, most), 1 / _MOST_STRETCH, _MOST_STRETCH))


def _is_last(table: pd.DataFrame) -> pd.Series:
    return ~table.duplicated(["series", "position"], keep="last")


def _thinned(table: pd.DataFrame) -> pd.DataFrame:
    """A large record loses the forecasts that later ones replaced, then its oldest updates."""
    age = table["update"].iloc[-1] - table["update"]
    table = table[age < _MOST_UPDATES]
    if len(table) > _MOST_FORECASTS:
        table = table[_is_last(table)]
    if len(table) > _MOST_FORECASTS:
        too_old = table["update"].iloc[-_MOST_FORECASTS - 1]
        table = table[(table["update"] > too_old) | (age[table.index] <= _RECENT_UPDATES)]
    return table
