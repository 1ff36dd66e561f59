"""report.html: one file that works offline."""

import base64
from collections import Counter
from collections.abc import Iterable, Sequence
from html import escape

from tsforecast.evaluation.significance import LEVEL
from tsforecast.results import plots
from tsforecast.results.run import Run
from tsforecast.results.summary import coverage_line, coverage_warnings, score_rows, search_lines

_MOST_ROWS, _MOST_FAILURES, _MOST_NOTES = 12, 20, 200
_MOST_FAR_OFF = 20
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 960px; margin: 2em auto;
       padding: 0 1em; overflow-wrap: anywhere; background: #fff }
h1 { margin-bottom: .4em } h2 { margin-top: 1.8em; border-bottom: 1px solid #ddd }
img { max-width: 100% } .hint { color: #666; font-size: 13px } .scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { padding: .2em .7em; text-align: right; border-bottom: 1px solid #eee }
th:first-child, td:first-child { text-align: left }
.verdict { padding: .5em .9em; margin: .4em 0; border-left: 4px solid #999; background: #f5f5f5 }
.good { border-color: #3a9d5d; background: #eef8f1 }
.bad { border-color: #c8452f; background: #fcefec }
meter { width: 16em }
"""
_CAPTIONS = {
    "holdout": "Forecasts from origins one horizon apart, on data that the search never saw.",
    "step_errors": "Holdout error by lead time.",
    "calibration": "Left: the share of holdout values below each quantile, which should lie on "
    "the diagonal. A bar spans the values equal to it. Right: each interval's coverage, which "
    "should lie on its dotted line. These quantiles were made without the holdout's errors.",
    "progress": "Each complete trial's validation score.",
    "parameters": "Validation score against each parameter. Very poor scores lie off the top.",
}


def draw(run: Run) -> dict[str, bytes]:
    """The report's images, as PNG, by name."""
    figures = {"forecast": plots.forecast_figure(run, plots.shown_series(run))}
    if run.record["holdout"]:
        figures["holdout"] = plots.holdout_figure(run)
        figures["step_errors"] = plots.step_error_figure(run)
    if details := run.record.get("calibration"):
        figures["calibration"] = plots.calibration_figure(details, run.recipe.gap)
    if len(plots.complete_trials(run)) > 1:
        figures["progress"] = plots.progress_figure(run)
        names = dict.fromkeys([*plots.importances(run), *(d.name for d in run.space.dimensions)])
        figures["parameters"] = plots.parameters_figure(run, list(names))
    return {name: plots.png(figure) for name, figure in figures.items()}


def _table(rows: Sequence[Sequence[object]]) -> str:
    def cells(tag: str, row: Sequence[object]) -> str:
        texts = (f"{cell:.6g}" if isinstance(cell, float) else str(cell)[:500] for cell in row)
        return "<tr>" + "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts) + "</tr>"

    body = cells("th", rows[0]) + "".join(cells("td", row) for row in rows[1:])
    return f'<div class="scroll"><table>{body}</table></div>'


def _meters(title: str, shares: dict[str, float]) -> str:
    rows = "".join(
        f'<tr><td>{escape(name)}</td><td><meter value="{share:.3f}"></meter></td>'
        f"<td>{share:.0%}</td></tr>"
        for name, share in shares.items()
    )
    return f"<h3>{title}</h3><table>{rows}</table>"


def _list(texts: Iterable[str]) -> str:
    return "<ul>" + "".join(f"<li>{escape(text)}</li>" for text in texts) + "</ul>"


def _hint(text: str) -> str:
    return f'<p class="hint">{escape(text)}</p>'


def _image(images: dict[str, bytes], name: str) -> str:
    if name not in images:
        return ""
    source = f"data:image/png;base64,{base64.b64encode(images[name]).decode()}"
    caption = _hint(_CAPTIONS[name]) if name in _CAPTIONS else ""
    return f'<img alt="{name.replace("_", " ")}" src="{source}">{caption}'


def _verdict(run: Run) -> str:
    record, parts = run.record, []
    for leak in record["leaks"]:
        parts.append(f'<p class="verdict bad"><b>Leak.</b> {escape(leak)}</p>')
    for verdict in record["verdicts"].values():
        significant = verdict["p_value"] is not None and verdict["p_value"] < LEVEL
        style = "bad" if not verdict["beats"] else "good" if significant else ""
        parts.append(f'<p class="verdict {style}">{escape(verdict["sentence"])}</p>')
    if caveat := record.get("verdict_caveat"):
        parts.append(f"<p>{escape(caveat)}</p>")
    return "".join(parts)


def _forecast(run: Run, images: dict[str, bytes]) -> str:
    table, collection = run.forecast_table, run.dataset.series
    parts = [_image(images, "forecast")]
    if len(collection) > 1:
        ids = [collection[index].id[:60] for index in plots.shown_series(run)]
        parts.append(_hint(f"{len(ids)} of {len(collection):,} series: {', '.join(ids)}."))
    parts.append(_table([list(table.columns), *table.head(_MOST_ROWS).to_numpy().tolist()]))
    if len(table) > _MOST_ROWS:
        parts.append(_hint(f"The first {_MOST_ROWS} of {len(table):,} rows of forecast.csv."))
    return "".join(parts)


def _holdout(run: Run, images: dict[str, bytes]) -> str:
    record = run.record
    if not record["holdout"]:
        return "<p>Nothing was scored on a holdout, so no score here is unbiased.</p>"
    scores = _table(score_rows(record, list(record["holdout"])))
    return (
        scores
        + _image(images, "holdout")
        + _image(images, "step_errors")
        + _calibration(run, images)
    )


def _calibration(run: Run, images: dict[str, bytes]) -> str:
    record, parts = run.record, ["<h3>Calibration</h3>"]
    if record["coverage"]:
        parts.append(f"<p>{coverage_line(record)}</p>")
    parts += [f'<p class="verdict bad">{escape(text)}</p>' for text in coverage_warnings(record)]
    parts.append(_image(images, "calibration"))
    if (details := record.get("calibration")) and details["series_far_off"]:
        rows = [
            (each["id"], f"{each['interval']:g}%", f"{each['coverage']:.0f}%")
            for each in details["series_far_off"][:_MOST_FAR_OFF]
        ]
        parts.append(_table([("series far off", "interval", "coverage"), *rows]))
        if details["series_far_off_count"] > len(rows):
            parts.append(_hint(f"The worst {len(rows)}. result.json lists more."))
    return "".join(parts)


def _search(run: Run, images: dict[str, bytes]) -> str:
    parts = [_list(search_lines(run))]
    if first := next(iter(run.trials)):
        parts.append(_hint(f"Each series has its own search. The plots show that of {first}."))
    parts += [_image(images, "progress"), _image(images, "parameters")]
    if shares := plots.importances(run):
        parts.append(_meters("Parameter importance", shares))
        parts.append(_hint("The share of the variation in trial rank that each explains alone."))
    if inputs := run.record.get("input_importance"):
        parts.append(
            _meters("Lags and covariates that matter", dict([*inputs.items()][:_MOST_ROWS]))
        )
        parts.append(_hint("Each input's share of the model's sensitivity. result.json has all."))
    return "".join(parts)


def _failures(run: Run) -> str:
    table = run.trial_table
    reasons = Counter(table["error"][table["state"] == "failed"])
    return (
        _table([("reason", "trials"), *reasons.most_common(_MOST_FAILURES)])
        if reasons
        else "<p>None.</p>"
    )


def page(run: Run, images: dict[str, bytes]) -> str:
    record = run.record
    sections = {
        "Verdict": _verdict(run),
        "Forecast": _forecast(run, images),
        "Data health": _list([f["message"] for f in record["health"]] or ["Nothing unusual."]),
        "Holdout": _holdout(run, images),
        "Search": _search(run, images),
        "Failed trials": _failures(run),
        "Notes on the data and the run": _list(record["notes"][:_MOST_NOTES] or ["None."]),
    }
    body = "".join(f"<h2>{title}</h2>{content}" for title, content in sections.items())
    return (
        '<!doctype html><html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{escape(record['name'])}</title><style>{_STYLE}</style></head>"
        f"<body><h1>{escape(record['name'])}</h1>{body}</body></html>"
    )
