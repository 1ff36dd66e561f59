"""result.json and compare.json: their fields, and how they are written and read."""

import json
from pathlib import Path
from typing import Any, NotRequired, TypeAlias, TypedDict

from tsforecast._base.errors import InputError
from tsforecast._base.files import write_text
from tsforecast.evaluation.intervals.coverage import CalibrationRecord
from tsforecast.health.findings import Finding

RESULT_FORMAT = 1

Scores: TypeAlias = dict[str, float]  # by the metric's name
COMPARISON_FORMAT = 1
RECORD_FILE = "compare.json"
COMPARISON_FILES = (
    *("compare.csv", "ranks.csv", "tests.csv", "curves.csv"),
    *("table.tex", "critical_difference.pdf", "curves.pdf", "report.html"),
)


class SearchRecord(TypedDict):
    strategy: str
    seed: NotRequired[int]
    trials: dict[str, int]
    """How many ended in each state."""
    resumed: int
    stopped: str
    """Why the search stopped."""
    notes: NotRequired[dict[str, int]]
    """Notes that only trials outside the final model made, with how many made each."""


class BestTrial(TypedDict):
    """With a search for each series, `params` has a point for each id and the rest is absent."""

    params: dict[str, Any]
    score: float
    trial: NotRequired[int]
    model: NotRequired[Any]
    details: NotRequired[dict[str, str]]
    """What the strategy says about the point, such as its chromosome."""
    objectives: NotRequired[dict[str, float]]
    """With several objectives: the trial's value of each."""
    final_size: NotRequired[float]
    """With the objective `size`: that of the final model, which is fitted on all the data."""


class FamilyRecord(TypedDict):
    """A row of the leaderboard. The scores are those of the family's best model."""

    family: str
    weight: float
    """Its share of the forecast, averaged over the series."""
    validation: float | None
    holdout: float | None
    """None if that model was not backtested there, as when it has no weight."""
    seconds: float
    """Of its trials and refits, summed over the workers."""
    trials: int
    members: int
    """How many of its models are in a series' ensemble, at most."""
    note: str


class Verdict(TypedDict):
    beats: bool
    p_value: float | None
    sentence: str
    gain: NotRequired[float | None]
    """How much better the score is, as a share of the baseline's."""
    scaled_gain: NotRequired[float | None]
    """The gain with the series scaled to one size, if that is what the p-value concerns."""
    origins: NotRequired[int | None]
    origins_ahead: NotRequired[int | None]
    dm_statistic: NotRequired[float | None]
    """Diebold and Mariano's, on the same losses as `p_value`. Negative if the final model wins."""
    dm_p_value: NotRequired[float | None]
    without_covariates: NotRequired[bool]
    """Whether the baseline leaves out covariates that the study has."""
    plan: NotRequired[str]
    """The header, if the baseline is a column of the data."""


class LevelRecord(TypedDict):
    """The holdout of one level of a hierarchy."""

    level: str
    series: int
    holdout: Scores
    baselines: dict[str, Scores]
    coverage: dict[str, float]


class TuningRecord(TypedDict):
    """Whether tuning helped. The scores are the holdout's, and empty for a model that failed."""

    untuned: Scores
    best_trial: Scores
    untuned_validation: float | None
    overfitted: bool
    """Whether the best trial beat the untuned model in validation, and not on the holdout."""


class Timing(TypedDict):
    search_seconds: float
    run_seconds: float


class DataRecord(TypedDict):
    fingerprint: str
    series: int
    sample: NotRequired[int]
    """How many of them the search, the weights and the global fits saw, unless all."""


class Record(TypedDict):
    format: int
    name: str
    metric: str
    higher_is_better: bool
    objectives: NotRequired[dict[str, str]]
    """If there are several: "minimize" or "maximize", by name."""
    horizon: int
    holdout_size: int
    search: SearchRecord
    best: BestTrial
    ensemble: dict[str, float]
    """The members' shared weights, before `per_series`. Empty unless all series share a search."""
    weights_per_series: NotRequired[bool]
    """Whether each series has weights of its own. The leaderboard then has their means."""
    leaderboard: NotRequired[list[FamilyRecord]]
    input_importance: NotRequired[dict[str, float]]
    """Each input's share, the largest first, in those members that measure it."""
    holdout: Scores
    tuning: NotRequired[TuningRecord]
    baselines: dict[str, Scores]
    matched: NotRequired[dict[str, Scores]]
    """For each baseline that has blanks, the final model's scores on the values that it has."""
    all_series: NotRequired[dict[str, Scores]]
    """If the other scores are of a folder's sample: those of "winner" and the naive baselines."""
    baseline_params: dict[str, dict[str, Any]]
    accuracy: NotRequired[str]
    """The headline on the holdout: against the best baseline, and any member that did better."""
    verdicts: dict[str, Verdict]
    """By the baseline's name."""
    verdict_caveat: NotRequired[str | None]
    """Why the verdicts have no p-value, and what a test would take."""
    coverage: dict[str, float]
    """By the interval's level: the percentage of holdout values inside it."""
    calibration: NotRequired[CalibrationRecord | None]
    levels: NotRequired[list[LevelRecord]]
    """With a hierarchy: from the grand total down to the bottom."""
    reconciliation: NotRequired[dict[str, float]]
    """With a hierarchy: each method's weight, the largest first."""
    leaks: list[str]
    health: list[Finding]
    """What is unusual in the data and the forecast, by kind."""
    notes: list[str]
    timing: Timing
    mlflow: dict[str, Any] | None
    """Where the run was logged."""
    versions: dict[str, str]
    data: DataRecord


def write_result(folder: Path, result: Record) -> None:
    _write_json(folder / "result.json", result)


def read_result(folder: Path) -> Record:
    path = folder / "result.json"
    try:
        result: Record = json.loads(path.read_text(encoding="utf-8"))
        version = int(result["format"])
    except OSError:
        raise InputError(f"{folder} holds no finished run: it has no result.json.") from None
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{path} is damaged. Run the study again to rewrite it.") from None
    if version > RESULT_FORMAT:
        raise InputError(f"{path} has format {version}. Upgrade tsforecast to open it.")
    return result


def best_params_of(folder: Path) -> dict[str, Any]:
    return read_result(folder)["best"]["params"]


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
    _write_json(folder / RECORD_FILE, record)


def read_comparison(folder: Path) -> ComparisonRecord:
    path = folder / RECORD_FILE
    try:
        record: ComparisonRecord = json.loads(path.read_text(encoding="utf-8"))
        version = int(record["format"])
        record["id"]  # another program's compare.json lacks it
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} is damaged, or is not a comparison's. Restore it, or choose another --out."
        ) from None
    if version > COMPARISON_FORMAT:
        raise InputError(f"{path} has format {version}. Upgrade tsforecast to open it.")
    return record


def _write_json(path: Path, record: Record | ComparisonRecord) -> None:
    write_text(path, json.dumps(record, indent=2, ensure_ascii=False, allow_nan=False) + "\n")
