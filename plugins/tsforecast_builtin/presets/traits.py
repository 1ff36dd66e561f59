"""What the built-in presets read from a profile, and the keys that follow from that alone."""

import math
import statistics
from typing import Any

import numpy as np

from tsforecast.plugin import Floats, Profile, Series, note

MANY_SERIES = 20  # from this many on, the data counts as a panel
FEWEST_FOR_ETS = 7  # values that its simplest form needs
FEWEST_FOR_THETA = 4  # values that it needs
WEEK_DAYS = 7
YEAR_DAYS = 365.25  # on average, with leap years

_VALIDATION_SHARE = 0.25  # of a series, that validation may take from the training data
_INTERMITTENT_ZEROS = 1 / 3  # the share of zeros above which demand is intermittent
_STRONG_YEAR = 0.6  # the correlation with the year before that shows a yearly pattern
_MOST_SERIES_TESTED = 50  # for a yearly pattern, to save time
_MOST_LAGS = 60  # bounds the time of a kernel model's fit
_THETA_VALUES = 1000  # the latest, that theta is fitted on
_THETA_SEASONS = 8  # seasonal cycles that it is fitted on, if those are more


def common_keys(profile: Profile) -> dict[str, Any]:
    """The keys besides the models, their search and their validation."""
    horizon = scored_horizon(profile)
    if horizon < profile.horizon:
        note(
            f"The data is so short that trials are scored only up to lead time {horizon}.",
            code="shorter-horizon",
        )
    # A baseline that was denied the covariates would flatter the final model.
    has_known = bool(profile.series[0].known.shape[1])
    baseline = theta(profile) | ({"transforms": ["remove_covariates"]} if has_known else {})
    metric = profile.metric
    return {
        # A metric among the user's objectives becomes the study's.
        **({} if metric and "objectives" in profile.overridden else {"metric": "rmsse"}),
        "unbiased": metric is None or (metric.error_power == 2 and not metric.quantile_levels),
        "nonnegative": True,
        "cleaning": True,
        "baselines": [] if profile.series_count >= MANY_SERIES else [baseline],
    }


def loss_for(profile: Profile) -> str:
    """The models' loss that suits the metric: squared forecasts the mean, absolute the median."""
    if profile.metric is None:
        return "squared"
    # The quantiles of intermittent demand are drawn from a distribution with the forecast's mean.
    needs_mean = bool(profile.metric.quantile_levels) and is_intermittent(profile)
    return "squared" if needs_mean or profile.metric.error_power == 2 else "absolute"


def season_of(profile: Profile) -> int:
    return profile.seasons[0] if profile.seasons else 1


def theta(profile: Profile) -> dict[str, Any]:
    """theta, on the latest values only: it forgets older ones, and is slow on a long series."""
    most = max(_THETA_VALUES, _THETA_SEASONS * season_of(profile))
    return {"name": "theta"} | ({"max_values": most} if profile.length > most else {})


def most_pooled_lags(season: int) -> int:
    return min(max(2 * season, 8), _MOST_LAGS)


def scored_horizon(profile: Profile) -> int:
    """The horizon that trials are scored on, which short data may cut."""
    return min(profile.horizon, max(profile.length - FEWEST_FOR_ETS, 1))


def origin_span(profile: Profile) -> int:
    """How far the first validation origin may lie before the last."""
    wanted = int(_VALIDATION_SHARE * profile.length) - scored_horizon(profile) // 2
    return max(min(wanted, room_for_origins(profile)), 0)


def room_for_origins(profile: Profile) -> int:
    """The longest span that leaves enough values to fit on."""
    last = profile.length - scored_horizon(profile)
    return max(last - (FEWEST_FOR_ETS if last >= FEWEST_FOR_ETS else FEWEST_FOR_THETA), 0)


def final_gap(profile: Profile) -> int:
    """How many values the typical series lacks just before the holdout."""
    return int(np.median([series.observed[::-1].argmax() for series in profile.series]))


def validation_keys(profile: Profile, origins: int, stride: int) -> dict[str, Any]:
    horizon = scored_horizon(profile)
    shorter = horizon if horizon < profile.horizon else None
    return {"origins": origins, "step": stride, "refit": "never", "horizon": shorter}


def is_frequent(profile: Profile) -> bool:
    """Whether the data is weekly or finer. Without dates, a season over 12 long shows that."""
    days = typical_days(profile)
    return max(profile.seasons, default=1) > 12 if days is None else days <= WEEK_DAYS


def is_intermittent(profile: Profile) -> bool:
    shares = [_zero_share(series.values) for series in profile.series]
    return bool(np.median(shares) > _INTERMITTENT_ZEROS)


def lacks_pattern(profile: Profile) -> bool:
    """Whether the typical series is nearer to its median than to its last value or last season.

    A series that is zero every night or every winter has as many zeros, but not this.
    """

    def is_nearest(values: Floats) -> bool:
        lags = [lag for lag in (1, *profile.seasons) if lag < len(values)]
        error = np.abs(values - np.median(values)).mean()
        return all(error <= np.abs(values[lag:] - values[:-lag]).mean() for lag in lags)

    return bool(np.mean([is_nearest(series.values) for series in profile.series]) > 0.5)


def _zero_share(values: Floats) -> float:
    """Zeros before the first other value are a late start, and do not count."""
    started = np.trim_zeros(values, "f")
    return float((started == 0).mean()) if len(started) else 0.0


def typical_days(profile: Profile) -> float | None:
    """The days between the values of the median series, or None without dates."""
    days = [each for each in map(_days_between_values, profile.series) if each is not None]
    return statistics.median_low(days) if days else None


def _days_between_values(series: Series) -> float | None:
    """The mean time between values in days, or None without dates."""
    times = series.times(np.array([0, len(series) - 1]))
    if times is None:
        return None
    return float((times[1] - times[0]) / np.timedelta64(1, "D")) / (len(series) - 1)


def has_yearly_pattern(profile: Profile) -> bool:
    """Whether the typical series has a yearly season that its `seasons` do not hold."""
    stride = math.ceil(len(profile.series) / _MOST_SERIES_TESTED)
    correlations = [_yearly_correlation(series) for series in profile.series[::stride]]
    return bool(np.median(correlations) > _STRONG_YEAR)


def _yearly_correlation(series: Series) -> float:
    """The correlation of detrended weekly means with those a year earlier; 0 under two years."""
    days = _days_between_values(series)
    if not days or days > WEEK_DAYS / 2:
        return 0.0
    week = round(WEEK_DAYS / days)
    year = round(YEAR_DAYS / days)
    if len(series) < 2 * year:
        return 0.0
    totals = np.r_[0, np.cumsum(series.values - series.values[0])]
    weekly = _detrended(totals[week:] - totals[:-week])
    later = weekly[year:]
    earlier = weekly[:-year]
    spread = float(later.std() * earlier.std())
    return float(np.cov(later, earlier, ddof=0)[0, 1] / spread) if spread else 0.0


def _detrended(values: Floats) -> Floats:
    time = np.linspace(-1, 1, len(values))
    return np.asarray(values - np.polyval(np.polyfit(time, values, 1), time))
