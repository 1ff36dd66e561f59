"""Explains a run's forecast: in full on request, and for the report within a budget."""

from collections.abc import Sequence

from tsforecast.forecast.explanation.parts import Explanation, most_forecasts
from tsforecast.forecast.forecaster import Forecaster
from tsforecast.results.run import Run

# A run makes several forecasts with each member for each series, besides its fits. So this is a
# small share of a large run. It counts forecasts rather than seconds, so that reports repeat.
_MOST_FORECASTS, _MOST_SERIES = 400, 50


def explanations(run: Run, indexes: Sequence[int]) -> dict[int, Explanation]:
    """By the series' index. Each adds up to its rows of the run's forecast table."""
    horizon = run.recipe.horizon
    model = Forecaster(run.dataset, run.final.members, run.recipe)
    forecasts = run.forecast_table["forecast"].to_numpy().reshape(-1, horizon)
    explained = model._explanations(run.dataset, indexes, horizon)
    return {index: each.matched_to(forecasts[index]) for index, each in explained.items()}


def within_budget(run: Run, indexes: Sequence[int]) -> list[int]:
    """As many of the first series as the report can afford to explain, and at least one."""
    chosen: list[int] = []
    spent = 0
    for index in indexes[:_MOST_SERIES]:
        spent += most_forecasts(run.final.members[index], run.dataset.series[index])
        if chosen and spent > _MOST_FORECASTS:
            break
        chosen.append(index)
    return chosen
