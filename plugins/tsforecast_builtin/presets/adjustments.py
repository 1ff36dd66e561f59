"""The transforms that go before every model of the default preset.

A validation window seldom holds last year's Ramadan, a clock change or a shift of the whole market,
so weights could not find the one model that knows of them. Instead all models get the series
without their effects.
"""

from typing import Any

import numpy as np

from tsforecast.plugin import Profile, Series
from tsforecast_builtin.presets import traits
from tsforecast_builtin.transforms.clock import has_clock_changes
from tsforecast_builtin.transforms.effects import shared_effects
from tsforecast_builtin.transforms.shared_level import FEWEST_CYCLES

_FEWEST_IN_BULK = 500  # series, from which "fast" has no time for a transform of each
_NOISY = 0.1  # as in `_noise`; a calmer series shows a change of its level by itself
_LEAST_NET = 0.9  # of a series' absolute values; less is more than a few returns, so no amounts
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
    effects = ["remove_effects"] if has_holidays or shared_effects(profile.series) else []
    return [*effects, "shared_level"] if _hides_shared_changes(profile, days) else effects


def _hides_shared_changes(profile: Profile, days: float | None) -> bool:
    """Whether it is a panel of noisy amounts whose forecasts are to be added up.

    The level would take in what a covariate explains, and the yearly peaks of weekly or finer
    data, which do not repeat at a fixed lag.
    """
    if days is None or round(days) <= 2 * traits.WEEK_DAYS:
        return False
    if len(profile.series) < traits.MANY_SERIES:
        return False
    if traits.loss_for(profile) != "squared" or profile.series[0].known.size:
        return False
    if profile.length < FEWEST_CYCLES * traits.season_of(profile):
        return False
    if any(each.values.sum() < _LEAST_NET * np.abs(each.values).sum() for each in profile.series):
        return False
    return bool(np.median([_noise(series) for series in profile.series]) > _NOISY)


def _noise(series: Series) -> float:
    """The usual change from the last value or the last season, as a share of the usual value."""
    values = series.values
    lags = [lag for lag in (1, series.season) if lag < len(values)]
    change = min(np.abs(values[lag:] - values[:-lag]).mean() for lag in lags)
    return float(change / (values.mean() or 1))


def adjusted(model: dict[str, Any], transforms: list[str]) -> dict[str, Any]:
    """A model, as a study writes it, with these transforms before its own."""
    if not transforms:
        return model
    usual = _LAG_TRANSFORMS if model["name"] in _LAG_MODELS else []
    return model | {"transforms": [*transforms, *model.get("transforms", usual)]}
