"""A run's summary in plain text, whose tables and sentences the report shares."""

import shlex
from pathlib import Path

import numpy as np
import pandas as pd

from tsforecast._base.arrays import Floats
from tsforecast._base.messages import count, names, params_text, quote
from tsforecast._base.rounding import duration, percent, rounded, with_decimals
from tsforecast.config.tracking import SCORES_ONLY
from tsforecast.forecast.labels import without_totals
from tsforecast.results.folder import table_file
from tsforecast.results.headline import (
    MIN_GAIN,
    TOTAL_DIGITS,
    best_baseline,
    forecast_decimals,
    headline,
    listed,
    periods_text,
)
from tsforecast.results.record import Record, Scores
from tsforecast.results.run import FINAL_MODEL, Run, matched_label

_SHOWN_METRICS = ("mase", "mae", "rmse", "smape", "wape", "bias", "sql")

# So that the summary fits a terminal. The run's files have the rest.
_FORECAST_ROWS = 6
_MOST_NOTES = 25
_SERIES_NAMED = 3


def model_sentence(record: Record) -> str:
    """What the final model is made of."""
    used = [row for row in record["leaderboard"] if row["weight"]]
    members = sum(row["members"] for row in used)
    shared = "trial" in record["best"]
    if len(used) == 1:
        family = used[0]["family"]
        what = family if members == 1 else f"an ensemble of {members} {family} models"
        return f"The final model is {what}{'' if shared else ', tuned for each series'}."
    shares = listed([f"{row['family']} ({percent(row['weight'])})" for row in used])
    if not shared:
        return f"Each series has its own final model. Over all series, the weights are {shares}."
    sentence = f"The final model is an ensemble of {shares}."
    if record.get("weights_per_series"):
        return f"{sentence} These are means: each series has its own weights."
    return sentence


def main_metrics(record: Record) -> list[str]:
    """The study's metric, then the best known ones."""
    return [m for m in dict.fromkeys((record["metric"], *_SHOWN_METRICS)) if m in record["holdout"]]


def score_rows(record: Record, metrics: list[str]) -> list[list[str]]:
    """The holdout's scores as text: a header, the final model, then those to compare it with."""
    by_model = {"final model": record["holdout"]}
    if "tuning" in record:
        by_model["best trial"] = record["tuning"]["best_trial"]
        by_model["untuned"] = record["tuning"]["untuned"]
    by_model |= record["baselines"]
    for name, scores in record.get("matched", {}).items():
        by_model[f"final model where {name} is given"] = scores
    rows = [
        [name, *(rounded(scores.get(metric)) for metric in metrics)]
        for name, scores in by_model.items()
    ]
    return [["", *metrics], *rows]


def tuning_sentence(record: Record) -> str:
    """Whether tuning helped on the holdout, or "" if there is nothing to compare."""
    metric = record["metric"]
    tuning = record.get("tuning")
    if not (tuning and tuning["untuned"].get(metric) and metric in record["holdout"]):
        return ""
    untuned = tuning["untuned"][metric]

    def against_untuned(scores: Scores) -> str:
        if metric not in scores:
            return "failed"
        change = (scores[metric] - untuned) / abs(untuned)
        if abs(change) < MIN_GAIN:
            return "scored about the same"
        is_better = (change > 0) == record["higher_is_better"]
        return f"scored {abs(change):,.0%} {'better' if is_better else 'worse'}"

    sentence = (
        f"Against the untuned model on the holdout, the final model "
        f"{against_untuned(record['holdout'])}, and the best trial "
        f"{against_untuned(tuning['best_trial'])}."
    )
    if tuning["overfitted"]:
        sentence += (
            " Its gain in validation did not hold, so the search fitted noise. More validation "
            "origins or fewer searched parameters may help; wider ranges or more trials will not."
        )
    return sentence


