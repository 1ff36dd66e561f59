"""A finished comparison, as Python users see it."""

import copy
from html import escape
from pathlib import Path
from textwrap import fill
from typing import Any

import pandas as pd

from tsforecast._base.messages import count, shown_path
from tsforecast.comparison.ranking import label_of, title_of
from tsforecast.config.tracking import SCORES_ONLY
from tsforecast.results.record import ComparisonRecord

_RANK_COLUMNS = ("score", "keys", "contender", "mean_rank", "block", "blocks", "p_value")
_WIDTH, _MOST_FAILURES = 100, 5


class Comparison:
    """A finished comparison, as `compare` returns it. Printing it gives the summary.

    Args:
        folder: The folder that holds its files. The attribute `folder` is its full path.
        record: The content of compare.json. Only `compare` builds this and the tables.
        table: The content of compare.csv.
        curves: The content of curves.csv.
    """

    def __init__(
        self, folder: Path, record: ComparisonRecord, table: pd.DataFrame, curves: pd.DataFrame
    ) -> None:
        self.folder = folder.absolute()
        self._record, self._table, self._curves = record, table, curves

    @property
    def info(self) -> dict[str, Any]:
        """The content of compare.json. Its `rankings` hold the tests and their verdicts."""
        return dict(copy.deepcopy(self._record))

    @property
    def table(self) -> pd.DataFrame:
        """The table of compare.csv: a row for each run, with its values and its scores."""
        return self._table.copy()

    @property
    def ranks(self) -> pd.DataFrame:
        """The table of ranks.csv: each contender's mean rank, by holdout and validation score."""
        columns = [*_RANK_COLUMNS, "critical_difference"]
        rows = [
            {**ranking, "keys": ", ".join(ranking["keys"]), "contender": name, "mean_rank": rank}
            for ranking in self._record["rankings"]
            for name, rank in ranking["mean_ranks"].items()
        ]
        return pd.DataFrame(rows, columns=columns).astype(dict.fromkeys(columns[-2:], float))

    @property
    def curves(self) -> pd.DataFrame:
        """The table of curves.csv: each run's time and best score after each of its trials."""
        return self._curves.copy()

    def __repr__(self) -> str:
        record = self._record
        failed = [run for run in record["runs"] if run["error"]]
        lines = [f"{record['name']}: {count(len(record['runs']), 'run')}, {len(failed)} failed"]
        lines += [fill(f"LEAK: {leak}", _WIDTH) for leak in record["leaks"]]
        for ranking in record["rankings"]:
            lines += ["", f"{title_of(ranking)} (1 is best)"]
            lines += [f"  {rank:5.2f}  {name}" for name, rank in ranking["mean_ranks"].items()]
            lines.append(fill(ranking["verdict"], _WIDTH))
        if not record["rankings"]:
            scores = self._table[[*record["keys"], "validation_score", "holdout_score"]]
            lines += ["", scores.to_string(index=False, max_rows=40)]
        lines.append("")
        for run in failed[:_MOST_FAILURES]:
            name = label_of(run["values"], record["keys"])
            lines.append(fill(f"Failed: {name}: {run['error']}", _WIDTH))
        lines += [fill(f"Note: {text}", _WIDTH) for text in record["notes"]]
        lines.append(f"Table:  {shown_path(self.folder) / 'compare.csv'}")
        lines.append(f"Report: {shown_path(self.folder) / 'report.html'}")
        if logged := record["mlflow"]:
            lines.append(f"MLflow: {logged['url']}")
            if logged.get("scores_only"):
                lines.append(fill(SCORES_ONLY, _WIDTH))
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"
