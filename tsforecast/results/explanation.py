"""Explains a run's forecast: in full on request, and for the report within a budget."""

from collections.abc import Mapping, Sequence

from tsforecast._base.deadline import Deadline
from tsforecast.evaluation.model_run import OUT_OF_TIME
from tsforecast.executors.base import Executor, Lost
from tsforecast.forecast.explanation.parts import Explanation, most_forecasts
from tsforecast.forecast.explanation.table import with_launches
from tsforecast.forecast.explanation.task import ExplainTask
from tsforecast.forecast.prediction import Predictor
from tsforecast.results.run import Run

# A run makes several forecasts with each member for each series, besides its fits. So this is a
# small share of a large run. It counts forecasts rather than seconds, so that reports repeat.
_MOST_FORECASTS = 400
_MOST_SERIES = 50


def explanations(run: Run, indexes: Sequence[int]) -> dict[int, Explanation]:
    """By the series' index. Each adds up to its rows of the run's forecast table."""
    model = Predictor(run.saved_model)
    return _matched(run, model.explanations(run.dataset, indexes, run.settings.horizon))


def explain_for_report(run: Run, executor: Executor, deadline: Deadline) -> None:
    """Fill in `run.explained` on a worker, which has the models' libraries loaded already.

    Importing them into this process would take longer than a small study does.
    """
    series = {
        index: (
            run.final.members[index],
            run.forecast_positions(index) - len(run.dataset.series[index]),
        )
        for index in reported_series(run)
    }
    if not series:
        return
    reply = executor.submit(ExplainTask(series), deadline.left()).result()
    if isinstance(reply, dict):
        run.explained.by_index = _matched(run, reply)
    elif isinstance(reply, Lost) and deadline.has_passed():
        run.explained.failure = f"There was no time, because {OUT_OF_TIME.text}."
    else:
        run.explained.failure = reply.reason if isinstance(reply, Lost) else reply


def reported_series(run: Run) -> list[int]:
    """As many of the first listed series as the report can afford to explain, and at least one.

    Empty if there is no season and no covariate, since the level would be all there is to show.
    """
    first = run.dataset.series[0]
    has_season = any(series.season > 1 for series in run.dataset.series)
    if not (has_season or first.known_columns or first.past_columns or first.static_columns):
        return []
    chosen: list[int] = []
    spent = 0
    total = [run.dataset.bottom_count] if run.dataset.hierarchy else []
    for index in list(dict.fromkeys([*total, *run.worst_first]))[:_MOST_SERIES]:
        spent += most_forecasts(run.final.members[index], run.dataset.series[index])
        if chosen and spent > _MOST_FORECASTS:
            break
        chosen.append(index)
    return chosen


def _matched(run: Run, explained: Mapping[int, Explanation]) -> dict[int, Explanation]:
    matched = {}
    for index, each in explained.items():
        each = each.reconciled_as(run.final.forecast, index)
        forecast = run.forecast_values[index, 0]
        if run.dataset.series[index].id in run.dataset.launch_totals:
            each = with_launches(each, forecast)
        matched[index] = each.matched_to(forecast)
    return matched
