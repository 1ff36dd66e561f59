"""The preset that `auto` uses unless it is given another."""

from typing import Any

import numpy as np

from tsforecast.plugin import Floats, Preset, Profile, note
from tsforecast_builtin.presets.calendar_models import calendar_keys, has_calendar

_PARTNERS = {"ets": 7, "theta": 4}  # with the fewest values that each can be fitted on
_MODEL_KEYS = ("model", "ensemble.partners.")
_MANY_SERIES = 20
_VALIDATION_SHARE, _MOST_ORIGINS, _ORIGINS_FOR_MANY = 0.25, 60, 3
_MOST_LAGS = 60
_FEWEST_FOR_LSSVM = 150
_ROWS_FOR_A_FULL_SHARE = 300
_INTERMITTENT_ZEROS = 1 / 3


class Default(Preset):
    """Combines the kernel models with ETS and Theta, and adds calendar models where they apply."""

    name = "default"

    def design(self, profile: Profile) -> dict[str, Any]:
        length, many = profile.length, profile.series_count >= _MANY_SERIES
        season = profile.seasons[0] if profile.seasons else 1
        horizon = min(profile.horizon, max(length - max(_PARTNERS.values()), 1))
        if horizon < profile.horizon:
            note(f"The data is so short that trials are scored only up to lead time {horizon}.")
        zero_shares = [_zero_share(series.values) for series in profile.series]
        intermittent = bool(np.median(zero_shares) > _INTERMITTENT_ZEROS)
        if intermittent and "metric" not in profile.overridden:
            note(
                "Many values are zero, so the study minimises the squared error (rmsse) and "
                "forecasts the mean. The absolute error would favour forecasting zero."
            )

        last_origin = length - horizon
        partners = [name for name, fewest in _PARTNERS.items() if fewest <= last_origin]
        room = last_origin - max(_PARTNERS[name] for name in partners)
        span = max(min(int(_VALIDATION_SHARE * length) - horizon // 2, room), 0)  # of the origins
        origins = min(span + 1, _ORIGINS_FOR_MANY if many else _MOST_ORIGINS)
        # A longer stride spreads the origins of a long series over more of its history.
        stride = 1 if many else min(max(span // origins, 1), max(horizon // 4, 1))

        models = [_pooled(season, intermittent)]
        if not many and length >= _FEWEST_FOR_LSSVM:
            models.append(_lssvm(season, fitted_on=last_origin - span))
        # With few rows to learn from, the kernel models get less than half of the weight.
        rows = profile.series_count * last_origin
        kernel_share = 0.5 * min(max(rows / _ROWS_FOR_A_FULL_SHARE, 0.4), 1)
        keys = {
            "metric": "rmsse" if intermittent else "mase",
            "nonnegative": True,
            "cleaning": True,
            "validation": {
                "origins": origins,
                "step": stride,
                "refit": "never",
                "horizon": horizon if horizon < profile.horizon else None,
            },
            "search": {"name": "tpe", "trials": 64 if len(models) > 1 else 12},
            "model": {"choice": models} if len(models) > 1 else models[0],
            "baselines": [] if many else ["theta"],
            "ensemble": {
                "top": 4,
                "method": "weighted",
                "partners": partners,
                "partner_share": round(1 - kernel_share, 2),
            },
        }
        # An override such as model.lags is written for the models above, and fits no others.
        edits_models = any(key.startswith(_MODEL_KEYS) for key in profile.overridden)
        if not edits_models and has_calendar(profile, fitted_on=last_origin - span):
            return keys | calendar_keys(profile, intermittent)
        return keys


def _zero_share(values: Floats) -> float:
    """Zeros before the first other value are a late start, and do not count."""
    started = np.trim_zeros(values, "f")
    return float((started == 0).mean()) if len(started) else 0.0


def _pooled(season: int, intermittent: bool) -> dict[str, Any]:
    most = min(max(2 * season, 8), _MOST_LAGS)
    return {
        "name": "pooled",
        "lags": {"int": [max(most // 3, 2), most]},
        "gamma": {"log": [0.05, 3]},
        "kernel": {"name": "rbf", "sigma": {"log": [0.7, 2.5]}},
        "loss": "squared" if intermittent else "absolute",
        "log": {"choice": [True, False]},
        "scale_memory": {"float": [0.4, 0.85]},
        **({"season_memory": {"float": [0.55, 0.9]}} if season > 1 else {}),
    }


def _lssvm(season: int, fitted_on: int) -> dict[str, Any]:
    seasonal = 1 < season <= fitted_on // 4
    first = ["identity", "difference", *(["seasonal_difference"] if seasonal else [])]
    return {
        "name": "lssvm",
        "lags": {"int": [2, max(min(max(season + 1, 16), _MOST_LAGS, fitted_on // 5), 2)]},
        "gamma": {"log": [0.1, 1e4]},
        "kernel": {"name": "rbf", "sigma": {"log": [1, 30]}},
        "transforms": [{"choice": first}, "standardize"],
        "max_rows": 1500,
    }
