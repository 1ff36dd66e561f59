"""The figures of a run, drawn without pyplot and so without a display or global state."""

from __future__ import annotations

import io
import warnings
from collections.abc import Sequence
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tsforecast.evaluation.intervals.coverage import CalibrationRecord
from tsforecast.evaluation.intervals.spreads import error_scales
from tsforecast.plugin.ranges import Choice, Dimension
from tsforecast.results.run import Run, column_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORECAST, ACTUAL = "#1f6fb2", "#222222"
_BASELINES = ("#e08a1e", "#3a9d5d", "#b0539a", "#8a6d4b", "#7f7f7f")
MOST_SERIES, _MOST_POINTS, _MOST_PARAMETERS = 6, 400, 12
_WIDTH = 9.6


def panels(count: int, columns: int, height: float) -> tuple[Figure, list[Any]]:
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = -(-count // columns)
    total = height * rows + 0.1
    figure = Figure(figsize=(_WIDTH, total), dpi=100)
    # Fixed margins, because a layout engine takes longer than the drawing.
    figure.subplots_adjust(0.085, 0.55 / total, 0.98, 1 - 0.42 / total, 0.28, 0.95 / (height - 0.9))
    axes = [figure.add_subplot(rows, columns, place + 1) for place in range(count)]
    for axis in axes:
        axis.spines[["top", "right"]].set_visible(False)
        axis.tick_params(labelsize=8)
    return figure, axes


def png(figure: Figure) -> bytes:
    image = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # the page also names each series
        figure.savefig(image, format="png")
    return image.getvalue()


def _title(axis: Any, text: str) -> None:
    axis.set_title(text[:60], fontsize=9, loc="left", y=1.0, parse_math=False)


def _legend(figure: Figure, axis: Any) -> None:
    """In the top margin, where it covers no data."""
    entries = axis.get_legend_handles_labels()
    figure.legend(*entries, loc="upper right", ncols=8, fontsize=8, frameon=False, borderaxespad=0)


def _time_axis(axis: Any, times: np.ndarray) -> None:
    from matplotlib import dates

    if times.dtype.kind == "M":
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)  # type: ignore[no-untyped-call]
        axis.xaxis.set_major_locator(locator)
        axis.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]


def shown_series(run: Run) -> list[int]:
    """Spread evenly over the collection."""
    last = len(run.dataset.series) - 1
    return sorted({int(index) for index in np.linspace(0, last, MOST_SERIES)})


def forecast_figure(run: Run, indexes: Sequence[int]) -> Figure:
    figure, axes = panels(len(indexes), 2, 3.6 if len(indexes) == 1 else 2.7)
    recipe = run.recipe
    for axis, index in zip(axes, indexes, strict=True):
        series, calendar = run.dataset.series[index], run.dataset.calendars[index]
        rows = run.forecast_table[index * recipe.horizon : (index + 1) * recipe.horizon]
        context = min(max(4 * recipe.horizon, 4 * series.season, 50), 5 * _MOST_POINTS)
        past = np.arange(max(len(series) - context, 0), len(series))
        steps = calendar.open_steps(len(series), recipe.gap + recipe.horizon)[recipe.gap :]
        ahead = calendar.axis(np.r_[past[-1], len(series) + steps])
        last = series.values[-1]
        values = np.where(series.observed[past], series.values[past], np.nan)
        axis.plot(calendar.axis(past), values, color=ACTUAL, linewidth=1.1, label="history")
        marker = "o" if recipe.horizon < 8 else None
        axis.plot(
            ahead,
            np.r_[last, rows["forecast"]],
            color=FORECAST,
            label="forecast",
            marker=marker,
            markersize=3,
            markevery=slice(1, None),
        )
        for rank, level in enumerate(sorted(recipe.intervals.levels)):
            low, high = (np.r_[last, rows[f"{side}_{level:g}"]] for side in ("lo", "hi"))
            axis.fill_between(
                ahead,
                low,
                high,
                color=FORECAST,
                alpha=0.24 / (rank + 1),
                linewidth=0,
                label=f"{level:g}%",
            )
        _title(axis, series.id)
        _time_axis(axis, ahead)
    _legend(figure, axes[0])
    return figure


