"""The page, and its sections of text, tables and static charts."""

from html import escape

from tsforecast._base.messages import count
from tsforecast._base.rounding import rounded
from tsforecast.evaluation.significance import LEVEL
from tsforecast.results.headline import headline, model_sentence
from tsforecast.results.record import Record
from tsforecast.results.report.document import document
from tsforecast.results.report.markup import (
    bullets,
    figure,
    folded,
    heading,
    hint,
    meters,
    paragraph,
    table,
)
from tsforecast.results.report.search import pareto_section, search_section
from tsforecast.results.report.viewer import viewer
from tsforecast.results.run import Run
from tsforecast.results.summary import (
    coverage_line,
    coverage_warnings,
    leaderboard_rows,
    main_metrics,
    score_rows,
)

_MOST_INPUTS, _MOST_NOTES, _MOST_FAR_OFF = 12, 200, 20
_SCRIPTS = ("format.js", "chart.js", "viewer.js")
_METRICS = {
    "mase": "mean absolute error, over that of a naive forecast of the history",
    "rmsse": "root mean squared error, over that of a naive forecast of the history",
    "mae": "mean absolute error, in the data's units",
    "rmse": "root mean squared error, in the data's units",
    "smape": "symmetric mean absolute percentage error",
    "sql": "scaled quantile loss",
}


def page(run: Run, images: dict[str, bytes]) -> str:
    source = count(run.record["data"]["series"], "series")
    return document(run.record["name"], _sections(run, images), source, _SCRIPTS)


def _sections(run: Run, images: dict[str, bytes]) -> dict[str, str]:
    """By their titles. An empty one is left out."""
    record = run.record
    return {
        "Forecast": _lead(run) + viewer(run, images["forecast"]),
        "Verdict": _verdict(record, images),
        "Models": _leaderboard(record) + _inputs(record),
        "Pareto front": pareto_section(run, images),
        "Calibration": _calibration(record, images),
        "Data health": bullets([f["message"] for f in record["health"]] or ["Nothing unusual."]),
        "Notes": _notes(record["notes"]),
        "Search": search_section(run, images),
    }


def _lead(run: Run) -> str:
    record, (outlook, accuracy) = run.record, headline(run)
    cautions = []
    if coverage_warnings(record):
        cautions.append('<a href="#calibration">the intervals\' coverage</a>')
    if health := record["health"]:
        cautions.append(f'<a href="#data-health">{count(len(health), "finding")} on the data</a>')
    see = f" See also {' and '.join(cautions)}." if cautions else ""
    leaks = (f'<p class="verdict bad"><b>Leak.</b> {escape(leak)}</p>' for leak in record["leaks"])
    return f"{paragraph(outlook, 'lead')}<p>{escape(accuracy)}{see}</p>{''.join(leaks)}"


def _verdict(record: Record, images: dict[str, bytes]) -> str:
    parts = []
    for verdict in record["verdicts"].values():
        significant = verdict["p_value"] is not None and verdict["p_value"] < LEVEL
        style = "bad" if not verdict["beats"] else "good" if significant else ""
        parts.append(paragraph(verdict["sentence"], f"verdict {style}"))
    if caveat := record.get("verdict_caveat"):
        parts.append(paragraph(caveat))
    if not record["holdout"]:
        parts.append(paragraph("Nothing was scored on a holdout, so no score here is unbiased."))
        return "".join(parts)
    metrics = main_metrics(record)
    meanings = "".join(f" {name}: {_METRICS[name]}." for name in metrics if name in _METRICS)
    scores = table(score_rows(record, metrics), "first-bold") + hint(
        f"Scores on the last {count(record['holdout_size'], 'observation')}, which the search "
        f"never saw.{meanings}"
    )
    errors = figure(images["step_errors"], "Holdout error by lead time.")
    parts.append(f'<div class="pair"><div>{scores}</div>{errors}</div>')
    parts.append(folded("All metrics", table(score_rows(record, list(record["holdout"])))))
    return "".join(parts)


def _leaderboard(record: Record) -> str:
    text = "Weight is a family's mean share of a forecast. Its scores are those of its best model"
    text += (
        ": validation chose the models, and the holdout chose nothing."
        if record["holdout"]
        else "."
    )
    if record["holdout"] and any(row["holdout"] is None for row in record["leaderboard"]):
        text += " To save time, most families without weight are not run on the holdout."
    if (score := record["holdout"].get(record["metric"])) is not None:
        text += f" The final model's holdout {record['metric']} is {rounded(score)}."
    return paragraph(model_sentence(record)) + table(leaderboard_rows(record)) + hint(text)


def _inputs(record: Record) -> str:
    if not (inputs := record.get("input_importance")):
        return ""
    return (
        heading("Lags and covariates that matter")
        + meters(dict([*inputs.items()][:_MOST_INPUTS]))
        + hint("Each input's share of the model's sensitivity. result.json has all.")
    )


def _calibration(record: Record, images: dict[str, bytes]) -> str:
    if not (details := record.get("calibration")):
        return ""
    parts = [paragraph(coverage_line(record))] if record["coverage"] else []
    parts += [paragraph(text, "verdict bad") for text in coverage_warnings(record)]
    drawn = figure(
        images["calibration"],
        "The share of holdout values below each quantile should lie on the diagonal; a bar spans "
        "the values equal to it. Each interval's coverage should lie on its dashed line. These "
        "quantiles were made without the holdout's errors.",
    )
    parts.append(folded("Coverage by quantile and by lead time", drawn))
    if rows := [
        (each["id"], f"{each['interval']:g}%", f"{each['coverage']:.0f}%")
        for each in details["series_far_off"][:_MOST_FAR_OFF]
    ]:
        html = table([("series", "interval", "coverage"), *rows], "prose")
        if details["series_far_off_count"] > len(rows):
            html += hint(f"The worst {len(rows)}. result.json lists more.")
        parts.append(folded("Series whose coverage is far off", html))
    return "".join(parts)


def _notes(notes: list[str]) -> str:
    more = hint("More are in result.json.") if len(notes) > _MOST_NOTES else ""
    return bullets(notes[:_MOST_NOTES]) + more if notes else ""
