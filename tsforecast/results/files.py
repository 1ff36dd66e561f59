"""Writes a finished run's files into its folder."""

from pathlib import Path

from tsforecast._base.files import remove, replacing, unused_path, write_text
from tsforecast.data import write_csv
from tsforecast.forecast.model_files import is_updated, save_model
from tsforecast.forecast.serialization import UnsavableError
from tsforecast.results.charts import png
from tsforecast.results.folder import remove_own_files
from tsforecast.results.plots import run_charts
from tsforecast.results.record import write_result
from tsforecast.results.report.page import page
from tsforecast.results.run import Run


def write_files(folder: Path, run: Run, with_report: bool = True) -> None:
    """result.json is written last, so a folder that has it is complete."""
    remove(folder / "result.json")
    tables = {
        "trials": run.trial_table,
        "holdout": run.holdout_table,
        "series_scores": run.series_scores,
        "leaderboard": run.leaderboard_table,
        "forecast": run.forecast_table,
    }
    if "objectives" in run.record:
        tables["pareto"] = run.pareto_table
    for name, table in tables.items():
        with replacing(folder / f"{name}.csv") as partial:
            write_csv(table if name == "leaderboard" else run.labelled(table), partial)
    if is_updated(folder / "model"):
        kept = (folder / "model").rename(unused_path(folder, "model-updated"))
        run.record["notes"].append(f"The model that predict had updated is now in {kept}.")
    forecasts = dict(zip((s.id for s in run.dataset.series), run.final.forecasts, strict=True))
    try:
        save_model(folder / "model", run.dataset, run.final.members, run.recipe, forecasts)
    except UnsavableError as error:
        remove_own_files(folder, "model/")
        run.record["notes"].append(
            f"The model cannot be saved: no registered name describes {error}."
        )
    if with_report:
        write_report(folder, run)
    else:  # an earlier run's report would no longer be true
        remove(folder / "report.html")
        remove_own_files(folder, "plots/")
    write_result(folder, run.record)


def write_report(folder: Path, run: Run) -> None:
    """Write plots/ and report.html."""
    charts = run_charts(run)
    remove_own_files(folder, "plots/")
    with replacing(folder / "plots") as partial:
        partial.mkdir()
        for name, own in charts.items():
            (partial / f"{name}.png").write_bytes(png(own))
    write_text(folder / "report.html", page(run, charts))
