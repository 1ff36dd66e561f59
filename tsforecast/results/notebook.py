"""How a notebook displays a result and a study. The notebook's own styles apply."""

import json
from html import escape
from pathlib import Path
from typing import Any

from tsforecast._base.messages import count
from tsforecast.config.document import to_yaml
from tsforecast.config.parser import Config
from tsforecast.results import plots
from tsforecast.results.charts import svg
from tsforecast.results.headline import headline
from tsforecast.results.report.markup import bullets, folded, paragraph, table
from tsforecast.results.run import Run
from tsforecast.results.summary import coverage_warnings, main_metrics, score_rows, summary

_MOST_CHARTS, _MOST_ROWS, _MOST_CAUTIONS = 4, 10, 5


def result_html(run: Run, folder: Path) -> str:
    record, indexes = run.record, plots.shown_series(run)[:_MOST_CHARTS]
    size = (720, 280) if len(indexes) == 1 else (400, 220)
    charts = "".join(svg(plots.forecast_chart(run, index), *size) for index in indexes)
    cautions = [
        *(f"Leak: {leak}" for leak in record["leaks"]),
        *coverage_warnings(record),
        *(text for text in record["notes"] if text.startswith("Warning")),
        *(finding["message"] for finding in record["health"]),
    ]
    if (more := len(cautions) - _MOST_CAUTIONS) > 0:
        cautions[_MOST_CAUTIONS:] = [f"{more:,} more are in result.json."]
    forecast = run.labelled(run.forecast_table).to_html(index=False, max_rows=_MOST_ROWS, border=0)
    parts = [
        f"<p><b>{escape(record['name'])}.</b> {escape(' '.join(headline(run)))}</p>",
        # The charts' text is dark, and a notebook's theme may be too.
        f'<div style="background:#fff;width:fit-content">{charts}</div>',
        table(score_rows(record, main_metrics(record))) if record["holdout"] else "",
        bullets(cautions) if cautions else "",
        folded(f"The forecast ({count(len(run.forecast_table), 'row')})", forecast),
        folded("Summary", f"<pre>{escape(summary(run, folder))}</pre>"),
        paragraph(f"The files are in {folder}. For more, see .forecast, .explain() and .plot()."),
    ]
    return f"<div>{''.join(parts)}</div>"


def study_text(config: Config) -> str:
    """The keys that were given, as YAML. Unlike `to_yaml`, it takes any study and saves nothing."""
    given = {key: value for key, value in config.written().items() if key in _given_keys(config)}
    if config.frame is not None:
        given["data"] = {"frame": f"{type(config.frame).__name__} in memory", **given["data"]}
    return to_yaml(_without_blanks(json.loads(json.dumps(given, default=str))))


def study_html(config: Config) -> str:
    title = f"<p><b>Study {escape(config.name)}.</b> Call .run() for its forecast.</p>"
    decisions = bullets(config.notes) if config.notes else ""
    return f"<div>{title}<pre>{escape(study_text(config))}</pre>{decisions}</div>"


def _given_keys(config: Config) -> set[str]:
    """With the main keys always, and the others where they differ from their defaults."""
    changed = config.keys.model_dump(exclude_defaults=True)
    return {"data", "horizon", "metric", "search", "model", *changed} - {"name"}


def _without_blanks(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    return {key: _without_blanks(item) for key, item in value.items() if item not in (None, [], {})}
