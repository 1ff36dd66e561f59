"""`retune`: searches again on a saved model's newer data, and replaces the model if that pays."""

import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tsforecast._base.errors import InputError
from tsforecast._base.files import folder_name
from tsforecast._base.messages import count, shown_path
from tsforecast._base.trust import Trust, trusting
from tsforecast.config.document import Document, parse_document, read_study, to_yaml
from tsforecast.config.parser import Config, parse_config
from tsforecast.data import Dataset
from tsforecast.deployment.mlflow_log import log
from tsforecast.deployment.monitoring import assess, require_own_data
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.intervals.sequential import with_sequential_quantiles
from tsforecast.evaluation.splits import Splits
from tsforecast.evaluation.verdict import compare, verdict_sentence
from tsforecast.forecast.ensemble import Ensemble
from tsforecast.forecast.model_files import (
    RETUNES,
    SavedModel,
    home_of,
    model_path,
    place_to_save,
    read_model,
    save_model,
)
from tsforecast.forecast.prediction import Predictor
from tsforecast.forecast.saving import open_model, save_update
from tsforecast.forecast.serialization import digest
from tsforecast.forecast.tasks import ModelTask, run_members
from tsforecast.forecast.track_record import TrackRecord, ends_of
from tsforecast.results.result import Result
from tsforecast.study import Study

_REPLACED = "replaced"  # the folder, in a run of `retune`, of the model that it replaced
_FEWEST_PERIODS = 8  # to compare on, if there are so many
_FIXED_KEYS = ("data", "hierarchy", "horizon", "validation.gap")  # the updates depend on them


@dataclass(frozen=True, repr=False)
class Retuning:
    """What `retune` did. Printing it gives the verdict.

    Args:
        replaced: Whether the folder now holds another model.
        verdict: How the two models compare, and what was done.
        score: The new model's, by the study's metric. None if there was no search.
        deployed_score: That of the deployed model, on the same values.
        result: The new search's run, with its trials and its report.
    """

    replaced: bool
    verdict: str
    score: float | None = None
    deployed_score: float | None = None
    result: Result | None = None

    def __repr__(self) -> str:
        return self.verdict


@dataclass(frozen=True, kw_only=True)
class _ConfigWithData(Config):
    dataset: Dataset

    def load_data(self, future: int, usual_sample: int = 0) -> Dataset:
        max_lead = self.keys.horizon + self.keys.validation.gap  # `future` is 0 in a hierarchy
        return self.dataset.with_future(max_lead, is_update=True)


