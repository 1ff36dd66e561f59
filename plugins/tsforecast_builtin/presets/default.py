"""The preset that `auto` uses unless it is given another."""

import math
from collections import Counter
from typing import Any

import numpy as np

from tsforecast.plugin import InputError, Preset, Profile, note
from tsforecast_builtin.presets import traits
from tsforecast_builtin.presets.adjustments import adjusted, adjustments
from tsforecast_builtin.presets.families import Family, offered, spare_cost

# Tuning gains little, except for lssvm on a long series with little noise.
_WORK = {"fast": 0, "normal": 4, "best": 120}  # what it may cost, as in `Family.cost`
_TRIALS = {"fast": 0, "normal": 4, "best": 80}  # trials after each model's first
# The same, if the portfolio tunes lssvm, or the user gives the model.
_TRIALS_FOR_LAG_MODELS = {"fast": 16, "normal": 64, "best": 240}
_TRIALS_PER_MODEL = 4  # for a strategy that, unlike portfolio, does not try each model in turn
_MOST_WINDOWS = 24  # horizons that the validation may span
_FEWEST_SPANNED = 200  # values that it may span, however short the horizon
_VALIDATION_FORECASTS = 40_000  # for all series together, which sets the origins of a few series
_FEWEST_ORIGINS = 16  # for a few series, however long the horizon
_MOST_ORIGINS = 60  # for a few series, however short the horizon
_FREQUENT_PANEL_ORIGINS = 6  # for a panel of weekly or finer series, about a horizon apart
_PANEL_ORIGINS = 3  # for any other panel, whose series are short
_FEWEST_RACED_SERIES = 8  # a race of fewer drops models on thin evidence
_FEWEST_RACED_VALUES = 30_000  # in all series together; on fewer, a race saves little time


class Default(Preset):
    """A portfolio of the models that suit the data, raced, tuned and stacked by backtest."""

    name = "default"

    def design(self, profile: Profile) -> dict[str, Any]:
        origins, stride = _origins(profile)
        families = offered(profile, origins, stride)
        _check_model_overrides(profile, families)
        transforms = adjustments(profile)
        return traits.common_keys(profile) | {
            "validation": traits.validation_keys(profile, origins, stride),
            "search": _search(profile, families),
            "model": {"choice": [adjusted(family.model, transforms) for family in families]},
            "ensemble": _ensemble(profile),
        }


def _is_overridden(profile: Profile, *keys: str) -> bool:
    return any(key in profile.overridden for key in keys)


def _check_model_overrides(profile: Profile, families: list[Family]) -> None:
    """A key such as `model.lags` does not say which model of the portfolio it is for."""
    if _is_overridden(profile, "model"):
        return
    for key in profile.overridden:
        section, _, parameter = key.partition(".")
        if section == "model" and parameter.partition(".")[0] != "choice":
            models = ", ".join(
                f"{index} is {each.model['name']}" for index, each in enumerate(families)
            )
            raise InputError(
                f"{key} does not say which of auto's models it is for. To change one of them, "
                f"write model.choice.N.{parameter}, where N = {models}. To use one model in place "
                "of them all, set model too, as in --set model=lssvm."
            )


def _search(profile: Profile, families: list[Family]) -> dict[str, Any]:
    races = (
        profile.series_count >= _FEWEST_RACED_SERIES
        and profile.series_count * profile.length >= _FEWEST_RACED_VALUES
        and not _is_overridden(profile, "search.prune", "objectives", "tuning")
    )
    needs_tuning = _is_overridden(profile, "model") or any(
        "tune" in family.model.values() for family in families
    )
    tuning_trials = (_TRIALS_FOR_LAG_MODELS if needs_tuning else _TRIALS)[profile.effort]
    search: dict[str, Any] = {"race": races, "trial_seconds": 3600}
    if _is_overridden(profile, "search.name", "objectives", "model"):
        # Without a name, the study takes its default strategy.
        return search | {"trials": _TRIALS_PER_MODEL * len(families) + tuning_trials}
    search |= {"name": "portfolio", "trials": len(families) + tuning_trials}
    if any(key.partition(".")[0] == "model" for key in profile.overridden):
        return search  # the costs are estimates for the models as they are offered
    if profile.effort == "best" and not any(_has_ranges(family.model) for family in families):
        note(
            "The models that suit this data have nothing to tune, so effort changes nothing.",
            code="nothing-to-tune",
        )
    search["costs"] = _costs(families)
    if not _is_overridden(profile, "search.trials"):
        wanted = _WORK[profile.effort] + (_WORK["normal"] if needs_tuning else 0)
        search["work"] = round(min(wanted, max(spare_cost(profile, families), 0)), 2)
    return search


def _ensemble(profile: Profile) -> dict[str, Any]:
    if _is_overridden(profile, "pick.trial", "model"):  # that model need not be a choice
        return {}
    per_series = not _is_overridden(profile, "ensemble.method")  # only stacked can use it
    patterns = not _is_overridden(profile, "ensemble.partners")  # a plan may know what is to come
    return {"per_family": True, "method": "stacked", "per_series": per_series, "patterns": patterns}


def _has_ranges(model: dict[str, Any]) -> bool:
    return any(isinstance(value, dict) or value == "tune" for value in model.values())


def _origins(profile: Profile) -> tuple[int, int]:
    """How many validation origins, and their stride.

    Weights need a long stretch of time. But the models are fitted before it, and those that learn
    across short series lose much with each value that it takes from them.
    """
    horizon = traits.scored_horizon(profile)
    series_count = profile.series_count
    span = min(traits.origin_span(profile), max(_MOST_WINDOWS * horizon, _FEWEST_SPANNED))
    if series_count < traits.MANY_SERIES:
        affordable = _VALIDATION_FORECASTS // (series_count * horizon)
        max_origins = int(np.clip(affordable, _FEWEST_ORIGINS, _MOST_ORIGINS))
    elif traits.is_frequent(profile):
        max_origins = _FREQUENT_PANEL_ORIGINS
        span = min(span, max_origins * horizon)
    else:
        max_origins = _PANEL_ORIGINS
        span = min(span, max_origins - 1)
    # Validation must reach back past an off season, in which nothing is scored.
    span = min(span + traits.final_gap(profile), traits.room_for_origins(profile))
    origins = min(span + 1, max_origins)
    stride = max(span // origins, 1)
    while stride > 1 and math.gcd(stride, traits.season_of(profile)) > 1:
        stride -= 1  # so that the origins meet every phase of the season
    return origins, stride


def _costs(families: list[Family]) -> dict[str, float]:
    """Each family's cost by its option's label: the name, numbered if it repeats."""
    costs = {}
    seen = Counter[str]()
    for number, family in enumerate(families, 1):
        name = family.model["name"]
        costs[f"{name}_{number}" if seen[name] else name] = max(round(family.cost, 2), 0.01)
        seen[name] += 1
    return costs
