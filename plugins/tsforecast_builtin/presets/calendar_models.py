"""The default preset's models for data with a calendar or with known covariates."""

from typing import Any

import numpy as np

from tsforecast.plugin import Floats, Profile, Series, note

_FEWEST_VALUES = 30  # before the first validation origin
_WEEK_DAYS, _YEAR_DAYS = 7, 365.25
_STRONG_YEAR = 0.6
_MOST_SERIES_TESTED = 50
_MOST_VALUES_FOR_SMOOTHING = 30_000  # ets and theta are fitted to each series, which is slow


def has_calendar(profile: Profile, fitted_on: int) -> bool:
    """Whether the data is weekly or finer, or has known covariates, and is long enough to fit."""
    series = profile.series[0]
    days = _days_between_values(series)
    is_fine = days is not None and days <= _WEEK_DAYS
    return fitted_on >= _FEWEST_VALUES and (is_fine or series.known.shape[1] > 0)


def calendar_keys(profile: Profile, intermittent: bool) -> dict[str, Any]:
    """The study keys that fit `structural`, `direct` and `boosted`, and combine them."""
    loss = "squared" if intermittent else "absolute"
    models = ["structural", {"name": "direct", "loss": loss}, {"name": "boosted", "loss": loss}]
    ensemble: dict[str, Any] = {"top": len(models), "method": "weighted"}
    if _has_yearly_pattern(profile):
        # Validation seldom covers a whole year, so it cannot be relied on to drop the others.
        note("The values repeat from year to year, so only models that know the date are used.")
    else:
        days = _days_between_values(profile.series[0]) or np.inf
        if days <= _WEEK_DAYS / 2 and 1 <= profile.length * days / _YEAR_DAYS < 2:
            note(
                "With under two years before the holdout, a yearly peak cannot be told from a "
                "one-off, and is forecast only in part. To repeat one in full, mark its days with "
                "a known covariate (--known)."
            )
        partners: list[dict[str, Any]] = [{"name": "pooled", "loss": loss}]
        if profile.series_count * profile.length <= _MOST_VALUES_FOR_SMOOTHING:
            transforms = ["remove_covariates"] if profile.series[0].known.shape[1] else []
            partners += [{"name": name, "transforms": transforms} for name in ("ets", "theta")]
        ensemble |= {"partners": partners, "partner_share": 0.4 if len(partners) > 1 else 0.25}
    search = {"name": "tpe", "trials": len(models)}
    return {"search": search, "model": {"choice": models}, "ensemble": ensemble}


def _days_between_values(series: Series) -> float | None:
    """On average, or None without dates."""
    times = series.times(np.array([0, len(series) - 1]))
    if times is None:
        return None
    return float((times[1] - times[0]) / np.timedelta64(1, "D")) / (len(series) - 1)


def _has_yearly_pattern(profile: Profile) -> bool:
    """Whether the typical series has a yearly season that its `seasons` do not hold."""
    stride = -(-len(profile.series) // _MOST_SERIES_TESTED)
    correlations = [_yearly_correlation(series) for series in profile.series[::stride]]
    return bool(np.median(correlations) > _STRONG_YEAR)


def _yearly_correlation(series: Series) -> float:
    """Between the detrended weekly means and those a year earlier; 0 with under two years."""
    days = _days_between_values(series)
    if not days or days > _WEEK_DAYS / 2:
        return 0.0
    week, year = round(_WEEK_DAYS / days), round(_YEAR_DAYS / days)
    if len(series) < 2 * year:
        return 0.0
    totals = np.r_[0, np.cumsum(series.values - series.values[0])]
    weekly = _detrended(totals[week:] - totals[:-week])
    later, earlier = weekly[year:], weekly[:-year]
    spread = float(later.std() * earlier.std())
    return float(np.cov(later, earlier, ddof=0)[0, 1] / spread) if spread else 0.0


def _detrended(values: Floats) -> Floats:
    time = np.linspace(-1, 1, len(values))
    return np.asarray(values - np.polyval(np.polyfit(time, values, 1), time))
