"""compare.json: its fields, and how it is written and read."""

import json
from pathlib import Path
from typing import Any, TypedDict

from tsforecast._base.errors import InputError
from tsforecast._base.files import write_text

COMPARISON_FORMAT = 1
RECORD_FILE = "compare.json"
COMPARISON_FILES = ("compare.csv", "ranks.csv", "curves.csv", "report.html")


class Ranking(TypedDict):
    score: str
    """What is ranked: holdout or validation."""
    keys: list[str]
    """The varied keys whose values make a contender."""
    block: str
    """What a block is: a data set or a seed."""
    blocks: int
    mean_ranks: dict[str, float]
    """By contender, the best first."""
    p_value: float | None
    critical_difference: float | None
    differing: list[list[str]]
    """The pairs that differ significantly, the better one first."""
    verdict: str


class ComparedRun(TypedDict):
    name: str
    """Of its folder, under runs/."""
    values: dict[str, str]
    error: str | None
    metrics: dict[str, float]
    best_params: dict[str, Any]


class ComparisonRecord(TypedDict):
    format: int
    id: str
    name: str
    keys: list[str]
    runs: list[ComparedRun]
    """Empty until the comparison has finished once."""
    rankings: list[Ranking]
    leaks: list[str]
    notes: list[str]
    destination: dict[str, Any] | None
    """Where it is meant to be logged."""
    mlflow: dict[str, Any] | None
    """Where it was logged."""


def is_comparison(folder: Path) -> bool:
    return (folder / RECORD_FILE).is_file()


def write_comparison(folder: Path, record: ComparisonRecord) -> None:
    text = json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False)
    write_text(folder / RECORD_FILE, text + "\n")


def read_comparison(folder: Path) -> ComparisonRecord:
    path = folder / RECORD_FILE
    try:
        record: ComparisonRecord = json.loads(path.read_text(encoding="utf-8"))
        version, _ = int(record["format"]), record["id"]
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a comparison's. Restore it, or choose another --out."
        ) from None
    if version > COMPARISON_FORMAT:
        raise InputError(f"{path} has format {version}. Upgrade tsforecast to open it.")
    return record
