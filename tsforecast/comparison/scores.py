"""The results table: each contender's and baseline's scores on each data set, seed by seed."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from tsforecast._base.messages import some
from tsforecast._base.notes import note
from tsforecast._base.rounding import decimals_for, with_decimals
from tsforecast.comparison.design import PlannedRun, role_of
from tsforecast.comparison.grid import SEED
from tsforecast.comparison.ranking import label_of
from tsforecast.evaluation.scores import metric_name
from tsforecast.plugin.metric import Metric
from tsforecast.results.record import Record
from tsforecast.results.run import FINAL_MODEL

NO_SCORE = "no score"
_DIGITS = 4  # of the lowest score on a data set; the others get as many decimals


@dataclass(frozen=True)
class Replicate:
    """One seed's result of a contender or a baseline."""

    score: float
    """NaN if the run failed."""
    run: PlannedRun
    folder: Path
    model: str
    """Its name within that run."""


@dataclass
class Task:
    """One data set under one condition."""

    data: str
    condition: str
    run: PlannedRun
    """Any of its runs. They share the metric and the holdout."""
    contenders: dict[str, dict[str, Replicate]] = field(default_factory=dict)
    """By name, then by seed."""
    baselines: dict[str, dict[str, Replicate]] = field(default_factory=dict)

    @property
    def label(self) -> str:
        return ", ".join(filter(None, (self.data, self.condition))) or self.run.data_name

    @property
    def metric(self) -> Metric:
        return self.run.config.metric

    @property
    def models(self) -> dict[str, dict[str, Replicate]]:
        return self.contenders | self.baselines

    def scores(self, name: str, seed: str | None = None) -> list[float]:
        replicates = self.contenders.get(name) or self.baselines.get(name, {})
        return [each.score for key, each in replicates.items() if seed in (None, key)] or [np.nan]

    def loss(self, name: str, seed: str | None = None) -> float:
        """The mean score or one seed's, signed so that lower is better. Infinite without one."""
        mean = float(np.mean(self.scores(name, seed)))
        if np.isnan(mean):
            return np.inf
        return -mean if self.metric.higher_is_better else mean

    @cached_property
    def losses(self) -> dict[str, float]:
        """Of the models that have a score."""
        return {name: self.loss(name) for name in self.models if self.loss(name) < np.inf}

    def is_best(self, name: str) -> bool:
        return name in self.losses and self.losses[name] == min(self.losses.values())

    def text(self, name: str) -> str:
        """The mean, and the standard deviation over the seeds if they differ."""
        scores = self.scores(name)
        if np.isnan(scores).any():
            return NO_SCORE
        decimals = decimals_for(min(map(abs, self.losses.values())) or 1, _DIGITS)
        text = with_decimals(float(np.mean(scores)), decimals)
        if len(set(scores)) > 1:
            text += f" ± {with_decimals(float(np.std(scores, ddof=1)), decimals)}"
        return text


@dataclass(frozen=True)
class ScoreTable:
    score: str
    """Which: holdout, or validation if no run has that."""
    tasks: list[Task]

    @property
    def names(self) -> list[str]:
        """The contenders, then the baselines."""
        contenders = [name for task in self.tasks for name in task.contenders]
        baselines = [name for task in self.tasks for name in task.baselines]
        return list(dict.fromkeys([*contenders, *baselines]))

    @property
    def caption(self) -> str:
        metrics = ", ".join(dict.fromkeys(metric_name(task.metric) for task in self.tasks))
        seeds = max(len(each) for task in self.tasks for each in task.contenders.values())
        spread = f": mean ± standard deviation over {seeds} seeds" if seeds > 1 else ""
        return f"{self.score.capitalize()} {metrics}{spread}"

    def rows(self) -> list[list[str]]:
        """The header, then a row for each of `names`."""
        header = ["", *(task.label for task in self.tasks)]
        return [header, *([name, *(task.text(name) for task in self.tasks)] for name in self.names)]


def contender_names(runs: Sequence[PlannedRun]) -> list[str]:
    """Of each run, as the main ranking names it."""
    keys = dict.fromkeys(key for run in runs for key in run.labels if role_of(key) == "contender")
    varied = [key for key in keys if len({run.labels.get(key) for run in runs}) > 1]
    return [label_of(run.labels, varied or list(keys)) or "the study" for run in runs]


def baseline_label(name: str) -> str:
    """A contender may have the same name."""
    return f"{name} baseline"


def score_table(
    runs: Sequence[PlannedRun], records: Mapping[str, Record], folder: Path
) -> ScoreTable:
    """`records` lacks the runs that failed. `folder` holds the runs' folders."""
    has_holdout = any(record["holdout"] for record in records.values())
    tasks: dict[tuple[str, str], Task] = {}
    for run, contender in zip(runs, contender_names(runs), strict=True):
        data = label_of(run.labels, [key for key in run.labels if role_of(key) == "data"])
        condition = label_of(run.labels, [key for key in run.labels if role_of(key) == "condition"])
        task = tasks.setdefault((data, condition), Task(data, condition, run))
        seed = run.labels.get(SEED, "")
        record = records.get(run.name)
        score = np.nan
        if record:
            metric = record["metric"]
            score = (
                record["holdout"].get(metric, np.nan) if has_holdout else record["best"]["score"]
            )
            # Every contender's run has the baselines. Those of the first stand for all.
            for name, scores in record["baselines"].items():
                if name in record.get("matched", {}):
                    continue  # it has blanks, so its score is on other values than the rest
                replicate = Replicate(scores.get(metric, np.nan), run, folder / run.name, name)
                task.baselines.setdefault(baseline_label(name), {}).setdefault(seed, replicate)
        replicate = Replicate(score, run, folder / run.name, FINAL_MODEL)
        task.contenders.setdefault(contender, {})[seed] = replicate
    table = ScoreTable("holdout" if has_holdout else "validation", list(tasks.values()))
    _note_winning_baselines(table)
    return table


def _note_winning_baselines(table: ScoreTable) -> None:
    for name in table.names:
        won = [
            f"[{task.label}]"
            for task in table.tasks
            if name in task.baselines and task.loss(name) < min(map(task.loss, task.contenders))
        ]
        if won:
            note(
                f"The {name} scores better than every contender on {some(won)}.",
                code="baseline-wins",
            )
