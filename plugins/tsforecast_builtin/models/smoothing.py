"""Exponential smoothing and the Theta method, from statsforecast."""

import warnings
from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

import numpy as np

from tsforecast.plugin import (
    Choice,
    Fitted,
    Floats,
    InputError,
    Ints,
    Model,
    Series,
    fit_model,
    note,
    param,
)
from tsforecast_builtin.models.ignored import note_ignored_covariates
from tsforecast_builtin.models.naive import Naive
from tsforecast_builtin.solvers.normal import NormalForecasts
from tsforecast_builtin.transforms.trend_season import SeasonalAdjust

_MAX_ETS_PERIOD = 12  # ETS has a parameter for each position in the cycle
# Divides the AICc differences. Plain Akaike weights go almost wholly to one form, and a more even
# average forecasts better.
_TEMPERING = 3.0
_MAX_AICC_RISE = 8.0  # if a season raises the AICc by more, no other seasonal form is fitted
_MIN_LENGTH = {"none": 7, "additive": 9, "damped": 10}  # values, by the form of the trend
_MAX_LENGTH = 5000  # values; older ones cost time, and smoothing has forgotten them
_MIN_CYCLES_KEPT = 8  # seasonal cycles that are fitted on, even beyond _MAX_LENGTH
_MIN_FORM_WEIGHT = 0.01  # of the best form's; a form with less is not worth running
_THETA_VARIANTS = {
    "standard": "STM",
    "optimised": "OTM",
    "dynamic": "DSTM",
    "dynamic_optimised": "DOTM",
}


def _unit(values: Floats) -> float:
    """The unit in which the values have a mean size of 1,000."""
    return float(np.abs(values).mean()) / 1000


def _in_units(values: Floats, unit: float) -> Floats:
    # The optimiser's tolerances are absolute, so give every series the same scale. Round, because
    # noise in the last digits would send it along another path.
    return np.round(values / unit, 8)


def _latest(series: Series, max_values: int | None = None) -> Series:
    """The end of the series that a fit uses, with a note if the default limit cut it."""
    most = max_values or max(_MAX_LENGTH, _MIN_CYCLES_KEPT * series.season)
    if len(series) > most and not max_values:
        note(f"ets and theta fit on only the latest {most:,} values.", code="latest-values-only")
    return series.between(max(len(series) - most, 0), len(series))


@dataclass(frozen=True)
class _FittedEts(NormalForecasts):
    saved_as = "ets"

    forms: tuple[dict[str, Any], ...]
    weights: Floats
    unit: float
    start: int
    """The position in the series of the first training value, where the initial states apply."""
    trained_on: Floats

    def moments(self, series: Series, origins: Ints, horizon: int) -> tuple[Floats, Floats]:
        delay = series.offset - self.start
        if delay > len(self.trained_on):
            raise InputError(
                "ets updates its states from the training data onwards, but there is a gap between "
                "the training data and this data. Include the values in between, or refit."
            )
        values = np.r_[self.trained_on[: max(delay, 0)], series.values[max(-delay, 0) :]]
        # statsforecast cannot filter a very short series, so pad it. The padding lies after every
        # origin and affects no forecast.
        values = np.r_[values, self.trained_on[len(values) :]]
        counts = np.maximum(origins + delay, 0)
        means = []
        variances = []
        for form in self.forms:
            run, form_means = _run_ets_form(form, _in_units(values, self.unit), counts, horizon)
            means.append(form_means)
            variances.append(_ets_variances(form, run, counts, form_means))
        weights = self.weights[:, None, None]
        mean = (weights * means).sum(axis=0)
        # The variance of a mixture: that within the forms, plus that between them.
        variance = (weights * (np.array(variances) + (means - mean) ** 2)).sum(axis=0)
        return mean * self.unit, np.sqrt(variance) * self.unit


