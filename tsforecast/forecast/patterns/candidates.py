"""The candidates that compete to account for a history.

Each is a regression on time whose errors follow exponential smoothing. The ordinary ones stand for
what any forecasting model does, and the others for a pattern that most models miss.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from tsforecast._base.arrays import Floats, Ints

ORDINARY = ""  # in place of a pattern's name
DAMPING = 0.9  # of a smoothed trend, for each value

# The log-likelihood by which a pattern must beat every ordinary candidate, for each root of the
# number of values. Below it, the ensemble forecast the competitions' earlier data better.
_MARGIN = 2.0
_TREND_MARGIN = 1.0  # less, since a damped trend comes close one step ahead and strays only later
_GROWTH_MARGIN = 0.1  # not for yearly values, whose growth seldom lasts through a horizon
# Models follow slower growth well enough. It must reach this factor over the history, and within
# so many years or values, whichever is longer.
_GROWTH_FACTOR = 2.5
_GROWTH_YEARS = 3
_GROWTH_VALUES = 16
_GROWTH_NOISE = 0.12  # of the values; noisier growth did not last in the competitions' earlier data
_DAYS_IN_WEEKS = (5, 6, 7)  # the seasons of daily data
_WEEKS_IN_YEAR = 52
_FEWEST_SINCE_CHANGE = 6  # values, or two weeks of days; less may be a passing event
_MOST_SINCE_CHANGE = 84  # values; models have adapted to an older change
_FEWEST_REPEATS = 4  # cycles, or values of a second season, that show a repetition to be no chance
_HARMONICS = 6  # of a long season, which give it as much detail as months give a year


class Smoothing(NamedTuple):
    """The shares of an error that the level, the trend and the season take up."""

    level: float
    trend: float = 0.0
    season: float = 0.0


_STEADY = (Smoothing(0.0), Smoothing(0.2))  # most patterns must leave little but noise
WANDERING = (*_STEADY, Smoothing(0.5), Smoothing(1.0))
_TRENDING = (Smoothing(0.4, trend=0.1), Smoothing(0.9, trend=0.5))
_DRIFTING_SEASON = (Smoothing(0.1, season=0.15), Smoothing(0.6, season=0.15))
ONLY_ORDINARY = (*_TRENDING, *_DRIFTING_SEASON)


@dataclass(frozen=True, eq=False)
class Candidate:
    pattern: str
    columns: Floats
    """The regressors, shaped (variants, times, columns). The best variant counts."""
    smoothings: tuple[Smoothing, ...] = _STEADY
    on_logs: tuple[bool, ...] = (False, True)
    period: int = 1
    """Each phase of this period has a level of its own, besides the regressors."""
    margin: float = _MARGIN
    least_effect: float = 0.0
    """The size that the last regressor's coefficient must have for the pattern to matter."""
    most_noise: float = np.inf
    """The largest standard deviation of its errors at which it is trusted."""


@lru_cache(maxsize=1)  # each smoothing asks in turn
def candidates(length: int, horizon: int, season: int) -> list[Candidate]:
    """For a history of some length. Their columns go on through the horizon."""
    times = np.arange(length + horizon)
    level, *lines, trend = _ordinary(times, length)
    plain = [level, *lines, trend, _growth(times, length, season), *_plateaus(times, length)]
    plain += _changes(times, length, season, 1)
    if season == _WEEKS_IN_YEAR:
        plain += _cycles(times, length, week=1)
    seasonal = []
    if season > 1 and length >= 2 * season:
        seasonal = [*plain, replace(level, smoothings=_DRIFTING_SEASON)]
        if season in _DAYS_IN_WEEKS:
            seasonal += [*_changes(times, length, season, season), *_cycles(times, length, season)]
    elif season > 1 and length >= season + _FEWEST_REPEATS:
        name = "a season that has been seen less than twice"
        seasonal = [replace(each, pattern=name, smoothings=_STEADY) for each in (level, *lines)]
        # A level for each of many phases costs too much to win. Waves are cheap, so they must
        # be borne out by half of a second season.
        if season > 2 * _HARMONICS and length >= 1.5 * season:
            plain += [_with_waves(each, times, season) for each in seasonal]
    return plain + [replace(each, period=season) for each in seasonal]


