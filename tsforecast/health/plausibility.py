"""Judges a forecast against the history that it continues."""

import numpy as np

from tsforecast._base.arrays import Floats
from tsforecast._base.series import Series

_FEWEST = 6
LEAST_MARGIN = 0.5  # how far beyond its range a series may always go, as a share of that range
_TREND_MARGIN = 3.0  # and further, in multiples of its mean pace
_BLOCKS, _STEADY, _FLAT = 6, 0.4, 0.25


def plausible_range(history: Series, max_lead: int) -> tuple[float, float]:
    """The history's range, widened by half, and further as far as a trend gives a reason."""
    values = history.values
    low, high = float(values.min()), float(values.max())
    if len(values) < _FEWEST or low == high or _covariates_are_new(history, max_lead):
        return -np.inf, np.inf
    span = high - low
    margin = span * LEAST_MARGIN + span * _TREND_MARGIN * max_lead / len(values)
    lowest, highest = low - margin, high + margin
    # A series that is still setting records may go on at its recent pace, compounded.
    recent = min(max(max_lead, history.season), len(values) // 2)
    earlier_low, earlier_high = values[:-recent].min(), values[:-recent].max()
    pace = 2 * max(max_lead / recent, 1)
    lowest -= pace * (earlier_low - low)
    if np.median(values[-recent:]) > np.median(values[:-recent]):
        highest += pace * (high - earlier_high)
        if earlier_high > 0:
            highest = max(
                highest, high * float(np.exp(min(pace * np.log(high / earlier_high), 50)))
            )
    return lowest, highest


def _covariates_are_new(history: Series, max_lead: int) -> bool:
    """Whether a known covariate is about to go far beyond its range, which is a reason too."""
    given = [column.kind != "calendar" for column in history.known_columns]
    if not any(given):
        return False
    past, future = np.split(history.known[: len(history) + max_lead, given], [len(history)])
    low, high = past.min(axis=0), past.max(axis=0)
    margin = LEAST_MARGIN * (high - low)
    return bool(((future < low - margin) | (future > high + margin)).any())


def ignores_trend(history: Series, forecast: Floats, gap: int) -> bool:
    """Whether the series has risen or fallen steadily, and the forecast does not go on."""
    season, values = history.season, history.values
    wanted = min(max(len(forecast), 8), len(values) // _BLOCKS)
    block = max(wanted // season, 1) * season
    blocks = min(len(values) // block, _BLOCKS)
    if block < 2 or blocks < (3 if block >= 12 else _BLOCKS):
        return False
    recent = values[-blocks * block :]
    steps = np.diff(recent.reshape(blocks, block).mean(axis=1))
    if not steps.mean() or (steps / steps.mean()).min() < _STEADY:
        return False
    slope, leads = steps.mean() / block, gap + np.arange(len(forecast))
    # Each forecast is compared with the last value of the same phase, in the later half.
    change = (forecast - values[-season:][leads % season])[len(leads) // 2 :].mean()
    expected = slope * season * (leads // season + 1)[len(leads) // 2 :].mean()
    noise = np.std(recent[season:] - recent[:-season])
    return bool(abs(expected) > 2 * noise and change / expected < _FLAT)
