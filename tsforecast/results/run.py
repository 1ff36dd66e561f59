"""A finished run, and the tables that are made from it."""

import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats, Ints
from tsforecast.data import Dataset
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.columns import QuantileColumns
from tsforecast.evaluation.scores import AllScores
from tsforecast.executors.base import Lost
from tsforecast.forecast.explanation.parts import Explanation
from tsforecast.forecast.final_model import FinalModel
from tsforecast.forecast.labels import labelled, time_labels, without_totals
from tsforecast.forecast.model_files import SavedModel
from tsforecast.forecast.settings import ForecastSettings, forecast_table
from tsforecast.forecast.track_record import Tuning
from tsforecast.health.cleaning import CleanedPanel
from tsforecast.plugin.ranges import Space
from tsforecast.results.importance import BranchImportance, ImportanceTask
from tsforecast.results.record import Record
from tsforecast.search.pareto import pareto_front
from tsforecast.search.store import Trial

_TRIAL_COLUMNS = ("number", "state", "score", "seconds", "error")
# Of one series' holdout. All origins times all lead times grow with the square of the horizon.
_MOST_WRITTEN_FORECASTS = 10_000
FINAL_MODEL = "winner"  # its released label in `Result.scores`


def matched_label(baseline: str) -> str:
    """That of the final model's scores on the values that a baseline with blanks has."""
    return f"{FINAL_MODEL} where {baseline} is given"


@dataclass
class ReportedExplanations:
    by_index: dict[int, Explanation] = field(default_factory=dict)
    failure: str = ""


