"""Which models the default preset offers for some data, with their settings and their costs.

A search range is centred on a setting that is known to be good, where `portfolio` starts.
"""

import math
from dataclasses import dataclass
from typing import Any

from tsforecast.plugin import Profile, note
from tsforecast_builtin.models.pretrained import SEASONS
from tsforecast_builtin.presets import traits

# The sizes of fits. "least" is only for a time limit that even "fast" would overrun.
_SIZES = ("best", "normal", "fast", "least")
# The most seconds that one trial of a model that is fitted to each series may cost.
_AFFORDABLE = {"least": 0.3, "fast": 1.0, "normal": 5.0, "best": 30.0}
# The most training rows of a model that is fitted across series.
_ROWS = {"least": 4000, "fast": 12_000, "normal": 40_000, "best": 60_000}
# From both sizes on, "fast" has only models that forecast many series in one array.
_LARGE_PANEL_SERIES = 500
_LARGE_PANEL_VALUES = 300_000
_BULK_SPEED_UP = 10  # of their forecasts, over those of one series at a time
_OTHER_SECONDS = 4.0  # of a run on two cores, apart from its fits
_OTHER_PER_SERIES = 0.006  # further seconds for each series
_SECONDS_PER_COST = 2.5  # of the run, for each second of its families' costs
_FEWEST_FOR_COVARIATES = 12  # training values; fewer cannot show a covariate's or a date's effect
_FEWEST_FOR_LAG_MODELS = 30  # training values; lssvm and svr learn from one series alone
_FEWEST_FOR_TUNING = 150  # values; on fewer, their defaults do as well as a search
_FEWEST_WINDOWS_FOR_POOLED = 300  # training windows in all series together
# Values in a recent average. A mean of rare, large demands needs more than their median does.
_WINDOWS = {"recent_median": (24, 96), "recent_mean": (48, 192)}
_MOST_AR_LAGS = 100  # bounds the time of a fit
_VALUES_PER_AR_LAG = 6  # training values, so that the fit is not noise


@dataclass(frozen=True)
class Family:
    """One option of the portfolio: a model as a study writes it, and what it costs."""

    model: dict[str, Any]
    cost: float
    """An estimate of one trial's seconds. It rests on the data's size, so that runs repeat."""


def spare_cost(profile: Profile, families: list[Family]) -> float:
    """What a time limit leaves for tuning, after each family's first trial and its final fits."""
    if profile.seconds is None:
        return math.inf
    seconds = profile.seconds - _OTHER_SECONDS - _OTHER_PER_SERIES * profile.series_count
    return seconds / _SECONDS_PER_COST - sum(family.cost for family in families)


def offered(profile: Profile, origins: int, stride: int) -> list[Family]:
    """The families that suit the data and fit into the time limit.

    The quickest two come first, because a race or a time limit waits for them. The others follow
    from the slowest down, so that the workers finish together.
    """
    for size in _SIZES[_SIZES.index(profile.effort) :]:
        families = _suited(profile, _FamilyBuilder(profile, origins, stride, size))
        if spare_cost(profile, families) >= 0:
            break
    families.sort(key=lambda family: family.cost)
    while len(families) > 1 and spare_cost(profile, families) < 0:
        families.pop()
    if size != profile.effort:
        note(
            f"To end within {profile.seconds:g} s, the fits are smaller or fewer than usual.",
            code="smaller-fits",
        )
    quickest = families[:2]
    rest = families[2:]
    return quickest + rest[::-1]


def _suited(profile: Profile, builder: "_FamilyBuilder") -> list[Family]:
    has_covariates = bool(profile.series[0].known.size or profile.series[0].past.size)
    needs_calendar = traits.is_frequent(profile) or has_covariates
    if needs_calendar and builder.training_length >= _FEWEST_FOR_COVARIATES:
        return [*builder.for_a_calendar(), *builder.averages()]
    averages = builder.averages()
    if averages:
        return [*averages, *builder.beside_averages()]
    return builder.for_few_series() if builder.has_few_series else builder.for_a_panel()


