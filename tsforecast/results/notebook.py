"""How a notebook displays a result and a study. The notebook's own styles apply."""

import json
from html import escape
from pathlib import Path

from tsforecast._base.messages import count
from tsforecast._base.notes import Level, Note
from tsforecast.config.document import to_yaml
from tsforecast.config.parser import Config
from tsforecast.results import plots
from tsforecast.results.charts import png
from tsforecast.results.headline import headline
from tsforecast.results.report.markup import bullets, folded, image, paragraph, table
from tsforecast.results.run import Run
from tsforecast.results.summary import (
    coverage_warnings,
    main_metrics,
    score_rows,
    summary,
)
from tsforecast.space.tree import write

# So that a result fits about one screen.
_MOST_CHARTS = 4
_MOST_ROWS = 10
_MOST_CAUTIONS = 5


def result_html(run: Run, folder: Path) -> str:
    record = run.record
    indexes = plots.shown_series(run)[:_MOST_CHARTS]
    cautions = [
        *(f"Leak: {leak}" for leak in record["leaks"]),
        *coverage_warnings(record),
        *(
            note
            for note in record["notes"]
            if isinstance(note, Note) and note.level is Level.WARNING
        ),
        *(finding["message"] for finding in record["health"]),
    ]
    more = len(cautions) - _MOST_CAUTIONS
    if more > 0:
        cautions[_MOST_CAUTIONS:] = [f"{more:,} more are in result.json."]
    listed = run.listed_forecast
    forecast = run.labelled(listed).to_html(index=False, max_rows=_MOST_ROWS, border=0)
    parts = [
        f"<p><b>{escape(record['name'])}.</b> {escape(' '.join(headline(run)))}</p>",
        image(png(plots.forecast_figure(run, indexes)), "The forecast"),
        table(score_rows(record, main_metrics(record))) if record["holdout"] else "",
        bullets(cautions) if cautions else "",
        folded(f"The forecast ({count(len(listed), 'row')})", forecast),
        folded("Summary", f"<pre>{escape(summary(run, folder))}</pre>"),
        paragraph(f"The files are in {folder}. For more, see .forecast, .explain() and .plot()."),
    ]
    return f"<div>{''.join(parts)}</div>"


def study_text(config: Config) -> str:
    """The keys that were given, as YAML. Unlike `to_yaml`, it takes any study and saves nothing."""
    written = config.written()
    given = dict(config.document.content)
    if config.frame is not None:
        written["data"] = {"frame": "in memory", **written["data"]}
    given |= {"data": written["data"], "name": None}
    if given.get("tracking") not in (True, False, None):
        given["tracking"] = written["tracking"]  # which has no credentials
    keys = {key: value for key, value in write(given).items() if value not in (None, [])}
    return to_yaml(json.loads(json.dumps(keys)))  # YAML refuses the subclass of str in placeholders


def study_html(config: Config) -> str:
    title = f"<p><b>Study {escape(config.name)}.</b> Call .run() for its forecast.</p>"
    decisions = bullets(config.notes) if config.notes else ""
    return f"<div>{title}<pre>{escape(study_text(config))}</pre>{decisions}</div>"
