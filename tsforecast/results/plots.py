"""The charts of a run."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsforecast.evaluation.backtest import Backtests
from tsforecast.evaluation.intervals.coverage import CalibrationRecord
from tsforecast.evaluation.intervals.spreads import error_scales
from tsforecast.plugin.ranges import Choice, Dimension
from tsforecast.results.charts import BLUE, INK, PALE, PALETTE, Axis, Band, Bars, Chart, Dots, Line
from tsforecast.results.run import Run

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_SERIES, _MOST_POINTS, _MOST_PARAMETERS = 6, 400, 12
_BANDS = ("#b9d3e9", "#deeaf5", "#edf3fa")  # from the narrowest interval outwards
_PICKED = "#c8452f"


def run_charts(run: Run) -> dict[str, list[Chart]]:
    """By the name of their file in plots/."""
    shown = shown_series(run)
    charts = {"forecast": [forecast_chart(run, index) for index in shown]}
    if run.record["holdout"]:
        scored = [index for index in shown if index in run.final.holdout]
        charts["holdout"] = [_holdout_chart(run, i) for i in scored or [min(run.final.holdout)]]
        charts["step_errors"] = [_lead_time_chart(run)]
    if details := run.record.get("calibration"):
        charts["calibration"] = _calibration_charts(details, run.recipe.gap)
    if len(complete_trials(run)) > 1:
        charts["progress"] = [_progress_chart(run)]
        charts["parameters"] = _parameter_charts(run)
    if "objectives" in run.record:
        charts["pareto"] = _pareto_charts(run)
    return {name: own for name, own in charts.items() if own}


def shown_series(run: Run) -> list[int]:
    """Spread evenly over the collection."""
    last = len(run.dataset.series) - 1
    return sorted({int(index) for index in np.linspace(0, last, MOST_SERIES)})


def context_length(run: Run, index: int) -> int:
    """How much history to draw before a forecast."""
    return min(max(4 * run.recipe.horizon, 4 * run.dataset.series[index].season, 50), 2000)


def forecast_chart(run: Run, index: int) -> Chart:
    series, calendar = run.dataset.series[index], run.dataset.calendars[index]
    horizon, last = run.recipe.horizon, series.values[-1]
    rows = run.forecast_table[index * horizon : (index + 1) * horizon]
    past = np.arange(max(len(series) - context_length(run, index), 0), len(series))
    ahead = calendar.axis(np.r_[past[-1], run.forecast_positions(index)])
    bands = [
        Band(
            ahead,
            np.r_[last, rows[f"lo_{level:g}"]],
            np.r_[last, rows[f"hi_{level:g}"]],
            f"{level:g}%",
            _BANDS[min(rank, len(_BANDS) - 1)],
        )
        for rank, level in enumerate(sorted(run.recipe.intervals.levels))
    ]
    values = np.where(series.observed[past], series.values[past], np.nan)
    history = Line(calendar.axis(past), values, "history", INK, 1.2)
    forecast = Line(ahead, np.r_[last, rows["forecast"]], "forecast", width=2)
    return Chart([*bands[::-1], history, forecast], Axis(whole=True), title=series.id)


def forecast_figure(run: Run, indexes: Sequence[int]) -> Figure:
    """The forecast charts as a Matplotlib figure, made without pyplot and its global state."""
    from matplotlib import dates

    from tsforecast.results.figure import NotebookFigure

    columns, rows = min(len(indexes), 2), -(-len(indexes) // 2)
    figure = NotebookFigure(
        figsize=(9.6, 3.6 if columns == 1 else 2.7 * rows), layout="constrained"
    )
    for place, index in enumerate(indexes):
        axis: Any = figure.add_subplot(rows, columns, place + 1)
        chart = forecast_chart(run, index)
        for mark in chart.marks:
            style = {"color": mark.color, "label": mark.label}
            if isinstance(mark, Band):
                axis.fill_between(mark.x, mark.low, mark.high, linewidth=0, **style)
            elif isinstance(mark, Line):
                axis.plot(mark.x, mark.y, linewidth=mark.width, **style)
        axis.set_title(chart.title[:60], fontsize=9, loc="left", parse_math=False)
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8)
        if run.dataset.calendars[index].dated:
            locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
            axis.xaxis.set_major_locator(locator)
            axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside upper right", ncols=8, fontsize=8, frameon=False)
    figure.show_when_cell_ends()
    return figure


def holdout_models(run: Run) -> list[tuple[str, Backtests, str]]:
    """The name, backtests and colour of each baseline, and last of the final model."""
    baselines = zip(run.baselines, run.baselines.values(), cycle(PALETTE))
    return [*baselines, ("final model", run.final.holdout, BLUE)]


def _model_line(x: Any, y: Any, name: str, color: str) -> Line:
    return Line(x, y, name, color, 2 if color == BLUE else 1.2, dashed=color != BLUE)


def _holdout_chart(run: Run, index: int) -> Chart:
    series, calendar = run.dataset.series[index], run.dataset.calendars[index]
    # Origins a horizon apart, so that each time has one forecast.
    rows = slice(None, None, run.recipe.horizon)
    positions = run.final.holdout[index].positions[rows].ravel()[-_MOST_POINTS:]
    times = calendar.axis(positions)
    actual = np.where(series.observed[positions], series.values[positions], np.nan)
    lines = [
        _model_line(times, backtests[index].forecasts[rows].ravel()[-_MOST_POINTS:], name, color)
        for name, backtests, color in holdout_models(run)
    ]
    return Chart([Line(times, actual, "actual", INK), *lines], Axis(whole=True), title=series.id)


def _lead_time_chart(run: Run) -> Chart:
    collection, many = run.dataset.series, len(run.final.holdout) > 1
    # A series without a scale is left out, as NaN. In its own units it could swamp the others.
    scales = {
        index: error_scales(collection[index], backtest.origins[:1])[0] if many else 1
        for index, backtest in run.final.holdout.items()
    }
    lacking = np.nan if any(scales.values()) else 1
    scales = {index: scale or lacking for index, scale in scales.items()}
    leads = run.recipe.gap + 1 + np.arange(run.recipe.horizon)
    lines = []
    for name, backtests, color in holdout_models(run):
        errors = [np.abs(b.errors(collection[i])) / scales[i] for i, b in backtests.items()]
        means = pd.DataFrame(np.vstack(errors)).mean().to_numpy()
        lines.append(_model_line(leads, means, name, color))
    y = Axis("scaled absolute error" if many else "mean absolute error", low=0)
    if len(leads) > 1:
        return Chart(lines, Axis("lead time", whole=True), y)
    bars = [Bars(place, line.y, color=line.color) for place, line in enumerate(lines)]
    return Chart(bars, Axis(categories=[line.label for line in lines]), y)


def _calibration_charts(details: CalibrationRecord, gap: int) -> list[Chart]:
    levels = np.array([float(level) for level in details["below"]])
    below, up_to = np.array(list(details["below"].values())).T
    by_level = Chart(
        [
            Line([0, 1], [0, 100], color=INK, width=1, dashed=True),
            *(Line([x, x], [a, b]) for x, a, b in zip(levels, below, up_to, strict=True) if a < b),
            Dots(levels, np.clip(100 * levels, below, up_to)),
        ],
        Axis("level of the quantile"),
        Axis("values below it, %"),
    )
    lines = []
    for (interval, shares), color in zip(details["by_lead"].items(), cycle((BLUE, *PALETTE))):
        leads, aim = gap + 1 + np.arange(len(shares)), [float(interval)] * 2
        lines.append(Line([leads[0] - 0.5, leads[-1] + 0.5], aim, "", color, 1, dashed=True))
        lines.append(Line(leads, np.array(shares, dtype=float), f"{interval}% interval", color))
    by_lead = Chart(lines, Axis("lead time", whole=True), Axis("values inside, %", low=0, high=103))
    return [by_level, by_lead] if lines else [by_level]


def complete_trials(run: Run) -> pd.DataFrame:
    """Of the shared search, or of the first series' own."""
    first = next(iter(run.trials.values()))
    return run.trial_table.head(len(first)).dropna(subset="score")