class _FamilyBuilder:
    """Builds the families for one profile, at one size of fit.

    Attributes:
        training_length: How many values the typical series has at the first validation origin.
        has_few_series: Whether the series are too few to count as a panel.
    """

    def __init__(self, profile: Profile, origins: int, stride: int, size: str) -> None:
        self._profile = profile
        self._series_count = profile.series_count
        self._length = profile.length
        self._season = traits.season_of(profile)
        self._loss = traits.loss_for(profile)
        self._horizon = traits.scored_horizon(profile)
        self._span = (origins - 1) * stride
        self._forecasts = len(profile.series) * origins * self._horizon
        self._intermittent = traits.is_intermittent(profile)
        self._days = traits.typical_days(profile)
        self._is_weekly = self._days is not None and round(self._days) == traits.WEEK_DAYS
        self._size = size
        self.training_length = self._length - self._horizon - self._span
        self._has_many_windows = (
            self._series_count * self.training_length >= _FEWEST_WINDOWS_FOR_POOLED
        )
        self.has_few_series = self._series_count < traits.MANY_SERIES
        self._is_in_bulk = (
            size in ("fast", "least")
            and self._series_count >= _LARGE_PANEL_SERIES
            and self._series_count * self._length >= _LARGE_PANEL_VALUES
        )

    def for_a_calendar(self) -> list[Family]:
        """For weekly or finer data, and for data with covariates."""
        if self._is_in_bulk and not self._profile.series[0].known.shape[1]:
            return [self._direct(), self._boosted(), *self._pooled()[:1]]
        families = [*self._structural(), self._direct(), self._boosted()]
        if traits.has_yearly_pattern(self._profile):
            # Validation seldom covers a whole year, so it cannot be relied on to drop the others.
            note(
                "The values repeat from year to year, so only models that know the date are used.",
                code="yearly-pattern",
            )
            return families
        days = self._days or float("inf")
        if days <= traits.WEEK_DAYS / 2 and 1 <= self._length * days / traits.YEAR_DAYS < 2:
            note(
                "With under two years before the holdout, a yearly peak cannot be told from a "
                "one-off, and is forecast only in part. To repeat one in full, mark its days with "
                "a known covariate (--known).",
                code="under-two-years",
            )
        theta = self._affordable(self._smoothing("theta"))
        if self._profile.series[0].known.shape[1]:
            # pooled and ar would take weight from the models that use the covariates better.
            return [*families, *theta]
        return [*families, *self._pooled()[:1], *(self._affordable(self._ar()) or theta)]

    def for_a_panel(self) -> list[Family]:
        theta = self._smoothing("theta")
        pooled = self._pooled()
        if not pooled:
            # On series this short, boosted and ets would double the time and add nothing.
            return [*self._structural(), self._direct(), *theta]
        if self._is_in_bulk:
            return pooled
        ets = self._smoothing("ets") if self._size in ("normal", "best") else []
        return [*pooled, *theta, *ets]

    def for_few_series(self) -> list[Family]:
        families = [*self._smoothing("theta"), *self._smoothing("ets")]
        knows_season = self._profile.seasons in [(), *[(season,) for season in SEASONS]]
        if knows_season and not self._intermittent:
            families.append(Family({"name": "pretrained"}, 0.01 * self._series_count))
        if self._season > 1 and self.training_length >= self._season:
            families += self._structural()
        if self._has_many_windows or len(families) < 3:
            families += self._pooled()[:1]
        if self.training_length >= _FEWEST_FOR_LAG_MODELS and not self._intermittent:
            families += self._lag_models()
        return families or [self._direct()]

    def averages(self) -> list[Family]:
        """For intermittent demand without a pattern.

        Regressions stay above its median, and take its noise for trends and seasons.
        """
        if not (self._intermittent and traits.lacks_pattern(self._profile)):
            return []
        name = "recent_median" if self._loss == "absolute" else "recent_mean"
        cost = 0.002 * self._series_count
        return [Family({"name": name, "window": window}, cost) for window in _WINDOWS[name]]

    def beside_averages(self) -> list[Family]:
        """For a panel's series that have a pattern, though the typical one has none.

        direct overstates the mean of intermittent demand, so it serves only for the median.
        """
        if self._series_count == 1:
            return []
        return self._smoothing("theta") or [self._direct()]

    def _affordable(self, families: list[Family]) -> list[Family]:
        return [family for family in families if family.cost <= _AFFORDABLE[self._size]]

    def _smoothing(self, name: str) -> list[Family]:
        fewest = traits.FEWEST_FOR_ETS if name == "ets" else traits.FEWEST_FOR_THETA
        # They forecast the mean, and the median of intermittent demand is far below it.
        if self.training_length < fewest or (self._intermittent and self._loss == "absolute"):
            return []
        transforms = ["remove_covariates"] if self._profile.series[0].known.shape[1] else []
        model: dict[str, Any] = traits.theta(self._profile) if name == "theta" else {"name": name}
        seconds_per_series = 0.003 + 1.3e-4 * min(
            self.training_length, model.get("max_values", 5000)
        )
        return [Family(model | {"transforms": transforms}, self._series_count * seconds_per_series)]

    def _ar(self) -> list[Family]:
        """For a long season within the day, which drifts where theta would keep it fixed."""
        order = min(3 * self._season + 1, _MOST_AR_LAGS)
        is_long_enough = self.training_length >= self._season + _VALUES_PER_AR_LAG * order
        is_within_a_day = self._season > 12 and (self._days or 0) < 0.9
        if self._intermittent or not (is_within_a_day and is_long_enough):
            return []
        model = {"name": "ar", "order": order, "transforms": ["seasonal_difference"]}
        return [Family(model, self._series_count * (0.002 + 2e-6 * self.training_length))]

    def _structural(self) -> list[Family]:
        """structural, with as many rows as are affordable."""
        if self._intermittent:
            return []
        profile = self._profile
        # Series with the same times and covariates share a factorisation.
        distinct = len(
            {
                (len(series), series.observed.tobytes(), series.known[: len(series)].tobytes())
                for series in profile.series
            }
        )
        for rows in (1200, 900, 600, 400):
            size = min(rows, self.training_length) / 1000
            blocks = 1 + 8 * self._span / rows
            tuning = 1.5 * min(distinct, 3) * size**2
            cost = tuning + blocks * size**2 * (0.07 * distinct + 0.015 * self._series_count)
            if cost <= _AFFORDABLE[self._size]:
                break
        return [Family({"name": "structural", "max_rows": rows}, cost + 0.002 * self._series_count)]

    def _direct(self) -> Family:
        model = {"name": "direct", "gamma": {"log": [2.5, 40]}}
        if self._is_in_bulk:
            return self._regression(model | {"centres": 250}, seconds_per_row=2e-5)
        return self._regression(model, seconds_per_row=6e-5)

    def _boosted(self) -> Family:
        model: dict[str, Any] = {"name": "boosted", "learning_rate": {"log": [0.035, 0.14]}}
        model |= {"leaves": {"int": [11, 51]}}
        if self._is_in_bulk:
            model |= {"rounds": 80, "learning_rate": {"log": [0.06, 0.24]}}
            return self._regression(model, seconds_per_row=3e-5)
        return self._regression(model, seconds_per_row=1e-4)

    def _regression(self, model: dict[str, Any], seconds_per_row: float) -> Family:
        # A smaller regressor on more rows is both quicker and better.
        max_rows = _ROWS["normal" if self._is_in_bulk and self._size == "fast" else self._size]
        rows = min(max_rows, 6 * self._series_count * self.training_length)
        forecasting = 0.01 * self._series_count + 2e-5 * self._forecasts
        if self._is_in_bulk and not self._profile.series[0].known.shape[1]:
            forecasting /= _BULK_SPEED_UP
        cost = 0.2 + seconds_per_row * rows + forecasting
        return Family(model | {"loss": self._loss, "max_rows": max_rows}, cost)

    def _pooled(self) -> list[Family]:
        """Three variants, since their errors differ. None if the series hold too few windows."""
        horizons_needed = 2.5
        seasons_needed = 3
        if self._has_many_windows:
            # On weekly data other members model the year, and pooled helps with the level.
            horizons_needed = 2
            seasons_needed = 0 if self._is_weekly else 3
        if self._length < max(horizons_needed * self._horizon, seasons_needed * self._season):
            return []
        # Lags that reach before a series' start in training, but not later, would be misread.
        max_lags = min(traits.most_pooled_lags(self._season), max(self._length // 2, 8))

        def variant(lags: int, gamma: float, log: bool, centres: int, max_rows: int) -> Family:
            model: dict[str, Any] = {
                "name": "pooled",
                "lags": {"int": [lags - lags // 2, lags + lags // 2]},
                "gamma": {"log": [gamma / 8, gamma * 8]},
                "kernel": {"name": "rbf", "sigma": {"log": [0.65, 2.6]}},
                "scale_memory": {"float": [0.4, 0.85]},
                **({"season_memory": {"float": [0.55, 0.9]}} if self._season > 1 else {}),
            }
            # Halve the summaries' weight, tell noise from lasting movement, and let short series
            # count as much as long ones.
            model |= {"summary_weight": 0.25, "roughness": True, "equal_series": True}
            model |= {"loss": self._loss, "log": log, "centres": centres, "max_rows": max_rows}
            rows = min(self._series_count * self.training_length, max_rows) * centres / 300
            cost = 0.03 + 5e-5 * rows * (1 + self._horizon / 100) + 0.0015 * self._series_count
            return Family(model, cost)

        usual_rows = min(_ROWS[self._size], 20_000)
        return [
            variant(2 * max_lags // 3, 0.4, log=True, centres=300, max_rows=usual_rows),
            variant(2 * max_lags // 3, 0.4, log=False, centres=300, max_rows=usual_rows),
            variant(max_lags, 1.0, log=True, centres=600, max_rows=_ROWS[self._size]),
        ]

    def _lag_models(self) -> list[Family]:
        lssvm: dict[str, Any] = {"name": "lssvm", "max_rows": 1500}
        if self._length >= _FEWEST_FOR_TUNING:
            lssvm |= dict.fromkeys(("lags", "gamma", "kernel"), "tune")
        cost = self._series_count * (0.01 + 0.05 * (min(self.training_length, 1500) / 1000) ** 2)
        return [Family(lssvm, cost), Family({"name": "svr", "max_rows": 1500}, 4 * cost)]
