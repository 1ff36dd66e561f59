"""A preset that tunes the kernel models on lags, and combines them with ETS and Theta."""

from typing import Any

from tsforecast.plugin import Preset, Profile
from tsforecast_builtin.presets import traits

_PARTNERS = {"ets": traits.FEWEST_FOR_ETS, "theta": traits.FEWEST_FOR_THETA}
_MOST_ORIGINS, _ORIGINS_FOR_MANY = 60, 3
_FEWEST_FOR_LSSVM = 150
_ROWS_FOR_A_FULL_SHARE = 300
_TRIALS = {"fast": 0.5, "normal": 1, "best": 3}


class LagModels(Preset):
    """Tunes `pooled` and `lssvm` with TPE, and averages the best trials with ETS and Theta."""

    name = "lag_models"

    def design(self, profile: Profile) -> dict[str, Any]:
        many, season = profile.series_count >= traits.MANY_SERIES, traits.season_of(profile)
        horizon, span = traits.scored_horizon(profile), traits.origin_span(profile)
        last_origin = profile.length - horizon
        origins = min(span + 1, _ORIGINS_FOR_MANY if many else _MOST_ORIGINS)
        # A longer stride spreads the origins of a long series over more of its history.
        stride = 1 if many else min(max(span // origins, 1), max(horizon // 4, 1))

        models = [_pooled(season, traits.loss_for(profile))]
        if not many and profile.length >= _FEWEST_FOR_LSSVM:
            models.append(_lssvm(season, fitted_on=last_origin - span))
        trials = int((64 if len(models) > 1 else 12) * _TRIALS[profile.effort])
        # With few rows to learn from, the kernel models get less than half of the weight.
        rows = profile.series_count * last_origin
        kernel_share = 0.5 * min(max(rows / _ROWS_FOR_A_FULL_SHARE, 0.4), 1)
        return traits.common_keys(profile) | {
            "validation": traits.validation_keys(profile, origins, stride),
            "search": {"name": "tpe", "trials": trials},
            "model": {"choice": models} if len(models) > 1 else models[0],
            "ensemble": {
                "top": 4,
                "method": "weighted",
                "partners": [name for name, fewest in _PARTNERS.items() if fewest <= last_origin],
                "partner_share": round(1 - kernel_share, 2),
            },
        }


def _pooled(season: int, loss: str) -> dict[str, Any]:
    most = traits.most_pooled_lags(season)
    return {
        "name": "pooled",
        "lags": {"int": [max(most // 3, 2), most]},
        "gamma": {"log": [0.05, 3]},
        "kernel": {"name": "rbf", "sigma": {"log": [0.7, 2.5]}},
        "loss": loss,
        "log": {"choice": [True, False]},
        "scale_memory": {"float": [0.4, 0.85]},
        **({"season_memory": {"float": [0.55, 0.9]}} if season > 1 else {}),
    }


def _lssvm(season: int, fitted_on: int) -> dict[str, Any]:
    seasonal = 1 < season <= fitted_on // 4
    first = ["identity", "difference", *(["seasonal_difference"] if seasonal else [])]
    return {
        "name": "lssvm",
        "lags": {"int": [2, traits.most_lags(season, fitted_on)]},
        "gamma": {"log": [0.1, 1e4]},
        "kernel": {"name": "rbf", "sigma": {"log": [1, 30]}},
        "transforms": [{"choice": first}, "standardize"],
        "max_rows": 1500,
    }
