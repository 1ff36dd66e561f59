"""The closing summary, in plain text."""

import shlex
from pathlib import Path

from tsforecast._base.messages import count, names, params_text, quote
from tsforecast._base.rounding import duration, percent, rounded, with_decimals
from tsforecast.config.tracking import SCORES_ONLY
from tsforecast.results.headline import forecast_decimals, headline, model_sentence
from tsforecast.results.record import Record
from tsforecast.results.run import Run
from tsforecast.results.series_scores import FINAL_MODEL

_SHOWN_METRICS = ("mase", "mae", "rmse", "smape", "sql")
_FORECAST_ROWS = 6
_MOST_NOTES = 25
_SERIES_NAMED = 3


def main_metrics(record: Record) -> list[str]:
    """The study's metric, then the best known ones."""
    return [m for m in dict.fromkeys((record["metric"], *_SHOWN_METRICS)) if m in record["holdout"]]


def score_rows(record: Record, metrics: list[str]) -> list[list[str]]:
    """The holdout's scores as text: a header, the final model, then the baselines."""
    by_model = {"final model": record["holdout"], **record["baselines"]}
    rows = [
        [name, *(rounded(scores.get(metric)) for metric in metrics)]
        for name, scores in by_model.items()
    ]
    return [["", *metrics], *rows]


def leaderboard_rows(record: Record) -> list[list[str]]:
    """The leaderboard as text, with a header, and without the columns that are empty."""
    metric = record["metric"]
    header = ["", "weight", f"validation {metric}", f"holdout {metric}", "trials", "time", "note"]
    rows = [
        [
            row["family"],
            percent(row["weight"]),
            rounded(row["validation"]),
            rounded(row["holdout"]),
            f"{row['trials']:,}" if row["trials"] else "",
            duration(row["seconds"]),
            row["note"],
        ]
        for row in record["leaderboard"]
    ]
    kept = [place for place in range(len(header)) if any(row[place] for row in rows)]
    return [[row[place] for place in kept] for row in (header, *rows)]


def search_lines(run: Run) -> list[str]:
    record = run.record
    best, search = record["best"], record["search"]
    counts = ", ".join(f"{count:,} {state}" for state, count in search["trials"].items())
    lines = [
        f"Trials: {counts} ({search['strategy']}, {record['timing']['search_seconds']:.1f} s). "
        f"Stopped because {search['stopped']}."
    ]
    if resumed := search["resumed"]:
        total = sum(search["trials"].values())
        lines.append(f"Resumed: {resumed:,} of the {total:,} trials came from an earlier run.")
    if "trial" in best:
        lines.append(f"Best trial: {params_text(best['params'])} (number {best['trial']})")
        lines += [f"{key.capitalize()}: {text}" for key, text in best["details"].items()]
    else:
        lines.append(
            f"Best trials: one for each of {len(best['params']):,} series; see result.json"
        )
    whose = "Its" if "trial" in best else "Their mean"
    lines.append(f"{whose} validation {record['metric']}: {rounded(best['score'], 4)}")
    if "objectives" in record:
        lines += _pareto_lines(run)
    lines += [
        f"Tuned {name}: {params_text(p)}"
        for name, p in record["baseline_params"].items()
        if "trial" in best
    ]
    return lines


def _pareto_lines(run: Run) -> list[str]:
    front, best = run.pareto_table, run.record["best"]
    spans = ", ".join(
        f"{name} {front[name].min():.4g} to {front[name].max():.4g}"
        for name in run.record["objectives"]
    )
    lines = [f"Pareto front: {count(len(front), 'trial')} in pareto.csv, with {spans}."]
    if "objectives" in best:
        lines.append(
            f"Picked: trial {best['trial']}, with {params_text(best['objectives'])}. The key pick "
            "chooses another without a new search."
        )
    if "final_size" in best:
        lines.append(f"The final model, fitted on all the data, has size {best['final_size']:g}.")
    return lines


def coverage_line(record: Record) -> str:
    held = (
        f"the {level}% interval held {share:.0f}%" for level, share in record["coverage"].items()
    )
    return f"On the holdout, {' and '.join(held)} of the values."


