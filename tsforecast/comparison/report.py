"""A comparison's report.html, with its charts: one file that works offline."""

from collections.abc import Sequence
from html import escape
from itertools import cycle, product
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tsforecast._base.messages import count
from tsforecast._base.rounding import rounded
from tsforecast.comparison.design import role_of
from tsforecast.comparison.ranking import label_of, title_of
from tsforecast.results import charts
from tsforecast.results.charts import BLUE, PALE, PALETTE
from tsforecast.results.record import ComparisonRecord, Ranking
from tsforecast.results.report.markup import (
    bullets,
    document,
    folded,
    heading,
    hint,
    image,
    paragraph,
    table,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_CHARTS = 12  # in a section; each takes time to draw, and curves.csv has the rest
_MAX_ROWS = 1000  # of a list or table; keeps the page small, and compare.csv has the rest
_RUN_COLUMNS = ("validation_score", "holdout_score", "naive_score", "trials", "search_seconds")

_COLORS = (BLUE, *PALETTE)
_MAX_CURVE_POINTS = 100  # a chart is too small to show more
_WARM_UP_SHARE = 1 / 8  # of a search; its scores are often far worse, so they do not set the scale


def page(record: ComparisonRecord, runs: pd.DataFrame, curves: pd.DataFrame) -> str:
    keys = record["keys"]
    failures = [
        f"{label_of(r['values'], keys)}: {r['error']}" for r in record["runs"] if r["error"]
    ]
    sections = {
        "Ranks": _ranks(record, len(failures)),
        "Scores": _scores(keys, runs),
        "Best score against trials": _curves(keys, runs, curves, "trials"),
        "Best score against time": _curves(keys, runs, curves, "seconds"),
        "Failed runs": bullets(failures[:_MAX_ROWS]) if failures else "",
        "Notes": bullets(record["notes"]) if record["notes"] else "",
        "Runs": _runs(keys, runs),
    }
    return document(record["name"], sections, count(len(runs), "run"))


def _ranks(record: ComparisonRecord, failed: int) -> str:
    parts = [paragraph(f"Leak. {leak}", "verdict bad") for leak in record["leaks"]]
    if failed:
        parts.append(paragraph(f"{failed} of {len(record['runs'])} runs failed.", "verdict bad"))
    rankings = record["rankings"]
    if not rankings:
        return "".join([*parts, paragraph("There are no two contenders to rank.")])
    main = [ranking for ranking in rankings if ranking["keys"] == rankings[0]["keys"]]
    parts.append(_side_by_side(main))
    parts.append(
        hint(
            "1 is the best rank. The holdout shows what forecasts best, and validation what the "
            "search optimises best. A bar is as wide as Nemenyi's critical difference: if "
            "Friedman's test finds a difference, contenders whose bars do not meet differ."
        )
    )
    for key in rankings[0]["keys"] if len(rankings) > len(main) else ():
        parts.append(_side_by_side([each for each in rankings if each["keys"] == [key]]))
    if len(rankings) > 1:
        parts.append(hint("The first ranking is the main one. No p-value allows for the others."))
    return "".join(parts)


def _side_by_side(rankings: Sequence[Ranking]) -> str:
    parts = (
        heading(title_of(ranking))
        + _rank_table(ranking)
        + paragraph(ranking["verdict"], "verdict good" if ranking["differing"] else "verdict")
        for ranking in rankings
    )
    return f'<div class="pair">{"".join(f"<div>{html}</div>" for html in parts)}</div>'


def _scores(keys: Sequence[str], runs: pd.DataFrame) -> str:
    """A row for each contender, and a column for each data set and condition."""

    def labels(*roles: str) -> list[str]:
        shown = [key for key in keys if role_of(key) in roles]
        return [label_of(row.dropna().to_dict(), shown) for _, row in runs.iterrows()]

    def cell(scores: pd.Series) -> str:
        if scores.isna().any():
            return "no score"
        spread = f" ± {rounded(scores.std(), 2)}" if scores.nunique() > 1 else ""
        return rounded(scores.mean()) + spread

    score = "holdout" if runs["holdout_score"].notna().any() else "validation"
    named = runs.assign(_row=labels("contender"), _column=labels("data", "condition"))
    columns = list(dict.fromkeys(named["_column"]))
    rows = [["", *(column or runs["metric"][0] for column in columns)]]
    for name, group in named.groupby("_row", sort=False):
        cells = (cell(group[f"{score}_score"][group["_column"] == column]) for column in columns)
        rows.append([name or "the study", *cells])
    naive = named.groupby("_column", sort=False)["naive_score"].first()
    if naive.notna().any():
        rows.append(["naive baseline", *map(rounded, naive)])
    metrics = ", ".join(dict.fromkeys(runs["metric"]))
    return table(rows) + hint(f"The {score} {metrics}: mean ± standard deviation over the seeds.")


def _curves(keys: Sequence[str], runs: pd.DataFrame, curves: pd.DataFrame, against: str) -> str:
    images, total = _curve_charts(keys, runs, curves, against)
    caption = "The median over the seeds. Very poor early scores lie off the chart."
    if against == "seconds":
        caption += " The time includes the strategy's own, and depends on the machine's load."
    if total > _MAX_CHARTS:
        caption += f" These are the first {_MAX_CHARTS} of {total}. curves.csv has all."
    drawn = "".join(images)
    return f'<div class="charts">{drawn}</div>{hint(caption)}' if images else ""


def _runs(keys: Sequence[str], runs: pd.DataFrame) -> str:
    def text(value: object) -> str:
        if pd.isna(value):
            return ""
        return rounded(value, 4) if isinstance(value, float) else str(value)

    shown = runs[[*keys, *_RUN_COLUMNS, "run"]].head(_MAX_ROWS)
    rows = [list(shown.columns), *(list(map(text, row)) for row in shown.itertuples(index=False))]
    return folded(f"{len(shown):,} of the {len(runs):,} rows of compare.csv", table(rows))


def _rank_table(ranking: Ranking) -> str:
    """The mean ranks as HTML, with bars as wide as the critical difference."""
    ranks = ranking["mean_ranks"]
    half = (ranking["critical_difference"] or 0) / 2
    low = min(1, min(ranks.values()) - half)
    high = max(len(ranks), max(ranks.values()) + half)

    def x_of(rank: float) -> str:
        return f"{3 + 94 * (rank - low) / (high - low):.1f}%"

    rows = "".join(
        f'<tr><td>{escape(name)}</td><td>{rank:.2f}</td><td><svg width="240" height="12" '
        f'aria-hidden="true"><line x1="{x_of(rank - half)}" x2="{x_of(rank + half)}" y1="6" '
        f'y2="6" stroke="{PALE}" stroke-width="4"/><circle cx="{x_of(rank)}" cy="6" r="4" '
        f'fill="{BLUE}"/></svg></td></tr>'
        for name, rank in ranks.items()
    )
    return f'<div class="scroll"><table>{rows}</table></div>'


def median_curve(curves: Sequence[pd.DataFrame], against: str) -> pd.Series:
    """The median best score over seeds, once all have one. An ended search keeps its best."""
    scored = [curve.dropna(subset="best_score") for curve in curves]
    x = np.unique(np.concatenate([curve[against] for curve in scored]))
    x = x[x >= max(curve[against].iloc[0] for curve in scored)]
    if len(x) > _MAX_CURVE_POINTS:
        x = x[np.unique(np.geomspace(1, len(x), _MAX_CURVE_POINTS).round()).astype(int) - 1]
    steps = [
        curve["best_score"].to_numpy()[np.searchsorted(curve[against], x, "right") - 1]
        for curve in scored
    ]
    return pd.Series(np.median(steps, axis=0), x)


def _curve_charts(
    keys: Sequence[str], table: pd.DataFrame, curves: pd.DataFrame, against: str
) -> tuple[list[str], int]:
    """A chart for each data set and condition, with a line for each contender.

    Returns the HTML of the first few, and how many there are.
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
    for (title, metric), panel in list(panels.items())[:_MAX_CHARTS]:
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
    values = np.concatenate([c[c.index >= c.index[-1] * _WARM_UP_SHARE] for c in curves])
    low = float(values.min())
    high = float(values.max())
    if high > 5 * low > 0:
        axes.set_ylim(low / 1.2, high * 1.2)
        charts.log_scale(axes, "y")
    elif high > low:
        margin = (high - low) / 10
        axes.set_ylim(low - margin, high + margin)
