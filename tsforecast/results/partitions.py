"""Extends a run on a folder's sample to all its series."""

from dataclasses import replace
from typing import Any

from tsforecast._base.notes import Note
from tsforecast._base.rounding import rounded
from tsforecast.config.parser import Config
from tsforecast.evaluation.running import FALLBACKS
from tsforecast.forecast.partitions import Holdout, PartForecaster
from tsforecast.forecast.prediction import Predictor
from tsforecast.problem import Problem
from tsforecast.results.run import FINAL_MODEL, Run, series_score_table


def with_all_series(
    run: Run, config: Config, problem: Problem, workers: int, scheduler: Any
) -> Run:
    """The run with the forecast and the holdout's scores of every series in the folder."""
    folder = config.folder
    assert folder
    naive = {name: tree.build({}) for name, tree in problem.baselines.items() if name in FALLBACKS}
    holdout = Holdout(problem.splits, problem.metric, naive, run.final.bias_rates.get("holdout"))
    forecaster = PartForecaster(
        sample=run.dataset,
        spec=config.keys.data,
        members=Predictor(run.saved_model).new_series.members,
        settings=run.settings,
        horizon=run.settings.horizon,
        holdout=holdout if problem.splits.holdout else None,
    )
    outcome = forecaster.run(folder, workers, scheduler)
    record = run.record
    record["data"]["series"] = len(outcome.ids)
    by_model = dict(zip([FINAL_MODEL, *naive], outcome.scores, strict=False))
    run = replace(run, dataset=replace(run.dataset, keys=outcome.keys), whole_table=outcome.table)
    metric = record["metric"]
    if by_model:
        record["all_series"] = {name: scores.overall for name, scores in by_model.items()}
        run.series_scores = series_score_table(
            outcome.ids, by_model, metric, record["higher_is_better"]
        )
    text = (
        f"The forecast and the series' scores cover all {len(outcome.ids):,} series. The other "
        f"tables, the verdicts and the report cover the sample of {len(run.dataset.series):,}."
    )
    shown = [
        f"{'the final model' if name == FINAL_MODEL else name} {rounded(scores.overall[metric])}"
        for name, scores in by_model.items()
        if metric in scores.overall
    ]
    if shown:
        text += f" The holdout's {metric} over all series: {', '.join(shown)}."
    record["notes"] = list(dict.fromkeys([Note("partitions", text), *record["notes"]]))
    record["notes"] += [made for made in outcome.notes if made not in record["notes"]]
    return run
