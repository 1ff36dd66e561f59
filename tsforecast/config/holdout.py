"""How long the holdout is by default, and how long the data would let it be."""

import math
from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.panel import by_seasons
from tsforecast._base.series import Series
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.splits import Splits

DEFAULT_SHARE = 0.2
MANY_SERIES = 20

_MOST_ORIGINS = 200
_ORIGINS_FOR_POWER = 24  # with fewer, a test finds only large gains
_LENGTH_PER_HOLDOUT = 3
_SHORT_SERIES_PERCENT = 10  # how many series a longer holdout may take out of the search
_MOST_FITS, _MOST_FORECASTS = 5_000, 1_000_000  # of one model, over all series


def default_holdout(collection: Sequence[Series], splits: Splits) -> int:
    """A fifth of the data, or for many series one horizon; more if that makes a verdict possible.

    `splits` says what the search needs. Its own holdout plays no part.
    """
    lengths, max_lead = np.array([len(series) for series in collection]), splits.max_lead
    origins = 1
    if len(lengths) < MANY_SERIES:
        share = int(DEFAULT_SHARE * int(np.median(lengths)))
        origins = min(max(share - max_lead + 1, 1), _MOST_ORIGINS)
    fewest = fewest_origins(max_lead)
    wanted = max(fewest, _ORIGINS_FOR_POWER)
    # The search on one series has nothing else to learn from, so it gives way only if it must.
    if origins < (wanted if len(lengths) > 1 else fewest):
        affordable = _MOST_FORECASTS // (len(lengths) * splits.horizon)
        if splits.validation.refit != "never":
            affordable = min(affordable, _MOST_FITS // len(lengths))
        spare = _spare(lengths, _commonest_season(collection), splits) - max_lead + 1
        longer = min(wanted, spare, affordable)
        origins = longer if longer >= max(fewest, origins) else origins
    return origins + max_lead - 1


def observations_lacking(collection: Sequence[Series], splits: Splits, holdout: int) -> int:
    """How many more observations each series needs before it can spare this holdout."""
    lengths, more = np.array([len(series) for series in collection]), 0
    season = _commonest_season(collection)
    while (short_by := holdout - _spare(lengths + more, season, splits)) > 0:
        more += short_by
    return more


def _commonest_season(collection: Sequence[Series]) -> int:
    return by_seasons(collection)[0][0].season


def _spare(lengths: Ints, season: int, splits: Splits) -> int:
    """The longest holdout that leaves the search two thirds of the data, and enough to fit on."""
    validation, fit = splits.validation, max(splits.min_length, 2 * season)
    searched = fit + ((validation.origins or 1) - 1) * validation.step + splits.validation_max_lead
    if validation.scheme == "in_sample":
        searched = max(searched, math.ceil(splits.min_length / validation.fit_fraction) + 1)
    # Series that are too short for even the shortest holdout have nothing to lose.
    usable = lengths[lengths >= min(searched + splits.max_lead, lengths.max())]
    short = int(np.percentile(usable, _SHORT_SERIES_PERCENT, method="lower"))
    return min(int(np.median(lengths)) // _LENGTH_PER_HOLDOUT, short - searched)
