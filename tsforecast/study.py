"""`Study`, whose `run` calls the stages in order."""

from __future__ import annotations  # keeps the aliases short in help()

import math
import os
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal, Self

from tsforecast._base import progress
from tsforecast._base.deadline import Deadline
from tsforecast._base.files import folder_name
from tsforecast._base.notes import collect_notes, note
from tsforecast._base.trust import Trust, trusting
from tsforecast.config.defaults import with_defaults
from tsforecast.config.document import Document, read_study
from tsforecast.config.keys import Method
from tsforecast.config.keywords import Data, OptunaSampler, PluginLike, checks_keywords
from tsforecast.config.parser import Config, parse_config, unused_keys
from tsforecast.config.writer import export_study, unsavable
from tsforecast.data import Dataset
from tsforecast.evaluation.scores import metric_name
from tsforecast.executors.choice import open_executor
from tsforecast.executors.local import InProcess
from tsforecast.forecast.baselines import backtest_baselines
from tsforecast.forecast.bias import without_bias
from tsforecast.forecast.calibration import calibrate
from tsforecast.forecast.final_model import fit_final_model, with_patterns
from tsforecast.forecast.labels import require_dates
from tsforecast.forecast.reconciliation.choice import reconcile
from tsforecast.forecast.tuning_gain import tuning_gain
from tsforecast.health.leaks import leak_warnings
from tsforecast.plugin import Choice, Metric, Model, Strategy, StudyInfo
from tsforecast.problem import Problem, make_problem, with_aggregates
from tsforecast.results import charts
from tsforecast.results.assembly import assemble_run
from tsforecast.results.explanation import explain_for_report
from tsforecast.results.files import check_study_file, write_files, write_study
from tsforecast.results.folder import open_folder
from tsforecast.results.notebook import study_html, study_text
from tsforecast.results.partitions import with_all_series
from tsforecast.results.record import best_params_of
from tsforecast.results.result import Result
from tsforecast.search.callbacks import Callbacks
from tsforecast.search.edges import edge_notes
from tsforecast.search.resources import (
    EXPLAINING_SHARE,
    FINAL_SHARE,
    SEARCH_SHARE,
    default_workers,
    fitting_deadline,
)
from tsforecast.search.resume.auto_request import AutoRequest, with_stored_design
from tsforecast.search.resume.start import carry_out, decide, with_stored_splits
from tsforecast.search.tuning import planned_trials, tune, with_trials_for_kept
from tsforecast.space.errors import at
from tsforecast.tracking.tracker import track

_MOST_IDLE_VALUES = 20_000_000  # with more, idle workers hold gigabytes