def _run_ets_form(
    form: dict[str, Any], values: Floats, counts: Ints, horizon: int
) -> tuple[dict[str, Any], Floats]:
    """Filter the values with a fitted form, and forecast after each of `counts` values.

    `forecast_ets` and the keys of its argument are not statsforecast's public API. The public
    `AutoETS.forward` filters the whole series again for each origin, which is many times slower,
    and cannot start from stored parameters.

    Returns:
        The filter's states and residuals, and the means, shaped (counts, horizon).
    """
    from statsforecast.ets import ets_f, forecast_ets

    with np.errstate(all="ignore"):  # warnings come from fit statistics that are not used
        run = ets_f(values, form["m"], model={**form, "fit": None})
    truncated = ({**run, "states": run["states"][: count + 1]} for count in counts)
    return run, np.array([forecast_ets(each, horizon)["mean"] for each in truncated])


def _ets_variances(
    form: dict[str, Any], run: dict[str, Any], counts: Ints, means: Floats
) -> Floats:
    """The forecast variance of one form after `counts` values, shaped like `means`.

    It is exact for additive errors, and of first order in the variance for multiplicative ones.
    """
    error, trend, season, damped = form["components"]
    alpha, beta, gamma, phi = np.nan_to_num(form["par"][:4])
    leads = np.arange(1, means.shape[1] + 1)
    states = run["states"][counts]
    slopes = np.cumsum((phi if damped == "D" else 1.0) ** leads) * (trend != "N")
    # The effect of a shock on its own value, and on each later one.
    effects = np.r_[1, alpha + beta * slopes + gamma * (leads % form["m"] == 0)][:-1]
    seen = np.maximum(counts, 1)
    noise = np.cumsum(run["residuals"] ** 2)[seen - 1] / np.maximum(seen - form["n_params"], 2)
    if error == "A":
        return np.asarray(noise[:, None] * np.cumsum(effects**2))
    paths = means
    if season == "M":
        paths = states[:, :1] + slopes * states[:, 1:2]
    seasons = np.divide(means, paths, out=np.ones_like(means), where=paths != 0)
    sums = np.array([np.convolve(path**2, effects**2)[: len(leads)] for path in paths])
    return np.asarray(noise[:, None] * seasons**2 * sums)


