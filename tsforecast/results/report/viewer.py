"""The series viewer: its HTML, and the data that viewer.js draws."""

import json
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats, Ints
from tsforecast._base.rounding import decimals_for
from tsforecast._base.series import Series
from tsforecast.data import Calendar
from tsforecast.data.hierarchy.levels import keys_of
from tsforecast.data.time.holidays import Holidays
from tsforecast.data.time.ticks import MINUTE, months_of
from tsforecast.evaluation.backtest import Backtest
from tsforecast.results import plots
from tsforecast.results.headline import best_baseline, forecast_decimals
from tsforecast.results.report.explanation import Explained
from tsforecast.results.report.markup import figure, hint
from tsforecast.results.run import FINAL_MODEL, Run, matched_label
from tsforecast.results.summary import error_shares

_POINTS = 400_000  # values of history in the whole page, which bounds its size
_MOST_SERIES = 1500  # about as many are listed, which bounds the size too
_WHOLE_LEVEL = 200  # aggregates; a level of the hierarchy with no more is listed whole
_FEWEST_POINTS = 60  # for one series, however many there are
_MOST_POINTS = 20_000  # for one series; more would not show on a screen

_LIST = """<div id="finder">
<input id="query" type="search" placeholder="Find a series" aria-label="Find a series"
 autocomplete="off">
<div id="drill" role="group" aria-label="Drill down"></div>
<div id="rows"><table><thead><tr></tr></thead><tbody></tbody></table>
<button id="more" type="button">Show more</button></div>
<p id="below" class="hint"></p><p id="found" class="hint" role="status"></p></div>"""
_CHART = """<div id="view">
<div class="bar"><h3 id="name"></h3><div role="group" aria-label="Zoom">
<a id="link" hidden>Link to this series</a>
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
_DIGITS = 4  # of the median distance from the median, which a spike does not change
_EXACT_DIGITS = 15  # JavaScript adds whole numbers of this length without error


class _PackedArrays:
    """Arrays as short JSON, for `unpack` in format.js.

    Each is stored once, as a unit and the steps between whole multiples of it. A gap is null.
    Adding an array returns its index in `packed`.
    """

    def __init__(self) -> None:
        self.packed: list[tuple[float, list[Any]]] = []
        self._indices: dict[tuple[float, bytes], int] = {}

    def values(self, values: Floats, decimals: int | None = None) -> int:
        """Without `decimals`, enough are kept to show the values' variation. Counts stay exact."""
        values = np.asarray(values, dtype=np.float64)
        known = values[np.isfinite(values)]
        largest = float(np.abs(known).max(initial=0))
        if decimals is None:
            decimals = 0 if (known == np.round(known)).all() else _decimals(known)
        decimals = min(decimals, decimals_for(largest or 1, _EXACT_DIGITS), 300)
        unit = float(f"1e{-decimals}")
        return self._add(unit, np.round(values / unit))

    def times(self, times: Ints, dated: bool) -> int:
        """Dates are unpacked as milliseconds since 1970."""
        unit = int(np.gcd.reduce(times)) or 1
        return self._add(unit / 1000 if dated else unit, (times // unit).astype(np.float64))

    def _add(self, unit: float, multiples: Floats) -> int:
        key = (unit, multiples.tobytes())
        if key not in self._indices:
            known = np.isfinite(multiples)
            whole = multiples[known].astype(np.int64)
            whole[1:] -= whole[:-1].copy()
            steps = whole
            if len(whole) < len(multiples):
                steps = np.full(len(multiples), None)
                steps[known] = whole.tolist()
            self._indices[key] = len(self.packed)
            self.packed.append((unit, steps.tolist()))
        return self._indices[key]


def _decimals(values: Floats) -> int:
    middle = len(values) // 2
    distances = np.sort(np.abs(values - np.sort(values)[middle]))
    spread = distances[middle] or distances[-1] or abs(values[0])
    return max(decimals_for(float(spread), _DIGITS), 0)


def viewer(run: Run, static: bytes) -> str:
    """`static` stands in where scripts do not run, as in the preview of an email."""
    many = len(run.forecast_values) > 1
    listed = _listed(run)
    remark = ""
    if len(listed) < len(run.dataset.series):
        remark = hint(
            f"Of the {len(run.dataset.series):,} series, the list has those with the worst scores "
            "and those with the largest errors. The run's tables have them all."
        )
    # Without "<", no text from the data can end the element.
    data = json.dumps(_data(run, listed), separators=(",", ":"), allow_nan=False)
    data = data.replace("<", "\\u003c")
    fallback = figure(static, "Open this file in a browser to find, zoom and read any series.")
    return (
        f'{remark}<div id="viewer" class="{"many" * many}" hidden>{_LIST * many}{_CHART}</div>'
        f'<div id="static">{fallback}</div>'
        f'<script type="application/json" id="data">{data}</script>'
    )


def _listed(run: Run) -> list[int]:
    """The indexes of the series that matter most, with their aggregates, the worst first."""
    if len(run.dataset.series) <= _MOST_SERIES:
        return run.worst_first
    hierarchy = run.dataset.hierarchy
    count = run.dataset.bottom_count
    parents = hierarchy.parents if hierarchy else np.empty((0, count), dtype=np.int64)
    by_volume = np.argsort(-error_shares(run)[:count], kind="stable")
    by_score = [index for index in run.worst_first if index < count]
    in_turn = list(dict.fromkeys(np.column_stack([by_score, by_volume]).ravel().tolist()))
    # An aggregate is reached through a part, so each one of a small level gets its largest.
    largest = [by_volume[np.unique(level[by_volume], return_index=True)[1]] for level in parents]
    of_small = [parts for parts in largest if len(parts) <= _WHOLE_LEVEL]
    room = _MOST_SERIES // (1 + len(largest) - len(of_small))
    bottom = np.concatenate([in_turn[:room], *of_small])
    chosen = {*bottom.tolist(), *parents[:, bottom].ravel().tolist()}
    return [index for index in run.worst_first if index in chosen]


def drawn_positions(series: Series, most: int) -> tuple[Ints, int]:
    """At most about `most` positions, and how many of them stand for a thinned older history.

    That keeps the lowest and highest value of each stretch, so that no spike is lost.
    """
    if len(series) <= most:
        return np.arange(len(series)), 0
    older = len(series) - most // 2
    stretch = math.ceil(older / (most // 4))
    values = np.where(series.observed[:older], series.values[:older], np.nan)
    table = np.pad(values, (0, -older % stretch), constant_values=np.nan).reshape(-1, stretch)
    starts = stretch * np.arange(len(table))
    gaps = np.isnan(table)
    lowest = starts + np.where(gaps, np.inf, table).argmin(axis=1)
    highest = starts + np.where(gaps, -np.inf, table).argmax(axis=1)
    thinned = np.unique(np.r_[0, lowest, highest])
    return np.r_[thinned, np.arange(older, len(series))], len(thinned)


def _holdout_path(backtest: Backtest, length: int) -> Floats:
    """One forecast for each time up to the end of a series of this length, or NaN.

    It uses origins a horizon apart, counted back from the last. The first origin fills the start.
    """
    origins, horizon = backtest.forecasts.shape
    left = (origins - 1) % horizon
    path = np.concatenate([backtest.forecasts[0, :left], backtest.forecasts[left::horizon].ravel()])
    count = length - backtest.positions[0, 0]
    return np.append(path, np.full(max(count - len(path), 0), np.nan))[:count]


def _data(run: Run, listed: list[int]) -> dict[str, Any]:
    record = run.record
    collection = run.dataset.series
    arrays = _PackedArrays()
    levels = sorted(run.settings.intervals.levels)
    holidays: dict[int, dict[int, str]] = {}
    most = int(np.clip(_POINTS // len(listed), _FEWEST_POINTS, _MOST_POINTS))
    baseline = best_baseline(record)
    model_scores = _scores(run, FINAL_MODEL)
    baseline_scores = _scores(run, baseline)
    matched_scores = _scores(run, baseline and matched_label(baseline))
    explained = Explained(run)
    volumes = error_shares(run).round(5).tolist()
    series = [
        _series(run, index, most, arrays, explained, holidays)
        | {
            "score": model_scores.get(collection[index].id),
            "baseline": baseline_scores.get(collection[index].id),
            "volume": None if np.isnan(volumes[index]) else volumes[index],
        }
        for index in listed
    ]
    for each in series:  # a plan with blanks is compared on the values that it has
        if each["id"] in matched_scores:
            each["matched"] = matched_scores[each["id"]]
    series += _launches(run, arrays)
    return {
        "metric": record["metric"],
        "higherIsBetter": record["higher_is_better"],
        "baseline": baseline,
        "models": [(name, color) for name, _, color in plots.holdout_models(run)],
        "levels": levels,
        "columns": run.forecast_columns,
        "horizon": run.settings.horizon,
        "holidays": holidays,
        "why": explained.remark,
        "series": series,
        "hierarchy": _hierarchy(run, listed),
        "arrays": arrays.packed,
    }


def _launches(run: Run, arrays: _PackedArrays) -> Iterator[dict[str, Any]]:
    """As `_series`, for those without a history. They have the times of the latest series."""
    collection = run.dataset.series
    latest = max(range(len(collection)), key=lambda index: collection[index].clock[-1])
    calendar = run.dataset.calendars[latest]
    times = calendar.local_times(run.forecast_positions(latest))
    for index, id in enumerate(run.dataset.forecast_ids[len(collection) :], len(collection)):
        decimals = forecast_decimals(run, index)
        yield dict.fromkeys(("score", "baseline", "volume")) | {
            "id": id,
            "times": arrays.times(times, calendar.dated),
            "unit": _unit(calendar),
            "history": arrays.values(np.empty(0)),
            "thinned": 0,
            "context": 0,
            "decimals": decimals,
            "forecast": [arrays.values(row, decimals) for row in run.forecast_values[index]],
            "why": "It has no values yet, and is forecast from the series that are like it.",
        }


def _hierarchy(run: Run, listed: list[int]) -> dict[str, Any] | None:
    """Each level's keys, and for each bottom series where its aggregates and itself are listed."""
    hierarchy = run.dataset.hierarchy
    if hierarchy is None:
        return None
    keys = [*hierarchy.levels, [key.name for key in keys_of(run.dataset)]]
    places = np.full(len(run.dataset.series), -1)
    places[listed] = np.arange(len(listed))
    paths = places[np.vstack([hierarchy.parents, np.arange(run.dataset.bottom_count)]).T]
    return {"keys": keys, "paths": paths[paths[:, -1] >= 0].tolist()}


def _scores(run: Run, model: str | None) -> dict[str, float]:
    rows = run.series_scores[run.series_scores["model"] == model]
    pairs = zip(rows["unique_id"], rows[run.record["metric"]], strict=True)
    return {id: float(f"{score:.6g}") for id, score in pairs if np.isfinite(score)}


def _unit(calendar: Calendar) -> str:
    """What `timeText` names a time by: a NumPy unit, or "Q" for a quarter of the calendar year."""
    rule = calendar.rule
    if rule.kind != "months":
        return calendar.unit
    is_quarter = rule.stride == 3 and months_of(calendar.listed[:1])[0] % 3 != 1
    return "Q" if is_quarter else "M" if rule.stride % 12 else "Y"


def _holiday_names(holidays: Holidays, calendar: Calendar, positions: Ints) -> dict[int, str]:
    """By the index of each of these positions that has a holiday."""
    starts, stops = calendar.days_covered(positions)
    days, names = holidays.between(int(starts.min()), int(stops.max()))
    spans = enumerate(days.searchsorted(np.column_stack([starts, stops])).tolist())
    return {
        i: ", ".join(dict.fromkeys(names[first:stop])) for i, (first, stop) in spans if stop > first
    }


def _series(
    run: Run,
    index: int,
    most: int,
    arrays: _PackedArrays,
    explained: Explained,
    holidays: dict[int, dict[int, str]],
) -> dict[str, Any]:
    """One series' data. Each array is given by its index in `arrays`.

    It adds to `holidays`, which has the names on each array of times.
    """
    series = run.dataset.series[index]
    calendar = run.dataset.calendars[index]
    past, thinned = drawn_positions(series, most)
    positions = np.r_[past, run.forecast_positions(index)]
    decimals = forecast_decimals(run, index)
    history = np.where(series.observed[past], series.values[past], np.nan)
    local = calendar.local_times(positions)
    times = arrays.times(local, calendar.dated)
    if run.dataset.holidays and times not in holidays:
        holidays[times] = _holiday_names(run.dataset.holidays.holidays, calendar, positions)
    data = {
        "id": series.id,
        "times": times,
        "unit": _unit(calendar),
        "history": arrays.values(history),
        "thinned": thinned,
        "context": plots.context_length(run, index),
        "decimals": decimals,
        "forecast": [arrays.values(row, decimals) for row in run.forecast_values[index]],
    }
    if calendar.zone:
        data["offsets"] = arrays.values((local - calendar.times(positions)) / MINUTE, 0)
    holdout = run.final.holdout.of(index)
    if len(holdout):
        data["holdoutStart"] = int(np.searchsorted(past, holdout.origins[0]))
        drawn = slice(thinned - len(past), None)
        data["holdout"] = [
            arrays.values(_holdout_path(backtest.of(index), len(series))[drawn], decimals)
            for _, backtest, _ in plots.holdout_models(run)
        ]
    level = explained.level(index)
    if level is not None:
        data |= {"level": arrays.values(level, decimals), "why": explained.caption(index)}
    panels = []
    for panel in explained.panels(index, positions):
        panel_decimals = decimals if panel.in_units else None
        lines = [
            (name, arrays.values(values, panel_decimals)) for name, values in panel.lines.items()
        ]
        panels.append((panel.title, panel.bars, panel.in_units, lines))
    if panels:
        data["panels"] = panels
    return data
