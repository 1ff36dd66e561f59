"""A search's part of the progress line: its trials, and the best score so far."""

from typing import Any

from tsforecast._base import progress
from tsforecast.search.job import Job
from tsforecast.search.store import Trial


def params_text(params: dict[str, Any]) -> str:
    pairs = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}={v}" for k, v in params.items())
    return ", ".join(pairs) or "the model as given"


class Progress:
    def __init__(self, job: Job, label: str, total: int, stored: list[Trial]) -> None:
        self._job = job
        progress.stage(f"Tuning {label}")
        progress.expect(total, "trials", len(stored))
        self.best: Trial | None = None
        for trial in stored:
            self._consider(trial)

    def add(self, trial: Trial) -> None:
        self._consider(trial)
        progress.advance()

    def close(self) -> None:
        progress.clear()

    def _consider(self, trial: Trial) -> None:
        score, best = trial.outcome.score, self.best.outcome.score if self.best else None
        if score is not None and (best is None or self._job.loss(score) < self._job.loss(best)):
            self.best = trial
            progress.detail(f"best {score:.4g}")