class Ets(Model):
    """Exponential smoothing (ETS), averaged over its trend and seasonal forms.

    Each form is fitted by statsforecast, and those with a lower AICc get more weight. A seasonal
    period above 12 is removed by classical decomposition first. Covariates are not used.
    """

    name = "ets"

    trend: Literal["auto", "none", "additive", "damped"] = param(
        "auto",
        "The form of the trend. auto fits all three.",
        search=Choice(["none", "additive", "damped"]),
    )
    seasonal: Literal["auto", "none", "additive", "multiplicative"] = param(
        "auto",
        "The form of the seasonality. auto fits both none and a seasonal form: multiplicative if "
        "all values are positive, otherwise additive.",
        search=Choice(["none", "additive", "multiplicative"]),
    )

    @classmethod
    def warm_up(cls) -> None:
        import_module("statsforecast.ets")

    def min_length(self, season: int, horizon: int) -> int:
        fewest = _MIN_LENGTH.get(self.trend, _MIN_LENGTH["none"])
        if self.seasonal in ("auto", "none"):
            return fewest
        if season == 1:
            raise InputError(
                "A seasonal ets needs a season, and the data has none. Set data.season."
            )
        return max(2 * season, fewest + season + 2)

    def fit(self, series: Series, horizon: int) -> Fitted:
        note_ignored_covariates(self.name, series)
        series = _latest(series)
        if np.ptp(series.values) == 0:
            return Naive().fit(series, horizon)
        if series.season > _MAX_ETS_PERIOD and self._may_be_seasonal(series):
            adjust = (SeasonalAdjust(mode=self.seasonal),)
            plain = Ets(trend=self.trend, seasonal="none", transforms=adjust)
            return fit_model(plain, series, horizon)
        unit = _unit(series.values)
        fits = self._fit_forms(_in_units(series.values, unit), series)
        scores = np.array([fit["aicc"] for fit in fits])
        weights = np.exp((scores.min() - scores) / (2 * _TEMPERING))
        kept = weights > _MIN_FORM_WEIGHT
        forms = tuple(
            {key: fit[key] for key in ("m", "components", "par", "n_params")}
            for fit, keep in zip(fits, kept, strict=True)
            if keep
        )
        weights = weights[kept] / weights[kept].sum()
        return _FittedEts(forms, weights, unit, series.offset, series.values)

    def _may_be_seasonal(self, series: Series) -> bool:
        return self.seasonal != "none" and series.season > 1 and len(series) >= 2 * series.season

    def _fit_forms(self, values: Floats, series: Series) -> list[dict[str, Any]]:
        positive = values.min() > 0
        if self.seasonal == "multiplicative" and not positive:
            raise InputError(
                "A multiplicative season needs values above zero. Use seasonal: additive."
            )
        trends = list(_MIN_LENGTH) if self.trend == "auto" else [self.trend]
        nonseasonal = {}
        if self.seasonal in ("auto", "none"):
            for trend in trends:
                fit = _fit_form(values, trend, "N", 1)
                if fit is not None:
                    nonseasonal[trend] = fit
        fits = list(nonseasonal.values())
        if self._may_be_seasonal(series):
            aiccs = {trend: fit["aicc"] for trend, fit in nonseasonal.items()}
            season = "M" if positive and self.seasonal != "additive" else "A"
            for trend in sorted(trends, key=lambda trend: aiccs.get(trend, np.inf)):
                fit = _fit_form(values, trend, season, series.season)
                if fit is None:
                    continue
                fits.append(fit)
                # Seasonal forms are slow to fit. If seasonality makes one trend form clearly worse,
                # assume that it would do the same to the others.
                if fit["aicc"] > aiccs.get(trend, np.inf) + _MAX_AICC_RISE:
                    break
        if not fits:
            raise ArithmeticError("No form of ets could be fitted to this series.")
        return fits


def _fit_form(values: Floats, trend: str, season: str, period: int) -> dict[str, Any] | None:
    """Fit one form, or return None if it cannot be. `season` is "N", "A" or "M", as in ETS."""
    from statsforecast.ets import ets_f

    if len(values) < _MIN_LENGTH[trend] + (season != "N") * (period + 2):
        return None
    error_letter = "M" if values.min() > 0 else "A"
    trend_letter = "N" if trend == "none" else "A"
    form = error_letter + trend_letter + season
    try:
        with warnings.catch_warnings(action="ignore"):
            # nmse=1 skips the multi-step errors, which the likelihood does not need.
            return dict(ets_f(values, period, form, damped=trend == "damped", nmse=1))
    except Exception as error:  # statsforecast raises a plain Exception
        if "no model able to be fitted" not in str(error):
            raise
        return None


@dataclass(frozen=True)
class _FittedTheta(Fitted):
    saved_as = "theta"

    variant: str
    alpha: float
    theta: float
    first_level: float
    unit: float
    start: int

    def forecast(self, history: Series, horizon: int) -> Floats:
        from statsforecast.theta import forecast_theta

        return np.asarray(forecast_theta(self._filtered(history), horizon)["mean"] * self.unit)

    def forecast_many(self, series: Series, origins: Ints, horizon: int) -> Floats:
        from statsforecast.theta import forecast_theta

        skipped = max(self.start - series.offset, 0)
        # Only the dynamic variants' states depend on no later value, so that one pass serves all.
        if not self.variant.startswith("D") or origins.min() < skipped + Theta().context(1):
            return super().forecast_many(series, origins, horizon)
        run = self._filtered(series.head(int(origins.max())))
        truncated = (
            {**run, "n": n, "states": run["states"][:n]} for n in (origins - skipped).tolist()
        )
        return np.array([forecast_theta(each, horizon)["mean"] * self.unit for each in truncated])

    def _filtered(self, history: Series) -> dict[str, Any]:
        """Run the fitted parameters over the history, from the start of the training data."""
        from statsforecast.theta import auto_theta

        skipped = min(max(self.start - history.offset, 0), len(history) - Theta().context(1))
        values = _in_units(history.values[skipped:], self.unit)
        level = self.first_level if history.offset + skipped == self.start else values[0] / 2
        return dict(auto_theta(values, 1, self.variant, level, self.alpha, self.theta))


