"""trials.db: every finished trial, committed as it arrives."""

import json
import re
import sqlite3
import time
from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

from tsforecast._base.errors import InputError, RunError
from tsforecast.plugin.ranges import Point

if TYPE_CHECKING:
    from tsforecast.evaluation.backtest import Backtest

FORMAT = 1
MAIN = "model"  # labels the study's own search; "model/ID" when each series has one
# Two facts, each by the search's label.
PRIOR = "prior"  # the trials below this number are not replayed, but given as the strategy's prior
KEPT = "kept"  # how many trials there were when a range or a start point last changed
# How the stored error of a failed trial starts, in every release.
TIMED_OUT = "Timed out after"
_RAISED = re.compile(r"(?!\w*MemoryError)\w+: ")

_SCHEMA = f"""
BEGIN;
CREATE TABLE meta (key TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE trials (
    search TEXT NOT NULL, number INTEGER NOT NULL, point TEXT NOT NULL, state TEXT NOT NULL,
    score REAL, early_score REAL, seconds REAL NOT NULL, error TEXT,
    elapsed REAL NOT NULL, finished REAL NOT NULL, PRIMARY KEY (search, number)
);
PRAGMA user_version = {FORMAT};
COMMIT;
"""
# The fields of an `Outcome` that are lists. Each has a table of its name, with one column of JSON,
# which is added to a store that lacks it. Earlier releases ignore those, so the format stays.
_LISTS = {"notes": "texts", "unit_losses": "losses", "objectives": "scores"}
_LIST_SCHEMA = """
CREATE TABLE IF NOT EXISTS {} (
    search TEXT NOT NULL, number INTEGER NOT NULL, {} TEXT NOT NULL, PRIMARY KEY (search, number)
)
"""
_SCALARS = ("state", "score", "early_score", "seconds", "error")
_COLUMNS = ", ".join(
    ["number", "point", *_SCALARS]
    + [
        f"(SELECT {column} FROM {table} t WHERE t.search = trials.search "
        "AND t.number = trials.number)"
        for table, column in _LISTS.items()
    ]
)


@dataclass(frozen=True)
class Outcome:
    state: Literal["complete", "failed", "pruned"]
    score: float | None = None
    early_score: float | None = None
    """On the first part of the validation, if the study prunes. For a trial that a race dropped,
    the estimate of its whole score."""
    seconds: float = 0.0
    error: str | None = None
    notes: tuple[str, ...] = ()
    unit_losses: tuple[float, ...] = ()
    """In a race: the loss on each series or origin, in the race's order."""
    objectives: tuple[float, ...] = ()
    """With several objectives: a complete trial's value of each."""
    backtests: "Mapping[int, Backtest]" = field(default_factory=dict, compare=False, repr=False)
    """By the series' index. They are never stored, and only spare the final model a second fit."""

    def deserves_retry(self, trial_seconds: float | None) -> bool:
        """Whether a resumed run, which has this time limit, tries a stored trial again.

        The code that raised an exception may have been mended. Unlike a crash or a lack of memory,
        such a failure is safe to repeat.
        """
        if self.state != "failed" or self.error is None:
            return False
        if self.error.startswith(TIMED_OUT):
            return trial_seconds is None or self.seconds < trial_seconds
        return bool(_RAISED.match(self.error))


@dataclass(frozen=True)
class Trial:
    number: int
    point: Point
    outcome: Outcome


@dataclass(frozen=True)
class Logged:
    """A trial of the study's own search, in order of arrival."""

    row: int
    series: str
    finished: float
    trial: Trial


def point_key(point: Point) -> str:
    return json.dumps(point, sort_keys=True)


def _trial(row: tuple[Any, ...]) -> Trial:
    fields = dict(zip([*_SCALARS, *_LISTS], row[2:], strict=True))
    fields |= {name: tuple(json.loads(fields[name] or "[]")) for name in _LISTS}
    return Trial(row[0], json.loads(row[1]), Outcome(**fields))


