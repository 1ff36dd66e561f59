"""How long the holdout is by default, and how long the data would let it be."""

import math
from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.panel import by_seasons
from tsforecast._base.series import Series
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.splits import Splits

DEFAULT_SHARE = 0.2  # of a series, for the holdout; and of the rest, for validation
MANY_SERIES = 20  # with this many, the series supply the evidence, and few origins are needed
_MAX_HOLDOUT_ORIGINS = 200  # more add time and little power
_ORIGINS_FOR_POWER = 24  # with fewer, a test finds only large gains
_MIN_LENGTH_PER_HOLDOUT = 3  # a holdout leaves the search two thirds of a typical series
_SHORT_SERIES_PERCENT = 10  # how many series a longer holdout may take out of the search
_MAX_HOLDOUT_FITS = 5_000  # of one model over all series, to bound the holdout's time
_MAX_HOLDOUT_FORECASTS = 1_000_000  # likewise, for models that are not refitted


def default_holdout(collection: Sequence[Series], splits: Splits) -> int:
    """A fifth of the data, or for many series one horizon; more if that makes a verdict possible.

    `splits` says how much data the search needs. `splits.holdout` is ignored.
    """
    lengths = np.array([len(series) for series in collection])
    max_lead = splits.max_lead
    origins = 1
    if len(lengths) < MANY_SERIES:
        share = int(DEFAULT_SHARE * int(np.median(lengths)))
        origins = min(max(share - max_lead + 1, 1), _MAX_HOLDOUT_ORIGINS)
    fewest = fewest_origins(max_lead)
    wanted = max(fewest, _ORIGINS_FOR_POWER)
    # One series is all that its search has, so its holdout grows only if no test is possible.
    if origins < (wanted if len(lengths) > 1 else fewest):
        affordable = _MAX_HOLDOUT_FORECASTS // (len(lengths) * splits.horizon)
        if splits.validation.refit != "never":
            affordable = min(affordable, _MAX_HOLDOUT_FITS // len(lengths))
        spare = _longest_holdout(lengths, _commonest_season(collection), splits) - max_lead + 1
        longer = min(wanted, spare, affordable)
        if longer >= max(fewest, origins):
            origins = longer
    return origins + max_lead - 1


def observations_lacking(collection: Sequence[Series], splits: Splits, holdout: int) -> int:
    """How many more observations each series needs before it can spare this holdout."""
    lengths = np.array([len(series) for series in collection])
    season = _commonest_season(collection)
    more = 0
    while True:
        short_by = holdout - _longest_holdout(lengths + more, season, splits)
        if short_by <= 0:
            return more
        more += short_by


def _commonest_season(collection: Sequence[Series]) -> int:
    return by_seasons(collection)[0][0].season


def _longest_holdout(lengths: Ints, season: int, splits: Splits) -> int:
    """The longest holdout that leaves the search two thirds of the data, and enough to fit on."""
    validation = splits.validation
    fit = max(splits.min_length, 2 * season)
    searched = fit + ((validation.origins or 1) - 1) * validation.step + splits.validation_max_lead
    if validation.scheme == "in_sample":
        searched = max(searched, math.ceil(splits.min_length / validation.fit_fraction) + 1)
    # Series that are too short for even the shortest holdout do not limit it.
    usable = lengths[lengths >= min(searched + splits.max_lead, lengths.max())]
    short = int(np.percentile(usable, _SHORT_SERIES_PERCENT, method="lower"))
    return min(int(np.median(lengths)) // _MIN_LENGTH_PER_HOLDOUT, short - searched)
