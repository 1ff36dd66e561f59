"""Writes a run's result files, and hands the result to Python."""

from __future__ import annotations

import copy
from functools import cached_property
from html import escape
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from tsforecast._base.errors import InputError, suggest
from tsforecast._base.files import remove, replacing, write_text
from tsforecast.data import write_csv
from tsforecast.forecast.forecaster import Forecaster
from tsforecast.forecast.saved_model import save_model
from tsforecast.forecast.serialization import UnsavableError
from tsforecast.results import plots, report
from tsforecast.results.folder import write_result
from tsforecast.results.run import Findings
from tsforecast.results.summary import summary
from tsforecast.tracking.tracker import Tracker

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A finished run. Printing it gives the summary."""

    def __init__(self, folder: Path, findings: Findings) -> None:
        self.folder = folder
        self._findings = findings

    @property
    def info(self) -> dict[str, Any]:
        """The content of result.json."""
        return copy.deepcopy(self._findings.facts)

    @property
    def best_params(self) -> dict[str, Any]:
        return dict(self.info["best"]["params"])

    @property
    def best_score(self) -> float:
        """The winner's validation score."""
        return float(self._findings.facts["best"]["score"])

    @property
    def scores(self) -> pd.DataFrame:
        """Holdout scores: a row for the winner and each baseline, a column for each metric."""
        facts = self._findings.facts
        return pd.DataFrame.from_dict(
            {"winner": facts["holdout"], **facts["baselines"]}, orient="index"
        )

    @property
    def forecast(self) -> pd.DataFrame:
        return self._findings.forecast_table.copy()

    @property
    def holdout(self) -> pd.DataFrame:
        return self._findings.holdout_table.copy()

    @property
    def trials(self) -> pd.DataFrame:
        return self._findings.trial_table.copy()

    @cached_property
    def model(self) -> Forecaster:
        return Forecaster(self._findings.dataset, self._findings.members, self._findings.recipe)

    def plot(self, series: str | None = None) -> Figure:
        """The forecast and its intervals, for one series or for up to six."""
        ids = [each.id for each in self._findings.dataset.series]
        if series is not None and series not in ids:
            raise InputError(f"There is no series '{series}'. {suggest(series, ids)[:300]}")
        indexes = plots.shown_series(self._findings) if series is None else [ids.index(series)]
        return plots.forecast_figure(self._findings, indexes)

    def __repr__(self) -> str:
        return summary(self._findings, self.folder)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def publish(folder: Path, findings: Findings, tracker: Tracker | None) -> Result:
    """Write every file. result.json comes last, and so marks a folder as whole."""
    remove(folder / "result.json")
    tables = {
        "trials": findings.trial_table,
        "holdout": findings.holdout_table,
        "forecast": findings.forecast_table,
    }
    for name, table in tables.items():
        with replacing(folder / f"{name}.csv") as partial:
            write_csv(table, partial)
    try:
        save_model(folder / "model", findings.dataset, findings.members, findings.recipe)
    except UnsavableError as error:
        remove(folder / "model")
        findings.facts["notes"].append(
            f"The model cannot be saved: no registered name describes {error}."
        )
    images = report.draw(findings)
    with replacing(folder / "plots") as partial:
        partial.mkdir()
        for name, image in images.items():
            (partial / f"{name}.png").write_bytes(image)
    write_text(folder / "report.html", report.page(findings, images))
    write_result(folder, findings.facts)
    if tracker:
        findings.facts["mlflow"] = tracker.finish()
        write_result(folder, findings.facts)
    return Result(folder, findings)
