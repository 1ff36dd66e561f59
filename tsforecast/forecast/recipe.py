"""What turns the members' forecasts into the forecast table."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.saved import Saved
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.distribution import Outlook
from tsforecast.evaluation.intervals.symmetric import SymmetricIntervals
from tsforecast.health.rules import Rules
from tsforecast.health.treated import Treated
from tsforecast.search.job import Job


@dataclass(frozen=True)
class Recipe(Saved):
    """What a forecast needs from the study, besides the data and the fitted members."""

    saved_as = "recipe"

    horizon: int
    gap: int
    windows: tuple[int | None, ...]
    """For each series, how many of its latest values a fit uses; None for all."""
    nonnegative: bool
    intervals: QuantileColumns | SymmetricIntervals
    reading: dict[str, Any]
    """The study's `data` keys that also apply to newer data."""
    rules: Rules = Rules()  # noqa: RUF009 (it is frozen)
    timestamps: bool = False

    @classmethod
    def of(cls, config: Config, job: Job, intervals: QuantileColumns) -> Self:
        keys, first_file_only = config.keys, {"path", "dataset", "start", "end", "far_times"}
        return cls(
            horizon=keys.horizon,
            gap=keys.validation.gap,
            windows=tuple(job.splits.final_plan(len(series)).window for series in job.collection),
            nonnegative=job.rules.nonnegative,
            rules=job.rules,
            timestamps=keys.timestamps,
            intervals=intervals,
            reading=keys.data.model_dump(
                mode="json", exclude_defaults=True, exclude=first_file_only
            ),
        )


def forecast_table(
    dataset: Dataset,
    collection: Sequence[Treated],
    forecasts: Sequence[Floats],
    own_spreads: Sequence[Floats | None],
    recipe: Recipe,
    horizon: int,
) -> pd.DataFrame:
    """`horizon` rows for each series, from forecasts that follow the gap and cover closed times.

    `collection` has the dataset's series as treated within the whole panel, which may show a doubt
    that they do not show alone.
    """
    intervals, gap, blocks = recipe.intervals, recipe.gap, []
    by_series = zip(collection, dataset.calendars, forecasts, own_spreads, strict=True)
    for treated, calendar, forecast, own in by_series:
        series = treated.series
        if isinstance(intervals, SymmetricIntervals):
            columns = intervals.columns(treated, forecast, gap, recipe.nonnegative)
        else:
            columns = intervals.of(Outlook.of(treated, Backtest.ahead(series, forecast, gap, own)))
        steps = calendar.open_steps(len(series), gap + horizon)[gap:]
        labels = {
            "unique_id": np.full(horizon, series.id),
            "ds": calendar.labels(len(series) + steps),
        }
        numbers = {"forecast": forecast, **columns}
        blocks.append(labels | {name: cells[steps - gap] for name, cells in numbers.items()})
    return pd.DataFrame({name: np.concatenate([b[name] for b in blocks]) for name in blocks[0]})
