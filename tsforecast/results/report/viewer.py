"""The series viewer: its HTML, and the data that viewer.js draws."""

import json
from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.series import Series
from tsforecast.evaluation.backtest import Backtest
from tsforecast.results import plots
from tsforecast.results.headline import best_baseline, forecast_decimals
from tsforecast.results.report.explanation import Explained
from tsforecast.results.report.markup import figure
from tsforecast.results.report.packing import Arrays
from tsforecast.results.run import Run
from tsforecast.results.series_scores import FINAL_MODEL

# How many values of history the page holds: in all, and at least and at most for one series.
_COARSENESS = {"D": 1, "M": 2, "Y": 3}  # of the units of time; all others show the clock
_POINTS, _FEWEST_POINTS, _MOST_POINTS = 400_000, 60, 20_000

_LIST = """<div id="finder">
<input id="query" type="search" placeholder="Find a series" aria-label="Find a series"
 autocomplete="off">
<div id="rows"><table><thead><tr></tr></thead><tbody></tbody></table>
<button id="more" type="button">Show more</button></div>
<p id="found" class="hint" role="status"></p></div>"""
_CHART = """<div id="view">
<div class="bar"><h3 id="name"></h3><div role="group" aria-label="Zoom">
<button id="zoom-in" type="button" aria-label="Zoom in">+</button>
<button id="zoom-out" type="button" aria-label="Zoom out">−</button>
<button id="zoom-recent" type="button">Recent</button>
<button id="zoom-all" type="button">All</button></div></div>
<p id="facts" class="hint"></p><div id="legend"></div>
<div id="chart" tabindex="0" role="application" aria-label="Forecast chart"
 aria-describedby="help"><div id="plot"></div><div id="tip" role="status"></div></div>
<p id="why" class="hint"></p>
<p id="help" class="hint"><span id="controls">Drag across the chart to zoom.
Keys: ← → read values, + − zoom, 0 resets.</span>
<span id="remarks"></span></p>
<details><summary>The forecast as a table</summary><div id="numbers" class="scroll"></div></details>
</div>"""


def viewer(run: Run, static: bytes) -> str:
    """`static` stands in where scripts do not run, as in the preview of an email."""
    many = len(run.dataset.series) > 1
    # Without "<", no text from the data can end the element.
    data = json.dumps(_data(run), separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    fallback = figure(static, "Open this file in a browser to find, zoom and read any series.")
    return (
        f'<div id="viewer" class="{"many" * many}" hidden>{_LIST * many}{_CHART}</div>'
        f'<div id="static">{fallback}</div>'
        f'<script type="application/json" id="data">{data}</script>'
    )


def drawn_positions(series: Series, most: int) -> tuple[Ints, int]:
    """At most about `most` positions, and how many of them stand for a thinned older history.

    That keeps the lowest and highest value of each stretch, so that no spike is lost.
    """
    if len(series) <= most:
        return np.arange(len(series)), 0
    older = len(series) - most // 2
    stretch = -(-older // (most // 4))
    values = np.where(series.observed[:older], series.values[:older], np.nan)
    table = np.pad(values, (0, -older % stretch), constant_values=np.nan).reshape(-1, stretch)
    starts, gaps = stretch * np.arange(len(table)), np.isnan(table)
    lowest = starts + np.where(gaps, np.inf, table).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, table).argmax(axis=1)
    thinned = np.unique(np.r_[0, lowest, highest])
    return np.r_[thinned, np.arange(older, len(series))], len(thinned)


def _one_for_each_time(backtest: Backtest, length: int) -> Floats:
    """From the first forecast to the end of a series of this length, NaN where there is none.

    The origins lie a horizon apart, back from the last. The first origin gives what is left.
    """
    origins, horizon = backtest.forecasts.shape
    left = (origins - 1) % horizon
    path = np.concatenate([backtest.forecasts[0, :left], backtest.forecasts[left::horizon].ravel()])
    count = length - backtest.positions[0, 0]
    return np.append(path, np.full(max(count - len(path), 0), np.nan))[:count]


def _data(run: Run) -> dict[str, Any]:
    record, collection, arrays = run.record, run.dataset.series, Arrays()
    levels = sorted(run.recipe.intervals.levels)
    units = {"M" if each.step == "month" else each.unit for each in run.dataset.calendars}
    most = int(np.clip(_POINTS // len(collection), _FEWEST_POINTS, _MOST_POINTS))
    baseline = best_baseline(record)
    own, other = _scores(run, FINAL_MODEL), _scores(run, baseline)
    explained = Explained(run)
    series = [
        _series(run, index, most, arrays, explained)
        | {"score": own.get(collection[index].id), "baseline": other.get(collection[index].id)}
        for index in run.worst_first
    ]
    return {
        "metric": record["metric"],
        "higherIsBetter": record["higher_is_better"],
        "baseline": baseline,
        "models": [(name, color) for name, _, color in plots.holdout_models(run)],
        "levels": levels,
        "columns": run.forecast_columns,
        "horizon": run.recipe.horizon,
        "unit": min(units, key=lambda unit: _COARSENESS.get(unit, 0)),
        "why": explained.remark,
        "series": series,
        "arrays": arrays.packed,
    }


def _scores(run: Run, model: str | None) -> dict[str, float]:
    rows = run.series_scores[run.series_scores["model"] == model]
    pairs = zip(rows["unique_id"], rows[run.record["metric"]], strict=True)
    return {id: float(f"{score:.6g}") for id, score in pairs if np.isfinite(score)}


def _series(
    run: Run, index: int, most: int, arrays: Arrays, explained: Explained
) -> dict[str, Any]:
    """Arrays are given by their numbers."""
    series, calendar = run.dataset.series[index], run.dataset.calendars[index]
    past, thinned = drawn_positions(series, most)
    positions = np.r_[past, run.forecast_positions(index)]
    decimals = forecast_decimals(run, index)
    history = np.where(series.observed[past], series.values[past], np.nan)
    data = {
        "id": series.id,
        "times": arrays.times(calendar.local_times(positions), calendar.dated),
        "history": arrays.values(history),
        "thinned": thinned,
        "context": plots.context_length(run, index),
        "decimals": decimals,
        "forecast": [arrays.values(row, decimals) for row in run.forecast_values[index]],
    }
    holdout = run.final.holdout.of(index)
    if len(holdout):
        data["holdoutStart"] = int(np.searchsorted(past, holdout.origins[0]))
        drawn = slice(thinned - len(past), None)
        data["holdout"] = [
            arrays.values(_one_for_each_time(backtest.of(index), len(series))[drawn], decimals)
            for _, backtest, _ in plots.holdout_models(run)
        ]
    if (level := explained.level(index)) is not None:
        data |= {"level": arrays.values(level, decimals), "why": explained.caption(index)}
    panels = []
    for panel in explained.panels(index, positions):
        own = decimals if panel.in_units else None
        lines = [(name, arrays.values(values, own)) for name, values in panel.lines.items()]
        panels.append((panel.title, panel.bars, panel.in_units, lines))
    if panels:
        data["panels"] = panels
    return data