def level_rows(record: Record) -> list[list[str]]:
    """The holdout of each level of a hierarchy as text, with a header."""
    metric = record["metric"]
    baseline = best_baseline(record)
    metrics = list(dict.fromkeys([metric, "wape", "bias"]))
    compared = [baseline] if baseline else []
    compared += [matched_label(name) for name in compared if name in record.get("matched", {})]
    titles = [f"{name} {metric}" for name in compared]
    rows = [["", "series", *metrics, *titles, *(f"in {x}%" for x in record["coverage"])]]
    for level in record["levels"]:
        scores = [level["holdout"].get(name) for name in metrics]
        scores += [level["baselines"][name].get(metric) for name in compared]
        held = [level["coverage"].get(name) for name in record["coverage"]]
        shares = ["" if share is None else f"{share:.0f}%" for share in held]
        rows.append([level["level"], f"{level['series']:,}", *map(rounded, scores), *shares])
    return rows


def reconciliation_sentence(record: Record) -> str:
    weights = record["reconciliation"]
    if len(weights) == 1:
        return f"The forecasts are reconciled by {next(iter(weights))}."
    shares = listed([f"{method} ({percent(weight)})" for method, weight in weights.items()])
    return f"The forecasts are reconciled by {shares}, as weighted by the validation."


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
    kept = [column for column in range(len(header)) if any(row[column] for row in rows)]
    return [[row[column] for column in kept] for row in (header, *rows)]


def search_lines(run: Run) -> list[str]:
    record = run.record
    best = record["best"]
    search = record["search"]
    counts = ", ".join(f"{count:,} {state}" for state, count in search["trials"].items())
    lines = [
        f"Trials: {counts} ({search['strategy']}, {record['timing']['search_seconds']:.1f} s). "
        f"Stopped because {search['stopped']}."
    ]
    resumed = search["resumed"]
    if resumed:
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
    if "trial" in best:
        for name, params in record["baseline_params"].items():
            lines.append(f"Tuned {name}: {params_text(params)}")
    return lines


def _pareto_lines(run: Run) -> list[str]:
    front = run.pareto_table
    best = run.record["best"]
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


def total_line(run: Run) -> str:
    """How the holdout's forecasts add up, beside what happened. Empty if nothing was scored."""
    holdout = run.final.holdout.only(range(run.dataset.bottom_count))
    if not holdout.scored.any():
        return ""
    origins = np.bincount(holdout.series).max()
    forecast = holdout.forecasts[holdout.scored].sum() / origins
    actual = holdout.actual[holdout.scored].sum() / origins
    line = (
        f"On the holdout, the forecasts for {periods_text(run, holdout.horizon)} totalled "
        f"{rounded(forecast, TOTAL_DIGITS)}{' on average' if origins > 1 else ''}, and the actual "
        f"values {rounded(actual, TOTAL_DIGITS)}"
    )
    if np.nanmin(holdout.actual) < 0 or not actual:
        return f"{line}."
    return f"{line}: a bias of {forecast / actual - 1:+.1%}."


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
    far_off = details["far_off"]
    if far_off:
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
    total = details["series_far_off_count"]
    if total:
        worst = names([each["id"] for each in details["series_far_off"][:_SERIES_NAMED]])
        which = f", most of all in {worst}" if total > _SERIES_NAMED else f": {worst}"
        warnings.append(f"Coverage was far from its level in {total:,} series{which}.")
    return warnings