def phases(times: Ints, period: int) -> Floats:
    """A column for each phase, which is 1 at its times."""
    return np.asarray(np.eye(period)[times % period])


def _ordinary(times: Ints, length: int) -> Iterator[Candidate]:
    yield Candidate(ORDINARY, np.empty((1, len(times), 0)), WANDERING)
    yield Candidate(ORDINARY, times[None, :, None] / length, WANDERING, on_logs=(False,))
    # Straight lines again, with noise and a season that grow with them.
    lines = np.log(times / length + np.geomspace(0.03, 3, 8)[:, None])
    yield Candidate(ORDINARY, lines[..., None], WANDERING, on_logs=(True,))
    yield Candidate(ORDINARY, DAMPING ** times[None, :, None], _TRENDING)


def _with_waves(candidate: Candidate, times: Ints, season: int) -> Candidate:
    """With a smooth season among its regressors."""
    angles = 2 * np.pi * np.outer(times, np.arange(1, _HARMONICS + 1)) / season
    waves = np.tile(np.hstack([np.sin(angles), np.cos(angles)]), (len(candidate.columns), 1, 1))
    return replace(candidate, columns=np.concatenate([waves, candidate.columns], axis=-1))


def _growth(times: Ints, length: int, season: int) -> Candidate:
    year = season * _WEEKS_IN_YEAR if season in _DAYS_IN_WEEKS else season
    spans = max(length / max(_GROWTH_VALUES, _GROWTH_YEARS * year), 1)
    return Candidate(
        "compound growth or decay",
        times[None, :, None] / length,
        WANDERING,
        on_logs=(True,),
        margin=_GROWTH_MARGIN if season > 1 else _TREND_MARGIN,
        least_effect=spans * np.log(_GROWTH_FACTOR),
        most_noise=_GROWTH_NOISE,
    )


def _plateaus(times: Ints, length: int) -> Iterator[Candidate]:
    ages = np.arange(2, min(length // 2, _MOST_SINCE_CHANGE) + 1)
    stopped = np.minimum(times, length - 1 - ages[:, None]) / length
    columns = np.stack([stopped, np.log(stopped + 0.1)], axis=-1)
    has_lasted = ages >= _FEWEST_SINCE_CHANGE
    yield Candidate(ORDINARY, columns[~has_lasted])
    yield Candidate("a trend that has stopped", columns[has_lasted], margin=_TREND_MARGIN)
    # Logistic curves on a grid of middles and rates. Their derivatives reach those in between.
    middles = np.linspace(0.1, 0.7, 13)[:, None, None]
    rates = np.geomspace(6, 30, 5)[:, None]
    logits = (rates * (times / length - middles)).reshape(-1, len(times))
    logs = -np.logaddexp(0, -logits)
    curves = np.exp(logs)
    for on_logs, curve, slope in ((True, logs, 1 - curves), (False, curves, curves * (1 - curves))):
        columns = np.stack([curve, slope, slope * logits], axis=-1)
        yield Candidate("a curve that levels off", columns, on_logs=(on_logs,))


def _changes(times: Ints, length: int, season: int, period: int) -> Iterator[Candidate]:
    """A step in each phase of a period. One that is too recent to trust counts as ordinary."""
    ages = np.arange(1, min(length // 2, _MOST_SINCE_CHANGE) + 1)
    steps = (times >= length - ages[:, None])[..., None] * phases(times, period)
    has_lasted = ages >= max(_FEWEST_SINCE_CHANGE, 2 * season if season in _DAYS_IN_WEEKS else 0)
    yield Candidate(ORDINARY, steps[~has_lasted])
    yield Candidate("a new level" if period == 1 else "a changed season", steps[has_lasted])


def _cycles(times: Ints, length: int, week: int) -> Iterator[Candidate]:
    for period in (2 * week, 4 * week):
        if length >= _FEWEST_REPEATS * period:
            yield Candidate(f"a cycle of {period} values", phases(times, period)[None, :, week:])
