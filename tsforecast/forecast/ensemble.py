"""Joins the chosen models' forecasts for each series, with a fallback where none has one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import RunError
from tsforecast._base.messages import names
from tsforecast.evaluation.backtest import Backtest
from tsforecast.evaluation.weighting import discounted
from tsforecast.forecast.forecaster import Member, blend
from tsforecast.forecast.refit import Forecasts, forecasts_of
from tsforecast.plugin.model import Model
from tsforecast.search.job import Job
from tsforecast.space.tree import name_of

_STAGE_WORDS = {"holdout": "on the holdout", "final": "in the final forecast"}


@dataclass(frozen=True)
class Share:
    label: str
    weight: float
    model: Model
    forecasts: dict[int, Forecasts]


@dataclass(frozen=True)
class Blended:
    validation: Backtest | None
    holdout: Backtest | None
    members: list[Member]
    forecast: Floats


def reweighted(job: Job, shares: Sequence[Share], indexes: Sequence[int]) -> list[Share]:
    """The shares, discounted by their validation errors on these series."""
    columns = []
    for index in indexes:
        series, backtests = job.searched[index], [s.forecasts[index].validation for s in shares]
        done = [backtest for backtest in backtests if backtest is not None]
        if len(done) < len(shares):
            continue
        if len(indexes) > 1:
            columns.append([job.loss(b.score(series, job.metric) or 0.0) for b in done])
        else:
            losses = np.abs([b.errors(series) for b in done]) ** job.metric.error_power
            columns += list(np.nansum(losses, axis=2).T)
    if not columns:
        return list(shares)
    overlap = 1 if len(indexes) > 1 else max(job.layout.horizon / job.layout.validation.step, 1)
    weights = discounted(np.array([s.weight for s in shares]), np.array(columns).T, overlap)
    return [replace(s, weight=float(w)) for s, w in zip(shares, weights, strict=True) if w > 0]


class Blender:
    def __init__(self, job: Job, owner: str) -> None:
        self._job, self._owner = job, owner
        self._ids_by_trouble: dict[str, list[str]] = defaultdict(list)

    def blend(self, shares: Sequence[Share], index: int) -> Blended:
        validated = [(s.weight, b) for s in shares if (b := s.forecasts[index].validation)]
        finals = [
            (share, final)
            for share in self._able(shares, index, "final")
            if (final := share.forecasts[index].final)
        ]
        return Blended(
            _mean_of(validated),
            self.holdout(shares, index),
            [Member(share.weight, share.model, fitted) for share, (fitted, _) in finals],
            blend([share.weight for share, _ in finals], [forecast for _, (_, forecast) in finals]),
        )

    def holdout(self, shares: Sequence[Share], index: int) -> Backtest | None:
        if self._job.layout.holdout_plan(len(self._job.collection[index])) is None:
            return None
        able = self._able(shares, index, "holdout")
        return _mean_of([(s.weight, b) for s in able if (b := s.forecasts[index].holdout)])

    def notes(self) -> list[str]:
        return [f"Series {names(ids)}: {why}" for why, ids in self._ids_by_trouble.items()]

    def _able(self, shares: Sequence[Share], index: int, stage: str) -> list[Share]:
        job, series, where = self._job, self._job.collection[index], _STAGE_WORDS[stage]
        unable = [share for share in shares if stage in share.forecasts[index].problems]
        reason = unable[0].forecasts[index].problems[stage] if unable else "too short or constant"
        if len(unable) < len(shares):
            for share in unable:
                reason = share.forecasts[index].problems[stage].rstrip(".")
                self._ids_by_trouble[f"{share.label} is left out {where} ({reason})."].append(
                    series.id
                )
            return [share for share in shares if stage not in share.forecasts[index].problems]
        if not job.many:
            raise RunError(f"{self._owner} failed {where}: {reason}")
        model = job.fallback(len(series) - (job.layout.holdout if stage == "holdout" else 0))
        name = name_of(type(model))
        trouble = (
            f"the fallback {name} replaces {self._owner.lower()} {where} ({reason.rstrip('.')})."
        )
        self._ids_by_trouble[trouble].append(series.id)
        return [Share(name, 1.0, model, {index: forecasts_of(job, model, index)})]


def _mean_of(weighted: list[tuple[float, Backtest]]) -> Backtest | None:
    if not weighted:
        return None
    forecasts = blend([weight for weight, _ in weighted], [b.forecasts for _, b in weighted])
    return replace(weighted[0][1], forecasts=forecasts)
