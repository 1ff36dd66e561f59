"""Writes an ordinary study to suit the data. It decides nothing from the holdout's values."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.errors import InputError
from tsforecast.config.defaults import MANY_SERIES, default_holdout
from tsforecast.data import find_seasons
from tsforecast.study.api import Study
from tsforecast.study.preparing import load_data

_FEWEST_VALUES = 5
_PARTNERS = {"ets": 7, "theta": 4}  # with the fewest values that each can be fitted on
_VALIDATION_SHARE, _MOST_ORIGINS, _ORIGINS_FOR_MANY = 0.25, 60, 3
_MOST_LAGS = 60
_FEWEST_FOR_LSSVM = 150
_ROWS_FOR_A_FULL_SHARE = 300
_INTERMITTENT_ZEROS = 1 / 3


@dataclass(frozen=True)
class _Outline:
    """What the design depends on."""

    count: int
    length: int
    """Of a typical series, without its holdout."""
    horizon: int
    """That trials are scored on."""
    season: int
    intermittent: bool

    @property
    def many(self) -> bool:
        return self.count >= MANY_SERIES


def auto(
    data: Any,
    horizon: int,
    *,
    holdout: int | float | None = None,
    overrides: Mapping[str, Any] | None = None,
    **options: Any,
) -> Study:
    """A study for a path, a pandas Series or DataFrame, or an array. Call its `run`.

    `options` are keys of a study's `data`, such as `time`, `value`, `id` and `season`.
    `overrides` sets dotted keys of the finished study, such as `{"tracking": False}`.
    """
    is_path = isinstance(data, str | os.PathLike)
    source = ({"path": os.fspath(data)} if is_path else {"frame": data}) | options
    name = Path(data).name.partition(".")[0].strip("-") if is_path else ""
    draft = Study(data=source, horizon=horizon, holdout=holdout, model="naive")
    dataset, asked = load_data(draft._spec, future=0), draft._spec.keys
    lengths, seasons = [len(series) for series in dataset.series], dataset.series[0].seasons
    typical, notes = int(np.median(lengths)), []

    held = asked.holdout
    if isinstance(held, float):
        held = max(round(held * typical), 1)
    elif held is None:
        held = default_holdout(typical, asked.horizon, len(lengths))
        if typical - held - asked.horizon < max(_PARTNERS.values()):
            held = 0
            notes.append("The data is too short to spare a holdout, so nothing here is unbiased.")
    if max(lengths) - held < _FEWEST_VALUES:
        raise InputError(
            f"The data has {max(lengths)} observations, and {_FEWEST_VALUES + held} are needed. "
            f"Give more history{', or lower the holdout' if held else ''}."
        )
    histories = [s.values[: len(s) - held] for s in dataset.series if len(s) > held + 1]
    may_look = seasons or not ("season" in options or dataset.calendars[0].dated)
    if may_look and (found := find_seasons(histories, seasons)) != seasons:
        seasons, source["season"] = found, list(found)
        notes.append(f"The values show a season of {' and of '.join(map(str, found))}.")

    length = max(typical - held, _FEWEST_VALUES)
    tried = min(asked.horizon, max(length - max(_PARTNERS.values()), 1))
    if tried < asked.horizon:
        notes.append(f"The data is so short that trials are scored only up to step {tried}.")
    if intermittent := bool(np.median([_zero_share(h) for h in histories]) > _INTERMITTENT_ZEROS):
        notes.append(
            "Many values are zero, so the study minimises the squared error (rmsse) and forecasts "
            "the mean. The absolute error would favour forecasting zero."
        )
    season = seasons[0] if seasons else 1
    design = _design(_Outline(len(lengths), length, tried, season, intermittent))
    design["validation"]["horizon"] = tried if tried < asked.horizon else None
    keys = {
        "name": name or "auto",
        "data": source,
        "horizon": asked.horizon,
        "holdout": held,
        "nonnegative": True,
        **design,
    }
    return draft._revised(keys, overrides or {}, notes)


def _zero_share(values: Floats) -> float:
    """Zeros before the first other value are a late start, and do not count."""
    started = np.trim_zeros(values, "f")
    return float((started == 0).mean()) if len(started) else 0.0


def _design(outline: _Outline) -> dict[str, Any]:
    before_last_origin = outline.length - outline.horizon
    partners = [name for name, fewest in _PARTNERS.items() if fewest <= before_last_origin]
    room = before_last_origin - max(_PARTNERS[name] for name in partners)
    span = max(min(int(_VALIDATION_SHARE * outline.length) - outline.horizon // 2, room), 0)
    origins = min(span + 1, _ORIGINS_FOR_MANY if outline.many else _MOST_ORIGINS)
    # Spread out, the origins of one long series meet more than one stretch of it.
    step = 1 if outline.many else min(max(span // origins, 1), max(outline.horizon // 4, 1))
    with_lssvm = not outline.many and outline.length >= _FEWEST_FOR_LSSVM
    rows = outline.count * before_last_origin
    kernel_share = 0.5 * min(max(rows / _ROWS_FOR_A_FULL_SHARE, 0.4), 1)
    models = [_pooled(outline), _lssvm(outline, span)] if with_lssvm else [_pooled(outline)]
    return {
        "metric": "rmsse" if outline.intermittent else "mase",
        "validation": {"origins": origins, "step": step, "refit": "never"},
        "search": {"name": "tpe", "trials": 64 if with_lssvm else 12},
        "model": {"choice": models} if with_lssvm else models[0],
        "baselines": [] if outline.many else ["theta"],
        "ensemble": {
            "top": 4,
            "method": "weighted",
            "partners": partners,
            "partner_share": round(1 - kernel_share, 2),
        },
    }


def _pooled(outline: _Outline) -> dict[str, Any]:
    most = min(max(2 * outline.season, 8), _MOST_LAGS)
    return {
        "name": "pooled",
        "lags": {"int": [max(most // 3, 2), most]},
        "gamma": {"log": [0.05, 3]},
        "kernel": {"name": "rbf", "sigma": {"log": [0.7, 2.5]}},
        "loss": "squared" if outline.intermittent else "absolute",
        "log": {"choice": [True, False]},
        "scale_memory": {"float": [0.4, 0.85]},
        **({"season_memory": {"float": [0.55, 0.9]}} if outline.season > 1 else {}),
    }


def _lssvm(outline: _Outline, span: int) -> dict[str, Any]:
    fitted_on = outline.length - outline.horizon - span
    seasonal = 1 < outline.season <= fitted_on // 4
    first = ["identity", "difference", *(["seasonal_difference"] if seasonal else [])]
    return {
        "name": "lssvm",
        "lags": {"int": [2, max(min(max(outline.season + 1, 16), _MOST_LAGS, fitted_on // 5), 2)]},
        "gamma": {"log": [0.1, 1e4]},
        "kernel": {"name": "rbf", "sigma": {"log": [1, 30]}},
        "transforms": [{"choice": first}, "standardize"],
        "max_rows": 1500,
    }
