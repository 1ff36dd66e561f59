"""The closing summary, in plain text."""

import shlex
from pathlib import Path
from typing import Any

from tsforecast.results.run import Findings

_SHOWN_METRICS = ("mase", "mae", "rmse", "smape")
_FORECAST_ROWS = 6
_MOST_NOTES = 25


def params_text(params: dict[str, Any]) -> str:
    pairs = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items())
    return ", ".join(pairs) or "the model as given"


def score_rows(facts: dict[str, Any], metrics: list[str]) -> list[list[str]]:
    """The holdout's scores as text: a header, the winner, then the baselines."""
    by_model = {"winner": facts["holdout"], **facts["baselines"]}
    rows = [
        [name, *(f"{scores[metric]:.5g}" if metric in scores else "" for metric in metrics)]
        for name, scores in by_model.items()
    ]
    return [["", *metrics], *rows]


def winner_lines(findings: Findings) -> list[str]:
    facts = findings.facts
    best, search = facts["best"], facts["search"]
    counts = ", ".join(f"{count:,} {state}" for state, count in search["trials"].items())
    lines = [
        f"Trials: {counts} ({search['strategy']}, {facts['timing']['search_seconds']:.1f} s). "
        f"Stopped because {search['stopped']}."
    ]
    if resumed := search["resumed"]:
        total = sum(search["trials"].values())
        lines.append(f"Resumed: {resumed:,} of the {total:,} trials came from an earlier run.")
    if "trial" in best:
        lines.append(f"Winner: trial {best['trial']}, with {params_text(best['params'])}")
        lines += [f"{key.capitalize()}: {text}" for key, text in best["details"].items()]
    else:
        lines.append(f"Winners: one for each of {len(best['params']):,} series; see result.json")
    lines.append(f"Validation {facts['metric']}: {best['score']:.5g}")
    if facts["ensemble"]:
        shares = ", ".join(f"{name} ({weight:.0%})" for name, weight in facts["ensemble"].items())
        lines.append(f"The forecast is an ensemble of {shares}.")
    lines += [
        f"Tuned {name}: {params_text(p)}"
        for name, p in facts["baseline_params"].items()
        if "trial" in best
    ]
    return lines


def coverage_line(facts: dict[str, Any]) -> str:
    held = (
        f"the {level}% interval held {share:.0f}%" for level, share in facts["coverage"].items()
    )
    return f"On the holdout, {' and '.join(held)} of the values."


def summary(findings: Findings, folder: Path) -> str:
    facts = findings.facts
    lines = [f"Study: {facts['name']}", *winner_lines(findings)]
    if facts["holdout"]:
        metrics = [
            m for m in dict.fromkeys((facts["metric"], *_SHOWN_METRICS)) if m in facts["holdout"]
        ]
        rows = score_rows(facts, metrics)
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines += ["", f"Holdout: the last {facts['holdout_size']:,} observations"]
        lines += [
            "  " + "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])])
            for row in rows
        ]
    lines += ["", *(verdict["sentence"] for verdict in facts["verdicts"].values())]
    if facts["coverage"]:
        lines.append(coverage_line(facts))
    lines += [f"LEAK: {leak}" for leak in facts["leaks"]]
    table = findings.forecast_table
    shown = table.head(_FORECAST_ROWS).to_string(index=False, float_format=lambda v: f"{v:.6g}")
    more = (
        f" (the first {_FORECAST_ROWS} of {len(table):,} rows)"
        if len(table) > _FORECAST_ROWS
        else ""
    )
    lines += ["", f"Forecast{more}", *(f"  {line}" for line in shown.splitlines())]
    if notes := facts["notes"]:
        lines += ["", "Notes", *(f"  - {note}" for note in notes[:_MOST_NOTES])]
        lines += ["  - More are in result.json."] if len(notes) > _MOST_NOTES else []
    lines += ["", f"Forecast: {folder / 'forecast.csv'}", f"Report:   {folder / 'report.html'}"]
    if mlflow := facts["mlflow"]:
        remote = mlflow["tracking_uri"].startswith("http")
        how = "" if remote else f"run `tsforecast ui {shlex.quote(str(folder))}`, then open "
        lines.append(f"MLflow:   {how}{mlflow['url']}")
    # Names come from the data, and must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