def holdout_figure(run: Run) -> Figure:
    indexes = [i for i in shown_series(run) if i in run.final.holdout] or [min(run.final.holdout)]
    figure, axes = panels(len(indexes), 2, 3.6 if len(indexes) == 1 else 2.7)
    for axis, index in zip(axes, indexes, strict=True):
        series, calendar = run.dataset.series[index], run.dataset.calendars[index]
        # Origins a horizon apart, so that each time has one forecast.
        rows = slice(None, None, run.recipe.horizon)
        positions = run.final.holdout[index].positions[rows].ravel()[-_MOST_POINTS:]
        times, marker = calendar.axis(positions), "o" if len(positions) < 8 else None
        actual = np.where(series.observed[positions], series.values[positions], np.nan)
        axis.plot(times, actual, color=ACTUAL, marker=marker, linewidth=1.6, label="actual")
        for name, backtests, style in _holdout_lines(run):
            forecasts = backtests[index].forecasts[rows].ravel()[-_MOST_POINTS:]
            axis.plot(times, forecasts, marker=marker, label=name, **style)
        _title(axis, series.id)
        _time_axis(axis, times)
    _legend(figure, axes[0])
    return figure


def _holdout_lines(run: Run) -> list[tuple[str, Any, dict[str, Any]]]:
    baselines = [
        (
            name,
            backtests,
            {"color": _BASELINES[place % len(_BASELINES)], "linewidth": 1, "linestyle": "--"},
        )
        for place, (name, backtests) in enumerate(run.baselines.items())
    ]
    return [
        ("final model", run.final.holdout, {"color": FORECAST, "linewidth": 1.8, "zorder": 3}),
        *baselines,
    ]


def step_error_figure(run: Run) -> Figure:
    figure, (axis,) = panels(1, 1, 2.9)
    collection, many = run.dataset.series, len(run.final.holdout) > 1
    # A series without a scale is left out, as NaN. In its own units it could swamp the others.
    scales = {
        index: error_scales(collection[index], backtest.origins[:1])[0] if many else 1
        for index, backtest in run.final.holdout.items()
    }
    lacking = np.nan if any(scales.values()) else 1
    scales = {index: scale or lacking for index, scale in scales.items()}
    steps = run.recipe.gap + 1 + np.arange(run.recipe.horizon)
    for name, backtests, style in _holdout_lines(run):
        errors = [np.abs(b.errors(collection[i])) / scales[i] for i, b in backtests.items()]
        means = pd.DataFrame(np.vstack(errors)).mean().to_numpy()
        if len(steps) == 1:
            axis.bar(name, means[0], color=style["color"], width=0.5)
        else:
            axis.plot(steps, means, marker=".", label=name, **style)
    if len(steps) > 1:
        axis.set_xlabel("lead time")
        axis.xaxis.get_major_locator().set_params(integer=True)
        _legend(figure, axis)
    axis.set_ylim(bottom=0)
    axis.set_ylabel("scaled absolute error" if many else "mean absolute error")
    return figure


def calibration_figure(details: CalibrationRecord, gap: int) -> Figure:
    figure, (by_level, by_lead) = panels(2, 2, 3.4)
    levels = [float(level) for level in details["below"]]
    below, up_to = np.array(list(details["below"].values())).T
    by_level.plot([0, 1], [0, 100], ":", color=ACTUAL, linewidth=1)
    by_level.vlines(levels, below, up_to, color=FORECAST)
    by_level.plot(levels, np.clip(100 * np.array(levels), below, up_to), "o", ms=4, color=FORECAST)
    by_level.set(xlabel="level of the quantile", ylabel="values below it, %")
    for (interval, shares), color in zip(
        details["by_lead"].items(), cycle((FORECAST, *_BASELINES))
    ):
        leads, held = gap + 1 + np.arange(len(shares)), np.array(shares, dtype=float)
        by_lead.plot(leads, held, marker=".", color=color, label=f"{interval}% interval")
        by_lead.axhline(float(interval), linestyle=":", color=color, linewidth=1)
    by_lead.set(xlabel="lead time", ylabel="values inside, %", ylim=(0, 103))
    by_lead.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    if details["by_lead"]:
        _legend(figure, by_lead)
    return figure


