"""A comparison's charts: mean ranks, and the best score against trials and against time."""

from collections.abc import Sequence
from html import escape
from itertools import cycle, product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsforecast.comparison.design import role_of
from tsforecast.comparison.ranking import label_of
from tsforecast.results import charts
from tsforecast.results.charts import BLUE, PALE, PALETTE
from tsforecast.results.record import Ranking
from tsforecast.results.report.markup import image

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLORS = (BLUE, *PALETTE)
_POINTS = 100  # of a curve
_SETTLING = 8  # The first eighth of a search is often far worse, and would flatten the rest.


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
    keys: Sequence[str], table: pd.DataFrame, curves: pd.DataFrame, against: str, most: int
) -> tuple[list[str], int]:
    """A chart for each data set and condition, with a line for each contender.

    Returns the HTML of the first `most` of them, and how many there are.
    """
    contending = [key for key in keys if role_of(key) == "contender"]
    setting = [key for key in keys if role_of(key) in ("data", "condition")]
    by_run = dict(list(curves.groupby("run")))
    panels: dict[tuple[str, str], dict[str, list[pd.DataFrame]]] = {}
    for _, row in table[table["state"] == "complete"].iterrows():
        labels = row.dropna().to_dict()
        panel = panels.setdefault((label_of(labels, setting), row["metric"]), {})
        panel.setdefault(label_of(labels, contending), []).append(by_run[row["run"]])
    styles = _styles(table, contending)
    drawn = []
    for (title, metric), panel in list(panels.items())[:most]:
        figure, (axes,) = charts.panels(1, width=3.6, height=2.6, legend_rows=len(panel))
        medians = {name: median_curve(runs, against) for name, runs in panel.items()}
        for name, curve in medians.items():
            color, is_dashed = styles[name]
            style = "--" if is_dashed else "-"
            marker = "o" if len(curve) == 1 else ""
            axes.step(curve.index, curve, marker + style, where="post", color=color, label=name)
        if against == "trials":
            charts.whole_ticks(axes)
        else:
            charts.log_scale(axes, "x")
        _scale_scores(axes, list(medians.values()))
        charts.describe(axes, title, against, f"validation {metric}")
        charts.legend(figure, axes, columns=1)
        drawn.append(image(charts.png(figure), f"{title}: {', '.join(panel)}".removeprefix(": ")))
    return drawn, len(panels)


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


def _scale_scores(axes: "Axes", curves: Sequence[pd.Series]) -> None:
    values = np.concatenate([c[c.index >= c.index[-1] / _SETTLING] for c in curves])
    low = float(values.min())
    high = float(values.max())
    if high > 5 * low > 0:
        axes.set_ylim(low / 1.2, high * 1.2)
        charts.log_scale(axes, "y")
    elif high > low:
        margin = (high - low) / 10
        axes.set_ylim(low - margin, high + margin)