@dataclass(eq=False)
class Run:
    record: Record
    """The content of result.json."""
    dataset: Dataset
    data: CleanedPanel
    space: Space
    trials: dict[str, list[Trial]]
    """By series id; a search that all series share has the id ""."""
    picked: dict[str, list[int]]
    """The numbers of those that were picked for the final model."""
    final: FinalModel
    baselines: dict[str, Backtest]
    """Their holdout backtests, by name."""
    series_scores: pd.DataFrame
    columns: QuantileColumns
    settings: ForecastSettings
    tuning: Tuning
    pending_importances: Future[list[BranchImportance] | Lost] | None = None
    """The reply to `importance_task`, if a worker has been given it."""
    explained: ReportedExplanations = field(default_factory=ReportedExplanations)
    """Empty until the report needs it."""
    whole_table: pd.DataFrame | None = None
    """If `dataset` is only a folder's sample, the `forecast_table` of all its series."""

    @property
    def listed_forecast(self) -> pd.DataFrame:
        """The rows of forecast.csv."""
        table = self.forecast_table if self.whole_table is None else self.whole_table
        return without_totals(table, self.dataset)

    @cached_property
    def saved_model(self) -> SavedModel:
        rows = self.final.forecast.rows()
        forecasts = {self.dataset.series[index].id: row for index, row in rows.items()}
        return SavedModel(
            self.dataset, self.final.members, self.settings, forecasts, tuning=self.tuning
        )

    @cached_property
    def worst_first(self) -> list[int]:
        """The series' indexes, in the order of `series_scores`."""
        ranks = {id: rank for rank, id in enumerate(self.series_scores["unique_id"])}
        ids = [series.id for series in self.dataset.series]
        return sorted(range(len(ids)), key=lambda index: ranks.get(ids[index], 0))

    def labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        """A copy of a table of series as users get it: with keys, and timestamps if asked for."""
        return labelled(table, self.dataset, self.settings.timestamps)

    @cached_property
    def forecast_columns(self) -> list[str]:
        """The forecast, the intervals' bounds from the narrowest outwards, then the quantiles."""
        levels = sorted(self.settings.intervals.levels)
        bounds = [f"{side}_{level:g}" for level in levels for side in ("lo", "hi")]
        return list(dict.fromkeys(["forecast", *bounds, *self.forecast_table.columns[2:]]))

    @cached_property
    def forecast_values(self) -> Floats:
        """Shaped (`Dataset.forecast_ids`, `forecast_columns`, horizon)."""
        values: Floats = self.forecast_table[self.forecast_columns].to_numpy(dtype=float)
        return values.reshape(-1, self.settings.horizon, values.shape[1]).transpose(0, 2, 1)

    def forecast_positions(self, index: int) -> Ints:
        """Where in one series its rows of `forecast_table` lie."""
        length = len(self.dataset.series[index])
        gap = self.settings.gap
        steps = self.dataset.calendars[index].open_steps(length, gap + self.settings.horizon)
        return length + steps[gap:]

    def column_of(self, dimension: str) -> str:
        """A hyperparameter's column in the tables of trials."""
        taken = [*_TRIAL_COLUMNS, "unique_id"]
        if self._is_halved:
            taken.append("fidelity")
        objectives = self.record.get("objectives")
        if objectives:
            taken += [*objectives, "trial_seconds", "picked"]
        return f"model.{dimension}" if dimension in taken else dimension

    def importance_task(self) -> ImportanceTask:
        """Of the shared search, or of the first series' own."""
        first = next(iter(self.trials.values()))
        return ImportanceTask.of(self.space, first, self.record["higher_is_better"])

    @cached_property
    def importances(self) -> list[BranchImportance]:
        reply = self.pending_importances.result() if self.pending_importances else None
        self.pending_importances = None  # a future cannot be pickled
        return reply if isinstance(reply, list) else self.importance_task()()

    @cached_property
    def pareto_table(self) -> pd.DataFrame:
        """The rows of `trial_table` that are on their search's Pareto front."""
        objectives = self.record["objectives"]
        start = 0
        rows = []
        picked = []
        for id, trials in self.trials.items():
            for index in pareto_front(trials, objectives):
                rows.append(start + index)
                picked.append(trials[index].number in self.picked[id])
            start += len(trials)
        table = self.trial_table.iloc[rows].assign(picked=picked).reset_index(drop=True)
        ids = [] if "" in self.trials else ["unique_id"]
        parameters = [self.column_of(dimension.name) for dimension in self.space.dimensions]
        return table[[*ids, "number", *objectives, "picked", *parameters]]

    @cached_property
    def trial_table(self) -> pd.DataFrame:
        trials = [trial for search in self.trials.values() for trial in search]
        outcomes = [
            (t.number, *(getattr(t.outcome, c) for c in _TRIAL_COLUMNS[1:])) for t in trials
        ]
        table = pd.DataFrame(outcomes, columns=_TRIAL_COLUMNS).astype({"score": float})
        objectives = self.record.get("objectives", {})
        if "seconds" in objectives:  # there it is the time to fit, not that of the whole trial
            table = table.rename(columns={"seconds": "trial_seconds"})
        for index, name in enumerate(objectives):
            table[name] = [
                trial.outcome.objectives[index] if trial.outcome.objectives else np.nan
                for trial in trials
            ]
        # pd.array keeps whole numbers whole in a column with blanks.
        columns = {
            self.column_of(d.name): pd.array([trial.point.get(d.name) for trial in trials])
            for d in self.space.dimensions
        }
        if "" not in self.trials:
            columns["unique_id"] = pd.array(
                [id for id, search in self.trials.items() for _ in search]
            )
        added = pd.DataFrame([trial.outcome.metrics for trial in trials])
        taken = {*table.columns, *columns, "fidelity", "unique_id"}
        added = added.rename(columns=lambda name: f"fit.{name}" if name in taken else name)
        if self._is_halved:
            added.insert(0, "fidelity", [trial.outcome.fidelity for trial in trials])
        return pd.concat([table.assign(**columns), added], axis=1)

    @cached_property
    def _is_halved(self) -> bool:
        return any(t.outcome.fidelity_losses for search in self.trials.values() for t in search)

    @cached_property
    def leaderboard_table(self) -> pd.DataFrame:
        table = pd.DataFrame(self.record["leaderboard"])
        return table.astype({"validation": float, "holdout": float})

    @cached_property
    def level_table(self) -> pd.DataFrame:
        rows = []
        for level in self.record["levels"]:
            named = {"level": level["level"], "series": level["series"]}
            coverage = {f"coverage_{name}": share for name, share in level["coverage"].items()}
            rows.append({**named, "model": FINAL_MODEL, **level["holdout"], **coverage})
            rows += [{**named, "model": name, **each} for name, each in level["baselines"].items()]
        return pd.DataFrame(rows)

    @cached_property
    def written_stride(self) -> int:
        """The stride of the holdout's origins in the files. Every value keeps a forecast."""
        holdout = self.final.holdout
        origins = np.bincount(holdout.series).max(initial=1)
        step = np.diff(holdout.origins)[np.diff(holdout.series) == 0].max(initial=1)
        wanted = math.ceil(origins * holdout.horizon / _MOST_WRITTEN_FORECASTS)
        return max(min(wanted, holdout.horizon // int(step)), 1)

    def holdout_table(self, stride: int = 1) -> pd.DataFrame:
        holdout = _thinned(self.final.holdout, stride)
        return self._backtest_table(holdout, self.columns.named(holdout.quantiles))

    def baseline_table(self, stride: int) -> pd.DataFrame:
        tables = [
            self._backtest_table(_thinned(backtest, stride), {}).assign(model=name)
            for name, backtest in self.baselines.items()
        ]
        columns = ["unique_id", "model", "origin", "ds", "step", "actual", "forecast"]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        return table.reindex(columns=columns)

    def _backtest_table(self, holdout: Backtest, quantiles: Mapping[str, Floats]) -> pd.DataFrame:
        rows, _ = np.nonzero(holdout.scored)
        series = holdout.series[rows]
        origins = holdout.origins[rows]
        positions = holdout.positions[holdout.scored]
        numbers = {"actual": holdout.actual, "forecast": holdout.forecasts, **quantiles}
        columns = {
            "unique_id": np.array([each.id for each in self.dataset.series], dtype=object)[series],
            "origin": time_labels(self.dataset, holdout.series, holdout.origins - 1)[rows],
            "ds": time_labels(self.dataset, series, positions),
            "step": positions - origins + 1,
        }
        return pd.DataFrame(
            columns | {name: each[holdout.scored] for name, each in numbers.items()}
        )

    @cached_property
    def forecast_table(self) -> pd.DataFrame:
        forecast = self.final.forecast
        return forecast_table(
            self.dataset, self.data, forecast, self.settings, self.settings.horizon
        )


def _thinned(backtest: Backtest, stride: int) -> Backtest:
    """Each series' first and last origin, and every `stride`-th between them."""
    ranks = np.arange(len(backtest)) - np.searchsorted(backtest.series, backtest.series)
    is_last = np.diff(backtest.series, append=-1) != 0
    return backtest.take((ranks % stride == 0) | is_last)


def series_score_table(
    ids: Sequence[str],
    by_model: Mapping[str, AllScores],
    metric: str,
    higher_is_better: bool,
) -> pd.DataFrame:
    """A row for each series and model: the final model's worst series first, the unscored last."""
    unscored = np.full(len(ids), np.nan)
    of_final = by_model[FINAL_MODEL].by_series.get(metric, unscored)
    order = np.argsort(of_final if higher_is_better else -of_final, kind="stable")
    if not any(scores.by_series for scores in by_model.values()):
        order = order[:0]
    columns = {
        "unique_id": np.repeat(np.array(ids, dtype=object)[order], len(by_model)),
        "model": np.tile(np.array(list(by_model), dtype=object), len(order)),
    }
    for name in dict.fromkeys([metric, *(m for s in by_model.values() for m in s.by_series)]):
        scores = np.array([each.by_series.get(name, unscored) for each in by_model.values()])
        columns[name] = scores.T[order].ravel()
    return pd.DataFrame(columns)