def retune(
    folder: str | os.PathLike[str],
    *,
    undo: bool = False,
    study: str | os.PathLike[str] | None = None,
    overrides: Mapping[str, Any] | None = None,
    workers: int | None = None,
    report: bool = True,
    tracking: bool | str | None = None,
    trust: Trust = (),
) -> Retuning:
    """Search again on a saved model's data, and replace the model if the new one is better.

    The search starts from the earlier study's leading trials. Both models then forecast the latest
    periods, which neither was tuned on. If it is interrupted, the same call resumes.

    Args:
        folder: Where `predict` saves the model's updates. The run goes in its subfolder retunes/.
        undo: Search nothing, and bring back the model that was last replaced, with today's data.
        study: A study file to search by. Default: the model's own study.
        overrides: Values for dotted keys of the study, such as `{"search.trials": 20}`.
        workers: How many processes run trials, as for `Study.run`.
        report: False leaves out the run's report.
        tracking: MLflow's URI, or False to log nothing. Default: the study's.
        trust: As for `load_model`.

    Raises:
        InputError: If too few values have arrived to compare on, or there is nothing to undo.
        RunError: If the search cannot finish. The model is then unchanged.
    """
    source = model_path(folder)
    # Updates wait for the lock, so that none is lost when the model is replaced.
    with place_to_save(source, source) as path:
        deployed = open_model(path, trust)
        require_own_data(deployed.saved)
        if undo:
            return _undo(deployed, path, tracking, trust)
        record = deployed.saved.record
        added = _periods_since(deployed.dataset, record.tuned_ends) if record else 0
        if record is None or not added:
            return Retuning(False, "The model is kept: no value has arrived since it was tuned.")
        tuning = deployed.saved.tuning
        if study is not None:
            text = to_yaml(read_study(Path(study)).content)
            tuning = replace(tuning, study=text, starts=(), base=str(Path(study).absolute().parent))
        changes = {} if tracking is None else {"tracking": tracking}
        changes |= overrides or {}
        with trusting(trust):
            config = _config(replace(deployed.saved, tuning=tuning), path, changes, added)
        # The same data and study have the same folder, and so resume.
        key = digest([deployed.dataset.fingerprint(), repr(config.written())])
        ends = deployed.dataset.calendars[0].labels(np.array([len(deployed.dataset.series[0]) - 1]))
        name = folder_name(f"{ends[0]}-{key[:8]}")
        result = Study._of(config).run(
            home_of(path) / RETUNES / name, workers=workers, report=report
        )

        data = result._run.data
        backtests = (result._run.final.holdout, _backtest(deployed, record, result, config))
        levels = config.metric.quantile_levels
        new, old = (with_sequential_quantiles(data, each, levels) for each in backtests)
        comparison = compare(data.panel, new, old, config.metric)
        verdict = verdict_sentence("the deployed one", result.info["metric"], comparison)
        periods = count(result.info["holdout_size"], "period")
        verdict = f"On the last {periods}, the new{verdict.removeprefix('The final')}"
        if comparison.ahead:
            save_model(result.folder / _REPLACED, deployed.saved)
            tuned = result._run.saved_model
            # The holdout and the budget were for this search alone, so the next starts as it did.
            tuned = replace(
                tuned, tuning=replace(tuned.tuning, study=tuning.study, base=tuning.base)
            )
            now = ends_of(deployed.dataset)
            _deploy(tuned, TrackRecord(now, now, {}), deployed, path, name)
            models = {"previous": result.folder / _REPLACED, "champion": path}
            verdict += " It replaces it; `retune --undo` brings the old one back."
        else:
            models = {"champion": path, "challenger": result.folder / "model"}
            verdict += " The deployed model is kept; `predict --refit` fits it on the newer data."
        _register(deployed.saved, result.folder, models, tracking, trust)
    verdict += f"\nThe search is in {shown_path(result.folder)}."
    return Retuning(comparison.ahead, verdict, comparison.score, comparison.baseline_score, result)


def _periods_since(dataset: Dataset, ends: np.ndarray) -> int:
    added = ends_of(dataset)[: len(ends)] - ends
    return int(np.median(added[added > 0])) if (added > 0).any() else 0


def _periods_since_alarm(saved: SavedModel) -> int:
    """From the start of the first update that had an alarm, or 0 if none had."""
    assert saved.record
    updates = assess(saved).updates
    alarmed = updates["update"][updates["alarm"].notna()].tolist() if len(updates) else []
    if not alarmed:
        return 0
    issued = pd.DataFrame(saved.record.columns).query(f"update == {alarmed[0]}")
    origins = issued["position"] - issued["lead"] + 1
    return int(np.median(ends_of(saved.dataset)[issued["series"]] - origins))