def _score_axis(run: Run, scores: pd.Series) -> Axis:
    label, best, worst = f"validation {run.record['metric']}", scores.min(), scores.max()
    if best > 0 and worst > 20 * best and not run.record["higher_is_better"]:
        return Axis(label, log=True, low=best / 1.2, high=min(worst, 100 * best) * 1.2)
    return Axis(label)


def _progress_chart(run: Run) -> Chart:
    trials = complete_trials(run)
    numbers, scores = trials["number"].to_numpy(), trials["score"]
    best = scores.cummax() if run.record["higher_is_better"] else scores.cummin()
    stairs = Line(np.repeat(numbers, 2)[1:], np.repeat(best.to_numpy(), 2)[:-1], "best so far")
    marks = (Dots(numbers, scores, "trial", PALE), stairs)
    return Chart(marks, Axis("trial", whole=True), _score_axis(run, scores))


def _pareto_charts(run: Run) -> list[Chart]:
    """The first objective against each of the others."""
    trials, front, id = complete_trials(run), run.pareto_table, next(iter(run.trials))
    front = front[front["unique_id"] == id] if id else front
    picked = trials[trials["number"].isin(run.picked[id])]
    first, *others = run.record["objectives"]
    charts = []
    for other in others if len(trials) else ():
        # With a third objective, the front is no curve in this plane.
        curve = [Line(front[other], front[first], width=1)] if len(others) == 1 else []
        marks: Sequence[Line | Dots] = (
            Dots(trials[other], trials[first], "trial", PALE),
            *curve,
            Dots(front[other], front[first], "Pareto front"),
            Dots(picked[other], picked[first], "picked", _PICKED),
        )
        x, y = (_objective_axis(name, trials[name], front[name]) for name in (other, first))
        charts.append(Chart(marks, x, y))
    return charts


def _objective_axis(name: str, values: pd.Series, on_front: pd.Series) -> Axis:
    """Diverged fits must not squeeze the front into a corner."""
    low, high = values.min(), min(values.max(), 20 * on_front.max())
    if low > 0 and values.max() > 20 * low:
        return Axis(name, log=True, low=low / 1.2, high=high * 1.2)
    return Axis(name)


def parameter_axis(dimension: Dimension, values: Any) -> tuple[Axis, Any]:
    """A hyperparameter's axis, and where its values lie on it."""
    searched = dimension.distribution
    if isinstance(searched, Choice):
        axis = Axis(categories=[str(value) for value in searched.values])
        return axis, [searched.values.index(value) for value in values]
    whole = isinstance(searched.low, int) and searched.high > 1
    return Axis(log=searched.is_log, whole=whole), np.asarray(values, dtype=float)


def _parameter_charts(run: Run) -> list[Chart]:
    trials, charts = complete_trials(run), []
    y = _score_axis(run, trials["score"])
    by_name = {dimension.name: dimension for dimension in run.space.dimensions}
    ranked = (name for branch in run.importances for name in branch.shares)
    for dimension in [by_name[name] for name in dict.fromkeys([*ranked, *by_name])][
        :_MOST_PARAMETERS
    ]:
        active = trials.dropna(subset=run.column_of(dimension.name))
        if len(active):
            x, places = parameter_axis(dimension, active[run.column_of(dimension.name)])
            charts.append(Chart([Dots(places, active["score"])], x, y, dimension.name))
    return charts
