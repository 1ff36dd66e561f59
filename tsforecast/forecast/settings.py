"""The settings that a forecast keeps from its study, and the forecast table that they shape."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.saved import Saved
from tsforecast.config.parser import Config
from tsforecast.data import Dataset
from tsforecast.data.sampling import Sample
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.intervals.symmetric import SymmetricIntervals
from tsforecast.evaluation.intervals.uncertainty import Uncertainty
from tsforecast.forecast.ensemble import Forecast
from tsforecast.forecast.labels import time_labels
from tsforecast.forecast.launches import PATHS, LaunchModel
from tsforecast.forecast.reconciliation.reconciler import Reconciler
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.health.rules import Rules
from tsforecast.problem import Problem


@dataclass(frozen=True)
class ForecastSettings(Saved):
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
    pools_until_end: bool = False
    """Whether global models were fitted on all the data, also for series that ended early."""
    reconciler: Reconciler | None = None
    sample: Sample | None = None
    bias_rates: Floats | None = None
    """With a sample, what gives each of a folder's series its correction."""

    @property
    def max_lead(self) -> int:
        """The longest lead time that the members were fitted for."""
        return self.gap + self.horizon

    def launch_model(self, dataset: Dataset, horizon: int) -> LaunchModel:
        return LaunchModel(dataset, self.gap, horizon, self.rules.bounds)

    def paths(
        self,
        dataset: Dataset,
        data: CleanedPanel,
        rows: Backtest,
        horizon: int,
        count: int,
        seed: int,
    ) -> Iterator[tuple[int, Floats]]:
        """Each series' index, and its sample paths at its open times.

        A model of an earlier release has none, and repeats its forecast.
        """
        steps = open_steps(dataset, rows, horizon) - rows.gap
        drawn: Iterator[Floats] = (np.tile(row, (count, 1)) for row in rows.forecasts)
        if isinstance(self.intervals, QuantileColumns) and self.intervals.dependence:
            drawn = self.intervals.paths(
                Uncertainty.of(data, rows, self.intervals.stack), count, seed
            )
        for index, leads, paths in zip(rows.series.tolist(), steps, drawn, strict=True):
            yield index, paths[:, leads]

    @classmethod
    def of(cls, config: Config, problem: Problem, intervals: QuantileColumns) -> Self:
        keys = config.keys
        first_file_only = {"path", "dataset", "start", "end", "far_times"}
        return cls(
            horizon=keys.horizon,
            gap=keys.validation.gap,
            windows=tuple(cleaned.window for cleaned in problem.data),
            nonnegative=problem.data.rules.nonnegative,
            rules=problem.data.rules,
            timestamps=keys.timestamps,
            pools_until_end=True,
            sample=problem.sample,
            intervals=intervals,
            reading=keys.data.model_dump(
                mode="json", exclude_defaults=True, exclude=first_file_only
            ),
        )


def open_steps(dataset: Dataset, forecast: Backtest, horizon: int) -> Ints:
    """For each row, how far from its origin the first `horizon` open times after the gap lie."""
    gap = forecast.gap
    pairs = zip(forecast.series.tolist(), forecast.origins.tolist(), strict=True)
    return np.array([dataset.calendars[i].open_steps(end, gap + horizon)[gap:] for i, end in pairs])


def forecast_table(
    dataset: Dataset,
    data: CleanedPanel,
    forecast: Forecast,
    settings: ForecastSettings,
    horizon: int,
    needs_totals: bool = True,
) -> pd.DataFrame:
    """`horizon` rows for each series of the forecast, at the times that are not closed.

    If those are all the series, any launches follow them. The aggregates' intervals take most of a
    hierarchy's time, and without `needs_totals` they are NaN.
    """
    backtest = forecast.backtest
    gap = settings.gap
    steps = open_steps(dataset, backtest, horizon)
    series = np.repeat(backtest.series, horizon)
    labels = {
        "unique_id": np.array([each.id for each in dataset.series], dtype=object)[series],
        "ds": time_labels(dataset, series, (backtest.origins[:, None] + steps).ravel()),
    }
    numbers = {"forecast": backtest.forecasts}
    if not isinstance(settings.intervals, QuantileColumns):
        numbers |= settings.intervals.columns(data, backtest)
    elif needs_totals:
        numbers |= settings.intervals.columns(data, backtest, dataset.hierarchy)
    else:
        is_bottom = backtest.series < dataset.bottom_count
        for name, cells in settings.intervals.columns(data, backtest.take(is_bottom)).items():
            numbers[name] = np.full(backtest.forecasts.shape, np.nan)
            numbers[name][is_bottom] = cells
    picked = {name: np.take_along_axis(cells, steps - gap, 1) for name, cells in numbers.items()}
    table = pd.DataFrame(labels | {name: cells.ravel() for name, cells in picked.items()})
    if not dataset.launches or len(backtest) < len(dataset.series):
        return table
    launches = settings.launch_model(dataset, horizon)
    alike = backtest.only(np.flatnonzero(launches.weights.any(axis=0)).tolist())
    return launches.added_to(table, settings.paths(dataset, data, alike, horizon, PATHS, 0))
