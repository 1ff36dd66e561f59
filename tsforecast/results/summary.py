"""The closing summary, in plain text."""

import shlex
from pathlib import Path

from tsforecast._base.messages import count, names
from tsforecast.results.record import Record
from tsforecast.results.rounding import rounded
from tsforecast.results.run import Run
from tsforecast.search.progress import params_text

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
        lines.append(f"Best trial: {best['trial']}, with {params_text(best['params'])}")
        lines += [f"{key.capitalize()}: {text}" for key, text in best["details"].items()]
    else:
        lines.append(
            f"Best trials: one for each of {len(best['params']):,} series; see result.json"
        )
    lines.append(f"Validation {record['metric']}: {best['score']:.5g}")
    if record["ensemble"]:
        shares = ", ".join(f"{name} ({weight:.0%})" for name, weight in record["ensemble"].items())
        lines.append(f"The forecast is an ensemble of {shares}.")
    lines += [
        f"Tuned {name}: {params_text(p)}"
        for name, p in record["baseline_params"].items()
        if "trial" in best
    ]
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


def summary(run: Run, folder: Path) -> str:
    record = run.record
    lines = [f"Study: {record['name']}", *search_lines(run)]
    if record["holdout"]:
        rows = score_rows(record, main_metrics(record))
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", f"Holdout: the last {record['holdout_size']:,} observations"]
        lines += [
            "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
    lines += ["", *(verdict["sentence"] for verdict in record["verdicts"].values())]
    if caveat := record.get("verdict_caveat"):
        lines.append(caveat)
    if record["coverage"]:
        lines.append(coverage_line(record))
    lines += [f"WARNING: {warning}" for warning in coverage_warnings(record)]
    lines += [f"LEAK: {leak}" for leak in record["leaks"]]
    table = run.forecast_table
    shown = table.head(_FORECAST_ROWS).to_string(index=False, float_format=lambda v: f"{v:.6g}")
    more = (
        f" (the first {_FORECAST_ROWS} of {len(table):,} rows)"
        if len(table) > _FORECAST_ROWS
        else ""
    )
    lines += ["", f"Forecast{more}", *(f"  {line}" for line in shown.splitlines())]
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
    # Names come from the data, and their control characters must not reach the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
