"""The default sizes of the holdout and the validation."""

import math
from collections.abc import Sequence

import numpy as np

from tsforecast._base.arrays import Ints
from tsforecast._base.panel import by_seasons
from tsforecast._base.series import Series
from tsforecast.config.parser import Config
from tsforecast.evaluation.significance import fewest_origins
from tsforecast.evaluation.splits import Splits, Validation
from tsforecast.plugin.model import Model
from tsforecast.space.errors import SettingError

_MAX_VALIDATION_ORIGINS = 50  # every trial forecasts from each
_MAX_VALIDATION_ORIGINS_FOR_MANY = 3  # the same, with _MANY_SERIES or more
_MAX_CHEAP_ORIGINS = 200  # the same, for a model whose origins share their work
_MAX_CHEAP_FORECASTS = 1200  # origins times lead times, since only one step ahead is free
_LENGTH_PER_REQUIRED = 2  # at the first cheap origin: rows for long lags, and room to widen them
_DEFAULT_SHARE = 0.2  # of a series, for the holdout; and of the rest, for validation
_MANY_SERIES = 20  # with this many, the series supply the evidence, and few origins are needed
_MAX_HOLDOUT_ORIGINS = 200  # more add time and little power
_ORIGINS_FOR_POWER = 24  # with fewer, a test finds only large gains
_MIN_LENGTH_PER_HOLDOUT = 3  # a holdout leaves the search two thirds of a typical series
_SHORT_SERIES_PERCENT = 10  # how many series a longer holdout may take out of the search
_MAX_HOLDOUT_FITS = 5_000  # of one model over all series, to bound the holdout's time
_MAX_HOLDOUT_FORECASTS = 1_000_000  # likewise, for models that are not refitted


def holdout_size(config: Config, collection: Sequence[Series], required: int, others: int) -> int:
    """`required` is how many values the models need to fit on, and `others` is as below."""
    keys = config.keys
    max_lead = keys.horizon + keys.validation.gap
    lengths = [len(series) for series in collection]
    holdout = keys.holdout
    if holdout is None:
        unsplit = Splits(keys.horizon, 0, keys.validation, required)
        holdout = default_holdout(collection, unsplit, others)
        # A default must not be the reason why the model cannot be validated.
        spare = max(lengths) - required - unsplit.validation_span
        if max_lead <= spare < holdout:
            holdout = spare
    elif isinstance(holdout, float):
        holdout = max(round(holdout * int(np.median(lengths))), 1)
    if 0 < holdout < max_lead:
        raise SettingError(
            ("holdout",),
            f"A holdout of {holdout} cannot hold a forecast {max_lead} periods ahead. "
            f"Raise it to {max_lead}, or set it to 0 for none.",
        )
    return holdout


def default_origins(
    config: Config, collection: Sequence[Series], holdout: int, required: int
) -> int:
    """The last fifth of the data before the holdout, or where they are cheap, its second half."""
    validation = config.keys.validation
    searched = int(np.median([len(series) for series in collection])) - holdout
    lead = Splits(config.keys.horizon, 0, validation, 0).validation_max_lead

    def origins_from(first: int) -> int:
        return max((searched - lead - first) // validation.step + 1, 1)

    origins = min(usual_origins(searched, len(collection), validation), origins_from(required))
    if len(collection) >= _MANY_SERIES or not _has_cheap_origins(config):
        return origins
    two_seasons = 2 * _commonest_season(collection)
    first = max(searched // 2, _LENGTH_PER_REQUIRED * required, two_seasons)
    return max(origins, min(origins_from(first), _MAX_CHEAP_ORIGINS, _MAX_CHEAP_FORECASTS // lead))


def usual_origins(searched: int, series_count: int, validation: Validation) -> int:
    is_many = series_count >= _MANY_SERIES
    most = _MAX_VALIDATION_ORIGINS_FOR_MANY if is_many else _MAX_VALIDATION_ORIGINS
    return min(max((int(_DEFAULT_SHARE * searched) - 1) // validation.step + 1, 1), most)


def _has_cheap_origins(config: Config) -> bool:
    """Of every model that is tuned. Those that are not refitted would be too stale."""
    validation = config.keys.validation
    tuned = [tree for tree in config.baselines.values() if tree.space().dimensions]
    plugins = {plugin for tree in (config.model, *tuned) for plugin in tree.plugins()}
    settings = (validation.scheme, validation.window, validation.refit)
    return settings == ("rolling", "expanding", "model") and all(
        plugin.cheap_origins for plugin in plugins if issubclass(plugin, Model)
    )


def default_holdout(collection: Sequence[Series], splits: Splits, others: int = 0) -> int:
    """A fifth of the data, or for many series one horizon; more if that makes a verdict possible.

    `splits` says how much data the search needs. `splits.holdout` is ignored. If `collection` is a
    sample, `others` is how many more series the holdout has.
    """
    lengths = np.array([len(series) for series in collection])
    max_lead = splits.max_lead
    origins = 1
    if len(lengths) < _MANY_SERIES:
        share = int(_DEFAULT_SHARE * int(np.median(lengths)))
        origins = min(max(share - max_lead + 1, 1), _MAX_HOLDOUT_ORIGINS)
    fewest = fewest_origins(max_lead)
    wanted = max(fewest, _ORIGINS_FOR_POWER)
    # One series is all that its search has, so its holdout grows only if no test is possible.
    if origins < (wanted if len(lengths) > 1 else fewest):
        affordable = _MAX_HOLDOUT_FORECASTS // ((len(lengths) + others) * splits.horizon)
        if splits.validation.refit != "never":
            affordable = min(affordable, _MAX_HOLDOUT_FITS // (len(lengths) + others))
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
