"""A comparison's charts: mean ranks, and the best score against trials and against time."""

from collections.abc import Sequence
from html import escape
from itertools import cycle, product

import numpy as np
import pandas as pd

from tsforecast.comparison.design import role_of
from tsforecast.comparison.ranking import label_of
from tsforecast.results.charts import BLUE, PALE, PALETTE, Axis, Chart, Line
from tsforecast.results.comparison_record import Ranking

_COLORS = (BLUE, *PALETTE)
_POINTS, _LONGEST_LABEL = 100, 39
_SETTLING = 8  # The first eighth of a search is often far worse, and would flatten the rest.


def _cut(label: str) -> str:
    half = _LONGEST_LABEL // 2
    return label if len(label) <= _LONGEST_LABEL else f"{label[:half]}…{label[-half:]}"


def rank_table(ranking: Ranking) -> str:
    """HTML. Each bar is as wide as the critical difference, so those that differ do not meet."""
    ranks, half = ranking["mean_ranks"], (ranking["critical_difference"] or 0) / 2
    low, high = min(1, min(ranks.values()) - half), max(len(ranks), max(ranks.values()) + half)

    def place(rank: float) -> str:
        return f"{3 + 94 * (rank - low) / (high - low):.1f}%"

    rows = "".join(
        f'<tr><td>{escape(name)}</td><td>{rank:.2f}</td><td><svg width="240" height="12" '
        f'aria-hidden="true"><line x1="{place(rank - half)}" x2="{place(rank + half)}" y1="6" '
        f'y2="6" stroke="{PALE}" stroke-width="4"/><circle cx="{place(rank)}" cy="6" r="4" '
        f'fill="{BLUE}"/></svg></td></tr>'
        for name, rank in ranks.items()
    )
    return f'<div class="scroll"><table>{rows}</table></div>'


def median_curve(curves: Sequence[pd.DataFrame], against: str) -> pd.Series:
    """Over seeds, from where every one has a score. A search that has ended keeps its best."""
    scored = [curve.dropna(subset="best_score") for curve in curves]
    places = np.unique(np.concatenate([curve[against] for curve in scored]))
    places = places[places >= max(curve[against].iloc[0] for curve in scored)]
    if len(places) > _POINTS:
        places = places[np.unique(np.geomspace(1, len(places), _POINTS).round()).astype(int) - 1]
    steps = [
        curve["best_score"].to_numpy()[np.searchsorted(curve[against], places, "right") - 1]
        for curve in scored
    ]
    return pd.Series(np.median(steps, axis=0), places)


def curve_charts(
    keys: Sequence[str], table: pd.DataFrame, curves: pd.DataFrame, against: str
) -> list[Chart]:
    """A chart for each data set and condition, with a line for each contender."""
    contending = [key for key in keys if role_of(key) == "contender"]
    setting = [key for key in keys if role_of(key) in ("data", "condition")]
    by_run = dict(list(curves.groupby("run")))
    panels: dict[tuple[str, str], dict[str, list[pd.DataFrame]]] = {}
    for _, row in table[table["state"] == "complete"].iterrows():
        labels = row.dropna().to_dict()
        panel = panels.setdefault((label_of(labels, setting), row["metric"]), {})
        panel.setdefault(label_of(labels, contending), []).append(by_run[row["run"]])
    styles, charts = _styles(table, contending), []
    for (title, metric), panel in panels.items():
        medians = {name: median_curve(own, against) for name, own in panel.items()}
        lines = [
            # Each score holds until the next, so the line is a staircase.
            Line(c.index.repeat(2)[1:], c.values.repeat(2)[:-1], _cut(name), color, dashed=dashed)
            for name, c in medians.items()
            for color, dashed in [styles[name]]
        ]
        x = Axis("trials", whole=True) if against == "trials" else Axis("seconds", log=True)
        charts.append(Chart(lines, x, _score_axis(metric, list(medians.values())), title))
    return charts


def _styles(table: pd.DataFrame, keys: Sequence[str]) -> dict[str, tuple[str, bool]]:
    """Each contender's colour, and whether it is dashed. Dashes show a key with two values."""
    rows = [row.dropna().to_dict() for _, row in table[list(keys)].iterrows()]
    dashing = next((key for key in keys if table[key].nunique(dropna=False) == 2), None)
    others = [key for key in keys if key != dashing]
    colors = dict(zip(dict.fromkeys(label_of(row, others) for row in rows), _COLORS, strict=False))
    if dashing and others and all(label_of(row, others) in colors for row in rows):
        solid = rows[0].get(dashing)
        return {
            label_of(r, keys): (colors[label_of(r, others)], r.get(dashing) != solid) for r in rows
        }
    styles = cycle((color, dashed) for dashed, color in product((False, True), _COLORS))
    return dict(zip(dict.fromkeys(label_of(row, keys) for row in rows), styles, strict=False))


def _score_axis(metric: str, curves: Sequence[pd.Series]) -> Axis:
    values = np.concatenate([c[c.index >= c.index[-1] / _SETTLING] for c in curves])
    low, high, label = float(values.min()), float(values.max()), f"validation {metric}"
    if high > 5 * low > 0:
        return Axis(label, log=True, low=low / 1.2, high=high * 1.2)
    margin = (high - low) / 10
    return Axis(label, low=low - margin, high=high + margin) if margin else Axis(label)
