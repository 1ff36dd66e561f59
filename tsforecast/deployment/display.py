"""Shows a track record as text and as a page. Both are made from `Monitoring.info`."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tsforecast._base.messages import count
from tsforecast.results import charts
from tsforecast.results.charts import BLUE, PALETTE
from tsforecast.results.report.markup import bullets, document, figure, hint, paragraph, table
from tsforecast.results.summary import aligned

_ROWS_IN_TEXT = 5
_ROWS_ON_PAGE = 1000  # keeps the page small; the JSON has all
_TERMS = (
    "Each value is scored against the last forecast that was issued for it. `wape` is the total "
    "absolute error over the total of the values, and a positive `bias` means too high. "
    "`coverage_80` is the share of values in the 80% interval. The holdout's scores are those of "
    "the same series and lead times."
)


def text(headline: str, info: Mapping[str, Any]) -> str:
    if not info["total"]:
        return headline
    blocks = {
        "Since the model was tuned": _total_rows(info["total"]),
        "The latest updates": _rows(info["updates"][-_ROWS_IN_TEXT:], "ds"),
        "The series that were furthest off lately": _rows(
            info["series"][:_ROWS_IN_TEXT], "unique_id"
        ),
    }
    tables = ("\n".join([f"{title}:", *aligned(rows)]) for title, rows in blocks.items())
    return "\n\n".join([headline, *tables])


def page(name: str, headline: str, info: Mapping[str, Any]) -> str:
    updates = info["updates"]
    sections = {"Status": paragraph(headline, "verdict bad" if info["alarm"] else "verdict")}
    if info["total"]:
        sections["Status"] += table(_total_rows(info["total"])) + hint(_TERMS)
    if updates:
        alarms = [f"{row['ds']}: {row['alarm']}" for row in updates[::-1] if row["alarm"]]
        chart = figure(
            _chart(pd.DataFrame(updates)), "The scores of each update. Red marks an alarm."
        )
        sections["Over time"] = chart + table(_rows(updates[::-1], "ds"))
        sections["Alarms"] = bullets(alarms) if alarms else ""
    if info["total"]:
        shown = info["series"][:_ROWS_ON_PAGE]
        order = f"{len(shown):,} of {len(info['series']):,} series, the furthest off lately first."
        sections["By series"] = hint(order) + table(_rows(shown, "unique_id"))
        sections["By lead time"] = table(_rows(info["leads"], "lead"))
    return document(f"Track record of {name}", sections, count(len(updates), "update"))


def _forecasters(scores: Sequence[str]) -> dict[str, str]:
    """By name, what its scores begin with."""
    prefixes = [name.removesuffix("wape") for name in scores if name.endswith("wape")]
    return {prefix[:-1] or "model": prefix for prefix in prefixes}


def _total_rows(total: Mapping[str, float]) -> list[list[str]]:
    scores = ["wape", "bias", *(name for name in total if name.startswith("coverage_"))]
    rows = [
        [name, *(_shown(score, total.get(prefix + score)) for score in scores)]
        for name, prefix in _forecasters(list(total)).items()
    ]
    return [["", *scores], *rows]


def _rows(records: Sequence[Mapping[str, Any]], key: str) -> list[list[str]]:
    scores = [
        name
        for name in records[0]
        if name in ("bias", "recent_bias") or name.endswith("wape") or name.startswith("coverage_")
    ]
    rows = ([str(row[key]), *(_shown(name, row[name]) for name in scores)] for row in records)
    return [["lead" if key == "lead" else "", *scores], *rows]


def _shown(score: str, value: float | None) -> str:
    if value is None:
        return ""
    if score.startswith("coverage_"):
        return f"{value:.0f}%"
    return f"{value:+.1%}" if score.endswith("bias") else f"{value:.1%}"


def _chart(updates: pd.DataFrame) -> bytes:
    scores = ["wape", "bias", *updates.filter(regex="^coverage_").columns[:1]]
    chart, panels = charts.panels(len(scores), columns=1, height=2.2, legend_rows=1)
    colors = (BLUE, *PALETTE[::-1] * len(updates.columns))
    for axes, score in zip(panels, scores, strict=True):
        factor = 1 if score.startswith("coverage_") else 100
        for (name, prefix), color in zip(_forecasters(list(updates)).items(), colors, strict=False):
            if prefix + score in updates:
                values = factor * updates[prefix + score].astype(float)
                axes.plot(values, ".-", color=color, linewidth=1 if prefix else 2, label=name)
        axes.plot(factor * updates[score][updates["alarm"].notna()].astype(float), "o", color="red")
        charts.describe(axes, f"{score}, %")
        charts.name_ticks(axes, list(updates["ds"]))
    charts.legend(chart, panels[0])
    return charts.png(chart)