def _score_axis(axis: Any, scores: pd.Series, run: Run) -> None:
    if scores.min() > 0 and scores.max() > 20 * scores.min() and not run.record["higher_is_better"]:
        axis.set_yscale("log")
        axis.set_ylim(scores.min() / 1.2, min(scores.max(), 100 * scores.min()) * 1.2)
        axis.minorticks_off()
        axis.yaxis.set_major_formatter("{x:g}")


def complete_trials(run: Run) -> pd.DataFrame:
    """Of the shared search, or of the first series' own."""
    first = next(iter(run.trials.values()))
    return run.trial_table.head(len(first)).dropna(subset="score")


def progress_figure(run: Run) -> Figure:
    figure, (axis,) = panels(1, 1, 2.9)
    trials = complete_trials(run)
    scores = trials["score"]
    best = scores.cummax() if run.record["higher_is_better"] else scores.cummin()
    axis.plot(trials["number"], scores, ".", color="#9db8cf", label="trial")
    axis.step(trials["number"], best, where="post", color=FORECAST, label="best so far")
    _score_axis(axis, scores, run)
    axis.set(xlabel="trial", ylabel=f"validation {run.record['metric']}")
    axis.xaxis.get_major_locator().set_params(integer=True)
    _legend(figure, axis)
    return figure


def importances(run: Run) -> dict[str, float]:
    """The share of the variance of the scores' ranks that each parameter explains alone.

    Values are cut into up to five groups, and the share is corrected for chance (ω²).
    """
    trials, shares = complete_trials(run), {}
    for dimension in run.space.dimensions:
        active = trials.dropna(subset=column_of(dimension.name))
        values, ranks = active[column_of(dimension.name)], trials["score"].rank()[active.index]
        if not isinstance(dimension.distribution, Choice) and values.nunique() > 5:
            values = (values.astype(float).rank() * 5 // (len(values) + 1)).astype(int)
        groups = values.astype(str)
        count, kinds = len(ranks), groups.nunique()
        if not 1 < kinds < count or ranks.var() == 0:
            continue
        total = ranks.var() * (count - 1)
        within = ((ranks - ranks.groupby(groups).transform("mean")) ** 2).sum()
        noise = within / (count - kinds)
        shares[dimension.name] = float(
            max(total - within - (kinds - 1) * noise, 0) / (total + noise)
        )
    return dict(sorted(shares.items(), key=lambda item: -item[1]))


def plot_against(axis: Any, dimension: Dimension, values: Any, scores: Any, line: str) -> None:
    from matplotlib.ticker import MaxNLocator

    distribution = dimension.distribution
    if isinstance(distribution, Choice):
        labels = [str(label) for label in distribution.values]
        axis.plot(
            [distribution.values.index(v) for v in values], scores, ".", color=FORECAST, alpha=0.6
        )
        axis.set_xticks(range(len(labels)), [label[:16] for label in labels], parse_math=False)
        axis.set_xlim(-0.5, len(labels) - 0.5)
    else:
        axis.plot(np.asarray(values, dtype=float), scores, line, color=FORECAST, alpha=0.6)
        if distribution.is_log:
            axis.set_xscale("log")
            if distribution.high > 100 * distribution.low:
                axis.minorticks_off()
            else:
                axis.xaxis.set_minor_formatter("")
            axis.xaxis.set_major_formatter("{x:g}")
        else:
            axis.xaxis.set_major_locator(
                MaxNLocator(5, integer=isinstance(distribution.low, int) and distribution.high > 1)
            )
    _title(axis, dimension.name)


def parameters_figure(run: Run, names: Sequence[str]) -> Figure:
    dimensions = {d.name: d for d in run.space.dimensions}
    trials, names = complete_trials(run), names[:_MOST_PARAMETERS]
    figure, axes = panels(len(names), 3, 2.4)
    for axis, name in zip(axes, names, strict=True):
        active = trials.dropna(subset=column_of(name))
        plot_against(axis, dimensions[name], active[column_of(name)], active["score"], ".")
        _score_axis(axis, trials["score"], run)
    for axis in axes[::3]:
        axis.set_ylabel(run.record["metric"])
    return figure
