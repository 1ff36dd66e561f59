"""One table of the accuracy and speed of `auto`, beside its targets and its peers.

With TSFORECAST_RESULTS set, it reuses what the other scripts kept there. That is also how it gets
the figures of autogluon_tasks.py, which runs in another environment.
"""

import tempfile
from pathlib import Path

import measuring  # isort: skip (sets the threads before NumPy loads)

import numpy as np
from scipy.stats import gmean

import accuracy
import tasks
from competitions import load_group
from task_windows import allowed_seconds, score
from tsforecast.data import DataSpec, load

SMALL_ROWS, LARGEST_TASK = 100_000, "rossmann_1D"
PUBLISHED = {"tft": "TFT", "catboost": "CatBoost", "stat_ensemble": "Statistical ensemble"}


def row(work: str, figure: float, target: float, digits: int = 3) -> tuple[str, ...]:
    is_met = round(figure, digits) <= target
    return work, f"{figure:.{digits}f}", f"{target:g}", "met" if is_met else "missed"


def task_rows() -> measuring.Rows:
    own = {name: tasks.measured(name) for name in sorted(score.TASKS)}
    for key, target in (("MASE", 1.04), ("SQL", 1.06)):
        yield row(f"Tasks: {key} over Chronos-2", gmean([r[key] for r in own.values()]), target)
    yield row("Tasks: worst MASE over seasonal naive", max(r["naive"] for r in own.values()), 1.03)
    small = [name for name in own if len(score.load(name)) <= SMALL_ROWS]
    groups = {f"slowest task of up to {SMALL_ROWS:,} rows": small, LARGEST_TASK: [LARGEST_TASK]}
    for label, names in groups.items():
        allowed = allowed_seconds(score.TASKS[names[0]])
        yield row(f"Seconds, {label}", max(own[name]["seconds"] for name in names), allowed, 0)
        refit = max(own[name]["refit seconds"] for name in names)
        yield row(f"Seconds for a refit, {label}", refit, allowed / 5, 0)
    yield row(f"GB, {LARGEST_TASK}", own[LARGEST_TASK]["gigabytes"], 4, 1)


def competition_rows() -> measuring.Rows:
    def cell(part: accuracy.Part, label: str, column: str) -> float:
        header, *body = accuracy.table(part, load_group)
        return float(next(cells for cells in body if cells[0] == label)[header.index(column)])

    ratio = cell(accuracy.groups, "Ratio over the first six", "`auto`")
    yield row("M3 and Tourism: MASE over the mean of AutoETS and AutoTheta", ratio, 0.945)
    yield row("M3: sMAPE", cell(accuracy.groups, "M3 sMAPE", "`auto`"), 12.37, 2)
    own, peer = (cell(accuracy.singles, label, "MASE") for label in ("`auto`", "AutoETS"))
    yield row("Single series: MASE over AutoETS", own / peer, 0.96)
    yield row("M4 Hourly: MASE", cell(accuracy.hourly, "`auto`", "MASE"), 0.72)


def monthly_seconds() -> float:
    """Ten years of one series, with MLflow: the median of five runs."""
    values, seconds = load(DataSpec(dataset="co2")).series[0].values[-120:], []
    for _ in range(5):
        with tempfile.TemporaryDirectory() as folder:
            np.savetxt(Path(folder, "y.csv"), values)
            command = ("-m", "tsforecast", "auto", "y.csv", "--season", 12, "--horizon", 12)
            seconds.append(measuring.whole_process(*command, folder=folder).seconds)
    return float(np.median(seconds))


def peer_rows() -> measuring.Rows:
    """Each as MASE, then SQL, over those of Chronos-2."""
    keys, every = ("MASE", "SQL"), score.TASKS.values()
    peers = {
        f"{name}, published": [
            {key: t["published"][peer][key] / t["published"]["chronos-2"][key] for key in keys}
            for t in every
        ]
        for peer, name in PUBLISHED.items()
    }
    autogluon = [measuring.recalled(f"{t['name']} AutoGluon") for t in every]
    peers["AutoGluon, measured"] = autogluon
    for label, ratios in peers.items():
        figures = (f"{gmean([each[key] for each in ratios]):.3f}" for key in keys)
        shown = ", ".join(figures) if all(ratios) else "run autogluon_tasks.py"
        yield f"Tasks: MASE and SQL over Chronos-2 of {label}", shown, "", ""
    if all(autogluon):
        own = [tasks.measured(t["name"]) for t in every]
        first = [
            gmean([each["first window"][key] for each in own])
            / gmean([each["first window"][key] for each in autogluon])
            for key in keys
        ]
        shown = ", ".join(f"{ratio:.3f}" for ratio in first)
        yield "First windows: MASE and SQL of `auto` over AutoGluon's", shown, "", ""


def rows() -> measuring.Rows:
    yield "Work", "Figure", "Target", ""
    yield from task_rows()
    yield row("Seconds, one monthly series", measuring.kept("monthly", monthly_seconds), 5, 1)
    yield from competition_rows()
    yield from peer_rows()


if __name__ == "__main__":
    measuring.print_table(rows())
