"""Writes a run's files into its folder."""

from contextlib import suppress
from pathlib import Path

import pandas as pd

from tsforecast._base.errors import InputError
from tsforecast._base.files import remove, replacing, unused_path, write_text
from tsforecast._base.notes import collect_notes
from tsforecast.config.document import parse_document, read_document
from tsforecast.config.parser import Config
from tsforecast.config.writer import data_copy, run_study_text
from tsforecast.data import write_csv
from tsforecast.forecast.labels import only_totals
from tsforecast.forecast.model_files import is_updated, save_model
from tsforecast.forecast.serialization import UnsavableError
from tsforecast.results.charts import png
from tsforecast.results.folder import (
    OUTPUTS,
    PARQUET_FILES,
    STUDY,
    is_edited,
    keeping_edits,
    remove_own_files,
)
from tsforecast.results.plots import run_figures
from tsforecast.results.record import write_result
from tsforecast.results.report.page import page
from tsforecast.results.run import Run

_MOST_CSV_ROWS = 2**20 - 1  # what a spreadsheet holds below the header


def check_study_file(config: Config, folder: Path) -> None:
    """Raise InputError if the user has edited the folder's study.yaml, but runs another study."""
    source = config.document.source
    is_the_source = (
        source and (config.base / Path(source).name).resolve() == (folder / STUDY).resolve()
    )
    if is_edited(folder, STUDY) and not is_the_source:
        raise InputError(
            f"{folder / STUDY} was edited, and this run would replace it. To use the edits, give "
            "that file to `tsforecast run`. Otherwise move it away, or choose another --out."
        )


def write_study(config: Config, folder: Path) -> None:
    """Write study.yaml, with a copy of the data if that has no file of its own."""
    copy = data_copy(config)
    with keeping_edits(folder, [copy] if copy else []):
        text = run_study_text(config, folder)
    if text and is_edited(folder, STUDY) and _describes(folder / STUDY, text):
        return  # the user's comments stay
    with keeping_edits(folder, [STUDY]):
        if text:
            write_text(folder / STUDY, text)
        else:  # that of an earlier run would describe another study
            remove(folder / STUDY)


def _describes(file: Path, text: str) -> bool:
    with suppress(InputError):
        return bool(read_document(file).content == parse_document(text, STUDY).content)
    return False


def write_files(folder: Path, run: Run, with_report: bool = True) -> None:
    """result.json is written last, so a folder that has it is complete."""
    remove(folder / "result.json")
    with collect_notes() as notes, keeping_edits(folder, OUTPUTS):
        run.record["notes"] += notes
        _write_outputs(folder, run, with_report)
    write_result(folder, run.record)


def _write_outputs(folder: Path, run: Run, with_report: bool) -> None:
    tables = {
        "trials": run.trial_table,
        "holdout": run.holdout_table(run.written_stride),
        "baseline_forecasts": run.baseline_table(run.written_stride),
        "series_scores": run.series_scores,
        "leaderboard": run.leaderboard_table,
        "forecast": run.listed_forecast,
    }
    if run.written_stride > 1:
        run.record["notes"].append(
            f"The holdout's files have one origin in {run.written_stride}. The scores, and "
            "Result.holdout, have all."
        )
    if run.dataset.hierarchy:
        tables["totals"] = only_totals(run.forecast_table, run.dataset)
        tables["level_scores"] = run.level_table
    if "objectives" in run.record:
        tables["pareto"] = run.pareto_table
    for name, table in tables.items():
        _write_table(folder, name, table if name == "leaderboard" else run.labelled(table))
    if is_updated(folder / "model"):
        kept = (folder / "model").rename(unused_path(folder, "model-updated"))
        run.record["notes"].append(f"The model that predict had updated is now in {kept.name}/.")
    try:
        save_model(folder / "model", run.saved_model)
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


def _write_table(folder: Path, name: str, table: pd.DataFrame) -> None:
    """As CSV, or as Parquet if it is large. An earlier run's file of the other kind goes."""
    text = folder / f"{name}.csv"
    large = text.with_suffix(".parquet")
    if large.name in PARQUET_FILES and len(table) > _MOST_CSV_ROWS:
        with replacing(large) as partial:
            table.to_parquet(partial, index=False)
        remove(text)
    else:
        with replacing(text) as partial:
            write_csv(table, partial)
        if large.name in PARQUET_FILES:
            remove(large)


def write_report(folder: Path, run: Run) -> None:
    """Write plots/ and report.html."""
    images = {name: png(figure) for name, figure in run_figures(run)}
    remove_own_files(folder, "plots/")
    with replacing(folder / "plots") as partial:
        partial.mkdir()
        for name, image in images.items():
            (partial / f"{name}.png").write_bytes(image)
    write_text(folder / "report.html", page(run, images))