class Store:
    """One process writes, under the folder's lock. Others may read meanwhile.

    A new store has SQLite's default journal, since a write-ahead log fails on network file systems.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._explained():
            self._db = sqlite3.connect(path, isolation_level=None, timeout=30)
            version = self._db.execute("PRAGMA user_version").fetchone()[0]
            if version > FORMAT:
                self.close()
                raise InputError(f"{path} has format {version}. Upgrade tsforecast to open it.")
            if version == 0:
                self._db.executescript(_SCHEMA)
            for table, column in _LISTS.items():
                self._db.execute(_LIST_SCHEMA.format(table, column))

    def close(self) -> None:
        self._db.close()

    def get(self, key: str) -> Any:
        rows = self._run("SELECT value FROM meta WHERE key = ?", key)
        return json.loads(rows[0][0]) if rows else None

    def put(self, key: str, value: object) -> None:
        self._run("INSERT OR REPLACE INTO meta VALUES (?, ?)", key, json.dumps(value))

    def add(self, search: str, trial: Trial, elapsed: float) -> None:
        """Store a trial, in place of any earlier attempt with its number."""
        scalars = (getattr(trial.outcome, name) for name in _SCALARS)
        values = (trial.number, json.dumps(trial.point), *scalars)
        with self._explained(), self._db:
            self._run("BEGIN IMMEDIATE")
            for table in _LISTS:
                row = (search, trial.number, json.dumps(getattr(trial.outcome, table)))
                self._run(f"INSERT OR REPLACE INTO {table} VALUES (?, ?, ?)", *row)
            statement = "INSERT OR REPLACE INTO trials VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)"
            self._run(statement, search, *values, elapsed, time.time())

    def trials(self, search: str) -> list[Trial]:
        query = f"SELECT {_COLUMNS} FROM trials WHERE search = ? ORDER BY number"
        return [_trial(row) for row in self._run(query, search)]

    def main_trials(self, after_row: int = 0) -> list[Logged]:
        query = (
            f"SELECT rowid, search, finished, {_COLUMNS} FROM trials "
            f"WHERE rowid > ? AND search LIKE '{MAIN}%' ORDER BY rowid"
        )
        rows = self._run(query, after_row)
        return [Logged(r[0], r[1][len(MAIN) + 1 :], r[2], _trial(r[3:])) for r in rows]

    def timeline(self) -> list[tuple[Any, ...]]:
        """Of the study's own trials: the search, number, score, seconds and the time by then."""
        columns = "search, number, score, seconds, elapsed"
        return self._run(f"SELECT {columns} FROM trials WHERE search LIKE '{MAIN}%'")

    def elapsed(self, search: str) -> float:
        query = "SELECT coalesce(max(elapsed), 0) FROM trials WHERE search = ?"
        return float(self._run(query, search)[0][0])

    def has_complete_trial(self) -> bool:
        return bool(self._run("SELECT 1 FROM trials WHERE state = 'complete' LIMIT 1"))

    def clear_trials(self) -> None:
        self._run("DELETE FROM meta WHERE key IN (?, ?)", PRIOR, KEPT)
        self._run("DELETE FROM trials")

    def forget(self, search: str) -> None:
        """Delete a search's trials, and those of its searches for single series."""
        for key in (PRIOR, KEPT):
            by_label = self.get(key) or {}
            self.put(key, {k: v for k, v in by_label.items() if k.partition("/")[0] != search})
        self._run("DELETE FROM trials WHERE search = ? OR search LIKE ?", search, f"{search}/%")

    def revise(self, points: Mapping[int, Point], facts: Mapping[str, object]) -> None:
        """Replace trials' points, by their rows, and facts: all of them or none."""
        with self._explained(), self._db:
            self._run("BEGIN IMMEDIATE")
            for row, point in points.items():
                self._run("UPDATE trials SET point = ? WHERE rowid = ?", json.dumps(point), row)
            for key, value in facts.items():
                self.put(key, value)

    def copy_to(self, path: Path) -> None:
        with self._explained(), closing(sqlite3.connect(path)) as copy:
            self._db.backup(copy)

    def _run(self, statement: str, *values: object) -> list[tuple[Any, ...]]:
        with self._explained():
            return self._db.execute(statement, values).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            remedy = "If the disk is full, free some space"
            if error.sqlite_errorname.startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                remedy = "Close the other program that has it open, such as a database browser"
            elif error.sqlite_errorname.startswith(("SQLITE_READONLY", "SQLITE_CANTOPEN")):
                remedy = "Make the file and its folder writable"
            raise RunError(
                f"Cannot use {self._path} ({error}). {remedy}; the same command then resumes."
            ) from error
        except sqlite3.DatabaseError as error:
            raise InputError(
                f"{self._path} is damaged ({error}). Restore it, choose another --out, or start "
                "afresh with --overwrite."
            ) from error