class Theta(Model):
    """The Theta method, which combines simple exponential smoothing with a linear trend.

    If a test finds seasonality, the series is seasonally adjusted first. The fit is by
    statsforecast. Covariates are not used.
    """

    name = "theta"

    variant: Literal["standard", "optimised", "dynamic", "dynamic_optimised"] = param(
        "dynamic_optimised",
        "optimised estimates θ instead of fixing it at 2. dynamic updates the trend line with "
        "each observation.",
        search=Choice(list(_THETA_VARIANTS)),
    )
    seasonal: bool = param(
        True,
        "Adjust for seasonality if a test finds it. false never adjusts.",
        search=Choice([False, True]),
    )
    max_values: int | None = param(
        None,
        "How many of the latest values to fit on. By default 5,000, or eight seasons if more.",
        ge=4,
    )

    @classmethod
    def warm_up(cls) -> None:
        import_module("statsforecast.theta")

    def context(self, season: int) -> int:
        return 4

    def fit(self, series: Series, horizon: int) -> Fitted:
        from statsforecast.theta import auto_theta

        note_ignored_covariates(self.name, series)
        series = _latest(series, self.max_values)
        if np.ptp(series.values) == 0:
            return Naive().fit(series, horizon)
        if self.seasonal and _has_season(series):
            # Not a copy, which would keep the transforms that a backtest has settled.
            kept = self.model_dump(include={"variant", "max_values"})
            plain = Theta(**kept, seasonal=False, transforms=(SeasonalAdjust(),))
            return fit_model(plain, series, horizon)
        unit = _unit(series.values)
        variant = _THETA_VARIANTS[self.variant]
        parameters = auto_theta(_in_units(series.values, unit), 1, variant)["par"]
        return _FittedTheta(
            variant=variant,
            alpha=float(parameters["alpha"]),
            theta=float(parameters["theta"]),
            first_level=float(parameters["initial_smoothed"]),
            unit=unit,
            start=series.offset,
        )


def _has_season(series: Series) -> bool:
    if series.season == 1 or len(series) < 2 * series.season:
        return False
    return _is_autocorrelated(series) or _differences_are_seasonal(series)


def _differences_are_seasonal(series: Series) -> bool:
    """Whether the mean first difference varies over the cycle, by an F-test at the 1% level.

    This is needed because the autocorrelation test misses even perfect seasonality when the series
    has only a few cycles.
    """
    from scipy.special import fdtri

    changes = np.diff(series.values)
    period = series.season
    phases = np.arange(len(changes)) % period
    means = (np.bincount(phases, changes) / np.bincount(phases))[phases]
    between = period - 1
    within = len(changes) - period
    explained = means.var() / between
    residual = (changes - means).var() / within
    return bool(explained > fdtri(between, within, 0.99) * residual)


def _is_autocorrelated(series: Series) -> bool:
    """Theta's usual seasonality test: autocorrelation at the seasonal lag, at the 10% level."""
    centred = series.values - series.values.mean()
    lags = range(1, series.season + 1)
    correlations = [centred[lag:] @ centred[:-lag] / (centred @ centred) for lag in lags]
    standard_error = np.sqrt((1 + 2 * np.square(correlations[:-1]).sum()) / len(series))
    return bool(abs(correlations[-1]) > 1.645 * standard_error)