def aligned(rows: list[list[str]]) -> list[str]:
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
    table = without_totals(run.forecast_table, run.dataset)
    rows = [list(table.columns)]
    for row_number, (id, time, *values) in enumerate(
        table.head(_FORECAST_ROWS).to_numpy().tolist()
    ):
        decimals = forecast_decimals(run, row_number // run.settings.horizon)
        rows.append([id, time, *(with_decimals(value, decimals) for value in values)])
    title = "Forecast"
    if run.whole_table is not None:
        title += f" (the sample's first {len(rows) - 1} of {len(run.whole_table):,} rows)"
    elif len(table) > _FORECAST_ROWS:
        title += f" (the first {_FORECAST_ROWS} of {len(table):,} rows)"
    return [title, *aligned(rows)]


def error_shares(run: Run) -> Floats:
    """Each series' share of the holdout's absolute error, within its level. NaN without any."""
    holdout = run.final.holdout
    size = len(run.dataset.series)
    volumes = np.bincount(holdout.series, np.nansum(np.abs(holdout.errors), axis=1), size)
    hierarchy = run.dataset.hierarchy
    levels = hierarchy.level_of if hierarchy else np.zeros(size, dtype=np.int64)
    totals = np.bincount(levels, volumes)[levels]
    is_scored = np.isin(np.arange(size), holdout.indexes) & (totals > 0)
    return volumes / np.where(is_scored, totals, np.nan)


def _worst_series(run: Run) -> list[str]:
    metric = run.record["metric"]
    table = run.series_scores
    scores = table[table["model"] == FINAL_MODEL].set_index("unique_id")[metric].dropna()
    if len(scores) < 2:
        return []
    worst = scores.head(min(_SERIES_NAMED, len(scores) - 1))
    named = ", ".join(f"{quote(id)} ({rounded(score)})" for id, score in worst.items())
    shares = pd.Series(error_shares(run)[: run.dataset.bottom_count]).dropna().nlargest(len(worst))
    largest = ", ".join(
        f"{quote(run.dataset.series[index].id)} ({percent(share)})"
        for index, share in zip(shares.index, shares, strict=True)
    )
    by_volume = [f"Worst by volume, as a share of all absolute error: {largest}."] * bool(largest)
    return [f"Worst by {metric}: {named}. series_scores.csv has every series.", *by_volume]


def summary(run: Run, folder: Path) -> str:
    record = run.record
    lines = [f"Study: {record['name']}", *headline(run), "", *_forecast_lines(run)]
    lines += ["", model_sentence(record)]
    if len(record["leaderboard"]) > 1:
        lines += aligned(leaderboard_rows(record))
    if "reconciliation" in record:
        lines.append(reconciliation_sentence(record))
    lines += search_lines(run)
    if record["holdout"]:
        lines += ["", f"Holdout: the last {count(record['holdout_size'], 'observation')}"]
        lines += [*aligned(score_rows(record, main_metrics(record))), total_line(run)]
        lines += filter(None, [tuning_sentence(record), *_worst_series(run)])
        if "levels" in record:
            lines += ["", "By level", *aligned(level_rows(record))]
    lines += ["", *(verdict["sentence"] for verdict in record["verdicts"].values())]
    caveat = record.get("verdict_caveat")
    if caveat:
        lines.append(caveat)
    if record["coverage"]:
        lines.append(coverage_line(record))
    lines += [f"WARNING: {warning}" for warning in coverage_warnings(record)]
    lines += [f"LEAK: {leak}" for leak in record["leaks"]]
    if record["health"]:
        lines += ["", "Data health", *(f"  - {each['message']}" for each in record["health"])]
    notes = record["notes"]
    if notes:
        lines += ["", "Notes", *(f"  - {note}" for note in notes[:_MOST_NOTES])]
        lines += ["  - More are in result.json."] if len(notes) > _MOST_NOTES else []
    lines += ["", f"Forecast: {table_file(folder, 'forecast')}"]
    if "levels" in record:
        lines.append(f"Totals:   {table_file(folder, 'totals')}")
    report = folder / "report.html"
    if report.exists():
        lines.append(f"Report:   {report}")
    mlflow = record["mlflow"]
    if mlflow:
        remote = mlflow["tracking_uri"].startswith("http")
        how = "" if remote else f"run `tsforecast ui {shlex.quote(str(folder))}`, then open "
        lines.append(f"MLflow:   {how}{mlflow['url']}")
        if mlflow.get("scores_only"):
            lines.append(SCORES_ONLY)
    # Names come from the data, and their control characters must not reach the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)