def coverage_warnings(record: Record) -> list[str]:
    """Where coverage is further from its level than chance explains."""
    details = record.get("calibration")
    if not details:
        return []
    warnings = []
    if far_off := details["far_off"]:
        narrow = {level: record["coverage"][level] < float(level) for level in far_off}
        faults = (
            f"the {level}% interval was too {'narrow' if narrow[level] else 'wide'}"
            for level in far_off
        )
        evidence = count(min(far_off.values()), "independent value")
        warnings.append(
            f"On the holdout {' and '.join(faults)}, by more than chance (about {evidence}). The "
            "forecast's intervals also learn from the holdout, but may be off too."
        )
    if total := details["series_far_off_count"]:
        worst = names([each["id"] for each in details["series_far_off"][:_SERIES_NAMED]])
        which = f", most of all in {worst}" if total > _SERIES_NAMED else f": {worst}"
        warnings.append(f"Coverage was far from its level in {total:,} series{which}.")
    return warnings


def _aligned(rows: list[list[str]]) -> list[str]:
    """Names and notes to the left, and numbers to the right."""
    columns = [
        [
            (str.ljust if column[0] in ("", "note") else str.rjust)(cell, max(map(len, column)))
            for cell in column
        ]
        for column in zip(*rows, strict=True)
    ]
    return [("  " + "  ".join(row)).rstrip() for row in zip(*columns, strict=True)]


def _forecast_lines(run: Run) -> list[str]:
    table = run.forecast_table
    rows = [list(table.columns)]
    for place, (id, time, *values) in enumerate(table.head(_FORECAST_ROWS).to_numpy().tolist()):
        decimals = forecast_decimals(run, place // run.recipe.horizon)
        rows.append([id, time, *(with_decimals(value, decimals) for value in values)])
    more = f" (the first {_FORECAST_ROWS} of {len(table):,} rows)" * (len(table) > _FORECAST_ROWS)
    return [f"Forecast{more}", *_aligned(rows)]


def _worst_series(run: Run) -> list[str]:
    metric, table = run.record["metric"], run.series_scores
    scores = table[table["model"] == FINAL_MODEL].set_index("unique_id")[metric].dropna()
    if len(scores) < 2:
        return []
    worst = scores.head(min(_SERIES_NAMED, len(scores) - 1))
    named = ", ".join(f"{quote(id)} ({rounded(score)})" for id, score in worst.items())
    return [f"Worst by {metric}: {named}. series_scores.csv has every series."]


def summary(run: Run, folder: Path) -> str:
    record = run.record
    lines = [f"Study: {record['name']}", *headline(run), "", *_forecast_lines(run)]
    lines += ["", model_sentence(record)]
    if len(record["leaderboard"]) > 1:
        lines += _aligned(leaderboard_rows(record))
    lines += search_lines(run)
    if record["holdout"]:
        lines += ["", f"Holdout: the last {count(record['holdout_size'], 'observation')}"]
        lines += [*_aligned(score_rows(record, main_metrics(record))), *_worst_series(run)]
    lines += ["", *(verdict["sentence"] for verdict in record["verdicts"].values())]
    if caveat := record.get("verdict_caveat"):
        lines.append(caveat)
    if record["coverage"]:
        lines.append(coverage_line(record))
    lines += [f"WARNING: {warning}" for warning in coverage_warnings(record)]
    lines += [f"LEAK: {leak}" for leak in record["leaks"]]
    if health := record["health"]:
        lines += ["", "Data health", *(f"  - {finding['message']}" for finding in health)]
    if notes := record["notes"]:
        lines += ["", "Notes", *(f"  - {note}" for note in notes[:_MOST_NOTES])]
        lines += ["  - More are in result.json."] if len(notes) > _MOST_NOTES else []
    lines += ["", f"Forecast: {folder / 'forecast.csv'}"]
    if (report := folder / "report.html").exists():
        lines.append(f"Report:   {report}")
    if mlflow := record["mlflow"]:
        remote = mlflow["tracking_uri"].startswith("http")
        how = "" if remote else f"run `tsforecast ui {shlex.quote(str(folder))}`, then open "
        lines.append(f"MLflow:   {how}{mlflow['url']}")
        if mlflow.get("scores_only"):
            lines.append(SCORES_ONLY)
    # Names come from the data, and their control characters must not reach the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