def _config(saved: SavedModel, path: Path, overrides: Mapping[str, Any], added: int) -> Config:
    """The study on the model's data, which has `added` periods that it was not tuned on."""
    if not saved.tuning.study:
        raise InputError(
            f"The model in {path} does not hold its study. Give its run's study.yaml as --study."
        )
    fixed = [key for key in overrides if any(f"{key}.".startswith(f"{k}.") for k in _FIXED_KEYS)]
    if fixed:
        raise InputError(f"retune cannot change {fixed[0]}. Run a new study for that.")
    settings = saved.settings
    document = Document(parse_document(saved.tuning.study, "the model's study").content)
    document.override(
        "data", {"absent": None, **settings.reading, "path": str(path / "model.json")}
    )
    document.override("horizon", settings.horizon)
    document.override("validation.gap", settings.gap)
    document.override("pick.trial", None)
    document.override("search.start", [])
    earlier = parse_config(document, Path(saved.tuning.base))

    # The search should see the first half of what has changed, and the comparison the second.
    changed = _periods_since_alarm(saved) or added
    untuned = added + (settings.max_lead if earlier.keys.holdout else 0)
    holdout = min(max(changed // 2, settings.max_lead, _FEWEST_PERIODS), untuned)
    starts = [] if any(key.startswith("model") for key in overrides) else [*saved.tuning.starts]
    trials = earlier.budget.trials
    document.override("holdout", max(holdout, settings.max_lead))
    document.override("search.start", starts)
    document.override("search.trials", trials and trials + len(starts))
    document.override("search.seed", (earlier.budget.seed + added) % 2**32)  # for other points
    for key, value in overrides.items():
        document.override(key, value)
    config = parse_config(document, Path(saved.tuning.base))
    chosen = config.keys.holdout
    if not isinstance(chosen, int) or not 0 < chosen <= untuned:
        raise InputError(
            f"The models cannot be compared on a holdout of {chosen}: the deployed one was tuned "
            f"on all but the last {count(untuned, 'period')}. Save more updates first."
        )
    dataset = replace(saved.dataset.given or saved.dataset, sample=None)  # new series may join one
    return _ConfigWithData(**vars(config), dataset=dataset)


def _backtest(deployed: Predictor, record: TrackRecord, result: Result, config: Config) -> Backtest:
    """The deployed model on the new holdout. If its fits have seen that, it is fitted before it."""
    dataset = result._run.dataset
    holdout = result.info["holdout_size"]
    splits = Splits(config.keys.horizon, holdout, config.keys.validation, 1)
    split = splits.of_panel(dataset.series)[1].only(result._run.final.holdout.indexes)
    is_fitted_before = _periods_since(dataset, record.fitted_ends) >= holdout
    members = {
        index: deployed.members.get(dataset.series[index].id, deployed.new_series.members)
        for index in split.origins
    }
    ensemble = Ensemble.of_series(members)
    tasks = [
        ModelTask(
            each.model, split.only(each.weights), False, fits=each.fits if is_fitted_before else {}
        )
        for each in ensemble.members
    ]
    data = deployed._cleaned(dataset.series)
    backtest = ensemble.backtest(run_members(tasks, data, workers=0), data, split)
    if deployed.settings.reconciler and dataset.hierarchy:
        return deployed.settings.reconciler.reconciled(backtest, data, dataset.hierarchy)
    return backtest


def _deploy(
    model: SavedModel, record: TrackRecord, deployed: Predictor, path: Path, name: str | None
) -> None:
    """Put a model in the deployed one's place, with its data and its issued forecasts.

    `name` is that of the model's run, or None if this undoes the last one.
    """
    lineage = deployed.saved.lineage
    assert lineage and deployed.saved.record
    retunes = (*lineage.retunes, name) if name else lineage.retunes[:-1]
    record = replace(record, columns=deployed.saved.record.columns)
    predictor = Predictor(replace(model, lineage=replace(lineage, retunes=retunes), record=record))
    horizon = model.settings.horizon
    dataset = deployed.dataset.with_future(model.settings.max_lead)
    prediction = predictor.predict(dataset, horizon, refit=False, workers=0)
    table = predictor.table(prediction, horizon, needs_totals=False)
    save_update(predictor, path, prediction, table, refit=False)


def _undo(deployed: Predictor, path: Path, tracking: bool | str | None, trust: Trust) -> Retuning:
    lineage = deployed.saved.lineage
    if not (lineage and lineage.retunes):
        raise InputError(f"No retune has replaced the model in {path}, so there is none to undo.")
    run = home_of(path) / RETUNES / folder_name(lineage.retunes[-1])
    earlier = open_model(model_path(run / _REPLACED), trust).saved
    assert earlier.record
    _deploy(earlier, earlier.record, deployed, path, None)
    _register(earlier, run, {"previous": run / "model", "champion": path}, tracking, trust)
    return Retuning(True, f"The earlier model is back. The retuned one stays in {shown_path(run)}.")


def _register(
    saved: SavedModel,
    run: Path,
    models: Mapping[str, Path],
    tracking: bool | str | None,
    trust: Trust,
) -> None:
    """Give each model its alias in MLflow's registry. Those with one forecast share a version."""
    versions = {}
    for alias, model in models.items():
        forecasts = read_model(model, trust).forecasts
        versions[alias] = (digest(dict(forecasts)), model)
    log(saved, run, tracking, versions=versions)
