"""A finished run, as Python users see it."""

from __future__ import annotations

import copy
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tsforecast._base import progress
from tsforecast._base.errors import InputError
from tsforecast._base.messages import shown_path
from tsforecast.forecast.explanation.table import chosen_indexes, explanation_table
from tsforecast.forecast.forecaster import Forecaster
from tsforecast.forecast.labels import only_totals, require_hierarchy, without_totals
from tsforecast.forecast.prediction import Prediction, Predictor
from tsforecast.forecast.sums import cumulative_table, sample_table
from tsforecast.results import plots
from tsforecast.results.explanation import explanations
from tsforecast.results.files import write_report
from tsforecast.results.folder import REPORT_FILES, keeping_edits, locked
from tsforecast.results.notebook import result_html
from tsforecast.results.optuna_study import to_optuna
from tsforecast.results.record import read_result
from tsforecast.results.run import FINAL_MODEL, Run, matched_label
from tsforecast.results.summary import summary

if TYPE_CHECKING:
    import optuna
    from matplotlib.figure import Figure


class Result:
    """A finished run, as `Study.run` returns it. Printing it gives the summary.

    Args:
        folder: The folder that holds the run's files. The attribute `folder` is its full path.
        run: The run's content. Only `Study.run` builds this.

    Example:
        >>> from tsforecast import Int, Study
        >>> model = {"name": "ar", "order": Int(1, 3)}
        >>> result = Study(data={"dataset": "nile"}, horizon=2, model=model, tracking=False).run()
        >>> list(result.best_params), len(result.trials)
        (['order'], 3)
        >>> list(result.forecast.columns)
        ['unique_id', 'ds', 'forecast', 'lo_80', 'hi_80', 'lo_95', 'hi_95']
    """

    def __init__(self, folder: Path, run: Run) -> None:
        self.folder = folder.absolute()
        self._run = run

    @property
    def info(self) -> dict[str, Any]:
        """The content of result.json."""
        return dict(copy.deepcopy(self._run.record))

    @property
    def best_params(self) -> dict[str, Any]:
        """The best trial's hyperparameters. With `tuning: each`, those of each series, by id."""
        return dict(self.info["best"]["params"])

    @property
    def best_score(self) -> float:
        """The best trial's validation score."""
        return float(self._run.record["best"]["score"])

    @property
    def scores(self) -> pd.DataFrame:
        """Holdout scores, with a column for each metric.

        The first row, labelled "winner", is the final model. The baselines follow, and then for
        each plan with blanks, the final model on the values that the plan has.
        """
        record = self._run.record
        matched = {matched_label(name): each for name, each in record.get("matched", {}).items()}
        return pd.DataFrame.from_dict(
            {FINAL_MODEL: record["holdout"], **record["baselines"], **matched}, orient="index"
        )

    @property
    def series_scores(self) -> pd.DataFrame:
        """The table of series_scores.csv: each series' holdout scores, the worst series first.

        It has `unique_id`, `model` and a column for each metric. `model` is "winner" for the final
        model, as in `scores`, or a baseline's name. A score that is undefined is NaN.
        """
        return self._run.labelled(self._run.series_scores).copy()

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The table of leaderboard.csv: a row for each model family that was tried.

        `weight` is the family's share of the forecast. `validation` and `holdout` are its best
        model's scores by the study's metric, and `seconds` is the time of its trials and refits.
        """
        return self._run.leaderboard_table.copy()

    @property
    def forecast(self) -> pd.DataFrame:
        """The table of forecast.csv: a row for each series and future time, with intervals."""
        return self._run.labelled(self._run.listed_forecast)

    @property
    def totals(self) -> pd.DataFrame:
        """The table of totals.csv: the forecast of each aggregate of the hierarchy.

        It has the columns of `forecast`. A key is missing where it was summed over.

        Raises:
            InputError: If the study has no hierarchy.
        """
        return self._run.labelled(only_totals(self._run.forecast_table, self._run.dataset))

    def cumulative(self, *, totals: bool = False) -> pd.DataFrame:
        """Forecast the sum over lead times 1 to h, for each h, such as demand over a lead time.

        Args:
            totals: Add the rows of a hierarchy's aggregates, after those of its series.

        Returns:
            The rows and columns of `forecast`, where `ds` is the last time of each sum. `forecast`
            is the running total, and the intervals and quantiles are those of the sum.
        """
        run = self._run
        table = cumulative_table(run.forecast_table, self._prediction(totals), run.settings)
        return run.labelled(table if totals else without_totals(table, run.dataset))

    def samples(self, count: int, *, seed: int = 0, totals: bool = False) -> pd.DataFrame:
        """Draw sample paths, which are joint over lead times and series.

        Args:
            count: How many.
            seed: The same seed gives the same paths.
            totals: Add the rows of a hierarchy's aggregates, after those of its series.

        Returns:
            A row for each series, path and time, with `unique_id`, `ds`, `sample` (the path's
            number, from 0), `value`, and then the data's keys.
        """
        run = self._run
        prediction = self._prediction(totals)
        table = sample_table(run.forecast_table, prediction, run.settings, count, seed)
        return run.labelled(table if totals else without_totals(table, run.dataset))

    def _prediction(self, totals: bool) -> Prediction:
        run = self._run
        if run.whole_table is not None:
            raise InputError(
                "The result holds only a sample of the folder's series. For sums, call "
                "model.cumulative(FOLDER); for paths, model.samples(COUNT, ROWS, replace=True)."
            )
        if totals:
            require_hierarchy(run.dataset)
        indexes = list(range(len(run.dataset.series)))
        return Prediction(run.dataset, run.data, indexes, set(indexes), run.final.forecast)

    @property
    def level_scores(self) -> pd.DataFrame:
        """The table of level_scores.csv: the holdout's scores for each level of the hierarchy.

        It has `level`, `series` (how many), `model` as in `series_scores`, a column for each
        metric, and the final model's coverage in percent, such as `coverage_80`.

        Raises:
            InputError: If the study has no hierarchy.
        """
        require_hierarchy(self._run.dataset)
        return self._run.level_table.copy()

    @property
    def holdout(self) -> pd.DataFrame:
        """The table of holdout.csv, with every origin: the forecasts and the actual values."""
        return self._run.labelled(self._run.holdout_table())

    @property
    def trials(self) -> pd.DataFrame:
        """The table of trials.csv: each trial's state, score, time and hyperparameters."""
        return self._run.labelled(self._run.trial_table)

    @property
    def pareto(self) -> pd.DataFrame:
        """The table of pareto.csv: the trials that no other dominates, by the first objective.

        It has a column for each objective and hyperparameter. `picked` marks the final model.

        Raises:
            InputError: If the study has only one objective.
        """
        if "objectives" not in self._run.record:
            raise InputError(
                "A study with one objective has no Pareto front. Give it several, such as "
                "objectives=['mase', 'size']."
            )
        return self._run.pareto_table.copy()

    @property
    def importance(self) -> pd.DataFrame:
        """Each hyperparameter's share of the variation in the validation score, by fANOVA.

        The columns are `branch`, `trials`, `parameter` and `importance`. The shares of each branch
        add up to 1. The branch "all trials" comes first, then the options of each choice, the best
        first. With `tuning: each`, it describes the first series' search.
        """
        rows = [
            (branch.label, branch.trials, *share)
            for branch in self._run.importances
            for share in branch.shares.items()
        ]
        return pd.DataFrame(rows, columns=["branch", "trials", "parameter", "importance"])

    def to_optuna(
        self, storage: Any = None, *, name: str | None = None, series: str | None = None
    ) -> optuna.Study:
        """Copy the trials into an Optuna study, for Optuna's plots and dashboard.

        Args:
            storage: An Optuna storage or its URL, such as "sqlite:///optuna.db". Default: memory.
            name: The name of the Optuna study. Default: this study's.
            series: With `tuning: each`, the id of the series whose search to copy.

        Raises:
            InputError: If the storage has a study of that name, or `series` names no search.
        """
        return to_optuna(self._run, storage, name, series)

    @cached_property
    def model(self) -> Forecaster:
        """The final model, which forecasts from newer data."""
        return Forecaster(Predictor(self._run.saved_model), self.folder / "model")

    def explain(self, series: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Split the forecast into parts that add up to it.

        A covariate's effect is how much the forecast differs from one with the covariate at its
        reference: 0 for a flag, the commonest category, a number's value if it has one more than
        half of the time, and otherwise its mean. That describes the model, and proves no cause.

        Args:
            series: The id or ids of the series to explain. Default: all.

        Returns:
            A row for each row of `forecast`, with `unique_id` and `ds`. The parts follow: `level`,
            each season (such as `season 7`), any components that the model names, `holidays`,
            and each covariate by its name. `limits` appears if bounds or cleaning changed the
            forecast. The data's keys come last.

        Raises:
            InputError: If there is no such series.
            RunError: If the model cannot forecast with a covariate at its reference.
        """
        run = self._run
        with progress.shown("Explaining", only_if_slow=True):
            explained = explanations(run, chosen_indexes(run.dataset, series))
        return run.labelled(explanation_table(run.dataset, explained))

    def plot(self, series: str | None = None) -> Figure:
        """Draw the forecast and its intervals, as a Matplotlib figure. A notebook shows it.

        Args:
            series: The id of the series to draw. Default: up to six, spread over the data.
        """
        run = self._run
        indexes = plots.shown_series(run) if series is None else chosen_indexes(run.dataset, series)
        figure = plots.forecast_figure(run, indexes)
        figure.show_when_cell_ends()
        return figure

    def report(self) -> Path:
        """Write report.html and plots/ into the run's folder, and return the report's path.

        `Study.run` does this itself, unless it is given `report=False`.

        Raises:
            InputError: If the folder no longer holds this run.
        """
        with locked(self.folder):
            if read_result(self.folder)["timing"] != self._run.record["timing"]:
                raise InputError(
                    f"The study in {self.folder} has been run again since this result. Call "
                    "report() on the latest result."
                )
            with keeping_edits(self.folder, REPORT_FILES):
                write_report(self.folder, self._run)
        return self.folder / "report.html"

    def __repr__(self) -> str:
        return summary(self._run, shown_path(self.folder))

    def _repr_html_(self) -> str:
        return result_html(self._run, shown_path(self.folder))
