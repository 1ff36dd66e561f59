"""The preset that `auto` uses unless it is given another."""

import math
from collections import Counter
from typing import Any

import numpy as np

from tsforecast.plugin import Preset, Profile, note
from tsforecast_builtin.presets import traits
from tsforecast_builtin.presets.families import Family, offered, spare_cost
from tsforecast_builtin.presets.lag_models import LagModels

# Overrides of these are written for one tuned model with partners, and do not fit a portfolio.
_DESIGN_KEYS = ("model", "tuning", "objectives", "ensemble.partner", "search.")
_WHOLE_SECTIONS = ("search", "ensemble", "validation", "validation.scheme", "validation.refit")
_BUDGET_KEYS = ("trials", "seed", "batch", "seconds", "trial_seconds", "patience", "race", "work")

# What tuning may cost, in the estimated seconds of `Family.cost`, and in trials. It gains little,
# except for lssvm and svr, which have no setting that is good for most data.
_WORK = {"fast": 0, "normal": 4, "best": 120}
_TRIALS = {"fast": 0, "normal": 4, "best": 80}
_TRIALS_FOR_LAG_MODELS = {"fast": 16, "normal": 64, "best": 240}
_MOST_WINDOWS, _FEWEST_SPANNED = 24, 200  # of validation: in horizons, but at least in values
_FEWEST_RACED_SERIES, _FEWEST_RACED_VALUES = 8, 30_000


class Default(Preset):
    """A portfolio of the models that suit the data, raced, tuned and stacked by backtest."""

    name = "default"

    def design(self, profile: Profile) -> dict[str, Any]:
        if fixed := [key for key in profile.overridden if _fixes_the_design(key)]:
            note(f"{fixed[0]} is set, so the preset lag_models chooses the study.")
            return LagModels().design(profile)
        origins, stride = _origins(profile)
        families = offered(profile, origins, stride)
        # Racing repays only on a large panel. On a small one it drops models on thin evidence.
        values = profile.series_count * profile.length
        races = profile.series_count >= _FEWEST_RACED_SERIES and values >= _FEWEST_RACED_VALUES
        has_lag_models = any(family.model["name"] == "lssvm" for family in families)
        trials = (_TRIALS_FOR_LAG_MODELS if has_lag_models else _TRIALS)[profile.effort]
        wanted = _WORK[profile.effort] + has_lag_models * _WORK["normal"]
        work = round(min(wanted, max(spare_cost(profile, families), 0)), 2)
        if profile.effort == "best" and not any(_has_ranges(f.model) for f in families):
            note("The models that suit this data have nothing to tune, so effort changes nothing.")
        search = {
            "name": "portfolio",
            "trials": len(families) + trials,
            "race": races,
            "costs": _costs(families),
            "work": None if "search.trials" in profile.overridden else work,
            "trial_seconds": 3600,
        }
        per_series = "ensemble.method" not in profile.overridden  # only stacked can use it
        return traits.common_keys(profile) | {
            "validation": traits.validation_keys(profile, origins, stride),
            "search": search,
            "model": {"choice": [family.model for family in families]},
            "ensemble": {"per_family": True, "method": "stacked", "per_series": per_series},
        }


def _fixes_the_design(key: str) -> bool:
    if key.removeprefix("search.") in _BUDGET_KEYS:
        return False
    return key.startswith(_DESIGN_KEYS) or key in _WHOLE_SECTIONS


def _has_ranges(model: dict[str, Any]) -> bool:
    return any(isinstance(value, dict) for value in model.values())


def _origins(profile: Profile) -> tuple[int, int]:
    """How many validation origins, and their stride.

    Weights need a long stretch of time. But the models are fitted before it, and those that learn
    across short series lose much with each value that it takes from them.
    """
    horizon, count = traits.scored_horizon(profile), profile.series_count
    span = min(traits.origin_span(profile), max(_MOST_WINDOWS * horizon, _FEWEST_SPANNED))
    if count < traits.MANY_SERIES:
        most = int(np.clip(40_000 // (count * horizon), 16, 60))
    elif traits.is_frequent(profile):
        most, span = 6, min(span, 6 * horizon)
    else:
        return min(span + 1, 3), 1
    origins = min(span + 1, most)
    stride = max(span // origins, 1)
    while stride > 1 and math.gcd(stride, traits.season_of(profile)) > 1:
        stride -= 1  # so that the origins meet every phase of the season
    return origins, stride


def _costs(families: list[Family]) -> dict[str, float]:
    """By the options' labels. A name that repeats gets its place as a suffix."""
    costs, seen = {}, Counter[str]()
    for place, family in enumerate(families, 1):
        name = family.model["name"]
        costs[f"{name}_{place}" if seen[name] else name] = max(round(family.cost, 2), 0.01)
        seen[name] += 1
    return costs