class Study:
    """Tune a model's hyperparameters by backtesting, then test the best on held-out data.

    The arguments are the keys of a study file. A plugin is given by its name, by a mapping with
    its `name` and parameters, or as a class or an instance.

    Args:
        data: Required. A file, a folder of Parquet files, an array, a pandas, Polars, Arrow or
            Dask frame or series, or a mapping of the keys of `data`, with `frame` for an object.
        model: Required. Any of its parameters may be a search range (`Int`, `Float`, `Log` or
            `Choice`), or "tune" for the plugin's own range.
        hierarchy: Keys to add the series up by, such as `["State/Region", "Purpose"]`: nested with
            a slash, and crossed with the other items. With True, the totals that the data holds.
        reconciliation: How a hierarchy's forecasts are made to add up: "bottom_up", "ols",
            "structural", "variance", "mint" or "balanced". Default: the validation weights them.
        horizon: How many periods to forecast.
        holdout: How many of the last observations the search never sees, or their share if below
            1. With 0 there is no unbiased score. Default: from the data's length.
        metric: The score that the search optimises and the verdict rests on. Default: the first
            metric among the objectives, or else "mase". It may be a function of the actual values
            and the forecasts, and takes `series_weights` and `lead_weights`.
        objectives: Several things to optimise at once, such as `["mase", "size"]`: any metrics,
            "size" or "seconds". The result then has a Pareto front.
        pick: Which trial becomes the final model, such as `{"trial": 17}` or
            `{"max": {"size": 100}}`. Default: the best by the first objective.
        validation: How trials are backtested: `origins`, `step`, `window`, `refit` and more.
        search: The strategy, with its parameters and the budget: `trials`, `seconds`, `seed`.
            An Optuna sampler object may stand in place of the strategy's name.
            Default: "diverse", or with several objectives "tpe".
        baselines: Models to compare with, besides naive and seasonal naive.
        tuning: With many series, "shared" runs one search for all, and "each" one for each.
        sample: How many series the search, the weights and the global fits see. All are forecast.
        ensemble: Combines several trials or models into the final model: `top`, `method`,
            `partners` and `partner_share`. Default: the mean of good trials that differ.
        intervals: The levels of the prediction intervals, in percent.
        quantiles: Probabilities, such as `[0.5, 0.95]`, for the columns `q0.5` and `q0.95`.
        timestamps: Add the column `timestamp` to the tables: `ds`, which is text, as real
            timestamps in the data's time zone.
        unbiased: Make the forecast the mean, so that totals are right: correct the final model's
            bias, and centre the quantiles on it.
        nonnegative: Never forecast below zero for a series that has never been negative.
        bounds: The lowest and highest value of forecasts and intervals, such as `[0, 100]`.
            Either may be None.
        cleaning: Which findings on the data's health are treated, such as `{"outliers": True}`,
            or True for all. By default they are only reported.
        tracking: MLflow's URI, a mapping of its settings, or False to log nothing.
        name: Names the run in MLflow, and its default folder.
        seconds: A time limit for the whole run. Trials and members of an ensemble that would
            overrun it are left out, and there is still a forecast.

    Raises:
        InputError: If a key is wrong. Errors that depend on the data are raised by `run`.

    Example:
        >>> from tsforecast import Int, Log, Study
        >>> study = Study(
        ...     data={"dataset": "sunspots"},
        ...     horizon=3,
        ...     model={"name": "lssvm", "lags": Int(2, 12), "gamma": Log(0.1, 1000)},
        ...     search={"name": "tpe", "trials": 10},
        ...     tracking=False,
        ... )
        >>> result = study.run("runs/sunspots")
        >>> result.forecast["ds"].tolist()
        ['2009', '2010', '2011']
    """

    _request: AutoRequest | None = None

    @checks_keywords("A study")
    def __init__(
        self,
        *,
        data: Data | Mapping[str, Any] | None = None,
        model: PluginLike[Model] | Choice | None = None,
        hierarchy: str | Sequence[str | Sequence[str]] | bool = (),
        reconciliation: Method | Sequence[Method] | None = None,
        horizon: int = 1,
        holdout: int | float | None = None,
        metric: PluginLike[Metric] | Callable[..., Any] | None = None,
        objectives: Sequence[PluginLike[Metric]] = (),
        pick: Mapping[str, Any] | None = None,
        validation: Mapping[str, Any] | None = None,
        search: PluginLike[Strategy] | OptunaSampler | None = None,
        baselines: Sequence[PluginLike[Model] | Choice] = (),
        tuning: Literal["shared", "each"] = "shared",
        sample: int | None = None,
        ensemble: Mapping[str, Any] | None = None,
        intervals: Sequence[float] = (80.0, 95.0),
        quantiles: Sequence[float] = (),
        timestamps: bool = False,
        unbiased: bool = False,
        nonnegative: bool = False,
        bounds: Sequence[float | None] | None = None,
        cleaning: bool | Mapping[str, bool] = False,
        tracking: bool | str | Mapping[str, Any] = True,
        name: str = "study",
        seconds: float | None = None,
    ) -> None:
        keys = {key: value for key, value in locals().items() if key != "self"}
        self._config = parse_config(Document(keys), Path.cwd())

    @classmethod
    def from_yaml(
        cls,
        path: str | os.PathLike[str],
        overrides: Mapping[str, Any] | None = None,
        *,
        trust: Trust = (),
    ) -> Self:
        """Read a study file. Paths in it are relative to the file.

        Args:
            path: The YAML file.
            overrides: Values for dotted keys, such as `{"search.trials": 20}`.
            trust: The modules, classes and functions that the file may import for its estimators,
                such as `["lightgbm"]`. By default it imports none.
        """
        file = Path(path)
        document = read_study(file)
        for key, value in (overrides or {}).items():
            document.override(key, value)
        with trusting(trust, document.content):
            return cls._of(parse_config(document, file.absolute().parent))

    def to_yaml(self, path: str | os.PathLike[str] | None = None) -> str:
        """Return the study as the text of a study file.

        Args:
            path: Also save it here. Data that is in memory is saved beside it, so such a study
                needs a path.
        """
        return export_study(self._config, None if path is None else Path(path))

    def run(
        self,
        out: str | os.PathLike[str] | None = None,
        *,
        workers: int | None = 1,
        scheduler: Any = None,
        report: bool = True,
        overwrite: bool = False,
        callbacks: Sequence[object] = (),
    ) -> Result:
        """Run the study, or resume it if the folder holds its earlier trials.

        Those trials are also kept if a range was widened, or `search.start` changed.

        Args:
            out: The folder for the trials, the forecast, the report and the saved model.
                Default: runs/NAME.
            workers: How many processes run trials. 0 runs them in this process, without time
                limits, for debugging. None gives a portfolio of models as many of the machine's
                cores as the data's size repays, and is the default for a study from `auto`.
            scheduler: A Dask scheduler's address or a `distributed.Client`, to run trials there,
                and the parts of a folder.
            report: False leaves out report.html and plots/, which take most of a small study's
                time. `Result.report()` writes them later.
            overwrite: Start afresh, in place of the folder's earlier run. Your own and edited
                files are kept, and that run is put back if this one fails.
            callbacks: Functions that get each `TrialInfo`, or objects with any of the methods
                `study_started`, `trial_finished` and `study_finished`. One that returns True for
                a trial ends the search after that batch. One that raises ends the run.

        Raises:
            InputError: If the study does not fit the data, or the folder holds another study.
            RunError: If the run cannot finish, as when every trial fails.
        """
        folder = Path("runs", folder_name(self._config.name)) if out is None else Path(out)
        hooks = Callbacks(callbacks)
        with progress.shown("Reading the data"):
            result = self._run(folder.absolute(), workers, scheduler, report, overwrite, hooks)
        hooks.study_finished(result)
        return result

    def __repr__(self) -> str:
        return f"Study {self._config.name}\n{study_text(self._config)}".rstrip()

    def _repr_html_(self) -> str:
        return study_html(self._config)

    def _run(
        self,
        folder: Path,
        workers: int | None,
        scheduler: Any,
        report: bool,
        overwrite: bool,
        hooks: Callbacks,
    ) -> Result:
        begun = time.monotonic() - (self._request.seconds_spent if self._request else 0)
        if not overwrite:
            check_study_file(self._config, folder)
        config, dataset, problem = self._prepare(None if overwrite else folder)
        end = Deadline(begun + (config.keys.seconds or math.inf))
        fitting = fitting_deadline(config, problem, end)
        if workers is None:
            workers = 1 if scheduler else default_workers(config, problem)
        progress.stage("Starting the search")
        request = self._request.record() if self._request else None
        started = time.monotonic()
        with collect_notes() as notes, open_folder(folder, overwrite) as store:
            budget = config.budget
            with ExitStack() as stack:
                decision = decide(store, config, dataset, problem, request)
                executor = open_executor(problem, workers, scheduler, budget.batch, budget.seconds)
                stack.callback(executor.close)
                carry_out(decision, store, config, problem, executor)
                if self._config.budget.trials is None:
                    config = with_trials_for_kept(config, problem, store)
                log_result = stack.enter_context(track(config, problem, store, folder))
                write_study(config, folder)
                if report:
                    charts.warm_up()  # while the workers start
                hooks.study_started(_info(config, problem, folder))
                searches = tune(
                    config, problem, store, executor, fitting.share(SEARCH_SHARE), hooks
                )
                progress.stage("Final fits")
                final = fit_final_model(
                    problem, dataset, searches, executor, fitting.share(FINAL_SHARE)
                )
                if problem.unbiased:
                    final = without_bias(problem, final, executor, fitting)
                if problem.ensemble.patterns:
                    final = with_patterns(problem, final)
                reconciler = None
                if dataset.hierarchy:
                    progress.stage("Reconciling")
                    methods = config.keys.reconciliation
                    final, reconciler = reconcile(problem, dataset.hierarchy, methods, final)
                progress.stage("Baselines")
                baselines = backtest_baselines(problem, searches, executor, fitting)
                gain = tuning_gain(problem, searches, executor, budget.trial_seconds, fitting)
                # A wider range would only give the search more noise to fit.
                if not (gain and gain.is_overfitted):
                    for text in edge_notes(problem, searches.model, self._chose):
                        note(text, code="at-range-edge")
                # Little is left for the workers, but only they can be stopped at a time limit.
                if problem.panel.lengths.sum() > _MOST_IDLE_VALUES and not config.keys.seconds:
                    executor.close()
                    executor = InProcess(problem)
                progress.stage("Calibrating the intervals")
                calibration = calibrate(problem, searches, final, dataset.hierarchy)
                seconds = time.monotonic() - started
                progress.stage("Scoring")
                run = assemble_run(
                    config,
                    dataset,
                    problem,
                    searches,
                    final,
                    baselines,
                    gain,
                    reconciler,
                    calibration,
                    notes,
                    seconds,
                )
                if problem.sample and problem.sample.is_partitioned:
                    progress.stage("Forecasting all series")
                    run = with_all_series(run, config, problem, workers, scheduler)
                if report:
                    progress.stage("Explaining")
                    explain_for_report(run, executor, end.share(EXPLAINING_SHARE))
                    # A worker computes them while this process draws the other figures.
                    run.pending_importances = executor.submit(run.importance_task(), None)
                progress.stage("Writing the results")
                write_files(folder, run, with_report=report)
                executor.close()
                progress.stage("Logging")
                log_result(run.record)
        return Result(folder, run)

    def _chose(self, hyperparameter: str) -> bool:
        """Whether its range is the user's choice, and not that of `auto`."""
        return self._request is None or self._request.sets(hyperparameter)

    def _prepare(self, folder: Path | None = None) -> tuple[Config, Dataset, Problem]:
        """Load the data and fill in the defaults. Every error in the study is raised by now.

        What the user left open is taken from the earlier run in `folder`, if there is one.
        """
        config = self._config
        if folder and self._request:
            config = with_stored_design(config, self._request, folder)
        for sentence in filter(None, (*unused_keys(config), unsavable(config))):
            warnings.warn(sentence, stacklevel=4)
        max_lead = config.keys.horizon + config.keys.validation.gap
        with config.document.locating_errors():
            with at(("data",)):
                # In a hierarchy, the shared calendar decides which future rows are needed.
                dataset = config.load_data(0 if config.keys.hierarchy else max_lead)
            with at(("hierarchy",)):
                dataset = with_aggregates(config.keys, dataset)
            with at(("data",)):
                dataset = dataset.with_future(max_lead) if dataset.hierarchy else dataset
                leaks = leak_warnings(dataset.series)
            dataset = replace(dataset, notes=(*dataset.notes, *leaks)) if leaks else dataset
            if config.keys.timestamps:
                with at(("timestamps",)):
                    require_dates(dataset)
            dataset = dataset.with_sample(config.keys.sample)
            complete = partial(with_defaults, dataset=dataset, best_params_of=best_params_of)
            config, splits = (
                with_stored_splits(config, folder, complete) if folder else complete(config)
            )
            config = config.seeded(config.model_seed)  # the defaults may have added plugins
            return config, dataset, make_problem(config, dataset, splits)

    @classmethod
    def _of(cls, config: Config, request: AutoRequest | None = None) -> Self:
        study = cls.__new__(cls)
        study._config = config
        study._request = request
        return study


def _info(config: Config, problem: Problem, folder: Path) -> StudyInfo:
    metric = config.metric
    planned = planned_trials(config, problem)
    return StudyInfo(config.name, folder, metric_name(metric), metric.higher_is_better, planned)
