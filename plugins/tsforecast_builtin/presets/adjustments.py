"""The transforms that go before every model of the default preset.

A validation window seldom holds last year's Ramadan or a clock change, so weights could not find
the one model that knows of them. Instead all models get the series without their effects.
"""

from typing import Any

from tsforecast.plugin import Profile
from tsforecast_builtin.presets import traits
from tsforecast_builtin.transforms.clock import has_clock_changes
from tsforecast_builtin.transforms.effects import shared_effects

_FEWEST_IN_BULK = 500  # series, from which "fast" has no time for a transform of each
# These choose their own transforms only if they are given none.
_LAG_MODELS = ("lssvm", "svr")
_LAG_TRANSFORMS = ["stabilize", "smoothing_errors", "standardize"]


def adjustments(profile: Profile) -> list[str]:
    """The transforms that may find something in this data."""
    first = profile.series[0]
    if (
        profile.effort == "fast"
        and profile.series_count >= _FEWEST_IN_BULK
        and not first.known.size
    ):
        return []
    days = traits.typical_days(profile)
    if days is not None and days < 0.9:
        return ["steady_clock"] if has_clock_changes(first) else []
    if traits.is_intermittent(profile):
        return []
    # A holiday may first recur in the holdout, which the profile lacks.
    has_holidays = any(column.kind == "holiday" for column in first.known_columns)
    return ["remove_effects"] if has_holidays or shared_effects(profile.series) else []


def adjusted(model: dict[str, Any], transforms: list[str]) -> dict[str, Any]:
    """A model, as a study writes it, with these transforms before its own."""
    if not transforms:
        return model
    usual = _LAG_TRANSFORMS if model["name"] in _LAG_MODELS else []
    return model | {"transforms": [*transforms, *model.get("transforms", usual)]}
