"""A comparison's report.html: one file that works offline."""

from collections.abc import Sequence

import pandas as pd

from tsforecast._base.messages import count
from tsforecast._base.rounding import rounded
from tsforecast.comparison.charts import curve_charts, rank_table
from tsforecast.comparison.design import role_of
from tsforecast.comparison.ranking import label_of, title_of
from tsforecast.results.record import ComparisonRecord, Ranking
from tsforecast.results.report.markup import (
    bullets,
    document,
    folded,
    heading,
    hint,
    paragraph,
    table,
)

_MOST_CHARTS, _MOST_ROWS = 12, 1000
_RUN_COLUMNS = ("validation_score", "holdout_score", "naive_score", "trials", "search_seconds")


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
        "Failed runs": bullets(failures[:_MOST_ROWS]) if failures else "",
        "Notes": bullets(record["notes"]) if record["notes"] else "",
        "Runs": _runs(keys, runs),
    }
    return document(record["name"], sections, count(len(runs), "run"))


def _ranks(record: ComparisonRecord, failed: int) -> str:
    parts = [paragraph(f"Leak. {leak}", "verdict bad") for leak in record["leaks"]]
    if failed:
        parts.append(paragraph(f"{failed} of {len(record['runs'])} runs failed.", "verdict bad"))
    if not (rankings := record["rankings"]):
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
        + rank_table(ranking)
        + paragraph(ranking["verdict"], "verdict good" if ranking["differing"] else "verdict")
        for ranking in rankings
    )
    return f'<div class="pair">{"".join(f"<div>{html}</div>" for html in parts)}</div>'


def _scores(keys: Sequence[str], runs: pd.DataFrame) -> str:
    """A row for each contender, and a column for each data set and condition."""

    def labels(*roles: str) -> list[str]:
        own = [key for key in keys if role_of(key) in roles]
        return [label_of(row.dropna().to_dict(), own) for _, row in runs.iterrows()]

    def cell(scores: pd.Series) -> str:
        if scores.isna().any():
            return "no score"
        spread = f" ± {rounded(scores.std(), 2)}" if scores.nunique() > 1 else ""
        return rounded(scores.mean()) + spread

    score = "holdout" if runs["holdout_score"].notna().any() else "validation"
    named = runs.assign(_row=labels("contender"), _column=labels("data", "condition"))
    columns = list(dict.fromkeys(named["_column"]))
    rows = [["", *(column or runs["metric"][0] for column in columns)]]
    for name, own in named.groupby("_row", sort=False):
        cells = (cell(own[f"{score}_score"][own["_column"] == column]) for column in columns)
        rows.append([name or "the study", *cells])
    naive = named.groupby("_column", sort=False)["naive_score"].first()
    if naive.notna().any():
        rows.append(["naive baseline", *map(rounded, naive)])
    metrics = ", ".join(dict.fromkeys(runs["metric"]))
    return table(rows) + hint(f"The {score} {metrics}: mean ± standard deviation over the seeds.")


def _curves(keys: Sequence[str], runs: pd.DataFrame, curves: pd.DataFrame, against: str) -> str:
    charts, total = curve_charts(keys, runs, curves, against, _MOST_CHARTS)
    caption = "The median over the seeds. Very poor early scores lie off the chart."
    if against == "seconds":
        caption += " The time includes the strategy's own, and depends on the machine's load."
    if total > _MOST_CHARTS:
        caption += f" These are the first {_MOST_CHARTS} of {total}. curves.csv has all."
    drawn = "".join(charts)
    return f'<div class="charts">{drawn}</div>{hint(caption)}' if charts else ""


def _runs(keys: Sequence[str], runs: pd.DataFrame) -> str:
    def text(value: object) -> str:
        return (
            "" if pd.isna(value) else rounded(value, 4) if isinstance(value, float) else str(value)
        )

    shown = runs[[*keys, *_RUN_COLUMNS, "run"]].head(_MOST_ROWS)
    rows = [list(shown.columns), *(list(map(text, row)) for row in shown.itertuples(index=False))]
    return folded(f"{len(shown):,} of the {len(runs):,} rows of compare.csv", table(rows))
