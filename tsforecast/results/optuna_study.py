"""A run's trials as an Optuna study, for Optuna's plots and dashboard."""

from __future__ import annotations

import os
import warnings
from datetime import datetime, timedelta
from typing import TYPE_CHECKING, Any

from tsforecast._base.errors import InputError, suggest
from tsforecast.plugin.ranges import Choice, Distribution, Int
from tsforecast.results.run import Run
from tsforecast.search.store import Trial

if TYPE_CHECKING:
    import optuna

_STATES = {"complete": "COMPLETE", "failed": "FAIL", "pruned": "PRUNED"}


def to_optuna(run: Run, storage: Any, name: str | None, series: str | None) -> optuna.Study:
    import optuna

    trials = _trials_of(run, series)
    record = run.record
    direction = "maximize" if record["higher_is_better"] else "minimize"
    directions: dict[str, Any] = record.get("objectives") or {record["metric"]: direction}
    name = name or (f"{record['name']}/{series}" if series else record["name"])
    if isinstance(storage, str | os.PathLike) and "://" not in str(storage):
        raise InputError(
            f"storage is a database's URL or an Optuna storage. For a file, write "
            f"'sqlite:///{storage}'."
        )
    try:
        study = optuna.create_study(
            storage=storage, study_name=name, directions=list(directions.values())
        )
    except optuna.exceptions.DuplicatedStudyError:
        raise InputError(
            f"The storage already has a study called '{name}'. Pass another name, or remove that "
            "one with optuna.delete_study."
        ) from None
    with warnings.catch_warnings(action="ignore", category=optuna.exceptions.ExperimentalWarning):
        study.set_metric_names(list(directions))
    distributions = {d.name: _distribution(d.distribution) for d in run.space.dimensions}
    clock = datetime.now() - timedelta(seconds=sum(trial.outcome.seconds for trial in trials))
    for trial in trials:
        frozen = _frozen(trial, distributions)
        frozen.datetime_start = clock
        clock += timedelta(seconds=trial.outcome.seconds)
        frozen.datetime_complete = clock
        study.add_trial(frozen)
    return study


def _trials_of(run: Run, series: str | None) -> list[Trial]:
    if "" in run.trials:
        if series is not None:
            raise InputError("All series share one search, so leave out the argument series.")
        return run.trials[""]
    if series is None:
        raise InputError(
            f"Each series has its own search. Name one, such as series={next(iter(run.trials))!r}."
        )
    if series not in run.trials:
        raise InputError(
            f"No search has the series '{series}'. {suggest(series, run.trials)[:300]}"
        )
    return run.trials[series]


def _distribution(searched: Distribution) -> optuna.distributions.BaseDistribution:
    from optuna import distributions

    if isinstance(searched, Choice):
        return distributions.CategoricalDistribution(searched.values)
    if isinstance(searched, Int):
        return distributions.IntDistribution(
            int(searched.low), int(searched.high), log=searched.is_log
        )
    return distributions.FloatDistribution(searched.low, searched.high, log=searched.is_log)


def _frozen(trial: Trial, distributions: dict[str, Any]) -> optuna.trial.FrozenTrial:
    from optuna.trial import TrialState, create_trial

    outcome = trial.outcome
    return create_trial(
        state=TrialState[_STATES[outcome.state]],
        values=None if outcome.score is None else list(outcome.objectives) or [outcome.score],
        params=trial.point,
        distributions={name: distributions[name] for name in trial.point},
        intermediate_values={} if outcome.early_score is None else {0: outcome.early_score},
        user_attrs={"number": trial.number} | ({"error": outcome.error} if outcome.error else {}),
    )
